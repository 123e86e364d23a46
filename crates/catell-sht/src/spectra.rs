//! Cross-spectra of harmonic coefficients.

use crate::Alm;
use crate::simd::vectorised;
use crate::workers::{share, timed};

/// Multipoles in one task.
const ELLS: usize = 128;
/// Orders taken together, so that all pairs find their coefficients in the cache.
const ORDERS: usize = 8;

/// C_ℓ = Σ_m Re(a_ℓm b*_ℓm) / (2ℓ+1) for each pair of indices into `alms`, for ℓ = 0…lmax.
/// Coefficients past their own band limit count as zero.
pub fn cross_spectra(alms: &[&Alm], pairs: &[[usize; 2]], lmax: usize) -> Vec<Vec<f64>> {
    let mut sums = vec![vec![[0.0; 2 * ELLS]; pairs.len()]; lmax / ELLS + 1];
    timed("cross-spectra", || {
        let tasks = sums.iter_mut().enumerate().rev();
        share(
            tasks,
            || (),
            |_, (block, sums)| {
                vectorised!(|simd| add_block(alms, pairs, block * ELLS, sums));
            },
        );
    });
    let value = |pair: usize, ell: usize| {
        let parts = &sums[ell / ELLS][pair][2 * (ell % ELLS)..];
        (parts[0] + parts[1]) / (2 * ell + 1) as f64
    };
    (0..pairs.len()).map(|pair| (0..=lmax).map(|ell| value(pair, ell)).collect()).collect()
}

/// Adds the products of real parts and of imaginary parts, for `ELLS` multipoles from `first`.
#[inline(always)]
fn add_block(alms: &[&Alm], pairs: &[[usize; 2]], first: usize, sums: &mut [[f64; 2 * ELLS]]) {
    let mmax = alms.iter().map(|alm| alm.mmax()).max().unwrap_or(0);
    for orders in (0..(first + ELLS).min(mmax + 1)).step_by(ORDERS) {
        for (&[a, b], sums) in pairs.iter().zip(sums.iter_mut()) {
            for m in orders..orders + ORDERS {
                let (ell, _) = alms[a].order_from(m, first);
                let (ell, b) = alms[b].order_from(m, ell);
                let [a, b]: [&[f64]; 2] =
                    [alms[a].order_from(m, ell).1, b].map(bytemuck::cast_slice);
                let sums = sums.get_mut(2 * (ell - first)..).unwrap_or_default();
                let both_signs = if m == 0 { 1.0 } else { 2.0 };
                for ((sum, a), b) in sums.iter_mut().zip(a).zip(b) {
                    *sum += both_signs * a * b;
                }
            }
        }
    }
}
