//! The values of a block of points, in the precision of the grid and the order of its tiles.

use std::sync::Arc;

use super::grid::{Grid, with_kernel};
use super::sort::{Placed, Sorted};
use crate::error::{Result, check_columns, check_count};
use crate::simd::{Real, field_scales, reciprocal, vectorised};

/// Reals of the grid's precision.
#[derive(Debug, Clone, Default)]
pub(super) struct Reals(Vec<u64>);

impl Reals {
    pub fn zeros<T: Real>(len: usize) -> Self {
        Self(vec![0; (len * size_of::<T>()).div_ceil(8)])
    }

    fn extend_to<T: Real>(&mut self, len: usize) {
        self.0.resize((len * size_of::<T>()).div_ceil(8), 0);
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

/// Values in the order that they came.
#[derive(Debug)]
pub(super) struct Columns {
    spins: Vec<usize>,
    len: usize,
    /// Per column, the values over `scales`.
    values: Vec<Reals>,
    scales: Vec<f64>,
}

impl Columns {
    pub fn with_capacity(grid: &Grid, spins: &[usize], count: usize) -> Self {
        let columns = spins.iter().map(|&spin| crate::components(spin)).sum();
        let column = |_| Reals(Vec::with_capacity((count * grid.real_bytes()).div_ceil(8)));
        let values = (0..columns).map(column).collect();
        Self { spins: spins.to_vec(), len: 0, values, scales: vec![0.0; columns] }
    }

    pub fn add(&mut self, grid: &Grid, columns: &[&[f64]]) -> Result<()> {
        with_kernel!(grid, |T, _W| self.add_as::<T>(columns))
    }

    fn add_as<T: Real>(&mut self, columns: &[&[f64]]) -> Result<()> {
        let (needed, start) = (field_scales(&self.spins, columns)?, self.len);
        self.len += columns.first().map_or(0, |column| column.len());
        for (c, (values, scale)) in self.values.iter_mut().zip(&mut self.scales).enumerate() {
            values.extend_to::<T>(self.len);
            let (earlier, new) = values.get_mut::<T>().split_at_mut(start);
            if needed[c] > *scale {
                let factor = T::of(*scale / needed[c]);
                earlier.iter_mut().for_each(|value| *value *= factor);
                *scale = needed[c];
            }
            let factor = reciprocal(*scale);
            vectorised!(|simd| for (out, value) in new.iter_mut().zip(columns[c]) {
                *out = T::of(value * factor);
            });
        }
        Ok(())
    }

    /// `order` has the index that each of the sorted points had.
    pub fn batch(self, grid: &Grid, sorted: Arc<Sorted>, order: &[u32]) -> Batch {
        let gather = |(column, &scale): (&Reals, &f64)| {
            with_kernel!(grid, |T, _W| {
                let mut values = Reals::zeros::<T>(if scale == 0.0 { 0 } else { self.len });
                let column = column.get::<T>();
                for (value, &i) in values.get_mut::<T>().iter_mut().zip(order) {
                    *value = column[i as usize];
                }
                values
            })
        };
        let values = self.values.iter().zip(&self.scales).map(gather).collect();
        Batch { sorted, values, scales: self.scales }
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

/// A [`Batch`] in the making. Its points arrive in pieces that are small enough for the cache.
#[doc(hidden)]
#[derive(Debug)]
pub struct Unsorted<'a> {
    grid: &'a Grid,
    placed: Placed,
    columns: Columns,
}

impl<'a> Unsorted<'a> {
    pub(super) fn with_capacity(grid: &'a Grid, spins: &[usize], count: usize) -> Self {
        let columns = Columns::with_capacity(grid, spins, count);
        Self { grid, placed: Placed::with_capacity(count), columns }
    }

    /// Adds some points. `offset` is the index of the first, for errors.
    pub fn add(
        &mut self,
        [theta, phi]: [&[f64]; 2],
        columns: &[&[f64]],
        offset: usize,
    ) -> Result<()> {
        check_count("longitudes", theta.len(), phi.len())?;
        check_columns(&self.columns.spins, columns, theta.len())?;
        self.placed.add(self.grid, theta, phi, offset)?;
        self.columns.add(self.grid, columns)
    }

    /// Sorts them by tile.
    pub fn sort(self) -> Batch {
        let (sorted, order) = self.placed.sorted(self.grid);
        self.columns.batch(self.grid, Arc::new(sorted), &order)
    }
}
