//! The rows of maps under a sparse mask.
//!
//! Only the pixels that some mask covers are visited, tile by tile, and they are transformed as
//! points. In an integral over steps, four neighbours with the same values are one pixel of half the
//! nside, so the cost follows the detail of a mask and not its resolution.

use std::borrow::Cow;
use std::f64::consts::FRAC_PI_2;

use catell_sht::{Quadrature, checkpoint};
use rayon::prelude::*;

use super::expr::RowShape;
use super::reader::{InnerPoints, Round};
use super::set::{Origin, RowSet};
use super::steps;
use crate::base::error::Result;
use crate::base::healpix::has_weight;
use crate::base::sparse::{TILE, Tile, same};

/// Points that are held at once, and the pixels' worth that are made together.
const ROUND: usize = 1 << 21;
const TOGETHER: usize = 1 << 19;
pub(super) const MOST_POINTS: usize = ROUND + 2 * TOGETHER;
/// A cell is 4^level pixels.
const TOP_LEVEL: usize = TILE.ilog2() as usize / 2;

/// One tile of each input that is a map.
struct Stack<'a> {
    set: &'a RowSet,
    index: usize,
    tiles: Vec<Option<Cow<'a, Tile>>>,
}

impl<'a> Stack<'a> {
    fn new(set: &'a RowSet, index: usize) -> Self {
        let tile = |origin: &'a Origin| match origin {
            Origin::Tiles(map) => Some(map.tile(index)),
            _ => None,
        };
        Self { set, index, tiles: set.inputs.iter().map(|input| tile(&input.origin)).collect() }
    }

    /// Hands `take` the first pixel and the level of each cell under a mask, within one larger cell.
    fn cells(&self, first: usize, level: usize, merges: bool, take: &mut impl FnMut(usize, usize)) {
        let size = 1 << (2 * level);
        let is_even = |tile: &Cow<Tile>| match &**tile {
            Tile::Constant(_) => true,
            tile => (first + 1..first + size).all(|pixel| same(tile.get(pixel), tile.get(first))),
        };
        if level > 0 && !(merges && self.tiles.iter().flatten().all(is_even)) {
            return (0..4).for_each(|i| self.cells(first + i * size / 4, level - 1, merges, take));
        }
        let mut masks = self.set.masks.iter().flat_map(|&mask| &self.tiles[mask]);
        if masks.any(|mask| has_weight(mask.get(first))) {
            take(first, level);
        }
    }

    /// Its rows and their inputs: points by the rule of each level, or else the centres of cells.
    fn rows(&self, rules: Option<&[Quadrature]>) -> (InnerPoints, Vec<Vec<f64>>) {
        let depth = self.set.id.nside.map_or(0, |nside| nside.ilog2() as usize);
        let (mut points, mut columns) =
            (InnerPoints::default(), vec![Vec::new(); self.tiles.len()]);
        self.cells(0, TOP_LEVEL, self.set.id.shape == RowShape::Steps, &mut |first, level| {
            let layer = cdshealpix::nested::get((depth - level) as u8);
            let cell = ((self.index * TILE + first) >> (2 * level)) as u64;
            let mut push = |[theta, phi, share]: [f64; 3]| {
                points.theta.push(theta);
                points.phi.push(phi);
                points.shares.push(share * f64::from(1 << (2 * level)));
            };
            if let Some(rules) = rules {
                let (nside, ring) = (1 << (depth - level), layer.to_ring(cell) as usize);
                steps::points_of(nside, ring, &rules[level]).for_each(push);
            } else {
                let (lon, lat) = layer.center(cell);
                push([FRAC_PI_2 - lat, lon, 1.0]);
            }
            for (column, tile) in columns.iter_mut().zip(&self.tiles) {
                tile.iter().for_each(|tile| column.resize(points.theta.len(), tile.get(first)));
            }
        });
        (points, columns)
    }
}

/// The tiles that some mask may reach.
fn covered(set: &RowSet) -> Vec<usize> {
    let reaches = |index: usize, mask: usize| match &set.inputs[mask].origin {
        Origin::Tiles(map) => !matches!(*map.tile(index), Tile::Constant(w) if !has_weight(w)),
        _ => false,
    };
    let tiles = set.id.nside.map_or(0, |nside| 12 * nside * nside / TILE);
    (0..tiles).filter(|&index| set.masks.iter().any(|&mask| reaches(index, mask))).collect()
}

/// The cells under the masks of a row set.
pub(super) fn count(set: &RowSet) -> u64 {
    let in_tile = |index| {
        let (mut count, merges) = (0, set.id.shape == RowShape::Steps);
        Stack::new(set, index).cells(0, TOP_LEVEL, merges, &mut |_, _| count += 1);
        count
    };
    covered(set).into_par_iter().map(in_tile).sum()
}

/// Hands `work` rounds of rows. With a band limit and a tolerance they integrate the steps of the
/// maps times anything of that band limit, and otherwise they are the centres of cells.
pub(super) fn for_each_round(
    set: &RowSet,
    integrand: Option<(usize, f64)>,
    mut work: impl FnMut(&Round) -> Result<()>,
) -> Result<()> {
    let nside = set.id.nside.expect("tiles are pixels");
    let rules: Option<Vec<_>> = integrand.map(|(lmax, tolerance)| {
        (0..=TOP_LEVEL).map(|level| steps::rule(nside >> level, lmax, tolerance)).collect()
    });
    let most = TILE * rules.as_ref().map_or(1, |rules| rules[0].nodes.len().pow(2));
    let covered = covered(set);
    let mut groups = covered.chunks(TOGETHER.div_ceil(most));
    loop {
        let (mut points, mut columns) =
            (InnerPoints::default(), vec![Vec::new(); set.inputs.len()]);
        while points.theta.len() < ROUND
            && let Some(group) = groups.next()
        {
            checkpoint();
            let rows = group.par_iter().map(|&index| Stack::new(set, index).rows(rules.as_deref()));
            for (more, values) in rows.collect::<Vec<_>>() {
                points.theta.extend(more.theta);
                points.phi.extend(more.phi);
                points.shares.extend(more.shares);
                columns.iter_mut().zip(values).for_each(|(column, more)| column.extend(more));
            }
        }
        if points.theta.is_empty() {
            return Ok(());
        }
        work(&Round::within_pixels(set, points, columns))?;
    }
}
