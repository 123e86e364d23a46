//! The paper's main result.

use ndarray::{Array6, ArrayViewMut6};

use super::leg::{Leg, Legs};
use crate::base::spectra::FieldPair;

/// The covariance of the binned pseudo-spectra `ab` and `cd`, as `[α, β, bin, γ, δ, bin]`. This is
/// eq. 33 of the paper (§III.C), and with spin its eq. A4–A7:
///
/// ```text
/// Cov(C̃^ab_ℓ, C̃^cd_ℓ') = C̄^ac C̄^bd Ξ(S_ac, S_bd) + C̄^ac Ξ(S_ac, N_bd)
///                       +      C̄^bd Ξ(N_ac, S_bd) +      Ξ(N_ac, N_bd)  + (c ↔ d)
/// ```
///
/// C̄ is the signal (eq. 34), S_ac the product of two smoothed masks, and N_ac the variance that two
/// fields share on each source. A [`Leg`] holds these three for two fields.
pub(crate) fn block(legs: &Legs, [a, b]: FieldPair, [c, d]: FieldPair) -> Array6<f64> {
    let mut block = legs.zeros([a, b], [c, d]);
    contract(legs, &legs.get(a, c), &legs.get(b, d), block.view_mut());
    contract(legs, &legs.get(a, d), &legs.get(b, c), swap_second_pair(block.view_mut()));
    block
}

/// Adds the four terms of one Wick pairing: signal or noise of one leg, times either of the other.
fn contract(legs: &Legs, first: &Leg, second: &Leg, mut block: ArrayViewMut6<f64>) {
    for x in [&first.signal, &first.noise].into_iter().flatten() {
        for y in [&second.signal, &second.noise].into_iter().flatten() {
            legs.add_product(x, y, &mut block);
        }
    }
}

/// γ ↔ δ.
fn swap_second_pair(block: ArrayViewMut6<f64>) -> ArrayViewMut6<f64> {
    block.permuted_axes([0, 1, 2, 4, 3, 5])
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use ndarray::{Array1, Array3};

    use super::*;
    use crate::base::spectra::Spectra;
    use crate::covariance::narrow_kernel::{LegMaps, LegRows, MapId, MapKind, MapSpectra};
    use crate::estimator::integrals::Nodes;
    use crate::rows::testing::{TenSources, assert_close};

    #[test]
    fn the_whole_sky_gives_the_knox_formula() {
        let powers = [([0, 0], 2.0), ([0, 1], 0.5), ([1, 1], 3.0)];
        let signals: Spectra = powers
            .into_iter()
            .map(|(leg, power)| (leg, Array3::from_elem((1, 1, 6), power)))
            .collect();
        let of_ones = Array1::from_shape_fn(11, |ell| f64::from(ell == 0) * 4.0 * PI);
        let products = [[[0, 0], [1, 1]], [[0, 1], [0, 1]]];
        let maps: MapSpectra = products
            .map(|legs| (legs.map(|leg| MapId { leg, kind: MapKind::Signal }), of_ones.clone()))
            .into();
        let got = block(
            &Legs::new(vec![0, 0], &signals, &maps, &Nodes::new(5, 10), None),
            [0, 1],
            [1, 0],
        );
        for ((_, _, l, _, _, k), &value) in got.indexed_iter() {
            assert_close(value, f64::from(l == k) * (2.0 * 3.0 + 0.5 * 0.5) / (2 * l + 1) as f64);
        }
    }

    #[test]
    fn pure_noise_gives_the_sum_over_distinct_pairs() {
        let (sources, variance) = (TenSources::new(), |i: usize| 1.0 + 0.2 * i as f64);
        let masks = [sources.column(|_| 1.0)];
        let rows = |_| LegRows::new([&masks[0]; 2], sources.column(variance).alone());
        let maps = sources
            .get(|requests| LegMaps::request(requests, &[[[0, 0]; 2]], &masks, rows, [8; 2]));
        let maps = maps.spectra(|_| false, |_, _| Ok(Vec::new())).unwrap();
        let got = block(
            &Legs::new(vec![0], &Spectra::default(), &maps, &Nodes::new(4, 8), None),
            [0, 0],
            [0, 0],
        );
        for ((_, _, l, _, _, k), &value) in got.indexed_iter() {
            assert_close(
                value,
                2.0 * sources.over_pairs(|i, j, p| variance(i) * variance(j) * p(l) * p(k)),
            );
        }
    }
}
