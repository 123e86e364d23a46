//! Methods for the covariance.

use crate::base::error::{Result, check_limit, refuse};

/// How to compute the covariance.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Method {
    /// No covariance.
    None,
    /// The narrow-kernel approximation, with exact noise terms.
    #[default]
    NarrowKernel,
    /// The Gaussian covariance with no such approximation.
    Exact(Exact),
}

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
    /// Signal past this multipole counts as white variance on each source. The default is
    /// max(4096, 2 lmax) for the dense solver, and 1.5 lmax + 32 for the probe solver.
    pub signal_lmax: Option<usize>,
}

impl Default for Exact {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            tolerance: 0.01,
            max_probes: 100_000,
            seed: 0,
            memory: 1_000_000_000,
            signal_lmax: None,
        }
    }
}

impl Exact {
    pub(crate) fn check(&self, lmax: usize) -> Result<()> {
        if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            refuse!(
                "the covariance's tolerance is {}, but must lie between 0 and 1",
                self.tolerance
            );
        }
        if self.max_probes == 0 {
            refuse!("max_probes must be at least 1");
        }
        check_signal_lmax(self.signal_lmax, lmax, catell_sht::MAX_LMAX)
    }
}

pub(crate) fn check_signal_lmax(given: Option<usize>, lmax: usize, limit: usize) -> Result<()> {
    if given.is_some_and(|given| given < lmax) {
        refuse!("signal_lmax must be at least the bins' lmax, {lmax}");
    }
    check_limit("signal_lmax", given.unwrap_or(0), limit)
}

/// The multipole past which signal counts as white, for methods that transform it.
pub(crate) fn default_signal_lmax(lmax: usize) -> usize {
    lmax + lmax / 2 + 32
}
