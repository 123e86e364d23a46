//! Pixels ↔ Fourier coefficients ↔ a_ℓm.

use num_complex::Complex;
use rustfft::FftDirection;

use super::fft::{Plans, StripFft};
use super::{Ring, Rings, jacobi};
use crate::alm::{Room, last_order};
use crate::azimuth::{LINES, Lines, STRIP, Strip};
use crate::legendre::{Legendre, Pair, alm_scales};
use crate::simd::{Real, field_scales, reciprocal};
use crate::workers::{share, shared_zeros, timed};
use crate::{Alm, Error, Result};

/// For some northern rings and their mirror images, up to `[lmax, mmax]`.
pub(super) fn legendre<T: Real>(rings: &[Ring], spins: &[usize], limits: [usize; 2]) -> Legendre {
    Legendre::new::<T>(
        &Vec::from_iter(rings.iter().map(|ring| (ring.cos, ring.sin))),
        spins,
        limits,
    )
}

/// a_ℓm → `[column][m][ring]`, with north and south interleaved, in whole strips.
pub(super) fn orders<T: Real>(
    legendre: &Legendre,
    alms: &[&Alm],
    scales: &[f64],
) -> Vec<Vec<Vec<Complex<T>>>> {
    let padded = |pairs: &[Pair<T>]| {
        let rows = (2 * pairs.len()).next_multiple_of(STRIP);
        let mut order = Vec::with_capacity(rows);
        order.extend_from_slice(pairs.as_flattened());
        order.resize(rows, Complex::default());
        order
    };
    legendre.synthesise(alms, scales, || (), |_, _, _, orders| orders.map(padded))
}

/// `[strip][column]` from [`StripFft::forward`] → a_ℓm. Orders that a strip lacks are zero.
pub(super) fn alms<T: Real>(
    legendre: &Legendre,
    strips: &[Vec<Strip<T>>],
    scales: &[f64],
    room: Room,
) -> Vec<Alm> {
    let halved: Vec<f64> = scales.iter().map(|scale| 0.5 * scale).collect();
    legendre.analyse(
        room,
        &halved,
        || (),
        |_, first, column, orders: [&mut [Pair<T>]; 2]| {
            for (m, pairs) in (first..=legendre.mmax).zip(orders) {
                for (rows, strip) in pairs.as_flattened_mut().chunks_mut(STRIP).zip(strips) {
                    match strip[column].get(m) {
                        Some(order) => rows.copy_from_slice(&order[..rows.len()]),
                        None => rows.fill(Complex::default()),
                    }
                }
            }
        },
    )
}

pub(super) fn synthesise<T: Real>(
    rings: &Rings,
    plans: &Plans<T>,
    spins: &[usize],
    alms: &[&Alm],
) -> Result<Vec<Vec<f64>>> {
    let lmax = alms.iter().map(|alm| alm.lmax()).max().unwrap_or(0);
    let scales = alm_scales(spins, alms)?;
    let mmax = alms.iter().map(|alm| alm.mmax()).max().unwrap_or(0);
    let orders = orders(&legendre::<T>(&rings.northern, spins, [lmax, mmax]), alms, &scales);
    let mut maps: Vec<Vec<f64>> = alms.iter().map(|_| shared_zeros(rings.pixels())).collect();
    // Each strip takes its northern rings off the front of each map, and its southern off the back.
    let mut rest: Vec<&mut [f64]> = maps.iter_mut().map(Vec::as_mut_slice).collect();
    let tasks = rings.northern.chunks(LINES).enumerate().map(|(index, strip)| {
        let mut rows = Vec::new();
        for rest in &mut rest {
            for ring in strip {
                let north = rest.split_off_mut(..ring.pixels).unwrap_or_default();
                let south = rest.split_off_mut(rest.len().saturating_sub(ring.pixels)..);
                rows.push((north, south.unwrap_or_default()));
            }
        }
        (index, strip, rows)
    });
    let scratch = || (StripFft::new(mmax), Lines::new(rings.longest()));
    timed("ring FFTs", || {
        share(tasks, scratch, |(fft, lines), (index, strip, mut rows)| {
            fft.select(strip, plans, FftDirection::Inverse);
            for (column, rows) in rows.chunks_mut(strip.len()).enumerate() {
                fft.inverse(&orders[column], index, lines);
                let scale = scales[column];
                for (p, (north, south)) in rows.iter_mut().enumerate() {
                    north
                        .iter_mut()
                        .zip(lines.line(p))
                        .for_each(|(f, z)| *f = scale * z.re.widen());
                    south
                        .iter_mut()
                        .zip(lines.line(p))
                        .for_each(|(f, z)| *f = scale * z.im.widen());
                }
            }
        });
    });
    Ok(maps)
}

pub(super) fn analyse<T: Real>(
    rings: &Rings,
    plans: &Plans<T>,
    spins: &[usize],
    maps: &[&[f64]],
    [lmax, iterations]: [usize; 2],
    is_compact: bool,
) -> Result<Vec<Alm>> {
    let scales = field_scales(spins, maps)?;
    let (pixels, spin) = (rings.pixels(), spins.iter().copied().max().unwrap_or(0));
    let mut strips: Vec<Vec<Strip<T>>> = vec![Vec::new(); rings.northern.len().div_ceil(LINES)];
    let starts = rings.northern.chunks(LINES).scan(0, |next, strip| {
        let start = *next;
        *next += strip.iter().map(|ring| ring.pixels).sum::<usize>();
        Some((strip, start))
    });
    let scratch = || (StripFft::new(lmax), Lines::new(rings.longest()));
    timed("ring FFTs", || {
        share(starts.zip(&mut strips), scratch, |(fft, lines), ((strip, start), out)| {
            let end = start + strip.iter().map(|ring| ring.pixels).sum::<usize>();
            let is_empty = |map: &&[f64]| {
                map[start..end].iter().chain(&map[pixels - end..pixels - start]).all(|&f| f == 0.0)
            };
            let mmax = last_order(lmax, spin, strip[strip.len() - 1].sin, T::SINGLE).min(lmax);
            if maps.iter().all(is_empty) {
                // Iterations give weight to every ring.
                if iterations > 0 {
                    out.resize_with(maps.len(), || vec![Default::default(); mmax + 1]);
                }
                return;
            }
            fft.select(strip, plans, FftDirection::Forward);
            for (map, &scale) in maps.iter().zip(&scales) {
                let mut north = start;
                for (p, ring) in strip.iter().enumerate() {
                    let south = pixels - north - ring.pixels;
                    let factor = ring.area * reciprocal(scale);
                    let mirrored = if ring.is_equator { 0.0 } else { factor };
                    let values = map[north..north + ring.pixels].iter().zip(&map[south..]);
                    for (z, (north, south)) in lines.line_mut(p).iter_mut().zip(values) {
                        *z = Complex::new(T::of(north * factor), T::of(south * mirrored));
                    }
                    north += ring.pixels;
                }
                out.push(fft.forward(lines, mmax));
            }
        });
    });
    jacobi::refine(rings, spins, [lmax, iterations], &mut strips);
    let reached = rings.northern.chunks(LINES).zip(&strips).filter(|own| !own.1.is_empty());
    let reached: Vec<Ring> = reached.flat_map(|own| own.0).copied().collect();
    strips.retain(|strip| !strip.is_empty());
    let legendre = legendre::<T>(&reached, spins, [lmax; 2]);
    let alms = alms(&legendre, &strips, &scales, Room { widest: 1.0, is_compact });
    if iterations > 0 && alms.iter().any(|alm| alm.magnitude().is_none()) {
        return Err(Error::Diverged { lmax, iterations });
    }
    Ok(alms)
}
