//! The Gaussian covariance of the bandpowers, by each method.

pub mod exact;
pub mod narrow_kernel;
mod workload;

pub(crate) use workload::Workload;
