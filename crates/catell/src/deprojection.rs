//! Template fits, and the bias that they leave.
//!
//! Each fit is ã ← ã − Σ T_t α_t with α = G⁺ p, where p_t = Σ_i d_t(i) ã_i for some *duals* d_t, and
//! G is the same sum over the weighted templates T. With V^{a→b}_t = ⟨p^a_t b̃⟩, the bias is
//!
//! ```text
//! − Σ G⁺_a C(T^a, V^{a→b}) − Σ G⁺_b C(V^{b→a}, T^b) + Σ G⁺_a ⟨p^a p^b⟩ G⁺_b C(T^a, T^b)
//! ```

use catell_sht::{Alm, components};
use ndarray::{Array1, Array2, Array3, ArrayView3, s};

use crate::Kind;
use crate::covariance::smoothed_signal;
use crate::error::{Result, refuse};
use crate::estimate::Run;
use crate::healpix::pixel_area;
use crate::linalg::pseudo_inverse;
use crate::quantity::{Quantity, Sum};
use crate::store::{Needs, Store, self_pair_spectrum};
use crate::tracer::Tracer;

/// Templates that are degenerate to this relative tolerance are fitted as one.
const TOLERANCE: f64 = 1e-10;

#[derive(Debug, Clone)]
pub(crate) struct Fit {
    pub amplitudes: Vec<f64>,
    /// G⁺.
    pub inverse: Array2<f64>,
    pub duals: Vec<Quantity>,
}

impl Tracer {
    /// The weighted templates T.
    pub fn weighted_templates(&self) -> Vec<Quantity> {
        self.templates.iter().map(|template| self.mask.times(template)).collect()
    }

    /// The duals of a fit row by row: least squares, or the weighted mean if that is all.
    fn row_duals(&self) -> Vec<Quantity> {
        if self.mean_only { self.templates.clone() } else { self.weighted_templates() }
    }

    /// ã, then the weighted templates.
    fn fitted_sums(&self, store: &Store) -> Vec<Sum> {
        std::iter::once(self.raw(store))
            .chain(self.weighted_templates().iter().map(Quantity::alone))
            .collect()
    }

    /// The field of these coefficients, on the rows of the mask.
    fn synthesised(&self, alms: Vec<Alm>, label: String) -> Quantity {
        Quantity::synthesised(self.mask.home, self.spin, alms, label)
    }

    /// A fit of the right size, to list the work before any is done.
    pub fn placeholder_fit(&self) -> Option<Fit> {
        let count = self.templates.len();
        let dual = |t: usize| {
            self.synthesised(
                vec![Alm::zeros(t); components(self.spin)],
                self.templates[t].label.clone(),
            )
        };
        let duals =
            if self.is_density() { (0..count).map(dual).collect() } else { self.row_duals() };
        (count > 0).then(|| Fit {
            amplitudes: vec![0.0; count],
            inverse: Array2::zeros((count, count)),
            duals,
        })
    }
}

/// What the fits need of a first pass over the rows.
pub(crate) fn fit_needs(run: &Run) -> Needs {
    let mut needs = Needs::default();
    for tracer in run.survey.tracers.iter().filter(|tracer| !tracer.templates.is_empty()) {
        needs.census(&tracer.weight);
        needs.census(&tracer.mask);
        let sums = tracer.fitted_sums(&run.store);
        if tracer.is_density() {
            // The mask's transform is made now, at its full band limit, to be made only once.
            if tracer.kind == Kind::Clustering && tracer.mask.on_points() {
                needs.transform(&tracer.mask.alone(), run.survey.mask_lmax);
            }
            sums.iter().for_each(|sum| {
                sums[1..]
                    .iter()
                    .for_each(|template| needs.spectrum([sum, template], run.survey.lmax))
            });
        } else {
            let duals = tracer.row_duals();
            sums.iter()
                .flatten()
                .for_each(|(_, term)| duals.iter().for_each(|dual| needs.dot([term, dual])));
        }
    }
    needs
}

/// Fits every field that has templates, or a mean to subtract.
pub(crate) fn fit(run: &mut Run) -> Result<()> {
    run.fetch(fit_needs(run))?;
    for index in 0..run.survey.tracers.len() {
        let tracer = &run.survey.tracers[index];
        let count = tracer.templates.len();
        if count == 0 {
            continue;
        }
        crate::checks::has_weight(run, tracer)?;
        let (sums, duals) =
            if tracer.is_density() { in_harmonics(run, tracer) } else { by_rows(run, tracer) };
        let normal = sums.slice(s![.., 1..]);
        let Some((inverse, rank)) =
            pseudo_inverse(normal, TOLERANCE).filter(|_| sums.iter().all(|sum| sum.is_finite()))
        else {
            refuse!(
                "the templates of field {} are so large that their products overflow: rescale them",
                tracer.name
            )
        };
        if rank < count {
            run.log.warn(format!(
                "only {rank} of the {count} templates of field {} are independent",
                tracer.name
            ));
        }
        let amplitudes: Array1<f64> = inverse.dot(&sums.column(0));
        run.survey.tracers[index].fit =
            Some(Fit { amplitudes: amplitudes.to_vec(), inverse, duals });
    }
    Ok(())
}

/// `[p | G]` and the duals, for sampled and map fields.
fn by_rows(run: &Run, tracer: &Tracer) -> (Array2<f64>, Vec<Quantity>) {
    let (sums, duals) = (tracer.fitted_sums(&run.store), tracer.row_duals());
    let entry = |(t, u): (usize, usize)| {
        sums[u].iter().map(|(c, term)| c * run.store.dot([term, &duals[t]]).re).sum()
    };
    (Array2::from_shape_fn((duals.len(), sums.len()), entry), duals)
}

/// `[p | G]` and the duals, for density fields: sums over modes up to `lmax_deproj`, without self-pairs.
fn in_harmonics(run: &Run, tracer: &Tracer) -> (Array2<f64>, Vec<Quantity>) {
    let (sums, lmax) = (tracer.fitted_sums(&run.store), run.survey.lmax);
    let pairs: Vec<[usize; 2]> = (1..sums.len())
        .flat_map(|t| (usize::from(!tracer.has_data())..sums.len()).map(move |u| [t, u]))
        .collect();
    let mut matrix = Array2::zeros((sums.len() - 1, sums.len()));
    for (&[t, u], spectrum) in pairs.iter().zip(run.store.spectra(&sums, &pairs, lmax)) {
        matrix[[t - 1, u]] = sum_over_modes(spectrum.view(), tracer.lmax_deproj);
    }
    for (t, template) in sums[1..].iter().enumerate() {
        // Shot noise N in ν modes leaves a scatter of N √(2ν) once its mean is removed.
        let noise = self_pair_spectrum(tracer.spin, run.store.self_pairs([template; 2]))[[0, 0]];
        let modes = components(tracer.spin) * (tracer.lmax_deproj + 1).pow(2);
        if matrix[[t, t + 1]] < 5.0 * noise * (2.0 * modes as f64).sqrt() {
            run.log.warn(format!(
                "{} has no clear power up to lmax_deproj beyond the shot noise of the randoms, so its fit only adds noise, which the covariance lacks: remove it, or lower lmax_deproj",
                tracer.templates[t].label
            ));
        }
    }
    let dual = |template: &Sum| {
        let alms = run.store.harmonics(template, lmax).alms;
        tracer.synthesised(
            alms.iter().map(|alm| alm.resized(tracer.lmax_deproj)).collect(),
            template[0].1.label.clone(),
        )
    };
    (matrix, sums[1..].iter().map(dual).collect())
}

/// Σ (2ℓ+1) tr C_ℓ up to `lmax`.
pub(crate) fn sum_over_modes(spectrum: ArrayView3<f64>, lmax: usize) -> f64 {
    (0..=lmax).map(|ell| (2 * ell + 1) as f64 * spectrum.slice(s![.., .., ell]).diag().sum()).sum()
}

/// The terms of the bias, as pairs of indices into the list T^a, T^b, V^{a→b}, V^{b→a}, each with
/// its coefficient. `leaks` counts the V of each field, and `both` gives ⟨p^a_t p^b_u⟩.
pub(crate) fn bias_terms(
    [a, b]: [Option<&Array2<f64>>; 2],
    leaks: [usize; 2],
    both: impl FnMut((usize, usize)) -> f64,
) -> Vec<([usize; 2], f64)> {
    let [count_a, count_b] = [a, b].map(|inverse| inverse.map_or(0, Array2::nrows));
    let (first_va, first_vb) = (count_a + count_b, count_a + count_b + leaks[0]);
    let mut terms = Vec::new();
    if let Some(a) = a.filter(|_| leaks[0] > 0) {
        terms.extend(a.indexed_iter().map(|((t, u), g)| ([t, first_va + u], -g)));
        if let Some(b) = b {
            let amplitudes = a.dot(&Array2::from_shape_fn((count_a, count_b), both)).dot(b);
            terms.extend(amplitudes.indexed_iter().map(|((t, u), &g)| ([t, count_a + u], g)));
        }
    }
    if let Some(b) = b.filter(|_| leaks[1] > 0) {
        terms.extend(b.indexed_iter().map(|((t, u), g)| ([first_vb + u, count_a + t], -g)));
    }
    terms
}

/// V = ⟨ã_i b̃_i⟩ d(i), for noise that is uncorrelated between rows.
pub(crate) fn noise_leak(noise: &Sum, dual: &Quantity) -> Sum {
    noise.iter().map(|(c, n)| (*c, n.times(&dual.moved_to(n.home)))).collect()
}

/// Σ_i V(i) d(i), given how to sum over rows.
pub(crate) fn projected(
    leak: &Sum,
    dual: &Quantity,
    mut dot: impl FnMut([&Quantity; 2]) -> f64,
) -> f64 {
    leak.iter().map(|(c, v)| c * dot([v, &dual.moved_to(v.home)])).sum()
}

/// One source of bias in the spectrum of a pair.
pub(crate) struct Bias {
    pair: [usize; 2],
    /// V^{a→b} and V^{b→a}, one for each template of the first field named.
    leaks: [Vec<Sum>; 2],
}

impl Bias {
    /// The sums T^a, T^b, V^{a→b} and V^{b→a}, and each pair of them with its coefficient.
    /// `dot` gives the sums over rows that make ⟨p^a p^b⟩.
    fn terms(
        &self,
        run: &Run,
        mut dot: impl FnMut([&Quantity; 2]) -> f64,
    ) -> (Vec<Sum>, Vec<([usize; 2], f64)>) {
        let tracers = run.tracers(self.pair);
        let [ta, tb] = tracers.map(|tracer| {
            tracer.weighted_templates().iter().map(Quantity::alone).collect::<Vec<_>>()
        });
        let [va, vb] = &self.leaks;
        let fits = tracers.map(|tracer| tracer.fit.as_ref());
        let both = |(t, u): (usize, usize)| {
            fits[1].map_or(0.0, |fit| projected(&va[t], &fit.duals[u], &mut dot))
        };
        let terms = bias_terms(fits.map(|fit| Some(&fit?.inverse)), [va.len(), vb.len()], both);
        ([ta, tb, va.clone(), vb.clone()].concat(), terms)
    }

    pub fn needs(&self, run: &Run, needs: &mut Needs) {
        let (sums, terms) = self.terms(run, |pair| {
            needs.dot(pair);
            0.0
        });
        terms.iter().for_each(|&([a, b], _)| needs.spectrum([&sums[a], &sums[b]], run.survey.lmax));
    }

    fn add_to(&self, run: &Run, total: &mut Array3<f64>) {
        let (sums, terms) = self.terms(run, |pair| run.store.dot(pair).re);
        let (pairs, factors): (Vec<_>, Vec<_>) = terms.into_iter().unzip();
        let spectra = run.store.spectra(&sums, &pairs, run.survey.lmax);
        spectra
            .iter()
            .zip(factors)
            .for_each(|(spectrum, factor)| total.scaled_add(factor, spectrum));
    }
}

/// The bias from noise that is uncorrelated between rows: V = ⟨ã_i b̃_i⟩ d(i). Without a noise
/// variance, the data stand in for that mean.
pub(crate) fn noise_bias(run: &Run, pair: [usize; 2]) -> Bias {
    let [a, b] = run.tracers(pair);
    let given = (pair[0] == pair[1]).then(|| a.expected_squares(&run.store, 0.0)).flatten();
    let noise = given.unwrap_or_else(|| a.observed_products(b, &run.store));
    let leak = |dual: &Quantity| noise_leak(&noise, dual);
    let leaks = |tracer: &Tracer| match &tracer.fit {
        Some(fit) if run.has_data(pair) && !noise.is_empty() => {
            fit.duals.iter().map(leak).collect()
        }
        _ => Vec::new(),
    };
    Bias { pair, leaks: [leaks(a), leaks(b)] }
}

/// V^{a→b} from the signal of two maps: w_b times the field with coefficients C^{ba} (w_a d)_ℓm / Ω.
fn signal_leaks(run: &mut Run, pair: [usize; 2], signal: ArrayView3<f64>) -> Result<Vec<Sum>> {
    let (lmax, a) = (run.survey.lmax, &run.survey.tracers[pair[0]]);
    let area = a.mask.home.nside.map_or(1.0, pixel_area);
    let duals: Vec<Sum> =
        a.fit.iter().flat_map(|fit| &fit.duals).map(|dual| a.mask.times(dual).alone()).collect();
    let mut needs = Needs::default();
    duals.iter().for_each(|dual| needs.transform(dual, lmax));
    run.fetch(needs)?;
    let b = &run.survey.tracers[pair[1]];
    let leak = |dual: &Sum| {
        let mut alms = vec![Alm::zeros(lmax); components(b.spin)];
        for (i, from) in run.store.harmonics(dual, lmax).alms.iter().enumerate() {
            alms.iter_mut()
                .enumerate()
                .for_each(|(j, to)| to.add_filtered(|ell| signal[[i, j, ell]] / area, from));
        }
        b.mask.times(&b.synthesised(alms, dual[0].1.label.clone())).alone()
    };
    Ok(duals.iter().map(leak).collect())
}

/// The whole bias of a pair's pseudo-spectrum. The signal's part is included for two maps.
pub(crate) fn bias(run: &mut Run, pair: [usize; 2]) -> Result<Array3<f64>> {
    let [a, b] = run.tracers(pair);
    let mut total = Array3::zeros((components(a.spin), components(b.spin), run.survey.lmax + 1));
    if (a.fit.is_none() && b.fit.is_none()) || !run.has_data(pair) {
        return Ok(total);
    }
    noise_bias(run, pair).add_to(run, &mut total);
    if a.kind == Kind::Map && b.kind == Kind::Map {
        let signal = match run.theory.get(pair) {
            Some(theory) => Array3::from_shape_fn(total.dim(), |(i, j, ell)| {
                theory[[i, j, ell]] * a.beam(ell) * b.beam(ell)
            }),
            None => smoothed_signal(run, pair, false),
        };
        let forward = signal_leaks(run, pair, signal.view())?;
        let backward =
            signal_leaks(run, [pair[1], pair[0]], signal.view().permuted_axes([1, 0, 2]))?;
        let (bias, mut needs) = (Bias { pair, leaks: [forward, backward] }, Needs::default());
        bias.needs(run, &mut needs);
        run.fetch(needs)?;
        bias.add_to(run, &mut total);
    }
    Ok(total)
}
