//! Where the pixels of a map go as they are read.

use std::ops::Range;

use catell::SparsePixels;

use super::{MapInfo, Ordering};
use crate::error::{Result, bad};

/// Takes pixels by their numbers in the file's order. NaN means missing, and so does a pixel that
/// never comes.
pub trait Sink {
    /// Consecutive pixels, from `first` on.
    fn set(&mut self, column: usize, first: u64, values: &[f64]) -> Result<()>;
    fn fill(&mut self, column: usize, pixels: Range<u64>, value: f64) -> Result<()>;
}

fn layer(info: &MapInfo) -> &'static cdshealpix::nested::Layer {
    cdshealpix::nested::get(info.nside.ilog2() as u8)
}

/// Full-sky columns in RING order.
pub struct Whole {
    pub columns: Vec<Vec<f64>>,
    nested: Option<&'static cdshealpix::nested::Layer>,
}

impl Whole {
    pub fn new(info: &MapInfo, count: usize) -> Result<Self> {
        let pixels = 12 * info.nside * info.nside;
        let mut columns = vec![Vec::new(); count];
        for column in &mut columns {
            column.try_reserve_exact(pixels).map_err(|_| {
                bad!(
                    "a map of nside {} needs {} MB, past the limit of memory; degrade it",
                    info.nside,
                    pixels / 125_000
                )
            })?;
            column.resize(pixels, f64::NAN);
        }
        Ok(Self { columns, nested: (info.ordering == Ordering::Nested).then(|| layer(info)) })
    }

    fn put(&mut self, column: usize, pixels: impl Iterator<Item = (u64, f64)>) {
        for (pixel, value) in pixels.filter(|own| !own.1.is_nan()) {
            let ring = self.nested.map_or(pixel, |layer| layer.to_ring(pixel));
            self.columns[column][ring as usize] = value;
        }
    }
}

impl Sink for Whole {
    fn set(&mut self, column: usize, first: u64, values: &[f64]) -> Result<()> {
        self.put(column, (first..).zip(values.iter().copied()));
        Ok(())
    }

    fn fill(&mut self, column: usize, pixels: Range<u64>, value: f64) -> Result<()> {
        self.put(column, pixels.map(|pixel| (pixel, value)));
        Ok(())
    }
}

/// Columns that take memory only where they have values, and at most `memory` bytes.
pub struct Sparse {
    pub columns: Vec<SparsePixels>,
    ring: Option<&'static cdshealpix::nested::Layer>,
    memory: Option<u64>,
}

impl Sparse {
    pub fn new(info: &MapInfo, count: usize, memory: Option<u64>) -> Result<Self> {
        let ring = (info.ordering == Ordering::Ring).then(|| layer(info));
        let mut sparse = Self { columns: Vec::new(), ring, memory };
        for _ in 0..count {
            sparse.columns.push(SparsePixels::new(info.nside, f64::NAN).map_err(|e| bad!("{e}"))?);
            sparse.check()?;
        }
        Ok(sparse)
    }

    fn check(&self) -> Result<()> {
        let bytes: u64 = self.columns.iter().map(SparsePixels::bytes).sum();
        match self.memory.filter(|&limit| bytes > limit) {
            Some(limit) => Err(bad!(
                "its pixels are past the memory limit of {:.2} GB; degrade it, or use a larger machine",
                limit as f64 / 1e9
            )),
            None => Ok(()),
        }
    }
}

impl Sink for Sparse {
    fn set(&mut self, column: usize, first: u64, values: &[f64]) -> Result<()> {
        let pixels = &mut self.columns[column];
        match self.ring {
            None => pixels.set(first, values),
            Some(layer) => (first..)
                .zip(values)
                .for_each(|(ring, &value)| pixels.set(layer.from_ring(ring), &[value])),
        }
        self.check()
    }

    /// Only NESTED files give ranges.
    fn fill(&mut self, column: usize, pixels: Range<u64>, value: f64) -> Result<()> {
        self.columns[column].fill(pixels, value);
        self.check()
    }
}

/// Flips the signs of some columns on their way to another sink.
pub struct Signed<'a> {
    pub sink: &'a mut dyn Sink,
    pub signs: &'a [f64],
}

impl Sink for Signed<'_> {
    fn set(&mut self, column: usize, first: u64, values: &[f64]) -> Result<()> {
        match self.signs[column] {
            1.0 => self.sink.set(column, first, values),
            sign => self.sink.set(column, first, &Vec::from_iter(values.iter().map(|v| sign * v))),
        }
    }

    fn fill(&mut self, column: usize, pixels: Range<u64>, value: f64) -> Result<()> {
        self.sink.fill(column, pixels, self.signs[column] * value)
    }
}
