//! The memory and the time of one pass.

use catell_sht::components;

use super::expr::{Formula, RowShape};
use super::requests::Requests;
use super::set::{Origin, RowSet};
use super::{pass, reader, steps, tiles};
use crate::base::cost::{real_bytes, transform_seconds};

#[derive(Debug, Default)]
pub(crate) struct PassCost {
    /// Bytes of the coefficients that it leaves.
    pub kept: f64,
    /// Bytes of the rows or the maps in hand.
    pub rows: f64,
    /// Bytes of its grids over the whole sky, or its view. A footprint takes its share of them.
    pub grids: f64,
    pub core_seconds: f64,
}

impl PassCost {
    /// For `requests` that all lie on this row set.
    pub fn new(set: &RowSet, requests: &Requests) -> Self {
        let highest = requests.transforms.values().map(|entry| entry.1).max().unwrap_or(0);
        let is_stepped = set.id.shape == RowShape::Steps;
        let per_row = match set.id.nside {
            Some(nside) if is_stepped => steps::points_per_pixel(nside, highest, set.epsilon),
            _ => 1.0,
        };
        let rows = set.count as f64 * per_row;
        let on_rings = set.rings().filter(|_| !is_stepped);
        let real = real_bytes(set.epsilon);
        let grid = |lmax| set.grid(lmax).map_or(0, |own| own.bytes_per_column()) as f64;

        let mut cost = Self { core_seconds: 5e-8 * rows, ..Self::default() };
        let mut by_lmax = std::collections::BTreeMap::<_, f64>::new();
        for (expr, lmax) in requests.transforms.values() {
            let regions = expr.region().map_or(1, |region| region.0.count);
            *by_lmax.entry((*lmax, regions)).or_default() += components(expr.spin) as f64;
        }
        // Each point is sorted once for each band limit, with its values.
        let mut sorted = 0.0;
        for ((lmax, regions), columns) in by_lmax {
            // A region has only its share of the rows and of the grid.
            let share = 1.0 / regions as f64;
            cost.kept += columns * set.alm_bytes(lmax);
            let on_sky = transform_seconds(0.0, lmax) * set.view.map_or(1.0, |view| view.cost);
            cost.core_seconds += columns * (transform_seconds(share * rows, 0) + on_sky);
            if let Some(nside) = on_rings {
                let rings = 8.0 * real * (nside * (lmax + 1)) as f64;
                let each = (16.0 * rows).max(8.0 * rows + rings);
                cost.core_seconds += columns * set.iterations as f64 * 2e-8 * rings / real;
                let together =
                    (share * columns).min(2.0 * pass::maps_together(rows as usize) as f64);
                // Iterations hold two more maps of each column of one field, and a table of d^L_{ms}.
                let again = together.min(2.0) * 2.0 * real * rows + 4.0 * rings / real;
                cost.rows = cost.rows.max(together * each + f64::from(set.iterations > 0) * again);
            } else {
                cost.grids += share * columns * grid(lmax);
                sorted += 12.0 + real * share * columns;
            }
        }

        let mut synthesised = std::collections::BTreeMap::new();
        for expr in requests.expressions() {
            expr.visit(&mut |inner| {
                if let Formula::Synthesised(alms) = &*inner.formula {
                    synthesised.insert(inner.key, (alms.len() as f64, inner.synthesised_lmax()));
                }
            });
        }
        let mut evaluated = if synthesised.is_empty() || on_rings.is_some() { 0.0 } else { 28.0 };
        for (columns, lmax) in synthesised.into_values() {
            cost.grids += columns * grid(lmax);
            evaluated += 12.0 * columns;
        }

        let is_held = |origin: &Origin| !matches!(origin, Origin::Computed(_) | Origin::Mean(_));
        let inputs = 8.0 * set.inputs.iter().filter(|input| is_held(&input.origin)).count() as f64;
        let (held, copied) = match set.id.nside {
            _ if on_rings.is_some() => (rows, 0.0),
            Some(_) if set.id.is_sparse => (tiles::MOST_POINTS as f64, 1.5 * (24.0 + inputs)),
            Some(_) if is_stepped => (steps::ROUND as f64, 32.0 + inputs),
            // The next round is read while this one is worked on.
            _ if !set.tables.is_empty() => (reader::round_rows(set) as f64, 2.5 * inputs),
            _ => (reader::round_rows(set) as f64, 0.0),
        };
        cost.rows += rows.min(held) * (sorted + evaluated + copied);
        cost
    }
}
