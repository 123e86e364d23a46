//! FFTs in φ, on strips of rows. Two real rows share one complex FFT, as its two parts.

use std::sync::Arc;

use num_complex::Complex;
use rustfft::Fft;

use crate::simd::Real;

/// Rows in a strip. One order of a strip fills two cache lines, which makes the transposition
/// between rows and orders cheap.
pub(crate) const STRIP: usize = 16;
/// Complex lines in a strip.
pub(crate) const LINES: usize = STRIP / 2;

/// The Fourier coefficients of a strip, as `[m][row]`.
pub(crate) type Strip<T> = Vec<[Complex<T>; STRIP]>;

/// The first even length from `least` on whose FFT is fast.
pub(crate) fn fast_length(least: usize) -> usize {
    // Small odd factors and a good power of two suit vectorised FFTs best.
    const ODD: [usize; 11] = [1, 3, 5, 7, 9, 15, 21, 25, 27, 45, 81];
    let length = |odd: &usize| odd * least.div_ceil(*odd).next_power_of_two().max(16);
    ODD.iter().map(length).min().unwrap_or(least)
}

/// Working space for one strip: line p holds row 2p + i · row 2p+1.
#[derive(Clone)]
pub(crate) struct Lines<T> {
    values: Vec<Complex<T>>,
    stride: usize,
    scratch: Vec<Complex<T>>,
}

impl<T: Real> Lines<T> {
    /// Lines with room for at least `length` points.
    pub fn new(length: usize) -> Self {
        // An odd number of cache lines, so that the lines do not compete for cache sets.
        let stride = length.next_multiple_of(16) + 8;
        Self { values: vec![Complex::default(); LINES * stride], stride, scratch: Vec::new() }
    }

    #[inline(always)]
    pub fn line(&self, p: usize) -> &[Complex<T>] {
        &self.values[p * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn line_mut(&mut self, p: usize) -> &mut [Complex<T>] {
        &mut self.values[p * self.stride..][..self.stride]
    }

    /// Transforms the start of line `p` in place.
    pub fn fft(&mut self, p: usize, fft: &Arc<dyn Fft<T>>) {
        transform(fft, &mut self.values[p * self.stride..][..fft.len()], &mut self.scratch);
    }

    /// Separates the rows of transformed lines of `length` > 2 lmax points, and doubles them:
    /// 2 a_m = z_m + z*_{−m} and 2 b_m = −i (z_m − z*_{−m}).
    pub fn split(&self, length: usize, lmax: usize) -> Strip<T> {
        let order = |m: usize| {
            let opposite = if m == 0 { 0 } else { length - m };
            let mut rows = [Complex::default(); STRIP];
            for p in 0..LINES {
                let (z, w) =
                    (self.values[p * self.stride + m], self.values[p * self.stride + opposite]);
                rows[2 * p] = Complex::new(z.re + w.re, z.im - w.im);
                rows[2 * p + 1] = Complex::new(z.im + w.im, w.re - z.re);
            }
            rows
        };
        (0..=lmax).map(order).collect()
    }

    /// Fills lines of `length` > 2 lmax points from `orders[m][first..]`, ready for the inverse FFT.
    pub fn merge(&mut self, length: usize, orders: &[Vec<Complex<T>>], first: usize) {
        for p in 0..LINES {
            self.line_mut(p)[orders.len()..length + 1 - orders.len()].fill(Complex::default());
        }
        for (m, order) in orders.iter().enumerate() {
            let rows = &order[first..first + STRIP];
            for p in 0..LINES {
                let (a, b) = (rows[2 * p], rows[2 * p + 1]);
                if m == 0 {
                    self.values[p * self.stride] = Complex::new(a.re, b.re);
                } else {
                    self.values[p * self.stride + m] = Complex::new(a.re - b.im, a.im + b.re);
                    self.values[p * self.stride + length - m] =
                        Complex::new(a.re + b.im, b.re - a.im);
                }
            }
        }
    }
}

/// An FFT in place, with scratch space that grows as needed.
pub(crate) fn transform<T: Real>(
    fft: &Arc<dyn Fft<T>>,
    values: &mut [Complex<T>],
    scratch: &mut Vec<Complex<T>>,
) {
    scratch.resize(scratch.len().max(fft.get_inplace_scratch_len()), Complex::default());
    fft.process_with_scratch(values, scratch);
}
