//! The part of the sky that rows with weight reach.

use super::block::Block;
use super::reader::{Round, Share};
use super::rounds::{BLOCK, for_each_round};
use super::set::RowSet;
use super::steps::SIDE;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::base::view::{Discs, Extent};

/// It takes one pass over each row set.
pub(crate) fn extent(sets: &[RowSet], progress: &dyn Progress) -> Result<Discs> {
    let extent = Extent::default();
    let of_block = |block: &mut Block| {
        let [theta, phi] = block.covered_positions();
        extent.add(&theta, &phi);
        Ok(())
    };
    for set in sets {
        progress.stage(&format!("finding the footprint of {}", set.name), None);
        let work = |round: &Round| round.map_blocks(&[], BLOCK, of_block).map(drop);
        for_each_round(set, Share::WHOLE, None, work)?;
    }
    let sides = sets.iter().filter_map(|set| Some(SIDE / set.whole_pixels()?.0 as f64));
    Ok(extent.discs(sides.fold(0.0, f64::max)))
}
