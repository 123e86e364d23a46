//! What a file holds, for `catell inspect`.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::path::Path;

use crate::error::{Result, in_file};
use crate::fits::{self, Hdu};
use crate::formats::{self, Cells, Column, ColumnType, Format, Pick, Source, hdf5};
use crate::number::excerpt;
use crate::{AngleUnit, MapInfo, MapOptions, TableOptions, angle, map, names, number, theory};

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
    /// The frame that their names suggest.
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
    /// The header of a map, or the message that says which setting it still needs.
    pub map: Option<Result<MapInfo, String>>,
}

/// Reads a whole file, in bounded memory unless it is a HealSparse map, and sums it up.
pub fn inspect(path: impl AsRef<Path>, options: &TableOptions) -> Result<Summary> {
    let path = path.as_ref();
    let mut summary = in_file(path, || survey(path, options))?;
    if summary.kind == FileKind::Map {
        let mut options = MapOptions { hdu: summary.hdu.clone(), ..MapOptions::default() };
        let info = map::map_info(path, &options);
        if let Ok(info) = &info
            && summary.columns.is_empty()
        {
            options.columns = info.names.clone();
            for (name, values) in info.names.iter().zip(map::read_map(path, &options)?.columns) {
                let mut tally = Tally::new(Column::new(name, ColumnType::Float));
                values.iter().for_each(|&value| tally.number(value));
                summary.rows = values.len() as u64;
                summary.columns.push(tally.finish());
            }
        }
        summary.map = Some(info.map_err(|error| error.to_string()));
    }
    Ok(summary)
}

fn survey(path: &Path, options: &TableOptions) -> Result<Summary> {
    let format = formats::sniff(path)?;
    let mut summary = Summary {
        format,
        kind: FileKind::Catalog,
        tables: Vec::new(),
        hdu: None,
        rows: 0,
        columns: Vec::new(),
        position: None,
        map: None,
    };
    let mut declares_map = false;
    if format == Format::Fits {
        let (hdus, _) = fits::walk(path, |_| false)?;
        if hdus.iter().any(|hdu| hdu.header.text("SACCTYPE").is_some()) {
            return Ok(Summary { kind: FileKind::Sacc, ..summary });
        }
        let is_unique =
            |hdu: &Hdu| hdus.iter().filter(|other| other.label() == hdu.label()).count() == 1;
        let label = |hdu: &Hdu| {
            if is_unique(hdu) { hdu.label() } else { hdu.index.to_string() }
        };
        summary.tables = hdus.iter().filter(|hdu| hdu.is_table()).map(label).collect();
        let is_sparse = hdus.iter().any(|hdu| hdu.header.text("PIXTYPE") == Some("HEALSPARSE"));
        if is_sparse || summary.tables.is_empty() && hdus.iter().any(map::has_pixels) {
            return Ok(Summary { kind: FileKind::Map, tables: Vec::new(), ..summary });
        }
        let hdu = fits::find(path, options.hdu.as_deref(), Hdu::is_table)?;
        declares_map =
            hdu.header.text("PIXTYPE") == Some("HEALPIX") || hdu.header.text("ORDERING").is_some();
        summary.hdu = Some(label(&hdu));
    } else if format == Format::Hdf5 {
        summary.tables = hdf5::tables(path)?;
        summary.hdu = options.hdu.clone().or(summary.tables.first().cloned());
    }
    let source =
        formats::open(path, &TableOptions { hdu: summary.hdu.clone(), ..options.clone() })?;
    (summary.rows, summary.columns) = tally(&*source)?;
    summary.position = position(&summary.columns);

    let all = source.names();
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
    Ok(summary)
}

struct Tally {
    summary: ColumnSummary,
    count: u64,
    sum: f64,
    /// The least and greatest value, and how often each occurs.
    ends: [(f64, u64); 2],
}

impl Tally {
    fn new(column: Column) -> Self {
        let summary = ColumnSummary {
            column,
            range: None,
            mean: None,
            missing: 0,
            not_numbers: 0,
            example: None,
            sentinel: None,
        };
        Self { summary, count: 0, sum: 0.0, ends: [(f64::INFINITY, 0), (f64::NEG_INFINITY, 0)] }
    }

    fn number(&mut self, value: f64) {
        if value.is_nan() || map::is_unseen(value) {
            self.summary.missing += 1;
            return;
        }
        self.count += 1;
        self.sum += value;
        let beyond = [value < self.ends[0].0, value > self.ends[1].0];
        for (end, beyond) in self.ends.iter_mut().zip(beyond) {
            if beyond {
                *end = (value, 0);
            }
            end.1 += u64::from(value == end.0);
        }
    }

    fn add(&mut self, cells: &Cells) {
        match cells {
            Cells::Numbers(numbers) => numbers.values.iter().for_each(|&value| self.number(value)),
            Cells::Texts(texts) => {
                for cell in texts.iter() {
                    if let Some(number) = number::parse(cell, texts.decimal_comma) {
                        self.number(number.value);
                    } else {
                        self.summary.not_numbers += 1;
                        self.summary.example.get_or_insert_with(|| excerpt(cell));
                    }
                }
            }
        }
    }

    fn finish(mut self) -> ColumnSummary {
        let [low, high] = self.ends;
        // −99, −999.9, 9999 and the like; 99 itself only if it recurs.
        let is_nines = |&(value, count): &(f64, u64)| {
            let digits = (value.abs() as f32).to_string().replace('.', "");
            value.abs() >= 99.0
                && digits.bytes().all(|digit| digit == b'9')
                && (value < 0.0 || count > 1)
        };
        if self.count > 0 {
            self.summary.range = Some((low.0, high.0));
            self.summary.mean = Some(self.sum / self.count as f64);
            self.summary.sentinel = self.ends.into_iter().find(is_nines);
        }
        if self.summary.not_numbers > 0 {
            self.summary.column.kind = ColumnType::Text;
        }
        self.summary
    }
}

fn tally(source: &dyn Source) -> Result<(u64, Vec<ColumnSummary>)> {
    let columns = source.columns();
    let readable = (0..columns.len()).filter(|&i| columns[i].kind != ColumnType::Other);
    let picks: Vec<_> = readable.map(|column| Pick { column, element: None }).collect();
    let mut tallies: Vec<_> = columns.iter().cloned().map(Tally::new).collect();
    let mut rows = 0;
    source.for_each(&picks, &mut |batch| {
        rows += batch.rows as u64;
        picks.iter().zip(&batch.cells).for_each(|(pick, cells)| tallies[pick.column].add(cells));
        Ok(())
    })?;
    Ok((rows, tallies.into_iter().map(Tally::finish).collect()))
}

/// The pair of columns whose names differ as a longitude's and a latitude's do. The shortest
/// name wins, so that `ra` beats `ra_err`.
fn position(columns: &[ColumnSummary]) -> Option<Position> {
    use map::Frame::{Ecliptic, Equatorial, Galactic};
    const PAIRS: [(&str, &str, Option<map::Frame>); 11] = [
        ("ra", "dec", Some(Equatorial)),
        ("ra", "de", Some(Equatorial)),
        ("rightascension", "declination", Some(Equatorial)),
        ("alpha", "delta", Some(Equatorial)),
        ("glon", "glat", Some(Galactic)),
        ("gl", "gb", Some(Galactic)),
        ("elon", "elat", Some(Ecliptic)),
        ("longitude", "latitude", None),
        ("lon", "lat", None),
        ("ra", "decl", Some(Equatorial)),
        ("l", "b", Some(Galactic)),
    ];
    let plain: Vec<String> =
        columns.iter().map(|c| names::bare(&c.column.name).replace(['_', '.'], "")).collect();
    let (i, j, frame) = PAIRS.iter().find_map(|&(lon, lat, frame)| {
        let partner = |i: usize| {
            let name = &plain[i];
            let is_error = ["err", "sig", "pm"].iter().any(|word| name.contains(word));
            let mut places =
                name.match_indices(lon).filter(|_| !is_error && (lon.len() > 1 || name == lon));
            let j = places.find_map(|(at, _)| {
                let other = [&name[..at], lat, &name[at + lon.len()..]].concat();
                plain.iter().position(|name| *name == other)
            });
            Some((i, j?, frame))
        };
        (0..plain.len()).filter_map(partner).min_by_key(|&(i, ..)| plain[i].len())
    })?;
    let (lon, lat) = (&columns[i], &columns[j]);
    let within = |column: &ColumnSummary, limit: f64| {
        column.range.is_some_and(|(low, high)| low.abs().max(high.abs()) <= limit)
    };
    let spans = |width: f64| lon.range.is_some_and(|(low, high)| high - low > width);
    let unit = match lon.column.unit.as_deref().and_then(|unit| unit.parse().ok()) {
        Some(unit) => unit,
        None if lon.example.as_deref().and_then(angle::sexagesimal).is_some() => match frame {
            Some(Equatorial) => AngleUnit::Sexagesimal,
            _ => AngleUnit::Degrees,
        },
        None if plain[i].ends_with("deg") => AngleUnit::Degrees,
        // A small field in degrees fits these ranges too, so only a wide one counts.
        None if within(lon, TAU + 1e-4)
            && within(lat, FRAC_PI_2 + 1e-4)
            && (spans(3.0) || plain[i].ends_with("rad")) =>
        {
            AngleUnit::Radians
        }
        None if within(lon, 24.0) && spans(22.0) && !within(lat, 30.0) => AngleUnit::Hours,
        None => AngleUnit::Degrees,
    };
    Some(Position { lon: lon.column.name.clone(), lat: lat.column.name.clone(), unit, frame })
}
