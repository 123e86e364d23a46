//! Resamples θ between the grid's rows and the equidistant rings of a [`Reach`], and undoes the kernel.
//!
//! Order m extends past the poles to a full circle with parity (−1)^{m+s}. Neighbouring orders have
//! opposite parities, so they share one FFT each way. It runs inside the Legendre stage's tasks,
//! so the rings are never stored.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::{Complex, Complex64};
use rustfft::{Fft, FftDirection, FftPlanner};

use super::grid::Grid;
use super::reach::Reach;
use crate::alm::Room;
use crate::azimuth::{STRIP, Strip, transform};
use crate::legendre::{Legendre, Pair};
use crate::simd::{Real, vectorised};
use crate::{Alm, fields};

struct Resampler<'a, T> {
    grid: &'a Grid,
    /// FFTs round the circle of rows and the circle of rings.
    rows: Arc<dyn Fft<T>>,
    rings: Arc<dyn Fft<T>>,
    /// The ring pairs that are kept.
    pairs: Vec<usize>,
    /// For k ≥ 0 and k < 0: the taper, the kernel's correction, and the shift between the circles.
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
    fn new(
        grid: &'a Grid,
        spins: &[usize],
        strips: &[usize],
        on_rows: FftDirection,
    ) -> (Self, Legendre) {
        let (lmax, reach) = (grid.lmax(), Reach::new(grid, strips));
        let circle = reach.circle;
        let shift = PI / circle as f64 - grid.colatitude(0);
        let shift = if on_rows == FftDirection::Forward { shift } else { -shift };
        let filter = |(k, taper): (usize, f64)| {
            let size = taper * grid.corrections[0][k] / circle as f64;
            narrow(Complex64::from_polar(size, k as f64 * shift))
        };
        let positive: Vec<Complex<T>> =
            reach.taper(lmax).into_iter().enumerate().map(filter).collect();
        let legendre = Legendre::new::<T>(&Vec::from_iter(reach.rings()), spins, [lmax, grid.mmax]);
        let negative = positive[1..].iter().rev().map(Complex::conj).collect();
        let parity = |(spin, field): (usize, std::ops::Range<usize>)| {
            field.map(move |_| T::of((-1f64).powi(spin as i32)))
        };
        let mut planner = FftPlanner::new();
        let resampler = Self {
            grid,
            rows: planner.plan_fft(grid.meridian, on_rows),
            rings: planner.plan_fft(circle, on_rows.opposite_direction()),
            pairs: reach.pairs,
            filters: [positive, negative],
            parities: fields(spins).flat_map(parity).collect(),
        };
        (resampler, legendre)
    }

    fn circles(&self) -> Circles<T> {
        let zeros = |len| vec![Complex::default(); len];
        let rows = self.grid.meridian + STRIP;
        Circles {
            rows: zeros(rows),
            mirrored: zeros(rows),
            rings: zeros(self.rings.len()),
            scratch: Vec::new(),
        }
    }

    /// The kernel's correction in φ, and the shift of the grid's first column, for m and m + 1.
    fn in_phi(&self, m: usize, factor: f64) -> [Complex<T>; 2] {
        let shift = (self.grid.kernel.width / 2 - 1) as f64 * 2.0 * PI / self.grid.parallel as f64;
        let correction = |m: usize| self.grid.corrections[1].get(m).map_or(0.0, |c| c * factor);
        [m, m + 1].map(|m| narrow(Complex64::from_polar(correction(m), m as f64 * shift)))
    }

    /// Keeps the wavenumbers of the filter. On the rings, those past lmax may alias.
    #[inline(always)]
    fn filter(&self, from: &[Complex<T>], to: &mut [Complex<T>]) {
        let ([positive, negative], length) = (&self.filters, to.len());
        to.fill(Complex::default());
        let below = negative.len();
        for (start, from, filter) in
            [(0, from, positive), (length - below, &from[from.len() - below..], negative)]
        {
            for ((to, from), filter) in to[start..].iter_mut().zip(from).zip(filter) {
                *to = *to + from * filter;
            }
        }
    }

    /// Pairs each row with the place of its mirror image on the circle: row j ↔ W − 1 − j.
    #[inline(always)]
    fn mirror(&self, circles: &mut Circles<T>, both: impl Fn(&mut Complex<T>, &mut Complex<T>)) {
        let width = self.grid.kernel.width;
        let (near, far) = circles.rows[..self.grid.meridian].split_at_mut(width);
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
            let (a, b) = (strip[m], strip[self.grid.mmax.min(m + 1)]);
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
        let rows = &mut rows[..self.grid.meridian];
        transform(&self.rows, rows, scratch);
        self.filter(rows, rings);
        transform(&self.rings, rings, scratch);
        let pairs = rings.len() / 4;
        let quarter = |q: usize| &rings[q * pairs..][..pairs];
        let (north, south, below_south, above_north) =
            (quarter(0), quarter(1), quarter(2), quarter(3));
        let [even, odd] = out;
        for ((even, odd), &p) in even.iter_mut().zip(odd).zip(&self.pairs) {
            let q = pairs - 1 - p;
            let (north_image, south_image) = (above_north[q] * parity, below_south[p] * parity);
            *even = [north[p] + north_image, south[q] + south_image];
            *odd = [north[p] - north_image, south[q] - south_image];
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
        rings.fill(Complex::default());
        let (north, rest) = rings.split_at_mut(pairs);
        let (south, rest) = rest.split_at_mut(pairs);
        let (below_south, above_north) = rest[..2 * pairs].split_at_mut(pairs);
        for ((even, odd), &p) in even.iter().zip(odd).zip(&self.pairs) {
            let q = pairs - 1 - p;
            (north[p], south[q]) = (even[0] + odd[0], even[1] + odd[1]);
            above_north[q] = (even[0] - odd[0]) * parity;
            below_south[p] = (even[1] - odd[1]) * parity;
        }
        let rows = &mut rows[..self.grid.meridian];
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
    is_compact: bool,
) -> Vec<Alm> {
    let (resampler, legendre) = Resampler::new(grid, spins, strips, FftDirection::Forward);
    legendre.analyse(
        Room { widest: grid.widest, is_compact },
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
    let (resampler, legendre) = Resampler::new(grid, spins, strips, FftDirection::Inverse);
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
