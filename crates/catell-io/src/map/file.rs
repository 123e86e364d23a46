//! Telling which kind of map a file is, and what its pixels mean.

use std::fmt::Debug;
use std::path::Path;

use super::healsparse::HealSparse;
use super::sink::{Signed, Sink};
use super::{Frame, MAX_NSIDE, MapInfo, MapOptions, Ordering, listed, multi_order};
use crate::error::{Result, bad};
use crate::fits::{self, Hdu};
use crate::formats::{self, ColumnType, Format, Source};
use crate::header::Header;
use crate::table::files;
use crate::{TableOptions, meaning, names};

enum Pixels {
    /// A table, with its column of pixel indices if it has one.
    Listed(Box<dyn Source>, Option<usize>),
    MultiOrder(Box<dyn Source>, multi_order::Cells),
    HealSparse(Box<HealSparse>),
}

/// One of the columns that are read.
pub struct Picked {
    /// Its place among the columns of its table or its HealSparse map. A MOC has none.
    place: Option<usize>,
    /// Its name, with a minus if its sign is flipped.
    pub name: String,
    sign: f64,
    /// All that the file says of it.
    keys: Header,
}

impl Picked {
    /// What the file says of the sign of U. A minus is the user's own conversion.
    pub fn polarisation(&self) -> Option<String> {
        meaning::polarisation(&self.keys).filter(|_| self.sign > 0.0)
    }
}

pub struct MapFile {
    pub info: MapInfo,
    pub picked: Vec<Picked>,
    pixels: Pixels,
}

pub fn has_pixels(hdu: &Hdu) -> bool {
    hdu.is_table()
        || hdu.header.text("NAXIS") == Some("1") && hdu.header.text("NAXIS1") != Some("0")
}

/// Whether a header says that its table is a map.
pub fn declares_map(header: &Header) -> bool {
    let is_healpix =
        |key| header.text(key).is_some_and(|text| names::fold(text).starts_with("heal"));
    is_healpix("PIXTYPE") || is_healpix("PIXELIZATION") || header.text("ORDERING").is_some()
}

/// What the file declares, or else the caller; the two must not disagree.
fn agreed<T: PartialEq + Debug>(
    key: &str,
    file: Option<T>,
    caller: Option<T>,
) -> Result<Option<T>> {
    match (file, caller) {
        (Some(file), Some(caller)) if file != caller => {
            Err(bad!("`{key}` is {caller:?}, but the file has {file:?}"))
        }
        (file, caller) => Ok(file.or(caller)),
    }
}

impl Pixels {
    fn of_table(source: Box<dyn Source>) -> Result<Self> {
        if source.header().text("HEALSPARSE::FILETYPE").is_some() {
            return Err(bad!("this is one part of a HealSparse map; name its whole directory"));
        } else if let Some(cells) = multi_order::Cells::of(&*source)? {
            return Ok(Self::MultiOrder(source, cells));
        }
        let is_explicit = source.header().text("INDXSCHM") == Some("EXPLICIT");
        let index = listed::index_column(&source.names()).or(is_explicit.then_some(0));
        index.iter().try_for_each(|&index| source.readable(index).map(drop))?;
        Ok(Self::Listed(source, index))
    }

    fn of_hdu(path: &Path, hdu: &Hdu) -> Result<Self> {
        if hdu.header.text("PIXTYPE") == Some("HEALSPARSE") {
            return Ok(Self::HealSparse(HealSparse::of_fits(path)?.into()));
        }
        let read = if hdu.is_table() { formats::fits::table } else { formats::fits::image };
        Self::of_table(formats::decoded(Box::new(read(path, hdu)?)))
    }

    /// The name and place of each column of values, and the default among them.
    fn columns(&self) -> (Vec<(String, Option<usize>)>, usize) {
        let (source, index) = match self {
            Self::Listed(source, index) => (source, *index),
            Self::MultiOrder(source, cells) => (source, Some(cells.column)),
            Self::HealSparse(map) => {
                return (map.names.iter().cloned().zip((0..).map(Some)).collect(), map.primary);
            }
        };
        let own = source.own_columns().iter().zip(0..);
        let values =
            own.filter(|(column, i)| Some(*i) != index && column.kind != ColumnType::Other);
        let mut all: Vec<_> = values.map(|(column, i)| (column.name.clone(), Some(i))).collect();
        if all.is_empty() && matches!(self, Self::MultiOrder(..)) {
            all.push(("coverage".into(), None));
        }
        let primary = all.iter().position(|own| Some(&*own.0) == source.header().text("PRIMARY"));
        (all, primary.unwrap_or(0))
    }

    fn keys(&self, place: Option<usize>) -> Header {
        match self {
            Self::Listed(source, index) => {
                source.header_of(&Vec::from_iter(place.into_iter().chain(*index)))
            }
            Self::MultiOrder(source, _) => source.header_of(place.as_slice()),
            Self::HealSparse(map) => map.header.clone(),
        }
    }

    /// Why a column that a table has is not among its values.
    fn refusal(&self, name: Option<&str>) -> Option<crate::Error> {
        let (Self::Listed(source, _) | Self::MultiOrder(source, _)) = self else { return None };
        let is_meant = |column: &&formats::Column| name.is_none_or(|name| column.name == name);
        let column =
            source.own_columns().iter().filter(|own| own.refusal.is_some()).find(is_meant)?;
        source.find(&column.name).err()
    }

    /// The resolution and the order of one column.
    fn geometry(&self, picked: &Picked, options: &MapOptions) -> Result<(usize, Option<Ordering>)> {
        let nested = || agreed("ordering", Some(Ordering::Nested), options.ordering);
        let (source, index) = match self {
            Self::HealSparse(map) => {
                return Ok((
                    agreed("nside", Some(map.nside()?), options.nside)?.unwrap_or(0),
                    nested()?,
                ));
            }
            Self::MultiOrder(source, cells) => {
                let nside = options.nside.map_or_else(|| cells.nside(&**source), Ok)?;
                if nside > MAX_NSIDE && options.nside.is_none() {
                    return Err(bad!(
                        "its smallest cells have nside {nside}, past the limit of {MAX_NSIDE}; set `nside`, and each pixel gets the mean over its area"
                    ));
                }
                return Ok((nside, nested()?));
            }
            Self::Listed(source, index) => (source, index),
        };
        meaning::check_pixel_type(&picked.keys)?;
        let declared = picked.keys.get("NSIDE").map_err(|_| {
            bad!("NSIDE = {:?} is no whole number", picked.keys.text("NSIDE").unwrap_or(""))
        })?;
        let mut nside = agreed("nside", declared, options.nside)?;
        if let (None, Some(place)) = (index, picked.place) {
            let count = listed::count(&**source, place)?;
            let found =
                listed::nside_of(count).filter(|&found| nside.is_none_or(|nside| nside == found));
            nside = Some(found.ok_or_else(|| {
                let expected = nside.map_or("any nside".into(), |nside| format!("nside {nside}"));
                bad!("this is no HEALPix map: {count} values are not 12 nside² for {expected}, and no column is named PIXEL")
            })?);
        }
        let declared = meaning::is_nested(&picked.keys)?;
        let declared =
            declared.map(|is_nested| if is_nested { Ordering::Nested } else { Ordering::Ring });
        let nside = nside
            .ok_or_else(|| bad!("the file lists pixels but not their resolution; set `nside`"))?;
        Ok((nside, agreed("ordering", declared, options.ordering)?))
    }
}

impl MapFile {
    /// `frame` is for a file that declares none, or one that is not understood.
    pub fn open(path: &Path, options: &MapOptions, frame: Option<Frame>) -> Result<Self> {
        let (hdu, ring) = (options.hdu.as_deref(), Some(Ordering::Ring));
        if path.is_dir() {
            let map = HealSparse::of_parquet(files::dataset(path)?)?;
            return Self::new(Pixels::HealSparse(map.into()), options, frame, None);
        } else if formats::sniff(path)? != Format::Fits {
            let anchor = options.columns.first().map(|name| name.trim_start_matches('-'));
            let table = TableOptions { hdu: options.hdu.clone(), ..TableOptions::default() };
            let source =
                formats::open(path, &table, anchor.filter(|name| name.parse::<usize>().is_err()))?;
            let pixels = match source.names().contains(&formats::hdf5::COVERAGE) {
                true => Pixels::HealSparse(HealSparse::of_hdf5(path, hdu, &*source)?.into()),
                false => Pixels::of_table(source)?,
            };
            return Self::new(pixels, options, frame, ring);
        }
        let of_hdu = |hdu: &Hdu| Self::new(Pixels::of_hdu(path, hdu)?, options, frame, None);
        let first = fits::find(path, hdu, has_pixels)?;
        of_hdu(&first).or_else(|error| {
            // The map may come after a table of something else.
            let is_other = hdu.is_none() && !declares_map(&first.header);
            let mut later = fits::readable(path).into_iter().filter(|_| is_other);
            later
                .find(|own| has_pixels(own) && declares_map(&own.header))
                .map_or(Err(error), |own| of_hdu(&own))
        })
    }

    /// `usual` is the order of a file that gives none.
    fn new(
        pixels: Pixels,
        options: &MapOptions,
        frame: Option<Frame>,
        usual: Option<Ordering>,
    ) -> Result<Self> {
        let (columns, primary) = pixels.columns();
        let all: Vec<&str> = columns.iter().map(|column| column.0.as_str()).collect();
        if all.is_empty() {
            return Err(pixels.refusal(None).unwrap_or(bad!(
                "the map has no column of values, or none that is as long as its pixel index"
            )));
        }
        let pick = |i: usize, sign: f64| {
            let (name, place) = &columns[i];
            let name = if sign < 0.0 { format!("-{name}") } else { name.clone() };
            Picked { place: *place, name, sign, keys: pixels.keys(*place) }
        };
        let find = |name: &String| {
            let (sign, name) = name.strip_prefix('-').map_or((1.0, &**name), |bare| (-1.0, bare));
            let found = names::find(&all, name)
                .map_err(|error| pixels.refusal(Some(name)).unwrap_or(error));
            Ok(pick(found?, sign))
        };
        let mut picked: Vec<Picked> = options.columns.iter().map(find).collect::<Result<_>>()?;
        if picked.is_empty() {
            picked.push(pick(primary, 1.0));
        }
        let meaning_of = |own: &Picked| {
            let declared = meaning::frame(&own.keys, Some(Frame::Equatorial));
            let declared = declared.or_else(|error| frame.map(|_| None).ok_or(error))?;
            Ok::<_, crate::Error>((
                pixels.geometry(own, options)?,
                agreed("frame", declared, frame).map(|_| declared)?,
            ))
        };
        let first @ ((nside, ordering), frame) = meaning_of(&picked[0])?;
        for other in picked.iter().filter(|own| own.keys != picked[0].keys) {
            if meaning_of(other)? != first {
                return Err(bad!(
                    "columns {:?} and {:?} differ in nside, ordering or frame; read them one by one",
                    picked[0].name,
                    other.name
                ));
            }
        }
        let ordering = ordering.or(usual).ok_or_else(|| {
            bad!("the header has no ORDERING; set `ordering` to \"ring\" or \"nested\"")
        })?;
        if nside > MAX_NSIDE {
            return Err(bad!("nside {nside} is past the limit of {MAX_NSIDE}; degrade the map"));
        } else if nside == 0 || ordering == Ordering::Nested && !nside.is_power_of_two() {
            return Err(bad!("nside {nside} is impossible for a map in {ordering:?} order"));
        }
        let is_iau = |text: String| text.eq_ignore_ascii_case("IAU");
        let info = MapInfo {
            nside,
            frame,
            ordering,
            sparse: !matches!(pixels, Pixels::Listed(_, None)),
            iau_polarization: meaning::polarisation(&picked[0].keys).is_some_and(is_iau),
            names: all.into_iter().map(Into::into).collect(),
        };
        Ok(Self { info, picked, pixels })
    }

    pub fn count(&self) -> usize {
        self.picked.len()
    }

    /// Whether its columns are those of a table with a row for each pixel that it has.
    pub fn is_table(&self) -> bool {
        matches!(self.pixels, Pixels::Listed(..))
    }

    pub fn read(&self, sink: &mut dyn Sink) -> Result<()> {
        let (nside, signs) =
            (self.info.nside, Vec::from_iter(self.picked.iter().map(|own| own.sign)));
        let (pixels, sink) = (12 * (nside * nside) as u64, &mut Signed { sink, signs: &signs });
        let places: Vec<usize> = self.picked.iter().filter_map(|own| own.place).collect();
        match &self.pixels {
            Pixels::HealSparse(map) => map.read(&places, pixels, sink),
            Pixels::MultiOrder(source, cells) => {
                cells.draw(&**source, &places, self.count(), nside, sink)
            }
            Pixels::Listed(source, index) => {
                let blank = |own: &Picked| meaning::number(&own.keys, &["BAD_DATA"]);
                let blanks = self.picked.iter().map(blank).collect::<Result<Vec<_>>>()?;
                listed::read(
                    &**source,
                    *index,
                    &Vec::from_iter(places.into_iter().zip(blanks)),
                    pixels,
                    sink,
                )
            }
        }
    }
}
