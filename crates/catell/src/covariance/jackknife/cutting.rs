//! What cutting a field into regions does to its power.
//!
//! The jackknife takes the regions as independent, and so gives the covariance of a sky that has the
//! power of the pieces. Their edges smooth a spectrum, and turn some E modes into B modes: a fifth of
//! them, at 1.5 waves to a region. Each r_jk is therefore scaled by √(ρ_a ρ_b), where
//!
//! ```text
//! ρ = (B M S + N) / (Σ_k B M_kk S + N)
//! ```
//!
//! for the field's signal S and white power N. Both come from the data, and never from a theory.

use ndarray::{Array1, Array2, ArrayView1, ArrayView3};

use crate::estimator::binning::Binning;
use crate::estimator::coupling::Coupling;

/// One field, as the data show it.
pub(crate) struct FieldPower<'a> {
    pub spin: usize,
    pub signal: ArrayView3<'a, f64>,
    pub white: f64,
    /// The spectrum of its mask, and the sum of those of its regions.
    pub whole_mask: ArrayView1<'a, f64>,
    pub cut_mask: Array1<f64>,
}

impl FieldPower<'_> {
    /// ρ as `[component, bin]`, in bins that end at `lmax`.
    pub fn restoring_factors(&self, binning: &Binning, lmax: usize) -> Array2<f64> {
        let (components, _, length) = self.signal.dim();
        let [whole, cut] = [self.whole_mask.view(), self.cut_mask.view()].map(|mask| {
            let coupling = Coupling::from_above(lmax, length - 1, [self.spin; 2], mask);
            binning.bin((coupling.couple(self.signal) + self.white).view())
        });
        Array2::from_shape_fn((components, binning.count), |(i, bin)| {
            let [whole, cut] = [whole[[i, i, bin]], cut[[i, i, bin]]];
            if whole > 0.0 && cut > 0.0 { whole / cut } else { 1.0 }
        })
    }
}
