//! Estimates of the power that reaches the bins from past what is known: from masks past their band
//! limit, and from a signal past the end of its theory.

use std::f64::consts::PI;
use std::ops::Range;

use ndarray::{ArrayView1, s};

/// Steps in ln ℓ of the masks, and directions between the two wave vectors.
const STEP: f64 = 0.03;
const DIRECTIONS: usize = 24;

#[derive(Debug, Clone, Copy)]
pub(crate) struct PowerLaw {
    pivot: f64,
    level: f64,
    slope: f64,
}

impl PowerLaw {
    /// Through two points `[ℓ, value]`, of which the second counts. The slope is held from
    /// `steepest` to zero.
    pub fn through([before, earlier]: [f64; 2], [pivot, level]: [f64; 2], steepest: f64) -> Self {
        let slope = (level / earlier).ln() / (pivot / before).ln();
        Self {
            pivot,
            level,
            slope: if slope.is_finite() { slope.clamp(steepest, 0.0) } else { 0.0 },
        }
    }

    /// Through the last two half octaves of a spectrum, given what stands for the values in each.
    pub fn after(
        spectrum: ArrayView1<f64>,
        steepest: f64,
        level: impl Fn(ArrayView1<f64>) -> f64,
    ) -> Self {
        let point = |ells: Range<usize>| {
            [0.5 * (ells.start + ells.end - 1).max(1) as f64, level(spectrum.slice(s![ells]))]
        };
        let (end, middle) = (spectrum.len(), spectrum.len() * 7 / 10);
        Self::through(point(end / 2..middle.max(end / 2 + 1)), point(middle..end), steepest)
    }

    pub fn at(&self, ell: f64) -> f64 {
        self.level * (ell / self.pivot).powf(self.slope)
    }
}

/// How the spectrum of two masks goes on past its end.
pub(crate) struct MaskTail {
    law: PowerLaw,
    /// For maps on the same pixels: from this multipole on, the mean level of their lattice.
    lattice: Option<[f64; 2]>,
}

impl MaskTail {
    /// The chance pairs of randoms are noise, so with `is_noisy` only clear power counts. Those of
    /// sampled sources do couple.
    pub fn new(spectrum: ArrayView1<f64>, is_noisy: bool, lattice: Option<[f64; 2]>) -> Self {
        let level = |values: ArrayView1<f64>| {
            let mean = values.mean().unwrap_or(0.0).abs();
            let error = values.std(0.0) / (values.len() as f64).sqrt();
            if is_noisy { (mean - 3.0 * error).max(0.0) } else { mean.max(error) }
        };
        // Sharp edges fall as ℓ⁻³. Only a taper falls faster, and it has little left by then.
        Self { law: PowerLaw::after(spectrum, -3.0, level), lattice }
    }

    fn at(&self, ell: f64) -> f64 {
        let lattice = self.lattice.filter(|&[from, _]| ell >= from).map_or(0.0, |[_, level]| level);
        self.law.at(ell).max(lattice)
    }

    /// For multipoles ℓ″ of the masks that fall from the last that matters to `known`: ℓ″, and the
    /// most σ that the masks from there on add to any of the `rows`, each an `(ℓ, σ)` of C̃.
    ///
    /// On a flat sky they add Σ (2ℓ″+1)/4π C^w_ℓ″ C(|ℓ + ℓ″|), averaged over directions.
    pub fn effects(
        &self,
        known: usize,
        signal: &[f64],
        rows: &[(usize, f64)],
    ) -> Vec<(usize, f64)> {
        let last = signal.len() + rows.iter().map(|row| row.0).max().unwrap_or(0) - 1;
        let cosines = std::array::from_fn::<_, DIRECTIONS, _>(|k| {
            (PI * (k as f64 + 0.5) / DIRECTIONS as f64).cos()
        });
        let (mut sums, mut effects, mut top) = (vec![0.0; rows.len()], Vec::new(), last);
        while top > known {
            let bottom = ((top as f64 * (1.0 - STEP)) as usize).clamp(known, top - 1);
            let middle = 0.5 * (bottom + top + 1) as f64;
            let weight =
                (top - bottom) as f64 * (2.0 * middle + 1.0) / (4.0 * PI) * self.at(middle);
            for (sum, &(ell, error)) in sums.iter_mut().zip(rows) {
                let ell = ell as f64;
                let seen = |cosine: &f64| {
                    let length = (ell * ell + middle * middle + 2.0 * ell * middle * cosine).sqrt();
                    signal.get((length + 0.5) as usize).copied().unwrap_or(0.0)
                };
                *sum +=
                    weight * cosines.iter().map(seen).sum::<f64>() / (DIRECTIONS as f64 * error);
            }
            effects.push((bottom, sums.iter().copied().fold(0.0, f64::max)));
            top = bottom;
        }
        effects
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array3};

    use super::*;
    use crate::estimator::coupling::Coupling;

    #[test]
    fn the_flat_sky_estimate_is_near_the_coupling_of_the_tail() {
        let masks = Array1::from_shape_fn(441, |ell| (ell as f64 + 0.5).powi(-2));
        let signal: Vec<f64> = (0..=400).map(|ell| 1.0 / (ell + 10) as f64).collect();
        let tail = MaskTail::new(masks.slice(s![..=80]), false, None);
        let (from, got) = *tail.effects(80, &signal, &[(40, 1.0)]).last().unwrap();

        let mut above = masks.clone();
        above.slice_mut(s![..=80]).fill(0.0);
        let signal = Array3::from_shape_vec((1, 1, 401), signal).unwrap();
        let want =
            Coupling::from_above(40, 400, [0, 0], above.view()).couple(signal.view())[[0, 0, 40]];
        assert!(from == 80 && (got / want - 1.0).abs() < 0.1, "{got} {want}");
    }
}
