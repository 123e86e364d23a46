//! The FFTs of rings. A ring and its mirror image share one complex FFT.

use std::sync::{Arc, Mutex, PoisonError};

use num_complex::{Complex, Complex64};
use rustfft::{Fft, FftDirection, FftPlanner};

use super::Ring;
use crate::azimuth::{Lines, STRIP, Strip};
use crate::simd::Real;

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

/// The FFTs of a strip of rings, for any relation of their length to the last order.
pub(super) struct StripFft<T: Real> {
    mmax: usize,
    /// Orders −mmax…mmax, for rings that alias or shift them.
    unfolded: Lines<T>,
    rings: Vec<Ring>,
    ffts: Vec<Arc<dyn Fft<T>>>,
}

impl<T: Real> StripFft<T> {
    pub fn new(mmax: usize) -> Self {
        Self { mmax, unfolded: Lines::new(2 * mmax + 1), rings: Vec::new(), ffts: Vec::new() }
    }

    pub fn select(&mut self, rings: &[Ring], plans: &Plans<T>, direction: FftDirection) {
        self.rings = rings.into();
        self.ffts = rings.iter().map(|ring| plans.get(ring.pixels, direction)).collect();
    }

    /// The rings' common length, if they neither alias nor shift any order up to `mmax`.
    fn plain_length(&self, mmax: usize) -> Option<usize> {
        let length = self.rings.first()?.pixels;
        let plain = self.rings.iter().all(|ring| ring.pixels == length && ring.phi == 0.0);
        (plain && length > 2 * mmax).then_some(length)
    }

    /// Orders → the wavenumbers of each ring.
    fn fold(&mut self, orders: &[Vec<Complex<T>>], strip: usize, lines: &mut Lines<T>) {
        if let Some(length) = self.plain_length(self.mmax) {
            return lines.merge(length, orders, strip * STRIP);
        }
        self.unfolded.merge(2 * self.mmax + 1, orders, strip * STRIP);
        for (p, ring) in self.rings.iter().enumerate() {
            let (from, to) = (self.unfolded.line(p), lines.line_mut(p));
            to[..ring.pixels].fill(Complex::default());
            for_each_alias(ring, self.mmax, |order, pixel, shift: Complex<T>| {
                to[pixel] = to[pixel] + from[order] * shift;
            });
        }
    }

    /// The wavenumbers of each ring → twice their orders.
    fn unfold(&mut self, lines: &Lines<T>, mmax: usize) -> Strip<T> {
        if let Some(length) = self.plain_length(mmax) {
            return lines.split(length, mmax);
        }
        for (p, ring) in self.rings.iter().enumerate() {
            let (from, to) = (lines.line(p), self.unfolded.line_mut(p));
            for_each_alias(ring, mmax, |order, pixel, shift: Complex<T>| {
                to[order] = from[pixel] * shift.conj();
            });
        }
        self.unfolded.split(2 * mmax + 1, mmax)
    }

    /// Orders → pixels in `lines`.
    pub fn inverse(&mut self, orders: &[Vec<Complex<T>>], strip: usize, lines: &mut Lines<T>) {
        self.fold(orders, strip, lines);
        self.ffts.iter().enumerate().for_each(|(p, fft)| lines.fft(p, fft));
    }

    /// Pixels in `lines` → twice their orders up to `mmax`, which is at most its own.
    pub fn forward(&mut self, lines: &mut Lines<T>, mmax: usize) -> Strip<T> {
        self.ffts.iter().enumerate().for_each(|(p, fft)| lines.fft(p, fft));
        self.unfold(lines, mmax)
    }
}

/// For m = −mmax…mmax: m modulo 2 mmax + 1, m modulo the ring's length, and exp(i m φ₀).
fn for_each_alias<T: Real>(
    ring: &Ring,
    mmax: usize,
    mut visit: impl FnMut(usize, usize, Complex<T>),
) {
    let step = Complex64::cis(ring.phi);
    let (mut shift, mut pixel) = (Complex64::ONE, 0);
    visit(0, 0, Complex::new(T::one(), T::zero()));
    for m in 1..=mmax {
        shift *= step;
        pixel = if pixel + 1 == ring.pixels { 0 } else { pixel + 1 };
        let shift = Complex::new(T::of(shift.re), T::of(shift.im));
        visit(m, pixel, shift);
        visit(2 * mmax + 1 - m, if pixel == 0 { 0 } else { ring.pixels - pixel }, shift.conj());
    }
}
