//! The jackknife from pairs of regions.
//!
//! G_jk is the binned pseudo-spectrum of regions j and k, without self-pairs, and M_jk the coupling of
//! their masks. With D the decoupling and Ĉ a spectrum that has the measured bandpowers,
//!
//! ```text
//! r_jk = D (G_jk − (1 + δ_j + δ_k) B M_jk Ĉ)
//! Cov  = Σ_k r_kk r_kkᵀ / (1 − h_k) + Σ_{j<k} (r_jk + r_kj)(r_jk + r_kj)ᵀ
//! ```
//!
//! where h_k is the region's share of the weight, 1/K if they are equal. δ_k is its overdensity in a
//! field that is divided by its own mean density, and else zero. Leaving out one region at a time would
//! count the second sum twice. [`cutting`] corrects for the regions' edges.

mod cutting;
mod products;
mod regional;
mod shrinkage;

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, s};

use crate::base::linalg::parallel_product;
use crate::estimator::coupling::Coupling;
use crate::estimator::decoupling::Decoupling;
pub(crate) use cutting::FieldPower;
pub(crate) use regional::{RegionalField, RegionalPair, cost, mask_lmax};
pub(crate) use shrinkage::shrunk;

/// How the masks of a pair couple its signal.
pub(crate) struct PairModel<'a> {
    /// Of the whole masks, with their spectrum.
    pub coupling: &'a Coupling,
    pub masks: &'a Array1<f64>,
    pub decoupling: &'a Decoupling,
    /// It gives Ĉ its shape within each bin and past the last, and no more.
    pub signal: ArrayView3<'a, f64>,
    /// The multipole of waves as long as a region.
    pub region_ell: f64,
    /// ρ of each field, as `[component, bin]`.
    pub restoring: [&'a Array2<f64>; 2],
}

impl PairModel<'_> {
    /// The matrix that takes a spectrum of masks to B M Ĉ, where the data give this B C̃.
    fn response(&self, binned: Array1<f64>) -> Array2<f64> {
        let Self { coupling, masks, decoupling, signal, .. } = *self;
        let binning = &decoupling.binning;
        let of_signal = coupling.response_to_masks(binning, signal);
        let steps = decoupling.inverse.dot(&(binned - of_signal.dot(masks)));
        let mut fitted = signal.to_owned();
        for (mut row, steps) in fitted.rows_mut().into_iter().zip(steps.exact_chunks(binning.count))
        {
            binning.entries().for_each(|entry| row[entry.ell] += entry.u * steps[entry.bin]);
        }
        coupling.response_to_masks(binning, fitted.view())
    }
}

/// What one pair of fields gives.
pub(crate) struct Samples {
    /// `[(component, component, bin), two regions]`. The covariance is the sum of their squares.
    pub residuals: Array2<f64>,
    /// h_k.
    pub shares: Array1<f64>,
}

impl Samples {
    pub fn new(pair: &RegionalPair, model: &PairModel) -> Self {
        let (count, decoupling) = (pair.count(), model.decoupling);
        let measured: Array3<f64> = pair.binned_spectra(&decoupling.binning);
        let mut response = model.response(measured.sum_axis(Axis(2)).sum_axis(Axis(1)));
        // One more row gives ∫w_a w_b, on scales that even a few sources in a region resolve.
        let overlap = |ell: usize| {
            if ell as f64 <= 2.0 * model.region_ell { (2 * ell + 1) as f64 } else { 0.0 }
        };
        response
            .push_row(Array1::from_shape_fn(response.ncols(), overlap).view())
            .expect("of that length");
        let of_masks = pair.of_mask_spectra(response.view());
        let overlaps = of_masks.slice(s![-1, .., ..]).diag().mapv(|overlap| overlap.max(0.0));
        let shares = &overlaps / overlaps.sum();

        let [first, second] = pair.fields.map(RegionalField::overdensities);
        let normalisations = first.insert_axis(Axis(1)) + second + 1.0;
        let differences = measured - &of_masks.slice(s![..-1, .., ..]) * &normalisations;
        let mut coupled = Array2::zeros((differences.dim().0, count * (count + 1) / 2));
        let pairs = (0..count).flat_map(|j| (j..count).map(move |k| (j, k)));
        for (mut column, (j, k)) in coupled.columns_mut().into_iter().zip(pairs) {
            let factor = if j == k { 0.5 / (1.0 - shares[k]).sqrt() } else { 1.0 };
            column.scaled_add(
                factor,
                &(&differences.slice(s![.., j, k]) + &differences.slice(s![.., k, j])),
            );
        }
        let [of_a, of_b] = model.restoring.map(ArrayView2::from);
        let factors = (&of_a.insert_axis(Axis(1)) * &of_b).sqrt();
        coupled *= &factors.flatten().insert_axis(Axis(1));
        Self { residuals: parallel_product(decoupling.inverse.view(), coupled.view()), shares }
    }

    /// The number of equal regions that would do as well.
    pub fn effective_count(&self) -> f64 {
        self.shares.dot(&self.shares).recip()
    }
}
