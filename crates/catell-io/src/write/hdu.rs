//! FITS headers and binary tables, byte by byte.

use std::fmt::Write as _;
use std::io::{self, Write};

use super::{FORMAT_VERSION, Value, ensure};
use crate::fits::{BLOCK, CARD};

/// The limit that FITS sets on the columns of a table.
const MAX_COLUMNS: usize = 999;

/// Text in the printable ASCII that FITS allows, with Python's escapes for the rest, for a space or
/// `&` that readers would drop, and for a backslash that would look like such an escape.
pub fn ascii(text: &str) -> String {
    let mut escaped = String::new();
    for (at, c) in text.char_indices() {
        let is_last = at + 1 == text.len();
        let _ = match c {
            ' ' if at == 0 => write!(escaped, "\\u0020"),
            '\\' if text[at + 1..].starts_with(['u', 'U']) => write!(escaped, "\\u005c"),
            ' ' | '&' if is_last => write!(escaped, "\\u{:04x}", c as u32),
            ' '..='~' => write!(escaped, "{c}"),
            '\0'..='\u{ffff}' => write!(escaped, "\\u{:04x}", c as u32),
            _ => write!(escaped, "\\U{:08x}", c as u32),
        };
    }
    escaped
}

/// The cards of a header.
#[derive(Default)]
pub struct Cards(Vec<(String, Value)>);

impl Cards {
    /// A primary header without data.
    pub fn primary() -> Self {
        Self::default().with("SIMPLE", Value::Boolean(true)).with_axes(8, &[]).with_version()
    }

    /// An extension whose axes are given with the fastest first.
    pub fn extension(kind: &str, bits: i64, axes: &[usize]) -> Self {
        Self::default()
            .with("XTENSION", kind)
            .with_axes(bits, axes)
            .with("PCOUNT", 0)
            .with("GCOUNT", 1)
    }

    /// A primary header with an image of `f64`.
    pub fn primary_image(axes: &[usize]) -> Self {
        Self::default().with("SIMPLE", Value::Boolean(true)).with_axes(-64, axes).with_version()
    }

    fn with_version(self) -> Self {
        self.with("EXTEND", Value::Boolean(true)).with("CATELLV", Value::Integer(FORMAT_VERSION))
    }

    fn with_axes(self, bits: i64, axes: &[usize]) -> Self {
        let mut cards = self.with("BITPIX", Value::Integer(bits)).with("NAXIS", axes.len());
        for (i, &length) in axes.iter().enumerate() {
            cards = cards.with(&format!("NAXIS{}", i + 1), length);
        }
        cards
    }

    /// A binary table.
    pub fn table(columns: &[(&str, Form)], rows: usize) -> io::Result<Self> {
        ensure(columns.len() <= MAX_COLUMNS, || {
            format!("{} columns are past the limit of {MAX_COLUMNS}", columns.len())
        })?;
        let row_bytes = columns.iter().map(|(_, form)| form.bytes()).sum();
        let mut cards =
            Self::extension("BINTABLE", 8, &[row_bytes, rows]).with("TFIELDS", columns.len());
        for (n, (name, form)) in (1..).zip(columns) {
            ensure((1..=68).contains(&ascii(name).replace('\'', "''").len()), || {
                format!("the column name {name:?} is empty or past the limit of 68 characters")
            })?;
            cards = cards
                .with(&format!("TTYPE{n}"), *name)
                .with(&format!("TFORM{n}"), form.code().as_str());
            if let Form::Vector(count) = form {
                cards = cards.with(&format!("TDIM{n}"), format!("({count})").as_str());
            }
        }
        Ok(cards)
    }

    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.push((key.to_uppercase(), value.into()));
        self
    }

    pub fn with_all(self, keys: &[(&str, Value)]) -> Self {
        keys.iter().fold(self, |cards, (key, value)| cards.with(key, value.clone()))
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let mut cards = Vec::new();
        for (i, (key, value)) in self.0.iter().enumerate() {
            if let (Some(long), Value::Integer(integer)) = (key.strip_prefix("HIERARCH "), value) {
                ensure(long.is_ascii() && long.len() <= 48, || format!("{key:?} is no keyword"))?;
                cards.push(format!("{key} = {integer}"));
                continue;
            }
            let is_legal = key.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_' || b == b'-');
            let is_new = key != "END" && self.0[..i].iter().all(|(other, _)| other != key);
            ensure(is_legal && is_new && (1..=8).contains(&key.len()), || {
                format!("{key:?} is no FITS keyword of up to 8 letters and digits, or is taken")
            })?;
            let plain = match value {
                Value::Text(text) => {
                    cards.extend(text_cards(key, text));
                    continue;
                }
                Value::Integer(integer) => integer.to_string(),
                Value::Boolean(truth) => if *truth { "T" } else { "F" }.into(),
                Value::Float(number) => {
                    ensure(number.is_finite(), || format!("{key} is {number}"))?;
                    format!("{number:.16E}")
                }
            };
            cards.push(format!("{key:8}= {plain:>20}"));
        }
        cards.push("END".into());
        cards.resize(cards.len().next_multiple_of(BLOCK / CARD), String::new());
        cards.iter().try_for_each(|card| write!(out, "{card:CARD$}"))
    }
}

/// A string, continued over as many cards as it needs.
fn text_cards(key: &str, text: &str) -> Vec<String> {
    let mut pieces = vec![String::new()];
    for c in ascii(text).chars() {
        let last = pieces.len() - 1;
        pieces[last].extend(std::iter::repeat_n(c, if c == '\'' { 2 } else { 1 }));
        if pieces[last].len() >= 66 {
            pieces.push(String::new());
        }
    }
    if pieces.iter().map(String::len).sum::<usize>() <= 68 {
        return vec![format!("{key:8}= '{:8}'", pieces.concat())];
    }
    pieces.retain(|piece| !piece.is_empty());
    let card = |(i, piece)| {
        let start = if i == 0 { format!("{key:8}= ") } else { "CONTINUE  ".into() };
        format!("{start}'{piece}{}'", if i + 1 < pieces.len() { "&" } else { "" })
    };
    pieces.iter().enumerate().map(card).collect()
}

/// The type of a column.
#[derive(Clone, Copy)]
pub enum Form {
    Float,
    Vector(usize),
    Integer,
    Boolean,
    Text(usize),
}

impl Form {
    fn bytes(self) -> usize {
        match self {
            Self::Float | Self::Integer => 8,
            Self::Vector(count) => 8 * count,
            Self::Boolean => 1,
            Self::Text(width) => width,
        }
    }

    fn code(self) -> String {
        match self {
            Self::Float => "D".into(),
            Self::Vector(count) => format!("{count}D"),
            Self::Integer => "K".into(),
            Self::Boolean => "L".into(),
            Self::Text(width) => format!("{width}A"),
        }
    }
}

pub fn write_floats(out: &mut impl Write, values: impl IntoIterator<Item = f64>) -> io::Result<()> {
    values.into_iter().try_for_each(|value| out.write_all(&value.to_be_bytes()))
}

/// Fills the last block of `bytes` of data.
pub fn pad(out: &mut impl Write, bytes: usize) -> io::Result<()> {
    out.write_all(&[0; BLOCK][..bytes.next_multiple_of(BLOCK) - bytes])
}

/// The values of a column.
pub enum Data<'a> {
    /// Numbers.
    Floats(std::borrow::Cow<'a, [f64]>),
    /// Rows of this many numbers each.
    Vectors(usize, std::borrow::Cow<'a, [f64]>),
    /// Whole numbers.
    Integers(Vec<i64>),
    /// Truth values.
    Booleans(Vec<bool>),
    /// ASCII strings.
    Texts(Vec<String>),
}

/// Writes a whole binary table.
pub fn write_table(
    out: &mut impl Write,
    columns: &[(&str, Data)],
    keys: &[(&str, Value)],
) -> io::Result<()> {
    let shape = |data: &Data| match data {
        Data::Floats(values) => (Form::Float, values.len()),
        Data::Vectors(count, values) => (Form::Vector(*count), values.len() / count),
        Data::Integers(values) => (Form::Integer, values.len()),
        Data::Booleans(values) => (Form::Boolean, values.len()),
        Data::Texts(values) => {
            (Form::Text(values.iter().map(String::len).fold(1, usize::max)), values.len())
        }
    };
    let rows = columns.first().map_or(0, |(_, data)| shape(data).1);
    ensure(columns.iter().all(|(_, data)| shape(data).1 == rows), || {
        let names: Vec<_> = columns.iter().map(|(name, _)| *name).collect();
        format!("the columns {} differ in length", crate::names::list(&names))
    })?;
    let forms: Vec<_> = columns.iter().map(|(name, data)| (*name, shape(data).0)).collect();
    Cards::table(&forms, rows)?.with_all(keys).write(out)?;
    let mut bytes = Vec::new();
    for row in 0..rows {
        bytes.clear();
        for ((_, data), (_, form)) in columns.iter().zip(&forms) {
            let end = bytes.len() + form.bytes();
            match data {
                Data::Floats(values) => bytes.extend(values[row].to_be_bytes()),
                Data::Vectors(n, values) => {
                    write_floats(&mut bytes, values[row * n..][..*n].iter().copied())?
                }
                Data::Integers(values) => bytes.extend(values[row].to_be_bytes()),
                Data::Booleans(values) => bytes.push(if values[row] { b'T' } else { b'F' }),
                Data::Texts(values) => bytes.extend(values[row].bytes()),
            }
            bytes.resize(end, 0);
        }
        out.write_all(&bytes)?;
    }
    pad(out, rows * bytes.len())
}
