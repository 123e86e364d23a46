//! C̄ (eq. 34) from the data, for pairs without a theory.
//!
//! A bin's variance leans on its lowest multipoles, which have the fewest modes, so a running mean
//! would understate it for any falling spectrum. A running parabola in ln(ℓ + 5) follows the slope.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, Array3, s};
use rayon::prelude::*;

use super::coupling::Coupling;
use super::field::Measured;
use super::integrals::Nodes;
use super::masks::MaskPair;
use crate::base::linalg::inverse;
use crate::base::spectra::modes;

/// Modes in each fit, at least.
const MODES: f64 = 150.0;
const REFITS: usize = 3;
/// An estimate from ν modes has a square that is too high by 2/ν, and a product with another that is
/// too high by 1/ν. A covariance has both, so it takes this many ν⁻¹, which errs towards larger errors.
const EXCESS: f64 = 1.2;
/// A fit from few modes can come near zero by chance. Power is held above this fraction of its mean.
const FLOOR: f64 = 0.25;

/// The multipoles of the fit at `ell`, and the weights that give its value there.
fn kernel(ell: usize, [first, last]: [usize; 2], sky_fraction: f64) -> (Range<usize>, Array1<f64>) {
    let window = |half: usize| ell.saturating_sub(half).max(first)..(ell + half).min(last) + 1;
    let enough = |half: &usize| sky_fraction * modes(&window(*half)) as f64 >= MODES;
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

/// The data of one pair of fields, to estimate their signal from.
pub(crate) struct SignalEstimate<'a> {
    pub measured: &'a Measured,
    pub masks: &'a MaskPair,
    pub nodes: &'a Arc<Nodes>,
    pub spins: [usize; 2],
    pub is_auto: bool,
    /// The first multipole of the bins.
    pub first_ell: usize,
}

/// What an estimate of the signal is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Its mean must be right.
    Linear,
    /// The mean of its square must be right, so signal plus noise is lowered: see [`EXCESS`].
    Squared,
}

/// The measured pseudo-spectrum over ⟨w̄_a w̄_b⟩, smoothed inside the bins' range. Negative values
/// stay, since clipping them would bias the variance upwards.
pub(crate) fn smoothed_signal(data: &SignalEstimate, purpose: Purpose) -> Array3<f64> {
    let &SignalEstimate { measured, masks, nodes, spins, is_auto, first_ell } = data;
    let (white, measured) = (measured.white / masks.overlap, &measured.coupled / masks.overlap);
    let (first, lmax) = (first_ell.max(spins[0]).max(spins[1]), nodes.lmax);
    let kernels: Vec<_> = (first..=lmax)
        .into_par_iter()
        .map(|ell| kernel(ell, [first, lmax], masks.sky_fraction()))
        .collect();
    let smooth = |values: &Array3<f64>| {
        let mut smooth = Array3::zeros(values.dim());
        for (mut smooth, values) in smooth.rows_mut().into_iter().zip(values.rows()) {
            for (smooth, (window, weights)) in smooth.iter_mut().skip(first).zip(&kernels) {
                *smooth = values.slice(s![window.clone()]).dot(weights);
            }
        }
        smooth
    };

    // The mask gives the lowest multipoles a shape that no parabola has, above all in B. So the fit
    // is coupled, and what that leaves of the data is fitted again.
    let coupling = Coupling::new(nodes.clone(), spins, (&masks.spectrum / masks.overlap).view());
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
        if is_auto && i == j {
            let mean = measured.slice(s![i, j, window.clone()]).sum() / window.len() as f64;
            total = total.max(FLOOR * (mean + white));
        }
        if purpose == Purpose::Squared {
            let squares: f64 =
                window.clone().zip(weights).map(|(ell, k)| k * k / (2 * ell + 1) as f64).sum();
            total /= (1.0 + EXCESS * squares / masks.sky_fraction()).sqrt();
        }
        *value = total - white;
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_in_log_ell_on_the_whole_sky_stays_and_its_square_is_lowered() {
        let spectrum =
            Array1::from_shape_fn(121, |ell| f64::from(ell == 0) * 4.0 * std::f64::consts::PI);
        let coupled =
            Array3::from_shape_fn((1, 1, 61), |(.., ell)| 30.0 - 4.0 * ((ell + 5) as f64).ln());
        let (measured, masks) =
            (Measured { coupled, white: 0.0 }, MaskPair { spectrum, overlap: 1.0 });
        let nodes = Arc::new(Nodes::new(60, 120));
        let data = SignalEstimate {
            measured: &measured,
            masks: &masks,
            nodes: &nodes,
            spins: [0, 0],
            is_auto: true,
            first_ell: 0,
        };
        assert!((smoothed_signal(&data, Purpose::Linear) - &measured.coupled).abs().sum() < 1e-8);
        assert!(
            (smoothed_signal(&data, Purpose::Squared) / &measured.coupled)
                .iter()
                .all(|&ratio| ratio < 1.0)
        );
    }
}
