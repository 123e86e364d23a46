//! Sorts blocks of points by tile. Each block is sorted alone, within the cache, so threads share
//! nothing; a tile then finds one run of its points in each block.

use std::f64::consts::PI;
use std::ops::Range;

use super::grid::{Grid, TILE};
use super::kernel::Polynomials;
use crate::error::{Error, Result, check_limit};
use crate::simd::{Real, vectorised};
use crate::workers::checkpoint;

/// A place in a tile is a `u32`: 6 bits for the cell, and these for the fraction.
const FRACTION_BITS: u32 = 32 - TILE.ilog2();
const ONE: f64 = (1 << FRACTION_BITS) as f64;

/// Where some points lie within their tiles.
#[derive(Debug, Default)]
pub(super) struct Places {
    /// (θ, φ) in fixed point.
    pub fixed: Vec<[u32; 2]>,
    /// What that left over; only double precision needs it.
    pub remainders: Vec<[f32; 2]>,
}

/// Points on the grid, in the order that they came.
#[derive(Debug, Default)]
pub(super) struct Placed {
    tiles: Vec<u32>,
    places: Places,
}

/// A block of points in the order of their tiles.
#[derive(Debug)]
pub(super) struct Sorted {
    /// Where each tile's run starts, and where the last ends.
    pub starts: Vec<u32>,
    pub places: Places,
}

/// A point's first cell in its tile, and its kernel weights in θ and φ.
#[derive(Debug, Clone, Copy)]
pub(super) struct Footprint<T, const W: usize> {
    pub down: [T; W],
    pub across: [T; W],
    pub cell: usize,
}

impl Placed {
    pub fn with_capacity(count: usize) -> Self {
        Self { tiles: Vec::with_capacity(count), places: Places::with_capacity(count) }
    }

    /// `offset` is the index of the first point, for errors.
    pub fn add(&mut self, grid: &Grid, theta: &[f64], phi: &[f64], offset: usize) -> Result<()> {
        checkpoint();
        let (start, count) = (self.tiles.len(), theta.len());
        check_limit("points in a batch", start + count, u32::MAX as usize)?;
        // Copies, which no store in the loop can change, let it vectorise.
        let (radius, rows, cells) = (grid.radius, grid.row_of(), grid.parallel as f64);
        let across = grid.tiles_across() as u32;
        let valid =
            move |theta: f64, phi: f64| (theta >= 0.0) & (theta <= radius) & phi.is_finite();
        // In units of the fixed point.
        let scaled = move |theta: f64, phi: f64| {
            let turns = phi * (0.5 / PI);
            let column = (turns - turns.floor()) * cells;
            [rows(theta) * ONE, if column < cells { column * ONE } else { 0.0 }]
        };
        self.tiles.resize(start + count, 0);
        self.places.fixed.resize(start + count, [0; 2]);
        let (tiles, places) = (&mut self.tiles[start..], &mut self.places.fixed[start..]);
        let all_valid = vectorised!(|simd| {
            let (valid, scaled, across, mut failures) = (valid, scaled, across, 0u64);
            for (((tile, place), &theta), &phi) in tiles.iter_mut().zip(places).zip(theta).zip(phi)
            {
                failures += u64::from(!valid(theta, phi));
                // Adding 2^52 leaves a whole number in the low bits.
                let fixed = |x: f64| (x.floor() + (1u64 << 52) as f64).to_bits() & ((1 << 52) - 1);
                let [row, column] = scaled(theta, phi);
                let (row, column) = (fixed(row), fixed(column));
                *tile =
                    ((row >> 32) as u32).wrapping_mul(across).wrapping_add((column >> 32) as u32);
                *place = [row as u32, column as u32];
            }
            failures == 0
        });
        if !all_valid {
            let i = (0..count).find(|&i| !valid(theta[i], phi[i])).unwrap_or(0);
            return Err(Error::Position { index: offset + i, theta: theta[i], phi: phi[i] });
        }
        if grid.real_bytes() == 8 {
            let remainder = |(&theta, &phi)| scaled(theta, phi).map(|x| x.fract() as f32);
            self.places.remainders.extend(theta.iter().zip(phi).map(remainder));
        }
        Ok(())
    }

    /// The points by tile, and the index that each had.
    pub fn sorted(self, grid: &Grid) -> (Sorted, Vec<u32>) {
        // A counting sort, in which `starts[tile + 1]` moves from the tile's start to its end.
        let mut starts = vec![0u32; grid.tiles() + 2];
        self.tiles.iter().for_each(|&tile| starts[tile as usize + 2] += 1);
        starts.iter_mut().fold(0, |before, count| {
            *count += before;
            *count
        });
        let mut order = vec![0u32; self.tiles.len()];
        for (i, &tile) in self.tiles.iter().enumerate() {
            let next = &mut starts[tile as usize + 1];
            order[*next as usize] = i as u32;
            *next += 1;
        }
        starts.pop();
        let Places { fixed, remainders } = &self.places;
        let places =
            Places { fixed: reordered(fixed, &order), remainders: reordered(remainders, &order) };
        (Sorted { starts, places }, order)
    }
}

/// An empty list stays empty.
pub(super) fn reordered<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
    order.iter().take(values.len()).map(|&i| values[i as usize]).collect()
}

impl Sorted {
    #[inline(always)]
    pub fn run(&self, tile: usize) -> Range<usize> {
        self.starts[tile] as usize..self.starts[tile + 1] as usize
    }
}

/// The part of each of a tile's runs that lies in a range of its points, counted through them all.
pub(super) fn clipped(
    runs: &[Range<usize>],
    points: Range<usize>,
) -> impl Iterator<Item = Range<usize>> {
    runs.iter().scan(0, move |passed, run| {
        let clip = |index: usize| run.start + index.saturating_sub(*passed).min(run.len());
        let part = clip(points.start)..clip(points.end);
        *passed += run.len();
        Some(part)
    })
}

impl Places {
    pub fn with_capacity(count: usize) -> Self {
        Self { fixed: Vec::with_capacity(count), remainders: Vec::new() }
    }

    /// Appends a run of other points.
    pub fn extend(&mut self, other: &Self, run: Range<usize>) {
        self.fixed.extend_from_slice(&other.fixed[run.clone()]);
        if let Some(remainders) = other.remainders.get(run) {
            self.remainders.extend_from_slice(remainders);
        }
    }

    pub fn footprints<T: Real, const W: usize>(
        &self,
        kernel: &Polynomials<T, W>,
    ) -> Vec<Footprint<T, W>> {
        let mut within = vec![[T::zero(); 2]; self.fixed.len()];
        let mut footprints = Vec::with_capacity(self.fixed.len());
        // In two loops, so that no polynomial waits for its argument.
        vectorised!(|simd| {
            let (kernel, remainders) = (*kernel, self.remainders.as_flattened());
            for (i, (t, place)) in
                within.as_flattened_mut().iter_mut().zip(self.fixed.as_flattened()).enumerate()
            {
                let fraction = f64::from(place & ((1 << FRACTION_BITS) - 1));
                let remainder = if T::SINGLE { 0.5 } else { f64::from(remainders[i]) };
                *t = T::of((fraction + remainder) * (2.0 / ONE) - 1.0);
            }
            for (t, place) in within.iter().zip(&self.fixed) {
                let [row, column] =
                    [(place[0] >> FRACTION_BITS) as usize, (place[1] >> FRACTION_BITS) as usize];
                footprints.push(Footprint {
                    down: kernel.weights(simd, t[0]),
                    across: kernel.weights(simd, t[1]),
                    cell: row * (TILE + W) + column,
                });
            }
        });
        footprints
    }
}
