//! The rounds of any row set: a catalogue's, a map's, or those of points within pixels.

use super::reader::{self, Round, Share};
use super::set::RowSet;
use super::{steps, tiles};
use crate::base::error::Result;

/// Rows that a thread takes at a time, where no grid says better.
pub(super) const BLOCK: usize = 1 << 15;
/// The bound on the error of steps holds for the longest side and the last multipole, so this many
/// times the transforms' tolerance still keeps within it on average.
const STEP_TOLERANCE: f64 = 10.0;

/// With `steps_lmax`, the rows are points within the pixels, enough for that band limit.
pub(super) fn for_each_round(
    set: &RowSet,
    share: Share,
    steps_lmax: Option<usize>,
    work: impl FnMut(&Round) -> Result<()> + Send,
) -> Result<()> {
    match steps_lmax.map(|lmax| (lmax, STEP_TOLERANCE * set.epsilon)) {
        integrand if set.id.is_sparse => tiles::for_each_round(set, integrand, work),
        Some((lmax, tolerance)) => steps::for_each_round(set, lmax, tolerance, work),
        None => reader::for_each_round(set, share, work),
    }
}
