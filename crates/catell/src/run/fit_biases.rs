//! What the fits of templates, of a mean and of α take from each pair: see [`crate::estimator::bias`].

use ndarray::{Array3, ArrayView3, s};

use super::measurements::Observed;
use super::prepared::Prepared;
use crate::base::spectra::{FieldPair, point_variance, resized};
use crate::estimator::bias::{Deprojected, bias, masked_duals, noise_responses, signal_response};
use crate::estimator::field::{ResolvedField, both, have_data};
use crate::estimator::self_pairs::SelfPairRule;
use crate::estimator::spectra::Correlations;
use crate::input::field::Kind;
use crate::rows::{Alms, Pending, Requests, Sum};

/// The signal that a catalogue loses with its mean is restored up to the last bin where it is
/// above this many σ. If it is nowhere, a pass over the rows is spared.
const NEGLIGIBLE: f64 = 0.01;

fn deprojected(field: &ResolvedField, responses: Vec<Sum>) -> Deprojected<'_> {
    Deprojected { spin: field.spin, fit: field.masked.fit.as_ref(), responses }
}

/// The bias of deprojection from noise. Without a noise variance, the data's own ã_i b̃_i stand in
/// for their mean.
pub(super) fn noise_bias(
    requests: &mut Requests,
    fields: &[ResolvedField],
    pair: FieldPair,
    lmax: usize,
) -> Pending<Array3<f64>> {
    let [a, b] = both(fields, pair);
    let noise = match a.expected_squares(0.0) {
        Some(given) if pair[0] == pair[1] && a.has_data() => given,
        _ => a.masked.products(&b.masked),
    };
    let sides =
        [a, b].map(|field| deprojected(field, noise_responses(field.masked.fit.as_ref(), &noise)));
    bias(requests, sides, lmax, SelfPairRule::FromSpin)
}

/// What the signal's bias needs of one field's fit.
pub(super) struct FitOnMask {
    /// The transform of w d for each dual.
    duals: Vec<Alms>,
    /// For a catalogue that fits only its mean.
    of_mean: Option<MeanOnMask>,
}

struct MeanOnMask {
    /// The spectrum of each w d, and the white power of its self-pairs.
    spectra: Vec<(Array3<f64>, f64)>,
    /// ∫w.
    total: f64,
}

impl FitOnMask {
    pub fn request(requests: &mut Requests, field: &ResolvedField, lmax: usize) -> Pending<Self> {
        let fit = field.masked.fit.as_ref().filter(|_| field.has_data());
        let duals = masked_duals(requests, fit, &field.mask, lmax);
        let of_mean =
            Pending::from(fit.filter(|_| field.mean_only && field.kind != Kind::Map).map(|fit| {
                let masked = |t| field.mask.times(&fit.dual(t, field.mask.rows)).alone();
                let (sums, pairs): (Vec<_>, Vec<_>) =
                    (0..fit.duals.len()).map(|t| (masked(t), [t; 2])).unzip();
                let correlations =
                    Correlations::request(requests, &sums, &pairs, lmax, SelfPairRule::FromSpin);
                let total = requests.integral(&field.mask);
                Pending::new(move |done| {
                    let correlations = correlations.get(done);
                    let whites = correlations.pairs.iter().map(|(_, own)| own.power());
                    let spectra = correlations.spectra().into_iter().zip(whites).collect();
                    MeanOnMask { spectra, total: total.get(done) }
                })
            }));
        Pending::new(move |done| Self { duals: duals.get(done), of_mean: of_mean.get(done) })
    }

    /// The last multipole at which the signal's bias matters. That of a mean is about the variance
    /// of the mean, times the spectrum of the mask.
    fn reach(
        &self,
        prepared: &Prepared,
        Observed { masks, measured, powers }: Observed,
        field: usize,
    ) -> Option<usize> {
        let Some(MeanOnMask { spectra, total }) = &self.of_mean else {
            return (!self.duals.is_empty()).then_some(prepared.lmax());
        };
        let auto = [field; 2];
        let signal = match prepared.theory.get(auto) {
            Some(theory) => resized(theory, prepared.lmax()),
            None => measured.get(auto)?.coupled / masks.get(auto).overlap,
        };
        let mut lost = Array3::zeros(signal.dim());
        for (spectrum, white) in spectra {
            let own = spectrum.indexed_iter().filter(|((i, j, _), _)| i == j);
            let variance: f64 = own
                .map(|((i, _, ell), c)| (2 * ell + 1) as f64 * (c + white) * signal[[i, i, ell]])
                .sum();
            lost.scaled_add(variance / (total * total), spectrum);
        }
        let sigmas = prepared.binning.bin(lost.view()).abs()
            / powers.variances(prepared, masks, auto).sqrt();
        let bin = sigmas
            .indexed_iter()
            .filter(|entry| *entry.1 > NEGLIGIBLE)
            .map(|((.., bin), _)| bin)
            .max()?;
        Some(prepared.setup.bins.edges()[bin + 1] - 1)
    }
}

/// What to add to the covariance of each row with itself, once [`noise_bias`] has its part and the
/// signal `seen` is taken through the masks. `whole` is the variance of all the signal.
fn white_rest(
    [a, b]: [&ResolvedField; 2],
    is_auto: bool,
    seen: ArrayView3<f64>,
    whole: f64,
) -> Sum {
    let mut rest = Sum::new();
    // The data's own squares hold the signal already, but a noise variance does not.
    if is_auto && a.kind != Kind::Map && a.variance.is_some() {
        rest.push(a.weight_products(a, whole));
    }
    if a.mask.rows == b.mask.rows && a.mask.rows.has_sources() && a.spin == b.spin {
        rest.push(((-point_variance(seen, 0)).into(), a.mask.times(&b.mask)));
    }
    rest
}

/// The bias from the signal, for each chosen pair where it matters. Without a theory, the data give
/// that signal. It takes one more pass over the rows.
pub(super) fn signal_biases(
    requests: &mut Requests,
    prepared: &Prepared,
    fields: &[ResolvedField],
    fits: &[FitOnMask],
    observed: Observed,
) -> Pending<Vec<Option<Array3<f64>>>> {
    let reach = |field: usize| {
        prepared
            .used_fields
            .contains(&field)
            .then(|| fits[field].reach(prepared, observed, field))?
    };
    let reaches: Vec<Option<usize>> = (0..fields.len()).map(reach).collect();
    let of_pair = |requests: &mut Requests, pair: FieldPair| {
        let lmax = reaches[pair[0]].max(reaches[pair[1]]).filter(|_| have_data(fields, pair))?;
        let [a, b] = both(fields, pair);
        let signal = match prepared.theory.get(pair) {
            Some(theory) => theory.to_owned(),
            None => observed.measured.signal(prepared, observed.masks, pair)?.to_owned(),
        };
        let mut seen = signal.slice(s![.., .., ..=lmax]).to_owned();
        if prepared.theory.has(pair) {
            seen.indexed_iter_mut().for_each(|((.., ell), c)| *c *= a.beam(ell) * b.beam(ell));
        }
        let whole = if a.spin == b.spin { point_variance(signal.view(), 0) } else { 0.0 };
        let white = white_rest([a, b], pair[0] == pair[1], seen.view(), whole);
        let side = |[from, to]: FieldPair, seen: ArrayView3<f64>| {
            let (duals, from, to) = (&fits[from].duals, &fields[from], &fields[to]);
            let fit = from.masked.fit.as_ref();
            let area = fit.map_or(1.0, |fit| from.mask.rows.area() / fit.measure(from.mask.rows));
            let response =
                |dual| to.mask.times(&signal_response(dual, seen, area, &to.mask, to.spin)).alone();
            let mut responses: Vec<Sum> = duals.iter().map(response).collect();
            responses
                .iter_mut()
                .zip(noise_responses(fit, &white))
                .for_each(|(response, more)| response.extend(more));
            deprojected(from, responses)
        };
        let sides = [
            side(pair, seen.view()),
            side([pair[1], pair[0]], seen.view().permuted_axes([1, 0, 2])),
        ];
        let all = prepared.lmax();
        Some(
            bias(requests, sides, lmax, SelfPairRule::FromSpin)
                .map(move |bias| resized(bias.view(), all)),
        )
    };
    prepared.pairs.iter().map(|&pair| Pending::from(of_pair(requests, pair))).collect()
}
