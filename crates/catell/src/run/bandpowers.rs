//! The steps from the pseudo-spectrum of one pair to its bandpowers.

use std::collections::HashMap;
use std::sync::Arc;

use catell_sht::timed;
use ndarray::{Array3, ArrayView3, s};

use super::mask_work::{MaskWork, mask_key};
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings;
use crate::base::error::{Result, check_finite};
use crate::base::key::{Key, key};
use crate::base::progress::Progress;
use crate::base::spectra::FieldPair;
use crate::estimator::bias::{Deprojected, bias, masked_duals, noise_responses, signal_response};
use crate::estimator::coupling::Coupling;
use crate::estimator::decoupling::{Decoupling, Windows};
use crate::estimator::field::{ResolvedField, both, have_data};
use crate::estimator::masks::Masks;
use crate::estimator::self_pairs::SelfPairRule;
use crate::input::field::Kind;
use crate::input::setup::ChosenPair;
use crate::results::PairSpectrum;
use crate::rows::{Pending, Requests, Sum};

/// All that the bandpowers of a pair take from its masks, spins and beams.
#[derive(Debug)]
pub(crate) struct PairEstimator {
    pub decoupling: Decoupling,
    pub windows: Windows,
}

/// M of a pair, with its beams.
pub(super) fn coupling(prepared: &Prepared, masks: &Masks, pair: FieldPair) -> Coupling {
    let [a, b] = both(&prepared.survey.fields, pair);
    Coupling::new(prepared.nodes.clone(), [a.spin, b.spin], masks.get(pair).spectrum.view())
        .with_beams(|ell| a.beam(ell) * b.beam(ell))
}

/// Estimators by their content, so that pairs and runs with equal masks share one.
#[derive(Clone)]
pub(super) struct Estimators {
    earlier: HashMap<Key, Arc<PairEstimator>>,
    pub used: HashMap<Key, Arc<PairEstimator>>,
}

impl Estimators {
    pub fn after(earlier: &MaskWork) -> Self {
        Self { earlier: earlier.estimators.clone(), used: HashMap::new() }
    }

    /// That of a pair, unless its masks cannot give bandpowers.
    pub fn get(
        &mut self,
        prepared: &Prepared,
        masks: &Masks,
        pair: FieldPair,
        progress: &dyn Progress,
    ) -> Result<Arc<PairEstimator>> {
        let name = prepared.name(pair);
        warnings::of_overlap(&name, masks, pair, progress)?;
        let fields = both(&prepared.survey.fields, pair).map(|field| (field.spin, &field.beam));
        let key = key(&(mask_key(prepared, pair), fields, &prepared.setup.bins));
        let make = || {
            let (coupling, binning) = (coupling(prepared, masks, pair), &prepared.binning);
            let decoupling =
                Decoupling::new(binning.clone(), coupling.binned(binning).dense().view());
            Arc::new(PairEstimator {
                windows: decoupling.windows(&coupling.binned_rows(binning)),
                decoupling,
            })
        };
        let earlier = self.earlier.get(&key).cloned();
        let estimator = self
            .used
            .entry(key)
            .or_insert_with(|| earlier.unwrap_or_else(|| timed("coupling", make)));
        check_finite(&masks.get(pair).spectrum)?;
        warnings::of_condition(&name, estimator.decoupling.condition, progress)?;
        Ok(estimator.clone())
    }
}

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

/// The bias of deprojection from the signal, for two maps. Without a theory, `estimated` gives
/// that signal.
pub(super) fn signal_bias(
    prepared: &Prepared,
    fields: &[ResolvedField],
    pair: FieldPair,
    estimated: impl FnOnce() -> Option<Array3<f64>>,
    reducer: &mut Reducer,
) -> Result<Option<Array3<f64>>> {
    let ([a, b], lmax) = (both(fields, pair), prepared.lmax());
    let has_fit = a.masked.fit.is_some() || b.masked.fit.is_some();
    if !(has_fit && have_data(fields, pair) && a.kind == Kind::Map && b.kind == Kind::Map) {
        return Ok(None);
    }
    let with_beams = |theory: ArrayView3<f64>| {
        let shape = (a.components(), b.components(), lmax + 1);
        Array3::from_shape_fn(shape, |(i, j, ell)| theory[[i, j, ell]] * a.beam(ell) * b.beam(ell))
    };
    let Some(signal) = prepared.theory.get(pair).map(with_beams).or_else(estimated) else {
        return Ok(None);
    };
    let mut respond = |from: &ResolvedField, to: &ResolvedField, signal: ArrayView3<f64>| {
        let duals = reducer
            .get(|requests| masked_duals(requests, from.masked.fit.as_ref(), &from.mask, lmax))?;
        let response =
            |dual| signal_response(dual, signal, from.mask.rows.area(), &to.mask, to.spin);
        Result::Ok(duals.iter().map(|dual| to.mask.times(&response(dual)).alone()).collect())
    };
    let sides = [
        deprojected(a, respond(a, b, signal.view())?),
        deprojected(b, respond(b, a, signal.view().permuted_axes([1, 0, 2]))?),
    ];
    reducer.get(|requests| bias(requests, sides, lmax, SelfPairRule::FromSpin)).map(Some)
}

/// The bandpowers of a pair, within its scale cut. `bias` is that of its pseudo-spectrum `coupled`,
/// which a pair without data lacks.
pub(super) fn spectrum(
    chosen: &ChosenPair,
    PairEstimator { decoupling, windows }: &PairEstimator,
    coupled: Option<Array3<f64>>,
    bias: Array3<f64>,
    theory: Option<ArrayView3<f64>>,
) -> PairSpectrum {
    let (m, n, length) = bias.dim();
    let theory = theory.map(|theory| windows.apply(theory));
    let bias = decoupling.decouple(bias.view());
    let bandpowers = match (&coupled, &theory) {
        (Some(coupled), _) => decoupling.decouple(coupled.view()) - &bias,
        (None, Some(theory)) => theory.clone(),
        (None, None) => Array3::zeros(bias.dim()),
    };
    let cut = |values: Array3<f64>| values.slice(s![.., .., chosen.bins.clone()]).to_owned();
    let windows = windows
        .0
        .to_shape((m, n, decoupling.binning.count, m, n, length))
        .expect("windows have this size");
    PairSpectrum {
        fields: chosen.fields,
        bins: chosen.bins.clone(),
        bandpowers: cut(bandpowers),
        windows: windows.slice(s![.., .., chosen.bins.clone(), .., .., ..]).to_owned(),
        theory: theory.map(cut),
        deprojection_bias: cut(bias),
        coupled: coupled.unwrap_or_else(|| Array3::zeros((m, n, length))),
        condition_number: decoupling.condition,
    }
}
