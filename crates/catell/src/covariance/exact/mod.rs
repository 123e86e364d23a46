//! The exact Gaussian covariance of the decoupled bandpowers (§III.F).
//!
//! [`dense`] multiplies matrices over pairs of sources, and [`probe`] takes all pairs of draws. Low
//! multipoles need the most draws, but there a draw is cheap, so a [`ladder`] solves them apart.

mod cost;
mod dense;
mod draws;
mod features;
mod few_modes;
mod kernel;
mod ladder;
mod pairs;
mod probe;

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use crate::base::linalg::add_product;
use crate::base::progress::Progress;
use crate::model::LoadedModel;
pub(crate) use ladder::{DrawPlan, Ladder, Level, Plan};
pub(crate) use probe::{Group, Pool, Probes, Sampled, Sampler};

/// (B M U)⁻¹ of every pair: the blocks of one block-diagonal matrix.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Inverse(pub Vec<Array2<f64>>);

impl Inverse {
    fn times(&self, matrix: ArrayView2<f64>) -> Array2<f64> {
        let (mut out, mut first) = (Array2::zeros(matrix.dim()), 0);
        for block in &self.0 {
            let rows = s![first..first + block.nrows(), ..];
            add_product(out.slice_mut(rows), 1.0, block.view(), matrix.slice(rows));
            first += block.nrows();
        }
        out
    }
}

/// The covariance by the dense solver, whose blocks keep to `memory` bytes.
pub(crate) fn dense(
    model: &LoadedModel,
    inverse: &Inverse,
    memory: u64,
    progress: &dyn Progress,
) -> Array2<f64> {
    let coupled = dense::solve(model, memory, progress);
    let matrix = inverse.times(inverse.times(coupled.view()).t());
    (&matrix + &matrix.t()) * 0.5
}
