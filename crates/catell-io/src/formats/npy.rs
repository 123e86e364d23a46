//! NumPy's `.npy` arrays, plain or structured.

use std::path::Path;

use super::Column;
use super::literal::Literal;
use super::records::{Field, Records, Scalar};
use crate::error::{Error, Result, bad};
use crate::number;
use crate::stream::{Stream, head};

/// The limit on the columns of a plain array.
const MAX_COLUMNS: u64 = 1000;

/// How to take a two-dimensional array.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// With its rows along the longer axis.
    Table,
    /// As one column of vectors, in the order of the file.
    Matrix,
}

pub fn open(path: &Path, wanted: Shape) -> Result<Records> {
    let mut stream = Stream::open(path)?;
    let length_bytes = if head(&mut stream, 8)?.get(6) == Some(&1) { 2 } else { 4 };
    let length =
        head(&mut stream, length_bytes)?.iter().rfold(0, |sum, &b| sum << 8 | u64::from(b));
    let header = head(&mut stream, length.min(1 << 20))?;
    let header = number::decode(&header);
    let malformed = || Error::damaged("its header is malformed");
    let keys = Literal::parse(&header).ok_or_else(malformed)?;
    let need = |key| keys.get(key).ok_or_else(malformed);
    let (shape, start) = (need("shape")?.sizes().ok_or_else(malformed)?, stream.position());
    let unsupported = || {
        let header = number::excerpt(header.as_bytes());
        bad!(
            "cannot read an array of this type and shape ({header}); save numbers or text, without Python objects"
        )
    };
    let code = match (need("descr")?, &shape[..]) {
        (Literal::Text(code), _) => code,
        (members, &[rows]) => {
            let mut described = Vec::new();
            let row_bytes = structure(members, "", 0, &mut described).ok_or_else(unsupported)?;
            return Records::new(path, start, rows, row_bytes, described);
        }
        _ => return Err(unsupported()),
    };

    let field = scalar(code).ok_or_else(unsupported)?;
    let is_fortran = *need("fortran_order")? == Literal::Word("True".into());
    let (rows, count, interleaved) = match shape[..] {
        [rows] => (rows, 1, true),
        [a, b] if wanted == Shape::Matrix => {
            let (rows, count) = if is_fortran { (b, a) } else { (a, b) };
            let field = Field { count: count as usize, ..field };
            return Records::new(
                path,
                start,
                rows,
                field.bytes(),
                vec![(field.column("0"), field)],
            );
        }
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

/// Adds the members of a structure that starts at `offset`, and returns its end. Those of an inner
/// one are named `outer.inner`.
fn structure(
    members: &Literal,
    prefix: &str,
    mut offset: usize,
    described: &mut Vec<(Column, Field)>,
) -> Option<usize> {
    for member in members.items() {
        let [name, kind, rest @ ..] = member.items() else { return None };
        // A name may come after a title.
        let Literal::Text(name) = name.items().last().unwrap_or(name) else { return None };
        let sizes = rest.first().map_or(Some(Vec::new()), Literal::sizes)?;
        let count = sizes.iter().fold(1usize, |n, &size| n.saturating_mul(size as usize));
        let full = format!("{prefix}{name}");
        let field = match kind {
            Literal::Text(code) => scalar(code)?,
            inner if count == 1 => {
                offset = structure(inner, &format!("{full}."), offset, described)?;
                continue;
            }
            inner => Field::new(Scalar::Opaque, structure(inner, "", 0, &mut Vec::new())?, false),
        };
        let field = Field { offset, count, ..field };
        offset = offset.saturating_add(field.bytes());
        // Padding has no name.
        if !name.is_empty() {
            described.push((field.column(&full), field));
        }
    }
    Some(offset)
}

/// The field of a type code like `<f8` or `<M8[s]`. Objects have none: they make the file a pickle.
fn scalar(code: &str) -> Option<Field> {
    let size = code.get(2..)?.split('[').next()?.parse::<u32>().ok()? as usize;
    let (scalar, size) = match code.get(1..2)? {
        "f" => (Scalar::Float, size),
        "i" => (Scalar::Signed, size),
        "u" | "b" => (Scalar::Unsigned, size),
        "S" => (Scalar::Text, size),
        "U" => (Scalar::WideText, 4 * size),
        "V" | "c" | "M" | "m" => (Scalar::Opaque, size),
        _ => return None,
    };
    Some(Field::new(scalar, size, code.starts_with('>')))
}
