//! The cross-spectra of many coefficients with many others, as products of matrices.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use catell_sht::{Alm, checkpoint};
use ndarray::Array2;

use crate::base::linalg::product;
use crate::base::spectra::modes;

/// `[set, mode]`: the real modes of some multipoles, times √(weight/(2ℓ+1)).
fn features(
    alms: &[(f64, &Alm)],
    ells: &Range<usize>,
    weight: &impl Fn(usize) -> f64,
) -> Array2<f64> {
    let factors: Vec<f64> =
        ells.clone().map(|ell| (weight(ell) / (2 * ell + 1) as f64).sqrt()).collect();
    let mut all = Array2::zeros((alms.len(), modes(ells)));
    for (mut row, &(scale, alm)) in all.rows_mut().into_iter().zip(alms) {
        let (row, mut next) = (row.as_slice_mut().expect("contiguous rows"), 0);
        for m in 0..ells.end {
            let first = m.max(ells.start);
            let order = alm.order(m).get(first - m..).unwrap_or_default();
            let parts = if m == 0 { 1 } else { 2 };
            for (i, (a, factor)) in order.iter().zip(&factors[first - ells.start..]).enumerate() {
                if m == 0 {
                    row[next + i] = scale * factor * a.re;
                } else {
                    let a = a * (SQRT_2 * scale * factor);
                    (row[next + 2 * i], row[next + 2 * i + 1]) = (a.re, a.im);
                }
            }
            next += parts * (ells.end - first);
        }
    }
    all
}

/// Σ_ℓ weight(ℓ) C_ℓ over some multipoles, for each of the `first` coefficients with each of the
/// `second`, or with each other. Each comes with a factor.
pub(super) fn summed_spectra(
    first: &[(f64, &Alm)],
    second: Option<&[(f64, &Alm)]>,
    ells: Range<usize>,
    weight: impl Fn(usize) -> f64,
) -> Array2<f64> {
    checkpoint();
    let (first, second) =
        (features(first, &ells, &weight), second.map(|own| features(own, &ells, &weight)));
    product(first.view(), second.as_ref().unwrap_or(&first).t())
}
