//! FITS tables and images as records.

use std::path::Path;

use super::records::{Field, Records, Scalar};
use super::{Column, ColumnType};
use crate::error::{Error, Result, bad};
use crate::fits::{self, Hdu, Header};

pub fn open(path: &Path, hdu: Option<&str>) -> Result<Records> {
    table(path, &fits::find(path, hdu, Hdu::is_table)?)
}

pub fn table(path: &Path, hdu: &Hdu) -> Result<Records> {
    let header = &hdu.header;
    if header.flag("ZTABLE") == Some(true) || header.flag("ZIMAGE") == Some(true) {
        return Err(bad!("the HDU is tile-compressed; unpack the file with funpack"));
    }
    let is_ascii = header.text("XTENSION") == Some("TABLE");
    let mut described = Vec::new();
    let mut offset = 0usize;
    for n in 1..=header.need::<u16>("TFIELDS")? {
        let key = |stem: &str| format!("{stem}{n}");
        let form = header.text(&key("TFORM")).unwrap_or("").to_uppercase();
        let parsed = if is_ascii { ascii_form(&form) } else { binary_form(&form) };
        let (mut field, mut readable) =
            parsed.ok_or_else(|| Error::damaged(format!("TFORM{n} = {form:?} in its header")))?;
        field.offset = match is_ascii {
            true => header.need::<usize>(&key("TBCOL"))?.wrapping_sub(1),
            false => offset,
        };
        offset = offset.saturating_add(field.bytes());
        field.scale = header.get(&key("TSCAL"))?.unwrap_or(1.0);
        field.zero = header.get(&key("TZERO"))?.unwrap_or(0.0);
        field.null = header.text(&key("TNULL")).map(Into::into);
        readable &= !is_ascii || (field.scale, field.zero) == (1.0, 0.0);
        let name = header.text(&key("TTYPE")).map_or_else(|| (n - 1).to_string(), Into::into);
        let mut column = field.column(&name);
        column.unit = header.text(&key("TUNIT")).map(Into::into);
        if !readable {
            column.kind = ColumnType::Other;
        }
        described.push((column, field));
    }
    let row_bytes = header.need("NAXIS1")?;
    if !is_ascii && offset != row_bytes {
        return Err(Error::damaged(format!(
            "its columns take {offset} bytes, but NAXIS1 = {row_bytes}"
        )));
    }
    Records::new(path, hdu.start, header.need("NAXIS2")?, row_bytes, described)
}

/// The field of a TFORM like `1024E`, and whether its type can be read.
fn binary_form(form: &str) -> Option<(Field, bool)> {
    let at = form.find(|c: char| !c.is_ascii_digit())?;
    let repeat: usize = if at == 0 { 1 } else { form[..at].parse().ok()? };
    let letter = form.as_bytes()[at];
    let (scalar, size) = match letter {
        b'A' => return Some((Field::new(Scalar::Text, repeat, true), true)),
        b'L' => (Scalar::Logical, 1),
        b'X' => (Scalar::Bit, 1),
        b'B' => (Scalar::Unsigned, 1),
        b'I' => (Scalar::Signed, 2),
        b'J' => (Scalar::Signed, 4),
        b'K' => (Scalar::Signed, 8),
        b'E' => (Scalar::Float, 4),
        b'D' | b'C' | b'P' => (Scalar::Float, 8),
        b'M' | b'Q' => (Scalar::Float, 16),
        _ => return None,
    };
    // Complex numbers and arrays of varying length only take up room.
    let readable = !b"CMPQ".contains(&letter);
    Some((Field { count: repeat, ..Field::new(scalar, size, true) }, readable))
}

/// The field of a TFORM like `F10.4`.
fn ascii_form(form: &str) -> Option<(Field, bool)> {
    let width = form.get(1..)?.split('.').next()?.parse().ok()?;
    Some((Field::new(Scalar::Text, width, true), true))
}

/// The type of an image's pixels, which `key` gives.
pub fn image_field(header: &Header, key: &str) -> Result<Field> {
    let bits: i32 = header.need(key)?;
    let scalar = match bits {
        8 => Scalar::Unsigned,
        16 | 32 | 64 => Scalar::Signed,
        -32 | -64 => Scalar::Float,
        _ => return Err(Error::damaged(format!("{key} = {bits} in its header"))),
    };
    Ok(Field {
        scale: header.get("BSCALE")?.unwrap_or(1.0),
        zero: header.get("BZERO")?.unwrap_or(0.0),
        null: header.text("BLANK").map(Into::into),
        ..Field::new(scalar, bits.unsigned_abs() as usize / 8, true)
    })
}

/// The one column of an image.
pub fn image_column() -> Column {
    Column::new("0", ColumnType::Float)
}

/// An image as a table with a row for each pixel.
pub fn image(path: &Path, hdu: &Hdu) -> Result<Records> {
    let field = image_field(&hdu.header, "BITPIX")?;
    Records::new(
        path,
        hdu.start,
        hdu.header.elements("")?,
        field.size,
        vec![(image_column(), field)],
    )
}
