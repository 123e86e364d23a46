//! Correlations between the values at two points (eq. 45–47), for any spins.
//!
//! With z = Q + iU, and U_i the rotation that takes the pole to point i,
//!
//! ```text
//! ⟨z_a z*_b⟩ = σ (−1)^{s+t} Σ (2ℓ+1)/4π (EE + BB + i(BE − EB)) D^ℓ_{−s,−t}(U_i† U_j)
//! ⟨z_a z_b⟩  = σ (−1)^s     Σ (2ℓ+1)/4π (EE − BB + i(BE + EB)) D^ℓ_{−s,t}(U_i† U_j)
//! ```
//!
//! where σ = −1 if just one field has spin. U_i† U_j is the spinor (A, B), with |B| the sine of half
//! the separation, and D_{mn} = Â^{m+n} B̂*^{m−n} d_{mn}: no trigonometry is needed for each pair.

use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};

use catell_sht::{Wigner, components};
use ndarray::{Array2, ArrayView1, ArrayView3, aview2};
use num_complex::Complex64;
use rayon::prelude::*;

use crate::base::linalg::inverse;

/// Terms of each piece of a table. With 4 ℓ pieces to a quarter circle, the error is below 1e-11.
const TERMS: usize = 8;

/// A point, as the spinor (cos(θ/2) e^{−iφ/2}, sin(θ/2) e^{iφ/2}).
#[derive(Debug, Clone, Copy)]
pub(super) struct Spinor(Complex64, Complex64);

impl Spinor {
    pub fn new(theta: f64, phi: f64) -> Self {
        let (sin, cos) = (0.5 * theta).sin_cos();
        Self(Complex64::from_polar(cos, -0.5 * phi), Complex64::from_polar(sin, 0.5 * phi))
    }

    fn direction(self) -> [f64; 3] {
        let across = 2.0 * self.0.conj() * self.1;
        [across.re, across.im, self.0.norm_sqr() - self.1.norm_sqr()]
    }
}

/// A sum over d^ℓ in polynomial pieces: of |B| for near points, and then of |A| for far ones.
/// It is empty if the sum is zero.
struct Table(Vec<[f64; TERMS]>);

/// The correlation function of one spectrum.
pub(super) struct Kernel {
    spins: [i32; 2],
    pieces: usize,
    /// The real and imaginary parts of the two sums.
    tables: [Table; 4],
}

impl Kernel {
    pub fn new(spins: [usize; 2], spectrum: ArrayView3<f64>) -> Self {
        let (lmax, [s, t]) = (spectrum.dim().2 - 1, spins.map(|spin| spin as isize));
        let pieces = 4 * lmax + 8;
        let steps: [f64; TERMS] =
            std::array::from_fn(|k| 0.5 + 0.5 * (PI * (k as f64 + 0.5) / TERMS as f64).cos());
        let fit =
            inverse(aview2(&steps.map(|x| {
                std::array::from_fn::<f64, TERMS, _>(|power| (x - 0.5).powi(power as i32))
            })))
            .0;
        let near = (0..pieces)
            .flat_map(|piece| steps.map(|x| 1.0 - ((piece as f64 + x) / pieces as f64).powi(2)));
        let nodes: Vec<f64> = near.clone().chain(near.map(|mu| -mu)).collect();
        let sigma = if (s == 0) == (t == 0) { 1.0 } else { -1.0 };
        let c = |i: usize, j: usize, ell: usize| spectrum.get([i, j, ell]).copied().unwrap_or(0.0);
        let tables = |t: isize, sign: f64, parity: isize| {
            let factor = |ell: usize| {
                sigma * (-1f64).powi(parity as i32) * (2 * ell + 1) as f64 / (4.0 * PI)
            };
            let real: Vec<f64> =
                (0..=lmax).map(|l| factor(l) * (c(0, 0, l) + sign * c(1, 1, l))).collect();
            let imaginary: Vec<f64> =
                (0..=lmax).map(|l| factor(l) * (c(1, 0, l) - sign * c(0, 1, l))).collect();
            [real, imaginary].map(|row| {
                if row.iter().all(|&value| value == 0.0) || (spins == [0, 0] && sign < 0.0) {
                    return Table(Vec::new());
                }
                let values = Wigner::new(-s, t, lmax).sum_over_ell(&nodes, &[&row]).remove(0);
                let piece = |values: &[f64]| {
                    std::array::from_fn(|power| fit.row(power).dot(&ArrayView1::from(values)))
                };
                Table(values.par_chunks(TERMS).with_min_len(1024).map(piece).collect())
            })
        };
        let ([a, b], [c, d]) = (tables(-t, 1.0, s + t), tables(t, -1.0, s));
        Self { spins: [s as i32, t as i32], pieces, tables: [a, b, c, d] }
    }

    /// The place along the table, in pieces, from |B|² and |A|². It has no branch, since near and
    /// far points come at random.
    #[inline(always)]
    fn position(&self, near: f64, far: f64) -> f64 {
        let pieces = self.pieces as f64;
        let x = (if near < far { near } else { far }).abs().sqrt() * (SQRT_2 * pieces);
        let last = pieces * (1.0 - 4.0 * f64::EPSILON);
        (if x < last { x } else { last }) + if near < far { 0.0 } else { pieces }
    }

    /// The piece, and the place in it.
    #[inline(always)]
    fn locate(&self, position: f64) -> (usize, f64) {
        let piece = position as i32;
        (piece as usize, position - f64::from(piece) - 0.5)
    }

    #[inline(always)]
    fn value(&self, table: usize, (piece, x): (usize, f64)) -> f64 {
        let Some(c) = self.tables[table].0.get(piece) else { return 0.0 };
        let square = x * x;
        (c[0] + c[1] * x + (c[2] + c[3] * x) * square)
            + (c[4] + c[5] * x + (c[6] + c[7] * x) * square) * (square * square)
    }

    /// ⟨a b⟩ between the components (Q, U) at two points.
    #[inline(always)]
    pub fn between(&self, i: Spinor, j: Spinor) -> [[f64; 2]; 2] {
        let b = i.0 * j.1 - i.1 * j.0;
        let a = i.0.conj() * j.0 + i.1.conj() * j.1;
        let place = self.locate(self.position(b.norm_sqr(), a.norm_sqr()));
        if self.spins == [0, 0] {
            return [[self.value(0, place), 0.0], [0.0; 2]];
        }
        // Where a phase has no meaning, the d that it multiplies is zero.
        let unit = |z: Complex64| {
            if z.norm_sqr() > 1e-200 { z / z.norm_sqr().sqrt() } else { Complex64::ONE }
        };
        let power = |z: Complex64, n: i32| if n < 0 { z.conj() } else { z }.powu(n.unsigned_abs());
        let (a, b, [s, t]) = (unit(a), unit(b), self.spins);
        let plus = Complex64::new(self.value(0, place), self.value(1, place))
            * power(a, -s - t)
            * power(b, s - t);
        let minus = Complex64::new(self.value(2, place), self.value(3, place))
            * power(a, t - s)
            * power(b, s + t);
        [[plus.re + minus.re, minus.im - plus.im], [plus.im + minus.im, plus.re - minus.re]]
            .map(|row| row.map(|x| 0.5 * x))
    }

    /// The matrix over two lists of points, with components as the faster index.
    pub fn matrix(&self, first: &[Spinor], second: &[Spinor]) -> Array2<f64> {
        let [m, n] = self.spins.map(|spin| components(spin as usize));
        let width = n * second.len();
        let [us, vs, ws] =
            [0, 1, 2].map(|axis| second.iter().map(|j| j.direction()[axis]).collect::<Vec<_>>());
        let mut values = vec![0.0; m * first.len() * width];
        values.par_chunks_mut((m * width).max(1)).zip(first).for_each(|(rows, &i)| {
            catell_sht::checkpoint();
            if m * n == 1 {
                // In two loops, so that the first vectorises and the second overlaps its loads.
                let [x, y, z] = i.direction();
                for (((value, u), v), w) in rows.iter_mut().zip(&us).zip(&vs).zip(&ws) {
                    let near = 0.25 * ((x - u).powi(2) + (y - v).powi(2) + (z - w).powi(2));
                    *value = self.position(near, 1.0 - near);
                }
                return rows
                    .iter_mut()
                    .for_each(|value| *value = self.value(0, self.locate(*value)));
            }
            for (index, &j) in second.iter().enumerate() {
                for (row, values) in self.between(i, j).iter().take(m).enumerate() {
                    rows[row * width + index * n..][..n].copy_from_slice(&values[..n]);
                }
            }
        });
        Array2::from_shape_vec((m * first.len(), width), values).expect("the size was counted")
    }
}

/// The real harmonics with ℓ in `ells` at some points, as `[mode, (point, component)]`: the values
/// of a field whose E (or, with `magnetic`, B) is that one mode, times `scale(ℓ)`.
pub(super) fn harmonics(
    spin: usize,
    magnetic: bool,
    ells: std::ops::Range<usize>,
    points: &[[f64; 2]],
    scale: impl Fn(usize) -> f64 + Sync,
) -> Array2<f64> {
    let (count, s, lmax) = (components(spin), spin as isize, ells.end - 1);
    let nodes: Vec<f64> = points.iter().map(|[theta, _]| theta.cos()).collect();
    let bin_of: Vec<_> = (0..=lmax).map(|ell| ell.checked_sub(ells.start)).collect();
    let norms: Vec<f64> =
        (0..=lmax).map(|ell| scale(ell) * ((2 * ell + 1) as f64 / (4.0 * PI)).sqrt()).collect();
    let turn = if magnetic {
        -Complex64::I
    } else if spin == 0 {
        Complex64::ONE
    } else {
        -Complex64::ONE
    };
    let order = |m: usize| {
        let d = |s| {
            Wigner::new(m as isize, s, lmax).sum_in_bins(&nodes, &bin_of, ells.len(), &[&norms])
        };
        let (lowered, raised, parity) = (d(-s), d(s), (-1f64).powi(s as i32));
        let phases: Vec<_> = points.iter().map(|[_, phi]| Complex64::cis(m as f64 * phi)).collect();
        // a_ℓm = c and a_ℓ,−m = (−1)^m c*.
        let amplitudes: &[Complex64] = if m == 0 {
            &[Complex64::new(0.5, 0.0)]
        } else {
            &[FRAC_1_SQRT_2.into(), Complex64::I * FRAC_1_SQRT_2]
        };
        let mut values = Vec::new();
        for (lowered, raised) in lowered.iter().zip(&raised).skip(m.saturating_sub(ells.start)) {
            for c in amplitudes {
                for (i, phase) in phases.iter().enumerate() {
                    let z =
                        turn * (c * phase * (parity * lowered[i]) + (c * phase).conj() * raised[i]);
                    values.extend([z.re, z.im].into_iter().take(count));
                }
            }
        }
        values
    };
    let values = (0..=lmax).into_par_iter().map(order).collect::<Vec<_>>().concat();
    Array2::from_shape_vec((ells.end.pow(2) - ells.start.pow(2), count * points.len()), values)
        .expect("2ℓ+1 modes for each ℓ")
}
