//! The side of an [`Executor`](crate::Executor) that does the tasks.

use crate::base::error::{Result, mismatch};
use crate::base::progress::Silent;
use crate::covariance::exact::Sampler;
use crate::covariance::narrow_kernel::mask_products;
use crate::input::setup::Setup;
use crate::rows::{PassOptions, pass};
use crate::run::{Analysis, Done, Output, Task, Work};
use crate::simulate::run_realisations;

impl Analysis {
    /// Does one task of this analysis, for an [`Executor`](crate::Executor).
    ///
    /// # Errors
    ///
    /// If the task was made for other catalogues or columns than this analysis has.
    pub fn execute(&self, task: &Task) -> Result<Output> {
        match (task.scene, task.has_sparse_maps) {
            (Some(_), _) => Err(mismatch()),
            (None, true) => execute(&self.setup, task),
            (None, false) => execute(&self.setup.with_whole_maps(), task),
        }
    }
}

pub(crate) fn execute(setup: &Setup, task: &Task) -> Result<Output> {
    let done = match &task.work {
        Work::Rows { set, requests, share } => {
            let options = PassOptions { share: *share, ..PassOptions::default() };
            Done::Reductions(pass(
                task.survey(setup)?.sets.get(*set).ok_or_else(mismatch)?,
                requests,
                options,
            )?)
        }
        Work::Products { masks, pairs, lmax } => {
            Done::Alms(mask_products(masks, pairs, *lmax, setup.epsilon)?)
        }
        Work::Probes { probes, groups } => {
            let sampler = Sampler::new(probes, &task.survey(setup)?.sets, &Silent)?;
            let run = |&group| Ok(sampler.run(group, &Silent)?.into_numbers());
            Done::Rows(groups.iter().map(run).collect::<Result<_>>()?)
        }
        Work::Realisations(bytes) => {
            Done::Rows(run_realisations(setup, &task.survey(setup)?, bytes)?)
        }
    };
    Ok(Output(done))
}
