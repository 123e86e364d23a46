//! Bands of rings that share a recurrence and a precision.

use std::ops::Range;

use super::sweep::Nodes;
use crate::alm::last_order;
use crate::simd::Real;

/// Rings in blocks, from the pole to the equator.
#[derive(Debug, Default)]
pub(super) struct Zone {
    nodes: Vec<Nodes>,
    /// The ring pairs of each block.
    pairs: Vec<Range<usize>>,
    /// The highest order that is not negligible in each block.
    reach: Vec<usize>,
}

impl Zone {
    /// Cuts `pairs` into blocks of `per_block`. The short block goes next to the pole, where most
    /// orders skip it.
    pub fn new<T: Real>(
        pairs: Range<usize>,
        per_block: usize,
        spin: usize,
        lmax: usize,
        nodes: impl Fn(Range<usize>) -> Vec<Nodes>,
    ) -> Self {
        let ends = (pairs.start + 1..=pairs.end).rev().step_by(per_block);
        let mut pairs: Vec<_> =
            ends.map(|end| end.saturating_sub(per_block).max(pairs.start)..end).collect();
        pairs.reverse();
        let nodes: Vec<Nodes> = pairs.iter().cloned().flat_map(nodes).collect();
        let reach = |nodes: &Nodes| last_order(lmax, spin, nodes.widest, T::SINGLE);
        Self { reach: nodes.iter().map(reach).collect(), nodes, pairs }
    }

    /// The blocks that order `m` reaches, with their ring pairs.
    #[inline(always)]
    pub fn reached_by(&self, m: usize) -> (&[Nodes], &[Range<usize>]) {
        let first = self.reach.partition_point(|&reach| reach < m);
        (&self.nodes[first..], &self.pairs[first..])
    }
}
