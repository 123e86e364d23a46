//! The steps from the pseudo-spectrum of one pair to its bandpowers.

use std::collections::HashMap;
use std::sync::Arc;

use ndarray::{Array3, Array6, ArrayView3};

use super::mask_work::{made_once, mask_key};
use super::prepared::Prepared;
use super::warnings;
use crate::base::error::{Result, check_finite};
use crate::base::key::{Key, key};
use crate::base::large::large_copy;
use crate::base::progress::Progress;
use crate::base::spectra::FieldPair;
use crate::estimator::coupling::Coupling;
use crate::estimator::decoupling::{Decoupling, Windows};
use crate::estimator::field::both;
use crate::estimator::masks::Masks;
use crate::results::PairSpectrum;

/// All that the bandpowers of a pair take from its masks, spins and beams.
#[derive(Debug)]
pub(crate) struct PairEstimator {
    pub key: Key,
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
pub(super) type Estimators = HashMap<Key, Arc<PairEstimator>>;

/// That of each chosen pair, unless the masks of one cannot give bandpowers.
pub(super) fn estimators(
    prepared: &Prepared,
    masks: &Masks,
    earlier: &Estimators,
    progress: &dyn Progress,
) -> Result<Vec<Arc<PairEstimator>>> {
    let key_of = |pair: FieldPair| {
        let fields = both(&prepared.survey.fields, pair).map(|field| (field.spin, &field.beam));
        key(&(mask_key(prepared, pair), fields, &prepared.setup.bins))
    };
    let make = |key: Key, pair: FieldPair| {
        let binning = &prepared.binning;
        let rows = coupling(prepared, masks, pair).binned_rows(binning);
        let decoupling = Decoupling::new(binning.clone(), rows.in_bins(binning).dense().view());
        let windows = decoupling.windows(&rows);
        PairEstimator { key, decoupling, windows }
    };
    let wanted = prepared.pairs.iter().map(|&pair| (key_of(pair), pair));
    let all = made_once(wanted, earlier, make);
    let checked = |&pair: &FieldPair| {
        let (name, estimator) = (prepared.name(pair), &all[&key_of(pair)]);
        warnings::of_overlap(&name, masks, pair, progress)?;
        check_finite(&masks.get(pair).spectrum)?;
        warnings::of_condition(&name, estimator.decoupling.condition, progress)?;
        Ok(estimator.clone())
    };
    prepared.pairs.iter().map(checked).collect()
}

/// The bandpowers of a pair, in all bins. `bias` is that of its pseudo-spectrum `coupled`, which a
/// pair without data lacks.
pub(super) fn spectrum(
    fields: FieldPair,
    PairEstimator { decoupling, windows, .. }: &PairEstimator,
    windows_above: Array6<f64>,
    coupled: Option<Array3<f64>>,
    bias: Array3<f64>,
    theory: Option<ArrayView3<f64>>,
) -> PairSpectrum {
    let ((m, n, length), bins) = (bias.dim(), decoupling.binning.count);
    let windows = large_copy(&windows.0).into_shape_with_order((m, n, bins, m, n, length));
    let mut spectrum = PairSpectrum {
        fields,
        bins: 0..bins,
        bandpowers: Array3::zeros((m, n, bins)),
        windows: windows.expect("windows have this size"),
        windows_above,
        theory: None,
        deprojection_bias: decoupling.decouple(bias.view()),
        coupled: Array3::zeros((m, n, length)),
        condition_number: decoupling.condition,
        is_null: false,
    };
    spectrum.theory = theory.map(|theory| spectrum.windowed(theory, 0));
    if let Some(coupled) = coupled {
        spectrum.bandpowers = decoupling.decouple(coupled.view()) - &spectrum.deprojection_bias;
        spectrum.coupled = coupled;
    } else if let Some(theory) = &spectrum.theory {
        spectrum.bandpowers = theory.clone();
    }
    spectrum
}
