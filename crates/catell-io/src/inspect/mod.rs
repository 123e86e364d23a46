//! What a file holds, for `catell inspect`.

mod position;
mod tally;

use std::path::Path;

use position::position;

use crate::error::{Result, in_file};
use crate::fits::{self, Hdu};
use crate::formats::{self, Column, Format, hdf5};
use crate::map::MapFile;
use crate::table::files;
use crate::{AngleUnit, MapInfo, MapOptions, Table, TableOptions, map, names, theory};

/// The most tables of a file that are tried for positions, and columns of a map that are summed up.
const MOST: usize = 64;

/// What a file seems to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileKind {
    /// A table of sources, or any table that is nothing else.
    Catalog,
    /// A HEALPix map.
    Map,
    /// Functions of ℓ.
    Theory,
    /// Spectra in the SACC format.
    Sacc,
}

/// The contents of a column. All elements of a vector column count together.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ColumnSummary {
    /// Its name, type and unit.
    pub column: Column,
    /// The least and greatest of its numbers.
    pub range: Option<(f64, f64)>,
    /// The mean of its numbers.
    pub mean: Option<f64>,
    /// The cells that are empty, null, NaN or UNSEEN.
    pub missing: u64,
    /// The cells that hold something other than a number.
    pub not_numbers: u64,
    /// The first of those.
    pub example: Option<String>,
    /// An end of the range that looks like a sentinel, such as −9999, and how often it occurs.
    pub sentinel: Option<(f64, u64)>,
}

impl ColumnSummary {
    /// Why the column cannot be read, where its type does not say.
    pub fn refusal(&self) -> Option<&str> {
        self.column.refusal.as_deref()
    }
}

/// A guess at the columns that give positions.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Position {
    /// The longitude column.
    pub lon: String,
    /// The latitude column.
    pub lat: String,
    /// Their unit: the file's, or else a guess from their names, spelling and range.
    pub unit: AngleUnit,
    /// The frame that the file declares, or else that their names suggest.
    pub frame: Option<map::Frame>,
}

/// What a file holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Its format.
    pub format: Format,
    /// What it seems to be.
    pub kind: FileKind,
    /// All tables of a FITS or HDF5 file, as values for `hdu`.
    pub tables: Vec<String>,
    /// The table that is described, for those formats.
    pub hdu: Option<String>,
    /// Its rows, or the pixels of a map that is not stored as a table.
    pub rows: u64,
    /// Its columns; none for a SACC file.
    pub columns: Vec<ColumnSummary>,
    /// The likely position columns of a catalogue.
    pub position: Option<Position>,
    /// Why the frame that the file declares for those is not understood.
    pub unknown_frame: Option<String>,
    /// The header of a map, or the message that says which setting it still needs.
    pub map: Option<Result<MapInfo, String>>,
}

/// Reads a whole file or directory, in bounded memory, and sums it up.
pub fn inspect(path: impl AsRef<Path>, options: &TableOptions) -> Result<Summary> {
    let path = path.as_ref();
    let mut summary = in_file(path, || container(path))?;
    if summary.kind == FileKind::Sacc {
        return Ok(summary);
    }
    summary.hdu = options.hdu.clone().or_else(|| likeliest(path, options, &summary.tables));
    let of_map = |columns| {
        let options = MapOptions { hdu: summary.hdu.clone(), columns, ..MapOptions::default() };
        in_file(path, || MapFile::open(path, &options, None))
    };
    let map = of_map(Vec::new());
    let is_image = summary.format == Format::Fits && summary.tables.is_empty();
    if let Some(file) = map.as_ref().ok().filter(|file| is_image || !file.is_table()) {
        // The default column comes first.
        let mut names = file.info.names.clone();
        names.sort_by_key(|name| *name != file.picked[0].name);
        let file = of_map(names.into_iter().take(MOST).collect())?;
        (summary.rows, summary.columns) = in_file(path, || tally::of_map(&file))?;
        summary.kind = FileKind::Map;
    } else if is_image && fits::readable(path).iter().any(map::has_pixels) {
        summary.kind = FileKind::Map;
    } else {
        describe_table(path, options, &mut summary)?;
    }
    if summary.kind == FileKind::Map {
        summary.map = Some(map.map(|file| file.info).map_err(|error| error.to_string()));
    }
    Ok(summary)
}

/// The format of a file, and its tables.
fn container(path: &Path) -> Result<Summary> {
    let format = match path.is_dir() {
        true => files::dataset(path).map(|_| Format::Parquet)?,
        false => formats::sniff(path)?,
    };
    let (mut kind, mut tables) = (FileKind::Catalog, Vec::new());
    if format == Format::Fits {
        let hdus = fits::readable(path);
        if hdus.iter().any(|hdu| hdu.header.text("SACCTYPE").is_some()) {
            kind = FileKind::Sacc;
        } else if hdus.iter().all(|hdu| hdu.header.text("PIXTYPE") != Some("HEALSPARSE")) {
            // A name serves only if it finds this HDU.
            let label = |hdu: &Hdu| {
                let (label, same) = (hdu.label(), |other: &&Hdu| {
                    names::fold(&other.label()) == names::fold(&hdu.label())
                });
                let is_unique =
                    hdus.iter().filter(same).count() == 1 && label.trim().parse::<usize>().is_err();
                if is_unique { label } else { hdu.index.to_string() }
            };
            tables = hdus.iter().filter(|hdu| hdu.is_table()).take(1000).map(label).collect();
        }
    } else if format == Format::Hdf5 {
        tables = hdf5::tables(path)?;
    }
    let (hdu, rows, columns, position, unknown_frame, map) = Default::default();
    Ok(Summary { format, kind, tables, hdu, rows, columns, position, unknown_frame, map })
}

/// The first table that has positions or is a map, or else the first.
fn likeliest(path: &Path, options: &TableOptions, tables: &[String]) -> Option<String> {
    let is_data = |hdu: &&String| {
        let options = TableOptions { hdu: Some(hdu.to_string()), ..options.clone() };
        formats::open(path, &options, None).is_ok_and(|source| {
            map::declares_map(source.header()) || position::columns(&source.names()).is_some()
        })
    };
    tables.iter().take(MOST).find(is_data).or(tables.first()).cloned()
}

fn describe_table(path: &Path, options: &TableOptions, summary: &mut Summary) -> Result<()> {
    let options = TableOptions { hdu: summary.hdu.clone(), ..options.clone() };
    let mut table = Table::open(&[path], &options)?;
    let own: Vec<String> = table.columns().iter().map(|column| column.name.clone()).collect();
    let all: Vec<&str> = own.iter().map(String::as_str).collect();
    if let Some((lon, ..)) = position::columns(&all).filter(|_| summary.format == Format::Hdf5) {
        // A run takes the length of the table from its longitudes.
        table = Table::with_column(&[path], &options, Some(all[lon]))?;
    }
    (summary.rows, summary.columns) = tally::of_table(&table)?;
    summary.position = position(&summary.columns);
    if let Some(position) = &mut summary.position {
        match table.frame([&position.lon, &position.lat]) {
            Ok(declared) => position.frame = declared.or(position.frame),
            Err(why) => (position.frame, summary.unknown_frame) = (None, Some(why.to_string())),
        }
    }
    // A catalogue may name the ordering of a column of pixel indices.
    let says_map = |header: &crate::header::Header| {
        map::declares_map(header)
            && (summary.position.is_none() || header.text("PIXTYPE").is_some())
    };
    let (format, declares_map) =
        (summary.format, table.sources().take(1).any(|own| says_map(own.1.header())));

    let first = summary.columns.first();
    let rows = summary.rows;
    let counts_ells = first.is_some_and(|c| {
        c.column.name == "0"
            && all.len() > 1
            && c.range.is_some_and(|(low, high)| {
                [0.0, 1.0, 2.0].contains(&low) && high - low + 1.0 >= rows as f64
            })
    });
    let is_full_sky =
        all.len() <= 3 && map::nside_of(rows).is_some_and(|n| n > 1 && n.is_power_of_two());
    summary.kind = match summary.position {
        Some(_) if !declares_map => FileKind::Catalog,
        None if !declares_map && (theory::ell_column(&all).is_some() || counts_ells) => {
            FileKind::Theory
        }
        _ if declares_map
            || map::index_column(&all).is_some()
            || is_full_sky && format != Format::Text =>
        {
            FileKind::Map
        }
        _ => FileKind::Catalog,
    };
    Ok(())
}
