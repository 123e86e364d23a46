//! Counts of the sources that have weight: for θ_ip, for the footprint, and for warnings.

use std::f64::consts::{FRAC_PI_2, PI};

use serde::{Deserialize, Serialize};

use super::block::Block;
use super::expr::{Formula, RowExpr};
use super::set::POSITIONS;
use crate::base::healpix::{pixel_area, wrapped};
use crate::base::linalg::dot;

const DEPTH: u8 = 6;
/// The resolution of the census.
pub(crate) const CELLS_NSIDE: usize = 1 << DEPTH;
const CELLS: usize = 12 * CELLS_NSIDE * CELLS_NSIDE;
/// Repeats are sought among about this many positions, which are picked by their hash.
const SAMPLED: u64 = 1 << 16;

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
    hashes: Vec<u64>,
}

impl Census {
    pub(super) fn of(block: &mut Block, weight: &RowExpr) -> Self {
        let values = block.values(weight);
        let weights: &[f64] = &values[0];
        let mut census =
            Self { total: weights.iter().sum(), squares: dot(weights, weights), ..Self::default() };
        for &w in weights {
            census.count += u64::from(w != 0.0);
            census.negative += u64::from(w < 0.0);
        }
        if !weight.rows.has_sources() {
            return census;
        }
        if let Formula::Weight(rule) = &*weight.formula {
            census.dropped = block.incomplete(rule, &rule.drop_unless).count() as u64;
        }
        let layer = cdshealpix::nested::get(DEPTH);
        let cell =
            |(&theta, &phi): (&f64, &f64)| layer.hash(wrapped(phi), FRAC_PI_2 - theta) as u16;
        let cells =
            block.cells.get_or_init(|| block.theta.iter().zip(&block.phi).map(cell).collect());
        let [lon, lat] = POSITIONS.map(|input| block.input(input));
        let sampled = u64::MAX / block.round.set.count.div_ceil(SAMPLED).max(1);
        census.cells = vec![0; CELLS];
        for i in (0..weights.len()).filter(|&i| weights[i] != 0.0) {
            census.cells[usize::from(cells[i])] += 1;
            for (reach, angle) in census.reach.iter_mut().zip([lon[i].abs(), lat[i].abs()]) {
                *reach = if angle > *reach { angle } else { *reach };
            }
            let hash = xxhash_rust::xxh3::xxh3_64(bytemuck::bytes_of(&[lon[i], lat[i]]));
            if hash <= sampled && (census.hashes.len() as u64) < SAMPLED {
                census.hashes.push(hash);
            }
        }
        census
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
        self.hashes.extend(
            other.hashes.iter().take((4 * SAMPLED as usize).saturating_sub(self.hashes.len())),
        );
    }

    /// The number of sources whose position an earlier one has too, and whether that is exact.
    pub fn repeats(&self) -> (u64, bool) {
        let mut distinct = self.hashes.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let share = (self.hashes.len() - distinct.len()) as f64 / self.hashes.len().max(1) as f64;
        ((share * self.count as f64).round() as u64, self.hashes.len() as u64 == self.count)
    }

    /// The counts in occupied cells of nside 2^p, p = clamp(⌊½ log₂(N/2)⌋, 0, 4), and that nside.
    fn coarse_counts(&self) -> (Vec<u64>, usize) {
        let nside = 1 << ((self.count / 2).max(1).ilog2() / 2).min(4);
        let counts = self
            .cells
            .chunks((CELLS_NSIDE / nside).pow(2))
            .map(|cells| cells.iter().copied().map(u64::from).sum());
        (counts.filter(|&count| count > 0).collect(), nside)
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
