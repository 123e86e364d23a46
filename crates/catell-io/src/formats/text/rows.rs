//! The data rows of a file. One thread finds them, and all threads split them into cells.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;

use super::layout::{Layout, Place};
use super::lines::{Lines, MAX_LINE};
use super::split::{self, Fault, Span, Splitter};
use crate::error::{Result, bad};
use crate::formats::{Batch, Cells, Texts};

/// A thread splits about so many bytes of rows at a time, and all hold so many at most.
const PIECE: usize = 1 << 17;
const HELD: usize = 1 << 25;

fn is_summary(first_cell: &[u8]) -> bool {
    const WORDS: [&[u8]; 6] = [b"total", b"totals", b"grand total", b"sum", b"mean", b"average"];
    let word = first_cell.strip_suffix(b":").unwrap_or(first_cell);
    WORDS.iter().any(|known| word.eq_ignore_ascii_case(known))
}

/// Splits the row that starts on line `number`, and checks its shape.
#[inline]
fn split_row(layout: &Layout, number: u64, line: &[u8], spans: &mut Vec<Span>) -> Result<()> {
    let is_empty = |span: &Span| span.cell(line).is_empty();
    match layout.splitter.split(line, spans) {
        Err(Fault::OpenQuote) => Err(bad!(
            "line {number}: a quote is not closed within the file or the limit of {MAX_LINE} bytes"
        )),
        Ok(())
            if layout.starts_with_text
                && spans.first().is_some_and(|span| is_summary(&span.cell(line))) =>
        {
            Err(bad!(
                "line {number} looks like a spreadsheet's summary row: {:?}; put \"# \" before it, or rename the source",
                crate::number::excerpt(line)
            ))
        }
        Err(Fault::Malformed(why)) => Err(bad!("line {number}: {why}")),
        Ok(()) if spans.get(layout.width..).is_some_and(|extra| extra.iter().all(is_empty)) => {
            Ok(())
        }
        Ok(()) => Err(bad!(
            "line {number} has {} cells where the table has {}: {:?}; {}",
            spans.len(),
            layout.width,
            crate::number::excerpt(line),
            match layout.splitter {
                _ if spans.len() > layout.width =>
                    "put quotes round a cell that holds the separator, or a # before a note",
                Splitter::Spaces =>
                    "the file may be truncated; write nan for a missing value, and a # before a note",
                _ => "the file may be truncated; put a # before a note",
            }
        )),
    }
}

/// Rows that are not split yet.
#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    /// The number of each row's first line, and where its bytes end.
    rows: Vec<(u64, usize)>,
}

impl Piece {
    fn cells(&self, layout: &Layout, places: &[Place]) -> Result<Vec<Texts>> {
        let mut texts: Vec<_> = places.iter().map(|_| Texts::default()).collect();
        let (mut spans, mut start) = (Vec::new(), 0);
        for &(number, end) in &self.rows {
            let line = &self.bytes[std::mem::replace(&mut start, end)..end];
            split_row(layout, number, line, &mut spans)?;
            for (place, out) in places.iter().zip(&mut texts) {
                let cell = spans[place.index].cell(line);
                let is_null = place.null.as_ref().is_some_and(|null| null.as_bytes() == &*cell);
                out.push(if is_null { b"" } else { &cell });
            }
        }
        Ok(texts)
    }
}

pub struct Rows {
    pub lines: Lines,
    layout: Arc<Layout>,
    spans: Vec<Span>,
}

impl Rows {
    pub fn open(path: &Path, layout: &Arc<Layout>) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        for _ in 0..layout.first_line {
            lines.next()?;
        }
        Ok(Self { lines, layout: layout.clone(), spans: Vec::new() })
    }

    /// Appends the next row to `out`, and returns the number of its first line.
    #[inline]
    fn find(&mut self, out: &mut Vec<u8>) -> Result<Option<u64>> {
        let Self { lines, layout, spans } = self;
        loop {
            let number = lines.number + 1;
            let Some(line) = lines.next()? else {
                return Ok(None);
            };
            if split::is_filler(line) {
                continue;
            }
            if split::is_comment(line) {
                let has_row_shape =
                    layout.splitter.split(line, spans).is_ok() && spans.len() == layout.width;
                if has_row_shape
                    && layout.starts_with_text
                    && line.get(1).is_some_and(|&b| b != b' ')
                {
                    return Err(bad!(
                        "line {number} may be a comment, or a row whose first cell starts with #; put a space after the # or quotes round the cell"
                    ));
                }
                continue;
            }
            let start = out.len();
            out.extend_from_slice(line);
            // Only a quote can carry a row past the end of its line.
            let has_quote = |line: &[u8]| memchr::memchr(b'"', line).is_some();
            let mut is_open =
                |row: &[u8]| layout.splitter.split(row, spans) == Err(Fault::OpenQuote);
            let mut goes_on = has_quote(line) && is_open(line);
            while goes_on && out.len() - start <= MAX_LINE {
                let Some(more) = lines.next()? else { break };
                out.push(b'\n');
                out.extend_from_slice(more);
                goes_on = !has_quote(more) || is_open(&out[start..]);
            }
            return Ok(Some(number));
        }
    }

    /// Checks the next row, and returns whether there was one.
    pub fn skip(&mut self) -> Result<bool> {
        let mut row = Vec::new();
        let Some(number) = self.find(&mut row)? else { return Ok(false) };
        split_row(&self.layout, number, &row, &mut self.spans).map(|()| true)
    }

    /// Finds rows until `lines` has `most`, or `pieces` are as many as are held. Returns whether to go on.
    fn fill(&mut self, most: usize, lines: &mut Vec<u64>, pieces: &mut Vec<Piece>) -> Result<bool> {
        while pieces.len() < HELD / PIECE {
            pieces.push(Piece::default());
            let Piece { bytes, rows } = pieces.last_mut().expect("one was added");
            while bytes.len() < PIECE {
                let found = if lines.len() < most { self.find(bytes)? } else { None };
                let Some(number) = found else { return Ok(false) };
                rows.push((number, bytes.len()));
                lines.push(number);
            }
        }
        Ok(true)
    }

    /// The cells at these places of the next rows, up to so many. The first error in the file wins.
    pub fn batch(&mut self, places: &[Place], most: usize) -> Result<Batch> {
        let (mut lines, mut split, mut goes_on) = (Vec::new(), Vec::new(), true);
        while goes_on {
            let mut pieces = Vec::new();
            let (found, layout) = (self.fill(most, &mut lines, &mut pieces), &*self.layout);
            for cells in Vec::from_par_iter(pieces.par_iter().map(|own| own.cells(layout, places)))
            {
                split.push(cells?);
            }
            goes_on = found?;
        }
        let column = |(index, place): (usize, &Place)| {
            let mut texts = Texts::default();
            split.iter().for_each(|piece| texts.append(&piece[index]));
            texts.decimal_comma = place.decimal_comma;
            Cells::Texts(texts)
        };
        Ok(Batch {
            rows: lines.len(),
            cells: places.par_iter().enumerate().map(column).collect(),
            lines,
        })
    }
}
