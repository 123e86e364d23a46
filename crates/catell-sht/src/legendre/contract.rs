//! Sums over a recurrence's table, as small matrix products with their operands in registers.
//!
//! Columns come in groups of four reals: two complex numbers per ring, or per step.

use bytemuck::Zeroable;
use pulp::Simd;

use super::recurrence::Recurrence;
use super::sweep::{BLOCK, Block, Nodes, STEPS, Sweep, Table};
use crate::simd::{Real, lanes, lanes_mut, totals, width};

/// Four reals on each ring of a block.
pub(crate) type Quad<T> = [Block<T>; 4];

/// A sweep, and the values on the rings that it reads or writes.
#[derive(Debug, Default)]
pub(crate) struct Contraction<T> {
    /// Indexed by `group · blocks + block`.
    pub rings: Vec<Quad<T>>,
    sweep: Sweep<T>,
    /// Per group and step, four vectors of sums that wait for more rings.
    partial: Vec<[Block<T>; 2]>,
}

impl<T: Real> Contraction<T> {
    /// Sets all values on the rings to zero.
    #[inline(always)]
    pub fn clear(&mut self, groups: usize, blocks: usize) {
        self.rings.clear();
        self.rings.resize(groups * blocks, Quad::default());
    }

    /// `sums[group · steps + k]` += Σ_rings p_k · rings.
    #[inline(always)]
    pub fn analyse<S: Simd>(
        &mut self,
        simd: S,
        recurrence: &Recurrence,
        nodes: &[Nodes],
        sums: &mut [[f64; 4]],
    ) {
        let (steps, blocks) = (recurrence.steps(), nodes.len());
        let groups = sums.len() / steps;
        self.sweep.start(simd, recurrence, nodes);
        self.partial.resize(groups * STEPS, Default::default());
        for k in (0..steps).step_by(STEPS) {
            let mut first = true;
            for chunk in Sweep::<T>::chunks(blocks) {
                let (live, tables) = self.sweep.advance(simd, recurrence, nodes, k, chunk);
                if live.is_empty() {
                    continue;
                }
                for group in 0..groups {
                    let rings = &self.rings[group * blocks..][live.clone()];
                    let partial = &mut self.partial[group * STEPS..][..STEPS];
                    let sums = &mut sums[group * steps + k..][..STEPS];
                    let sums = (live.end == blocks).then_some(sums);
                    if S::REGISTER_COUNT >= 32 {
                        over_rings::<S, T, 4>(simd, tables, rings, first, partial, sums);
                    } else {
                        over_rings::<S, T, 2>(simd, tables, rings, first, partial, sums);
                    }
                }
                first = false;
            }
        }
    }

    /// rings = Σ_k p_k · `terms[group · steps + k]`.
    #[inline(always)]
    pub fn synthesise<S: Simd>(
        &mut self,
        simd: S,
        recurrence: &Recurrence,
        nodes: &[Nodes],
        terms: &[[f64; 4]],
    ) {
        let (steps, blocks) = (recurrence.steps(), nodes.len());
        let groups = terms.len() / steps;
        self.clear(groups, blocks);
        self.sweep.start(simd, recurrence, nodes);
        for chunk in Sweep::<T>::chunks(blocks) {
            for k in (0..steps).step_by(STEPS) {
                let (live, tables) = self.sweep.advance(simd, recurrence, nodes, k, chunk.clone());
                if live.is_empty() {
                    continue;
                }
                for group in 0..groups {
                    let wide = terms[group * steps + k..][..STEPS].as_flattened();
                    let mut narrow = [T::zero(); 4 * STEPS];
                    for i in 0..4 * STEPS {
                        narrow[i] = T::of(wide[i]);
                    }
                    // Opaque, so that broadcasts come from memory and not from shuffles.
                    let narrow = std::hint::black_box(&narrow);
                    let rings = &mut self.rings[group * blocks..][live.clone()];
                    over_steps(simd, tables, narrow, rings);
                }
            }
        }
    }
}

/// Sums over rings for `K` steps × 4 reals at a time. The last chunk, which brings `sums`, also
/// sums across lanes.
#[inline(always)]
fn over_rings<S: Simd, T: Real, const K: usize>(
    simd: S,
    tables: &[Table<T>],
    rings: &[Quad<T>],
    first: bool,
    partial: &mut [[Block<T>; 2]],
    mut sums: Option<&mut [[f64; 4]]>,
) {
    for k in (0..STEPS).step_by(K) {
        let mut total = [[T::Lanes::<S>::zeroed(); 4]; K];
        if !first {
            for i in 0..K {
                for c in 0..4 {
                    total[i][c] = lanes::<S, T>(&partial[k + i][c / 2].0)[c % 2];
                }
            }
        }
        for (table, quad) in tables.iter().zip(rings) {
            for v in 0..BLOCK / width::<S, T>() {
                for i in 0..K {
                    let p = lanes::<S, T>(&table[k + i].0)[v];
                    for c in 0..4 {
                        total[i][c] = T::fma(simd, p, lanes::<S, T>(&quad[c].0)[v], total[i][c]);
                    }
                }
            }
        }
        if let Some(sums) = &mut sums {
            for i in 0..K {
                let reduced = totals::<S, T>(simd, total[i]);
                for c in 0..4 {
                    sums[k + i][c] += reduced[c].widen();
                }
            }
        } else {
            for i in 0..K {
                for c in 0..4 {
                    lanes_mut::<S, T>(&mut partial[k + i][c / 2].0)[c % 2] = total[i][c];
                }
            }
        }
    }
}

/// Sums over steps for 2 vectors × 4 reals at a time.
#[inline(always)]
fn over_steps<S: Simd, T: Real>(
    simd: S,
    tables: &[Table<T>],
    terms: &[T; 4 * STEPS],
    rings: &mut [Quad<T>],
) {
    for (table, quad) in tables.iter().zip(rings) {
        for v in (0..BLOCK / width::<S, T>()).step_by(2) {
            let mut total = [[T::Lanes::<S>::zeroed(); 2]; 4];
            for k in 0..STEPS {
                let p = lanes::<S, T>(&table[k].0);
                for c in 0..4 {
                    let term = T::splat(simd, terms[4 * k + c]);
                    for i in 0..2 {
                        total[c][i] = T::fma(simd, p[v + i], term, total[c][i]);
                    }
                }
            }
            for c in 0..4 {
                let out = lanes_mut::<S, T>(&mut quad[c].0);
                for i in 0..2 {
                    out[v + i] = T::sum(simd, out[v + i], total[c][i]);
                }
            }
        }
    }
}
