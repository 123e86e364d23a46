//! The covariance of the bandpowers: the Gaussian one by each method, the terms beyond it, and the
//! jackknife.

pub mod agreement;
mod blocks;
pub mod exact;
pub mod jackknife;
pub mod join;
pub mod narrow_kernel;
pub mod terms;
mod workload;

pub(crate) use workload::Workload;
