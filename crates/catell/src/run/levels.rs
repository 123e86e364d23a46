//! The levels of the exact covariance: the model of each, and its solution.

use catell_sht::timed;
use ndarray::{Array1, Array2, Axis};

use super::groups::{Allowance, Groups};
use super::model::model;
use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::reducer::Reducer;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::base::seed::Seed;
use crate::base::spectra::{Spectra, resized};
use crate::covariance::exact::{self, Inverse, Ladder, Level, Plan, Probes, Sampled};
use crate::covariance::join::LowBins;
use crate::input::method::Exact;
use crate::model::{
    GridSums, LoadedModel, Model, ModelSignal, RowMoments, Tails, move_from_randoms, seen_signal,
};

pub(super) struct Solved {
    pub level: Level,
    low_bins: LowBins,
    /// The covariance of its bins, as if they were all.
    pub sampled: Sampled,
    /// The draws, and the pairs of them. The dense solver has none.
    pub draws: usize,
    pub samples: f64,
}

impl Solved {
    /// The largest relative error of a variance that it answers for.
    pub fn error(&self) -> f64 {
        largest_error(&self.sampled, &self.level)
    }

    /// What a covariance of all bins gives for its bins.
    pub fn part_of(&self, matrix: &Array2<f64>) -> Array2<f64> {
        self.low_bins.part_of(matrix.view())
    }
}

fn largest_error(sampled: &Sampled, level: &Level) -> f64 {
    let errors = sampled.relative_errors().into_iter().enumerate();
    errors
        .filter(|(i, _)| level.bins.contains(&(i % level.bins.end)))
        .fold(0.0, |most, (_, e)| most.max(e))
}

/// A covariance of all bins, with each of the ascending `levels` put into it.
pub(super) fn join(matrix: Array2<f64>, levels: &[Solved]) -> Array2<f64> {
    let step = |matrix, solved: &Solved| solved.low_bins.join(matrix, &solved.sampled.matrix);
    timed("joining", || levels.iter().rev().fold(matrix, step))
}

/// The signal as the rows see it, up to `signal_lmax` or its last power.
fn seen_to_its_end(estimate: &Estimate, whole: &Spectra, signal_lmax: Option<usize>) -> Spectra {
    let seen = seen_signal(&estimate.fields, whole, signal_lmax.unwrap_or(usize::MAX));
    let trimmed = seen.entries().iter().map(|(leg, spectrum)| {
        let last = spectrum.axis_iter(Axis(2)).rposition(|at_ell| at_ell.iter().any(|&c| c != 0.0));
        (*leg, resized(spectrum.view(), last.unwrap_or(0)))
    });
    trimmed.collect()
}

pub(super) struct Levels<'a> {
    prepared: &'a Prepared<'a>,
    estimate: &'a Estimate,
    moments: &'a RowMoments,
    whole: &'a Spectra,
    tails: Tails<'a>,
    inverse: Inverse,
    pub ladder: Ladder,
}

impl<'a> Levels<'a> {
    pub fn new(
        prepared: &'a Prepared,
        estimate: &'a Estimate,
        moments: &'a RowMoments,
        whole: &'a Spectra,
        options: Exact,
    ) -> Self {
        let Estimate { fields, statistics, masks, long, powers, estimators, .. } = estimate;
        let seen = seen_to_its_end(estimate, whole, options.signal_lmax);
        let mut ladder =
            Ladder::new(prepared.workload().measured(statistics, masks), options, seen.lmax());
        let ends: Vec<usize> = (0..=ladder.last()).map(|rung| ladder.lmax(rung)).collect();
        let coupling = |leg, end: usize| {
            let has_tail = end > ladder.signal_lmax[0] && !masks.are_disjoint(leg);
            has_tail.then(|| long.coupling(prepared, leg, end.min(long.reach(prepared, leg))))
        };
        let tails = timed("coupling", || Tails::new(fields, seen, masks, &ends, coupling));
        let mut most = ladder.highest_signal_lmax();
        for (rung, signal_lmax) in ladder.signal_lmax.iter_mut().enumerate().rev() {
            *signal_lmax = tails.signal_lmax(rung, &powers.0, [*signal_lmax, most]);
            most = *signal_lmax;
        }
        let inverse =
            Inverse(estimators.iter().map(|pair| pair.decoupling.inverse.clone()).collect());
        Self { prepared, estimate, moments, whole, tails, inverse, ladder }
    }

    fn model(&self, level: &Level, progress: &dyn Progress) -> Model {
        let Self { prepared, estimate, moments, whole, .. } = *self;
        let seen = self.tails.folded(level.rung, self.ladder.signal_lmax[level.rung]);
        let bins = prepared.setup.bins.first(level.bins.end);
        let mut model = model(prepared, estimate, moments, [whole, &seen], bins, progress);
        let signal = ModelSignal { theory: &prepared.theory, whole, seen: &seen };
        let variances: Vec<f64> =
            (0..model.fields.len()).map(|field| moments.variance(field, &signal)).collect();
        move_from_randoms(&mut model, &estimate.fields, &estimate.statistics, &variances, progress);
        model
    }

    /// Adds levels to those `solved`, until they reach `rung`. Each is solved to the tolerance, or
    /// as far as what is `left` allows.
    pub fn climb(
        &self,
        solved: &mut Vec<Solved>,
        rung: usize,
        left: &mut Allowance,
        reducer: &mut Reducer,
        progress: &dyn Progress,
    ) -> Result<()> {
        while next_rung(solved) <= rung {
            let mut later = self.ladder.levels(next_rung(solved), rung);
            let mut level = later.remove(0);
            // No level takes what the later ones are sure to need.
            let kept = Allowance {
                core_seconds: Ladder::cost(&later).core_seconds,
                draws: left.draws - left.draws / (later.len() + 1),
            };
            (left.core_seconds, left.draws) =
                (left.core_seconds - kept.core_seconds, left.draws - kept.draws);
            let new = loop {
                match self.attempt(level, left, reducer, progress)? {
                    Attempt::Solved(new) => break *new,
                    Attempt::Replaced(other) => level = other,
                }
            };
            (left.core_seconds, left.draws) =
                (left.core_seconds + kept.core_seconds, left.draws + kept.draws);
            if new.draws == 0 {
                // The dense solver leaves nothing to the levels below.
                solved.clear();
            }
            solved.push(new);
        }
        Ok(())
    }

    fn attempt(
        &self,
        level: Level,
        left: &mut Allowance,
        reducer: &mut Reducer,
        progress: &dyn Progress,
    ) -> Result<Attempt> {
        let (options, sets) = (self.ladder.options, &self.prepared.survey.sets);
        reducer.require("the exact covariance", level.cost.bytes)?;
        let model = self.model(&level, progress);
        let low_bins =
            LowBins::new(&self.inverse, self.prepared.setup.bins.count(), level.bins.end);
        left.core_seconds -= level.cost.core_seconds;
        let Plan::Probes(ref draws) = level.plan else {
            let loaded = LoadedModel::load(&model, sets)?;
            let matrix = timed("dense products", || {
                exact::dense(&loaded, &low_bins.inverse, options.memory, progress)
            });
            let sampled = Sampled { errors: Array1::zeros(matrix.nrows()), matrix };
            let solved = Solved { level, low_bins, sampled, draws: 0, samples: f64::INFINITY };
            return Ok(Attempt::Solved(Box::new(solved)));
        };
        let probes = Probes {
            grid: reducer.get(|requests| GridSums::request(requests, &model, &draws.gridded))?,
            inverse: low_bins.inverse.clone(),
            exact_modes: draws.exact_modes,
            seed: Seed(options.seed)
                .child("level", level.bins.end)
                .child("modes", draws.exact_modes),
            model,
        };
        let stage = format!("covariance: probes up to ℓ = {}", self.ladder.lmax(level.rung));
        let mut groups =
            Groups::start(&probes, draws, sets, reducer.remote.as_ref(), left, stage, progress)?;
        loop {
            let sampled = groups.mean();
            let error = largest_error(&sampled, &level);
            if error > options.tolerance {
                let wanted = groups.wanted(error / options.tolerance);

                if let Some(other) = self
                    .ladder
                    .instead_of(&level, wanted * draws.group_seconds, left.core_seconds)
                    .filter(|other| {
                        left.draws >= groups.draws() && reducer.has_room(other.cost.bytes)
                    })
                {
                    return Ok(Attempt::Replaced(other));
                }
                if groups.extend(wanted, left)? {
                    continue;
                }
            }
            let (draws, samples) = (groups.draws(), groups.samples());
            return Ok(Attempt::Solved(Box::new(Solved {
                level,
                low_bins,
                sampled,
                draws,
                samples,
            })));
        }
    }
}

enum Attempt {
    Solved(Box<Solved>),
    /// Its draws showed that another way costs less.
    Replaced(Level),
}

/// The lowest rung that these ascending levels do not reach.
pub(super) fn next_rung(solved: &[Solved]) -> usize {
    solved.last().map_or(0, |top| top.level.rung + 1)
}
