//! The cross-spectra of many coefficients with many others, as products of matrices.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use catell_sht::{Alm, Complex64, checkpoint};
use ndarray::{Array2, Array3, Axis};

use crate::base::linalg::add_product;

/// Orders in one product. With all their sets and multipoles, they stay in the cache.
const ORDERS: usize = 16;

/// Fills `[multipole, set, mode]` from `first`, the first multipole and order. An order has two real modes.
fn fill(features: &mut Array3<f64>, alms: &[(f64, &Alm)], [ell, first]: [usize; 2]) {
    let mut order = vec![Complex64::ZERO; features.dim().0];
    let modes = features.as_slice_mut().expect("contiguous rows").as_chunks_mut::<2>().0;
    for (set, &(scale, alm)) in alms.iter().enumerate() {
        for (k, m) in (first..first + ORDERS).enumerate() {
            alm.read(m, ell, &mut order);
            let [re, im] = if m == 0 { [scale, 0.0] } else { [SQRT_2 * scale; 2] };
            for (i, a) in order.iter().enumerate() {
                modes[(i * alms.len() + set) * ORDERS + k] = [re * a.re, im * a.im];
            }
        }
    }
}

/// C_ℓ at each of some multipoles, for each of the `first` coefficients with each of the `second`,
/// or with each other. Each comes with a factor.
pub(super) fn spectra(
    first: &[(f64, &Alm)],
    second: Option<&[(f64, &Alm)]>,
    ells: Range<usize>,
) -> Vec<Array2<f64>> {
    checkpoint();
    let orders = first.iter().map(|own| own.1.orders_below(ells.end)).max().unwrap_or(0);
    let room = |alms: &[(f64, &Alm)]| Array3::zeros((ells.len(), alms.len(), 2 * ORDERS));
    let (mut left, mut right) = (room(first), second.map(room));
    let mut sums = vec![Array2::zeros((first.len(), second.unwrap_or(first).len())); ells.len()];
    for m in (0..orders).step_by(ORDERS) {
        fill(&mut left, first, [ells.start, m]);
        if let Some((right, second)) = right.as_mut().zip(second) {
            fill(right, second, [ells.start, m]);
        }
        for (i, (sum, ell)) in sums.iter_mut().zip(ells.clone()).enumerate() {
            let [a, b] =
                [&left, right.as_ref().unwrap_or(&left)].map(|own| own.index_axis(Axis(0), i));
            add_product(sum.view_mut(), 1.0 / (2 * ell + 1) as f64, a, b.t());
        }
    }
    sums
}
