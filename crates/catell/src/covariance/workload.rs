//! The sizes that set the cost of a covariance.

use std::collections::BTreeMap;

use crate::base::spectra::FieldPair;
use crate::estimator::field::ResolvedField;
use crate::input::bins::Bins;
use crate::input::field::Kind;
use crate::input::setup::{Setup, fields_in};
use crate::rows::{RowSet, RowShape, points_per_pixel};

pub(crate) struct FieldSize {
    pub is_sampled: bool,
    pub components: f64,
    /// Rows of the data with weight.
    pub sources: f64,
    /// All rows of the data and of the mask.
    pub rows: f64,
    /// Jacobi iterations in its transforms.
    pub iterations: usize,
}

pub(crate) struct Workload {
    /// The fields that some pair has.
    pub fields: BTreeMap<usize, FieldSize>,
    pub pairs: Vec<FieldPair>,
    pub bins: Bins,
    pub mask_lmax: usize,
    pub theory_lmax: usize,
}

impl Workload {
    /// `counted` gives the rows of a field's data that have weight, once they are known.
    pub fn new(
        setup: &Setup,
        sets: &[RowSet],
        fields: &[ResolvedField],
        theory_lmax: usize,
        counted: impl Fn(usize) -> Option<u64>,
    ) -> Self {
        let size = |index: usize| {
            let field = &fields[index];
            let [data, mask] = [&field.weight, &field.mask].map(|weight| &sets[weight.rows.index]);
            let per_row = match (mask.id.shape, mask.id.nside) {
                (RowShape::Steps, Some(nside)) => {
                    points_per_pixel(nside, 2 * setup.bins.lmax(), 0.02)
                }
                _ => 1.0,
            };
            let size = FieldSize {
                is_sampled: field.kind == Kind::Sampled,
                components: field.components() as f64,
                sources: counted(index).unwrap_or(data.count) as f64,
                rows: per_row * mask.count as f64
                    + if field.kind.is_density() { data.count as f64 } else { 0.0 },
                iterations: mask.iterations,
            };
            (index, size)
        };
        let pairs = setup.pairs();
        let fields = fields_in(&pairs).into_iter().map(size).collect();
        Self { fields, pairs, bins: setup.bins.clone(), mask_lmax: setup.mask_lmax, theory_lmax }
    }

    /// The sum of some size over the fields.
    pub fn total(&self, size: impl Fn(&FieldSize) -> f64) -> f64 {
        self.fields.values().map(size).sum()
    }

    /// Its largest value.
    pub fn most(&self, size: impl Fn(&FieldSize) -> f64) -> f64 {
        self.fields.values().map(size).fold(0.0, f64::max)
    }

    /// The number of spectra of a pair, such as 4 for EE, EB, BE and BB.
    pub fn spectra(&self, [a, b]: FieldPair) -> f64 {
        self.fields[&a].components * self.fields[&b].components
    }

    /// The number of bandpowers of all pairs.
    pub fn bandpowers(&self) -> f64 {
        self.pairs.iter().map(|&pair| self.spectra(pair)).sum::<f64>() * self.bins.count() as f64
    }
}
