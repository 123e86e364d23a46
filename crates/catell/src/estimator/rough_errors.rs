//! Rough errors, by counting modes. They decide how far windows go and what draws a warning, so they
//! must not rest on a covariance, which may be absent or built on a wrong theory.

use ndarray::{Array2, Array3, ArrayView3, s};

use super::binning::{BinEntry, Binning};
use super::masks::Masks;
use crate::base::spectra::FieldPair;

/// The power of one field, over ⟨w̄²⟩ and before its beam is divided out.
#[derive(Debug, Clone, Default)]
pub(crate) struct Power {
    /// Signal plus noise, as `[component, ℓ]`.
    pub total: Array2<f64>,
    pub noise: f64,
}

impl Power {
    /// From a pseudo-spectrum, and the white power that was taken out of it.
    pub fn new(coupled: ArrayView3<f64>, white: f64, overlap: f64) -> Self {
        let (components, _, length) = coupled.dim();
        let total = |(i, ell)| ((coupled[[i, i, ell]] + white) / overlap).abs();
        Self { total: Array2::from_shape_fn((components, length), total), noise: white / overlap }
    }

    /// The mean of one component's total in each bin.
    pub fn binned(&self, binning: &Binning, component: usize) -> Vec<f64> {
        let total = self.total.slice(s![component..=component, ndarray::NewAxis, ..]);
        binning.bin(total).into_iter().collect()
    }
}

/// The variance of B C̃ for a pair, from the `powers` of all fields: Knox's formula, without the
/// square of a cross-spectrum.
pub(crate) fn binned_variances(
    binning: &Binning,
    masks: &Masks,
    powers: &[Power],
    pair: FieldPair,
) -> Array3<f64> {
    let [first, second] = pair.map(|field| &powers[field].total);
    let mut widths = vec![0; binning.count];
    binning.entries().for_each(|entry| widths[entry.bin] += 1);
    let scale = |width| masks.get(pair).overlap.powi(2) / masks.shared_sky_fraction(pair, width);
    let scales: Vec<f64> = widths.into_iter().map(scale).collect();
    let mut variances = Array3::zeros((first.nrows(), second.nrows(), binning.count));
    for (i, j) in ndarray::indices((first.nrows(), second.nrows())) {
        let pairings = if pair[0] == pair[1] && i == j { 2.0 } else { 1.0 };
        for BinEntry { bin, ell, b, .. } in binning.entries() {
            let of_mode = pairings * first[[i, ell]] * second[[j, ell]];
            variances[[i, j, bin]] += scales[bin] * b * b * of_mode / (2 * ell + 1) as f64;
        }
    }
    variances
}

/// The largest |shift| / σ. A shift of zero is none, whatever its σ.
pub(crate) fn most_sigmas<'a>(
    shifts: impl IntoIterator<Item = &'a f64>,
    errors: impl IntoIterator<Item = &'a f64>,
) -> f64 {
    shifts.into_iter().zip(errors).fold(0.0, |most, (shift, error)| most.max(shift.abs() / error))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;
    use std::sync::Arc;

    use super::*;
    use crate::estimator::masks::MaskPair;
    use crate::input::bins::Bins;
    use crate::rows::testing::assert_close;

    #[test]
    fn half_the_sky_has_half_the_modes() {
        let half = MaskPair { spectrum: ndarray::array![PI, PI / 3.0], overlap: 0.5 };
        let masks = Masks([([0, 0], Arc::new(half))].into());
        let power = Power::new(Array3::from_elem((1, 1, 11), 1.0).view(), 0.5, 0.5);
        let binning = Binning::of(&Bins::from_edges(&[10, 11]).unwrap());
        let variance = binned_variances(&binning, &masks, &[power], [0, 0])[[0, 0, 0]];
        assert_close(variance, 2.0 * 1.5 * 1.5 / (21.0 * 0.5));
    }
}
