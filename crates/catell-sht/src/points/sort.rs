//! Sorts blocks of points by tile. Each block is sorted alone, within the cache, so threads share
//! nothing; a tile then finds one run of its points in each block.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use pulp::Simd;

use super::grid::{Grid, TILE, with_kernel};
use super::kernel::Polynomials;
use crate::error::{Error, Result, check_limit};
use crate::simd::{Real, field_scales, reciprocal, vectorised};
use crate::workers::checkpoint;

/// A place in a tile is a `u32`: 6 bits for the cell, and these for the fraction.
const FRACTION_BITS: u32 = 32 - TILE.ilog2();
const ONE: f64 = (1 << FRACTION_BITS) as f64;

/// Reals of the grid's precision.
#[derive(Debug, Clone, Default)]
pub(super) struct Reals(Vec<u64>);

impl Reals {
    pub fn zeros<T: Real>(len: usize) -> Self {
        Self(vec![0; (len * size_of::<T>()).div_ceil(8)])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline(always)]
    pub fn get<T: Real>(&self) -> &[T] {
        bytemuck::cast_slice(&self.0)
    }

    #[inline(always)]
    pub fn get_mut<T: Real>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// A block of points in the order of their tiles.
#[derive(Debug)]
pub(super) struct Sorted {
    /// Where each tile's run starts, and where the last ends.
    pub starts: Vec<u32>,
    /// Each point's index before sorting.
    pub order: Vec<u32>,
    /// (θ, φ) within the tile, in fixed point.
    places: Vec<[u32; 2]>,
    /// What the fixed point left over; only double precision needs it.
    remainders: Vec<[f32; 2]>,
}

/// A point's first cell in its tile, and its kernel weights in θ and φ.
#[derive(Debug, Clone, Copy)]
pub(super) struct Footprint<T, const W: usize> {
    pub down: [T; W],
    pub across: [T; W],
    pub cell: usize,
}

impl Sorted {
    /// `offset` is the index of the first point, for errors.
    pub fn new(grid: &Grid, theta: &[f64], phi: &[f64], offset: usize) -> Result<Self> {
        checkpoint();
        let count = theta.len();
        check_limit("points in a batch", count, u32::MAX as usize)?;
        let valid = |theta: f64, phi: f64| (0.0..=grid.radius).contains(&theta) & phi.is_finite();
        let (cells, across) = (grid.parallel as f64, grid.tiles_across() as u32);
        // In units of the fixed point.
        let scaled = |theta: f64, phi: f64| {
            let turns = phi * (0.5 / PI);
            let column = (turns - turns.floor()) * cells;
            [grid.row_of(theta) * ONE, if column < cells { column * ONE } else { 0.0 }]
        };
        let (mut tiles, mut unsorted) = (vec![0u32; count], vec![[0u32; 2]; count]);
        let all_valid = vectorised!(|simd| {
            let mut all_valid = true;
            for (((tile, place), &theta), &phi) in
                tiles.iter_mut().zip(&mut unsorted).zip(theta).zip(phi)
            {
                all_valid &= valid(theta, phi);
                // Adding 2^52 leaves a whole number in the low bits.
                let fixed = |x: f64| (x.floor() + (1u64 << 52) as f64).to_bits() & ((1 << 52) - 1);
                let [row, column] = scaled(theta, phi);
                let (row, column) = (fixed(row), fixed(column));
                *tile =
                    ((row >> 32) as u32).wrapping_mul(across).wrapping_add((column >> 32) as u32);
                *place = [row as u32, column as u32];
            }
            all_valid
        });
        if !all_valid {
            let i = (0..count).find(|&i| !valid(theta[i], phi[i])).unwrap_or(0);
            return Err(Error::Position { index: offset + i, theta: theta[i], phi: phi[i] });
        }
        // A counting sort, in which `starts[tile + 1]` moves from the tile's start to its end.
        let mut starts = vec![0u32; grid.tiles() + 2];
        tiles.iter().for_each(|&tile| starts[tile as usize + 2] += 1);
        (1..starts.len()).for_each(|i| starts[i] += starts[i - 1]);
        let mut order = vec![0u32; count];
        for (i, &tile) in tiles.iter().enumerate() {
            let next = &mut starts[tile as usize + 1];
            order[*next as usize] = i as u32;
            *next += 1;
        }
        starts.pop();
        let places = order.iter().map(|&i| unsorted[i as usize]).collect();
        let remainder =
            |&i: &u32| scaled(theta[i as usize], phi[i as usize]).map(|x| x.fract() as f32);
        let remainders =
            if grid.kernel.width == 8 { Vec::new() } else { order.iter().map(remainder).collect() };
        Ok(Self { starts, order, places, remainders })
    }

    #[inline(always)]
    pub fn run(&self, tile: usize) -> Range<usize> {
        self.starts[tile] as usize..self.starts[tile + 1] as usize
    }

    #[inline(always)]
    pub fn footprint<S: Simd, T: Real, const W: usize>(
        &self,
        simd: S,
        kernel: &Polynomials<T, W>,
        index: usize,
    ) -> Footprint<T, W> {
        let place = self.places[index];
        let mut t = [T::zero(); 2];
        for axis in 0..2 {
            let fraction = f64::from(place[axis] & ((1 << FRACTION_BITS) - 1));
            let remainder = if T::SINGLE { 0.5 } else { f64::from(self.remainders[index][axis]) };
            t[axis] = T::of((fraction + remainder) * (2.0 / ONE) - 1.0);
        }
        let [row, column] =
            [(place[0] >> FRACTION_BITS) as usize, (place[1] >> FRACTION_BITS) as usize];
        Footprint {
            down: kernel.weights(simd, t[0]),
            across: kernel.weights(simd, t[1]),
            cell: row * (TILE + W) + column,
        }
    }
}

/// Sorted points with their values, ready for [`super::Accumulator::add_batches`].
#[derive(Debug)]
pub struct Batch {
    pub(super) sorted: Arc<Sorted>,
    /// Per column, the values over `scales`; empty if they are all zero.
    pub(super) values: Vec<Reals>,
    pub(super) scales: Vec<f64>,
}

impl Batch {
    pub(super) fn new(
        grid: &Grid,
        sorted: Arc<Sorted>,
        spins: &[usize],
        columns: &[&[f64]],
    ) -> Result<Self> {
        let scales = field_scales(spins, columns)?;
        let gather = |(column, &scale): (&&[f64], &f64)| {
            if scale == 0.0 {
                return Reals::default();
            }
            with_kernel!(grid, |T, _W| {
                let (mut values, factor) = (Reals::zeros::<T>(column.len()), reciprocal(scale));
                for (value, &i) in values.get_mut::<T>().iter_mut().zip(&sorted.order) {
                    *value = T::of(column[i as usize] * factor);
                }
                values
            })
        };
        let values = columns.iter().zip(&scales).map(gather).collect();
        Ok(Self { sorted, values, scales })
    }
}
