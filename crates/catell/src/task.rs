//! The heavy steps of a run as plain data, so that other processes can take them.

use std::ops::Range;

use catell_sht::Alm;
use serde::{Deserialize, Serialize};

use crate::covariance::exact::{Batch, run_batches};
use crate::encoding::{decode, encode};
use crate::model::{Model, Resident};
use crate::rows::{self, Part};
use crate::simulate::{Recipe, Scene};
use crate::store::{Needs, Store};
use crate::survey::Survey;
use crate::{Analysis, Context, Error, Result};

/// Runs tasks elsewhere, each by [`Analysis::execute`] on a copy of the analysis.
pub trait Executor: Sync {
    /// How many tasks can run at once.
    fn workers(&self) -> usize;

    /// The outputs of one or more tasks, joined in their order by [`Output::merge`].
    fn run(&self, tasks: Vec<Task>) -> Result<Output>;
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Work {
    Rows { source: usize, needs: Needs, part: Part },
    Products { factors: Vec<Alm>, pairs: Vec<[usize; 2]> },
    Probes { model: Box<Model>, batches: Vec<Batch> },
    Realisations { recipe: Box<Recipe>, size: usize, batches: Range<usize> },
    InScene { scene: Scene, task: Box<Task> },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Done {
    Store(Store),
    Alms(Vec<Alm>),
    /// Numbers whose layout the task's maker knows.
    Rows(Vec<Vec<f64>>),
}

/// A step of a run.
#[derive(Debug, Serialize, Deserialize)]
pub struct Task(pub(crate) Work);

/// What a [`Task`] gives.
#[derive(Debug, Serialize, Deserialize)]
pub struct Output(pub(crate) Done);

impl Task {
    /// Bytes for a worker with the same version of catell.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(self)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        decode(bytes)
    }
}

impl Output {
    /// Bytes for a process with the same version of catell.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(self)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        decode(bytes)
    }

    /// Joins the output of the next task to this one. It is associative.
    pub fn merge(mut self, next: Self) -> Result<Self> {
        match (&mut self.0, next.0) {
            (Done::Store(sum), Done::Store(next)) => sum.add(next),
            (Done::Alms(all), Done::Alms(next)) => all.extend(next),
            (Done::Rows(all), Done::Rows(next)) => all.extend(next),
            _ => return Err(mismatch()),
        }
        Ok(self)
    }
}

pub(crate) fn mismatch() -> Error {
    Error::Other("a task or its output belongs to another step or analysis".into())
}

impl Analysis {
    /// Does one task of this analysis, for an [`Executor`].
    pub fn execute(&self, task: &Task) -> Result<Output> {
        let done = match &task.0 {
            Work::Rows { source, needs, part } => {
                let survey = Survey::new(self, false)?;
                let source = survey.sources.get(*source).ok_or_else(mismatch)?;
                Done::Store(rows::pass(source, needs, *part, self.epsilon, &Context::default())?)
            }
            Work::Products { factors, pairs } => {
                let factors: Vec<&Alm> = factors.iter().collect();
                Done::Alms(catell_sht::products(
                    &factors,
                    pairs,
                    self.true_mask_lmax(),
                    self.epsilon,
                )?)
            }
            Work::Probes { model, batches } => Done::Rows(run_batches(
                &Resident::load(model, &Survey::new(self, false)?)?,
                batches,
            )?),
            Work::Realisations { recipe, size, batches } => {
                Done::Rows(recipe.run(self, *size, batches.clone())?)
            }
            Work::InScene { .. } => return Err(mismatch()),
        };
        Ok(Output(done))
    }
}
