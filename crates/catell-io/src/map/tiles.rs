//! Images compressed tile by tile without loss, which is how HealSparse saves its maps.

use std::path::Path;

use flate2::read::GzDecoder;

use crate::error::{Error, Result, bad};
use crate::fits::Hdu;
use crate::formats::Cells;
use crate::formats::fits::image_field;
use crate::stream::{Stream, head};

/// The limit on the pixels of a tile.
const MAX_TILE: u64 = 1 << 28;

/// Hands the pixels of each tile to `take`, in the order of the image.
pub fn for_each(path: &Path, hdu: &Hdu, take: &mut dyn FnMut(Cells) -> Result<()>) -> Result<()> {
    let header = &hdu.header;
    let field = image_field(header, "ZBITPIX")?;
    let method = header.text("ZCMPTYPE").unwrap_or("");
    let (line, tile): (u64, u64) = (header.need("ZNAXIS1")?, header.need("ZTILE1")?);
    let is_plain = header.need::<u32>("TFIELDS")? == 1 && header.get("ZTILE2")?.unwrap_or(1) == 1;
    if !is_plain || !matches!(method, "GZIP_1" | "GZIP_2" | "RICE_1" | "RICE_ONE") {
        return Err(bad!(
            "cannot read this {method} tile compression; unpack the file with funpack"
        ));
    } else if tile > MAX_TILE {
        return Err(bad!("a tile of {tile} pixels is past the limit of {MAX_TILE}"));
    }
    let parameter = |name: &str, default: usize| -> Result<usize> {
        let i = (1..9).find(|i| header.text(&format!("ZNAME{i}")) == Some(name));
        i.map_or(Ok(default), |i| header.need(&format!("ZVAL{i}")))
    };
    let (rows, row_bytes): (u64, u64) = (header.need("NAXIS2")?, header.need("NAXIS1")?);
    if !matches!(row_bytes, 8 | 16) || tile == 0 || line == 0 {
        return Err(Error::damaged("its table of tiles is malformed"));
    }
    let mut stream = Stream::open(path)?;
    stream.advance_to(hdu.start)?;
    let descriptors = head(&mut stream, rows * row_bytes)?;
    let heap = hdu.start.saturating_add(header.get("THEAP")?.unwrap_or(rows * row_bytes));
    let integer = |bytes: &[u8]| bytes.iter().fold(0, |sum, &b| sum << 8 | u64::from(b));
    for (row, descriptor) in descriptors.chunks_exact(row_bytes as usize).enumerate() {
        let (length, offset) = descriptor.split_at(descriptor.len() / 2);
        stream.advance_to(heap.saturating_add(integer(offset)))?;
        let packed = head(&mut stream, integer(length))?;
        let count = tile.min(line - row as u64 % line.div_ceil(tile) * tile) as usize;
        let size = count * field.size;
        let bytes = if method.starts_with("RICE") {
            let (block, stored) = (parameter("BLOCKSIZE", 32)?, parameter("BYTEPIX", 4)?);
            rice(&packed, count, block, stored, field.size)
        } else {
            Some(head(&mut GzDecoder::new(&packed[..]), size as u64 + 1)?)
        };
        let mut bytes = bytes
            .filter(|bytes| bytes.len() == size)
            .ok_or_else(|| Error::damaged(format!("tile {row} cannot be unpacked")))?;
        if method == "GZIP_2" {
            // All first bytes come first, then all second bytes, and so on.
            bytes = (0..size).map(|i| bytes[i % field.size * count + i / field.size]).collect();
        }
        let mut cells = field.cells();
        field.decode(&bytes, field.size, None, &mut cells);
        take(cells)?;
    }
    stream.verify()
}

/// Rice decoding, to big-endian integers of `size` bytes. After the first pixel come blocks of
/// differences, each split into a unary high part and a low part whose width heads the block.
fn rice(packed: &[u8], count: usize, block: usize, stored: usize, size: usize) -> Option<Vec<u8>> {
    let (code_bits, verbatim) = match stored {
        1 => (3, 7),
        2 => (4, 15),
        4 => (5, 26),
        _ => return None,
    };
    let mut at = 0;
    let mut bits = |width: usize| {
        at += width;
        (at - width..at)
            .try_fold(0, |sum, i| Some(sum << 1 | u64::from(packed.get(i / 8)? >> (7 - i % 8) & 1)))
    };
    let (mut pixel, mut code) = (bits(8 * stored)?, 0);
    let mut bytes = Vec::new();
    for i in 0..count {
        if i.checked_rem(block)? == 0 {
            code = bits(code_bits)? as usize;
        }
        let folded = match code {
            0 => 0,
            _ if code == verbatim => bits(8 * stored)?,
            _ => {
                let mut high = 0;
                while bits(1)? == 0 {
                    high += 1;
                }
                high << (code - 1) | bits(code - 1)?
            }
        };
        pixel = pixel.wrapping_add(if folded & 1 == 0 { folded >> 1 } else { !(folded >> 1) });
        let unused = 64 - 8 * stored;
        bytes.extend_from_slice(&((pixel << unused) as i64 >> unused).to_be_bytes()[8 - size..]);
    }
    Some(bytes)
}
