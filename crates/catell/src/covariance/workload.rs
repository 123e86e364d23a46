//! The sizes that set the cost of a covariance.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use crate::base::spectra::FieldPair;
use crate::base::view::View;
use crate::estimator::field::ResolvedField;
use crate::estimator::masks::Masks;
use crate::estimator::statistics::FieldStatistics;
use crate::input::bins::Bins;
use crate::input::field::Kind;
use crate::input::setup::{Setup, fields_in};
use crate::rows::{RowSet, RowSetId};

/// The fraction of the sky that a survey is taken to cover, until its rows are read.
const UNKNOWN_SKY: f64 = 0.2;

pub(crate) struct FieldSize {
    pub is_sampled: bool,
    pub components: f64,
    /// Rows of the data with weight.
    pub sources: f64,
    /// Its row sets, by index: that of the mask, and then that of the data if it differs.
    pub sets: Vec<usize>,
}

pub(crate) struct SetSize {
    pub id: RowSetId,
    pub rows: f64,
    /// The least (Σ w)² / Σ w² of any field on it.
    pub effective: f64,
    /// The fraction of the sky that it reaches.
    pub area: f64,
    /// Jacobi iterations in its transforms.
    pub iterations: usize,
}

pub(crate) struct Workload {
    /// The fields that some pair has, and their row sets.
    pub fields: BTreeMap<usize, FieldSize>,
    pub sets: BTreeMap<usize, SetSize>,
    pub pairs: Vec<FieldPair>,
    pub bins: Bins,
    pub mask_lmax: usize,
    pub view: Option<View>,
    /// For each bin, the least fraction of its modes that a field sees.
    pub sky_fractions: Vec<f64>,
}

impl Workload {
    /// As far as it is known before any row is read.
    pub fn new(setup: &Setup, row_sets: &[RowSet], resolved: &[ResolvedField]) -> Self {
        let (pairs, mut fields, mut sets) = (setup.pairs(), BTreeMap::new(), BTreeMap::new());
        for index in fields_in(&pairs) {
            let field = &resolved[index];
            let mut own = vec![field.mask.rows.index, field.weight.rows.index];
            own.dedup();
            for &RowSet { id, count, iterations, .. } in own.iter().map(|&set| &row_sets[set]) {
                let rows = count as f64;
                sets.insert(
                    id.index,
                    SetSize { id, rows, effective: rows, area: UNKNOWN_SKY, iterations },
                );
            }
            let size = FieldSize {
                is_sampled: field.kind == Kind::Sampled,
                components: field.components() as f64,
                sources: row_sets[field.weight.rows.index].count as f64,
                sets: own,
            };
            fields.insert(index, size);
        }
        let (bins, sky_fractions) = (setup.bins.clone(), vec![UNKNOWN_SKY; setup.bins.count()]);
        let view = row_sets.first().and_then(|set| set.view);
        Self { fields, sets, pairs, bins, mask_lmax: setup.mask_lmax, view, sky_fractions }
    }

    /// With what the rows have shown.
    pub fn measured(mut self, statistics: &[FieldStatistics], masks: &Masks) -> Self {
        let mut counted = BTreeMap::<usize, f64>::new();
        self.sets.values_mut().for_each(|set| (set.area, set.effective) = (0.0, f64::INFINITY));
        for (&index, field) in &mut self.fields {
            let FieldStatistics { mask, data, .. } = &statistics[index];
            field.sources = data.count as f64;
            for (index, census) in field.sets.iter().zip([mask, data]) {
                let Some(set) = self.sets.get_mut(index) else { continue };
                let area = if set.id.has_sources() {
                    census.area()
                } else {
                    census.count as f64 * set.id.area()
                };
                set.area = set.area.max(area / (4.0 * PI));
                set.effective = set.effective.min(census.total.powi(2) / census.squares);
                *counted.entry(*index).or_default() += census.count as f64;
            }
        }
        // Sources that no field gives weight to are not loaded.
        for (index, set) in self.sets.iter_mut().filter(|set| set.1.id.has_sources()) {
            set.rows = set.rows.min(counted[index]);
        }
        let fraction = |ells: std::ops::Range<usize>| {
            let of_field = |&field: &usize| masks.shared_sky_fraction([field; 2], ells.len());
            self.fields.keys().map(of_field).fold(1.0, f64::min)
        };
        let sky_fractions = self.bins.ranges().map(fraction).collect();
        Self { sky_fractions, ..self }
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

    /// The number of bandpowers of all pairs in so many bins.
    pub fn bandpowers(&self, bins: usize) -> f64 {
        self.pairs.iter().map(|&pair| self.spectra(pair)).sum::<f64>() * bins as f64
    }
}
