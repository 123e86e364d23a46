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
    for orders in (0..first + ELLS).step_by(ORDERS) {
        for (&[a, b], sums) in pairs.iter().zip(sums.iter_mut()) {
            for m in orders..orders + ORDERS {
                let ell = first.max(m);
                let (a, b) = (alms[a].order(m).get(ell - m..), alms[b].order(m).get(ell - m..));
                let a: &[f64] = bytemuck::cast_slice(a.unwrap_or_default());
                let b: &[f64] = bytemuck::cast_slice(b.unwrap_or_default());
                let both_signs = if m == 0 { 1.0 } else { 2.0 };
                for ((sum, a), b) in sums[2 * (ell - first)..].iter_mut().zip(a).zip(b) {
                    *sum += both_signs * a * b;
                }
            }
        }
    }
}
