//! C̄ from the data, for pairs without a theory.

use catell_sht::components;
use ndarray::{Array3, Axis, s};

use crate::estimate::Run;

/// Modes in each average. The mean square of an estimate from ν modes is too high by 2/ν.
const MODES: f64 = 150.0;

/// The measured pseudo-spectrum over ⟨w̄_a w̄_b⟩, averaged over neighbouring ℓ inside the bins'
/// range. Negative values stay: clipping them would bias the variance upwards.
pub(crate) fn smoothed_signal(run: &Run, pair: [usize; 2]) -> Array3<f64> {
    let (tracers, lmax) = (run.tracers(pair), run.survey.lmax);
    let mut smoothed =
        Array3::zeros((components(tracers[0].spin), components(tracers[1].spin), lmax + 1));
    let Some(coupled) = run.coupled.get(pair) else { return smoothed };
    let masks = run.masks(pair);
    let sky_fraction = masks.sky_fraction();
    let first = run.analysis.bins.edges()[0].max(tracers[0].spin).max(tracers[1].spin);
    for ell in first..=lmax {
        let window = |half: usize| ell.saturating_sub(half).max(first)..(ell + half).min(lmax) + 1;
        let enough = |half: &usize| {
            sky_fraction * (window(*half).end.pow(2) - window(*half).start.pow(2)) as f64 >= MODES
        };
        let window = window((0..lmax).find(enough).unwrap_or(lmax));
        let sum = coupled.slice(s![.., .., window.clone()]).sum_axis(Axis(2));
        smoothed
            .slice_mut(s![.., .., ell])
            .scaled_add(1.0 / (window.len() as f64 * masks.overlap), &sum);
    }
    smoothed
}
