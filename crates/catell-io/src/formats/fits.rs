//! FITS tables and images as records.

use std::path::Path;

use super::records::{Field, Records, Scalar};
use super::{Column, ColumnType, Source, astropy};
use crate::error::{Error, Result, bad};
use crate::fits::{self, Hdu};
use crate::header::Header;
use crate::{meaning, names};

/// The HDU that is named, or else the first table. If that lacks the column `anchor`, the first
/// that has it.
pub fn open(path: &Path, hdu: Option<&str>, anchor: Option<&str>) -> Result<Records> {
    let first = fits::find(path, hdu, Hdu::is_table).and_then(|hdu| table(path, &hdu));
    let Some(anchor) = anchor.filter(|_| hdu.is_none()) else { return first };
    let has_anchor = |table: &Records| table.find(anchor).is_ok();
    if first.as_ref().is_ok_and(has_anchor) {
        return first;
    }
    let others = fits::readable(path).into_iter().filter(Hdu::is_table);
    others.filter_map(|hdu| table(path, &hdu).ok()).find(has_anchor).map_or(first, Ok)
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
        let mut field =
            parsed.ok_or_else(|| Error::damaged(format!("TFORM{n} = {form:?} in its header")))?;
        field.offset = match is_ascii {
            true => header.need::<usize>(&key("TBCOL"))?.wrapping_sub(1),
            false => offset,
        };
        offset = offset.saturating_add(field.bytes());
        let packing = unpack(&mut field, hdu, n);
        let name = header.text(&key("TTYPE")).map_or_else(|| (n - 1).to_string(), Into::into);
        let mut column = field.column(&name);
        column.unit = header.text(&key("TUNIT")).or(header.text(&key("TCUNI"))).map(Into::into);
        column.keys = axis_keys(header, n);
        column.was_misread = field.null.as_deref() != header.text(&key("TNULL"));
        if let Err(why) = packing {
            column.refuse(why);
        }
        described.push((column, field));
    }
    let row_bytes = header.need("NAXIS1")?;
    if !is_ascii && offset != row_bytes {
        return Err(Error::damaged(format!(
            "its columns take {offset} bytes, but NAXIS1 = {row_bytes}"
        )));
    }
    let mut table = Records::new(path, hdu.start, header.need("NAXIS2")?, row_bytes, described)?;
    let described = astropy::apply(&hdu.astropy_yaml, &mut table.columns)?;
    table.header = header.clone().or(&described).or(&hdu.primary);
    Ok(table)
}

/// Sets the scale, the null and the length of the strings of column `n`.
fn unpack(field: &mut Field, hdu: &Hdu, n: u16) -> Result<()> {
    let (header, key) = (&hdu.header, |stem: &str| format!("{stem}{n}"));
    field.scale = meaning::number(header, &[&key("TSCAL")])?.unwrap_or(1.0);
    field.zero = meaning::number(header, &[&key("TZERO")])?.unwrap_or(0.0);
    field.null = header.text(&key("TNULL")).map(Into::into);
    let null = field.null.as_ref().and_then(|null| null.parse::<i128>().ok());
    if let (Some(null), Scalar::Signed) = (null, field.scalar) {
        // TNULL is a stored number (FITS 4.0, §7.3.2), but astropy gives an unsigned column's value.
        let half = 1i128 << (8 * field.size - 1);
        let is_value = null >= half || (hdu.is_from_astropy && null >= 0);
        if (field.scale, field.zero) == (1.0, half as f64) && is_value {
            field.null = Some((null - half).to_string());
        }
    }
    let first_axis = header.text(&key("TDIM")).and_then(|text| {
        text.trim_start_matches('(').split([',', ')']).next()?.trim().parse::<usize>().ok()
    });
    if let Some(length) = first_axis.filter(|&length| 0 < length && length < field.size)
        && field.scalar == Scalar::Text
    {
        (field.count, field.size) = (field.size / length, length);
    }
    Ok(())
}

/// What the coordinate keywords of column `n` say of its frame.
fn axis_keys(header: &Header, n: u16) -> Header {
    let mut keys = Header::default();
    let frame = match header.text(&format!("TCTYP{n}")).and_then(|text| text.split('-').next()) {
        Some("RA" | "DEC") => "equatorial",
        Some("GLON" | "GLAT") => "galactic",
        Some("ELON" | "ELAT") => "ecliptic",
        Some(other) if other.ends_with("LON") || other.ends_with("LAT") => other,
        _ => return keys,
    };
    keys.insert("COORDSYS", frame.into());
    for (stem, key) in [("RADE", "RADESYS"), ("EQUI", "EQUINOX")] {
        header.text(&format!("{stem}{n}")).iter().for_each(|&text| keys.insert(key, text.into()));
    }
    keys
}

/// The field of a TFORM like `1024E`.
fn binary_form(form: &str) -> Option<Field> {
    let at = form.find(|c: char| !c.is_ascii_digit())?;
    let repeat: usize = if at == 0 { 1 } else { form[..at].parse().ok()? };
    let letter = form.as_bytes()[at];
    let (scalar, size) = match letter {
        b'A' => return Some(Field::new(Scalar::Text, repeat, true)),
        b'L' => (Scalar::Logical, 1),
        b'X' => (Scalar::Bit, 1),
        b'B' => (Scalar::Unsigned, 1),
        b'I' => (Scalar::Signed, 2),
        b'J' => (Scalar::Signed, 4),
        b'K' => (Scalar::Signed, 8),
        b'E' => (Scalar::Float, 4),
        b'D' => (Scalar::Float, 8),
        // Complex numbers, and arrays of varying length.
        b'C' | b'P' => (Scalar::Opaque, 8),
        b'M' | b'Q' => (Scalar::Opaque, 16),
        _ => return None,
    };
    Some(Field { count: repeat, ..Field::new(scalar, size, true) })
}

/// The field of a TFORM like `F10.4`.
fn ascii_form(form: &str) -> Option<Field> {
    let (width, decimals) = form.get(1..)?.split_once('.').unwrap_or((&form[1..], "0"));
    let scalar = match form.as_bytes()[0] {
        b'A' => Scalar::Text,
        b'I' => Scalar::Spelled { decimals: 0 },
        _ => Scalar::Spelled { decimals: decimals.parse().ok()? },
    };
    Some(Field::new(scalar, width.parse().ok()?, true))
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
    let (pixels, size) = (hdu.header.elements("")?, field.size);
    let mut table = Records::new(path, hdu.start, pixels, size, vec![(image_column(), field)])?;
    table.header = hdu.header.clone().or(&hdu.primary);
    Ok(table)
}

/// The HDU that is named, or the only one with data. The rows of an image are vectors.
pub fn matrix(path: &Path, wanted: Option<&str>) -> Result<Records> {
    let has_rows = |hdu: &Hdu| hdu.header.need::<u16>("NAXIS").is_ok_and(|axes| axes == 2);
    let all: Vec<String> =
        fits::readable(path).iter().filter(|hdu| has_rows(hdu)).map(Hdu::label).collect();
    if wanted.is_none() && all.len() > 1 {
        return Err(bad!("the file has the matrices {}: pick one with `hdu`", names::list(&all)));
    }
    let hdu = fits::find(path, wanted, has_rows)?;
    meaning::check_c_ell(&hdu.header.clone().or(&hdu.primary))?;
    if hdu.is_table() {
        return table(path, &hdu);
    }
    let field = Field { count: hdu.header.need("NAXIS1")?, ..image_field(&hdu.header, "BITPIX")? };
    Records::new(
        path,
        hdu.start,
        hdu.header.need("NAXIS2")?,
        field.bytes(),
        vec![(field.column("0"), field)],
    )
}
