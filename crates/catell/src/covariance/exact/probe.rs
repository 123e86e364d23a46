//! The matrix-free solver. Draws are paired within *groups* that fit in memory, and each group gives
//! an estimate of the whole covariance, with its error.

use catell_sht::timed;
use ndarray::{Array1, Array2, Zip};
use serde::{Deserialize, Serialize};

use super::Inverse;
use super::draws::{Draws, in_batches};
use super::few_modes::FewModes;
use super::pairs::{Packed, Pairs, pack};
use crate::base::error::{Result, mismatch};
use crate::base::progress::Progress;
use crate::base::seed::Seed;
use crate::model::{GridSums, LoadedModel, Model};
use crate::rows::RowSet;

/// The tolerance of the transforms of draws, whatever that of the data.
const EPSILON: f64 = 1e-5;

/// All that the draws of one level need, as plain data.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Probes {
    pub model: Model,
    pub grid: GridSums,
    pub inverse: Inverse,
    /// For each component, the modes that are done exactly.
    pub exact_modes: usize,
    pub seed: Seed,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Group {
    pub index: usize,
    pub draws: usize,
}

impl Group {
    /// Fewer draws than this could not show their error.
    pub const FEWEST: usize = 12;
}

/// An estimate of the covariance, and the standard error of each variance.
#[derive(Debug, Clone)]
pub(crate) struct Sampled {
    pub matrix: Array2<f64>,
    pub errors: Array1<f64>,
}

impl Sampled {
    /// Each error over its variance.
    pub fn relative_errors(&self) -> Array1<f64> {
        let relative =
            |error: &f64, &variance: &f64| if variance > 0.0 { error / variance } else { 0.0 };
        Zip::from(&self.errors).and(self.matrix.diag()).map_collect(relative)
    }

    /// The errors, and then the matrix.
    pub fn into_numbers(self) -> Vec<f64> {
        self.errors.into_iter().chain(self.matrix).collect()
    }

    /// Undoes [`Self::into_numbers`].
    pub fn from_numbers(mut numbers: Vec<f64>) -> Result<Self> {
        let size = numbers.len().isqrt();
        let matrix = Array2::from_shape_vec((size, size), numbers.split_off(size));
        Ok(Self { matrix: matrix.map_err(|_| mismatch())?, errors: numbers.into() })
    }
}

/// The weighted mean of independent estimates.
#[derive(Default)]
pub(crate) struct Pool {
    /// Σ weight · matrix, and Σ (weight · error)².
    sums: Option<(Array2<f64>, Array1<f64>)>,
    pub weight: f64,
}

impl Pool {
    pub fn add(&mut self, weight: f64, Sampled { matrix, errors }: Sampled) {
        let (mut matrix, mut squares) = (matrix * weight, (errors * weight).pow2());
        if let Some(sums) = &self.sums {
            matrix += &sums.0;
            squares += &sums.1;
        }
        (self.sums, self.weight) = (Some((matrix, squares)), self.weight + weight);
    }

    pub fn mean(&self) -> Sampled {
        let (matrix, squares) = self.sums.clone().unwrap_or_default();
        Sampled { matrix: matrix / self.weight, errors: squares.sqrt() / self.weight }
    }
}

/// [`Probes`] with their rows in memory.
pub(crate) struct Sampler<'a> {
    probes: &'a Probes,
    draws: Draws<'a>,
    few_modes: Option<FewModes>,
    exact: Vec<Packed>,
}

impl<'a> Sampler<'a> {
    pub fn new(probes: &'a Probes, row_sets: &[RowSet], progress: &dyn Progress) -> Result<Self> {
        let draws = timed("loading the model", || {
            LoadedModel::load_beside(&probes.model, row_sets, &probes.grid, EPSILON).map(Draws::new)
        })?;
        let few_modes = (probes.exact_modes > 0)
            .then(|| {
                timed("exact modes", || {
                    FewModes::new(&draws, probes.exact_modes, probes.seed, progress)
                })
            })
            .transpose()?;
        let exact =
            few_modes.iter().flat_map(FewModes::vectors).map(|vector| pack(&vector)).collect();
        Ok(Self { probes, draws, few_modes, exact })
    }

    pub fn run(&self, group: Group, progress: &dyn Progress) -> Result<Sampled> {
        let seed = self.probes.seed.child("group", group.index);
        let seeds: Vec<Seed> = (0..group.draws).map(|draw| seed.child("draw", draw)).collect();
        let batch = |seeds: &[Seed]| {
            let mut draws = self.draws.draw(seeds)?;
            self.few_modes.iter().for_each(|modes| modes.subtract_from(&mut draws));
            progress.advance(seeds.len() as u64);
            Ok(draws.iter().map(|draw| pack(draw)).collect())
        };
        let packed: Vec<Packed> =
            timed("draws", || in_batches(&seeds, self.draws.working_bytes(), batch))?;
        let pairs = Pairs {
            loaded: &self.draws.loaded,
            features: &self.draws.features,
            inverse: &self.probes.inverse,
            vectors: self.exact.iter().chain(&packed).collect(),
            exact: self.exact.len(),
        };
        Ok(timed("pairs of draws", || pairs.covariance()))
    }
}
