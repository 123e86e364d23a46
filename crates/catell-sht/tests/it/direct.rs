//! Slow, plain formulae that share no code with the transforms.

use std::f64::consts::PI;

use catell_sht::{Alm, Complex64, components};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn values(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.0.random_range(-1.0..1.0)).collect()
    }

    pub fn columns(&mut self, spins: &[usize], count: usize) -> Vec<Vec<f64>> {
        (0..spins.iter().map(|&s| components(s)).sum()).map(|_: usize| self.values(count)).collect()
    }

    pub fn points(&mut self, count: usize) -> (Vec<f64>, Vec<f64>) {
        let theta = self.values(count).iter().map(|z| z.acos()).collect();
        (theta, self.values(count).iter().map(|u| PI * (u + 1.0)).collect())
    }

    pub fn alms(&mut self, spins: &[usize], lmax: usize) -> Vec<Alm> {
        let mut alms = Vec::new();
        for &spin in spins {
            for _ in 0..components(spin) {
                let values = self.values(2 * Alm::count(lmax));
                let values = values.chunks(2).map(|z| Complex64::new(z[0], z[1])).collect();
                let mut alm = Alm::from_vec(lmax, values).unwrap();
                alm.order_mut(0).iter_mut().for_each(|a| a.im = 0.0);
                alm.filter(|ell| f64::from(ell >= spin));
                alms.push(alm);
            }
        }
        alms
    }
}

/// d^ℓ_{mn}(θ) for ℓ = 0…lmax, from Jacobi polynomials, with the exponent kept apart.
pub fn wigner_d(m: i64, n: i64, lmax: usize, theta: f64) -> Vec<f64> {
    let (a, b) = ((m - n).abs() as f64, (m + n).abs() as f64);
    let first = m.abs().max(n.abs()) as usize;
    let sign = if m > n && (m - n) % 2 == 1 { -1.0 } else { 1.0 };
    let mut d = vec![0.0; lmax + 1];
    // size = √(C(a+b, a)) sin^a cos^b, as a mantissa and a power of 2^200.
    let (mut size, mut power) = (sign, 0);
    let times = |size: &mut f64, power: &mut i32, factor: f64| {
        *size *= factor;
        let step = i32::from(size.abs() > 1e60) - i32::from(size.abs() < 1e-60 && *size != 0.0);
        *size *= 2f64.powi(-200 * step);
        *power += step;
    };
    for j in 1..=a as usize {
        times(&mut size, &mut power, ((b + j as f64) / j as f64).sqrt() * (theta / 2.0).sin());
    }
    (0..b as usize).for_each(|_| times(&mut size, &mut power, (theta / 2.0).cos()));
    let (x, mut before, mut jacobi) = (theta.cos(), 0.0, 1.0);
    for ell in first..=lmax {
        d[ell] = size * jacobi * 2f64.powi(200 * power.max(-6));
        let k = (ell - first + 1) as f64;
        let c = 2.0 * k + a + b;
        let next = if k == 1.0 {
            0.5 * (a - b + (a + b + 2.0) * x)
        } else {
            ((c - 1.0) * (c * (c - 2.0) * x + a * a - b * b) * jacobi
                - 2.0 * (k + a - 1.0) * (k + b - 1.0) * c * before)
                / (2.0 * k * (k + a + b) * (c - 2.0))
        };
        let norm = next.abs().max(jacobi.abs());
        (before, jacobi) = (jacobi / norm, next / norm);
        times(&mut size, &mut power, norm * (k * (k + a + b) / ((k + a) * (k + b))).sqrt());
    }
    d
}

/// ₛY_ℓm = (−1)^s √((2ℓ+1)/4π) d^ℓ_{m,−s}(θ) e^{imφ}, for ℓ = 0…lmax.
pub fn harmonics(spin: i64, m: usize, lmax: usize, theta: f64, phi: f64) -> Vec<Complex64> {
    let phase = Complex64::cis(m as f64 * phi) * (-1f64).powi(spin as i32);
    let d = wigner_d(m as i64, -spin, lmax, theta);
    d.iter()
        .enumerate()
        .map(|(l, d)| phase * d * ((2 * l + 1) as f64 / (4.0 * PI)).sqrt())
        .collect()
}

/// The response of (Q, U) to one E and one B mode: Q = Re(E w − i B x) and U = Re(B w + i E x).
fn responses(spin: usize, m: usize, lmax: usize, theta: f64, phi: f64) -> Vec<[Complex64; 2]> {
    let plus = harmonics(spin as i64, m, lmax, theta, phi);
    let minus = harmonics(-(spin as i64), m, lmax, theta, phi);
    let (sign, parity) = (if spin == 0 { 0.5 } else { -0.5 }, (-1f64).powi(spin as i32));
    plus.iter()
        .zip(minus)
        .map(|(p, q)| [(p + q * parity) * sign, (q * parity - p) * sign])
        .collect()
}

pub fn synthesise(spin: usize, alms: &[Alm], theta: &[f64], phi: &[f64]) -> Vec<Vec<f64>> {
    let mut out = vec![vec![0.0; theta.len()]; alms.len()];
    let lmax = alms[0].lmax();
    for m in (0..=lmax)
        .filter(|&m| alms.iter().any(|alm| alm.order(m).iter().any(|a| a.norm_sqr() > 0.0)))
    {
        let twice = if m == 0 { 1.0 } else { 2.0 };
        for i in 0..theta.len() {
            for (ell, [w, x]) in responses(spin, m, lmax, theta[i], phi[i]).into_iter().enumerate()
            {
                let (e, b) = (alms[0].get(ell, m), alms[alms.len() - 1].get(ell, m));
                out[0][i] += twice * (e * w - Complex64::I * b * x).re;
                if spin > 0 {
                    out[1][i] += twice * (b * w + Complex64::I * e * x).re;
                }
            }
        }
    }
    out
}

pub fn analyse(
    spin: usize,
    columns: &[Vec<f64>],
    lmax: usize,
    theta: &[f64],
    phi: &[f64],
) -> Vec<Alm> {
    let mut alms = vec![Alm::zeros(lmax); columns.len()];
    for m in 0..=lmax {
        for i in 0..theta.len() {
            let (q, u) = (columns[0][i], columns[columns.len() - 1][i]);
            for (k, [w, x]) in
                responses(spin, m, lmax, theta[i], phi[i]).into_iter().skip(m).enumerate()
            {
                alms[0].order_mut(m)[k] += (w * q + Complex64::I * x * u).conj();
                if spin > 0 {
                    alms[1].order_mut(m)[k] += (w * u - Complex64::I * x * q).conj();
                }
            }
        }
    }
    alms
}

pub fn slices(columns: &[Vec<f64>]) -> Vec<&[f64]> {
    columns.iter().map(Vec::as_slice).collect()
}

pub fn refs(alms: &[Alm]) -> Vec<&Alm> {
    alms.iter().collect()
}

pub fn reals(alms: &[Alm]) -> Vec<Vec<f64>> {
    alms.iter().map(|alm| alm.as_slice().iter().flat_map(|a| [a.re, a.im]).collect()).collect()
}

/// ‖got − want‖ / ‖want‖, or ‖got‖ where `want` is zero.
pub fn error(got: &[Vec<f64>], want: &[Vec<f64>]) -> f64 {
    let (got, want) = (got.concat(), want.concat());
    assert_eq!(got.len(), want.len());
    let size: f64 = want.iter().map(|x| x * x).sum();
    let difference: f64 = got.iter().zip(&want).map(|(a, b)| (a - b).powi(2)).sum();
    (difference / if size > 0.0 { size } else { 1.0 }).sqrt()
}
