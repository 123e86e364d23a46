//! C̄ from the data, for pairs without a theory.
//!
//! A bin's variance leans on its lowest multipoles, which have the fewest modes, so a running mean
//! would understate it for any falling spectrum. A running parabola in ln(ℓ + 5) follows the slope.

use catell_sht::components;
use ndarray::{Array1, Array2, Array3, Axis, s};

use crate::estimate::Run;
use crate::linalg::inverse;

/// Modes in each fit, at least.
const MODES: f64 = 150.0;
/// A fit from few modes can come near zero by chance. Power is held above this share of its mean.
const FLOOR: f64 = 0.25;

/// The multipoles of the fit at `ell`, and the weights that give its value there.
fn kernel(
    ell: usize,
    [first, last]: [usize; 2],
    sky_fraction: f64,
) -> (std::ops::Range<usize>, Array1<f64>) {
    let window = |half: usize| ell.saturating_sub(half).max(first)..(ell + half).min(last) + 1;
    let enough = |half: &usize| {
        sky_fraction * (window(*half).end.pow(2) - window(*half).start.pow(2)) as f64 >= MODES
    };
    let window = window(((ell / 8).min(10)..last).find(enough).unwrap_or(last));
    let log = |other: usize| ((other + 5) as f64 / (ell + 5) as f64).ln();
    let span = (log(window.end) - log(window.start)).recip();
    let terms = (window.len() / 2).clamp(1, 3);
    let powers = Array2::from_shape_fn((terms, window.len()), |(power, i)| {
        (span * log(window.start + i)).powi(power as i32)
    });
    let weighted =
        &powers * &window.clone().map(|ell| (2 * ell + 1) as f64).collect::<Array1<f64>>();
    (window, inverse(weighted.dot(&powers.t()).view()).0.row(0).dot(&weighted))
}

/// The measured pseudo-spectrum over ⟨w̄_a w̄_b⟩, smoothed inside the bins' range. Negative values
/// stay, since clipping them would bias the variance upwards.
///
/// The square of an estimate from ν modes is too high by 2/ν. With `for_squares`, signal plus noise
/// is lowered to make up for that.
pub(crate) fn smoothed_signal(run: &Run, pair: [usize; 2], for_squares: bool) -> Array3<f64> {
    let (tracers, lmax) = (run.tracers(pair), run.survey.lmax);
    let mut smoothed =
        Array3::zeros((components(tracers[0].spin), components(tracers[1].spin), lmax + 1));
    let Some(coupled) = run.coupled.get(pair) else { return smoothed };
    let (masks, white) = (run.masks(pair), run.white_power(pair));
    let first = run.analysis.bins.edges()[0].max(tracers[0].spin).max(tracers[1].spin);
    for ell in first..=lmax {
        let (window, weights) = kernel(ell, [first, lmax], masks.sky_fraction());
        let squares: f64 =
            window.clone().zip(&weights).map(|(ell, k)| k * k / (2 * ell + 1) as f64).sum();
        let excess = if for_squares { 1.0 + 2.0 * squares / masks.sky_fraction() } else { 1.0 };
        let values = coupled.slice(s![.., .., window]);
        for ((i, j), value) in smoothed.index_axis_mut(Axis(2), ell).indexed_iter_mut() {
            let (values, white) = (values.slice(s![i, j, ..]), if i == j { white } else { 0.0 });
            let mut total = values.dot(&weights) + white;
            if pair[0] == pair[1] && i == j {
                total = total.max(FLOOR * (values.sum() / values.len() as f64 + white));
            }
            *value = (total / excess.sqrt() - white) / masks.overlap;
        }
    }
    smoothed
}
