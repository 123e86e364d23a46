//! What each exact solver would cost. These counts of work decide what is done, so no result
//! depends on a clock.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;

use super::dense;
use crate::base::cost::{Cost, alm_bytes, polar_alm_bytes, transform_seconds};
use crate::base::spectra::modes;
use crate::covariance::workload::{FieldSize, SetSize, Workload};
use crate::model::GridSums;
use crate::rows::RowShape;

/// Core-seconds for a multiply-add in single and in double precision.
const SINGLE: f64 = 2e-11;
const DOUBLE: f64 = 4e-11;

/// The first `bins` by the dense solver.
pub(super) fn dense_cost(work: &Workload, bins: usize, memory: u64) -> Cost {
    let length = |field: &FieldSize| field.components * field.sources;
    let (all, longest, forms) = (work.total(length), work.most(length), work.bandpowers(bins));
    let side = dense::tile_side(memory as f64, forms, longest).min(longest);
    let mut core_seconds = 0.0;
    for &[a, b] in &work.pairs {
        for ells in work.bins.ranges().take(bins) {
            let is_narrow = dense::is_narrow(&ells, side as usize);
            let columns = if is_narrow { 1.5 * modes(&ells) as f64 / side } else { 1.0 };
            let elements = all * length(&work.fields[&a]) * length(&work.fields[&b]) * columns;
            // The products, and the kernel's table once for each row of tiles.
            let each = elements * (DOUBLE + 6e-9 / side);
            core_seconds += each * work.spectra([a, b]) * if a == b { 1.0 } else { 2.0 };
        }
    }
    Cost { bytes: (memory as f64).min(8.0 * (forms + 3.0) * longest * longest), core_seconds }
}

/// What the probe solver takes for some bins.
pub(super) struct ProbeCosts {
    /// The row sets that the grid stands for.
    pub gridded: BTreeSet<usize>,
    /// Core-seconds for one draw, and for one pair of draws.
    pub draw: f64,
    pub pair: f64,
    /// The numbers that a draw leaves, and how many of them are in bins.
    pub features: f64,
    pub binned: f64,
    /// Bytes of the model's rows, and of the draws that are being made.
    pub working_bytes: f64,
}

impl ProbeCosts {
    pub fn new(work: &Workload, bins: usize, signal_lmax: usize) -> Self {
        let ells = work.bins.edges()[0]..work.bins.edges()[bins];
        let (lmax, band_limit) = (ells.end - 1, GridSums::band_limit(ells.end - 1, signal_lmax));
        let (pixels, radius) = (
            GridSums::pixels(band_limit),
            work.view.map_or(PI, |view| GridSums::radius(view, band_limit)),
        );
        let band_limit = band_limit as f64;
        // The share of the harmonics that reach a view.
        let share = |lmax: usize| polar_alm_bytes(lmax, radius) / alm_bytes(lmax);
        let shares = BTreeMap::from([lmax, signal_lmax].map(|lmax| (lmax, share(lmax))));
        let on_points = |rows: f64, lmax: usize| {
            transform_seconds(rows, 0) + shares[&lmax] * transform_seconds(0.0, lmax)
        };
        // Smoothing widens a footprint by about 20/K.
        let reached = |area: f64| (area.sqrt() + 10.0 / band_limit).powi(2).min(1.0);
        let grid_rows = |set: &SetSize| match reached(set.area) {
            area if area < GridSums::AS_POINTS => area * pixels,
            _ => pixels,
        };
        let on_grid = |set: &SetSize, lmax: usize| match grid_rows(set) {
            rows if rows < pixels => on_points(rows, lmax),
            _ => 6e-9 * pixels + 1.2e-11 * band_limit * (lmax * lmax) as f64,
        };
        let on_rows = |set: &SetSize, lmax: usize| match set.id.nside {
            None => on_points(set.rows, lmax),
            Some(nside) => {
                (6e-9 * set.rows + 4e-11 * (nside * lmax * lmax) as f64)
                    * (1 + set.iterations) as f64
            }
        };
        // The grid's self-pairs are right only if each of its pixels holds a source or more.
        let suits_grid = |set: &&SetSize| {
            let is_dense = set.effective >= set.area * pixels || !set.id.has_sources();
            let is_cheaper = on_grid(set, signal_lmax) + on_grid(set, lmax)
                < on_rows(set, signal_lmax) + on_rows(set, lmax);
            set.id.shape == RowShape::Steps || set.id.is_sparse || (is_dense && is_cheaper)
        };
        let gridded: BTreeSet<usize> =
            work.sets.values().filter(suits_grid).map(|set| set.id.index).collect();
        let transform = |set: usize, lmax| {
            if gridded.contains(&set) {
                on_grid(&work.sets[&set], lmax)
            } else {
                on_rows(&work.sets[&set], lmax)
            }
        };
        let rows = |set: &usize| {
            if gridded.contains(set) { grid_rows(&work.sets[set]) } else { work.sets[set].rows }
        };
        let sources = |set: &usize| {
            let own = &work.sets[set];
            let rows = if gridded.contains(set) { reached(own.area) * pixels } else { own.rows };
            f64::from(own.id.has_sources()) * rows
        };

        let components = work.total(|field| field.components);
        let sky =
            shares[&signal_lmax] * (signal_lmax * signal_lmax) as f64 * (3e-9 + 3e-10 * components);
        let draw = work.total(|field| {
            let analyses: f64 = field.sets.iter().map(|&set| transform(set, lmax)).sum();
            field.components * (sky + transform(field.sets[0], signal_lmax) + analyses + 1e-4)
        });
        let (modes, bandpowers) = (shares[&lmax] * modes(&ells) as f64, work.bandpowers(bins));
        let mut pair = bandpowers * (1e-8 + DOUBLE * bandpowers / 2.0);
        for &[a, b] in &work.pairs {
            let shared =
                work.fields[&a].sets.iter().filter(|set| work.fields[&b].sets.contains(set));
            let orders = if a == b { 1.0 } else { 2.0 };
            pair +=
                SINGLE * orders * work.spectra([a, b]) * (modes + shared.map(sources).sum::<f64>());
        }
        let over_sets = |size: &dyn Fn(&usize) -> f64| {
            work.total(|field| field.components * field.sets.iter().map(size).sum::<f64>())
        };
        let (binned, values) = (components * modes, over_sets(&rows));
        let features = binned + over_sets(&sources);
        let grids = if gridded.is_empty() {
            0.0
        } else {
            // A grid round both poles, and a few whole transforms of it.
            let covered = (1.0 - radius.cos() + 0.1).min(1.0);
            8.0 * covered * pixels * (8.0 + 3.0 * gridded.len() as f64)
        };
        let working_bytes =
            grids + 48.0 * values + (100.0 * values).min(8e8) + (8.0 * features).min(4e8);
        Self { draw, pair, features, binned, working_bytes, gridded }
    }
}
