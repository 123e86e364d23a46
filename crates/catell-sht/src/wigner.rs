//! Sums of Wigner's d^ℓ_{st}(μ), over ℓ or over nodes μ, taken while the recurrence runs.

use std::f64::consts::PI;

use pulp::Simd;
use rayon::prelude::*;

use crate::legendre::contract::Contraction;
use crate::legendre::recurrence::{Recurrence, central_binomials};
use crate::legendre::sweep::{BLOCK, Block, Nodes, STEPS, Sweep};
use crate::simd::{Real, vectorised};
use crate::workers::checkpoint;

/// Nodes in one task.
const TASK: usize = 12 * BLOCK;

/// d^ℓ_{st} for ℓ = 0…lmax. It is zero for ℓ < max(|s|, |t|), and d^ℓ_{00} is P_ℓ.
#[derive(Debug)]
pub struct Wigner {
    lmax: usize,
    first: usize,
    recurrence: Recurrence,
    /// d^ℓ_{st} = norms\[k\] p_k, with ℓ = first + k.
    norms: Vec<f64>,
}

impl Wigner {
    /// Prepares the recurrence.
    pub fn new(s: isize, t: isize, lmax: usize) -> Self {
        // d_{st} = (−1)^{s−t} d_{−s,−t}
        let sign = if s < 0 && (s - t) % 2 != 0 { -1.0 } else { 1.0 };
        let (s, t) = (s.unsigned_abs(), if s < 0 { -t } else { t });
        let first = s.max(t.unsigned_abs());
        let top = lmax.max(first);
        let mut recurrence = Recurrence::default();
        recurrence.set_wigner(&central_binomials(top), s, t, top);
        let norm = |(ell, c): (usize, &f64)| sign * c * (4.0 * PI / (2 * ell + 1) as f64).sqrt();
        let norms = (first..lmax + 1).zip(&recurrence.c).map(norm).collect();
        Self { lmax, first, recurrence, norms }
    }

    /// Σ_ℓ f_ℓ d^ℓ(μ) at each node, for each row f. Rows count as zero past their end.
    pub fn sum_over_ell(&self, nodes: &[f64], rows: &[&[f64]]) -> Vec<Vec<f64>> {
        let steps = self.recurrence.steps();
        let mut terms = vec![[0.0; 4]; rows.len().div_ceil(4) * steps];
        for (r, row) in rows.iter().enumerate() {
            for (k, (f, norm)) in row.iter().skip(self.first).zip(&self.norms).enumerate() {
                terms[r / 4 * steps + k][r % 4] = f * norm;
            }
        }
        in_pieces(nodes, rows.len(), |blocks| {
            let mut contraction = Contraction::<f64>::default();
            vectorised!(|simd| contraction.synthesise(simd, &self.recurrence, blocks, &terms));
            let row = |r: usize| &contraction.rings[r / 4 * blocks.len()..][..blocks.len()];
            (0..rows.len()).flat_map(|r| row(r).iter().map(move |quad| quad[r % 4])).collect()
        })
    }

    /// Σ_μ f(μ) d^ℓ(μ) for ℓ = 0…lmax, for each row f of values at the nodes.
    pub fn sum_over_nodes(&self, nodes: &[f64], rows: &[&[f64]]) -> Vec<Vec<f64>> {
        let (steps, groups) = (self.recurrence.steps(), rows.len().div_ceil(4));
        // A few long pieces, since each has sums of its own; added in order, whatever the threads.
        let length = nodes.len().div_ceil(16).next_multiple_of(TASK).max(TASK);
        let piece = |(index, nodes): (usize, &[f64])| {
            checkpoint();
            let blocks = blocks(nodes);
            let mut contraction = Contraction::<f64>::default();
            contraction.clear(groups, blocks.len());
            for (r, row) in rows.iter().enumerate() {
                for (i, &value) in row.iter().skip(index * length).take(nodes.len()).enumerate() {
                    contraction.rings[r / 4 * blocks.len() + i / BLOCK][r % 4].0[i % BLOCK] = value;
                }
            }
            let mut sums = vec![[0.0; 4]; groups * steps];
            vectorised!(|simd| contraction.analyse(simd, &self.recurrence, &blocks, &mut sums));
            sums
        };
        let pieces: Vec<_> = nodes.par_chunks(length).enumerate().map(piece).collect();
        let row = |r: usize| {
            let mut row = vec![0.0; self.lmax + 1];
            for sums in &pieces {
                let sums = sums[r / 4 * steps..].iter().zip(&self.norms);
                for (out, (sum, norm)) in row.iter_mut().skip(self.first).zip(sums) {
                    *out += sum[r % 4] * norm;
                }
            }
            row
        };
        (0..rows.len()).into_par_iter().map(row).collect()
    }

    /// Σ_{ℓ ∈ bin} f_ℓ d^ℓ(μ) at each node, as `[row · bins + bin][node]`.
    /// `bin_of[ℓ]` is the bin of ℓ, if it has one, and is below `bins`.
    pub fn sum_in_bins(
        &self,
        nodes: &[f64],
        bin_of: &[Option<usize>],
        bins: usize,
        rows: &[&[f64]],
    ) -> Vec<Vec<f64>> {
        let steps = self.recurrence.steps();
        let bin =
            |k: usize| bin_of.get(self.first + k).copied().flatten().filter(|&bin| bin < bins);
        let bin_of: Vec<_> = (0..steps).map(bin).collect();
        let terms = |row: &&[f64]| {
            let terms = row.iter().skip(self.first).zip(&self.norms).map(|(f, norm)| f * norm);
            terms.chain(std::iter::repeat(0.0)).take(steps).collect()
        };
        let terms: Vec<Vec<f64>> = rows.iter().map(terms).collect();
        in_pieces(nodes, rows.len() * bins, |blocks| {
            let mut sums = vec![Block::default(); rows.len() * bins * blocks.len()];
            vectorised!(|simd| self.add_in_bins(simd, blocks, &bin_of, bins, &terms, &mut sums));
            sums
        })
    }

    #[inline(always)]
    fn add_in_bins<S: Simd>(
        &self,
        simd: S,
        blocks: &[Nodes],
        bin_of: &[Option<usize>],
        bins: usize,
        terms: &[Vec<f64>],
        sums: &mut [Block<f64>],
    ) {
        let mut sweep = Sweep::<f64>::default();
        sweep.start(simd, &self.recurrence, blocks);
        for chunk in Sweep::<f64>::chunks(blocks.len()) {
            for k in (0..bin_of.len()).step_by(STEPS) {
                let (live, tables) =
                    sweep.advance(simd, &self.recurrence, blocks, k, chunk.clone());
                let mut end = 0;
                for run in bin_of[k..k + STEPS].chunk_by(|a, b| a == b) {
                    let steps = end..end + run.len();
                    end = steps.end;
                    let Some(bin) = run[0] else { continue };
                    for (r, terms) in terms.iter().enumerate() {
                        let sums = &mut sums[(r * bins + bin) * blocks.len()..][live.clone()];
                        for (sum, table) in sums.iter_mut().zip(tables) {
                            let mut total = sum.0;
                            for (p, f) in table[steps.clone()].iter().zip(&terms[k + steps.start..])
                            {
                                for i in 0..BLOCK {
                                    total[i] = f.times_plus(simd, p.0[i], total[i]);
                                }
                            }
                            sum.0 = total;
                        }
                    }
                }
            }
        }
    }
}

fn blocks(nodes: &[f64]) -> Vec<Nodes> {
    let ring = |&x: &f64| (x, ((1.0 - x) * (1.0 + x)).max(0.0).sqrt());
    Nodes::blocks(&nodes.iter().map(ring).collect::<Vec<_>>(), |x| x)
}

/// Runs `piece`, which returns `[row][block]`, on runs of nodes, and joins its rows.
fn in_pieces(
    nodes: &[f64],
    rows: usize,
    piece: impl Fn(&[Nodes]) -> Vec<Block<f64>> + Sync,
) -> Vec<Vec<f64>> {
    let mut out = vec![vec![0.0; nodes.len()]; rows];
    let mut by_row: Vec<_> = out.iter_mut().map(|row| row.chunks_mut(TASK)).collect();
    let next = |nodes| (nodes, by_row.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>());
    let tasks: Vec<_> = nodes.chunks(TASK).map(next).collect();
    tasks.into_par_iter().for_each(|(nodes, rows)| {
        checkpoint();
        let blocks = blocks(nodes);
        for (row, sums) in rows.into_iter().zip(piece(&blocks).chunks(blocks.len())) {
            for (out, block) in row.chunks_mut(BLOCK).zip(sums) {
                out.copy_from_slice(&block.0[..out.len()]);
            }
        }
    });
    out
}
