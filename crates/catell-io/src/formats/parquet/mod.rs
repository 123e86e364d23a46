//! Parquet, page by page.

mod arrow;
mod metadata;

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use rayon::prelude::*;

use super::{Added, Batch, Cells, Column, ColumnType, Pick, RowCount, Scan, Source, records};
use crate::error::{Error, Result, bad, in_decoder};
use crate::header::Header;

/// The limit on empty pages in a row.
const MAX_EMPTY_PAGES: usize = 100;

struct Parquet {
    path: PathBuf,
    rows: u64,
    columns: Vec<Column>,
    header: Header,
}

fn failure(cause: ParquetError) -> Error {
    match cause.to_string() {
        text if text.contains("Disabled feature") || text.contains("not supported") => {
            bad!(
                "cannot read this kind of Parquet ({text}); save it with Snappy, gzip, LZ4 or zstd"
            )
        }
        text => Error::damaged(text),
    }
}

/// Makes a call into the parquet crate, which panics on some damaged files.
fn decode<T>(call: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    in_decoder("Parquet", call)?.map_err(failure)
}

/// Opens the file anew for each read. Clones of one `File` would share their position, and columns
/// are read side by side.
struct Reopened {
    path: PathBuf,
    length: u64,
}

impl Length for Reopened {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Reopened {
    type T = <File as ChunkReader>::T;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        File::open(&self.path)?.get_read(start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<bytes::Bytes, ParquetError> {
        File::open(&self.path)?.get_bytes(start, length)
    }
}

fn reader(path: &Path) -> Result<SerializedFileReader<Reopened>> {
    let file = Reopened { path: path.into(), length: File::open(path)?.metadata()?.len() };
    decode(|| SerializedFileReader::new(file))
}

fn is_half(leaf: &ColumnDescriptor) -> bool {
    matches!(leaf.logical_type_ref(), Some(LogicalType::Float16))
}

fn describe(leaf: &ColumnDescriptor) -> Column {
    let kind = match leaf.physical_type() {
        _ if leaf.max_rep_level() > 1 => ColumnType::Other,
        _ if leaf.converted_type() == ConvertedType::DECIMAL || is_half(leaf) => ColumnType::Float,
        Type::BOOLEAN => ColumnType::Boolean,
        Type::INT32 | Type::INT64 => ColumnType::Integer,
        Type::FLOAT | Type::DOUBLE => ColumnType::Float,
        Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY => ColumnType::Text,
        Type::INT96 => ColumnType::Other,
    };
    let parts = leaf.path().parts();
    if leaf.max_rep_level() == 0 {
        let was_misread = kind == ColumnType::Float && leaf.type_precision() > 38;
        return Column { was_misread, ..Column::new(parts.join("."), kind) };
    }
    // The values of a list lie at `name.list.element`.
    let list = parts.iter().skip(1).position(|part| part == "list");
    let name = match list {
        Some(at) => [&parts[..=at], parts.get(at + 3..).unwrap_or(&[])].concat().join("."),
        None => parts.join("."),
    };
    Column { width: None, ..Column::new(name, kind) }
}

pub fn open(path: &Path) -> Result<Box<dyn Source>> {
    let reader = reader(path)?;
    let about = reader.metadata().file_metadata();
    let mut columns: Vec<_> = about.schema_descr().columns().iter().map(|c| describe(c)).collect();
    let pairs = about.key_value_metadata().into_iter().flatten();
    let pairs = pairs.filter_map(|pair| Some((pair.key.as_str(), pair.value.as_deref()?)));
    let (header, ranges) = metadata::apply(pairs, &mut columns)?;
    let mut groups = reader.metadata().row_groups().iter();
    let rows =
        groups.try_fold(0u64, |sum, group| sum.checked_add(group.num_rows().try_into().ok()?));
    let rows = rows
        .filter(|&rows| rows == about.num_rows() as u64)
        .ok_or_else(|| Error::damaged("its row counts disagree"))?;
    // A range that fits other rows is left over from a larger table.
    let ranges = ranges.into_iter().filter(|range| range.rows == rows as f64);
    let added = ranges.map(|range| (range.name, range.filling)).collect();
    Ok(Added::to(Box::new(Parquet { path: path.into(), rows, columns, header }), added))
}

impl Source for Parquet {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn rows(&self) -> RowCount {
        RowCount { count: self.rows, exact: true }
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn scan(&self, picks: &[Pick], mut rows: Range<u64>) -> Result<Scan> {
        let (file, picks) = (reader(&self.path)?, picks.to_vec());
        let mut readers = Vec::new();
        let (mut next_group, mut group_end) = (0, 0);
        Ok(Box::new(move |most| {
            let mut batch = Batch { rows: 0, cells: Vec::new(), lines: Vec::new() };
            if rows.is_empty() {
                return Ok(batch);
            }
            let mut skip = 0;
            while group_end <= rows.start {
                let group = decode(|| file.get_row_group(next_group))?;
                skip = (rows.start - group_end) as usize;
                group_end += group.metadata().num_rows() as u64;
                next_group += 1;
                let opened =
                    picks.iter().map(|pick| decode(|| group.get_column_reader(pick.column)));
                readers = opened.collect::<Result<_>>()?;
            }
            batch.rows = (rows.end.min(group_end) - rows.start).min(most as u64) as usize;
            rows.start += batch.rows as u64;
            let schema = file.metadata().file_metadata().schema_descr();
            let column = |(pick, reader): (&Pick, &mut ColumnReader)| {
                let leaf = &schema.column(pick.column);
                Step { leaf, skip, rows: batch.rows, element: pick.element }.cells(reader)
            };
            let cells: Vec<_> = picks.par_iter().zip(&mut readers).map(column).collect();
            batch.cells = cells.into_iter().collect::<Result<_>>()?;
            Ok(batch)
        }))
    }
}

/// A big-endian integer in two's complement, of any length.
fn wide_integer(bytes: &[u8]) -> f64 {
    let sign = -f64::from(bytes.first().is_some_and(|&byte| byte > 127));
    bytes.iter().fold(sign, |sum, &byte| 256.0 * sum + f64::from(byte))
}

/// The next rows of one column.
struct Step<'a> {
    leaf: &'a ColumnDescriptor,
    skip: usize,
    rows: usize,
    element: Option<usize>,
}

impl Step<'_> {
    fn cells(&self, reader: &mut ColumnReader) -> Result<Cells> {
        use ConvertedType::{DECIMAL, UINT_32, UINT_64};
        let converted = self.leaf.converted_type();
        let divisor = (converted == DECIMAL).then(|| 10f64.powi(self.leaf.type_scale()));
        let divisor = divisor.filter(|&divisor| divisor != 1.0);
        let float = |value: f64, out: &mut Cells| {
            if let Cells::Numbers(out) = out {
                out.values.push(value);
            }
        };
        let integer = |value: i128, out: &mut Cells| match (divisor, out) {
            (None, Cells::Numbers(out)) => out.push_integer(value),
            (divisor, out) => float(value as f64 / divisor.unwrap_or(1.0), out),
        };
        let bytes = |data: &[u8], out: &mut Cells| match (data, out) {
            (_, Cells::Texts(out)) => out.push(data),
            (&[low, high], out) if is_half(self.leaf) => {
                float(records::half(u16::from_le_bytes([low, high])), out);
            }
            (_, out) => {
                let sign = -i128::from(data.first().is_some_and(|&b| b > 127));
                match data
                    .iter()
                    .try_fold(sign, |sum, &b| Some(sum.checked_mul(256)? + i128::from(b)))
                {
                    Some(value) => integer(value, out),
                    None => float(wide_integer(data) / divisor.unwrap_or(1.0), out),
                }
            }
        };
        let mut cells = match reader {
            ColumnReader::BoolColumnReader(r) => self.read(r, |&v, out| float(v.into(), out)),
            ColumnReader::FloatColumnReader(r) => self.read(r, |&v, out| float(v.into(), out)),
            ColumnReader::DoubleColumnReader(r) => self.read(r, |&v, out| float(v, out)),
            ColumnReader::Int32ColumnReader(r) => self.read(r, |&v, out| {
                integer(if converted == UINT_32 { (v as u32).into() } else { v.into() }, out);
            }),
            ColumnReader::Int64ColumnReader(r) => self.read(r, |&v, out| {
                integer(if converted == UINT_64 { (v as u64).into() } else { v.into() }, out);
            }),
            ColumnReader::ByteArrayColumnReader(r) => self.read(r, |v, out| bytes(v.data(), out)),
            ColumnReader::FixedLenByteArrayColumnReader(r) => {
                self.read(r, |v, out| bytes(v.data(), out))
            }
            ColumnReader::Int96ColumnReader(_) => Err(bad!("cannot read INT96 time stamps")),
        }?;
        if let Cells::Numbers(numbers) = &mut cells {
            numbers.single = self.leaf.physical_type() == Type::FLOAT;
        }
        Ok(cells)
    }

    fn read<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        push: impl Fn(&T::T, &mut Cells),
    ) -> Result<Cells> {
        let (mut defined, mut repeated, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let skipped = decode(|| reader.skip_records(self.skip))?;
        // The library stops at an empty page, such as pyarrow writes among small ones.
        let (mut rows, mut stalls) = (0, 0);
        while rows < self.rows && stalls < MAX_EMPTY_PAGES {
            let (levels, left) = ((Some(&mut defined), Some(&mut repeated)), self.rows - rows);
            let (more, ..) = decode(|| reader.read_records(left, levels.0, levels.1, &mut values))?;
            (rows, stalls) = (rows + more, if more == 0 { stalls + 1 } else { 0 });
        }
        if (skipped, rows) != (self.skip, self.rows) {
            return Err(Error::damaged(format!("column {} ends early", self.leaf.path())));
        }
        let mut out = Cells::new(describe(self.leaf).kind == ColumnType::Text);
        if repeated.is_empty() && values.len() == rows {
            values.iter().for_each(|value| push(value, &mut out));
            return Ok(out);
        }
        // A value is stored only where its definition level is the highest; a repetition
        // level of 0 starts a row.
        let mut values = values.iter();
        let mut position = 0;
        for (i, &level) in defined.iter().enumerate() {
            let value = (level == self.leaf.max_def_level()).then(|| values.next()).flatten();
            let ends_row = repeated.get(i + 1).is_none_or(|&level| level == 0);
            let wanted = self.element.unwrap_or(position);
            match value {
                Some(value) if position == wanted => push(value, &mut out),
                _ if position == wanted || ends_row && position < wanted => out.push_missing(),
                _ => {}
            }
            position = if ends_row { 0 } else { position + 1 };
        }
        Ok(out)
    }
}
