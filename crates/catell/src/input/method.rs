//! Methods for the covariance.

use std::ops::RangeInclusive;

use crate::base::error::{Result, check_limit, refuse};

/// How to compute the covariance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// No covariance.
    None,
    /// The narrow-kernel approximation, with exact noise terms.
    NarrowKernel,
    /// The Gaussian covariance with no such approximation.
    Exact(Exact),
    /// The default: exact at low multipoles, and the narrow kernel from where the two are measured
    /// to agree.
    Auto(Auto),
    /// From the scatter between regions of the sky, with no model.
    Jackknife(Jackknife),
}

impl Method {
    /// That of the Gaussian covariance, which a jackknife needs too.
    pub(crate) fn gaussian(self) -> Self {
        if let Self::Jackknife(jackknife) = self { Self::Auto(jackknife.analytic) } else { self }
    }
}

impl Default for Method {
    fn default() -> Self {
        Self::Auto(Auto::default())
    }
}

/// Settings of [`Method::Auto`]. Start from `Auto::default()`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Auto {
    /// As [`Exact::tolerance`]; 0.012 by default.
    pub tolerance: f64,
    /// The most work for the exact part, in seconds of one core of a reference machine. Work is
    /// counted and not timed, so results repeat. The default is 300, or three times the work of the
    /// narrow kernel if that is more.
    pub budget: Option<f64>,
    /// The seed of the draws.
    pub seed: u64,
    /// As [`Exact::memory`]; 2 × 10⁹ by default.
    pub memory: u64,
}

impl Default for Auto {
    fn default() -> Self {
        Self { tolerance: 0.012, budget: None, seed: 0, memory: 2_000_000_000 }
    }
}

impl Auto {
    /// The settings of its exact part.
    pub(crate) fn exact(self) -> Exact {
        let Self { tolerance, seed, memory, .. } = self;
        Exact { tolerance, seed, memory, max_probes: usize::MAX, ..Exact::default() }
    }

    pub(crate) fn check(self, lmax: usize) -> Result<()> {
        if let Some(budget) = self.budget.filter(|budget| budget.is_nan() || *budget <= 0.0) {
            refuse!("the covariance's budget is {budget}, but must be above 0");
        }
        self.exact().check(lmax)
    }
}

/// Settings of [`Method::Jackknife`]. Start from `Jackknife::default()`.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Jackknife {
    /// So many regions of equal weight, from 4 to 256. By default they are the analysis's
    /// [own](crate::Analysis::regions), or else 32.
    pub regions: Option<usize>,
    /// Settings of the analytic covariance, towards which the correlations are shrunk.
    pub analytic: Auto,
}

impl Jackknife {
    pub(crate) const REGIONS: RangeInclusive<usize> = 4..=256;

    /// The number of regions, where labels do not give them.
    pub(crate) fn count(self) -> usize {
        self.regions.unwrap_or(32)
    }

    pub(crate) fn check_count(count: usize) -> Result<()> {
        let (fewest, most) = Self::REGIONS.into_inner();
        if !Self::REGIONS.contains(&count) {
            refuse!(
                "the jackknife takes from {fewest} to {most} regions, but `regions` gives {count}"
            );
        }
        Ok(())
    }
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
    /// All pairs of random draws. It takes every field and any number of sources.
    Probe,
}

/// Settings of the exact covariance. Start from `Exact::default()`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Exact {
    /// The solver.
    pub solver: Solver,
    /// The probe solver stops once no variance has a relative standard error above this; 0.01 by
    /// default. Other elements are then as accurate, relative to √(C_ii C_jj).
    pub tolerance: f64,
    /// It stops sooner, with a warning, after this many draws; 100,000 by default.
    pub max_probes: usize,
    /// The seed of the draws.
    pub seed: u64,
    /// Bytes for the dense solver's blocks, or for draws that are paired; 10⁹ by default.
    pub memory: u64,
    /// Signal past this multipole counts as white variance on each source. By default both solvers
    /// follow it for as long as the masks couple it down, and at least to 1.2 lmax + 16.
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

/// The multipole past which signal counts as white in simulations.
pub(crate) fn default_signal_lmax(lmax: usize) -> usize {
    lmax + lmax / 2 + 32
}
