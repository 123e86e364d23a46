//! Reads a table a few chunks ahead, one on each thread.
//!
//! Where a scan can start at any row, each chunk has its own. Otherwise one thread takes the cells
//! out of the file, and the others turn them into numbers.

use std::collections::VecDeque;
use std::ops::Range;

use rayon::prelude::*;

use super::plan::Plan;
use super::{Chunk, File};
use crate::error::{Result, in_file};
use crate::formats::{Batch, Scan};

/// The chunks of a table. It ends after the first error.
pub struct Chunks {
    /// The rows of each file that are still to be read.
    pending: VecDeque<(File, Plan, Range<u64>)>,
    scan: Option<Scan>,
    ready: VecDeque<Result<Chunk>>,
    chunk_rows: usize,
    /// The chunks to read at once. It starts at one, for callers that want only the first rows.
    ahead: usize,
}

/// That of a batch which follows so many rows of a file.
fn chunk(file: &File, plan: &Plan, before: u64, batch: Result<Batch>) -> Result<Chunk> {
    in_file(&file.path, || {
        let (batch, first_row) = (batch?, before + 1);
        let rows = batch.rows;
        Ok(Chunk {
            file: file.path.clone(),
            first_row,
            columns: plan.evaluate(batch, first_row)?,
            rows,
        })
    })
}

impl Chunks {
    pub(super) fn new(pending: VecDeque<(File, Plan, Range<u64>)>, chunk_rows: usize) -> Self {
        Self { pending, scan: None, ready: VecDeque::new(), chunk_rows, ahead: 1 }
    }

    /// Reads on in the first pending file. Returns whether that has ended.
    fn read_ahead(&mut self) -> bool {
        let Self { pending, scan, ready, chunk_rows, ahead } = self;
        let ((file, plan, rows), size) = (&mut pending[0], *chunk_rows);
        let (file, plan) = (&*file, &*plan);
        let open = |rows| file.source.scan(&plan.picks, rows);
        if file.source.is_seekable() {
            let starts: Vec<u64> = rows.clone().step_by(size).take(*ahead).collect();
            let end = |start: u64| rows.end.min(start.saturating_add(size as u64));
            let one = |&start: &u64| {
                chunk(file, plan, start, open(start..end(start)).and_then(|mut scan| scan(size)))
            };
            ready.par_extend(starts.par_iter().map(one));
            rows.start = starts.last().map_or(rows.end, |&start| end(start));
            return rows.is_empty();
        }
        let (mut chunks, mut has_ended) = (Vec::from_iter((0..*ahead).map(|_| None)), false);
        rayon::in_place_scope(|scope| {
            for out in &mut chunks {
                let batch = match scan {
                    Some(scan) => scan(size),
                    None => open(rows.clone()).and_then(|new| scan.insert(new)(size)),
                };
                let (before, count) = (rows.start, batch.as_ref().map_or(0, |batch| batch.rows));
                rows.start += count as u64;
                if count > 0 || batch.is_err() {
                    scope.spawn(move |_| *out = Some(chunk(file, plan, before, batch)));
                }
                if count == 0 {
                    has_ended = true;
                    break;
                }
            }
        });
        ready.extend(chunks.into_iter().flatten());
        has_ended
    }
}

impl Iterator for Chunks {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Result<Chunk>> {
        while self.ready.is_empty() && !self.pending.is_empty() {
            if self.read_ahead() {
                self.pending.pop_front();
                self.scan = None;
            }
            self.ahead = (2 * self.ahead).min(2 * rayon::current_num_threads());
        }
        let next = self.ready.pop_front()?;
        if next.is_err() {
            self.pending.clear();
            self.ready.clear();
        }
        Some(next)
    }
}
