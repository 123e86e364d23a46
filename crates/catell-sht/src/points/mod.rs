//! Transforms on scattered points, after Reinecke, Belkner & Carron (arXiv:2304.10431).
//!
//! Analysis spreads the points on an oversampled (θ, φ) grid, takes FFTs in φ, resamples θ to
//! about lmax rings, and ends with the Legendre stage. Synthesis is its adjoint, step by step.

mod batch;
mod colatitude;
mod grid;
mod interpolate;
mod kernel;
mod reach;
mod sort;
mod spread;

use std::sync::Arc;

use rayon::prelude::*;

use crate::alm::check_alms;
use crate::error::{Result, check_columns, check_count, check_spins};
use crate::workers::timed;
use crate::{Alm, components};
use batch::Columns;
pub use batch::{Batch, Unsorted};
pub use grid::Grid;
use grid::with_kernel;
use sort::{Placed, Sorted};
use spread::Tiles;

/// Points that one pass over the tiles takes. More would only cost memory.
const PASS: usize = 1 << 23;

/// Positions, sorted once for any number of transforms.
#[derive(Debug, Clone)]
pub struct Points {
    grid: Grid,
    blocks: Vec<Block>,
}

#[derive(Debug, Clone)]
struct Block {
    sorted: Arc<Sorted>,
    /// Each point's index before sorting.
    order: Arc<[u32]>,
}

impl Points {
    /// Takes colatitudes θ in [0, π] and any finite longitudes φ, in radians.
    pub fn new(grid: &Grid, theta: &[f64], phi: &[f64]) -> Result<Self> {
        check_count("longitudes", theta.len(), phi.len())?;
        let size = grid.batch_len();
        let blocks = theta.par_chunks(size).zip(phi.par_chunks(size)).enumerate();
        let sort = |(index, (theta, phi)): (usize, (&[f64], &[f64]))| {
            let mut placed = Placed::with_capacity(theta.len());
            placed.add(grid, theta, phi, index * size)?;
            let (sorted, order) = placed.sorted(grid);
            Ok(Block { sorted: sorted.into(), order: order.into() })
        };
        let blocks = timed("sort", || blocks.map(sort).collect::<Result<_>>())?;
        Ok(Self { grid: grid.clone(), blocks })
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.blocks.iter().map(|block| block.order.len()).sum()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// a_ℓm = Σ_i v_i Y*_ℓm(θ_i, φ_i), and its counterpart with spin.
    pub fn analyse(&self, spins: &[usize], columns: &[&[f64]]) -> Result<Vec<Alm>> {
        check_columns(spins, columns, self.len())?;
        let size = self.grid.batch_len();
        let mut sum = Accumulator::new(&self.grid, spins)?;
        let blocks: Vec<_> = self.blocks.iter().enumerate().collect();
        for pass in blocks.chunks(PASS / size) {
            let batch = |&(index, Block { sorted, order }): &(usize, &Block)| {
                let rows = index * size..index * size + order.len();
                let columns: Vec<_> = columns.iter().map(|column| &column[rows.clone()]).collect();
                let mut values = Columns::with_capacity(&self.grid, spins, order.len());
                values.add(&self.grid, &columns)?;
                Ok(values.batch(&self.grid, sorted.clone(), order))
            };
            sum.add_batches(&timed("sort", || {
                pass.par_iter().map(batch).collect::<Result<Vec<_>>>()
            })?)?;
        }
        Ok(sum.finish())
    }

    /// v_i = Σ a_ℓm Y_ℓm(θ_i, φ_i), and its counterpart with spin.
    pub fn synthesise(&self, spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>> {
        check_alms(spins, alms, self.grid.lmax())?;
        with_kernel!(self.grid, |T, W| interpolate::synthesise::<T, W>(
            &self.grid,
            &self.blocks,
            spins,
            alms
        ))
    }
}

/// An analysis whose points arrive in chunks. Its memory does not grow with their number.
#[derive(Debug)]
pub struct Accumulator {
    grid: Grid,
    spins: Vec<usize>,
    tiles: Tiles,
}

impl Accumulator {
    /// Starts from zero, for fields of these spins.
    pub fn new(grid: &Grid, spins: &[usize]) -> Result<Self> {
        let columns = spins.iter().map(|&spin| components(spin)).sum();
        check_spins(spins, columns)?;
        Ok(Self { grid: grid.clone(), spins: spins.to_vec(), tiles: Tiles::new(grid, columns) })
    }

    /// Adds a chunk of points.
    pub fn add(&mut self, theta: &[f64], phi: &[f64], columns: &[&[f64]]) -> Result<()> {
        check_count("longitudes", theta.len(), phi.len())?;
        check_columns(&self.spins, columns, theta.len())?;
        let size = self.grid.batch_len();
        let starts: Vec<usize> = (0..theta.len()).step_by(size).collect();
        for pass in starts.chunks(PASS / size) {
            let batch = |&start: &usize| {
                let rows = start..theta.len().min(start + size);
                let columns: Vec<_> = columns.iter().map(|column| &column[rows.clone()]).collect();
                self.batch_from([&theta[rows.clone()], &phi[rows]], &columns, start)
            };
            let batches = timed("sort", || pass.par_iter().map(batch).collect::<Result<Vec<_>>>())?;
            self.add_batches(&batches)?;
        }
        Ok(())
    }

    /// Sorts about [`Grid::batch_len`] points on the calling thread, for a caller that makes its
    /// columns piece by piece while they are in the cache.
    pub fn batch(&self, theta: &[f64], phi: &[f64], columns: &[&[f64]]) -> Result<Batch> {
        self.batch_from([theta, phi], columns, 0)
    }

    fn batch_from(&self, points: [&[f64]; 2], columns: &[&[f64]], offset: usize) -> Result<Batch> {
        let mut unsorted = self.unsorted(points[0].len());
        unsorted.add(points, columns, offset)?;
        Ok(unsorted.sort())
    }

    /// Starts a batch of about so many points.
    #[doc(hidden)]
    pub fn unsorted(&self, count: usize) -> Unsorted<'_> {
        Unsorted::with_capacity(&self.grid, &self.spins, count)
    }

    /// Adds batches that [`Self::batch`] made. Each call visits the whole footprint, so a few
    /// million points a call are best.
    pub fn add_batches(&mut self, batches: &[Batch]) -> Result<()> {
        for batch in batches {
            check_count("tiles in a batch", self.grid.tiles(), batch.sorted.starts.len() - 1)?;
            check_count("columns in a batch", self.tiles.columns(), batch.scales.len())?;
        }
        timed("spread", || {
            with_kernel!(self.grid, |T, W| self.tiles.spread::<T, W>(&self.grid, batches))
        });
        Ok(())
    }

    /// The memory that the footprint so far takes, in bytes.
    pub fn bytes(&self) -> usize {
        self.tiles.bytes()
    }

    /// The most memory that the footprint will take with these batches, beside the a_ℓm. That is
    /// the more of its tiles, and of the whole rows that [`Self::finish`] makes of them.
    #[doc(hidden)]
    pub fn bytes_with(&self, batches: &[Batch]) -> usize {
        let is_occupied = |tile: usize| {
            self.tiles.has_points(tile)
                || batches.iter().any(|own| !own.sorted.run(tile).is_empty())
        };
        let occupied: Vec<bool> =
            (0..self.grid.tiles()).into_par_iter().with_min_len(256).map(is_occupied).collect();
        let tiles = occupied.iter().filter(|&&own| own).count() * self.grid.tile_bytes();
        let rows = self.grid.strips(|tile| occupied[tile]).len() * self.grid.strip_bytes();
        self.tiles.columns() * tiles.max(rows)
    }

    /// The a_ℓm of all points so far.
    pub fn finish(self) -> Vec<Alm> {
        with_kernel!(self.grid, |T, W| self.tiles.finish::<T, W>(&self.grid, &self.spins, false))
    }

    /// The same, held in the precision that they were computed in.
    #[doc(hidden)]
    pub fn finish_compact(self) -> Vec<Alm> {
        with_kernel!(self.grid, |T, W| self.tiles.finish::<T, W>(&self.grid, &self.spins, true))
    }
}
