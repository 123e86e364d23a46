//! One run of an analysis. This is the only place that knows the order of the stages: start at
//! [`pipeline`].

mod analysis;
mod auto;
mod bandpowers;
mod context;
mod covariance;
mod fit_biases;
mod fits;
mod groups;
mod jackknife;
mod levels;
mod mask_work;
mod means;
mod measurements;
mod model;
mod narrow_kernel;
mod noise;
mod origins;
mod pipeline;
mod plan;
mod prediction;
mod prepared;
mod reducer;
mod regions;
mod summary;
mod task;
mod terms;
mod view;
pub(crate) mod warnings;
mod windows;

pub use analysis::Analysis;
pub use context::{Cache, Context};
pub(crate) use model::{model, signal};
pub(crate) use pipeline::estimate;
pub(crate) use plan::check_memory;
pub use plan::{Plan, PlannedRead, PlannedTransform};
pub(crate) use prepared::Prepared;
pub(crate) use reducer::Reducer;
pub(crate) use task::{Done, Remote, Work};
pub use task::{Executor, Output, Task};
