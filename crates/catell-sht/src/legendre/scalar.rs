//! Scalar transforms of every column, on Ishioka's recurrence.
//!
//! North and south go together: λ_ℓm has the parity of ℓ + m, so their sum feeds ℓ = m + 2k, and
//! their difference feeds ℓ = m + 2k + 1.

use num_complex::{Complex, Complex64};
use pulp::Simd;

use super::contract::Contraction;
use super::recurrence::Recurrence;
use super::sweep::{BLOCK, Nodes, STEPS};
use super::zones::Zone;
use super::{Pair, Scratch};
use crate::fields;
use crate::simd::Real;

/// The even harmonics are differences of terms 1/x times larger. Below this |x|, `f32` would lose
/// too many digits to that, so the equatorial rings stay in `f64`.
const EQUATORIAL: f64 = 1.0 / 20.0;

pub(super) struct Scalars {
    top: usize,
    middle: Zone,
    equator: Zone,
    /// Per spin and ring pair, the factors of the even and odd parts: (1, x) / sin^s θ, or zero in
    /// that spin's cap.
    factors: Vec<[Vec<f64>; 2]>,
    /// Each column's spin.
    spins: Vec<usize>,
}

impl Scalars {
    pub fn new<T: Real>(
        rings: &[(f64, f64)],
        spins: &[usize],
        in_cap: impl Fn(usize) -> usize,
        top: usize,
    ) -> Self {
        let count = rings.len();
        let first = spins.iter().map(|&spin| in_cap(spin)).min().unwrap_or(count);
        let equatorial = rings.iter().filter(|(x, _)| T::SINGLE && *x < EQUATORIAL).count();
        let split = count.saturating_sub(equatorial.next_multiple_of(BLOCK)).max(first);
        let nodes = |pairs| Nodes::blocks(&rings[pairs], |x| x * x);
        let factors = |spin: usize| {
            let factor = |p: usize| {
                if p < in_cap(spin) { 0.0 } else { rings[p].1.powi(-(spin as i32)) }
            };
            let pairs = if spins.contains(&spin) { 0..count } else { 0..0 };
            [pairs.clone().map(factor).collect(), pairs.map(|p| factor(p) * rings[p].0).collect()]
        };
        Self {
            top,
            middle: Zone::new::<T>(first..split, BLOCK, 2, top, nodes),
            equator: Zone::new::<T>(split..count, BLOCK, 2, top, nodes),
            factors: (0..=spins.iter().copied().max().unwrap_or(0)).map(factors).collect(),
            spins: fields(spins).flat_map(|(spin, field)| field.map(move |_| spin)).collect(),
        }
    }

    pub fn columns(&self) -> usize {
        self.spins.len()
    }

    /// The length of one order's scalar coefficients, with their padding.
    #[inline(always)]
    pub fn room(&self, m: usize) -> usize {
        2 * ((self.top - m) / 2 + 1).next_multiple_of(STEPS)
    }

    /// Sets up the recurrence of order `m`.
    #[inline(always)]
    pub fn prepare<T>(&self, work: &mut Scratch<T>, central: &[f64], m: usize) {
        work.recurrence.set_scalar(central, m, self.top);
        work.steps.clear();
        work.steps.resize(self.columns() * work.recurrence.steps(), [0.0; 4]);
    }

    /// Rings → `work.scalar`.
    #[inline(always)]
    pub fn analyse<S: Simd, T: Real>(
        &self,
        simd: S,
        work: &mut Scratch<T>,
        central: &[f64],
        m: usize,
        rings: &[Vec<Pair<T>>],
    ) {
        self.prepare(work, central, m);
        let Scratch { recurrence, narrow, wide, steps, scalar, .. } = work;
        self.analyse_zone(simd, &self.middle, narrow, recurrence, m, rings, steps);
        self.analyse_zone(simd, &self.equator, wide, recurrence, m, rings, steps);
        let count = recurrence.steps();
        let (c, epsilon) =
            (&recurrence.c[..count], &recurrence.epsilon.as_chunks::<2>().0[..count]);
        for (scalar, sums) in scalar.iter_mut().zip(steps.chunks_exact(count)) {
            scalar.resize(2 * count, Complex64::ZERO);
            let scalar = &mut scalar.as_chunks_mut::<2>().0[..count];
            let mut before = Complex64::ZERO;
            for k in 0..count {
                let even = Complex64::new(sums[k][0], sums[k][1]) * c[k];
                let odd = Complex64::new(sums[k][2], sums[k][3]) * c[k];
                scalar[k] = [even * epsilon[k][1] + before * epsilon[k][0], odd];
                before = even;
            }
        }
    }

    /// Adds `work.scalar` → rings, after [`Self::prepare`].
    #[inline(always)]
    pub fn synthesise<S: Simd, T: Real>(
        &self,
        simd: S,
        work: &mut Scratch<T>,
        m: usize,
        rings: &mut [Vec<Pair<T>>],
    ) {
        let Scratch { recurrence, narrow, wide, steps, scalar, .. } = work;
        let count = recurrence.steps();
        let (c, epsilon) =
            (&recurrence.c[..count], &recurrence.epsilon.as_chunks::<2>().0[..count]);
        for (scalar, terms) in scalar.iter().zip(steps.chunks_exact_mut(count)) {
            let scalar = &scalar.as_chunks::<2>().0[..count];
            let mut after = Complex64::ZERO;
            for k in (0..count).rev() {
                let even = (scalar[k][0] * epsilon[k][1] + after) * c[k];
                let odd = scalar[k][1] * c[k];
                terms[k] = [even.re, even.im, odd.re, odd.im];
                after = scalar[k][0] * epsilon[k][0];
            }
        }
        self.synthesise_zone(simd, &self.middle, narrow, recurrence, m, steps, rings);
        self.synthesise_zone(simd, &self.equator, wide, recurrence, m, steps, rings);
    }

    #[inline(always)]
    #[allow(clippy::too_many_arguments)]
    fn analyse_zone<S: Simd, T: Real, U: Real>(
        &self,
        simd: S,
        zone: &Zone,
        contraction: &mut Contraction<U>,
        recurrence: &Recurrence,
        m: usize,
        rings: &[Vec<Pair<T>>],
        sums: &mut [[f64; 4]],
    ) {
        let (nodes, blocks) = zone.reached_by(m);
        if nodes.is_empty() {
            return;
        }
        contraction.clear(self.columns(), nodes.len());
        for (column, quads) in contraction.rings.chunks_exact_mut(nodes.len()).enumerate() {
            let [even, odd] = &self.factors[self.spins[column]];
            for (quad, pairs) in quads.iter_mut().zip(blocks) {
                let (even, odd) = (&even[pairs.clone()], &odd[pairs.clone()]);
                let rings = &rings[column][pairs.clone()];
                for i in 0..rings.len().min(BLOCK) {
                    let [north, south] = rings[i].map(convert::<T, U>);
                    let (sum, difference) = (north + south, north - south);
                    let (even, odd) = (U::of(even[i]), U::of(odd[i]));
                    quad[0].0[i] = sum.re * even;
                    quad[1].0[i] = sum.im * even;
                    quad[2].0[i] = difference.re * odd;
                    quad[3].0[i] = difference.im * odd;
                }
            }
        }
        contraction.analyse(simd, recurrence, nodes, sums);
    }

    #[inline(always)]
    #[allow(clippy::too_many_arguments)]
    fn synthesise_zone<S: Simd, T: Real, U: Real>(
        &self,
        simd: S,
        zone: &Zone,
        contraction: &mut Contraction<U>,
        recurrence: &Recurrence,
        m: usize,
        terms: &[[f64; 4]],
        rings: &mut [Vec<Pair<T>>],
    ) {
        let (nodes, blocks) = zone.reached_by(m);
        if nodes.is_empty() {
            return;
        }
        contraction.synthesise(simd, recurrence, nodes, terms);
        for (column, quads) in contraction.rings.chunks_exact(nodes.len()).enumerate() {
            let [even, odd] = &self.factors[self.spins[column]];
            for (quad, pairs) in quads.iter().zip(blocks) {
                let (even, odd) = (&even[pairs.clone()], &odd[pairs.clone()]);
                let rings = &mut rings[column][pairs.clone()];
                for i in 0..rings.len().min(BLOCK) {
                    let even = Complex::new(quad[0].0[i], quad[1].0[i]) * U::of(even[i]);
                    let odd = Complex::new(quad[2].0[i], quad[3].0[i]) * U::of(odd[i]);
                    let [north, south] = rings[i];
                    rings[i] = [north + convert(even + odd), south + convert(even - odd)];
                }
            }
        }
    }
}

#[inline(always)]
fn convert<T: Real, U: Real>(value: Complex<T>) -> Complex<U> {
    Complex::new(U::of(value.re.widen()), U::of(value.im.widen()))
}
