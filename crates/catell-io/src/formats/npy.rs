//! NumPy's `.npy` arrays, plain or structured.

use std::path::Path;

use super::records::{Field, Records, Scalar};
use crate::error::{Error, Result, bad};
use crate::number;
use crate::stream::{Stream, head};

/// The limit on the columns of a plain array.
const MAX_COLUMNS: u64 = 1000;

/// A two-dimensional array has its rows along the longer axis.
pub fn open(path: &Path) -> Result<Records> {
    let mut stream = Stream::open(path)?;
    let length_bytes = if head(&mut stream, 8)?.get(6) == Some(&1) { 2 } else { 4 };
    let length =
        head(&mut stream, length_bytes)?.iter().rfold(0, |sum, &b| sum << 8 | u64::from(b));
    let header = head(&mut stream, length.min(1 << 20))?;
    let header = number::decode(&header);
    let malformed = || Error::damaged("its header is malformed");
    let after =
        |key: &str| Ok::<_, Error>(header.split_once(key).ok_or_else(malformed)?.1.trim_start());
    let shape = dimensions(after("'shape':")?).ok_or_else(malformed)?;
    let (descr, start) = (after("'descr':")?, stream.position());
    let unsupported = || bad!("cannot read an array of this type and shape: {}", header.trim());

    if let Some(members) = descr.strip_prefix('[') {
        let [rows] = shape[..] else {
            return Err(unsupported());
        };
        let mut described = Vec::new();
        let mut offset = 0usize;
        for member in members.split("('").skip(1) {
            let [name, ", ", code, rest, ..] = member.split('\'').collect::<Vec<_>>()[..] else {
                return Err(unsupported());
            };
            let inner = rest.strip_prefix(", ").and_then(dimensions).unwrap_or_default();
            let count = inner.iter().fold(1usize, |n, &d| n.saturating_mul(d as usize));
            let field = Field { offset, count, ..scalar(code).ok_or_else(unsupported)? };
            offset = offset.saturating_add(field.bytes());
            described.push((field.column(name), field));
        }
        return Records::new(path, start, rows, offset, described);
    }

    let field = descr.split('\'').nth(1).and_then(scalar).ok_or_else(unsupported)?;
    let is_fortran = after("'fortran_order':")?.starts_with("True");
    let (rows, count, interleaved) = match shape[..] {
        [rows] => (rows, 1, true),
        [a, b] => (a.max(b), a.min(b), (a >= b) != is_fortran),
        _ => return Err(unsupported()),
    };
    if count > MAX_COLUMNS {
        return Err(bad!("an array of {count} columns is past the limit of {MAX_COLUMNS}"));
    }
    let described = (0..count).map(|i| {
        let before = i * field.size as u64;
        let field = match interleaved {
            true => Field { offset: before as usize, ..field.clone() },
            false => Field { plane: before.saturating_mul(rows), ..field.clone() },
        };
        (field.column(&i.to_string()), field)
    });
    let row_bytes = field.size * if interleaved { count as usize } else { 1 };
    Records::new(path, start, rows, row_bytes, described.collect())
}

/// The tuple at the start of `text`.
fn dimensions(text: &str) -> Option<Vec<u64>> {
    let sizes = text.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    sizes.filter(|size| !size.is_empty()).map(|size| size.parse().ok()).collect()
}

/// The field of a type code like `<f8`.
fn scalar(code: &str) -> Option<Field> {
    let size = code.get(2..)?.parse::<u32>().ok()? as usize;
    let (scalar, size) = match code.get(1..2)? {
        "f" => (Scalar::Float, size),
        "i" => (Scalar::Signed, size),
        "u" | "b" => (Scalar::Unsigned, size),
        "S" => (Scalar::Text, size),
        "U" => (Scalar::WideText, 4 * size),
        _ => return None,
    };
    Some(Field::new(scalar, size, code.starts_with('>')))
}
