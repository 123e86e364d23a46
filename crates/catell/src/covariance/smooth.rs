//! C̄ from the data, for pairs without a theory.
//!
//! A bin's variance leans on its lowest multipoles, which have the fewest modes, so a running mean
//! would understate it for any falling spectrum. A running parabola in ln(ℓ + 5) follows the slope.

use catell_sht::components;
use ndarray::{Array1, Array2, Array3, s};
use rayon::prelude::*;

use crate::coupling::Coupling;
use crate::estimate::Run;
use crate::linalg::inverse;

/// Modes in each fit, at least.
const MODES: f64 = 150.0;
const REFITS: usize = 3;
/// Between the 1/ν of products and the 2/ν of squares, and on the side of larger errors.
const EXCESS: f64 = 1.2;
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
/// From ν modes, an estimate's square is too high by 2/ν, and the variance of a cross-spectrum by
/// 1/ν. With `for_squares`, signal plus noise is lowered to make up for that.
pub(crate) fn smoothed_signal(run: &Run, pair: [usize; 2], for_squares: bool) -> Array3<f64> {
    let (spins, lmax) = (run.tracers(pair).map(|tracer| tracer.spin), run.survey.lmax);
    let zeros = Array3::zeros((components(spins[0]), components(spins[1]), lmax + 1));
    let Some(coupled) = run.coupled.get(pair) else { return zeros };
    let masks = run.masks(pair);
    let (measured, white) = (&coupled / masks.overlap, run.white_power(pair) / masks.overlap);
    let first = run.analysis.bins.edges()[0].max(spins[0]).max(spins[1]);
    let kernels: Vec<_> = (first..=lmax)
        .into_par_iter()
        .map(|ell| kernel(ell, [first, lmax], masks.sky_fraction()))
        .collect();
    let smooth = |values: &Array3<f64>| {
        let mut smooth = zeros.clone();
        for (mut smooth, values) in smooth.rows_mut().into_iter().zip(values.rows()) {
            for (smooth, (window, weights)) in smooth.iter_mut().skip(first).zip(&kernels) {
                *smooth = values.slice(s![window.clone()]).dot(weights);
            }
        }
        smooth
    };

    // The mask gives the lowest multipoles a shape that no parabola has, above all in B. So the fit
    // is coupled, and what that leaves of the data is fitted again.
    let coupling =
        Coupling::new(run.nodes.clone(), spins, masks.spectrum.view(), |_| masks.overlap.recip());
    let mut fit = smooth(&measured);
    let (mut best, mut least) = (fit.clone(), fit.pow2().sum());
    for _ in 0..REFITS {
        let explained = coupling.couple(fit.view());
        let rest = smooth(&(&measured - &explained));
        // The masks of sparse catalogues can amplify, and then refitting would diverge.
        if rest.pow2().sum() >= least {
            break;
        }
        (best, least, fit) = (explained + &rest, rest.pow2().sum(), fit + rest);
    }

    for ((i, j, ell), value) in best.indexed_iter_mut().filter(|((.., ell), _)| *ell >= first) {
        let ((window, weights), white) = (&kernels[ell - first], if i == j { white } else { 0.0 });
        let mut total = *value + white;
        if pair[0] == pair[1] && i == j {
            total = total.max(
                FLOOR
                    * (measured.slice(s![i, j, window.clone()]).sum() / window.len() as f64
                        + white),
            );
        }
        let squares: f64 =
            window.clone().zip(weights).map(|(ell, k)| k * k / (2 * ell + 1) as f64).sum();
        let excess = if for_squares { 1.0 + EXCESS * squares / masks.sky_fraction() } else { 1.0 };
        *value = total / excess.sqrt() - white;
    }
    best
}
