//! Realisations in batches: here or on workers, and kept as they come.

use std::ops::Range;
use std::time::Instant;

use catell_sht::{Alm, checkpoint};
use serde::{Deserialize, Serialize};

use super::archive::Archive;
use super::fixed::FixedRows;
use super::mock::Mocks;
use super::plan::SimulationPlan;
use crate::base::envelope::{REVISION, open, seal};
use crate::base::error::{Result, check_finite, mismatch};
use crate::base::seed::Seed;
use crate::estimator::survey::Survey;
use crate::input::setup::Setup;
use crate::run::{Context, Remote, Work};

/// Realisations that share their transforms take at most about this many bytes.
const BATCH_BYTES: f64 = 1e9;
const MOST_IN_BATCH: usize = 16;
/// Seconds between saves, and seconds that a worker's task should take.
const SAVE_EVERY: f64 = 5.0;
const TASK_SECONDS: f64 = 30.0;

/// One for each realisation.
type DataVectors = Vec<Vec<f64>>;

/// How realisations become bandpowers.
enum Engine<'a> {
    Fused(FixedRows<'a>),
    Runs(Box<Mocks<'a>>),
}

/// Realisations to a batch. Batches are always whole, and their size depends on the analysis alone,
/// so each realisation has the same neighbours, and the same rounding, in any run.
fn batch_size(survey: &Survey, plan: &SimulationPlan) -> usize {
    if plan.whole_runs {
        return 1;
    }
    let (model, modes) = (&plan.model, Alm::count(plan.drawn.lmax()) as f64);
    let bytes = |field: usize| {
        let rows = survey.sets[model.fields[field].row_sets[0].index].count as f64;
        model.components(field) as f64 * (12.0 * rows + 32.0 * modes)
    };
    ((BATCH_BYTES / model.used_fields().into_iter().map(bytes).sum::<f64>()) as usize)
        .clamp(1, MOST_IN_BATCH)
}

impl<'a> Engine<'a> {
    fn new(setup: &Setup, survey: &Survey, plan: &'a SimulationPlan) -> Result<Self> {
        if !plan.whole_runs {
            return Ok(Self::Fused(FixedRows::new(survey, plan)?));
        }
        // Mocks share mask work. It always comes from this one, so that its rounding does not
        // depend on which realisation a process starts with.
        let mocks = Mocks::new(setup, survey, plan)?;
        mocks.residual(plan.seed_of_data())?;
        Ok(Self::Runs(Box::new(mocks)))
    }

    /// The data vectors of one batch of `size` realisations, minus their windowed theory.
    fn batch(
        &self,
        setup: &Setup,
        plan: &SimulationPlan,
        size: usize,
        batch: usize,
    ) -> Result<DataVectors> {
        checkpoint();
        let seeds: Vec<Seed> =
            (0..size).map(|i| plan.seed.child("realisation", batch * size + i)).collect();
        match self {
            Self::Fused(fixed) => fixed.residuals(&setup.chosen, plan, &seeds),
            Self::Runs(mocks) => seeds.into_iter().map(|seed| mocks.residual(seed)).collect(),
        }
    }
}

/// The task of one worker.
#[derive(Serialize, Deserialize)]
struct Batches {
    plan: SimulationPlan,
    size: usize,
    batches: Range<usize>,
}

/// Does a [`Work::Realisations`].
pub(crate) fn run_realisations(
    setup: &Setup,
    survey: &Survey,
    bytes: &[u8],
) -> Result<DataVectors> {
    let Batches { plan, size, batches } = open(REVISION, bytes)?;
    let engine = Engine::new(setup, survey, &plan)?;
    let rows = batches.map(|batch| engine.batch(setup, &plan, size, batch));
    Ok(rows.collect::<Result<Vec<_>>>()?.concat())
}

/// The first `count` data vectors, minus their windowed theory. The archive keeps all so far.
pub(super) fn residuals(
    setup: &Setup,
    survey: &Survey,
    plan: &SimulationPlan,
    count: usize,
    context: &Context,
    archive: Option<&Archive>,
) -> Result<DataVectors> {
    let (size, progress) = (batch_size(survey, plan), context.progress);
    let mut rows = archive.map(Archive::read).unwrap_or_default();
    if !rows.is_empty() {
        progress
            .note(&format!("{} simulations are kept from an earlier run", rows.len().min(count)));
    }
    if rows.len() >= count {
        rows.truncate(count);
        return Ok(rows);
    }
    rows.truncate(rows.len() / size * size);
    progress.stage("simulating", Some(count as u64));
    progress.advance(rows.len() as u64);
    let mut draw: Box<dyn FnMut(Range<usize>) -> Result<DataVectors>> =
        match Remote::new(context.executor, setup, survey)? {
            Some(remote) => Box::new(on_workers(remote, plan, size)),
            None => {
                let engine = Engine::new(setup, survey, plan)?;
                Box::new(move |left| engine.batch(setup, plan, size, left.start))
            }
        };
    let mut saved = Instant::now();
    while rows.len() < count {
        let new = draw(rows.len() / size..count.div_ceil(size))?;
        if new.is_empty() {
            return Err(mismatch());
        }
        check_finite(new.iter().flatten())?;
        progress.advance(new.len().min(count - rows.len()) as u64);
        rows.extend(new);
        if rows.len() >= count || saved.elapsed().as_secs_f64() > SAVE_EVERY {
            archive.map_or(Ok(()), |archive| archive.write(&rows))?;
            saved = Instant::now();
        }
    }
    rows.truncate(count);
    Ok(rows)
}

/// Given the batches that are left, draws the next few: about [`TASK_SECONDS`] for each worker.
fn on_workers(
    remote: Remote,
    plan: &SimulationPlan,
    size: usize,
) -> impl FnMut(Range<usize>) -> Result<DataVectors> {
    let mut per_task = 1;
    move |left| {
        let (each, start) = (per_task.min(left.len().div_ceil(remote.workers())), Instant::now());
        let work = |first: usize| {
            let batches = first..left.end.min(first + each);
            Work::Realisations(seal(REVISION, &Batches { plan: plan.clone(), size, batches }))
        };
        let rows = remote.rows(left.clone().step_by(each).take(remote.workers()).map(work))?;
        per_task = ((each as f64 * TASK_SECONDS / start.elapsed().as_secs_f64()) as usize).max(1);
        Ok(rows)
    }
}
