//! The Gaussian model of a run's data.

use catell_sht::timed;
use rayon::prelude::*;

use super::pipeline::Estimate;
use super::prepared::Prepared;
use crate::base::progress::Progress;
use crate::base::spectra::Spectra;
use crate::input::bins::Bins;
use crate::model::{FieldModel, Model, ModelSignal, RowMoments, whole_signal};

/// The signal of each leg, before any beam: its theory, or else a fit to its data. Every method
/// and the simulations share it.
pub(crate) fn signal(prepared: &Prepared, estimate: &Estimate) -> Spectra {
    let Estimate { fields, masks, measured, powers, .. } = estimate;
    let mut lacking = prepared.legs.clone();
    lacking.retain(|&leg| !prepared.theory.has(leg) && !masks.are_disjoint(leg));
    let fit = |&leg: &_| Some((leg, measured.signal(prepared, masks, leg)?.to_owned()));
    timed("signal from the data", || {
        // Fields with themselves come first, since the other fits need theirs.
        let (autos, crosses): (Vec<_>, Vec<_>) = lacking.iter().partition(|[a, c]| a == c);
        let fitted =
            [autos, crosses].map(|legs| Vec::from_par_iter(legs.par_iter().filter_map(fit)));
        let noise: Vec<f64> = powers.0.iter().map(|power| power.noise).collect();
        let fitted = fitted.into_iter().flatten().collect();
        whole_signal(fields, &prepared.legs, &prepared.theory, &fitted, &noise)
    })
}

/// The model for some bins. What the `whole` signal has beyond the `seen` one counts as white.
pub(crate) fn model(
    prepared: &Prepared,
    estimate: &Estimate,
    moments: &RowMoments,
    [whole, seen]: [&Spectra; 2],
    bins: Bins,
    progress: &dyn Progress,
) -> Model {
    let Estimate { fields, masks, statistics, .. } = estimate;
    let signal = ModelSignal { theory: &prepared.theory, whole, seen };
    let with_totals = fields.iter().zip(statistics);
    Model {
        fields: with_totals.map(|(field, own)| FieldModel::new(field, own.mask.total)).collect(),
        pairs: prepared.pairs.clone(),
        bins,
        white: moments.white(fields, &signal, masks, progress),
        signal: seen.clone(),
    }
}
