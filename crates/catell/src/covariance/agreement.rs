//! Whether the narrow kernel agrees with the exact covariance in the top octave of some bins.

use ndarray::{Array2, Axis};

use super::exact::Sampled;
use super::join::{Roots, block, low_places, transport};

/// The most by which they may differ, beyond random error: in the mean variance of a spectrum, in
/// χ², and in the variance of any combination of bandpowers.
const VARIANCE: f64 = 0.03;
const CHI2: f64 = 0.02;
const COMBINATION: f64 = 0.12;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Agreement {
    /// The largest relative difference in the mean variance of a spectrum.
    pub variance: f64,
    /// That in the variance of any combination, less what random error gives.
    pub combination: f64,
    pub is_close: bool,
}

impl Agreement {
    /// For so many `bins`, of which the top octave starts at `first`. `exact` comes from so many
    /// pairs of draws.
    pub fn new(
        narrow: Array2<f64>,
        exact: &Sampled,
        samples: f64,
        bins: usize,
        first: usize,
    ) -> Self {
        let (size, errors) = (narrow.nrows(), exact.relative_errors());
        // Chance takes one of the spectra this far, and seldom further.
        let sigmas = (2.0 * ((size / bins) as f64).ln()).sqrt() + 1.3;
        let (mut variance, mut is_close) = (0.0f64, true);
        for start in (0..size).step_by(bins) {
            let octave: Vec<usize> = (start + first..start + bins).collect();
            let ratio = |&i: &usize| match [narrow[[i, i]], exact.matrix[[i, i]]] {
                [0.0, 0.0] => 1.0,
                [narrow, exact] => narrow / exact,
            };
            let count = octave.len() as f64;
            let difference = (octave.iter().map(ratio).sum::<f64>() / count - 1.0).abs();
            let error = errors.select(Axis(0), &octave).pow2().sum().sqrt() / count;
            is_close &= difference <= VARIANCE.max(sigmas * error);
            variance = variance.max(difference);
        }

        // What a switch below the octave would give, so that its correlations count too.
        let (mut joined, below) = (narrow, low_places(size, bins, first));
        if first > 0 {
            transport(&mut joined, &below, &block(&exact.matrix, &below, &below));
        }
        let ratios = Roots::of(&exact.matrix).ratios(&joined);
        let (Some(least), Some(most)) = (ratios.first(), ratios.last()) else {
            return Self { variance, combination: 0.0, is_close };
        };
        // Random error alone spreads the ratios this far (Marchenko and Pastur).
        let load = (ratios.len() as f64 / samples).min(0.25);
        let spread = [1.0 + load.sqrt(), 1.0 - load.sqrt()].map(|side| side.powi(-2));
        let combination = (1.0 - least / spread[0]).max(most / spread[1] - 1.0).max(0.0);
        let chi2 = ratios.iter().map(|ratio| ratio.recip() - 1.0).sum::<f64>()
            / (size - below.len()) as f64;
        let chi2_error =
            errors.pow2().mean().unwrap_or(0.0).sqrt() / ((size - below.len()) as f64).sqrt();
        is_close &= combination <= COMBINATION && chi2.abs() <= CHI2.max(3.0 * chi2_error);
        Self { variance, combination, is_close }
    }
}
