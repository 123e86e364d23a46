//! Catalogues: one or more files, streamed as columns of numbers.

mod catalog;
mod chunks;
mod declared;
pub(crate) mod files;
mod plan;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use catalog::CatalogFile;
pub use chunks::Chunks;
use plan::Plan;

use crate::error::{Result, bad, in_file};
use crate::formats::sentinels::Sentinels;
use crate::formats::{self, Added, Column, Filling, Format, RowCount, Source, TableOptions};
use crate::{AngleUnit, Condition};

/// One column of numbers to get from a table. Missing values come out as NaN.
///
/// A column is given as `name`, as `name[i]` for element `i` of a vector, or by its number.
/// Both count from 0.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Request {
    /// A column as it is, or with its sign flipped if `-` precedes the name.
    Number(String),
    /// Degrees, neither wrapped nor checked, from this unit, else the file's, else degrees.
    Longitude(String, Option<AngleUnit>),
    /// As `Longitude`, but never read as hours.
    Latitude(String, Option<AngleUnit>),
    /// 1 where all conditions hold, 0 where any fails, and NaN where a missing value decides.
    Selection(Vec<Condition>),
}

impl Request {
    /// A [`Request::Number`].
    pub fn number(column: &str) -> Self {
        Self::Number(column.into())
    }

    /// A [`Request::Longitude`].
    pub fn longitude(column: &str, unit: Option<AngleUnit>) -> Self {
        Self::Longitude(column.into(), unit)
    }

    /// A [`Request::Latitude`].
    pub fn latitude(column: &str, unit: Option<AngleUnit>) -> Self {
        Self::Latitude(column.into(), unit)
    }

    /// A [`Request::Selection`] of conditions like `zbin == 2`.
    pub fn selection(conditions: &[impl AsRef<str>]) -> Result<Self> {
        conditions
            .iter()
            .map(|text| text.as_ref().parse())
            .collect::<Result<_>>()
            .map(Self::Selection)
    }
}

/// Consecutive rows of one file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Chunk {
    /// The file.
    pub file: Arc<Path>,
    /// The number of the first row among the file's data rows, from 1.
    pub first_row: u64,
    /// A column for each request, in their order.
    pub columns: Vec<Vec<f64>>,
    rows: usize,
}

impl Chunk {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether there are no rows, which is never so for a chunk from a table.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }
}

#[derive(Clone)]
struct File {
    path: Arc<Path>,
    source: Arc<dyn Source>,
    /// The columns that its path gives.
    partition: Vec<(String, String)>,
}

impl File {
    fn open(path: PathBuf, options: &TableOptions, anchor: Option<&str>) -> Result<Self> {
        in_file(&path, || {
            let mut partition = files::partition(&path);
            if !partition.is_empty() && formats::sniff(&path)? != Format::Parquet {
                partition.clear();
            }
            let constant =
                |(key, value): &(String, String)| (key.clone(), Filling::Constant(value.clone()));
            let source = Added::to(
                formats::open(&path, options, anchor)?,
                partition.iter().map(constant).collect(),
            );
            Ok(Self { path: path.as_path().into(), source: source.into(), partition })
        })
    }
}

/// A catalogue in one or more files. It keeps no file open, is cheap to clone, and can be read
/// many times and from many threads at once.
#[derive(Clone)]
pub struct Table {
    files: Arc<[File]>,
    sentinels: Arc<Sentinels>,
    chunk_rows: usize,
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Table").field(&self.files().collect::<Vec<_>>()).finish()
    }
}

impl Table {
    /// Reads the headers of the files. A path that does not exist and holds `*` or `?` is a
    /// pattern, whose matches are taken in alphabetical order. Formats may differ. A directory is a
    /// Parquet dataset, hive-partitioned or HATS.
    pub fn open(paths: &[impl AsRef<Path>], options: &TableOptions) -> Result<Self> {
        Self::with_column(paths, options, None)
    }

    /// In a file of many tables, `anchor` names a column of the wanted one.
    pub(crate) fn with_column(
        paths: &[impl AsRef<Path>],
        options: &TableOptions,
        anchor: Option<&str>,
    ) -> Result<Self> {
        let open = |path| File::open(path, options, anchor);
        Ok(Self {
            files: files::expand(paths)?.into_iter().map(open).collect::<Result<_>>()?,
            sentinels: Arc::new(Sentinels::new(&options.missing_values)),
            chunk_rows: 1 << 16,
        })
    }

    /// Sets the most rows that a chunk has: 65,536 by default.
    pub fn with_chunk_rows(self, rows: usize) -> Self {
        Self { chunk_rows: rows.max(1), ..self }
    }

    /// The files, with patterns expanded.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|file| &*file.path)
    }

    /// The columns of the first file.
    pub fn columns(&self) -> &[Column] {
        self.files[0].source.own_columns()
    }

    pub(crate) fn sources(&self) -> impl Iterator<Item = (&Path, &dyn Source)> {
        self.files.iter().map(|file| (&*file.path, &*file.source))
    }

    /// The rows of all files.
    pub fn rows(&self) -> RowCount {
        let counts = self.files.iter().map(|file| file.source.rows());
        counts.fold(RowCount { count: 0, exact: true }, |sum, rows| RowCount {
            count: sum.count.saturating_add(rows.count),
            exact: sum.exact && rows.exact,
        })
    }

    /// Streams all rows. The requests are checked against every file before any row is read.
    pub fn read(&self, requests: &[Request]) -> Result<Chunks> {
        self.read_part(requests, 0, 1)
    }

    /// Streams part `part` of `parts`, counted from 0. The parts are runs of rows of about equal
    /// length, and in order they are the whole table.
    pub fn read_part(&self, requests: &[Request], part: usize, parts: usize) -> Result<Chunks> {
        if part >= parts {
            return Err(bad!("there is no part {part} of {parts}: parts count from 0"));
        }
        let edge = |k: usize| (u128::from(self.rows().count) * k as u128 / parts as u128) as u64;
        let (mut start, mut end) = (edge(part), edge(part + 1));
        let mut pending = VecDeque::new();
        for file in self.files.iter() {
            let plan = in_file(&file.path, || Plan::new(&*file.source, requests, &self.sentinels))?;
            let RowCount { count, exact } = file.source.rows();
            if start < end.min(count) {
                // The part with the last row of an estimate reads on to the true end.
                let stop = if exact || end < count { end.min(count) } else { u64::MAX };
                pending.push_back((file.clone(), plan, start..stop));
            }
            (start, end) = (start.saturating_sub(count), end.saturating_sub(count));
        }
        requests.iter().try_for_each(|request| self.check_units(request))?;
        Ok(Chunks::new(pending, self.chunk_rows))
    }
}
