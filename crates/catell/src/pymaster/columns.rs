//! Columns in memory, as expressions for the pass over the rows.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use catell_sht::components;
use rayon::prelude::*;

use crate::base::array::Array;
use crate::base::error::{Result, refuse};
use crate::base::key::{Key, key, key_of_values};
use crate::rows::{Formula, RowExpr, RowSet, RowSetId, RowShape};

/// The tolerance of transforms on sources, which is pymaster's too. Maps have double precision.
pub(super) const EPSILON: f64 = 1e-5;
pub(super) const MAP_EPSILON: f64 = 1e-11;

/// Rows that are known by their content alone, so that any two fields agree on them.
pub(super) fn rows_named(key: Key, nside: Option<usize>) -> RowSetId {
    let shape = if nside.is_some() { RowShape::Iterated } else { RowShape::Points };
    RowSetId { index: key as usize, key, nside, shape, band_limit: usize::MAX, is_sparse: false }
}

pub(super) fn pixel_rows(nside: usize) -> RowSetId {
    rows_named(key(&("pixels", nside)), Some(nside))
}

/// The positions of a catalogue.
#[derive(Debug, Clone)]
pub struct Sources {
    pub(super) id: RowSetId,
    /// Longitudes and latitudes.
    pub(super) degrees: [Arc<[f64]>; 2],
}

impl Sources {
    /// Takes longitudes and latitudes in degrees if `lonlat`, and otherwise θ and φ in radians.
    pub fn new(positions: [&[f64]; 2], lonlat: bool, name: &str) -> Result<Self> {
        if positions[0].len() != positions[1].len() || positions[0].is_empty() {
            refuse!("`{name}` needs two rows of one length, with at least one source");
        }
        let axes = match lonlat {
            true => [
                (0, "a longitude in degrees", 0.0..=360.0),
                (1, "a latitude in degrees", -90.0..=90.0),
            ],
            false => {
                [(1, "a longitude in radians", 0.0..=TAU), (0, "a colatitude in radians", 0.0..=PI)]
            }
        };
        let column = |axis: usize| {
            let (row, what, range) = &axes[axis];
            let values = positions[*row];
            if let Some(i) = values.iter().position(|value| !range.contains(value)) {
                let (low, high) = (range.start(), range.end());
                refuse!(
                    "{name}[{row}][{i}] is {}, but must be {what} from {low} to {high}",
                    values[i]
                );
            }
            let degrees: Arc<[f64]> = match (lonlat, axis) {
                (true, _) => values.into(),
                (false, 0) => values.iter().map(|phi| phi.to_degrees()).collect(),
                (false, _) => values.iter().map(|theta| 90.0 - theta.to_degrees()).collect(),
            };
            Ok((key_of_values(&degrees), degrees))
        };
        let (lon, lat) = rayon::join(|| column(0), || column(1));
        let (lon, lat) = (lon?, lat?);
        Ok(Self { id: rows_named(key(&[lon.0, lat.0]), None), degrees: [lon.1, lat.1] })
    }

    pub(super) fn rows(&self) -> (RowSetId, usize) {
        (self.id, self.degrees[0].len())
    }

    /// θ and φ.
    pub fn angles(&self) -> Vec<Vec<f64>> {
        let [lon, lat] = &self.degrees;
        vec![
            lat.iter().map(|lat| (90.0 - lat).to_radians()).collect(),
            lon.iter().map(|lon| lon.to_radians()).collect(),
        ]
    }

    pub(super) fn row_set(&self) -> RowSet {
        let mut set = RowSet::new(self.id, "the catalogue".into(), self.rows().1 as u64, EPSILON);
        set.set_positions(self.degrees.clone().map(Array::new), self.id.key);
        set
    }
}

/// The columns of an expression that [`RowExpr::given`] made.
pub(super) fn held(expr: &RowExpr) -> &[Vec<f64>] {
    let Formula::Given(columns) = &*expr.formula else { unreachable!("fields hold their columns") };
    columns
}

/// Each column times the weights. Without weight a value may be anything.
pub(super) fn weighted(columns: &[impl AsRef<[f64]>], weights: &[f64]) -> Vec<Vec<f64>> {
    let times = |(value, &weight): (&f64, &f64)| if weight == 0.0 { 0.0 } else { weight * value };
    let column =
        |values: &[f64]| values.par_iter().zip(weights).with_min_len(1 << 16).map(times).collect();
    columns.iter().map(|values| column(values.as_ref())).collect()
}

/// Checks and copies the argument `name`, times any weights.
pub(super) fn take(
    (id, rows): (RowSetId, usize),
    spin: usize,
    name: &str,
    columns: &[&[f64]],
    weights: Option<&[f64]>,
) -> Result<RowExpr> {
    if columns.len() != components(spin) || columns.iter().any(|column| column.len() != rows) {
        let (wanted, got) = (components(spin), columns.first().map_or(0, |column| column.len()));
        refuse!(
            "`{name}` should have shape ({wanted}, {rows}), but has ({}, {got})",
            columns.len()
        );
    }
    let columns = match weights {
        Some(weights) => weighted(columns, weights),
        None => columns
            .iter()
            .map(|column| column.par_iter().with_min_len(1 << 16).copied().collect())
            .collect(),
    };
    for column in &columns {
        let bad = |piece: &[f64]| piece.iter().fold(false, |bad, value| bad | !value.is_finite());
        if column.par_chunks(1 << 16).any(bad) {
            let index = column.iter().take_while(|value| value.is_finite()).count();
            refuse!("`{name}` is not finite at index {index}: fill it in, or leave it out");
        }
    }
    Ok(RowExpr::given(id, spin, columns))
}
