//! The lines of a text file, in any encoding and with any line end.

use std::io::Read;
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Result, bad};
use crate::stream::{Stream, head};

/// The limit on the bytes of a line.
pub const MAX_LINE: usize = 1 << 20;

pub struct Lines {
    reader: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    finished: bool,
    /// The number of the line last given, from 1.
    pub number: u64,
    /// The bytes of the file that the lines so far took up, about.
    pub bytes: u64,
    bytes_per_character: u64,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        let start = head(&mut Stream::open(path)?, 512)?;
        let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&b| b == 0).count();
        let wide = match start[..] {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return Err(bad!("the text is in UTF-32; save it as UTF-8"));
            }
            [0xff, 0xfe, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] => Some(UTF_16BE),
            _ if 3 * zeros(1) > start.len() => Some(UTF_16LE),
            _ if 3 * zeros(0) > start.len() => Some(UTF_16BE),
            _ => None,
        };
        let mut stream = Stream::open(path)?;
        let marks = start.chunks_exact(3).take_while(|mark| mark == b"\xef\xbb\xbf").count();
        stream.advance_to(3 * marks as u64)?;
        let reader: Box<dyn Read + Send> = match wide {
            None => Box::new(stream),
            _ => Box::new(
                DecodeReaderBytesBuilder::new().encoding(wide).strip_bom(true).build(stream),
            ),
        };
        Ok(Self {
            reader,
            buffer: vec![0; 1 << 17],
            start: 0,
            end: 0,
            finished: false,
            number: 0,
            bytes: 0,
            bytes_per_character: if wide.is_some() { 2 } else { 1 },
        })
    }

    /// The next line without its end.
    #[inline]
    pub fn next(&mut self) -> Result<Option<&[u8]>> {
        loop {
            let rest = &self.buffer[self.start..self.end];
            let (length, ending) = match memchr::memchr3(b'\n', b'\r', 0, rest) {
                Some(at) if rest[at] == 0 => {
                    return Err(bad!(
                        "line {} holds binary data: the file is corrupt, or not in a format that catell reads",
                        self.number + 1
                    ));
                }
                // The byte after a carriage return tells whether the line end goes on.
                Some(at) if at + 1 < rest.len() || self.finished => {
                    (at, if rest[at..].starts_with(b"\r\n") { 2 } else { 1 })
                }
                // Ctrl-Z ends a DOS file.
                None if self.finished && matches!(rest, [] | [0x1a]) => return Ok(None),
                None if self.finished => (rest.len(), 0),
                _ => {
                    self.refill()?;
                    continue;
                }
            };
            let start = self.start;
            self.start += length + ending;
            self.bytes += (length + ending) as u64 * self.bytes_per_character;
            self.number += 1;
            return Ok(Some(&self.buffer[start..start + length]));
        }
    }

    fn refill(&mut self) -> Result<()> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end == self.buffer.len() {
            if self.end > MAX_LINE {
                return Err(bad!(
                    "line {} is longer than the limit of {MAX_LINE} bytes",
                    self.number + 1
                ));
            }
            self.buffer.resize((2 * self.end).min(MAX_LINE + 3), 0);
        }
        let count = self.reader.read(&mut self.buffer[self.end..])?;
        self.end += count;
        self.finished = count == 0;
        Ok(())
    }
}
