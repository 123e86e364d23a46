//! Cross-spectra of harmonic coefficients.

use num_complex::Complex64;

use crate::Alm;
use crate::simd::vectorised;
use crate::workers::{share, timed};

/// Multipoles in one task.
const ELLS: usize = 128;
/// Orders taken together, so that all pairs find their coefficients in the cache.
const ORDERS: usize = 8;

/// Those coefficients of one field.
type Panel = [[Complex64; ELLS]; ORDERS];

/// C_ℓ = Σ_m Re(a_ℓm b*_ℓm) / (2ℓ+1) for each pair of indices into `alms`, for ℓ = 0…lmax.
/// Coefficients past their own band limit count as zero.
pub fn cross_spectra(alms: &[&Alm], pairs: &[[usize; 2]], lmax: usize) -> Vec<Vec<f64>> {
    let mut used = pairs.as_flattened().to_vec();
    used.sort_unstable();
    used.dedup();
    let place = |index: usize| used.partition_point(|&own| own < index);
    let pairs = Vec::from_iter(pairs.iter().map(|pair| pair.map(place)));
    let alms = Vec::from_iter(used.iter().map(|&index| alms[index]));

    let mut spectra = vec![vec![0.0; lmax + 1]; pairs.len()];
    let mut by_pair: Vec<_> = spectra.iter_mut().map(|own| own.chunks_mut(ELLS).rev()).collect();
    let task =
        |block| (block * ELLS, Vec::from_iter(by_pair.iter_mut().filter_map(Iterator::next)));
    let tasks = (0..=lmax / ELLS).rev().map(task);
    let scratch = || vec![[[Complex64::ZERO; ELLS]; ORDERS]; alms.len()];
    timed("cross-spectra", || {
        share(tasks, scratch, |panels, (first, out)| {
            let mut sums = vec![[0.0; 2 * ELLS]; pairs.len()];
            vectorised!(|simd| add_block(&alms, &pairs, first, panels, &mut sums));
            for (out, sums) in out.into_iter().zip(&sums) {
                for ((ell, out), [re, im]) in (first..).zip(out).zip(sums.as_chunks().0) {
                    *out = (re + im) / (ell as f64 + 0.5);
                }
            }
        });
    });
    spectra
}

/// Adds the products of real parts and of imaginary parts, for `ELLS` multipoles from `first`. Order 0
/// counts half, since it has no twin at −m.
#[inline(always)]
fn add_block(
    alms: &[&Alm],
    pairs: &[[usize; 2]],
    first: usize,
    panels: &mut [Panel],
    sums: &mut [[f64; 2 * ELLS]],
) {
    let end = alms.iter().map(|alm| alm.orders_below(first + ELLS)).max().unwrap_or(0);
    for start in (0..end).step_by(ORDERS) {
        for (alm, panel) in alms.iter().zip(panels.iter_mut()) {
            for (m, order) in (start..).zip(panel) {
                alm.read(m, first, order);
            }
        }
        let share = if start == 0 { 0.5 } else { 1.0 };
        for (&[a, b], sums) in pairs.iter().zip(sums.iter_mut()) {
            let [a, b]: [&[[f64; 2 * ELLS]; ORDERS]; 2] =
                [bytemuck::cast_ref(&panels[a]), bytemuck::cast_ref(&panels[b])];
            for i in 0..2 * ELLS {
                let mut sum = share * a[0][i] * b[0][i];
                for m in 1..ORDERS {
                    sum += a[m][i] * b[m][i];
                }
                sums[i] += sum;
            }
        }
    }
}
