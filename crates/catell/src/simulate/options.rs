//! What to simulate.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result, check_limit, refuse};
use crate::base::sky_map::SkyMap;
use crate::input::method::check_signal_lmax;

const FEWEST: usize = 10;
const MOST: usize = 1_000_000;

/// The density that the sources of clustering fields follow.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Density {
    /// 1 + δ = exp(g − σ²/2), with the Gaussian field g chosen so that δ has the theory's spectrum.
    #[default]
    Lognormal,
    /// A Gaussian δ. Its scatter must be small.
    Gaussian,
}

impl FromStr for Density {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "lognormal" => Ok(Self::Lognormal),
            "gaussian" => Ok(Self::Gaussian),
            _ => refuse!("the density is {name:?}, but must be lognormal or gaussian"),
        }
    }
}

/// What to simulate. Start from [`Simulations::new`].
#[derive(Debug, Clone)]
pub struct Simulations {
    /// The number of realisations. A larger number gives the same ones, and then more.
    pub count: usize,
    /// The seed; 0 by default.
    pub seed: u64,
    /// The density of clustering fields.
    pub density: Density,
    /// Signal past this multipole counts as white variance on each source. The default is
    /// 1.5 lmax + 32, or the end of a map's windows if that is later.
    pub signal_lmax: Option<usize>,
    /// What all density fields follow, where that is known better than their masks tell.
    pub(crate) completeness: Option<SkyMap>,
    /// Whether a mock stands for the data even where no source moves.
    pub(crate) mock_data: bool,
    /// Whether to keep a mock, for a covariance without a theory.
    pub(crate) keeps_mock: bool,
}

impl Simulations {
    /// This many realisations, with the defaults.
    pub fn new(count: usize) -> Self {
        let density = Density::default();
        Self {
            count,
            seed: 0,
            density,
            signal_lmax: None,
            completeness: None,
            mock_data: false,
            keeps_mock: false,
        }
    }

    pub(super) fn check(&self, lmax: usize) -> Result<()> {
        if self.count < FEWEST {
            refuse!("{} simulations check nothing: ask for at least {FEWEST}", self.count);
        }
        check_limit("the number of simulations", self.count, MOST)?;
        check_signal_lmax(self.signal_lmax, lmax, catell_sht::MAX_LMAX / 2)
    }
}
