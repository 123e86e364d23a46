//! The exact Gaussian covariance.

use super::Solution;
use crate::error::{Result, refuse};
use crate::estimate::Run;
use crate::store::Needs;

/// How the exact covariance is computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Solver {
    /// Whichever is expected to be faster.
    #[default]
    Auto,
    /// Matrices over pairs of sources. It has no random error, and takes only sampled fields.
    Dense,
    /// Transforms of probe vectors. It takes every field and any number of sources.
    Probe,
}

/// Settings of the exact covariance. Start from `Exact::default()`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Exact {
    /// The solver.
    pub solver: Solver,
    /// The probe solver stops once no element has a standard error above this share of
    /// √(C_ii C_jj); 0.01 by default.
    pub tolerance: f64,
    /// It stops sooner, with a warning, after this many random probes; 100,000 by default.
    pub max_probes: usize,
    /// The seed of the probes.
    pub seed: u64,
    /// Bytes for the dense solver's blocks, or for a batch of probes; 10⁹ by default.
    pub memory: u64,
}

impl Default for Exact {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            tolerance: 0.01,
            max_probes: 100_000,
            seed: 0,
            memory: 1_000_000_000,
        }
    }
}

pub(super) fn check(_: &Run, _: Exact) -> Result<()> {
    Ok(())
}

pub(super) fn needs(_: &Run, _: &mut Needs) {}

pub(super) fn cost(_: &Run, _: Exact) -> [f64; 2] {
    [0.0; 2]
}

pub(super) fn solve(_: &mut Run, _: Exact) -> Result<Solution> {
    refuse!("the exact covariance is not built yet")
}
