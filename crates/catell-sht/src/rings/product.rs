//! Products of band-limited fields, with no map ever held whole.

use num_complex::Complex;
use rustfft::FftDirection;

use super::fft::{Plans, StripFft};
use super::{Ring, Rings, SINGLE_PRECISION, gauss_legendre_rings, transform, with_plans};
use crate::alm::{Room, last_polar_order};
use crate::azimuth::{LINES, Lines, Strip};
use crate::error::{Result, check_limit};
use crate::legendre::alm_scales;
use crate::simd::Real;
use crate::workers::{share, timed};
use crate::{Alm, Wigner};

/// A mask is smoothed with exp(−SMOOTHING ℓ(ℓ + 1)/lmax²), which stops its ringing; ℓ² would leave a
/// tail of θ⁻³. A ring that then has less than `EMPTY` of the weight of the fullest lies outside it.
const SMOOTHING: f64 = 14.0;
const EMPTY: f64 = 1e-5;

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
    let band = band_limit(factors, pairs)?;
    let rings = Rings::gauss_legendre(2 * band + lmax, epsilon)?;
    with_plans!(rings, |plans| multiply(&rings, plans, factors, pairs, [band, lmax], 1.0))
}

/// [`products`] of masks, on the rings and in the orders that any of them reaches. What rings
/// beyond their edges is left out.
#[doc(hidden)]
pub fn footprint_products(
    masks: &[&Alm],
    pairs: &[[usize; 2]],
    lmax: usize,
    epsilon: f64,
) -> Result<Vec<Alm>> {
    let band = band_limit(masks, pairs)?;
    let mut rings = reached(masks, gauss_legendre_rings(2 * band + lmax, 0));
    let widest = rings.last().map_or(0.0, |ring| ring.sin);
    let order = 2 * last_polar_order(band, widest) + last_polar_order(lmax, widest);
    rings.iter_mut().for_each(|ring| ring.resolve(order));
    let rings = Rings::new(rings, epsilon)?;
    with_plans!(rings, |plans| multiply(&rings, plans, masks, pairs, [band, lmax], widest))
}

fn band_limit(factors: &[&Alm], pairs: &[[usize; 2]]) -> Result<usize> {
    for &index in pairs.as_flattened() {
        check_limit("the number of factors that the pairs need", index + 1, factors.len())?;
    }
    Ok(factors.iter().map(|alm| alm.lmax()).max().unwrap_or(0))
}

/// The rings on which, or on whose mirror images, some mask has weight. Order 0 tells that.
fn reached(masks: &[&Alm], rings: Vec<Ring>) -> Vec<Ring> {
    let nodes: Vec<f64> = rings.iter().flat_map(|ring| [ring.cos, -ring.cos]).collect();
    let mut is_reached = vec![false; rings.len()];
    for mask in masks {
        let scale = (mask.lmax() + 1) as f64;
        let term = |ell: usize| {
            let smoothing = (-SMOOTHING * (ell * (ell + 1)) as f64 / scale.powi(2)).exp();
            mask.get(ell, 0).re * ((2 * ell + 1) as f64).sqrt() * smoothing
        };
        let terms = Vec::from_iter((0..=mask.lmax()).map(term));
        let means = Wigner::new(0, 0, mask.lmax()).sum_over_ell(&nodes, &[&terms]).remove(0);
        // A smoothed source on a pole has a circumference too.
        let weight = |(means, ring): (&[f64], &Ring)| {
            means[0].abs().max(means[1].abs()) * (ring.sin + SMOOTHING.sqrt() / scale)
        };
        let weights: Vec<f64> = means.chunks(2).zip(&rings).map(weight).collect();
        let empty = EMPTY * weights.iter().copied().fold(0.0, f64::max);
        is_reached.iter_mut().zip(weights).for_each(|(is, weight)| *is |= weight > empty);
    }
    rings.into_iter().zip(is_reached).filter(|own| own.1).map(|own| own.0).collect()
}

/// `limits` are those of the factors and the products, and no ring has a larger sin θ than `widest`.
fn multiply<T: Real>(
    rings: &Rings,
    plans: &Plans<T>,
    factors: &[&Alm],
    pairs: &[[usize; 2]],
    limits: [usize; 2],
    widest: f64,
) -> Result<Vec<Alm>> {
    let [given, wanted] = limits.map(|lmax| [lmax, last_polar_order(lmax, widest)]);
    let legendre =
        |count, limits| transform::legendre::<T>(&rings.northern, &vec![0; count], limits);
    let scales = alm_scales(&vec![0; factors.len()], factors)?;
    let mut orders = transform::orders(&legendre(factors.len(), given), factors, &scales);
    let bytes = 2 * rings.northern.len().max(1) * (wanted[1] + 1) * size_of::<Complex<T>>();
    let mut batches = pairs.chunks((BATCH_BYTES / bytes).max(1)).peekable();
    let (mut products, room) = (Vec::new(), Room { widest, is_compact: false });
    while let Some(pairs) = batches.next() {
        let mut strips: Vec<Vec<Strip<T>>> = vec![Vec::new(); rings.northern.len().div_ceil(LINES)];
        let tasks = rings.northern.chunks(LINES).enumerate().zip(&mut strips);
        let lines = || Lines::new(rings.longest());
        let scratch = || {
            (
                StripFft::new(given[1]),
                StripFft::new(wanted[1]),
                vec![lines(); factors.len()],
                lines(),
            )
        };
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
                        let (north, south) = (
                            T::of(ring.area),
                            T::of(if ring.is_equator { 0.0 } else { ring.area }),
                        );
                        let values = maps[a].line(p).iter().zip(maps[b].line(p));
                        for (z, (a, b)) in product.line_mut(p).iter_mut().zip(values) {
                            *z = Complex::new(a.re * b.re * north, a.im * b.im * south);
                        }
                    }
                    out.push(forward.forward(product, wanted[1]));
                }
            });
        });
        if batches.peek().is_none() {
            orders.clear();
        }
        let scales: Vec<f64> = pairs.iter().map(|&[a, b]| scales[a] * scales[b]).collect();
        products.extend(transform::alms(&legendre(pairs.len(), wanted), &strips, &scales, room));
    }
    Ok(products)
}
