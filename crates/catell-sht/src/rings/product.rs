//! Products of band-limited fields, with no map ever held whole.

use num_complex::Complex;
use rustfft::FftDirection;

use super::transform::{Plans, StripFft};
use super::{Rings, SINGLE_PRECISION, with_plans};
use crate::Alm;
use crate::azimuth::{LINES, Lines, Strip};
use crate::error::{Result, check_limit};
use crate::legendre::alm_scales;
use crate::simd::Real;
use crate::workers::{share, timed};

/// Products that share one pass over the rings hold about this many bytes.
const BATCH_BYTES: usize = 400 << 20;

/// The a_ℓm up to `lmax` of the product of two scalar fields, for each pair of indices into
/// `factors`. They are multiplied on the smallest Gauss–Legendre grid on which that is exact.
pub fn products(
    factors: &[&Alm],
    pairs: &[[usize; 2]],
    lmax: usize,
    epsilon: f64,
) -> Result<Vec<Alm>> {
    for &index in pairs.as_flattened() {
        check_limit("the number of factors that the pairs need", index + 1, factors.len())?;
    }
    let band = factors.iter().map(|alm| alm.lmax()).max().unwrap_or(0);
    let rings = Rings::gauss_legendre(2 * band + lmax, epsilon)?;
    with_plans!(rings, |plans| multiply(&rings, plans, factors, pairs, band, lmax))
}

fn multiply<T: Real>(
    rings: &Rings,
    plans: &Plans<T>,
    factors: &[&Alm],
    pairs: &[[usize; 2]],
    band: usize,
    lmax: usize,
) -> Result<Vec<Alm>> {
    let spins = vec![0; factors.len()];
    let scales = alm_scales(&spins, factors)?;
    let mut orders = rings.orders::<T>(&spins, factors, &scales, band);
    let bytes = 2 * rings.northern.len() * (lmax + 1) * size_of::<Complex<T>>();
    let mut batches = pairs.chunks((BATCH_BYTES / bytes).max(1)).peekable();
    let mut products = Vec::new();
    while let Some(pairs) = batches.next() {
        let mut strips: Vec<Vec<Strip<T>>> = vec![Vec::new(); rings.northern.len().div_ceil(LINES)];
        let tasks = rings.northern.chunks(LINES).enumerate().zip(&mut strips);
        let lines = || Lines::new(rings.longest());
        let scratch =
            || (StripFft::new(band), StripFft::new(lmax), vec![lines(); factors.len()], lines());
        timed("ring FFTs", || {
            share(tasks, scratch, |(inverse, forward, maps, product), ((index, strip), out)| {
                inverse.select(strip, plans, FftDirection::Inverse);
                forward.select(strip, plans, FftDirection::Forward);
                for (factor, map) in maps.iter_mut().enumerate() {
                    if pairs.as_flattened().contains(&factor) {
                        inverse.inverse(&orders[factor], index, map);
                    }
                }
                for &[a, b] in pairs {
                    for (p, ring) in strip.iter().enumerate() {
                        let equator =
                            rings.has_equator && index * LINES + p + 1 == rings.northern.len();
                        let (north, south) =
                            (T::of(ring.area), T::of(if equator { 0.0 } else { ring.area }));
                        let values = maps[a].line(p).iter().zip(maps[b].line(p));
                        for (z, (a, b)) in product.line_mut(p).iter_mut().zip(values) {
                            *z = Complex::new(a.re * b.re * north, a.im * b.im * south);
                        }
                    }
                    out.push(forward.forward(product));
                }
            });
        });
        if batches.peek().is_none() {
            orders.clear();
        }
        let scales: Vec<f64> = pairs.iter().map(|&[a, b]| scales[a] * scales[b]).collect();
        products.extend(rings.alms(&vec![0; pairs.len()], &strips, &scales, lmax));
    }
    Ok(products)
}
