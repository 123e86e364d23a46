//! Pixels ↔ Fourier coefficients ↔ a_ℓm. A ring and its mirror image share one complex FFT.

use std::sync::{Arc, Mutex, PoisonError};

use num_complex::{Complex, Complex64};
use rustfft::{Fft, FftDirection, FftPlanner};

use super::{Ring, Rings};
use crate::azimuth::{LINES, Lines, STRIP, Strip};
use crate::legendre::{Legendre, Pair, alm_scales};
use crate::simd::{Real, field_scales, reciprocal};
use crate::workers::{share, timed};
use crate::{Alm, Result};

/// FFT plans for the lengths of the rings.
pub(super) struct Plans<T: Real> {
    /// Keeps the plans for rings of these lengths. Polar rings of fine maps are planned when
    /// they are used, as their plans would outweigh the map.
    kept: Mutex<FftPlanner<T>>,
    longest: usize,
}

impl<T: Real> Plans<T> {
    pub fn new(rings: &[Ring]) -> Self {
        let longest = rings.iter().map(|ring| ring.pixels).max().unwrap_or(0);
        Self { kept: Mutex::new(FftPlanner::new()), longest }
    }

    fn get(&self, length: usize, direction: FftDirection) -> Arc<dyn Fft<T>> {
        if length > 2048 && length < self.longest {
            return FftPlanner::new().plan_fft(length, direction);
        }
        self.kept.lock().unwrap_or_else(PoisonError::into_inner).plan_fft(length, direction)
    }
}

/// The FFTs of a strip of rings, for any relation of their length to the band limit.
pub(super) struct StripFft<T: Real> {
    lmax: usize,
    /// Orders −lmax…lmax, for rings that alias or shift them.
    unfolded: Lines<T>,
    rings: Vec<(Ring, Arc<dyn Fft<T>>)>,
}

impl<T: Real> StripFft<T> {
    pub fn new(lmax: usize) -> Self {
        Self { lmax, unfolded: Lines::new(2 * lmax + 1), rings: Vec::new() }
    }

    pub fn select(&mut self, rings: &[Ring], plans: &Plans<T>, direction: FftDirection) {
        self.rings = rings.iter().map(|ring| (*ring, plans.get(ring.pixels, direction))).collect();
    }

    /// The rings' common length, if they neither alias nor shift any order.
    fn plain_length(&self) -> Option<usize> {
        let length = self.rings.first()?.0.pixels;
        let plain = self.rings.iter().all(|(ring, _)| ring.pixels == length && ring.phi == 0.0);
        (plain && length > 2 * self.lmax).then_some(length)
    }

    /// Orders → pixels in `lines`.
    pub fn inverse(&mut self, orders: &[Vec<Complex<T>>], strip: usize, lines: &mut Lines<T>) {
        if let Some(length) = self.plain_length() {
            lines.merge(length, orders, strip * STRIP);
        } else {
            self.unfolded.merge(2 * self.lmax + 1, orders, strip * STRIP);
            for (p, (ring, _)) in self.rings.iter().enumerate() {
                let (from, to) = (self.unfolded.line(p), lines.line_mut(p));
                to[..ring.pixels].fill(Complex::default());
                for_each_alias(ring, self.lmax, |order, pixel, shift: Complex<T>| {
                    to[pixel] = to[pixel] + from[order] * shift;
                });
            }
        }
        self.rings.iter().enumerate().for_each(|(p, (_, fft))| lines.fft(p, fft));
    }

    /// Pixels in `lines` → twice their orders.
    pub fn forward(&mut self, lines: &mut Lines<T>) -> Strip<T> {
        self.rings.iter().enumerate().for_each(|(p, (_, fft))| lines.fft(p, fft));
        if let Some(length) = self.plain_length() {
            return lines.split(length, self.lmax);
        }
        for (p, (ring, _)) in self.rings.iter().enumerate() {
            let (from, to) = (lines.line(p), self.unfolded.line_mut(p));
            for_each_alias(ring, self.lmax, |order, pixel, shift: Complex<T>| {
                to[order] = from[pixel] * shift.conj();
            });
        }
        self.unfolded.split(2 * self.lmax + 1, self.lmax)
    }
}

/// For m = −lmax…lmax: m modulo 2 lmax + 1, m modulo the ring's length, and exp(i m φ₀).
fn for_each_alias<T: Real>(
    ring: &Ring,
    lmax: usize,
    mut visit: impl FnMut(usize, usize, Complex<T>),
) {
    let step = Complex64::cis(ring.phi);
    let (mut shift, mut pixel) = (Complex64::ONE, 0);
    visit(0, 0, Complex::new(T::one(), T::zero()));
    for m in 1..=lmax {
        shift *= step;
        pixel = if pixel + 1 == ring.pixels { 0 } else { pixel + 1 };
        let shift = Complex::new(T::of(shift.re), T::of(shift.im));
        visit(m, pixel, shift);
        visit(2 * lmax + 1 - m, if pixel == 0 { 0 } else { ring.pixels - pixel }, shift.conj());
    }
}

impl Rings {
    fn legendre<T: Real>(&self, spins: &[usize], lmax: usize) -> Legendre {
        let rings: Vec<_> = self.northern.iter().map(|ring| (ring.cos, ring.sin)).collect();
        Legendre::new::<T>(&rings, spins, lmax)
    }

    /// a_ℓm → `[column][m][ring]`, with north and south interleaved, in whole strips.
    pub(super) fn orders<T: Real>(
        &self,
        spins: &[usize],
        alms: &[&Alm],
        scales: &[f64],
        lmax: usize,
    ) -> Vec<Vec<Vec<Complex<T>>>> {
        let rows = (2 * self.northern.len()).next_multiple_of(STRIP);
        let padded = |pairs: &[Pair<T>]| {
            let mut order = Vec::with_capacity(rows);
            order.extend_from_slice(pairs.as_flattened());
            order.resize(rows, Complex::default());
            order
        };
        self.legendre::<T>(spins, lmax).synthesise(
            alms,
            scales,
            || (),
            |_, _, _, orders| orders.map(padded),
        )
    }

    /// `[strip][column]` from [`StripFft::forward`] → a_ℓm.
    pub(super) fn alms<T: Real>(
        &self,
        spins: &[usize],
        strips: &[Vec<Strip<T>>],
        scales: &[f64],
        lmax: usize,
    ) -> Vec<Alm> {
        let halved: Vec<f64> = scales.iter().map(|scale| 0.5 * scale).collect();
        self.legendre::<T>(spins, lmax).analyse(
            &halved,
            || (),
            |_, first, column, orders: [&mut [Pair<T>]; 2]| {
                for (m, pairs) in (first..=lmax).zip(orders) {
                    for (rows, strip) in pairs.as_flattened_mut().chunks_mut(STRIP).zip(strips) {
                        rows.copy_from_slice(&strip[column][m][..rows.len()]);
                    }
                }
            },
        )
    }

    pub(super) fn longest(&self) -> usize {
        self.northern.last().map_or(0, |ring| ring.pixels)
    }
}

pub(super) fn synthesise<T: Real>(
    rings: &Rings,
    plans: &Plans<T>,
    spins: &[usize],
    alms: &[&Alm],
) -> Result<Vec<Vec<f64>>> {
    let lmax = alms.iter().map(|alm| alm.lmax()).max().unwrap_or(0);
    let scales = alm_scales(spins, alms)?;
    let orders = rings.orders::<T>(spins, alms, &scales, lmax);
    let mut maps: Vec<Vec<f64>> = alms.iter().map(|_| vec![0.0; rings.pixels()]).collect();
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
    let scratch = || (StripFft::new(lmax), Lines::new(rings.longest()));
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
    lmax: usize,
) -> Result<Vec<Alm>> {
    let scales = field_scales(spins, maps)?;
    let pixels = rings.pixels();
    let mut strips: Vec<Vec<Strip<T>>> = vec![Vec::new(); rings.northern.len().div_ceil(LINES)];
    let starts = rings.northern.chunks(LINES).scan(0, |next, strip| {
        let start = *next;
        *next += strip.iter().map(|ring| ring.pixels).sum::<usize>();
        Some((strip, start))
    });
    let scratch = || (StripFft::new(lmax), Lines::new(rings.longest()));
    timed("ring FFTs", || {
        share(starts.zip(&mut strips), scratch, |(fft, lines), ((strip, start), out)| {
            fft.select(strip, plans, FftDirection::Forward);
            for (map, &scale) in maps.iter().zip(&scales) {
                let mut north = start;
                for (p, ring) in strip.iter().enumerate() {
                    let south = pixels - north - ring.pixels;
                    let factor = ring.area * reciprocal(scale);
                    let mirrored = if south == north { 0.0 } else { factor };
                    let values = map[north..north + ring.pixels].iter().zip(&map[south..]);
                    for (z, (north, south)) in lines.line_mut(p).iter_mut().zip(values) {
                        *z = Complex::new(T::of(north * factor), T::of(south * mirrored));
                    }
                    north += ring.pixels;
                }
                out.push(fft.forward(lines));
            }
        });
    });
    Ok(rings.alms(spins, &strips, &scales, lmax))
}
