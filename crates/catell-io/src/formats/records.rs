//! Rows of fixed size: FITS tables and images, NumPy arrays, and the elements of HDF5 datasets.

use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::{Batch, Cells, Column, ColumnType, Numbers, Pick, RowCount, Scan, Source};
use crate::error::{Error, Result, bad};
use crate::header::Header;
use crate::number;
use crate::stream::Stream;

/// The limit on the bytes of a row. A whole map may be stored as one.
const MAX_ROW_BYTES: usize = 1 << 31;
/// Rows are decoded in slabs that stay in the cache.
const SLAB_BYTES: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    Signed,
    Unsigned,
    Float,
    /// FITS `T` and `F`.
    Logical,
    /// Eight to a byte, the highest first.
    Bit,
    Text,
    /// NumPy's UTF-32.
    WideText,
    /// A number in a FITS ASCII table. Without a point, it has so many decimals.
    Spelled {
        decimals: i32,
    },
    /// Anything else, which only takes up room.
    Opaque,
}

/// Where and how a column is stored in a row.
#[derive(Clone, Debug)]
pub struct Field {
    pub scalar: Scalar,
    /// Bytes of one element.
    pub size: usize,
    pub big_endian: bool,
    pub offset: usize,
    pub count: usize,
    /// value = zero + scale × stored.
    pub scale: f64,
    pub zero: f64,
    /// The stored number, or the text, that means missing.
    pub null: Option<String>,
    /// Where the column's rows start within the data, if each column is stored by itself.
    pub plane: u64,
}

impl Field {
    pub fn new(scalar: Scalar, size: usize, big_endian: bool) -> Self {
        Self {
            scalar,
            size,
            big_endian,
            offset: 0,
            count: 1,
            scale: 1.0,
            zero: 0.0,
            null: None,
            plane: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        match self.scalar {
            Scalar::Bit => self.count.div_ceil(8),
            _ => self.count.saturating_mul(self.size),
        }
    }

    pub fn column(&self, name: &str) -> Column {
        let kind = match (self.scalar, self.size) {
            _ if self.bytes() == 0 => ColumnType::Other,
            (Scalar::Float, 2 | 4 | 8) => ColumnType::Float,
            (Scalar::Signed | Scalar::Unsigned, 1 | 2 | 4 | 8) if self.is_whole() => {
                ColumnType::Integer
            }
            (Scalar::Signed | Scalar::Unsigned, 1 | 2 | 4 | 8) => ColumnType::Float,
            (Scalar::Logical | Scalar::Bit, _) => ColumnType::Boolean,
            (Scalar::Text | Scalar::WideText, _) => ColumnType::Text,
            (Scalar::Spelled { .. }, _) => ColumnType::Float,
            _ => ColumnType::Other,
        };
        Column { width: Some(self.count), ..Column::new(name, kind) }
    }

    fn is_whole(&self) -> bool {
        self.scale == 1.0 && self.zero.fract() == 0.0 && self.zero.abs() < 1e20
    }

    pub fn cells(&self) -> Cells {
        Cells::new(matches!(self.scalar, Scalar::Text | Scalar::WideText | Scalar::Spelled { .. }))
    }

    /// Appends one element, or all, of each row in `data`.
    pub fn decode(&self, data: &[u8], row_bytes: usize, element: Option<usize>, out: &mut Cells) {
        let rows = data.chunks_exact(row_bytes).map(|row| &row[self.offset..]);
        let size = self.size;
        match (element.or((self.count == 1).then_some(0)), out) {
            (element, Cells::Numbers(out)) if self.scalar == Scalar::Bit => {
                let bits = element.map_or(0..self.count, |i| i..i + 1);
                for row in rows {
                    out.values
                        .extend(bits.clone().map(|i| f64::from(row[i / 8] >> (7 - i % 8) & 1)));
                }
            }
            (Some(i), out) => self.convert(rows.map(|row| &row[i * size..][..size]), out),
            (None, out) => {
                rows.for_each(|row| self.convert(row[..self.bytes()].chunks_exact(size), out));
            }
        }
    }

    fn convert<'a>(&self, cells: impl Iterator<Item = &'a [u8]>, out: &mut Cells) {
        match out {
            Cells::Numbers(out) => match self.size {
                1 => self.numbers(cells.map(|cell| self.word::<1>(cell)), out),
                2 => self.numbers(cells.map(|cell| self.word::<2>(cell)), out),
                4 => self.numbers(cells.map(|cell| self.word::<4>(cell)), out),
                _ => self.numbers(cells.map(|cell| self.word::<8>(cell)), out),
            },
            Cells::Texts(out) if self.scalar == Scalar::WideText => {
                for cell in cells {
                    let codes = cell.chunks_exact(4).map(|code| self.word::<4>(code) as u32);
                    let text: String =
                        codes.take_while(|&c| c != 0).filter_map(char::from_u32).collect();
                    out.push(text.as_bytes());
                }
            }
            Cells::Texts(out) => {
                for cell in cells {
                    let cell = cell[..memchr::memchr(0, cell).unwrap_or(cell.len())].trim_ascii();
                    let is_null = self.null.as_ref().is_some_and(|null| null.as_bytes() == cell);
                    match self.scalar {
                        _ if is_null => out.push(b""),
                        Scalar::Spelled { decimals } => out.push(&self.respelled(cell, decimals)),
                        _ => out.push(cell),
                    }
                }
            }
        }
    }

    /// A cell with its implied point and its scale (FITS 4.0, §7.2.5). One that is no number stays as
    /// it is, to be refused with its row.
    fn respelled<'a>(&self, cell: &'a [u8], decimals: i32) -> Cow<'a, [u8]> {
        let decimals = if cell.contains(&b'.') { 0 } else { decimals };
        match number::parse(cell, false)
            .filter(|_| (decimals, self.scale, self.zero) != (0, 1.0, 0.0))
        {
            Some(stored) => {
                let value = self.zero + self.scale * (stored.value / 10f64.powi(decimals));
                format!("{value:?}").into_bytes().into()
            }
            None => cell.into(),
        }
    }

    #[inline(always)]
    fn word<const N: usize>(&self, cell: &[u8]) -> u64 {
        let mut bytes = [0; 8];
        bytes[..N].copy_from_slice(&cell[..N]);
        let word = u64::from_le_bytes(bytes);
        if self.big_endian { word.swap_bytes() >> (64 - 8 * N) } else { word }
    }

    fn numbers(&self, words: impl Iterator<Item = u64>, out: &mut Numbers) {
        let start = out.values.len();
        match (self.scalar, self.size) {
            (Scalar::Float, 8) => out.values.extend(words.map(f64::from_bits)),
            (Scalar::Float, 4) => {
                out.values.extend(words.map(|w| f64::from(f32::from_bits(w as u32))))
            }
            (Scalar::Float, _) => out.values.extend(words.map(|w| half(w as u16))),
            (Scalar::Logical, _) => out.values.extend(words.map(|w| match w as u8 {
                b'T' => 1.0,
                b'F' => 0.0,
                _ => f64::NAN,
            })),
            _ => {
                let null = self.null.as_ref().and_then(|null| null.parse::<i128>().ok());
                // An offset alone is added exactly: that is how FITS stores unsigned integers.
                let zero = if self.is_whole() { self.zero as i128 } else { 0 };
                let unused = 64 - 8 * self.size;
                for word in words {
                    let stored = match self.scalar {
                        Scalar::Signed => i128::from((word << unused) as i64 >> unused),
                        _ => i128::from(word),
                    };
                    if Some(stored) == null {
                        out.values.push(f64::NAN);
                    } else {
                        out.push_integer(stored + zero);
                    }
                }
                if self.is_whole() {
                    return;
                }
            }
        }
        if self.scalar == Scalar::Float
            && let Some(Ok(null)) = self.null.as_deref().map(str::parse::<f64>)
        {
            let null = if self.size == 4 { f64::from(null as f32) } else { null };
            out.values[start..].iter_mut().filter(|v| **v == null).for_each(|v| *v = f64::NAN);
        }
        if (self.scale, self.zero) == (1.0, 0.0) {
            out.single = self.scalar == Scalar::Float && self.size == 4;
        } else {
            out.values[start..].iter_mut().for_each(|v| *v = self.zero + self.scale * *v);
        }
    }
}

/// An IEEE 754 half-precision number.
pub fn half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let size = match exponent {
        0 => fraction * 2f64.powi(-24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// Rows that lie one after another in a file.
pub struct Records {
    path: PathBuf,
    is_gzip: bool,
    start: u64,
    rows: u64,
    row_bytes: usize,
    pub columns: Vec<Column>,
    fields: Vec<Field>,
    pub header: Header,
}

impl Records {
    pub fn new(
        path: &Path,
        start: u64,
        rows: u64,
        row_bytes: usize,
        described: Vec<(Column, Field)>,
    ) -> Result<Self> {
        if row_bytes > MAX_ROW_BYTES {
            return Err(bad!("a row of {row_bytes} bytes is past the limit of {MAX_ROW_BYTES}"));
        }
        let (columns, fields): (Vec<_>, Vec<Field>) = described.into_iter().unzip();
        if row_bytes == 0 || fields.iter().any(|f| f.offset.saturating_add(f.bytes()) > row_bytes) {
            return Err(Error::damaged("its columns do not fit in its rows"));
        }
        let last_plane = fields.iter().map(|field| field.plane).max().unwrap_or(0);
        let end = rows.saturating_mul(row_bytes as u64).saturating_add(last_plane);
        let stream = Stream::open(path)?;
        stream.require(start.saturating_add(end))?;
        Ok(Self {
            path: path.into(),
            is_gzip: stream.is_gzip(),
            start,
            rows,
            row_bytes,
            columns,
            fields,
            header: Header::default(),
        })
    }
}

impl Source for Records {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn rows(&self) -> RowCount {
        RowCount { count: self.rows, exact: true }
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn is_seekable(&self) -> bool {
        !self.is_gzip
    }

    fn scan(&self, picks: &[Pick], mut rows: Range<u64>) -> Result<Scan> {
        let (row_bytes, total) = (self.row_bytes, self.rows);
        let picks: Vec<_> =
            picks.iter().map(|p| (self.fields[p.column].clone(), p.element)).collect();
        let mut planes: Vec<(u64, Stream)> = Vec::new();
        for (field, _) in &picks {
            if planes.iter().all(|(plane, _)| *plane != field.plane) {
                let mut stream = Stream::open(&self.path)?;
                stream.advance_to(self.start + field.plane + rows.start * row_bytes as u64)?;
                planes.push((field.plane, stream));
            }
        }
        let slab_rows = (SLAB_BYTES / row_bytes).max(1);
        let mut slab = Vec::new();
        Ok(Box::new(move |most| {
            let count = (rows.end - rows.start).min(most as u64) as usize;
            rows.start += count as u64;
            let mut cells: Vec<_> = picks.iter().map(|(field, _)| field.cells()).collect();
            for out in &mut cells {
                if let Cells::Numbers(numbers) = out {
                    numbers.values.reserve(count);
                }
            }
            for (plane, stream) in &mut planes {
                for done in (0..count).step_by(slab_rows) {
                    slab.resize(slab_rows.min(count - done) * row_bytes, 0);
                    stream.read_exact(&mut slab)?;
                    for ((field, element), out) in picks.iter().zip(&mut cells) {
                        if field.plane == *plane {
                            field.decode(&slab, row_bytes, *element, out);
                        }
                    }
                }
                if rows.start == total {
                    stream.verify()?;
                }
            }
            Ok(Batch { rows: count, cells, lines: Vec::new() })
        }))
    }
}
