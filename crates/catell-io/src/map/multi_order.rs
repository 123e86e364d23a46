//! Cells of many sizes: MOC footprints (IVOA MOC 2.0), and multi-order maps with values.

use std::ops::Range;

use super::listed::pixel_values;
use super::sink::Sink;
use crate::error::{Error, Result, bad};
use crate::formats::{Pick, Source};
use crate::names;

/// Cells are ranges of the pixels of this order.
const DEEPEST: u32 = 29;
/// The limit on the cells of a file.
const MAX_CELLS: usize = 100_000_000;

/// How a table gives its cells.
#[derive(Clone, Copy)]
pub struct Cells {
    pub column: usize,
    /// For pairs of ends, their order. Otherwise each cell is 4 · 4^order + its NESTED index.
    ranges: Option<u32>,
}

impl Cells {
    /// `None` for a table that is no such map.
    pub fn of(source: &dyn Source) -> Result<Option<Self>> {
        let (header, all) = (source.header(), source.names());
        let ordering = header.text("ORDERING").map(names::fold);
        let named = |wanted: &str| all.iter().position(|name| names::fold(name) == wanted);
        let (column, ranges) = match (ordering.as_deref(), named("uniq")) {
            (Some("nuniq"), column) | (None, column @ Some(_)) => (column, None),
            (Some("range"), _) => {
                let order = match header.text("TFORM1").and_then(|form| form.chars().last()) {
                    Some('I') => 5,
                    Some('J') => 13,
                    _ => DEEPEST,
                };
                (named("range"), Some(order))
            }
            _ => return Ok(None),
        };
        if let Some(other) = header.text("MOCDIM").filter(|&dimension| dimension != "SPACE") {
            return Err(bad!("MOCDIM = {other:?}, but a footprint must be a MOC of space alone"));
        }
        Ok(Some(Self { column: column.unwrap_or(0), ranges }))
    }

    /// The cells in order, each with its row, and the values of some columns.
    fn read(self, source: &dyn Source, columns: &[usize]) -> Result<Contents> {
        let picks: Vec<Pick> = [&[self.column], columns]
            .concat()
            .into_iter()
            .map(|column| Pick { column, element: None })
            .collect();
        let (mut numbers, mut values) = (Vec::new(), vec![Vec::new(); columns.len()]);
        source.for_each(&picks, &mut |batch| {
            let read = pixel_values(&batch.cells[0], None)?;
            let exact = (0..read.values.len()).map(|row| read.get(row));
            numbers.extend(exact.map(|own| {
                if own.value.is_finite() {
                    (own.value as i64).saturating_add(own.rest as i64)
                } else {
                    -1
                }
            }));
            for (values, cells) in values.iter_mut().zip(&batch.cells[1..]) {
                values.extend(pixel_values(cells, None)?.values);
            }
            match numbers.len() * picks.len() {
                ..=MAX_CELLS => Ok(()),
                _ => Err(bad!("the map is past the limit of {MAX_CELLS} cells")),
            }
        })?;
        let cell = |numbers: &[i64]| {
            let (order, start, end) = match (self.ranges, numbers) {
                (Some(order), &[start, end]) => (order, start, end),
                (None, &[uniq @ (4..)]) => {
                    let order = uniq.ilog2() / 2 - 1;
                    (order, uniq - (4 << (2 * order)), (uniq - (4 << (2 * order))) + 1)
                }
                _ => return None,
            };
            let shift = 2 * DEEPEST.checked_sub(order)?;
            let is_valid = 0 <= start && start <= end && end <= 12 << (2 * order);
            is_valid.then(|| (start as u64) << shift..(end as u64) << shift)
        };
        let cells: Option<Vec<_>> =
            numbers.chunks(1 + usize::from(self.ranges.is_some())).map(cell).collect();
        let cells = cells.filter(|cells| values.iter().all(|own| own.len() == cells.len()));
        let mut cells: Vec<_> = cells
            .ok_or_else(|| Error::damaged("a cell is not on the sky"))?
            .into_iter()
            .zip(0..)
            .collect();
        cells.sort_by_key(|cell| cell.0.start);
        Ok(Contents { cells, values })
    }

    /// The nside of the order that the file declares, or else of its smallest cells.
    pub fn nside(self, source: &dyn Source) -> Result<usize> {
        let header = source.header();
        let order = match header.get::<u32>("MOCORD_S")?.or(header.get("MOCORDER")?) {
            Some(order) => order.min(DEEPEST),
            None => {
                let ends = self
                    .read(source, &[])?
                    .cells
                    .iter()
                    .fold(0, |all, own| all | own.0.start | own.0.end);
                DEEPEST - (ends.trailing_zeros() / 2).min(DEEPEST)
            }
        };
        Ok(1 << order)
    }

    /// Gives each pixel the mean over its area of `count` columns, which are one if none is named. What no
    /// cell covers counts as zero, and a pixel that none touches is missing.
    pub fn draw(
        self,
        source: &dyn Source,
        columns: &[usize],
        count: usize,
        nside: usize,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let Contents { cells, values } = self.read(source, columns)?;
        let size = 1u64 << (2 * (DEEPEST - nside.ilog2()));
        for column in 0..count {
            // The pixel that cells are filling in part, and their sum so far.
            let (mut open, mut done) = (None::<(u64, f64)>, 0);
            for (cell, row) in &cells {
                if cell.start < done && !values.is_empty() {
                    return Err(bad!("the cell in row {} overlaps another", row + 1));
                }
                let (value, mut start) =
                    (values.get(column).map_or(1.0, |own| own[*row]), cell.start.max(done));
                while start < cell.end {
                    let pixel = start / size;
                    if let Some((last, sum)) = open.take_if(|open| open.0 != pixel) {
                        sink.set(column, last, &[sum])?;
                    }
                    if start.is_multiple_of(size) && cell.end - start >= size {
                        sink.fill(column, pixel..cell.end / size, value)?;
                        start = cell.end / size * size;
                    } else {
                        let end = cell.end.min((pixel + 1) * size);
                        open.get_or_insert((pixel, 0.0)).1 +=
                            value * ((end - start) as f64 / size as f64);
                        start = end;
                    }
                }
                done = done.max(cell.end);
            }
            open.into_iter().try_for_each(|(last, sum)| sink.set(column, last, &[sum]))?;
        }
        Ok(())
    }
}

struct Contents {
    cells: Vec<(Range<u64>, usize)>,
    values: Vec<Vec<f64>>,
}
