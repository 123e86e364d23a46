//! The Gaussian covariance of the bandpowers, by each method.

pub mod agreement;
pub mod exact;
pub mod join;
pub mod narrow_kernel;
mod workload;

pub(crate) use workload::Workload;
