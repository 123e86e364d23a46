//! Text tables.

mod header;
mod layout;
mod lines;
mod sample;
mod split;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use layout::Layout;
use lines::{Lines, MAX_LINE};
use split::{Fault, Span, Splitter};

use super::{Batch, Cells, Column, Pick, RowCount, Scan, Source, Texts};
use crate::TableOptions;
use crate::error::{Result, bad};
use crate::header::Header;
use crate::stream::Stream;

/// The layout is judged from so many lines that are no comments.
const SAMPLE_LINES: usize = 500;
const SAMPLE_BYTES: u64 = 1 << 22;
/// Rows are counted in so many bytes, and estimated beyond.
const COUNTED_BYTES: u64 = 1 << 20;

pub struct Text {
    path: PathBuf,
    layout: Arc<Layout>,
    rows: RowCount,
    header: Header,
}

impl Text {
    pub fn open(path: &Path, options: &TableOptions) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        let (mut sample, mut filled) = (Vec::new(), 0);
        while filled < SAMPLE_LINES && lines.bytes < SAMPLE_BYTES {
            let Some(line) = lines.next()? else { break };
            filled += usize::from(!split::is_comment(line) && !split::is_filler(line));
            sample.push(line.to_vec());
        }
        let mut layout = Layout::detect(&sample, options)?;
        let header =
            header::keys(&sample[..layout.first_line.min(sample.len())], &mut layout.columns)?;
        let layout = Arc::new(layout);

        let mut reader = Rows::open(path, &layout)?;
        let mut rows = RowCount { count: 0, exact: true };
        let start = reader.lines.bytes;
        while rows.exact && reader.next(|_, _| {})?.is_some() {
            rows.count += 1;
            rows.exact = reader.lines.bytes - start < COUNTED_BYTES;
        }
        if !rows.exact {
            let left = Stream::open(path)?.unpacked_size()?.saturating_sub(reader.lines.bytes);
            rows.count +=
                (left as f64 * rows.count as f64 / (reader.lines.bytes - start) as f64) as u64;
        }
        Ok(Self { path: path.into(), layout, rows, header })
    }
}

fn is_summary(first_cell: &[u8]) -> bool {
    const WORDS: [&[u8]; 6] = [b"total", b"totals", b"grand total", b"sum", b"mean", b"average"];
    let word = first_cell.strip_suffix(b":").unwrap_or(first_cell);
    WORDS.iter().any(|known| word.eq_ignore_ascii_case(known))
}

/// The data rows of a file.
struct Rows {
    lines: Lines,
    layout: Arc<Layout>,
    spans: Vec<Span>,
}

impl Rows {
    fn open(path: &Path, layout: &Arc<Layout>) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        for _ in 0..layout.first_line {
            lines.next()?;
        }
        Ok(Self { lines, layout: layout.clone(), spans: Vec::new() })
    }

    /// Hands the next row to `take`, and returns the number of its line.
    #[inline]
    fn next(&mut self, take: impl FnOnce(&[u8], &[Span])) -> Result<Option<u64>> {
        let Self { lines, layout, spans } = self;
        loop {
            let number = lines.number + 1;
            let Some(mut line) = lines.next()? else {
                return Ok(None);
            };
            if split::is_filler(line) {
                continue;
            }
            let mut outcome = layout.splitter.split(line, spans);
            if split::is_comment(line) {
                let has_row_shape = outcome.is_ok() && spans.len() == layout.width;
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
            let mut joined;
            if outcome == Err(Fault::OpenQuote) {
                joined = line.to_vec();
                while outcome == Err(Fault::OpenQuote) && joined.len() <= MAX_LINE {
                    let Some(more) = lines.next()? else { break };
                    joined.push(b'\n');
                    joined.extend_from_slice(more);
                    if more.contains(&b'"') {
                        outcome = layout.splitter.split(&joined, spans);
                    }
                }
                line = &joined;
            }
            let is_empty = |span: &Span| span.cell(line).is_empty();
            return match outcome {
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
                Ok(())
                    if spans
                        .get(layout.width..)
                        .is_some_and(|extra| extra.iter().all(is_empty)) =>
                {
                    take(line, spans);
                    Ok(Some(number))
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
            };
        }
    }
}

impl Source for Text {
    fn columns(&self) -> &[Column] {
        &self.layout.columns
    }

    fn rows(&self) -> RowCount {
        self.rows
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn scan(&self, picks: &[Pick], rows: Range<u64>) -> Result<Scan> {
        let mut reader = Rows::open(&self.path, &self.layout)?;
        let mut skipped = 0;
        while skipped < rows.start && reader.next(|_, _| {})?.is_some() {
            skipped += 1;
        }
        let places: Vec<_> =
            picks.iter().map(|pick| self.layout.places[pick.column].clone()).collect();
        let mut left = rows.end - rows.start;
        Ok(Box::new(move |most| {
            let mut texts: Vec<_> = places.iter().map(|_| Texts::default()).collect();
            let mut lines = Vec::new();
            while left > 0 && lines.len() < most {
                let line = reader.next(|line, spans| {
                    for (place, out) in places.iter().zip(&mut texts) {
                        let cell = spans[place.index].cell(line);
                        let is_null =
                            place.null.as_ref().is_some_and(|null| null.as_bytes() == &*cell);
                        out.push(if is_null { b"" } else { &cell });
                    }
                })?;
                let Some(line) = line else { break };
                lines.push(line);
                left -= 1;
            }
            for (place, out) in places.iter().zip(&mut texts) {
                out.decimal_comma = place.decimal_comma;
            }
            Ok(Batch {
                rows: lines.len(),
                cells: texts.into_iter().map(Cells::Texts).collect(),
                lines,
            })
        }))
    }
}
