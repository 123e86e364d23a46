//! Realisations in batches: here or on workers, and kept as they come.

use std::ops::Range;
use std::time::Instant;

use catell_sht::{Alm, checkpoint};

use super::fixed::Fixed;
use super::mock::Mocks;
use super::recipe::Recipe;
use super::sky::Seed;
use crate::encoding::Key;
use crate::error::Result;
use crate::model::Resident;
use crate::survey::Survey;
use crate::task::{Done, Task, Work, mismatch};
use crate::{Analysis, Context};

/// Realisations that share their transforms take at most about this many bytes.
const BATCH_BYTES: f64 = 1e9;
const MOST_IN_BATCH: usize = 16;
/// Seconds between saves, and seconds that a worker's task should take.
const SAVE_EVERY: f64 = 5.0;
const TASK_SECONDS: f64 = 30.0;

pub(super) enum Engine<'a> {
    Fused(Fixed<'a>),
    Runs(Box<Mocks<'a>>),
}

/// Realisations to a batch. Batches are always whole, and their size depends on the analysis alone,
/// so each realisation has the same neighbours, and the same rounding, in any run.
fn batch_size(survey: &Survey, recipe: &Recipe) -> usize {
    if recipe.whole_runs {
        return 1;
    }
    let (model, modes) = (&recipe.model, Alm::count(recipe.drawn.lmax()) as f64);
    let bytes = |field: usize| {
        let rows = survey.sources[model.members[field].homes[0].source].rows as f64;
        model.components(field) as f64 * (12.0 * rows + 32.0 * modes)
    };
    ((BATCH_BYTES / model.fields().into_iter().map(bytes).sum::<f64>()) as usize)
        .clamp(1, MOST_IN_BATCH)
}

impl Recipe {
    /// The seed of the one mock that stands for the data. No realisation has it.
    pub(super) fn seed_of_data(&self) -> Seed {
        self.seed.child("data", 0)
    }

    pub(super) fn mocks(&self, analysis: &Analysis, survey: &Survey) -> Result<Mocks<'_>> {
        Mocks::new(analysis, survey, self, Fixed::new(self, Resident::load(&self.model, survey)?))
    }

    /// The rows of some batches, for a worker.
    pub(crate) fn run(
        &self,
        analysis: &Analysis,
        size: usize,
        batches: Range<usize>,
    ) -> Result<Vec<Vec<f64>>> {
        let engine = Engine::new(analysis, &Survey::new(analysis, false)?, self)?;
        let rows = batches.map(|batch| engine.batch(analysis, self, size, batch));
        Ok(rows.collect::<Result<Vec<_>>>()?.concat())
    }
}

impl<'a> Engine<'a> {
    fn new(analysis: &Analysis, survey: &Survey, recipe: &'a Recipe) -> Result<Self> {
        if !recipe.whole_runs {
            return Ok(Self::Fused(Fixed::new(recipe, Resident::load(&recipe.model, survey)?)));
        }
        // Mask work that mocks share comes from this one, whichever realisation is the first.
        let mocks = recipe.mocks(analysis, survey)?;
        mocks.residual(recipe.seed_of_data())?;
        Ok(Self::Runs(Box::new(mocks)))
    }

    fn batch(
        &self,
        analysis: &Analysis,
        recipe: &Recipe,
        size: usize,
        batch: usize,
    ) -> Result<Vec<Vec<f64>>> {
        checkpoint();
        let seeds: Vec<Seed> =
            (0..size).map(|i| recipe.seed.child("realisation", batch * size + i)).collect();
        match self {
            Self::Fused(fixed) => fixed.residuals(analysis, recipe, &seeds),
            Self::Runs(mocks) => seeds.into_iter().map(|seed| mocks.residual(seed)).collect(),
        }
    }
}

/// The first `count` data vectors, less their windowed theory. The cache of `archive` keeps all so
/// far under `key`.
pub(super) fn residuals(
    (analysis, survey, recipe): (&Analysis, &Survey, &Recipe),
    count: usize,
    context: &Context,
    (archive, key): (Context, Key),
) -> Result<Vec<Vec<f64>>> {
    let size = batch_size(survey, recipe);
    let mut rows: Vec<Vec<f64>> = archive.recall(key).unwrap_or_default();
    if !rows.is_empty() {
        context
            .progress
            .note(&format!("{} simulations are kept from an earlier run", rows.len().min(count)));
    }
    if rows.len() < count {
        rows.truncate(rows.len() / size * size);
        context.progress.stage("simulating", Some(count as u64));
        context.progress.advance(rows.len() as u64);
    }
    let (mut engine, mut saved, mut per_task) = (None, Instant::now(), 1);
    while rows.len() < count {
        let (first, end, start) = (rows.len() / size, count.div_ceil(size), Instant::now());
        let new = match (context.executor, &engine) {
            (None, None) => {
                engine = Some(Engine::new(analysis, survey, recipe)?);
                continue;
            }
            (None, Some(engine)) => engine.batch(analysis, recipe, size, first)?,
            (Some(executor), _) => {
                let workers = executor.workers().max(1);
                let each = per_task.min((end - first).div_ceil(workers));
                let task = |from: usize| {
                    let (recipe, batches) = (Box::new(recipe.clone()), from..end.min(from + each));
                    Task(Work::Realisations { recipe, size, batches })
                };
                let tasks = (first..end).step_by(each).take(workers).map(task).collect();
                let Done::Rows(new) = executor.run(tasks)?.0 else { return Err(mismatch()) };
                per_task =
                    ((each as f64 * TASK_SECONDS / start.elapsed().as_secs_f64()) as usize).max(1);
                new
            }
        };
        if new.is_empty() || new.iter().flatten().any(|value| !value.is_finite()) {
            return Err(catell_sht::Error::NotFinite(0).into());
        }
        context.progress.advance(new.len().min(count - rows.len()) as u64);
        rows.extend(new);
        if rows.len() >= count || saved.elapsed().as_secs_f64() > SAVE_EVERY {
            archive.remember(key, &rows)?;
            saved = Instant::now();
        }
    }
    rows.truncate(count);
    Ok(rows)
}
