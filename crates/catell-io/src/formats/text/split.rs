//! From a line to its cells.

use std::borrow::Cow;

/// What separates the cells.
#[derive(Clone, Debug, PartialEq)]
pub enum Splitter {
    Byte(u8),
    /// Runs of spaces and tabs.
    Spaces,
    /// IPAC: cells lie between the places of the header's bars.
    Bars(Vec<usize>),
}

/// A cell within its line, without its quotes.
#[derive(Clone, Copy)]
pub struct Span {
    start: usize,
    end: usize,
    pub quoted: bool,
}

impl Span {
    fn plain(start: usize, end: usize) -> Self {
        Self { start, end, quoted: false }
    }

    #[inline]
    pub fn cell(self, line: &[u8]) -> Cow<'_, [u8]> {
        let cell = line[self.start..self.end].trim_ascii();
        if !self.quoted || !cell.contains(&b'"') {
            return cell.into();
        }
        let mut skip = false;
        let single = cell.iter().copied().filter(|&byte| {
            skip = byte == b'"' && !skip;
            !skip
        });
        single.collect::<Vec<_>>().into()
    }
}

/// Why a line cannot be split.
#[derive(Debug, PartialEq)]
pub enum Fault {
    /// A quote is still open, so the row goes on in the next line.
    OpenQuote,
    Malformed(&'static str),
}

fn is_space(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

impl Splitter {
    #[inline]
    pub fn split(&self, line: &[u8], spans: &mut Vec<Span>) -> Result<(), Fault> {
        spans.clear();
        match *self {
            Self::Byte(separator) => {
                let mut start = 0;
                for at in memchr::memchr2_iter(separator, b'"', line) {
                    if line[at] == b'"' {
                        spans.clear();
                        return split_quoted(line, Some(separator), spans);
                    }
                    spans.push(Span::plain(start, at));
                    start = at + 1;
                }
                spans.push(Span::plain(start, line.len()));
                Ok(())
            }
            Self::Spaces => split_quoted(line, None, spans),
            Self::Bars(ref bars) => {
                let beyond = line.get(bars[bars.len() - 1]..).unwrap_or(&[]);
                let under_bar = |&at: &usize| line.get(at).is_some_and(|&byte| byte != b' ');
                if bars.iter().any(under_bar) || !beyond.trim_ascii().is_empty() {
                    return Err(Fault::Malformed(
                        "a value does not lie between the bars of the header",
                    ));
                }
                let within = |at: usize| at.min(line.len());
                spans
                    .extend(bars.windows(2).map(|bar| Span::plain(within(bar[0]), within(bar[1]))));
                Ok(())
            }
        }
    }
}

/// A quote counts only at the start of a cell, so `12°30'15"` needs none.
fn split_quoted(line: &[u8], separator: Option<u8>, spans: &mut Vec<Span>) -> Result<(), Fault> {
    let skip_spaces = |at: usize| {
        at + line[at..].iter().take_while(|&&b| is_space(b) && Some(b) != separator).count()
    };
    let cell_end = |at: usize| {
        let found = match separator {
            Some(separator) => memchr::memchr(separator, &line[at..]),
            None => memchr::memchr2(b' ', b'\t', &line[at..]),
        };
        found.map_or(line.len(), |length| at + length)
    };
    let mut at = 0;
    while at <= line.len() {
        at = skip_spaces(at);
        let end = match line[at..] {
            [] | [b'#', b' ', ..] if separator.is_none() => break,
            [b'"', ..] => {
                let mut close = at;
                loop {
                    close +=
                        1 + memchr::memchr(b'"', &line[close + 1..]).ok_or(Fault::OpenQuote)?;
                    if line.get(close + 1) != Some(&b'"') {
                        break;
                    }
                    close += 1;
                }
                let end = cell_end(close + 1);
                if end > skip_spaces(close + 1) {
                    return Err(Fault::Malformed("text follows a closing quote"));
                }
                spans.push(Span { start: at + 1, end: close, quoted: true });
                end
            }
            _ => {
                let end = cell_end(at);
                spans.push(Span::plain(at, end));
                end
            }
        };
        at = end + 1;
    }
    Ok(())
}

/// Whether a line has no cells: it is blank, only separators, or a rule like `---+---`.
#[inline]
pub fn is_filler(line: &[u8]) -> bool {
    line.iter().all(|byte| b" \t,;|\"-=+:_\x0c".contains(byte))
        && memchr::memchr_iter(b'"', line).count().is_multiple_of(2)
}

/// Whether a line starts with `#`, and not with a spreadsheet's error value.
#[inline]
pub fn is_comment(line: &[u8]) -> bool {
    const ERRORS: [&[u8]; 6] = [b"N/A", b"VALUE!", b"DIV/0!", b"REF!", b"NAME?", b"NUM!"];
    let rest = line.trim_ascii_start().strip_prefix(b"#");
    rest.is_some_and(|rest| !ERRORS.iter().any(|error| rest.starts_with(error)))
}
