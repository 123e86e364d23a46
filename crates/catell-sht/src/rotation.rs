//! Turns points, and the axes that their Q and U refer to.
//!
//! The system's sines and arc tangents take one number at a time, and would cost more than the rest
//! of a transform. These are Taylor series, which the compiler vectorises.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use num_complex::Complex64;
use pulp::Simd;

use crate::simd::{Real, vectorised};

/// Points that take each step together, so that the chains of their series overlap.
const RUN: usize = 32;
type Run = [f64; RUN];

/// (−1)^n / (2n + first)!, or without the factorial.
const fn alternating<const N: usize>(first: usize, has_factorial: bool) -> [f64; N] {
    let (mut terms, mut n) = ([1.0; N], 1);
    while n < N {
        let k = (2 * n + first) as f64;
        terms[n] =
            -terms[n - 1] * if has_factorial { 1.0 / (k * (k - 1.0)) } else { (k - 2.0) / k };
        n += 1;
    }
    terms
}

/// Σ terms_n x^2n.
#[inline(always)]
fn series<S: Simd, const N: usize>(simd: S, terms: [f64; N], x: &Run) -> Run {
    let mut sum = [terms[N - 1]; RUN];
    for n in (0..N - 1).rev() {
        for i in 0..RUN {
            sum[i] = sum[i].times_plus(simd, x[i] * x[i], terms[n]);
        }
    }
    sum
}

/// To 1e-15, for angles of a few turns.
#[inline(always)]
fn sin_cos<S: Simd>(simd: S, angles: &Run) -> [Run; 2] {
    let [mut quarters, mut rest] = [[0.0; RUN]; 2];
    for i in 0..RUN {
        quarters[i] = (angles[i] * FRAC_2_PI + 0.5).floor();
        rest[i] = (-quarters[i]).times_plus(simd, FRAC_PI_2, angles[i]);
    }
    let mut sin = series(simd, const { alternating::<8>(1, true) }, &rest);
    let mut cos = series(simd, const { alternating::<9>(0, true) }, &rest);
    for i in 0..RUN {
        let halves = (0.5 * quarters[i]).floor();
        let sign = 1.0 - 2.0 * (halves - 2.0 * (0.5 * halves).floor());
        let (s, c) = (sign * rest[i] * sin[i], sign * cos[i]);
        let is_odd = quarters[i] != 2.0 * halves;
        sin[i] = if is_odd { c } else { s };
        cos[i] = if is_odd { -s } else { c };
    }
    [sin, cos]
}

/// The angle of (x, y), which is not the origin.
#[inline(always)]
fn atan2<S: Simd>(simd: S, y: &Run, x: &Run) -> Run {
    // Symmetries bring the tangent below tan(π/8).
    let [mut tangent, mut offset] = [[0.0; RUN]; 2];
    for i in 0..RUN {
        let (a, b) = (x[i].abs(), y[i].abs());
        let (low, high) = (if a < b { a } else { b }, if a < b { b } else { a });
        let shift = if low > (SQRT_2 - 1.0) * high { 1.0 } else { 0.0 };
        (tangent[i], offset[i]) = ((low - shift * high) / (high + shift * low), shift * FRAC_PI_4);
    }
    let mut angle = series(simd, const { alternating::<19>(1, false) }, &tangent);
    for i in 0..RUN {
        let octant = angle[i].times_plus(simd, tangent[i], offset[i]);
        let quadrant = if x[i].abs() < y[i].abs() { FRAC_PI_2 - octant } else { octant };
        angle[i] = (if x[i] < 0.0 { PI - quadrant } else { quadrant }).copysign(y[i]);
    }
    angle
}

#[inline(always)]
fn rotate_run<S: Simd>(simd: S, matrix: &[[f64; 3]; 3], theta: &Run, phi: &Run) -> [Run; 4] {
    let ([sin, cos], [sin_phi, cos_phi]) = (sin_cos(simd, theta), sin_cos(simd, phi));
    let [mut x, mut y, mut z, mut radius, mut re, mut im] = [[0.0; RUN]; 6];
    for i in 0..RUN {
        // The direction, and the unit vectors e_θ and e_φ there, along each new axis.
        let [mut up, mut south, mut east] = [[0.0; 3]; 3];
        for (k, row) in matrix.iter().enumerate() {
            let outward = row[0] * cos_phi[i] + row[1] * sin_phi[i];
            up[k] = outward * sin[i] + row[2] * cos[i];
            south[k] = outward * cos[i] - row[2] * sin[i];
            east[k] = row[1] * cos_phi[i] - row[0] * sin_phi[i];
        }
        // A point on the new pole gets φ = 0.
        (x[i], y[i], z[i]) = (up[0] + 1e-100, up[1], up[2]);
        radius[i] = (x[i] * x[i] + y[i] * y[i]).sqrt();
        // The new e_φ is (−y, x, 0) / radius.
        let inverse = radius[i].recip();
        re[i] = (east[1] * x[i] - east[0] * y[i]) * inverse;
        im[i] = (south[1] * x[i] - south[0] * y[i]) * inverse;
    }
    [atan2(simd, &radius, &z), atan2(simd, &y, &x), re, im]
}

/// Takes θ and φ to the frame whose axes are the rows of `matrix`. Returns e^{−iψ} of each point,
/// where the new e_θ lies at ψ from the old towards e_φ. Q + iU of spin s turns by its s-th power.
#[doc(hidden)]
pub fn rotate(matrix: &[[f64; 3]; 3], theta: &mut [f64], phi: &mut [f64]) -> Vec<Complex64> {
    let mut turns = Vec::with_capacity(theta.len());
    vectorised!(|simd| for (theta, phi) in theta.chunks_mut(RUN).zip(phi.chunks_mut(RUN)) {
        let (mut given, count) = ([[0.0; RUN]; 2], theta.len());
        for i in 0..count {
            (given[0][i], given[1][i]) = (theta[i], phi[i]);
        }
        let new = rotate_run(simd, matrix, &given[0], &given[1]);
        for i in 0..count {
            (theta[i], phi[i]) = (new[0][i], new[1][i]);
        }
        turns.extend((0..count).map(|i| Complex64::new(new[2][i], new[3][i])));
    });
    turns
}
