//! The bytes of a file, gzipped or not.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Result, bad};

enum Bytes {
    Plain(File),
    Gzip(Box<MultiGzDecoder<BufReader<File>>>),
}

/// Reads forwards only, so gzip needs no more memory than its window.
pub struct Stream {
    bytes: Bytes,
    position: u64,
    /// The size of the file on disk.
    pub size: u64,
}

impl Stream {
    pub fn open(path: &Path) -> Result<Self> {
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            return Err(bad!(
                "this is a directory; name its files with a pattern like \"*.parquet\""
            ));
        } else if !metadata.is_file() {
            return Err(bad!(
                "this is a pipe or a device, which cannot be read twice; save it to a file"
            ));
        }
        let mut file = File::open(path)?;
        let is_gzip = head(&mut file, 2)? == [0x1f, 0x8b];
        file.rewind()?;
        let bytes = if is_gzip {
            Bytes::Gzip(Box::new(MultiGzDecoder::new(BufReader::with_capacity(1 << 15, file))))
        } else {
            Bytes::Plain(file)
        };
        Ok(Self { bytes, position: 0, size: metadata.len() })
    }

    pub fn is_gzip(&self) -> bool {
        matches!(self.bytes, Bytes::Gzip(_))
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Moves on to `position`, or to the end if that comes first.
    pub fn advance_to(&mut self, position: u64) -> Result<()> {
        if let Bytes::Plain(file) = &mut self.bytes {
            self.position = file.seek(SeekFrom::Start(position.min(self.size)))?;
        } else {
            let gap = position.saturating_sub(self.position);
            io::copy(&mut self.take(gap), &mut io::sink())?;
        }
        Ok(())
    }

    /// Refuses a file that cannot hold `end` bytes. Deflate packs at most 1032 bytes into one.
    pub fn require(&self, end: u64) -> Result<()> {
        if end > self.size.saturating_mul(if self.is_gzip() { 1032 } else { 1 }) {
            return Err(Error::damaged(format!(
                "it has {} bytes, and its header promises {end}",
                self.size
            )));
        }
        Ok(())
    }

    /// Reads to the end, where gzip keeps its checksum.
    pub fn verify(&mut self) -> Result<()> {
        self.advance_to(u64::MAX)
    }

    /// The size once unpacked, estimated from how well the first megabytes are packed.
    pub fn unpacked_size(mut self) -> Result<u64> {
        self.advance_to(1 << 22)?;
        let Bytes::Gzip(decoder) = &mut self.bytes else {
            return Ok(self.size);
        };
        let packed = decoder.get_mut().stream_position()?.max(1);
        Ok((self.size as f64 * self.position as f64 / packed as f64) as u64)
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.bytes {
            Bytes::Plain(file) => file.read(buffer)?,
            Bytes::Gzip(decoder) => decoder.read(buffer)?,
        };
        self.position += count as u64;
        Ok(count)
    }
}

/// The next `count` bytes, or fewer at the end.
pub fn head(reader: &mut impl Read, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(count).read_to_end(&mut bytes)?;
    Ok(bytes)
}
