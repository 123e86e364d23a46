//! The Gaussian model of the data, and draws from it. On the rows of each field,
//!
//! ```text
//! ã = P (w · signal + white noise)
//! ```
//!
//! where P subtracts the fitted templates. The exact covariance is that of this model.

pub mod draw;
mod loaded;
mod signal;
mod white;

use catell_sht::components;
use ndarray::{Array2, array};
use serde::{Deserialize, Serialize};

use crate::base::spectra::{FieldPair, Spectra};
use crate::estimator::field::ResolvedField;
use crate::input::bins::Bins;
use crate::input::field::Kind;
use crate::input::setup::fields_in;
use crate::rows::{RowExpr, RowSetId, Terms};
pub(crate) use loaded::{LoadedModel, Vector};
pub(crate) use signal::{seen_signal, whole_signal};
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
    /// P, as steps in turn.
    pub projections: Vec<Projection<Terms>>,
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
        // The mask of a density is an integral, so its pixels count with their area.
        let measure = |rows: RowSetId| if field.kind.is_density() { rows.area() } else { 1.0 };
        let on_all_rows = |expr: &dyn Fn(RowSetId) -> RowExpr| -> Terms {
            row_sets.iter().map(|&rows| (measure(rows), expr(rows))).collect()
        };
        let mut projections = Vec::new();
        if field.kind == Kind::Clustering {
            // Taking α from the data removes the mean overdensity.
            projections.push(Projection {
                templates: vec![vec![(1.0, field.mask.clone())]],
                duals: vec![on_all_rows(&RowExpr::one)],
                inverse: array![[(mask_total * measure(field.mask.rows)).recip()]],
            });
        }
        if let Some(fit) = &field.masked.fit {
            projections.push(Projection {
                templates: fit
                    .templates
                    .iter()
                    .map(|template| vec![(1.0, template.clone())])
                    .collect(),
                duals: fit
                    .duals
                    .iter()
                    .map(|dual| on_all_rows(&|rows| dual.moved_to(rows)))
                    .collect(),
                inverse: fit.inverse.clone(),
            });
        }
        Self { spin: field.spin, mask: field.mask.clone(), projections, row_sets }
    }
}
