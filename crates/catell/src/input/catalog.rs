//! Catalogues: positions and columns, in memory or streamed from a table.

use std::fmt::Debug;
use std::sync::Arc;

use serde::Serialize;

use super::expression::Names;
use crate::base::array::Array;
use crate::base::error::{Error, Result, refuse};
use crate::base::frame::Frame;
use crate::base::sky_map::SkyMap;

/// One number for each source, or for each pixel. NaN means missing.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Column {
    /// A column of the catalogue's table, or else an expression of its columns, like `e1 / mean(R)`.
    Name(String),
    /// Conditions on the columns of the catalogue's table: 1 where all hold, and 0 elsewhere.
    Conditions(Vec<String>),
    /// Numbers in memory.
    Array(Array),
    /// The pixels of a map.
    Map(SkyMap),
    /// The same number everywhere.
    Constant(f64),
}

macro_rules! column_from {
    ($($type:ty => $variant:ident),*) => {$(
        impl From<$type> for Column {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
column_from!(&str => Name, String => Name, Array => Array, Vec<f64> => Array, SkyMap => Map, f64 => Constant);

/// A column that an analysis asks of a [`Table`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub enum Request {
    /// Longitudes in degrees.
    Longitude,
    /// Latitudes in degrees.
    Latitude,
    /// The text of a [`Column::Name`].
    Number(String),
    /// The text of [`Column::Conditions`].
    Selection(Vec<String>),
}

/// Consecutive rows of one file.
#[derive(Debug, Clone)]
pub struct Chunk {
    /// The file's name, for messages.
    pub file: String,
    /// The number of the first row, for messages.
    pub first_row: u64,
    /// One column for each request, with NaN where a value is missing.
    pub columns: Vec<Vec<f64>>,
}

/// A stream of rows.
pub type Chunks<'a> = Box<dyn Iterator<Item = Result<Chunk>> + Send + 'a>;

/// Rows that can be read, more than once, without being held in memory.
pub trait Table: Debug + Send + Sync {
    /// The table's name, for messages.
    fn name(&self) -> String;

    /// The name of the column behind a request, for messages.
    fn label(&self, request: &Request) -> String;

    /// The number of rows, or an estimate of it.
    fn rows(&self) -> u64;

    /// A hash that changes whenever any request would give other numbers. With `by_content` it
    /// names cache entries and stored realisations, and must not rest on names, dates or releases.
    fn fingerprint(&self, by_content: bool) -> Result<u128>;

    /// A number that changes with the code that reads the table. No cache entry outlives it.
    fn revision(&self) -> u64 {
        0
    }

    /// The frame that the table declares for its positions. One that is not understood is an
    /// error, which counts unless [`Catalog::frame`] overrides it.
    fn frame(&self) -> Result<Option<Frame>> {
        Ok(None)
    }

    /// What the table says of the sign of U, such as `IAU`, if `column` is taken as that.
    fn polarisation(&self, _column: &str) -> Result<Option<String>> {
        Ok(None)
    }

    /// Reads part `part` of `parts`. Together the parts hold each row once.
    fn read(&self, requests: &[Request], part: usize, parts: usize) -> Result<Chunks<'_>>;
}

#[derive(Debug, Clone)]
pub(crate) enum Positions {
    Arrays([Array; 2]),
    Table(Arc<dyn Table>),
}

/// Sources on the sky. Catalogues with identical positions, row for row, count as one.
#[derive(Debug, Clone)]
pub struct Catalog {
    pub(crate) positions: Positions,
    pub(crate) frame: Option<Frame>,
    pub(crate) drop_missing: bool,
}

impl Catalog {
    /// Sources at these longitudes and latitudes, in degrees.
    pub fn new(lon: impl Into<Array>, lat: impl Into<Array>) -> Result<Self> {
        let (lon, lat) = (lon.into(), lat.into());
        if lon.len() != lat.len() {
            refuse!("a catalogue has {} longitudes but {} latitudes", lon.len(), lat.len());
        }
        Ok(Self { positions: Positions::Arrays([lon, lat]), frame: None, drop_missing: false })
    }

    /// The sources of a table, in the frame that it declares. It is read when an analysis runs.
    pub fn from_table(table: impl Table + 'static) -> Self {
        let frame = table.frame().ok().flatten();
        Self { positions: Positions::Table(Arc::new(table)), frame, drop_missing: false }
    }

    pub(crate) fn table(&self) -> Option<&Arc<dyn Table>> {
        match &self.positions {
            Positions::Table(table) => Some(table),
            Positions::Arrays(_) => None,
        }
    }

    /// Refuses a name or an expression that its table cannot give.
    #[doc(hidden)]
    pub fn check(&self, column: &Column, constants: &[(String, f64)]) -> Result<()> {
        let names = self.table().map(|table| Names { table: &**table, constants });
        names.map_or(Ok(()), |names| names.column(column).map(drop))
    }

    /// Why its table's frame is not understood, unless it was given another.
    pub(crate) fn unknown_frame(&self) -> Option<Error> {
        self.table().filter(|_| self.frame.is_none())?.frame().err()
    }

    /// Declares the frame of the positions, so that they can be rotated to that of the maps.
    #[must_use]
    pub fn frame(mut self, frame: Frame) -> Self {
        self.frame = Some(frame);
        self
    }

    /// Drops and counts selected rows with a missing value, which are otherwise an error.
    #[must_use]
    pub fn drop_missing(mut self, drop: bool) -> Self {
        self.drop_missing = drop;
        self
    }
}
