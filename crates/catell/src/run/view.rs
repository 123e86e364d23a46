//! Whether a run turns its fields, so that their transforms follow the footprint.

use catell_sht::{components, timed};

use super::plan::reads;
use super::prepared::Prepared;
use crate::base::cost::transform_seconds;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::base::view::View;
use crate::rows::{RowSet, extent};

/// Core-seconds to find a view, and for each row to read it from a file, to place it and to turn it.
const SEARCH: f64 = 5e-3;
const READ: f64 = 4e-8;
const PLACE: f64 = 5e-9;
const TURN: f64 = 8e-9;
/// The footprint is found only if the transforms cost so many times as much as that does.
const WORTH_A_PASS: f64 = 5.0;
/// The least share of their cost that a view must save.
const WORTH_A_TURN: f64 = 0.15;

pub(super) fn choose(prepared: &Prepared, progress: &dyn Progress) -> Result<Option<View>> {
    let sets = &prepared.survey.sets;
    if !sets.iter().all(RowSet::can_turn) {
        return Ok(None);
    }
    let (mut on_sky, mut turning) = (0.0, 0.0);
    for read in reads(prepared).iter().filter(|read| !read.transforms.is_empty()) {
        turning += TURN * read.rows as f64;
        for own in &read.transforms {
            on_sky += components(own.spin) as f64 * transform_seconds(0.0, own.lmax);
        }
    }
    let of_set = |set: &RowSet| (PLACE + READ * set.tables.len() as f64) * set.count as f64;
    if on_sky < WORTH_A_PASS * (SEARCH + sets.iter().map(of_set).sum::<f64>()) {
        return Ok(None);
    }
    timed("footprint", || {
        let discs = extent(sets, progress)?;
        let (unturned, best) = rayon::join(|| discs.cost(), || discs.best_view());
        let pays = |view: &View| {
            let saved = unturned - view.cost;
            saved > WORTH_A_TURN * unturned && saved * on_sky > turning
        };
        Ok(best.filter(pays))
    })
}
