//! The cross-spectra of many coefficients with many others, as products of matrices.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use catell_sht::{Alm, checkpoint};
use ndarray::{Array2, Array3, s};

use crate::base::linalg::product;

/// `[set, multipole, mode]`: two real modes for each order, of which those past ℓ are zero.
fn features(alms: &[(f64, &Alm)], ells: &Range<usize>, orders: usize) -> Array3<f64> {
    let mut all = Array3::zeros((alms.len(), ells.len(), 2 * orders));
    for (mut set, &(scale, alm)) in all.outer_iter_mut().zip(alms) {
        let set = set.as_slice_mut().expect("contiguous rows").as_chunks_mut::<2>().0;
        for m in 0..orders {
            let (first, order) = alm.order_from(m, ells.start);
            let [re, im] = if m == 0 { [scale, 0.0] } else { [SQRT_2 * scale; 2] };
            for (ell, a) in (first..ells.end).zip(order) {
                set[(ell - ells.start) * orders + m] = [re * a.re, im * a.im];
            }
        }
    }
    all
}

/// C_ℓ at each of some multipoles, for each of the `first` coefficients with each of the `second`,
/// or with each other. Each comes with a factor.
pub(super) fn spectra(
    first: &[(f64, &Alm)],
    second: Option<&[(f64, &Alm)]>,
    ells: Range<usize>,
) -> Vec<Array2<f64>> {
    checkpoint();
    let is_held = |&m: &usize| first.iter().any(|own| own.1.order_from(m, 0).0 < ells.end);
    let orders = (0..ells.end).rfind(is_held).map_or(0, |m| m + 1);
    let first = features(first, &ells, orders);
    let second = second.map(|own| features(own, &ells, orders));
    let at_ell = |(i, ell): (usize, usize)| {
        let [a, b] =
            [&first, second.as_ref().unwrap_or(&first)].map(|own| own.slice(s![.., i, ..]));
        product(a, b.t()) / (2 * ell + 1) as f64
    };
    ells.enumerate().map(at_ell).collect()
}
