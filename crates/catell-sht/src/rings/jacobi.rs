//! Jacobi iterations, on the Fourier coefficients of the rings.
//!
//! With a = Y†Ω g, the step a ← a + Y†Ω (f − Y a) is g ← g + f − Y Y†Ω g. Here Y Y† is a
//! [`Projection`] of each order, and the way to the pixels and back only folds the orders of each
//! ring. So only the last g needs a Legendre stage.

use std::ops::Range;

use num_complex::Complex;
use pulp::Simd;

use super::cauchy::Cauchy;
use super::projection::{ORDERS, Orders, Panel, Projection};
use super::{Ring, Rings};
use crate::azimuth::{LINES, STRIP, Strip};
use crate::fields;
use crate::simd::{Real, vectorised};
use crate::workers::{share, timed};

/// The orders of one panel in one column, as `[strip][order][row]`. Strips near a pole lack
/// the orders that do not reach them.
type Pieces<'a, T> = Vec<&'a mut [[Complex<T>; STRIP]]>;

/// f and g on a strip, in the orders that its pixels tell apart.
#[derive(Clone, Default)]
struct Iterate<T> {
    given: Strip<T>,
    refined: Strip<T>,
}

/// Refines `[strip][column]`, up to `lmax`.
pub(super) fn refine<T: Real>(
    rings: &Rings,
    spins: &[usize],
    [lmax, iterations]: [usize; 2],
    strips: &mut [Vec<Strip<T>>],
) {
    if iterations == 0 || rings.northern.is_empty() {
        return;
    }
    let theta = Vec::from_iter(rings.all().map(|(ring, side)| ring.sin.atan2(side * ring.cos)));
    timed("Jacobi iterations", || {
        let cauchy = Cauchy::new(&theta);
        for (spin, field) in fields(spins) {
            let projection = Projection::new(rings, &cauchy, lmax, spin);
            let mut strips = Vec::from_iter(strips.iter_mut().map(|own| &mut own[field.clone()]));
            let mut iterates = vec![vec![Iterate::default(); field.len()]; strips.len()];
            for step in 0..=iterations {
                if step > 0 {
                    project(&projection, theta.len(), &mut strips);
                }
                let tasks = rings.northern.chunks(LINES).zip(strips.iter_mut().zip(&mut iterates));
                share(
                    tasks,
                    || (),
                    |_, (rings, (columns, iterates))| {
                        for (strip, iterate) in columns.iter_mut().zip(iterates) {
                            match step {
                                0 => *iterate = Iterate::new(rings, strip),
                                _ => vectorised!(|simd| iterate.advance(rings, strip)),
                            }
                        }
                    },
                );
            }
        }
    });
}

/// g ← Y Y†Ω g for one field, on so many rings.
fn project<T: Real>(projection: &Projection, count: usize, strips: &mut [&mut [Strip<T>]]) {
    let (columns, orders) = (strips[0].len(), strips[strips.len() - 1][0].len());
    let mut rest = Vec::from_iter(
        strips.iter_mut().flat_map(|own| own.iter_mut().map(|own| own.chunks_mut(ORDERS))),
    );
    let tasks = (0..orders).step_by(ORDERS).map(|first| {
        let column = |column| {
            let pieces = rest[column..].iter_mut().step_by(columns);
            pieces.map(|own| own.next().unwrap_or_default()).collect()
        };
        (first, (0..columns).map(column).collect::<Vec<Pieces<T>>>())
    });
    let scratch = || (Panel::default(), vec![Vec::new(); columns]);
    share(tasks, scratch, |(panel, values), (first, mut pieces)| {
        vectorised!(|simd| {
            projection.select(first, panel);
            let places = Places { count, reached: panel.reached.clone() };
            for (values, pieces) in values.iter_mut().zip(&pieces) {
                places.gather(pieces, values);
            }
            project_panel(simd, projection, panel, values);
            for (values, pieces) in values.iter().zip(&mut pieces) {
                places.scatter(values, pieces);
            }
        });
    });
}

/// Where the rows of strips lie among the rings that a panel reaches, from north to south.
struct Places {
    count: usize,
    reached: Range<usize>,
}

impl Places {
    #[inline(always)]
    fn of(&self, strip: usize, row: usize) -> Option<usize> {
        let (pair, is_southern) = (strip * LINES + row / 2, row % 2 == 1);
        // The equator has no mirror image.
        let exists = 2 * pair + usize::from(is_southern) < self.count;
        let north = pair.checked_sub(self.reached.start).filter(|_| exists)?;
        Some(if is_southern { self.reached.len() - 1 - north } else { north })
    }

    #[inline(always)]
    fn gather<T: Real>(&self, pieces: &Pieces<T>, values: &mut Vec<Orders>) {
        values.resize(self.reached.len(), Orders::default());
        let mut copy = [[Complex::<T>::default(); STRIP]; ORDERS];
        for (strip, piece) in pieces.iter().enumerate().skip(self.reached.start / LINES) {
            // Memory is read in order.
            copy[..piece.len()].copy_from_slice(piece);
            copy[piece.len()..].fill(Default::default());
            for row in 0..STRIP {
                let Some(place) = self.of(strip, row) else { continue };
                let [re, im] = &mut values[place];
                for k in 0..ORDERS {
                    (re[k], im[k]) = (copy[k][row].re.widen(), copy[k][row].im.widen());
                }
            }
        }
    }

    #[inline(always)]
    fn scatter<T: Real>(&self, values: &[Orders], pieces: &mut Pieces<T>) {
        for (strip, piece) in pieces.iter_mut().enumerate().filter(|own| !own.1.is_empty()) {
            let mut copy = [[Complex::<T>::default(); STRIP]; ORDERS];
            for row in 0..STRIP {
                let Some(place) = self.of(strip, row) else { continue };
                let [re, im] = &values[place];
                for k in 0..ORDERS {
                    copy[k][row] = Complex::new(T::of(re[k]), T::of(im[k]));
                }
            }
            let count = piece.len();
            piece.copy_from_slice(&copy[..count]);
        }
    }
}

/// Projects a scalar, or Q and U. Q − iU has the kernel of the spin, and Q + iU its mirror image.
#[inline(always)]
fn project_panel<S: Simd>(
    simd: S,
    projection: &Projection,
    panel: &mut Panel,
    columns: &mut [Vec<Orders>],
) {
    if let [q, u] = columns {
        for (q, u) in q.iter_mut().zip(u.iter_mut()) {
            let ([a, b], [c, d]) = (*q, *u);
            for k in 0..ORDERS {
                [q[0][k], q[1][k], u[0][k], u[1][k]] =
                    [a[k] + d[k], b[k] - c[k], a[k] - d[k], b[k] + c[k]];
            }
        }
        u.reverse();
    }
    for column in columns.iter_mut() {
        projection.apply(simd, panel, column);
    }
    if let [q, u] = columns {
        u.reverse();
        for (q, u) in q.iter_mut().zip(u.iter_mut()) {
            let ([a, b], [c, d]) = (*q, *u);
            for k in 0..ORDERS {
                [q[0][k], q[1][k]] = [0.5 * (a[k] + c[k]), 0.5 * (b[k] + d[k])];
                [u[0][k], u[1][k]] = [0.5 * (d[k] - b[k]), 0.5 * (a[k] - c[k])];
            }
        }
    }
}

impl<T: Real> Iterate<T> {
    /// g = f.
    fn new(rings: &[Ring], strip: &Strip<T>) -> Self {
        let longest = rings.iter().map(|ring| ring.pixels).max().unwrap_or(0);
        let given = strip[..strip.len().min(longest / 2 + 1)].to_vec();
        Self { refined: given.clone(), given }
    }

    /// g ← g + f − h, where the strip has h and gets g.
    ///
    /// On n pixels, order m + n stands for order m, times exp(i n φ₀) = ±1. Negative orders are the
    /// conjugates of positive ones.
    #[inline(always)]
    fn advance(&mut self, rings: &[Ring], strip: &mut Strip<T>) {
        let of_ring = |ring: &Ring| {
            let n = ring.pixels as f64;
            (ring.pixels, T::of((n * ring.phi).cos().round()), T::of(n * ring.area))
        };
        let rings = Vec::from_iter(rings.iter().map(of_ring));
        let high = rings.iter().map(|ring| ring.0).min().unwrap_or(0)..strip.len();
        // Order 0 is its own conjugate, and comes in twice below.
        strip[0].iter_mut().for_each(|h| *h = *h * T::of(0.5));
        for m in high.clone().rev() {
            for (pair, &(n, sign, _)) in rings.iter().enumerate().filter(|ring| ring.1.0 <= m) {
                for row in [2 * pair, 2 * pair + 1] {
                    strip[m - n][row] = strip[m - n][row] + strip[m][row] * sign;
                }
            }
        }
        for (m, (g, f)) in self.refined.iter_mut().zip(&self.given).enumerate() {
            for (pair, &(n, sign, area)) in
                rings.iter().enumerate().filter(|ring| 2 * m <= ring.1.0)
            {
                let (opposite, sign) = if m == 0 { (0, T::one()) } else { (n - m, sign) };
                for row in [2 * pair, 2 * pair + 1] {
                    let image =
                        strip.get(opposite).map_or(Complex::default(), |h| h[row].conj() * sign);
                    g[row] = g[row] + (f[row] - (strip[m][row] + image) * area);
                    if let Some(image) = strip.get_mut(opposite) {
                        image[row] = g[row].conj() * sign;
                    }
                    strip[m][row] = g[row];
                }
            }
        }
        for m in high {
            for (pair, &(n, sign, _)) in rings.iter().enumerate().filter(|ring| ring.1.0 <= m) {
                for row in [2 * pair, 2 * pair + 1] {
                    strip[m][row] = strip[m - n][row] * sign;
                }
            }
        }
    }
}
