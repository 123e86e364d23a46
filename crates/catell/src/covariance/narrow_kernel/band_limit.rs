//! How far the maps S and N must go.
//!
//! Multipole L of their spectrum C joins two modes that lie L apart. In the variance of an amplitude
//! it so counts as (2L+1) C_L times the overlap of two discs of radius lmax, L apart. It counts less
//! in that of any one bin. The maps end where the rest of this sum is negligible.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI};

use ndarray::ArrayView1;

use crate::estimator::masks::smoothing;

/// The share of that variance that may be left out.
const TOLERANCE: f64 = 2e-3;
/// A map is a product of two masks, so its ripples have up to so many times the power of theirs.
const RIPPLES: f64 = 4.0;
/// Masks that end here or sooner are used whole, and no map ends before a quarter of it.
const CHEAP: usize = 1024;

/// That of the maps in the main pass over the rows.
pub(crate) fn first_band_limit(lmax: usize, mask_lmax: usize) -> usize {
    if mask_lmax <= CHEAP { mask_lmax } else { lmax.clamp(CHEAP / 2, mask_lmax) }
}

/// The lowest that the products of masks may have.
pub(crate) fn least_band_limit(mask_lmax: usize) -> usize {
    if mask_lmax <= CHEAP { mask_lmax } else { CHEAP / 4 }
}

fn overlap(distance: usize, lmax: usize) -> f64 {
    let x = (0.5 * distance as f64 / lmax as f64).min(1.0);
    FRAC_2_PI * (x.acos() - x * (1.0 - x * x).sqrt())
}

/// For each L, the share of Σ (2L+1) f_L that lies above it.
fn rests(terms: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut terms: Vec<f64> = terms.enumerate().map(|(ell, f)| (2 * ell + 1) as f64 * f).collect();
    let mut sum = 0.0;
    for term in terms.iter_mut().rev() {
        (*term, sum) = (sum, sum + *term);
    }
    terms.iter().map(|&rest| if rest == 0.0 { 0.0 } else { (rest / sum).abs() }).collect()
}

/// What the masks of a leg tell of its maps.
pub(crate) struct LegPower<'a> {
    /// That of the masks, without self-pairs.
    pub spectrum: ArrayView1<'a, f64>,
    /// √(θ_a² + θ_c²), if they are smoothed.
    pub clouds: Option<f64>,
    /// For a field with itself: the white power of its mask's sources, and for each ℓ the largest
    /// share of the signal in its power from there on. S keeps that shot noise, which counts as far as
    /// the signal does.
    pub shot_noise: Option<(f64, Vec<f64>)>,
    pub lmax: usize,
}

impl LegPower<'_> {
    /// The spectrum times `weight`, with the shot noise that counts.
    fn rests(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let (white, shares) =
            self.shot_noise.as_ref().map_or((0.0, &[][..]), |own| (own.0, &own.1));
        // Modes that lie L apart have ℓ ≥ L/2.
        let cloud = smoothing(self.clouds.unwrap_or(0.0) * FRAC_1_SQRT_2);
        let shot = |ell: usize| white * shares.get(ell / 2).unwrap_or(&0.0) * cloud(ell);
        let term = |(ell, c): (usize, &f64)| c * weight(ell) + shot(ell) * overlap(ell, self.lmax);
        rests(self.spectrum.indexed_iter().map(term))
    }

    /// Whether its maps may end here.
    pub fn allows(&self, end: usize) -> bool {
        let rests = self.rests(|ell| overlap(ell, self.lmax));
        rests[end..].iter().all(|rest| RIPPLES * rest <= TOLERANCE)
    }

    /// The least band limit for the product of its smoothed masks. What that cuts from them is lost
    /// to the product's mean too, so each of their multipoles counts in full.
    pub fn product_band_limit(&self) -> Option<usize> {
        let (mask_lmax, rests) = (self.spectrum.len() - 1, self.rests(smoothing(self.clouds?)));
        let least =
            rests.iter().rposition(|rest| RIPPLES * rest > TOLERANCE).map_or(0, |ell| ell + 1);
        let floor = least_band_limit(mask_lmax);
        // Few steps, so that rounding seldom changes the choice.
        Some(least.max(floor).next_multiple_of(mask_lmax.div_ceil(8).max(1)).min(mask_lmax))
    }
}

/// Whether a map has converged at the end of its own spectrum, were the clear power of its last
/// quarter to go on for good. That finds what the masks do not show, like the clustering of N.
pub(crate) fn has_converged(spectrum: ArrayView1<f64>, lmax: usize) -> bool {
    let end = spectrum.len() - 1;
    let last = spectrum.slice(ndarray::s![3 * end / 4..]);
    // The chance pairs of sources only scatter.
    let error = last.std(0.0) / (last.len() as f64).sqrt();
    let level = (last.mean().unwrap_or(0.0).abs() - 3.0 * error).max(0.0);
    let continued = (0..=end.max(2 * lmax)).map(|ell| *spectrum.get(ell).unwrap_or(&level));
    rests(continued.enumerate().map(|(ell, c)| c * overlap(ell, lmax)))[end] <= TOLERANCE
}
