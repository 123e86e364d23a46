//! `catell_io`.

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use catell_io::*;

use crate::Auto;

constants! {
    FORMAT_VERSION: i64;
}

aliases! {
    Frame = catell::Frame;
    Result<u8, i8> = std::result::Result<u8, i8>;
}

fields! {
    Chunk { file: Arc<Path>, first_row: u64, columns: Vec<Vec<f64>> }
    Column { name: String, kind: ColumnType, unit: Option<String>, width: Option<usize> }
    ColumnSummary {
        column: Column, range: Option<(f64, f64)>, mean: Option<f64>, missing: u64,
        not_numbers: u64, example: Option<String>, sentinel: Option<(f64, u64)>,
    }
    Map { info: MapInfo, columns: Vec<Vec<f64>> }
    MapInfo {
        nside: usize, frame: Option<catell::Frame>, ordering: Ordering, sparse: bool,
        iau_polarization: bool, names: Vec<String>,
    }
    Position { lon: String, lat: String, unit: AngleUnit, frame: Option<catell::Frame> }
    Spectra { path: PathBuf, names: Vec<String>, values: Vec<Vec<f64>>, lmax: usize }
    Summary {
        format: Format, kind: FileKind, tables: Vec<String>, hdu: Option<String>, rows: u64,
        columns: Vec<ColumnSummary>, position: Option<Position>,
        map: Option<Result<MapInfo, String>>,
    }
}

literals! {
    DataPoint {
        data_type: String, tracers: [usize; 2], ell: f64, value: f64,
        window: Option<(usize, usize)>,
    }
    Image<'static> {
        name: String, shape: Vec<usize>, values: Cow<'static, [f64]>,
        keys: Vec<(&'static str, Value)>,
    }
    MapOptions {
        columns: Vec<String>, hdu: Option<String>, nside: Option<usize>, ordering: Option<Ordering>,
    }
    RowCount { count: u64, exact: bool }
    Sacc {
        tracers: Vec<Tracer>, points: Vec<DataPoint>, windows: Vec<Window>,
        covariance: Option<Vec<f64>>, metadata: Vec<(String, Value)>,
    }
    SpectraOptions {
        ell: Option<String>, columns: Vec<String>, d_ell: Option<bool>, table: TableOptions,
    }
    TableOptions {
        hdu: Option<String>, missing_values: Vec<String>, delimiter: Option<char>,
        decimal_comma: Option<bool>,
    }
    Tracer { name: String, quantity: String, kind: TracerKind }
    Window { bins: usize, weights: Vec<f64> }
}

variants! {
    ColumnType { Float, Integer, Boolean, Text, Other }
    Error { Input(String), Write { path: PathBuf, cause: std::io::Error } }
    FileKind { Catalog, Map, Theory, Sacc }
    Format { Fits, Parquet, Hdf5, Npy, Text }
    Request {
        Number(String), Longitude(String, Option<AngleUnit>), Latitude(String, Option<AngleUnit>),
        Selection(Vec<Condition>),
    }
}

all_variants! {
    AngleUnit { Degrees, Radians, Hours, Sexagesimal }
    CsvCell<'static> { Text(&'static str), Integer(i64), Float(f64), Empty }
    Ordering { Ring, Nested }
    TracerKind {
        Misc, Nz { z: Vec<f64>, nz: Vec<f64> }, Map { spin: usize, unit: String, beam: Vec<f64> },
    }
    Value { Text(String), Integer(i64), Float(f64), Boolean(bool) }
}

implements! {
    AngleUnit: Clone, Copy, Debug, PartialEq, Eq, FromStr<Err = Error>, Auto;
    CatalogFile: Clone, Debug, catell::Table, Send, Sync, Unpin;
    Chunk: Clone, Debug, Auto;
    Chunks: Iterator<Item = std::result::Result<Chunk, Error>>, Send, Unpin;
    Column: Clone, Debug, PartialEq, Auto;
    ColumnSummary: Clone, Debug, PartialEq, Auto;
    ColumnType: Clone, Copy, Debug, PartialEq, Eq, Auto;
    Condition: Clone, Debug, PartialEq, FromStr<Err = Error>, Display, Auto;
    CsvCell<'static>: Clone, Copy, Debug, PartialEq, Auto;
    DataPoint: Clone, Debug, PartialEq, Auto;
    DirectoryCache: Clone, Debug, catell::Cache, Auto;
    catell::Error: From<Error>;
    Error: Debug, std::error::Error, Display, From<std::io::Error>, Send, Sync, Unpin;
    FileKind: Clone, Copy, Debug, PartialEq, Eq, Auto;
    FitsTableWriter<Vec<u8>>: Debug, Auto;
    Format: Clone, Copy, Debug, PartialEq, Eq, Display, Auto;
    Image<'static>: Clone, Debug, Auto;
    Map: Clone, Debug, Auto;
    MapInfo: Clone, Debug, PartialEq, Auto;
    MapOptions: Clone, Debug, Default, PartialEq, Auto;
    Ordering: Clone, Copy, Debug, PartialEq, Eq, FromStr<Err = Error>, Auto;
    Outputs: Debug, Default, Auto;
    Position: Clone, Debug, PartialEq, Auto;
    Request: Clone, Debug, PartialEq, Auto;
    RowCount: Clone, Copy, Debug, PartialEq, Eq, Auto;
    Sacc: Clone, Debug, Default, PartialEq, Auto;
    Spectra: Clone, Debug, PartialEq, Auto;
    SpectraOptions: Clone, Debug, Default, PartialEq, Auto;
    Summary: Clone, Debug, PartialEq, Auto;
    Table: Clone, Debug, Send, Sync, Unpin;
    TableOptions: Clone, Debug, Default, PartialEq, Auto;
    Tracer: Clone, Debug, PartialEq, Auto;
    TracerKind: Clone, Debug, PartialEq, Auto;
    Value: Clone, Debug, PartialEq, From<&'static str>, From<usize>, From<f64>, Auto;
    Window: Clone, Debug, PartialEq, Auto;
}

functions! {
    AngleUnit::name(this: AngleUnit) -> &'static str;
    CatalogFile::open(
        paths: &[impl AsRef<Path>], lon: &str, lat: &str, unit: Option<AngleUnit>,
        options: &TableOptions,
    ) -> Result<CatalogFile>;
    CatalogFile::table(this: &CatalogFile) -> &Table;
    Chunk::len(this: &Chunk) -> usize;
    Chunk::is_empty(this: &Chunk) -> bool;
    DirectoryCache::open(directory: impl AsRef<Path>) -> Result<DirectoryCache>;
    Error::is_bad_input(this: &Error) -> bool;
    FitsTableWriter::new[W: Write](
        out: W, columns: &[(&str, &str)], rows: usize,
    ) -> std::io::Result<FitsTableWriter<W>>;
    FitsTableWriter::write[W: Write](
        this: &mut FitsTableWriter<W>, columns: &[impl AsRef<[f64]>],
    ) -> std::io::Result<()>;
    FitsTableWriter::finish[W: Write](this: FitsTableWriter<W>) -> std::io::Result<()>;
    Outputs::new() -> Outputs;
    Outputs::stage(
        this: &mut Outputs, path: impl AsRef<Path>,
        write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<()>;
    Outputs::remove(this: &mut Outputs, path: impl Into<PathBuf>);
    Outputs::check(directory: &Path) -> Result<()>;
    Outputs::commit(this: Outputs) -> Result<()>;
    Request::number(column: &str) -> Request;
    Request::longitude(column: &str, unit: Option<AngleUnit>) -> Request;
    Request::latitude(column: &str, unit: Option<AngleUnit>) -> Request;
    Request::selection(conditions: &[impl AsRef<str>]) -> Result<Request>;
    Sacc::from_results(results: &catell::Results) -> Sacc;
    Sacc::for_likelihood(results: &catell::Results) -> Result<Sacc>;
    Sacc::check_quantity(field: &str, quantity: Option<&str>, spin: usize) -> Result<()>;
    Sacc::write(this: &Sacc, out: impl Write) -> std::io::Result<()>;
    Spectra::require(this: &Spectra, lmax: usize) -> Result<()>;
    Table::open(paths: &[impl AsRef<Path>], options: &TableOptions) -> Result<Table>;
    Table::with_chunk_rows(this: Table, rows: usize) -> Table;
    Table::files(this: &Table) -> impl Iterator<Item = &Path>;
    Table::columns(this: &Table) -> &[Column];
    Table::rows(this: &Table) -> RowCount;
    Table::read(this: &Table, requests: &[Request]) -> Result<Chunks>;
    Table::read_part(
        this: &Table, requests: &[Request], part: usize, parts: usize,
    ) -> Result<Chunks>;
    available_memory() -> Option<u64>;
    component_names(spin: usize) -> &'static [&'static str];
    inspect(path: impl AsRef<Path>, options: &TableOptions) -> Result<Summary>;
    map_info(path: impl AsRef<Path>, options: &MapOptions) -> Result<MapInfo>;
    read_columns(
        path: impl AsRef<Path>, columns: &[impl AsRef<str>], options: &TableOptions,
    ) -> Result<Vec<Vec<f64>>>;
    read_map(path: impl AsRef<Path>, options: &MapOptions) -> Result<Map>;
    read_sky_maps(
        path: impl AsRef<Path>, options: &MapOptions, frame: Option<catell::Frame>,
        memory: Option<u64>,
    ) -> Result<(MapInfo, Vec<catell::SkyMap>)>;
    read_spectra(path: impl AsRef<Path>, options: &SpectraOptions) -> Result<Spectra>;
    write_csv['a, Row: IntoIterator<Item = CsvCell<'a>>](
        out: impl Write, header: &[&str], rows: impl IntoIterator<Item = Row>,
    ) -> std::io::Result<()>;
    write_images['a](
        out: impl Write, keys: &[(&str, Value)], images: impl IntoIterator<Item = Image<'a>>,
    ) -> std::io::Result<()>;
    write_map(
        out: impl Write, columns: &[(&str, &[f64])], frame: Option<catell::Frame>,
    ) -> std::io::Result<()>;
    write_spectra_csv(out: impl Write, results: &catell::Results) -> std::io::Result<()>;
    write_windows(out: impl Write, results: &catell::Results) -> std::io::Result<()>;
}
