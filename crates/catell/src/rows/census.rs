//! Counts of the sources that have weight: for θ_ip, for the footprint, and for warnings.

use std::f64::consts::PI;

use catell_sht::with_wide_vectors;
use serde::{Deserialize, Serialize};

use super::block::Block;
use super::cells::{DEPTH, cells};
use super::expr::{Formula, RowExpr};
use super::neighbours::PositionSample;
use super::set::POSITIONS;
use crate::base::healpix::pixel_area;
use crate::base::sums::{dot, total};

/// The resolution of the census.
pub(crate) const CELLS_NSIDE: usize = 1 << DEPTH;
const CELLS: usize = 12 * CELLS_NSIDE * CELLS_NSIDE;
/// A cell with sources but no randoms is outside the footprint if a typical one holds this many
/// randoms, and if chance would put them so in under one survey in 1 / `UNLIKELY`.
const FILLED: u64 = 20;
const UNLIKELY: f64 = 1e-3;

/// What the rows of one weight add up to.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Census {
    /// Rows of non-zero weight.
    pub count: u64,
    pub dropped: u64,
    pub negative: u64,
    /// Σ w and Σ w².
    pub total: f64,
    pub squares: f64,
    /// The largest |longitude| and |latitude|, in degrees.
    pub reach: [f64; 2],
    /// Sources in each NESTED cell; empty for pixels.
    cells: Vec<u32>,
    pub(super) sample: PositionSample,
}

/// How many weights are not zero, and how many are negative.
fn signs(weights: &[f64]) -> [u64; 2] {
    with_wide_vectors(
        #[inline(always)]
        || {
            let (mut count, mut negative) = (0, 0);
            for &w in weights {
                count += u64::from(w != 0.0);
                negative += u64::from(w < 0.0);
            }
            [count, negative]
        },
    )
}

/// The largest |value| that has weight. The bits of such numbers are ordered as they are.
fn largest_with_weight(values: &[f64], weights: &[f64]) -> f64 {
    with_wide_vectors(
        #[inline(always)]
        || {
            let mut most = 0;
            for (value, &w) in values.iter().zip(weights) {
                most = most.max(if w != 0.0 { value.abs().to_bits() } else { 0 });
            }
            f64::from_bits(most)
        },
    )
}

impl Census {
    /// Adds the rows of a block.
    pub(super) fn count_rows(&mut self, block: &mut Block, weight: &RowExpr) {
        let values = block.values(weight);
        let weights: &[f64] = &values[0];
        if let Some(shares) = block.shares() {
            return self.count_cells(weights, shares);
        }
        self.total += total(weights);
        self.squares += dot(weights, weights);
        let [count, negative] = signs(weights);
        self.count += count;
        self.negative += negative;
        if !weight.rows.has_sources() {
            return;
        }
        // The weight of a density field is that of its sample, times one inside its footprint.
        let selected =
            if let Formula::Product([first, _]) = &*weight.formula { first } else { weight };
        if let Formula::Weight(rule) = &*selected.formula {
            self.dropped += block.incomplete(rule, &rule.drop_unless).count() as u64;
        }
        if self.cells.is_empty() {
            self.sample = PositionSample::for_rows(block.round.set.count);
            self.cells = vec![0; CELLS];
        }
        let cells = block.cells.get_or_init(|| cells(&block.theta, &block.phi));
        for (&cell, &w) in cells.iter().zip(weights) {
            self.cells[cell as usize] += u32::from(w != 0.0);
        }
        for (reach, input) in self.reach.iter_mut().zip(POSITIONS) {
            *reach = reach.max(largest_with_weight(block.input(input), weights));
        }
        self.sample.offer(&block.theta, &block.phi, weights);
    }

    /// For rows that each stand for so many whole pixels.
    fn count_cells(&mut self, weights: &[f64], pixels: &[f64]) {
        for (&w, &pixels) in weights.iter().zip(pixels) {
            self.count += u64::from(w != 0.0) * pixels as u64;
            self.negative += u64::from(w < 0.0) * pixels as u64;
            self.total += pixels * w;
            self.squares += pixels * w * w;
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.dropped += other.dropped;
        self.negative += other.negative;
        self.total += other.total;
        self.squares += other.squares;
        self.reach = [0, 1].map(|i| self.reach[i].max(other.reach[i]));
        self.cells.resize(self.cells.len().max(other.cells.len()), 0);
        self.cells
            .iter_mut()
            .zip(&other.cells)
            .for_each(|(sum, count)| *sum = sum.saturating_add(*count));
        self.sample.add(&other.sample);
    }

    /// Sources in each cell of a resolution that divides [`CELLS_NSIDE`].
    fn counts_at(&self, nside: usize) -> impl Iterator<Item = u64> {
        let within = (CELLS_NSIDE / nside).pow(2);
        self.cells.chunks(within).map(|cells| cells.iter().copied().map(u64::from).sum())
    }

    /// The area of the coarse cells that have sources.
    pub fn area(&self) -> f64 {
        let (counts, nside) = self.coarse_counts();
        counts.len() as f64 * pixel_area(nside)
    }

    /// How many of these sources lie in regions that clearly have none of the `randoms`.
    pub fn beyond(&self, randoms: &Self) -> u64 {
        let chance = self.count as f64 / (self.count + randoms.count) as f64;
        let mut is_beyond = vec![false; self.cells.len()];
        for nside in (0..=DEPTH).map(|depth| 1 << depth) {
            let theirs: Vec<u64> = randoms.counts_at(nside).collect();
            let occupied = theirs.iter().filter(|&&count| count > 0).count() as u64;
            if randoms.count < FILLED * occupied {
                break;
            }
            let cells = is_beyond.chunks_mut((CELLS_NSIDE / nside).pow(2));
            for ((cells, ours), theirs) in cells.zip(self.counts_at(nside)).zip(theirs) {
                // If both trace one footprint, each point of a cell is a source with this chance.
                if theirs == 0 && occupied as f64 * chance.powf(ours as f64) < UNLIKELY {
                    cells.fill(true);
                }
            }
        }
        self.cells.iter().zip(is_beyond).filter(|cell| cell.1).map(|cell| u64::from(*cell.0)).sum()
    }

    /// The counts in occupied cells of nside 2^p, p = clamp(⌊½ log₂(N/2)⌋, 0, 4), and that nside.
    fn coarse_counts(&self) -> (Vec<u64>, usize) {
        let nside = 1 << ((self.count / 2).max(1).ilog2() / 2).min(4);
        (self.counts_at(nside).filter(|&count| count > 0).collect(), nside)
    }

    /// θ_ip: the median over sources of √(Ω_cell / n_cell).
    fn separation(&self) -> f64 {
        let (mut counts, nside) = self.coarse_counts();
        counts.sort_unstable();
        let at_rank = |rank: u64| {
            let mut passed = 0;
            let count = counts.iter().find(|&&count| {
                passed += count;
                passed > rank
            });
            (pixel_area(nside) / count.map_or(1.0, |&count| count as f64)).sqrt()
        };
        0.5 * (at_rank(self.count.saturating_sub(1) / 2) + at_rank(self.count / 2))
    }

    /// θ_c, the size of the cloud that stands for each source (§III.A). Pixels have none.
    pub fn cloud(&self, mask_lmax: usize) -> f64 {
        if self.cells.is_empty() {
            0.0
        } else {
            self.separation().hypot(PI / mask_lmax.max(1) as f64)
        }
    }

    /// ⟨n⟩⟨n³⟩ / ⟨n²⟩² over the cells: 1 for an even survey, and more where a few cells dominate.
    pub fn unevenness(&self) -> f64 {
        let counts = self.coarse_counts().0;
        let moment = |power: i32| counts.iter().map(|&n| (n as f64).powi(power)).sum::<f64>();
        moment(1) * moment(3) / moment(2).powi(2)
    }

    /// Sources in each RING pixel of [`CELLS_NSIDE`].
    pub fn footprint(&self) -> Vec<f64> {
        let (layer, mut map) = (cdshealpix::nested::get(DEPTH), vec![0.0; CELLS]);
        for (cell, &count) in self.cells.iter().enumerate().filter(|cell| *cell.1 > 0) {
            map[layer.to_ring(cell as u64) as usize] = f64::from(count);
        }
        map
    }
}
