//! Tables, maps and theory in; SACC and CSV out.
//!
//! [`CatalogFile`], [`read_sky_maps`] and [`Sacc::from_results`] join files to the types of
//! `catell`; the rest is plain data. `docs/files.md` describes the formats.
//!
//! ```no_run
//! use catell_io::{Request, Table, TableOptions};
//!
//! let table = Table::open(&["tiles/*.fits"], &TableOptions::default())?;
//! let requests = [
//!     Request::longitude("ra", None),
//!     Request::latitude("dec", None),
//!     Request::number("-e2"),
//!     Request::selection(&["zbin == 2", "flag == 0"])?,
//! ];
//! for chunk in table.read(&requests)? {
//!     let chunk = chunk?;
//!     println!("{} rows of {}", chunk.len(), chunk.file.display());
//! }
//! # Ok::<(), catell_io::Error>(())
//! ```

mod alm;
mod angle;
mod cache;
mod error;
mod fits;
mod formats;
mod header;
mod inspect;
mod map;
mod matrix;
mod meaning;
mod memory;
mod names;
mod number;
mod results;
mod select;
mod stream;
mod table;
mod theory;
mod theory_of_pairs;
#[doc(hidden)]
pub mod units;
mod write;

pub use alm::{holds_alm, read_alm};
pub use angle::AngleUnit;
pub use cache::DirectoryCache;
pub use error::{Error, Result};
pub use formats::{Column, ColumnType, Format, RowCount, TableOptions};
pub use inspect::{ColumnSummary, FileKind, Position, Summary, inspect};
pub use map::{Frame, Map, MapInfo, MapOptions, Ordering, map_info, read_map, read_sky_maps};
pub use matrix::read_matrix;
pub use memory::available_memory;
pub use results::{component_names, write_covariance_terms, write_spectra_csv, write_windows};
pub use select::Condition;
pub use table::{CatalogFile, Chunk, Chunks, Request, Table};
pub use theory::{Spectra, SpectraOptions, read_columns, read_spectra};
pub use theory_of_pairs::{goes_by_fields, read_theory};
pub use write::{
    CsvCell, DataPoint, FORMAT_VERSION, FitsTableWriter, Image, Outputs, Sacc, Tracer, TracerKind,
    Value, Window, write_csv, write_images, write_map,
};
