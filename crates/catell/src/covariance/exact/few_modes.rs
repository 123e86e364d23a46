//! Bins with few modes, done exactly.
//!
//! Let y_k be the modes of the bins, and v_k = S y_k. Once they are combined so that y_kᵀ v_l = δ_kl,
//!
//! ```text
//! S = Σ v_k v_kᵀ + ⟨x′ x′ᵀ⟩,        x′ = x − Σ v_k (y_kᵀ x)
//! ```
//!
//! The first part has no random error, and the draws x′ are left with almost nothing in the bins.
//! That holds for any y_k. So in a small footprint, random combinations of the modes will do, a few
//! more than it resolves.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rand::RngExt;
use rayon::prelude::*;

use super::draws::{Draws, in_batches};
use crate::base::error::{Error, Result};
use crate::base::linalg::{add_single_products, eigen};
use crate::base::progress::Progress;
use crate::base::seed::Seed;

/// Directions with less than this fraction of the largest variance are left to the draws, since
/// the error of the transforms would show in them.
const RESOLVED: f64 = 1e-4;
/// For the same reason, no mode is scaled as if it had less than this fraction of its field's.
const FAINTEST: f64 = 1e-2;

pub(super) struct FewModes {
    /// The features of each v_k, as `[feature, k]`.
    vectors: Array2<f32>,
    /// Each y_k, as a combination of the features in bins.
    duals: Array2<f32>,
}

/// a bᵀ.
fn products(a: ArrayView2<f32>, b: ArrayView2<f32>) -> Array2<f32> {
    const ROWS: usize = 256;
    let mut out = Array2::zeros((a.nrows(), b.nrows()));
    let (a, b) = (a.as_standard_layout(), b.as_standard_layout());
    let runs = out.axis_chunks_iter_mut(Axis(0), ROWS).zip(a.axis_chunks_iter(Axis(0), ROWS));
    Vec::from_iter(runs)
        .into_par_iter()
        .for_each(|(out, a)| add_single_products(out, a, b.view(), false));
    out
}

/// The first `length` numbers of each row.
fn stack(rows: &[Vec<f32>], length: usize) -> Array2<f32> {
    let values = rows.iter().flat_map(|row| &row[..length]).copied().collect();
    Array2::from_shape_vec((rows.len(), length), values).expect("rows of one length")
}

impl FewModes {
    /// With `count` modes or combinations for each component of each field.
    pub fn new(draws: &Draws, count: usize, seed: Seed, progress: &dyn Progress) -> Result<Self> {
        let features = &draws.features;
        let (mut combinations, mut responses, mut runs) = (Vec::new(), Vec::new(), Vec::new());
        for (&field, part) in &features.in_bins {
            let (first, random) = (combinations.len(), &mut seed.child("modes", field).generator());
            for (i, k) in ndarray::indices((part.components, count.min(part.length))) {
                let mut z = vec![0.0; features.binned];
                let own = &mut z[part.component(i)];
                if count < part.length {
                    own.fill_with(|| if random.random() { 1.0 } else { -1.0 });
                } else {
                    own[k] = 1.0;
                }
                combinations.push(z);
            }
            responses.extend(in_batches(
                &combinations[first..],
                2 * draws.working_bytes(),
                |batch| {
                    progress.advance(batch.len() as u64);
                    draws.respond(field, batch)
                },
            )?);
            runs.push(first..combinations.len());
        }
        let duals = stack(&combinations, features.binned);
        let moments =
            products(duals.view(), stack(&responses, features.binned).view()).mapv(f64::from);

        let mut scales = Array1::zeros(moments.nrows());
        for run in runs {
            let variances = moments.diag().slice_move(s![run.clone()]);
            let least = FAINTEST * variances.fold(0.0, |most: f64, &variance| most.max(variance));
            if least > 0.0 {
                scales.slice_mut(s![run]).assign(&variances.mapv(|v| v.max(least).sqrt().recip()));
            }
        }
        let column = scales.view().insert_axis(Axis(1));
        let scaled = (&moments + &moments.t()) * 0.5 * &scales * column;
        let (values, vectors) = eigen(scaled.view()).ok_or(Error::NotFinite)?;
        let least = RESOLVED * values.last().map_or(0.0, |value| value.abs());
        let first = values.partition_point(|&value| value <= least);
        let mixing = Array2::from_shape_fn((values.len() - first, values.len()), |(k, l)| {
            (vectors[[l, first + k]] * scales[l] / values[first + k].sqrt()) as f32
        });
        Ok(Self {
            vectors: products(stack(&responses, features.count).t(), mixing.view()),
            duals: products(mixing.view(), duals.t()),
        })
    }

    /// The features of each v_k.
    pub fn vectors(&self) -> impl Iterator<Item = Vec<f32>> {
        self.vectors.columns().into_iter().map(|vector| vector.to_vec())
    }

    /// x ← x′, for each draw.
    pub fn subtract_from(&self, draws: &mut [Vec<f32>]) {
        let amplitudes = products(stack(draws, self.duals.ncols()).view(), self.duals.view());
        for (x, own) in
            draws.iter_mut().zip(products(amplitudes.view(), self.vectors.view()).rows())
        {
            x.iter_mut().zip(own).for_each(|(x, own)| *x -= own);
        }
    }
}
