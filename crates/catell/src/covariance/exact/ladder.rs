//! Which bins are solved together, and how.
//!
//! With n draws, a variance has a relative error of about √(4/n² + 8/(nν)), where ν counts the bin's
//! modes inside the footprint. So the lowest bins need the most draws, while a draw costs as the
//! square of the highest multipole. A *level* solves all bins up to some multipole, with just the
//! draws that its upper bins need, and leaves the rest to the levels below.

use std::collections::BTreeSet;
use std::ops::Range;

use super::Group;
use super::cost::{ProbeCosts, dense_cost};
use crate::base::cost::Cost;
use crate::base::spectra::modes;
use crate::covariance::Workload;
use crate::input::method::{Exact, Solver};

/// Draws aim this far below the tolerance, since the measured errors scatter.
const MARGIN: f64 = 0.9;
/// Core-seconds by which the dense solver may be the slower, since it has no random error.
const QUICK: f64 = 0.5;

/// `auto` is exact at least up to this multipole, and throughout if that takes under so many
/// core-seconds.
const FIRST_COMPARISON: usize = 80;
const CHEAP: f64 = 2.0;

/// The most samples of bandpowers that a group holds at once.
const SAMPLES: f64 = 2e7;

/// How a level is solved.
#[derive(Debug, Clone)]
pub(crate) enum Plan {
    Dense,
    Probes(DrawPlan),
}

#[derive(Debug, Clone)]
pub(crate) struct DrawPlan {
    /// The row sets that the grid stands for.
    pub gridded: BTreeSet<usize>,
    /// For each component, the modes that are done exactly.
    pub exact_modes: usize,
    /// It starts with so many groups of so many draws.
    pub groups: usize,
    pub draws: usize,
    /// Core-seconds for one group.
    pub group_seconds: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Level {
    /// Its index in [`Ladder::tops`].
    pub rung: usize,
    /// The bins that it answers for. It solves all below them too.
    pub bins: Range<usize>,
    pub plan: Plan,
    pub cost: Cost,
}

pub(crate) struct Ladder {
    pub work: Workload,
    pub options: Exact,
    /// The number of bins of each level that there may be. Each reaches about twice as far as the
    /// one before, and the last has all bins.
    pub tops: Vec<usize>,
    /// L_s of each.
    pub signal_lmax: Vec<usize>,
}

fn total(levels: &[Level]) -> f64 {
    levels.iter().map(|level| level.cost.core_seconds).sum()
}

/// ν of a bin. Its variance leans on its lowest multipoles, which have the
/// fewest modes.
fn effective_modes(work: &Workload, bin: usize) -> f64 {
    let ells = work.bins.edges()[bin]..work.bins.edges()[bin + 1];
    let (mut sum, mut squares) = (0.0, 0.0);
    for ell in ells.clone() {
        let modes = work.sky_fractions[bin] * (2 * ell + 1) as f64;
        let variance = work.bins.weight(&ells, ell).powi(2) / modes;
        (sum, squares) = (sum + variance, squares + variance * variance / modes);
    }
    // Spectra that fall and masks that are uneven have fewer.
    0.6 * sum * sum / squares
}

impl Ladder {
    /// With the least L_s for a signal that ends at `signal_end`.
    pub fn new(work: Workload, options: Exact, signal_end: usize) -> Self {
        let edges = work.bins.edges();
        let below = |&top: &usize| (1..top).rev().find(|&lower| 5 * edges[lower] <= 3 * edges[top]);
        let mut tops: Vec<usize> = std::iter::successors(Some(work.bins.count()), below).collect();
        tops.reverse();
        let least = |&top: &usize| {
            let given = options.signal_lmax.filter(|_| top == work.bins.count());
            let usual =
                (edges[top] + edges[top] / 5 + 16).min(options.signal_lmax.unwrap_or(usize::MAX));
            given.unwrap_or(usual).min(signal_end)
        };
        Self { signal_lmax: tops.iter().map(least).collect(), tops, work, options }
    }

    /// The last multipole of a rung's bins.
    pub fn lmax(&self, rung: usize) -> usize {
        self.work.bins.edges()[self.tops[rung]] - 1
    }

    /// The first bin of a rung's top octave.
    pub fn octave(&self, rung: usize) -> usize {
        rung.checked_sub(1).map_or(0, |below| self.tops[below])
    }

    /// The first rung at which `auto` compares the two covariances: the last if that is cheap, and
    /// otherwise one where the narrow kernel has a chance.
    pub fn first_comparison(&self) -> usize {
        let is_cheap = total(&self.levels(0, self.last())) < CHEAP;
        let first = (0..self.last()).find(|&rung| self.lmax(rung) >= FIRST_COMPARISON && !is_cheap);
        first.unwrap_or(self.last())
    }

    pub fn last(&self) -> usize {
        self.tops.len() - 1
    }

    /// The cost of some levels, one after another.
    pub fn cost(levels: &[Level]) -> Cost {
        let bytes = levels.iter().map(|level| level.cost.bytes).fold(0.0, f64::max);
        Cost { bytes, core_seconds: total(levels) }
    }

    /// The cheapest levels for the bins up to rung `last`, from the lowest on. The rungs below
    /// `first` are solved already.
    pub fn levels(&self, first: usize, last: usize) -> Vec<Level> {
        // The best way to reach each rung.
        let mut best: Vec<Vec<Level>> = vec![Vec::new()];
        for rung in first..=last {
            let after = |(index, lower): (usize, &Vec<Level>)| {
                let start = self.octave(first + index);
                [&lower[..], &[self.level(rung, start..self.tops[rung])]].concat()
            };
            let ways = best.iter().enumerate().map(after);
            best.push(ways.min_by(|a, b| total(a).total_cmp(&total(b))).unwrap_or_default());
        }
        let levels = best.pop().unwrap_or_default();
        let dense = self.dense(last, self.octave(first));
        let is_better = self.options.solver == Solver::Dense
            || dense.cost.core_seconds < total(&levels) + QUICK;
        if self.allows_dense() && is_better { vec![dense] } else { levels }
    }

    /// The bytes that no level passes, whatever the rows show, if the signal ends at `signal_end`.
    pub fn most_bytes(mut self, signal_end: usize) -> f64 {
        let (all, dense) = (self.work.bins.count(), self.dense(self.last(), 0).cost);
        let is_dense = self.options.solver == Solver::Dense || dense.core_seconds < QUICK;
        if self.allows_dense() && is_dense {
            return dense.bytes;
        }
        let signal_lmax = self.highest_signal_lmax().min(signal_end);
        // Over the whole sky, on the grid wherever that may stand for the rows, and then on the rows.
        let mut with = |effective: f64| {
            self.work
                .sets
                .values_mut()
                .for_each(|set| (set.area, set.effective) = (1.0, effective));
            self.most_bytes_with(&ProbeCosts::new(&self.work, all, signal_lmax))
        };
        with(f64::INFINITY).max(with(0.0))
    }

    fn most_bytes_with(&self, costs: &ProbeCosts) -> f64 {
        let kept = (self.options.memory as f64).max(4.0 * Group::FEWEST as f64 * costs.features);
        costs.working_bytes + kept + 16.0 * SAMPLES
    }

    /// No level follows the signal further than this.
    pub fn highest_signal_lmax(&self) -> usize {
        self.options.signal_lmax.unwrap_or((2 * self.work.bins.lmax()).max(4096))
    }

    /// A rung by the dense solver, from this bin on.
    fn dense(&self, rung: usize, first: usize) -> Level {
        let cost = dense_cost(&self.work, self.tops[rung], self.options.memory);
        Level { rung, bins: first..self.tops[rung], plan: Plan::Dense, cost }
    }

    fn allows_dense(&self) -> bool {
        self.options.solver != Solver::Probe
            && self.work.fields.values().all(|field| field.is_sampled)
    }

    /// Another way to solve a level whose draws turn out to need so many more core-seconds. That
    /// happens where a few directions dominate its bins, such as a cluster of sources. It
    /// takes at `most` so many.
    pub fn instead_of(&self, level: &Level, core_seconds: f64, most: f64) -> Option<Level> {
        let core_seconds = core_seconds.min(most);
        let Plan::Probes(DrawPlan { exact_modes, groups, draws, .. }) = level.plan else {
            return None;
        };
        let [own, whole] = [level.rung, self.last()].map(|rung| self.dense(rung, level.bins.start));
        // The levels above would most likely overrun as this one does.
        let to_finish =
            total(&self.levels(level.rung, self.last())) / level.cost.core_seconds * core_seconds;
        for (dense, otherwise) in [(whole, to_finish.min(most)), (own, core_seconds)] {
            if self.allows_dense() && dense.cost.core_seconds < otherwise {
                return Some(dense);
            }
        }
        let costs = ProbeCosts::new(&self.work, level.bins.end, self.signal_lmax[level.rung]);
        let counts =
            std::iter::successors(Some(32.max(3 * exact_modes)), |count| Some(count + count / 4));
        let counts = counts.take_while(|&count| count < 2 * self.resolved_modes(level.bins.end));
        let ways = counts.map(|count| self.probes(&costs, level.bins.end, [count, groups, draws]));
        let most_bytes = self.most_bytes_with(&costs);
        let ways = ways.take_while(|(_, cost)| {
            cost.core_seconds < 0.3 * core_seconds && cost.bytes < most_bytes
        });
        ways.last().map(|(plan, cost)| Level { plan, cost, ..level.clone() })
    }

    fn level(&self, rung: usize, bins: Range<usize>) -> Level {
        let (work, options) = (&self.work, self.options);
        let costs = ProbeCosts::new(work, bins.end, self.signal_lmax[rung]);
        let mut best = self.by_draws(&costs, &bins);
        if bins.start == 0 {
            let exact = self.probes(
                &costs,
                bins.end,
                [self.resolved_modes(bins.end), 1, 2 * Group::FEWEST],
            );
            if exact.1.core_seconds < best.1.core_seconds
                && exact.1.bytes < best.1.bytes.max(options.memory as f64)
            {
                best = exact;
            }
        }
        let dense = dense_cost(work, bins.end, options.memory);
        let is_dense = self.allows_dense() && dense.core_seconds < best.1.core_seconds;
        let (plan, cost) = if is_dense { (Plan::Dense, dense) } else { best };
        Level { rung, bins, plan, cost }
    }

    fn probes(
        &self,
        costs: &ProbeCosts,
        bins: usize,
        [exact_modes, groups, draws]: [usize; 3],
    ) -> (Plan, Cost) {
        let exact = exact_modes as f64 * self.work.total(|field| field.components);
        let vectors = exact + draws as f64;
        let group_seconds = draws as f64 * costs.draw + 0.5 * vectors * vectors * costs.pair;
        // Setting a level up takes about as long as a few dozen draws.
        let setting_up =
            0.01 + 20.0 * costs.draw + 4e-11 * self.work.bandpowers(bins).powi(3) * 25.0;
        let whitening =
            4e-11 * exact * exact * (costs.features + 2.0 * costs.binned + 10.0 * exact);
        let core_seconds =
            setting_up + 1.5 * exact * costs.draw + whitening + groups as f64 * group_seconds;
        let kept = 2.0 * vectors * costs.features + exact * (16.0 * costs.features + 40.0 * exact);
        let samples = 16.0 * (0.5 * vectors * vectors * self.work.bandpowers(bins)).min(SAMPLES);
        let plan = Plan::Probes(DrawPlan {
            gridded: costs.gridded.clone(),
            exact_modes,
            groups,
            draws,
            group_seconds,
        });
        (plan, Cost { bytes: costs.working_bytes + kept + samples, core_seconds })
    }

    /// By draws alone, in the number of groups that costs least.
    fn by_draws(&self, costs: &ProbeCosts, bins: &Range<usize>) -> (Plan, Cost) {
        let (work, tolerance) = (&self.work, self.options.tolerance);
        let nu = bins
            .clone()
            .map(|bin| effective_modes(work, bin))
            .fold(f64::INFINITY, f64::min)
            .max(1.0);
        let with_groups = |groups: usize| {
            let square = (MARGIN * tolerance).powi(2) * groups as f64;
            let for_variances = (4.0 / nu + (16.0 / (nu * nu) + 4.0 * square).sqrt()) / square;
            // N samples of P bandpowers make χ² too high by P/N.
            let for_inverse =
                (2.0 * work.bandpowers(bins.end) / (tolerance * groups as f64)).sqrt();
            [0, groups, (for_variances.max(for_inverse).ceil() as usize).max(Group::FEWEST)]
        };
        let fitting =
            ((self.options.memory as f64 / (2.0 * costs.features)) as usize).max(Group::FEWEST);
        let counts =
            std::iter::successors(Some(1usize), |count| count.checked_add(count.div_ceil(4)));
        let ways = counts.map(with_groups).filter(|way| way[2] <= fitting).take(32);
        let ways = ways.map(|way| self.probes(costs, bins.end, way));
        let best = ways.min_by(|a, b| a.1.core_seconds.total_cmp(&b.1.core_seconds));
        best.unwrap_or_else(|| self.probes(costs, bins.end, [0, usize::MAX, fitting]))
    }

    /// The modes of each component that the footprints resolve in the first `bins`.
    fn resolved_modes(&self, bins: usize) -> usize {
        let edges = self.work.bins.edges();
        let area = self.work.sets.values().map(|set| set.area).fold(0.0, f64::max);
        // A cap resolves area · ℓ² modes, and a few rings of them more at its edge.
        let resolved = (area.sqrt() * edges[bins] as f64 + 4.0).powi(2) as usize;
        resolved.min(modes(&(edges[0]..edges[bins])))
    }
}
