//! Runs a recurrence on many rings at once, and tabulates it a few steps at a time.
//!
//! The recurrence always runs in `f64`. Its table may be `f32`, which doubles the speed of the
//! sums over it, and one table serves every column.

use std::ops::Range;

use pulp::Simd;

use super::recurrence::Recurrence;
use crate::simd::{Real, lanes, lanes_mut, width};

/// Rings in a block: four AVX-512 vectors of `f64`, enough to hide the recurrence's latency.
pub(crate) const BLOCK: usize = 32;
/// Steps in a table.
pub(crate) const STEPS: usize = 16;
/// A table's size, which is half of a first-level cache.
const TABLE_BYTES: usize = 24 << 10;

/// Values that would underflow are held as p · 2^(RESCALE · scale), below 2^TINY. They can grow
/// by less than 2^430 in `STEPS` steps, so they stay negligible in the table and need no mask.
const RESCALE: f64 = 400.0;
const TINY: f64 = -500.0;

/// One value for each ring of a block.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct Block<T>(pub [T; BLOCK]);

/// The rings of one block.
#[derive(Debug, Clone, Default)]
pub(crate) struct Nodes {
    /// The variable of the recurrence.
    y: Block<f64>,
    /// log₂ of sin θ, 1 + x and 1 − x.
    logs: [Block<f64>; 3],
    /// The largest sin θ.
    pub widest: f64,
}

impl Nodes {
    /// Blocks of the rings with these (x, sin θ). The last ring is repeated to fill its block.
    pub fn blocks(rings: &[(f64, f64)], y: impl Fn(f64) -> f64) -> Vec<Self> {
        let block = |rings: &[(f64, f64)]| {
            let mut nodes = Self::default();
            for i in 0..BLOCK {
                let (x, sin) = rings[i.min(rings.len() - 1)];
                // Near a pole, sin θ knows 1 − |x| better than x does.
                let (far, near) = (1.0 + x.abs(), sin * sin / (1.0 + x.abs()));
                let factors = if x > 0.0 { [sin, far, near] } else { [sin, near, far] };
                for (log, factor) in nodes.logs.iter_mut().zip(factors) {
                    log.0[i] = factor.log2().max(-2000.0);
                }
                nodes.y.0[i] = y(x);
                nodes.widest = nodes.widest.max(sin);
            }
            nodes
        };
        rings.chunks(BLOCK).map(block).collect()
    }
}

#[derive(Debug, Clone, Default)]
struct State {
    previous: Block<f64>,
    current: Block<f64>,
    scale: Block<f64>,
    scaled: bool,
    /// At least the largest |p|.
    peak: f64,
}

/// p_k for `STEPS` steps on one block.
pub(crate) type Table<T> = [Block<T>; STEPS];

/// A recurrence under way, on blocks that are sorted from the pole to the equator.
#[derive(Debug, Default)]
pub(crate) struct Sweep<T> {
    states: Vec<State>,
    /// Blocks before this one have been negligible so far.
    first_live: usize,
    tables: Vec<Table<T>>,
}

impl<T: Real> Sweep<T> {
    /// Blocks in a table.
    pub const CHUNK: usize = TABLE_BYTES / size_of::<Table<T>>();
    const NEGLIGIBLE: f64 = if T::SINGLE { 1e-9 } else { 1e-17 };

    /// Splits `blocks` blocks into the ranges that [`Self::advance`] takes.
    pub fn chunks(blocks: usize) -> impl Iterator<Item = Range<usize>> {
        (0..blocks).step_by(Self::CHUNK).map(move |first| first..blocks.min(first + Self::CHUNK))
    }

    /// Sets p_0 on every ring, through its logarithm, since sin^m θ may underflow.
    #[inline(always)]
    pub fn start<S: Simd>(&mut self, simd: S, recurrence: &Recurrence, nodes: &[Nodes]) {
        self.states.resize(nodes.len(), State::default());
        self.tables.resize(Self::CHUNK, Table::default());
        self.first_live = nodes.len();
        let start = recurrence.start;
        for (state, nodes) in self.states.iter_mut().zip(nodes) {
            let mut scaled = false;
            for i in 0..BLOCK {
                let mut log = start.log_norm;
                for j in 0..3 {
                    log += start.powers[j] * nodes.logs[j].0[i];
                }
                let scale = ((TINY - RESCALE - log) * (1.0 / RESCALE)).ceil().max(0.0);
                state.current.0[i] = start.sign * exp2(simd, log + RESCALE * scale);
                state.scale.0[i] = scale;
                scaled |= scale > 0.0;
            }
            state.previous = Block::default();
            (state.scaled, state.peak) = (scaled, state.largest(simd));
        }
    }

    /// Takes `STEPS` steps from step `k` on a chunk of blocks. Returns the blocks that are no
    /// longer negligible, which end the chunk, with their tables.
    #[inline(always)]
    pub fn advance<S: Simd>(
        &mut self,
        simd: S,
        recurrence: &Recurrence,
        nodes: &[Nodes],
        k: usize,
        chunk: Range<usize>,
    ) -> (Range<usize>, &[Table<T>]) {
        let (a, b) = (&recurrence.a[k..k + STEPS], &recurrence.b[k..k + STEPS]);
        let is_waiting = chunk.start < self.first_live;
        let most_growth = || a.iter().zip(b).map(|(a, b)| a.abs() + b.abs() + 1.0).product::<f64>();
        // A block below this stays negligible through these steps, and needs no table.
        let dormant = if is_waiting { Self::NEGLIGIBLE / most_growth() } else { 0.0 };
        for (block, table) in chunk.clone().zip(&mut self.tables) {
            let (state, y) = (&mut self.states[block], &nodes[block].y);
            let is_dormant = block < self.first_live && state.peak < dormant;
            if is_dormant {
                step::<S, T, false>(simd, a, b, y, state, table);
            } else {
                step::<S, T, true>(simd, a, b, y, state, table);
            }
            if block < self.first_live {
                state.peak = state.largest(simd);
                if state.peak > Self::NEGLIGIBLE {
                    self.first_live = block;
                }
            } else {
                state.peak = f64::INFINITY;
            }
            if state.scaled && state.peak > TINY.exp2() {
                state.rescale();
            }
        }
        let live = self.first_live.clamp(chunk.start, chunk.end)..chunk.end;
        (live.clone(), &self.tables[live.start - chunk.start..chunk.len()])
    }
}

impl State {
    #[inline(always)]
    fn largest<S: Simd>(&self, simd: S) -> f64 {
        let mut most = simd.splat_f64s(0.0);
        for (&a, &b) in
            lanes::<S, f64>(&self.current.0).iter().zip(lanes::<S, f64>(&self.previous.0))
        {
            most = simd.max_f64s(most, simd.add_f64s(simd.abs_f64s(a), simd.abs_f64s(b)));
        }
        simd.reduce_max_f64s(most)
    }

    #[inline(always)]
    fn rescale(&mut self) {
        let mut scaled = false;
        for i in 0..BLOCK {
            let grown = (self.scale.0[i] > 0.0) & (self.current.0[i].abs() > TINY.exp2());
            let factor = if grown { (-RESCALE).exp2() } else { 1.0 };
            self.current.0[i] *= factor;
            self.previous.0[i] *= factor;
            self.scale.0[i] -= if grown { 1.0 } else { 0.0 };
            scaled |= self.scale.0[i] > 0.0;
        }
        self.scaled = scaled;
    }
}

/// p_{k+1} = (a_k y + b_k) p_k − p_{k−1}, on four vectors at a time.
#[inline(always)]
fn step<S: Simd, T: Real, const TABULATES: bool>(
    simd: S,
    a: &[f64],
    b: &[f64],
    y: &Block<f64>,
    state: &mut State,
    table: &mut Table<T>,
) {
    let rings = 4 * width::<S, f64>();
    let y = lanes::<S, f64>(&y.0).as_chunks::<4>().0;
    let previous = lanes_mut::<S, f64>(&mut state.previous.0).as_chunks_mut::<4>().0;
    let current = lanes_mut::<S, f64>(&mut state.current.0).as_chunks_mut::<4>().0;
    for part in 0..BLOCK / rings {
        let (y, mut before, mut p) = (y[part], previous[part], current[part]);
        for k in 0..STEPS {
            let values: &[f64] = bytemuck::cast_slice(&p);
            for i in 0..if TABULATES { rings } else { 0 } {
                table[k].0[part * rings + i] = T::of(values[i]);
            }
            let (a, b) = (simd.splat_f64s(a[k]), simd.splat_f64s(b[k]));
            for v in 0..4 {
                let factor = simd.mul_add_e_f64s(a, y[v], b);
                let next = simd.mul_add_e_f64s(factor, p[v], simd.neg_f64s(before[v]));
                (before[v], p[v]) = (p[v], next);
            }
        }
        (previous[part], current[part]) = (before, p);
    }
}

/// 2^x for |x| < 1000, in a form that the compiler vectorises.
#[inline(always)]
fn exp2<S: Simd>(simd: S, x: f64) -> f64 {
    // Adding 1.5 · 2^52 rounds to an integer, and leaves that in the low bits.
    const ROUND: f64 = 1.5 * (1u64 << 52) as f64;
    let shifted = x + ROUND;
    let rest = (x - (shifted - ROUND)) * std::f64::consts::LN_2;
    const TAYLOR: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut n = 1;
        while n < 13 {
            terms[n] = terms[n - 1] / n as f64;
            n += 1;
        }
        terms
    };
    let mut series = TAYLOR[12];
    for n in (0..12).rev() {
        series = series.times_plus(simd, rest, TAYLOR[n]);
    }
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}
