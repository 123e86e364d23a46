//! Bins of multipoles.

use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result, check_limit, refuse};

/// The highest multipole of any bin. Masks may go twice as far.
pub(crate) const MAX_ELL: usize = catell_sht::MAX_LMAX / 2;
const MAX_BINS: usize = 5000;

/// What a bandpower averages, and what decoupling takes as constant within its bin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Weighting {
    /// C_ℓ.
    #[default]
    CEll,
    /// ℓ(ℓ+1)C_ℓ, for steep spectra. The bandpower is still C_ℓ, at the bin's mean ℓ.
    DEll,
}

impl Weighting {
    /// The name that configuration files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::CEll => "c_ell",
            Self::DEll => "d_ell",
        }
    }
}

impl FromStr for Weighting {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "c_ell" => Ok(Self::CEll),
            "d_ell" => Ok(Self::DEll),
            _ => refuse!("the weighting is {name:?}, but must be \"c_ell\" or \"d_ell\""),
        }
    }
}

/// Half-open bins: bin b holds `edges[b] ≤ ℓ < edges[b + 1]`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bins {
    edges: Vec<usize>,
    #[serde(default)]
    weighting: Weighting,
}

impl Bins {
    /// Bins between increasing edges. The band limit is the last edge minus one.
    pub fn from_edges(edges: &[usize]) -> Result<Self> {
        let [_, .., last] = *edges else {
            refuse!("bins need at least two edges, but got {edges:?}")
        };
        if let Some(pair) = edges.windows(2).find(|pair| pair[0] >= pair[1]) {
            refuse!("bin edges must increase, but {} is followed by {}", pair[0], pair[1]);
        }
        check_limit("the bins' lmax", last - 1, MAX_ELL)?;
        check_limit("the number of bins", edges.len() - 1, MAX_BINS)?;
        Ok(Self { edges: edges.to_vec(), weighting: Weighting::CEll })
    }

    /// Bins of one `width` from the edge `min` to the edge `max`. The last may be narrower.
    pub fn linear(min: usize, max: usize, width: usize) -> Result<Self> {
        Self::from_edges(&[min, max])?;
        if width == 0 {
            refuse!("linear bins need a width of at least 1");
        }
        Self::from_edges(&(min..max).step_by(width).chain([max]).collect::<Vec<_>>())
    }

    /// `count` bins of equal width in log ℓ from the edge `min` to the edge `max`. Where a bin
    /// would be empty it takes one ℓ, and the rest are spaced again.
    pub fn log(min: usize, max: usize, count: usize) -> Result<Self> {
        Self::from_edges(&[min, max])?;
        if min == 0 {
            refuse!("log bins cannot start at ℓ = 0: set min to 1 or more");
        }
        if count == 0 || count > max - min {
            refuse!(
                "log bins from {min} to {max} need a count from 1 to {}, but got {count}",
                max - min
            );
        }
        let spaced = |from: usize, count: usize, i: usize| {
            from as f64 * (max as f64 / from as f64).powf(i as f64 / count as f64)
        };
        let distinct = |&narrow: &usize| {
            let edge = |i| spaced(min + narrow, count - narrow, i).round();
            (0..count - narrow).all(|i| edge(i) < edge(i + 1))
        };
        let narrow = (0..count).find(distinct).unwrap_or(count - 1);
        let wide =
            (0..=count - narrow).map(|i| spaced(min + narrow, count - narrow, i).round() as usize);
        Self::from_edges(&(min..min + narrow).chain(wide).collect::<Vec<_>>())
    }

    /// The same bins with another weighting.
    pub fn with_weighting(self, weighting: Weighting) -> Result<Self> {
        if weighting == Weighting::DEll && self.edges[0] == 0 {
            refuse!(
                "D_ℓ is zero at ℓ = 0, so bins with that weighting must start at ℓ = 1 or more"
            );
        }
        Ok(Self { weighting, ..self })
    }

    /// The weighting.
    pub fn weighting(&self) -> Weighting {
        self.weighting
    }

    /// The edges: one more than there are bins.
    pub fn edges(&self) -> &[usize] {
        &self.edges
    }

    /// The number of bins.
    pub fn count(&self) -> usize {
        self.edges.len() - 1
    }

    /// The highest multipole in any bin.
    pub fn lmax(&self) -> usize {
        self.edges[self.count()] - 1
    }

    /// The mean multipole of each bin.
    pub fn ell(&self) -> Vec<f64> {
        self.ranges().map(|ells| 0.5 * (ells.start + ells.end - 1) as f64).collect()
    }

    /// The first `count` bins.
    pub(crate) fn first(&self, count: usize) -> Self {
        Self { edges: self.edges[..=count].to_vec(), weighting: self.weighting }
    }

    /// U: the C_ℓ that a bandpower of one stands for, in the bin of these multipoles.
    pub(crate) fn shape(&self, ells: &Range<usize>, ell: usize) -> f64 {
        let mean = 0.5 * (ells.start + ells.end - 1) as f64;
        match self.weighting {
            Weighting::CEll => 1.0,
            Weighting::DEll => mean * (mean + 1.0) / (ell * (ell + 1)) as f64,
        }
    }

    /// B: the weight of a multipole in that bin.
    pub(crate) fn weight(&self, ells: &Range<usize>, ell: usize) -> f64 {
        1.0 / (ells.len() as f64 * self.shape(ells, ell))
    }

    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.edges.windows(2).map(|pair| pair[0]..pair[1])
    }
}
