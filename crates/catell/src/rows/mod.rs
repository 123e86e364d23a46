//! Expressions on rows, the passes over them, and the sums and transforms that they give.
//!
//! A *row* is a source of a catalogue, or a pixel of a map. A stage states what it needs of the
//! rows by calling [`Requests`], and gets a [`Pending`] value for each need. One [`pass`] over each
//! [`RowSet`] then gives the [`Reductions`], which only those pending values can read.

mod block;
mod cells;
mod census;
mod collect;
mod computed;
mod cost;
mod directions;
mod expr;
mod extent;
mod neighbours;
mod pass;
mod reader;
mod reductions;
mod regions;
mod registry;
mod requests;
mod rounds;
mod set;
mod steps;
mod sum;
mod tally;
#[cfg(test)]
pub mod testing;
mod thinning;
mod tiles;

pub(crate) use census::{CELLS_NSIDE, Census};
pub(crate) use collect::{check_magnitudes, collect};
pub(crate) use cost::PassCost;
pub(crate) use expr::{Alms, Formula, RowExpr, RowSetId, RowShape, Weight};
pub(crate) use extent::extent;
pub(crate) use neighbours::{Neighbours, Shared};
pub(crate) use pass::{PassOptions, pass};
pub(crate) use reader::Share;
pub(crate) use reductions::Reductions;
pub(crate) use regions::{Regions, WholePixels};
pub(crate) use registry::{MeanInputs, Registry, TableKeys, glance};
pub(crate) use requests::{Harmonics, Pending, Requests};
pub(crate) use set::{Origin, POSITIONS, RowCheck, RowSet};
pub(crate) use sum::{Factor, Sum, Terms};
pub(crate) use thinning::thin;
