//! The Legendre stage: Fourier coefficients on rings ↔ a_ℓm, one order m at a time.
//!
//! All columns share one scalar recurrence. Those of spin 1 and 2 join it through [`lowering`],
//! except in the polar caps, where they have a recurrence of their own.

mod cap;
pub(crate) mod contract;
mod lowering;
pub(crate) mod recurrence;
mod scalar;
pub(crate) mod sweep;
mod zones;

use num_complex::{Complex, Complex64};
use pulp::Simd;

use crate::alm::{Room, Slot, last_order};
use crate::simd::{Real, reciprocal, vectorised};
use crate::workers::{share, timed};
use crate::{Alm, fields};
use cap::Cap;
use contract::Contraction;
use lowering::Lowering;
use recurrence::{Recurrence, central_binomials};
use scalar::Scalars;

/// One order's Fourier coefficients on a northern ring and on its mirror image.
pub(crate) type Pair<T> = [Complex<T>; 2];

/// One order, as `[column][ring pair]`.
type Order<T> = Vec<Vec<Pair<T>>>;

/// The plan for a list of fields on a set of rings.
pub(crate) struct Legendre {
    lmax: usize,
    /// The last order that is wanted, and that reaches any ring.
    pub mmax: usize,
    spins: Vec<usize>,
    pairs: usize,
    central: Vec<f64>,
    scalars: Scalars,
    lowering: Lowering,
    caps: Vec<Cap>,
}

/// A thread's working space.
#[derive(Default)]
struct Scratch<T> {
    recurrence: Recurrence,
    narrow: Contraction<T>,
    wide: Contraction<f64>,
    /// Four reals per group and step.
    steps: Vec<[f64; 4]>,
    /// Per column, scalar coefficients for ℓ = m…top.
    scalar: Vec<Vec<Complex64>>,
    spare: [Vec<Complex64>; 2],
}

impl Legendre {
    /// `rings` holds (cos θ, sin θ) of the northern rings, from the pole to the equator.
    pub fn new<T: Real>(rings: &[(f64, f64)], spins: &[usize], [lmax, mmax]: [usize; 2]) -> Self {
        let lowering = Lowering::new(spins, lmax);
        let top = lmax + lowering.depth();
        let mut distinct: Vec<usize> = spins.iter().copied().filter(|&spin| spin > 0).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let caps: Vec<Cap> =
            distinct.iter().map(|&s| Cap::new::<T>(rings, spins, s, lmax)).collect();
        let in_cap = |spin| caps.iter().find(|cap| cap.spin == spin).map_or(0, |cap| cap.pairs);
        let (spin, widest) =
            (distinct.iter().fold(2, |a, &b| b.max(a)), rings.last().map_or(0.0, |ring| ring.1));
        Self {
            lmax,
            mmax: mmax.min(lmax).min(last_order(top, spin, widest, T::SINGLE)),
            spins: spins.to_vec(),
            pairs: rings.len(),
            central: central_binomials(top),
            scalars: Scalars::new::<T>(rings, spins, in_cap, top),
            lowering,
            caps,
        }
    }

    fn columns(&self) -> usize {
        self.scalars.columns()
    }

    /// Rings → a_ℓm, times each column's scale.
    /// `fill(own, m, column, rings)` supplies the orders m (even) and m + 1 together.
    pub fn analyse<T: Real, Own>(
        &self,
        room: Room,
        scales: &[f64],
        own: impl Fn() -> Own + Sync,
        fill: impl Fn(&mut Own, usize, usize, [&mut [Pair<T>]; 2]) + Sync,
    ) -> Vec<Alm> {
        let mut alms = Alm::outputs(
            self.lmax,
            Room { is_compact: room.is_compact && T::SINGLE, ..room },
            scales,
        );
        let mut by_column: Vec<_> =
            alms.iter_mut().zip(scales).map(|(alm, &scale)| alm.slots(scale).into_iter()).collect();
        let mut next_order = || by_column.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>();
        let tasks: Vec<_> = self.even_orders().map(|m| (m, [next_order(), next_order()])).collect();
        drop(by_column);
        timed("Legendre analysis", || {
            share(
                tasks.into_iter(),
                || (own(), self.scratch()),
                |(own, (work, rings)), (m, mut out)| {
                    let [even, odd] = &mut *rings;
                    for (column, (even, odd)) in even.iter_mut().zip(odd).enumerate() {
                        fill(own, m, column, [even, odd]);
                    }
                    for m in m..=self.mmax.min(m + 1) {
                        let (rings, out) = (&rings[m % 2], &mut out[m % 2]);
                        vectorised!(|simd| self.analyse_order(simd, work, m, rings, out));
                    }
                },
            );
        });
        alms
    }

    /// a_ℓm → rings, divided by each column's scale. `drain(own, m, column, rings)` takes the
    /// orders m (even) and m + 1 together; what it returns is collected by column and order.
    pub fn synthesise<T: Real, Own>(
        &self,
        alms: &[&Alm],
        scales: &[f64],
        own: impl Fn() -> Own + Sync,
        drain: impl Fn(&mut Own, usize, usize, [&[Pair<T>]; 2]) -> [Vec<Complex<T>>; 2] + Sync,
    ) -> Vec<Vec<Vec<Complex<T>>>> {
        let mut results: Vec<Vec<_>> = self.even_orders().map(|_| Vec::new()).collect();
        timed("Legendre synthesis", || {
            let tasks = self.even_orders().zip(&mut results);
            share(
                tasks,
                || (own(), self.scratch()),
                |(own, (work, rings)), (m, results)| {
                    rings.iter_mut().flatten().for_each(|rings| rings.fill(Pair::default()));
                    for m in m..=self.mmax.min(m + 1) {
                        let rings = &mut rings[m % 2];
                        vectorised!(
                            |simd| self.synthesise_order(simd, work, m, alms, scales, rings)
                        );
                    }
                    let columns = rings[0].iter().zip(&rings[1]).enumerate();
                    results.extend(
                        columns.map(|(column, (even, odd))| drain(own, m, column, [even, odd])),
                    );
                },
            );
        });
        let by_column = |column: usize| {
            let orders = results.iter_mut().flat_map(|task| std::mem::take(&mut task[column]));
            orders.take(self.mmax + 1).collect()
        };
        (0..self.columns()).map(by_column).collect()
    }

    fn even_orders(&self) -> impl Iterator<Item = usize> + use<> {
        (0..=self.mmax).step_by(2)
    }

    fn scratch<T: Real>(&self) -> (Scratch<T>, [Order<T>; 2]) {
        let rings = vec![vec![Pair::default(); self.pairs]; self.columns()];
        let scratch = Scratch { scalar: vec![Vec::new(); self.columns()], ..Scratch::default() };
        (scratch, [rings.clone(), rings])
    }

    #[inline(always)]
    fn analyse_order<S: Simd, T: Real>(
        &self,
        simd: S,
        work: &mut Scratch<T>,
        m: usize,
        rings: &[Vec<Pair<T>>],
        out: &mut [Slot],
    ) {
        self.scalars.analyse(simd, work, &self.central, m, rings);
        for (spin, field) in fields(&self.spins) {
            let scalar = &mut work.scalar[field.clone()];
            self.lowering.raise(spin, m, &work.recurrence.epsilon, scalar, &mut work.spare);
        }
        for cap in &self.caps {
            cap.analyse(simd, work, &self.central, m, rings);
        }
        for (out, scalar) in out.iter_mut().zip(&mut work.scalar) {
            if m == 0 {
                scalar.iter_mut().for_each(|value| value.im = 0.0);
            }
            out.fill(&scalar[..=self.lmax - m]);
        }
    }

    #[inline(always)]
    fn synthesise_order<S: Simd, T: Real>(
        &self,
        simd: S,
        work: &mut Scratch<T>,
        m: usize,
        alms: &[&Alm],
        scales: &[f64],
        rings: &mut [Vec<Pair<T>>],
    ) {
        for ((scalar, alm), &scale) in work.scalar.iter_mut().zip(alms).zip(scales) {
            scalar.resize(self.scalars.room(m), Complex64::ZERO);
            alm.read(m, m, scalar);
            let factor = reciprocal(scale);
            for value in scalar.iter_mut() {
                *value *= factor;
            }
            if m == 0 {
                scalar.iter_mut().for_each(|value| value.im = 0.0);
            }
        }
        for cap in &self.caps {
            cap.synthesise(simd, work, &self.central, m, rings);
        }
        self.scalars.prepare(work, &self.central, m);
        for (spin, field) in fields(&self.spins) {
            let scalar = &mut work.scalar[field];
            self.lowering.lower(spin, m, &work.recurrence.epsilon, scalar, &mut work.spare);
        }
        self.scalars.synthesise(simd, work, m, rings);
    }
}

/// The scale of each column of coefficients: see [`crate::simd::field_scales`].
pub(crate) fn alm_scales(spins: &[usize], alms: &[&Alm]) -> crate::Result<Vec<f64>> {
    crate::simd::scales_of(spins, |column| alms[column].magnitude())
}
