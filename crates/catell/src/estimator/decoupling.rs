//! From pseudo-spectra to bandpowers (eq. 43, binned as in eq. C3), and from theory to their mean.
//!
//! Matrices run over (pair of components, bin or ℓ).

use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, s};
use serde::{Deserialize, Serialize};

use super::binning::Binning;
use super::coupling::BlockMatrix;
use crate::base::linalg::{inverse, sandwich};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Decoupling {
    pub binning: Arc<Binning>,
    /// (B M U)⁻¹.
    pub inverse: Array2<f64>,
    /// The condition number of B M U; infinite if it is singular.
    pub condition: f64,
}

fn apply(matrix: &Array2<f64>, values: ArrayView3<f64>) -> Array3<f64> {
    let (m, n, _) = values.dim();
    let shape = (m, n, matrix.nrows() / (m * n));
    matrix.dot(&values.flatten()).into_shape_with_order(shape).expect("whole pairs of components")
}

impl Decoupling {
    /// `binned` is B M U.
    pub fn new(binning: Arc<Binning>, binned: ArrayView2<f64>) -> Self {
        let (inverse, condition) = inverse(binned);
        Self { binning, inverse, condition }
    }

    /// The bandpowers, (B M U)⁻¹ B C̃.
    pub fn decouple(&self, coupled: ArrayView3<f64>) -> Array3<f64> {
        apply(&self.inverse, self.binning.bin(coupled).view())
    }

    /// The covariance of two sets of bandpowers, from that of their binned pseudo-spectra.
    pub fn decouple_covariance(&self, binned: ArrayView2<f64>, other: &Self) -> Array2<f64> {
        sandwich(self.inverse.view(), binned, other.inverse.view())
    }

    /// The variance of each bandpower, if the binned pseudo-spectra had these and were independent.
    pub fn propagate(&self, variances: ArrayView3<f64>) -> Array3<f64> {
        apply(&self.inverse.pow2(), variances)
    }

    /// `binned_rows` is B M.
    pub fn windows(&self, binned_rows: &BlockMatrix) -> Windows {
        Windows(binned_rows.after(self.inverse.view()))
    }
}

/// (B M U)⁻¹ B M.
#[derive(Debug)]
pub(crate) struct Windows(pub Array2<f64>);

impl Windows {
    /// The mean bandpowers of a true spectrum.
    pub fn apply(&self, theory: ArrayView3<f64>) -> Array3<f64> {
        let length = self.0.ncols() / (theory.dim().0 * theory.dim().1);
        apply(&self.0, theory.slice(s![.., .., ..length]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimator::coupling::Coupling;
    use crate::estimator::integrals::Nodes;
    use crate::input::bins::Bins;

    #[test]
    fn a_spectrum_in_steps_comes_back_as_its_bandpowers() {
        let masks = ndarray::Array1::from_shape_fn(19, |ell| 0.5f64.powi(ell as i32));
        let coupling = Coupling::new(Arc::new(Nodes::new(9, 18)), [2, 2], masks.view());
        let binning = Arc::new(Binning::of(&Bins::from_edges(&[2, 5, 10]).unwrap()));
        let decoupling = Decoupling::new(binning.clone(), coupling.binned(&binning).dense().view());
        let want = Array3::from_shape_fn((2, 2, 2), |(i, j, bin)| (1 + i + 2 * j + 4 * bin) as f64);
        let steps = Array3::from_shape_fn((2, 2, 10), |(i, j, ell)| {
            f64::from(ell >= 2) * want[[i, j, usize::from(ell >= 5)]]
        });
        assert!(
            (decoupling.decouple(coupling.couple(steps.view()).view()) - &want).abs().sum() < 1e-12
        );
        assert!(
            (decoupling.windows(&coupling.binned_rows(&binning)).apply(steps.view()) - &want)
                .abs()
                .sum()
                < 1e-12
        );
    }
}
