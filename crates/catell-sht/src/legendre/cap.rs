//! Spin transforms on their own recurrence, for the rings that [`super::lowering`] cannot serve.
//!
//! With F± = Q ± iU and λ^s_ℓ = √((2ℓ+1)/4π) d^ℓ_{ms}, one recurrence over both hemispheres gives
//!
//! ```text
//! M = Σ λ^s_ℓ(θ) F₋(θ),    P = (−1)^{ℓ+m+s} Σ λ^s_ℓ(θ) F₊(π−θ),    E = −(P+M)/2,    B = i(P−M)/2
//! ```

use num_complex::{Complex, Complex64};
use pulp::Simd;

use super::lowering::MAX_LOWERED;
use super::sweep::{BLOCK, Nodes};
use super::zones::Zone;
use super::{Pair, Scratch};
use crate::fields;
use crate::simd::Real;

/// A block holds this many northern rings, and then their mirror images.
const HALF: usize = BLOCK / 2;
/// The most that 1 / sin^s θ may amplify rounding errors outside the caps.
const AMPLIFICATION: f64 = 16.0;

pub(super) struct Cap {
    pub spin: usize,
    /// Ring pairs in the cap.
    pub pairs: usize,
    lmax: usize,
    zone: Zone,
    /// The Q column of each field of this spin.
    columns: Vec<usize>,
}

impl Cap {
    pub fn new<T: Real>(rings: &[(f64, f64)], spins: &[usize], spin: usize, lmax: usize) -> Self {
        let polar = |(_, sin): &(f64, f64)| {
            spin > MAX_LOWERED || sin.powi(spin as i32) * AMPLIFICATION < 1.0
        };
        let pairs = rings.partition_point(polar).next_multiple_of(HALF).min(rings.len());
        let nodes = |pairs: std::ops::Range<usize>| {
            let ring = |i: usize| rings[(pairs.start + i % HALF).min(pairs.end - 1)];
            let both = (0..BLOCK).map(|i| if i < HALF { ring(i) } else { (-ring(i).0, ring(i).1) });
            Nodes::blocks(&both.collect::<Vec<_>>(), |x| x)
        };
        let used = if spin <= lmax { 0..pairs } else { 0..0 };
        let columns = fields(spins).filter(|field| field.0 == spin).map(|field| field.1.start);
        let zone = Zone::new::<T>(used, HALF, spin, lmax, nodes);
        Self { spin, pairs, lmax, zone, columns: columns.collect() }
    }

    /// Sets up the recurrence. Returns the index of its first ℓ in an order, and its true length.
    #[inline(always)]
    fn prepare<T>(&self, work: &mut Scratch<T>, central: &[f64], m: usize) -> (usize, usize) {
        work.recurrence.set_wigner(central, m, self.spin as isize, self.lmax);
        work.steps.clear();
        work.steps.resize(self.columns.len() * work.recurrence.steps(), [0.0; 4]);
        (self.spin.saturating_sub(m), self.lmax + 1 - self.spin.max(m))
    }

    #[inline(always)]
    fn parity(&self, index: usize) -> f64 {
        if (index + self.spin).is_multiple_of(2) { 1.0 } else { -1.0 }
    }

    /// Adds rings → (E, B) in `work.scalar`.
    #[inline(always)]
    pub fn analyse<S: Simd, T: Real>(
        &self,
        simd: S,
        work: &mut Scratch<T>,
        central: &[f64],
        m: usize,
        rings: &[Vec<Pair<T>>],
    ) {
        let (nodes, blocks) = self.zone.reached_by(m);
        if nodes.is_empty() {
            return;
        }
        let (first, count) = self.prepare(work, central, m);
        let Scratch { recurrence, narrow, steps, scalar, .. } = work;
        narrow.clear(self.columns.len(), nodes.len());
        for (&column, quads) in self.columns.iter().zip(narrow.rings.chunks_exact_mut(nodes.len()))
        {
            for (quad, pairs) in quads.iter_mut().zip(blocks) {
                let (q, u) = (&rings[column][pairs.clone()], &rings[column + 1][pairs.clone()]);
                for i in 0..q.len().min(HALF) {
                    for (here, mirror) in [(0, 1), (1, 0)] {
                        let lane = here * HALF + i;
                        quad[0].0[lane] = q[i][here].re + u[i][here].im;
                        quad[1].0[lane] = q[i][here].im - u[i][here].re;
                        quad[2].0[lane] = q[i][mirror].re - u[i][mirror].im;
                        quad[3].0[lane] = q[i][mirror].im + u[i][mirror].re;
                    }
                }
            }
        }
        narrow.analyse(simd, recurrence, nodes, steps);
        for (&column, sums) in self.columns.iter().zip(steps.chunks_exact(recurrence.steps())) {
            for k in 0..count {
                let c = 0.5 * recurrence.c[k];
                let minus = Complex64::new(sums[k][0], sums[k][1]) * c;
                let plus = Complex64::new(sums[k][2], sums[k][3]) * (c * self.parity(first + k));
                scalar[column][first + k] -= plus + minus;
                scalar[column + 1][first + k] +=
                    Complex64::new(minus.im - plus.im, plus.re - minus.re);
            }
        }
    }

    /// Sets the cap's rings from (E, B) in `work.scalar`.
    #[inline(always)]
    pub fn synthesise<S: Simd, T: Real>(
        &self,
        simd: S,
        work: &mut Scratch<T>,
        central: &[f64],
        m: usize,
        rings: &mut [Vec<Pair<T>>],
    ) {
        let (nodes, blocks) = self.zone.reached_by(m);
        if nodes.is_empty() {
            return;
        }
        let (first, count) = self.prepare(work, central, m);
        let Scratch { recurrence, narrow, steps, scalar, .. } = work;
        for (&column, terms) in self.columns.iter().zip(steps.chunks_exact_mut(recurrence.steps()))
        {
            for k in 0..count {
                let (e, b) = (scalar[column][first + k], scalar[column + 1][first + k]);
                let (c, ib) = (0.5 * recurrence.c[k], Complex64::new(-b.im, b.re));
                let (minus, plus) = ((ib - e) * c, (ib + e) * (-c * self.parity(first + k)));
                terms[k] = [minus.re, minus.im, plus.re, plus.im];
            }
        }
        narrow.synthesise(simd, recurrence, nodes, steps);
        for (&column, quads) in self.columns.iter().zip(narrow.rings.chunks_exact(nodes.len())) {
            for (quad, pairs) in quads.iter().zip(blocks) {
                for i in 0..pairs.len().min(HALF) {
                    for (here, mirror) in [(0, 1), (1, 0)] {
                        let (lane, other) = (here * HALF + i, mirror * HALF + i);
                        let minus = Complex::new(quad[0].0[lane], quad[1].0[lane]);
                        let plus = Complex::new(quad[2].0[other], quad[3].0[other]);
                        rings[column][pairs.start + i][here] = plus + minus;
                        rings[column + 1][pairs.start + i][here] =
                            Complex::new(plus.im - minus.im, minus.re - plus.re);
                    }
                }
            }
        }
    }
}
