//! The first lines of a file, split on trial, and what their cells look like.

use super::split::{self, Fault, Splitter};
use crate::{angle, number};

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Missing,
    Value,
    Word,
    /// A number with something more, like `<0.1` or `1.5±0.2`: data, though it cannot be read.
    Garbled,
}

pub fn content(cell: &str) -> Content {
    let is_number = |comma| number::parse(cell.as_bytes(), comma).is_some();
    if number::is_missing(cell) {
        Content::Missing
    } else if is_number(false)
        || !cell.ends_with(',') && is_number(true)
        || angle::sexagesimal(cell).is_some()
    {
        Content::Value
    } else if is_garbled(cell) {
        Content::Garbled
    } else {
        Content::Word
    }
}

fn is_garbled(cell: &str) -> bool {
    let unmarked = cell.trim_start_matches(['<', '>', '=', '~', '≈', '+', '-', '−', ' ']);
    let rest = unmarked.trim_start_matches(|c: char| c.is_ascii_digit());
    rest.len() < unmarked.len()
        && (unmarked.len() < cell.len() || rest.starts_with(['.', ',', '±']))
}

/// A row of the sample, split on trial.
pub struct Row {
    pub line: usize,
    /// The line after its last.
    pub end: usize,
    pub is_comment: bool,
    pub starts_quoted: bool,
    pub cells: Vec<String>,
    pub contents: Vec<Content>,
}

impl Row {
    pub fn count(&self, content: Content, among: &[bool]) -> usize {
        self.contents.iter().zip(among).filter(|&(&c, &counts)| c == content && counts).count()
    }
}

pub fn split_sample(sample: &[Vec<u8>], splitter: &Splitter) -> Vec<Row> {
    let (mut rows, mut spans) = (Vec::new(), Vec::new());
    let mut end = 0;
    while let Some(text) = sample.get(end) {
        let (line, is_comment) = (end, split::is_comment(text));
        end += 1;
        let marks = text.iter().take_while(|b| is_comment && b"# ".contains(b)).count();
        let mut text = text[marks..].to_vec();
        if split::is_filler(&text) {
            continue;
        }
        let mut outcome = splitter.split(&text, &mut spans);
        for (more, next) in sample[end..].iter().zip(end + 1..).take(20) {
            if is_comment || outcome != Err(Fault::OpenQuote) {
                break;
            }
            text.push(b'\n');
            text.extend_from_slice(more);
            outcome = splitter.split(&text, &mut spans);
            end = if outcome.is_ok() { next } else { end };
        }
        if outcome.is_err() {
            spans.clear();
        }
        let cells: Vec<String> =
            spans.iter().map(|span| number::decode(&span.cell(&text)).trim().into()).collect();
        let contents = cells.iter().map(|cell| content(cell)).collect();
        let starts_quoted = spans.first().is_some_and(|span| span.quoted);
        rows.push(Row { line, end, is_comment, starts_quoted, cells, contents });
    }
    rows
}
