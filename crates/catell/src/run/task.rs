//! The heavy steps of a run as plain data, so that other processes can take them.

use catell_sht::Alm;
use serde::{Deserialize, Serialize};

use crate::base::envelope::{REVISION, open, seal};
use crate::base::error::{Error, Result, mismatch};
use crate::base::key::Key;
use crate::base::view::View;
use crate::covariance::exact::{Group, Probes};
use crate::estimator::survey::Survey;
use crate::input::setup::Setup;
use crate::rows::{Reductions, Requests, Share, TableKeys};

/// Runs tasks elsewhere, each by [`Analysis::execute`](crate::Analysis::execute) on a copy of the analysis.
pub trait Executor: Sync {
    /// How many tasks can run at once.
    fn workers(&self) -> usize;

    /// The outputs of one or more tasks, joined in their order by [`Output::merge`].
    fn run(&self, tasks: Vec<Task>) -> Result<Output>;
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Work {
    Rows {
        set: usize,
        requests: Requests,
        share: Share,
    },
    Products {
        masks: Vec<Alm>,
        pairs: Vec<[usize; 2]>,
        lmax: usize,
    },
    Probes {
        probes: Box<Probes>,
        groups: Vec<Group>,
    },
    /// Bytes that only the simulator reads.
    Realisations(Vec<u8>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Done {
    Reductions(Reductions),
    Alms(Vec<Alm>),
    /// Numbers whose layout the task's maker knows.
    Rows(Vec<Vec<f64>>),
}

/// A step of a run.
#[derive(Debug, Serialize, Deserialize)]
pub struct Task {
    /// The work names columns by index. With these keys a worker numbers them as its client did.
    table_keys: TableKeys,
    /// The client's [`Survey::layout`], which the worker's must equal.
    layout: Key,
    /// The means that the client has found so far.
    means: Vec<Option<f64>>,
    view: Option<View>,
    /// If not, a worker makes its own whole, as its client has.
    pub(crate) has_sparse_maps: bool,
    /// The scene of the validation, where a worker holds that in place of an analysis.
    pub(crate) scene: Option<usize>,
    pub(crate) work: Work,
}

/// What a [`Task`] gives.
#[derive(Debug, Serialize, Deserialize)]
pub struct Output(pub(crate) Done);

impl Task {
    /// The rows and columns that the work speaks of, given the worker's copy of the analysis.
    pub(crate) fn survey(&self, setup: &Setup) -> Result<Survey> {
        let mut survey = Survey::with_keys(setup, self.table_keys.clone())?;
        survey.set_view(self.view);
        if survey.layout(setup)? != self.layout {
            return Err(Error::Other(
                "a worker's catalogues or columns differ from the client's: give both the same analysis and the same files".into(),
            ));
        }
        for (place, mean) in survey.means().zip(&self.means) {
            mean.iter().for_each(|&mean| _ = place.set(mean));
        }
        Ok(survey)
    }

    /// Bytes for a worker with the same version of catell.
    pub fn to_bytes(&self) -> Vec<u8> {
        seal(REVISION, self)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        open(REVISION, bytes)
    }
}

impl Output {
    /// Bytes for a process with the same version of catell.
    pub fn to_bytes(&self) -> Vec<u8> {
        seal(REVISION, self)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        open(REVISION, bytes)
    }

    /// Joins the output of the next task to this one. It is associative.
    pub fn merge(mut self, next: Self) -> Result<Self> {
        match (&mut self.0, next.0) {
            (Done::Reductions(sum), Done::Reductions(next)) => sum.add(next),
            (Done::Alms(all), Done::Alms(next)) => all.extend(next),
            (Done::Rows(all), Done::Rows(next)) => all.extend(next),
            _ => return Err(mismatch()),
        }
        Ok(self)
    }
}

/// An executor, with what each task of one survey carries.
pub(crate) struct Remote<'a> {
    executor: &'a dyn Executor,
    survey: &'a Survey,
    layout: Key,
    has_sparse_maps: bool,
}

impl<'a> Remote<'a> {
    pub fn new(
        executor: Option<&'a dyn Executor>,
        setup: &Setup,
        survey: &'a Survey,
    ) -> Result<Option<Self>> {
        let Some(executor) = executor else { return Ok(None) };
        Ok(Some(Self {
            executor,
            survey,
            layout: survey.layout(setup)?,
            has_sparse_maps: setup.has_sparse_maps(),
        }))
    }

    pub fn workers(&self) -> usize {
        self.executor.workers().max(1)
    }

    /// Cuts a list into one share for each worker.
    pub fn shares<'i, T>(&self, items: &'i [T]) -> std::slice::Chunks<'i, T> {
        items.chunks(items.len().div_ceil(self.workers()).max(1))
    }

    pub fn run(&self, work: impl Iterator<Item = Work>) -> Result<Done> {
        let task = |work| Task {
            table_keys: self.survey.table_keys.clone(),
            means: self.survey.means().map(|mean| mean.get().copied()).collect(),
            view: self.survey.view(),
            layout: self.layout,
            has_sparse_maps: self.has_sparse_maps,
            scene: None,
            work,
        };
        Ok(self.executor.run(work.map(task).collect())?.0)
    }

    /// [`Self::run`], for work that gives rows of numbers.
    pub fn rows(&self, work: impl Iterator<Item = Work>) -> Result<Vec<Vec<f64>>> {
        if let Done::Rows(rows) = self.run(work)? { Ok(rows) } else { Err(mismatch()) }
    }
}
