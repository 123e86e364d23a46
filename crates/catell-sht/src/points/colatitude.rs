//! Resamples θ between the grid's rows and about lmax equidistant rings, and undoes the kernel.
//!
//! Order m extends past the poles to a full circle with parity (−1)^{m+s}. Neighbouring orders have
//! opposite parities, so they share one FFT each way. It runs inside the Legendre stage's tasks,
//! so the rings are never stored.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::{Complex, Complex64};
use rustfft::{Fft, FftDirection, FftPlanner};

use super::grid::Grid;
use crate::azimuth::{STRIP, Strip, fast_length, transform};
use crate::legendre::{Legendre, Pair};
use crate::simd::{Real, vectorised};
use crate::{Alm, fields};

struct Resampler<'a, T> {
    grid: &'a Grid,
    /// FFTs round the circle of rows and the circle of rings.
    rows: Arc<dyn Fft<T>>,
    rings: Arc<dyn Fft<T>>,
    /// For k = 0…lmax and k = −lmax…−1: the kernel's correction, and the shift between the circles.
    filters: [Vec<Complex<T>>; 2],
    /// Each column's (−1)^s.
    parities: Vec<T>,
}

/// A thread's working space.
struct Circles<T> {
    rows: Vec<Complex<T>>,
    mirrored: Vec<Complex<T>>,
    rings: Vec<Complex<T>>,
    scratch: Vec<Complex<T>>,
}

fn narrow<T: Real>(z: Complex64) -> Complex<T> {
    Complex::new(T::of(z.re), T::of(z.im))
}

impl<'a, T: Real> Resampler<'a, T> {
    fn new(grid: &'a Grid, spins: &[usize], on_rows: FftDirection) -> (Self, Legendre) {
        let lmax = grid.lmax();
        let circle = fast_length(2 * lmax + 2);
        let (row_step, ring_step) = (2.0 * PI / grid.length as f64, 2.0 * PI / circle as f64);
        let shift = 0.5 * ring_step + 0.5 * (grid.kernel.width - 1) as f64 * row_step;
        let shift = if on_rows == FftDirection::Forward { shift } else { -shift };
        let filter = |k: usize| {
            Complex64::from_polar(grid.kernel.correction[k] / circle as f64, k as f64 * shift)
        };
        let positive: Vec<Complex<T>> = (0..=lmax).map(|k| narrow(filter(k))).collect();
        let negative = positive[1..].iter().rev().map(Complex::conj).collect();
        let parity = |(spin, field): (usize, std::ops::Range<usize>)| {
            field.map(move |_| T::of((-1f64).powi(spin as i32)))
        };
        let mut planner = FftPlanner::new();
        let resampler = Self {
            grid,
            rows: planner.plan_fft(grid.length, on_rows),
            rings: planner.plan_fft(circle, on_rows.opposite_direction()),
            filters: [positive, negative],
            parities: fields(spins).flat_map(parity).collect(),
        };
        let ring = |r: usize| ((r as f64 + 0.5) * ring_step).sin_cos();
        let rings: Vec<_> = (0..circle / 4).map(ring).map(|(sin, cos)| (cos, sin)).collect();
        (resampler, Legendre::new::<T>(&rings, spins, lmax))
    }

    fn circles(&self) -> Circles<T> {
        let zeros = |len| vec![Complex::default(); len];
        let rows = self.grid.length + STRIP;
        Circles {
            rows: zeros(rows),
            mirrored: zeros(rows),
            rings: zeros(self.rings.len()),
            scratch: Vec::new(),
        }
    }

    /// The kernel's correction in φ, and the shift of the grid's first column, for m and m + 1.
    fn in_phi(&self, m: usize, factor: f64) -> [Complex<T>; 2] {
        let shift = (self.grid.kernel.width / 2 - 1) as f64 * 2.0 * PI / self.grid.length as f64;
        let correction = |m: usize| self.grid.kernel.correction.get(m).map_or(0.0, |c| c * factor);
        [m, m + 1].map(|m| narrow(Complex64::from_polar(correction(m), m as f64 * shift)))
    }

    /// Keeps |k| ≤ lmax, filtered.
    #[inline(always)]
    fn filter(&self, from: &[Complex<T>], to: &mut [Complex<T>]) {
        let ([positive, negative], lmax) = (&self.filters, self.grid.lmax());
        let (low, rest) = to.split_at_mut(lmax + 1);
        let (middle, high) = rest.split_at_mut(rest.len() - lmax);
        middle.fill(Complex::default());
        for (to, from, filter) in
            [(low, from, positive), (high, &from[from.len() - lmax..], negative)]
        {
            for ((to, from), filter) in to.iter_mut().zip(from).zip(filter) {
                *to = from * filter;
            }
        }
    }

    /// Pairs each row with the place of its mirror image on the circle: row j ↔ W − 1 − j.
    #[inline(always)]
    fn mirror(&self, circles: &mut Circles<T>, both: impl Fn(&mut Complex<T>, &mut Complex<T>)) {
        let width = self.grid.kernel.width;
        let (near, far) = circles.rows[..self.grid.length].split_at_mut(width);
        let (first, rest) = circles.mirrored[..self.grid.rows()].split_at_mut(width);
        for (places, rows) in [(near, first), (far, rest)] {
            for (place, row) in places.iter_mut().rev().zip(rows) {
                both(place, row);
            }
        }
    }

    #[inline(always)]
    fn rows_to_rings(
        &self,
        circles: &mut Circles<T>,
        m: usize,
        parity: T,
        strips: &[usize],
        column: &[Strip<T>],
        out: [&mut [Pair<T>]; 2],
    ) {
        // A half for `Lines::split`, and a half for parting the parities.
        let [even, odd] = self.in_phi(m, 0.25);
        circles.rows.fill(Complex::default());
        circles.mirrored[..self.grid.rows()].fill(Complex::default());
        for (&index, strip) in strips.iter().zip(column) {
            let (a, b) = (strip[m], strip[self.grid.lmax().min(m + 1)]);
            let (mut sum, mut difference) = (a, b);
            for i in 0..STRIP {
                let (a, b) = (a[i] * even, b[i] * odd);
                (sum[i], difference[i]) = (a + b, (a - b) * parity);
            }
            circles.rows[index * STRIP..][..STRIP].copy_from_slice(&sum);
            circles.mirrored[index * STRIP..][..STRIP].copy_from_slice(&difference);
        }
        self.mirror(
            circles,
            #[inline(always)]
            |place, row| *place = *place + *row,
        );
        let Circles { rows, rings, scratch, .. } = circles;
        let rows = &mut rows[..self.grid.length];
        transform(&self.rows, rows, scratch);
        self.filter(rows, rings);
        transform(&self.rings, rings, scratch);
        let pairs = rings.len() / 4;
        let quarter = |q: usize| &rings[q * pairs..][..pairs];
        let (north, south, below_south, above_north) =
            (quarter(0), quarter(1), quarter(2), quarter(3));
        let [even, odd] = out.map(|out| &mut out[..pairs]);
        for p in 0..pairs {
            let q = pairs - 1 - p;
            let (north_image, south_image) = (above_north[q] * parity, below_south[p] * parity);
            even[p] = [north[p] + north_image, south[q] + south_image];
            odd[p] = [north[p] - north_image, south[q] - south_image];
        }
    }

    #[inline(always)]
    fn rings_to_rows(
        &self,
        circles: &mut Circles<T>,
        m: usize,
        parity: T,
        strips: &[usize],
        [even, odd]: [&[Pair<T>]; 2],
    ) -> [Vec<Complex<T>>; 2] {
        let Circles { rows, rings, scratch, .. } = circles;
        let pairs = rings.len() / 4;
        let (even, odd) = (&even[..pairs], &odd[..pairs]);
        let (north, rest) = rings.split_at_mut(pairs);
        let (south, rest) = rest.split_at_mut(pairs);
        let (below_south, above_north) = rest[..2 * pairs].split_at_mut(pairs);
        for p in 0..pairs {
            let q = pairs - 1 - p;
            (north[p], south[q]) = (even[p][0] + odd[p][0], even[p][1] + odd[p][1]);
            above_north[q] = (even[p][0] - odd[p][0]) * parity;
            below_south[p] = (even[p][1] - odd[p][1]) * parity;
        }
        let rows = &mut rows[..self.grid.length];
        transform(&self.rings, rings, scratch);
        self.filter(rings, rows);
        transform(&self.rows, rows, scratch);
        self.mirror(
            circles,
            #[inline(always)]
            |place, row| *row = *place * parity,
        );
        let [even, odd] = self.in_phi(m, 0.5).map(|factor| factor.conj());
        let mut out = [(); 2].map(|()| Vec::with_capacity(strips.len() * STRIP));
        for &index in strips {
            let (rows, images) = (
                &circles.rows[index * STRIP..][..STRIP],
                &circles.mirrored[index * STRIP..][..STRIP],
            );
            let (mut a, mut b) = ([even; STRIP], [odd; STRIP]);
            for i in 0..STRIP {
                (a[i], b[i]) = ((rows[i] + images[i]) * even, (rows[i] - images[i]) * odd);
            }
            out[0].extend_from_slice(&a);
            out[1].extend_from_slice(&b);
        }
        out
    }
}

/// `[column][strip]`, for the listed strips → a_ℓm.
pub(super) fn analyse<T: Real>(
    grid: &Grid,
    spins: &[usize],
    strips: &[usize],
    columns: &[Vec<Strip<T>>],
    scales: &[f64],
) -> Vec<Alm> {
    let (resampler, legendre) = Resampler::new(grid, spins, FftDirection::Forward);
    legendre.analyse(
        scales,
        || resampler.circles(),
        |circles, m, column, out| {
            let parity = resampler.parities[column];
            vectorised!(|simd| resampler.rows_to_rings(
                circles,
                m,
                parity,
                strips,
                &columns[column],
                out
            ));
        },
    )
}

/// a_ℓm → `[column][m][row]`, for the rows of the listed strips.
pub(super) fn synthesise<T: Real>(
    grid: &Grid,
    spins: &[usize],
    strips: &[usize],
    alms: &[&Alm],
    scales: &[f64],
) -> Vec<Vec<Vec<Complex<T>>>> {
    let (resampler, legendre) = Resampler::new(grid, spins, FftDirection::Inverse);
    legendre.synthesise(
        alms,
        scales,
        || resampler.circles(),
        |circles, m, column, rings| {
            let parity = resampler.parities[column];
            vectorised!(|simd| resampler.rings_to_rows(circles, m, parity, strips, rings))
        },
    )
}
