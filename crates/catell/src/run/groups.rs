//! The groups of draws of one level, here or on workers.

use super::task::{Remote, Work};
use crate::base::error::{Result, check_finite};
use crate::base::progress::Progress;
use crate::covariance::exact::{DrawPlan, Group, Pool, Probes, Sampled, Sampler};
use crate::rows::RowSet;

/// More draws aim this far below the tolerance.
const MARGIN: f64 = 0.97;
/// A group of n draws is worth n to this power: 1 for bins with few modes, and 2 for many.
const WORTH: f64 = 1.5;
/// The most groups before the error is first measured.
const FIRST_GROUPS: usize = 10_000;
/// Errors from few draws are rough, so a round adds at most this many times those so far.
const GROWTH: f64 = 4.0;

/// What the exact solvers may still use.
#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    pub core_seconds: f64,
    pub draws: usize,
}

enum Runner<'a> {
    Here(Box<Sampler<'a>>),
    OnWorkers(&'a Remote<'a>),
}

pub(super) struct Groups<'a> {
    probes: &'a Probes,
    runner: Runner<'a>,
    stage: String,
    progress: &'a dyn Progress,
    /// The draws of a whole group, and its core-seconds.
    size: usize,
    core_seconds: f64,
    pool: Pool,
    /// The draws of each group so far.
    done: Vec<usize>,
}

impl<'a> Groups<'a> {
    /// Runs the planned groups.
    pub fn start(
        probes: &'a Probes,
        plan: &DrawPlan,
        sets: &[RowSet],
        remote: Option<&'a Remote<'a>>,
        left: &mut Allowance,
        stage: String,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        progress.stage(&stage, None);
        let runner = match remote {
            Some(remote) => Runner::OnWorkers(remote),
            None => Runner::Here(Box::new(Sampler::new(probes, sets, progress)?)),
        };
        let (size, core_seconds) =
            (plan.draws.min(left.draws).max(Group::FEWEST), plan.group_seconds);
        let (pool, done) = Default::default();
        let mut groups = Self { probes, runner, stage, progress, size, core_seconds, pool, done };
        groups.run(&vec![size; plan.groups.min(left.draws / size).clamp(1, FIRST_GROUPS)], left)?;
        Ok(groups)
    }

    pub fn mean(&self) -> Sampled {
        self.pool.mean()
    }

    pub fn draws(&self) -> usize {
        self.done.iter().sum()
    }

    /// The pairs of draws. Where modes are done exactly, they count for far more.
    pub fn samples(&self) -> f64 {
        let pairs = self.done.iter().map(|&draws| (draws * (draws - 1) / 2) as f64).sum();
        if self.probes.exact_modes > 0 && self.size <= 2 * Group::FEWEST {
            f64::INFINITY
        } else {
            pairs
        }
    }

    /// The groups that would take off an error of so many times the tolerance.
    pub fn wanted(&self, excess: f64) -> f64 {
        self.pool.weight * ((excess / MARGIN).powi(2) - 1.0)
    }

    /// Runs more groups towards those `wanted`, unless nothing is `left` for them.
    pub fn extend(&mut self, wanted: f64, left: &mut Allowance) -> Result<bool> {
        let size = self.size as f64;
        let allowed = (left.core_seconds / self.core_seconds).min(left.draws as f64 / size);
        let share = wanted.min(1.0).powf(WORTH.recip()).max(Group::FEWEST as f64 / size);
        if allowed < share {
            return Ok(false);
        }
        let count = wanted.min(GROWTH * self.pool.weight).ceil().min(allowed).max(1.0);
        let sizes = vec![(share * size).round() as usize; count as usize];
        left.core_seconds -= self.core_seconds * share * count.floor();
        self.run(&sizes, left)?;
        Ok(true)
    }

    fn run(&mut self, sizes: &[usize], left: &mut Allowance) -> Result<()> {
        let groups = (self.done.len()..).zip(sizes).map(|(index, &draws)| Group { index, draws });
        let total: usize = sizes.iter().sum();
        self.progress.stage(&self.stage, Some(total as u64));
        let together = match self.runner {
            Runner::Here(_) => 1,
            Runner::OnWorkers(remote) => 4 * remote.workers(),
        };
        for wave in Vec::from_iter(groups).chunks(together) {
            for (group, sampled) in wave.iter().zip(self.estimates(wave)?) {
                check_finite(&sampled.matrix)?;
                self.pool.add((group.draws as f64 / self.size as f64).powf(WORTH), sampled);
            }
        }
        self.done.extend(sizes);
        left.draws = left.draws.saturating_sub(total);
        Ok(())
    }

    fn estimates(&self, groups: &[Group]) -> Result<Vec<Sampled>> {
        match &self.runner {
            Runner::Here(sampler) => {
                groups.iter().map(|&group| sampler.run(group, self.progress)).collect()
            }
            Runner::OnWorkers(remote) => {
                let work = |groups: &[Group]| Work::Probes {
                    probes: Box::new(self.probes.clone()),
                    groups: groups.to_vec(),
                };
                let rows = remote.rows(remote.shares(groups).map(work))?;
                self.progress.advance(groups.iter().map(|group| group.draws as u64).sum());
                rows.into_iter().map(Sampled::from_numbers).collect()
            }
        }
    }
}
