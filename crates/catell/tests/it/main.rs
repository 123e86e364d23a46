//! The estimator and its covariances against explicit matrices, closed forms and simulations.

mod cosmology;
mod estimator;
mod exact;
mod mock;
mod narrow_kernel;
mod oracle;
mod simulate;
mod tasks;
