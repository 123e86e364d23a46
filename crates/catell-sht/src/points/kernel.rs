//! The exponential-of-semicircle kernel exp(β(√(1−z²) − 1)), as one polynomial per cell.

use std::f64::consts::PI;

use pulp::Simd;

use crate::Quadrature;
use crate::simd::Real;

/// Terms of each polynomial, beyond the kernel's width.
const EXTRA_TERMS: usize = 1;
const MAX_TERMS: usize = 16 + EXTRA_TERMS;

#[derive(Debug)]
pub(super) struct Kernel {
    /// The support, in cells.
    pub width: usize,
    /// `[cell][power]`, in t ∈ [−1, 1], the point's place in its own cell.
    polynomials: Vec<Vec<f64>>,
    /// Offsets in cells with their weights, for its Fourier transform.
    nodes: Vec<(f64, f64)>,
}

/// The kernel's shape on [−1, 1]. Its Fourier transform falls to e^−β at a wavenumber of β.
pub(super) fn semicircle(beta: f64, z: f64) -> f64 {
    (beta * ((1.0 - z * z).max(0.0).sqrt() - 1.0)).exp()
}

impl Kernel {
    pub fn new(width: usize, oversampling: f64) -> Self {
        let half = width as f64 / 2.0;
        let beta = 0.98 * PI * width as f64 * (1.0 - 0.5 / oversampling);
        let shape = |z: f64| semicircle(beta, z);
        let polynomial = |cell: usize| {
            chebyshev_fit(width + EXTRA_TERMS, |t| {
                shape((cell as f64 + 0.5 - 0.5 * t - half) / half)
            })
        };
        // The kernel is even, so half of the nodes will do.
        let Quadrature { nodes, weights } = Quadrature::exact_to(8 * width + 15);
        let nodes = (nodes.iter().zip(weights).take(nodes.len() / 2))
            .map(|(&z, weight)| (z * half, 2.0 * half * weight * shape(z)))
            .collect();
        Self { width, polynomials: (0..width).map(polynomial).collect(), nodes }
    }

    /// One over its Fourier transform on a circle of `length` cells, for k = 0…last.
    pub fn correction(&self, length: usize, last: usize) -> Vec<f64> {
        // cos (a + b) from the sines and cosines of both spares most of them.
        let run = last.isqrt() + 1;
        let mut sums = vec![0.0; last + 1];
        for &(offset, weight) in &self.nodes {
            let phase = |k: usize| (2.0 * PI * offset * k as f64 / length as f64).sin_cos();
            let within: Vec<_> = (0..run).map(phase).collect();
            for (index, sums) in sums.chunks_mut(run).enumerate() {
                let (sin, cos) = phase(index * run);
                for (sum, more) in sums.iter_mut().zip(&within) {
                    *sum += weight * (cos * more.1 - sin * more.0);
                }
            }
        }
        sums.into_iter().map(f64::recip).collect()
    }

    pub fn narrowed<T: Real, const W: usize>(&self) -> Polynomials<T, W> {
        let term = |power: usize, cell: usize| {
            self.polynomials[cell].get(power).map_or(T::zero(), |&c| T::of(c))
        };
        Polynomials(std::array::from_fn(|power| std::array::from_fn(|cell| term(power, cell))))
    }
}

/// The kernel's coefficients as `[power][cell]`, so that one vector evaluates all cells.
#[derive(Debug, Clone, Copy)]
pub(super) struct Polynomials<T, const W: usize>([[T; W]; MAX_TERMS]);

impl<T: Real, const W: usize> Polynomials<T, W> {
    /// The weights of the `W` cells round a point, by Horner's rule.
    #[inline(always)]
    pub fn weights<S: Simd>(&self, simd: S, t: T) -> [T; W] {
        let mut weights = self.0[W + EXTRA_TERMS - 1];
        for power in (0..W + EXTRA_TERMS - 1).rev() {
            for cell in 0..W {
                weights[cell] = weights[cell].times_plus(simd, t, self.0[power][cell]);
            }
        }
        weights
    }
}

/// The coefficients, by power, of the polynomial through `f` at `terms` Chebyshev nodes.
fn chebyshev_fit(terms: usize, f: impl Fn(f64) -> f64) -> Vec<f64> {
    let angles: Vec<f64> = (0..terms).map(|j| PI * (j as f64 + 0.5) / terms as f64).collect();
    let mut fit = vec![0.0; terms];
    // T_{n+1} = 2t T_n − T_{n−1}, from T_{−1} = t and T_0 = 1.
    let (mut before, mut chebyshev) = (vec![0.0; terms + 1], vec![0.0; terms + 1]);
    (before[1], chebyshev[0]) = (1.0, 1.0);
    for n in 0..terms {
        let projection: f64 = angles.iter().map(|a| f(a.cos()) * (n as f64 * a).cos()).sum();
        let amplitude = projection * if n == 0 { 1.0 } else { 2.0 } / terms as f64;
        fit.iter_mut().zip(&chebyshev).for_each(|(fit, c)| *fit += amplitude * c);
        for power in 0..=terms {
            before[power] =
                if power == 0 { 0.0 } else { 2.0 * chebyshev[power - 1] } - before[power];
        }
        std::mem::swap(&mut before, &mut chebyshev);
    }
    fit
}
