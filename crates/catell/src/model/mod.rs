//! The Gaussian model of the data, and draws from it. On the rows of each field,
//!
//! ```text
//! ã = P (w · signal + white noise)
//! ```
//!
//! where P subtracts the fitted templates. The exact covariance is that of this model.

pub mod draw;
mod grid;
mod grid_maps;
mod loaded;
mod loaded_rows;
mod randoms;
mod signal;
mod tail;
mod white;

use catell_sht::components;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::base::spectra::{FieldPair, Spectra};
use crate::estimator::field::ResolvedField;
use crate::input::bins::Bins;
use crate::input::setup::fields_in;
use crate::rows::{RowExpr, RowSetId, Terms};
pub(crate) use grid::GridSums;
pub(crate) use loaded::{LoadedModel, Vector};
pub(crate) use randoms::move_from_randoms;
pub(crate) use signal::{seen_signal, whole_signal};
pub(crate) use tail::Tails;
pub(crate) use white::{ModelSignal, RowMoments};

/// x ← x − T G⁺ (Dᵀ x), with templates T and duals D.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Projection<V> {
    pub templates: Vec<V>,
    pub duals: Vec<V>,
    pub inverse: Array2<f64>,
}

/// The model of one field.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FieldModel {
    pub spin: usize,
    /// The rows that ã lies on: the mask's first, and then the data's if they differ.
    pub row_sets: Vec<RowSetId>,
    pub mask: RowExpr,
    /// The weights of the data.
    pub weight: RowExpr,
    /// P, if anything is fitted.
    pub projection: Option<Projection<Terms>>,
}

/// Plain data, indexed like the analysis's fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Model {
    pub fields: Vec<FieldModel>,
    pub pairs: Vec<FieldPair>,
    pub bins: Bins,
    /// The signal as the rows see it, beams included. A pair that is absent has none.
    pub signal: Spectra,
    /// For pairs a ≤ c, what the covariance of a row with itself has beyond `signal`.
    pub white: Vec<(FieldPair, Terms)>,
}

impl Model {
    /// The fields that some pair has. No other is ever loaded.
    pub fn used_fields(&self) -> Vec<usize> {
        fields_in(&self.pairs)
    }

    pub fn components(&self, field: usize) -> usize {
        components(self.fields[field].spin)
    }

    /// Every (pair, components) of the data vector, in order, as `[[field, component]; 2]`.
    pub fn spectra(&self) -> Vec<[[usize; 2]; 2]> {
        let mut spectra = Vec::new();
        for &[a, b] in &self.pairs {
            let components = ndarray::indices((self.components(a), self.components(b)));
            spectra.extend(components.into_iter().map(|(i, j)| [[a, i], [b, j]]));
        }
        spectra
    }
}

impl FieldModel {
    /// `mask_total` is Σ w over the rows of the mask.
    pub fn new(field: &ResolvedField, mask_total: f64) -> Self {
        let mut row_sets = vec![field.mask.rows, field.weight.rows];
        row_sets.dedup();
        let projection = field.masked.fit.as_ref().map(|fit| {
            let on_all_rows = |t: usize| {
                row_sets.iter().map(|&rows| (fit.measure(rows), fit.dual(t, rows))).collect()
            };
            let divisor =
                if fit.divisor.is_some() { mask_total * field.mask.rows.area() } else { 1.0 };
            Projection {
                templates: fit
                    .templates
                    .iter()
                    .map(|template| vec![(1.0, template.clone())])
                    .collect(),
                duals: (0..fit.duals.len()).map(on_all_rows).collect(),
                inverse: &fit.inverse / divisor,
            }
        });
        let (mask, weight) = (field.mask.clone(), field.weight.clone());
        Self { spin: field.spin, mask, weight, projection, row_sets }
    }

    /// Its weights on each of its row sets.
    fn weights(&self) -> impl Iterator<Item = &RowExpr> {
        [&self.mask, &self.weight].into_iter().take(self.row_sets.len())
    }
}
