//! Text tables.

mod header;
mod layout;
mod lines;
mod rows;
mod sample;
mod split;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use layout::Layout;
use lines::Lines;
use rows::Rows;

use super::{Column, Pick, RowCount, Scan, Source};
use crate::TableOptions;
use crate::error::Result;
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
        while rows.exact && reader.skip()? {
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
        while skipped < rows.start && reader.skip()? {
            skipped += 1;
        }
        let places: Vec<_> =
            picks.iter().map(|pick| self.layout.places[pick.column].clone()).collect();
        let mut left = rows.end - rows.start;
        Ok(Box::new(move |most| {
            let batch = reader.batch(&places, left.min(most as u64) as usize)?;
            left -= batch.rows as u64;
            Ok(batch)
        }))
    }
}
