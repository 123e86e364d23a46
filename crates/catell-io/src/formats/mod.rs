//! One file as columns of cells, whatever its format.

mod added;
mod astropy;
pub mod cells;
mod decoded;
mod document;
pub mod fits;
pub mod hdf5;
mod literal;
mod npy;
mod parquet;
pub mod records;
pub mod sentinels;
mod text;

use std::ops::Range;
use std::path::{Path, PathBuf};

pub use added::{Added, Filling};
pub use cells::{Cells, Numbers, Texts};
pub use decoded::decoded;

use crate::error::{Result, bad};
use crate::header::Header;
use crate::names;
use crate::stream::{Stream, head};

/// The format of a file, told from its content and never from its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// FITS, perhaps gzipped.
    Fits,
    /// Apache Parquet.
    Parquet,
    /// HDF5.
    Hdf5,
    /// A NumPy array.
    Npy,
    /// Any kind of text table, perhaps gzipped.
    Text,
}

impl std::fmt::Display for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Fits => "FITS",
            Self::Parquet => "Parquet",
            Self::Hdf5 => "HDF5",
            Self::Npy => "NumPy",
            Self::Text => "text",
        })
    }
}

/// How to read a table, where the file does not say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableOptions {
    /// A FITS HDU by name or by number from 0, or the path of an HDF5 group or dataset.
    /// By default the first table of a FITS file, or the only one of an HDF5 file.
    pub hdu: Option<String>,
    /// Numbers or words that mean "missing", like `-9999`.
    pub missing_values: Vec<String>,
    /// The separator of a text table; a space stands for any run of spaces and tabs.
    pub delimiter: Option<char>,
    /// Whether a text table writes 1,5 for 1.5.
    pub decimal_comma: Option<bool>,
}

/// What a column holds. In a text file this is judged from the first rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// Floating-point numbers.
    Float,
    /// Integers.
    Integer,
    /// True and false, read as 1 and 0.
    Boolean,
    /// Text, which may spell numbers or angles.
    Text,
    /// Something that cannot be read, such as complex numbers.
    Other,
}

/// A column of a table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// Its name, or its number from 0 in a file without a header.
    pub name: String,
    /// What it holds.
    pub kind: ColumnType,
    /// The unit that the file declares.
    pub unit: Option<String>,
    /// Values in each row: 1 but for a vector column, and `None` where rows may differ.
    pub width: Option<usize>,
    /// What the file says of this column alone.
    pub(crate) keys: Header,
    /// Its full name, in a file with groups.
    pub(crate) path: String,
    /// Why it cannot be read, where its type does not say.
    pub(crate) refusal: Option<String>,
    /// Whether it is no part of the table, and is read only if it is named. Such columns come last.
    pub(crate) is_aside: bool,
    /// Whether the first release read other numbers from it.
    pub(crate) was_misread: bool,
}

impl Column {
    pub(crate) fn new(name: impl Into<String>, kind: ColumnType) -> Self {
        let (unit, keys, path, refusal, is_aside, was_misread) = Default::default();
        Self {
            name: name.into(),
            kind,
            unit,
            width: Some(1),
            keys,
            path,
            refusal,
            is_aside,
            was_misread,
        }
    }

    /// Makes it an error to read this column, and no other.
    pub(crate) fn refuse(&mut self, why: impl ToString) {
        (self.kind, self.refusal) = (ColumnType::Other, Some(why.to_string()));
    }
}

/// The number of rows of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RowCount {
    /// The count or its estimate.
    pub count: u64,
    /// False for a long text file, whose count is estimated from its size.
    pub exact: bool,
}

/// A column, or one element of a vector column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pick {
    pub column: usize,
    /// `None` takes all elements, row after row.
    pub element: Option<usize>,
}

/// Consecutive rows of some columns.
pub struct Batch {
    pub rows: usize,
    pub cells: Vec<Cells>,
    /// The line of each row in a text file.
    pub lines: Vec<u64>,
}

/// Gives at most so many further rows, and no rows at the end.
pub type Scan = Box<dyn FnMut(usize) -> Result<Batch> + Send>;

/// The description of a table in a file. It keeps no file open.
pub trait Source: Send + Sync {
    fn columns(&self) -> &[Column];
    fn rows(&self) -> RowCount;
    /// What the file says of the whole table.
    fn header(&self) -> &Header;
    /// Starts reading `rows`, which end within the table where its count is exact.
    fn scan(&self, picks: &[Pick], rows: Range<u64>) -> Result<Scan>;

    /// Whether a scan starts at any row at no cost, and fills each batch.
    fn is_seekable(&self) -> bool {
        false
    }

    /// Other files that hold some of its columns.
    fn linked_files(&self) -> &[PathBuf] {
        &[]
    }

    /// All that is said of some columns: their own keys first, and then the table's.
    fn header_of(&self, columns: &[usize]) -> Header {
        let own = columns.iter().filter_map(|&column| self.columns().get(column));
        own.fold(Header::default(), |all, column| all.or(&column.keys)).or(self.header())
    }

    fn own_columns(&self) -> &[Column] {
        &self.columns()[..self.columns().partition_point(|column| !column.is_aside)]
    }

    fn names(&self) -> Vec<&str> {
        self.own_columns().iter().map(|column| column.name.as_str()).collect()
    }

    /// The column with this number, unless there is none or it cannot be read.
    fn readable(&self, column: usize) -> Result<&Column> {
        match self.columns().get(column) {
            None => Err(bad!("the table has no column {column}")),
            Some(Column { name, refusal: Some(why), .. }) => {
                Err(bad!("column {name:?} cannot be read: {why}"))
            }
            Some(Column { name, kind: ColumnType::Other, .. }) => {
                Err(bad!("column {name:?} does not hold a number, a vector or text for each row"))
            }
            Some(column) => Ok(column),
        }
    }

    /// Finds `name` or `name[i]`, and refuses a column that cannot be read.
    fn find(&self, wanted: &str) -> Result<Pick> {
        let all = self.names();
        let indexed = wanted.trim().strip_suffix(']').and_then(|text| text.rsplit_once('['));
        let indexed = indexed.and_then(|(name, i)| Some((name, i.trim().parse().ok()?)));
        let (name, element) = match indexed {
            Some((name, i))
                if names::lookup(&all, wanted)?.is_none()
                    && by_path(self.columns(), wanted).is_empty() =>
            {
                (name, Some(i))
            }
            _ => (wanted, None),
        };
        let column = find_column(self.columns(), name)?;
        let Column { name, width, .. } = self.readable(column)?;
        if let (Some(i), &Some(width)) = (element, width)
            && i >= width
        {
            return Err(bad!(
                "column {name:?} has {width} elements, counted from 0: there is no {wanted}"
            ));
        }
        Ok(Pick { column, element })
    }

    /// Hands all rows of `picks` to `take`, a bounded number of cells at a time.
    fn for_each(&self, picks: &[Pick], take: &mut dyn FnMut(Batch) -> Result<()>) -> Result<()> {
        for pick in picks {
            self.readable(pick.column)?;
        }
        let width = |pick: &Pick| self.columns()[pick.column].width.unwrap_or(1);
        let cells: usize = picks.iter().map(|pick| pick.element.map_or(width(pick), |_| 1)).sum();
        let RowCount { count, exact } = self.rows();
        let mut scan = self.scan(picks, 0..if exact { count } else { u64::MAX })?;
        loop {
            match scan(((1 << 18) / cells.max(1)).max(1))? {
                Batch { rows: 0, .. } => return Ok(()),
                batch => take(batch)?,
            }
        }
    }
}

/// The columns whose path is `wanted`, or else ends so.
fn by_path(columns: &[Column], wanted: &str) -> Vec<usize> {
    let ending = format!("/{}", wanted.trim().trim_start_matches('/'));
    let with = |test: &dyn Fn(&str) -> bool| {
        (0..columns.len()).filter(|&i| wanted.contains('/') && test(&columns[i].path)).collect()
    };
    let exact: Vec<usize> = with(&|path| path == ending);
    if exact.is_empty() { with(&|path| path.ends_with(&ending)) } else { exact }
}

/// The column with this name, path or number.
pub fn find_column(columns: &[Column], wanted: &str) -> Result<usize> {
    let own = columns.iter().take_while(|column| !column.is_aside);
    let all: Vec<&str> = own.map(|column| column.name.as_str()).collect();
    let aside = || columns.iter().position(|column| column.is_aside && column.name == wanted);
    match &by_path(columns, wanted)[..] {
        [] => names::find(&all, wanted).or_else(|error| aside().ok_or(error)),
        &[column] => Ok(column),
        several => {
            let paths: Vec<_> = several.iter().map(|&i| &columns[i].path).collect();
            Err(bad!("the name {wanted:?} is ambiguous: it matches {}", names::list(&paths)))
        }
    }
}

/// The format of a file, from its first bytes.
pub fn sniff(path: &Path) -> Result<Format> {
    const FOREIGN: [(&[u8], &str); 8] = [
        (b"PK\x03\x04", "a zip archive (or .xlsx, .ods, .npz)"),
        (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
        (b"BZh91AY", "packed with bzip2"),
        (b"\xfd7zXZ", "packed with xz"),
        (b"\x28\xb5\x2f\xfd", "packed with zstd"),
        (b"<?xml", "XML, such as a VOTable"),
        (b"<!DOCTYPE", "a web page"),
        (b"version https://git-lfs", "a Git LFS pointer without its data"),
    ];
    let mut stream = Stream::open(path)?;
    let start = head(&mut stream, 4096 + 8)?;
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(bad!("the file is {what}; unpack it or save it as FITS, Parquet, HDF5 or CSV"));
    }
    // HDF5 may start after a user block.
    let hdf5_at = |at: usize| start.get(at..at + 8) == Some(hdf5::SIGNATURE);
    let format = match &start[..] {
        [] => return Err(bad!("the file is empty")),
        start if start.starts_with(b"SIMPLE  =") => Format::Fits,
        start if start.starts_with(b"\x93NUMPY") => Format::Npy,
        [b'P', b'A', b'R', b'1', next, ..] if *next < b' ' && *next != b'\t' => Format::Parquet,
        _ if [0, 512, 1024, 2048, 4096].into_iter().any(hdf5_at) => Format::Hdf5,
        _ if !stream.is_gzip() && hdf5::starts_later(&mut stream)? => Format::Hdf5,
        _ => Format::Text,
    };
    if stream.is_gzip() && matches!(format, Format::Parquet | Format::Hdf5) {
        return Err(bad!("gzipped {format} cannot be streamed; unpack it with gunzip"));
    }
    Ok(format)
}

/// Opens the table in a file. In a file of many tables, `anchor` names a column of the wanted one.
pub fn open(path: &Path, options: &TableOptions, anchor: Option<&str>) -> Result<Box<dyn Source>> {
    let hdu = options.hdu.as_deref();
    Ok(decoded(match sniff(path)? {
        Format::Fits => Box::new(fits::open(path, hdu, anchor)?),
        Format::Hdf5 => Box::new(hdf5::Hdf5::open(path, hdu, anchor)?),
        Format::Parquet => parquet::open(path)?,
        Format::Npy => Box::new(npy::open(path, npy::Shape::Table)?),
        Format::Text => Box::new(text::Text::open(path, options)?),
    }))
}

/// Opens a matrix. It may be wider than any table, so an array or an image is one column of vectors.
pub fn open_matrix(path: &Path, options: &TableOptions) -> Result<Box<dyn Source>> {
    match sniff(path)? {
        Format::Npy => Ok(Box::new(npy::open(path, npy::Shape::Matrix)?)),
        Format::Fits => Ok(decoded(Box::new(fits::matrix(path, options.hdu.as_deref())?))),
        _ => open(path, options, None),
    }
}
