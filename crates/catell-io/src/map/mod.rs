//! HEALPix maps, from any layout to the full sky in RING order.

mod healsparse;
mod sky;
mod tiles;

use std::path::Path;
use std::str::FromStr;

pub use catell::Frame;
pub use sky::read_sky_maps;

use crate::error::{Error, Result, bad, in_file};
use crate::fits::{self, Hdu, Header};
use crate::formats::{self, Cells, ColumnType, Format, Numbers, Pick, Source, hdf5};
use crate::table::{Sentinels, numbers};
use crate::{TableOptions, names};

/// The limit on nside.
const MAX_NSIDE: usize = 16384;
/// HEALPix's mark for a pixel without data.
pub(crate) const UNSEEN: f64 = -1.6375e30;

/// The tolerance covers a trip through float32.
pub(crate) fn is_unseen(value: f64) -> bool {
    (value - UNSEEN).abs() < -1e-5 * UNSEEN
}

/// The order of HEALPix pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ordering {
    /// Ring by ring, from the north.
    Ring,
    /// Hierarchical.
    Nested,
}

impl FromStr for Ordering {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match names::fold(text).as_str() {
            "ring" => Ok(Self::Ring),
            "nest" | "nested" => Ok(Self::Nested),
            _ => Err(bad!("cannot read the pixel ordering {text:?}; use \"ring\" or \"nested\"")),
        }
    }
}

/// How to read a map, where the file does not say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MapOptions {
    /// The columns to read, by name or by number from 0 (the pixel index is not counted), with
    /// `-` to flip the sign. By default the first.
    pub columns: Vec<String>,
    /// As [`TableOptions::hdu`].
    pub hdu: Option<String>,
    /// The resolution, for a list of pixels that does not give it.
    pub nside: Option<usize>,
    /// The order, for a file that does not give it. FITS files must; others default to RING.
    pub ordering: Option<Ordering>,
}

/// What a map's header says.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MapInfo {
    /// The resolution: there are 12 nside² pixels.
    pub nside: usize,
    /// The frame that the file declares.
    pub frame: Option<Frame>,
    /// The order of the pixels in the file.
    pub ordering: Ordering,
    /// Whether the file lists only some pixels.
    pub sparse: bool,
    /// Whether it declares `POLCCONV = 'IAU'`, whose U has the opposite sign to HEALPix's.
    /// Values are read as they are.
    pub iau_polarization: bool,
    /// The names of all columns of values.
    pub names: Vec<String>,
}

/// Columns of a map.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Map {
    /// What the header says.
    pub info: MapInfo,
    /// The columns asked for, over the full sky in RING order. Pixels that are UNSEEN or not
    /// listed are NaN.
    pub columns: Vec<Vec<f64>>,
}

/// Reads only the header, so that memory can be planned first.
pub fn map_info(path: impl AsRef<Path>, options: &MapOptions) -> Result<MapInfo> {
    let path = path.as_ref();
    in_file(path, || {
        let file = MapFile::open(path, options)?;
        file.picks(options)?;
        Ok(file.info)
    })
}

/// Reads columns of a map.
pub fn read_map(path: impl AsRef<Path>, options: &MapOptions) -> Result<Map> {
    let path = path.as_ref();
    in_file(path, || {
        let file = MapFile::open(path, options)?;
        let picks = file.picks(options)?;
        let mut sky = Sky::new(&file.info, picks.len(), file.header.get("BAD_DATA")?)?;
        match &file.pixels {
            Pixels::Listed(source, index) => read_listed(&**source, *index, &picks, &mut sky)?,
            Pixels::HealSparse(sparse) => sparse.read(path, &picks, &mut sky)?,
        }
        for (column, _) in
            sky.columns.iter_mut().zip(&options.columns).filter(|(_, name)| name.starts_with('-'))
        {
            column.iter_mut().for_each(|value| *value = -*value);
        }
        Ok(Map { info: file.info, columns: sky.columns })
    })
}

enum Pixels {
    /// A table, with its column of pixel indices if it has one.
    Listed(Box<dyn Source>, Option<usize>),
    HealSparse(healsparse::HealSparse),
}

struct MapFile {
    info: MapInfo,
    header: Header,
    pixels: Pixels,
    /// The source's column for each of `info.names`.
    places: Vec<usize>,
}

/// The column that is named like a pixel index.
pub(crate) fn index_column(all: &[&str]) -> Option<usize> {
    const NAMES: [&str; 10] = [
        "pixel", "pixels", "hpix", "ipix", "pix", "healpix", "hpxpixel", "hpx", "pixel_id",
        "hpix_id",
    ];
    all.iter()
        .position(|name| NAMES.contains(&names::fold(name).as_str()))
        .filter(|_| all.len() > 1)
}

/// The nside of a full sky of `pixels`.
pub(crate) fn nside_of(pixels: u64) -> Option<usize> {
    let nside = (pixels / 12).isqrt();
    (nside > 0 && 12 * nside * nside == pixels).then_some(nside as usize)
}

pub(crate) fn has_pixels(hdu: &Hdu) -> bool {
    hdu.is_table()
        || hdu.header.text("NAXIS") == Some("1") && hdu.header.text("NAXIS1") != Some("0")
}

/// What the file declares, or else the caller; the two must not disagree.
fn agreed<T: PartialEq + std::fmt::Debug>(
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

impl MapFile {
    fn open(path: &Path, options: &MapOptions) -> Result<Self> {
        let (format, hdu) = (formats::sniff(path)?, options.hdu.as_deref());
        let (header, source): (Header, Box<dyn Source>) = match format {
            Format::Fits => {
                let hdu = fits::find(path, hdu, has_pixels)?;
                if hdu.header.text("PIXTYPE") == Some("HEALSPARSE") {
                    let sparse = healsparse::HealSparse::open(path)?;
                    let (header, columns) = (sparse.values.header.clone(), sparse.columns.clone());
                    let nside = agreed("nside", header.get("NSIDE")?, options.nside)?;
                    let ordering = agreed("ordering", Some(Ordering::Nested), options.ordering)?;
                    return Self::new(
                        header,
                        Pixels::HealSparse(sparse),
                        &columns,
                        nside,
                        ordering,
                    );
                }
                let read = if hdu.is_table() { formats::fits::table } else { formats::fits::image };
                (hdu.header.clone(), Box::new(read(path, &hdu)?))
            }
            Format::Hdf5 => {
                let table = hdf5::Hdf5::open(path, hdu)?;
                (table.attributes.clone(), Box::new(table))
            }
            _ => (Header::default(), formats::open(path, &TableOptions::default())?),
        };
        let columns = source.columns().to_vec();
        let is_explicit = header.text("INDXSCHM") == Some("EXPLICIT");
        let index = index_column(&source.names()).or(is_explicit.then_some(0));
        let mut nside = agreed("nside", header.get("NSIDE")?, options.nside)?;
        if index.is_none() {
            let mut rows = source.rows();
            if !rows.exact {
                rows.count = 0;
                source.for_each(&[], &mut |batch| {
                    rows.count += batch.rows as u64;
                    Ok(())
                })?;
            }
            let width = columns.first().and_then(|column| column.width).unwrap_or(1);
            let count = rows.count.saturating_mul(width as u64);
            let found = nside_of(count).filter(|&found| nside.is_none_or(|nside| nside == found));
            nside = Some(found.ok_or_else(|| {
                let expected = nside.map_or("any nside".into(), |nside| format!("nside {nside}"));
                bad!("this is no HEALPix map: {count} values are not 12 nside² for {expected}, and no column is named PIXEL")
            })?);
        }
        let nested = header.flag("NEST").or(header.flag("NESTED"));
        let nested = nested.map(|nested| if nested { Ordering::Nested } else { Ordering::Ring });
        let declared = header.text("ORDERING").map(str::parse).transpose()?.or(nested);
        let default = (format != Format::Fits).then_some(Ordering::Ring);
        let ordering = agreed("ordering", declared, options.ordering)?.or(default);
        Self::new(header, Pixels::Listed(source, index), &columns, nside, ordering)
    }

    fn new(
        header: Header,
        pixels: Pixels,
        columns: &[crate::Column],
        nside: Option<usize>,
        ordering: Option<Ordering>,
    ) -> Result<Self> {
        let nside = nside
            .ok_or_else(|| bad!("the file lists pixels but not their resolution; set `nside`"))?;
        let ordering = ordering.ok_or_else(|| {
            bad!("the header has no ORDERING; set `ordering` to \"ring\" or \"nested\"")
        })?;
        if nside > MAX_NSIDE {
            return Err(bad!("nside {nside} is past the limit of {MAX_NSIDE}; degrade the map"));
        } else if nside == 0 || ordering == Ordering::Nested && !nside.is_power_of_two() {
            return Err(bad!("nside {nside} is impossible for a map in {ordering:?} order"));
        }
        let (sparse, index) = match pixels {
            Pixels::Listed(_, index) => (index.is_some(), index),
            Pixels::HealSparse(_) => (true, None),
        };
        let places: Vec<usize> = (0..columns.len())
            .filter(|&i| Some(i) != index && columns[i].kind != ColumnType::Other)
            .collect();
        if index.is_some_and(|i| columns.get(i).is_none_or(|c| c.kind == ColumnType::Other))
            || places.is_empty()
        {
            return Err(bad!(
                "the map has no column of values, or none that is as long as its pixel index"
            ));
        }
        let frame = ["COORDSYS", "SKYCOORD", "COORD", "FRAME"]
            .iter()
            .find_map(|key| header.text(key)?.parse().ok());
        let info = MapInfo {
            nside,
            frame,
            ordering,
            sparse,
            iau_polarization: header.text("POLCCONV") == Some("IAU"),
            names: places.iter().map(|&i| columns[i].name.clone()).collect(),
        };
        Ok(Self { info, header, pixels, places })
    }

    fn picks(&self, options: &MapOptions) -> Result<Vec<Pick>> {
        let all: Vec<&str> = self.info.names.iter().map(String::as_str).collect();
        let pick = |i: usize| Pick { column: self.places[i], element: None };
        if options.columns.is_empty() {
            let primary =
                self.header.text("PRIMARY").and_then(|name| all.iter().position(|n| *n == name));
            return Ok(vec![pick(primary.unwrap_or(0))]);
        }
        let find =
            |name: &String| names::find(&all, name.strip_prefix('-').unwrap_or(name)).map(pick);
        options.columns.iter().map(find).collect()
    }
}

/// The full-sky columns that are being filled.
struct Sky {
    columns: Vec<Vec<f64>>,
    pixels: u64,
    nested: Option<&'static cdshealpix::nested::Layer>,
    /// The file's own mark for a pixel without data.
    blank: Option<f64>,
}

impl Sky {
    fn new(info: &MapInfo, count: usize, blank: Option<f64>) -> Result<Self> {
        let pixels = 12 * info.nside * info.nside;
        let mut columns = vec![Vec::new(); count];
        for column in &mut columns {
            column.try_reserve_exact(pixels).map_err(|_| {
                bad!(
                    "a map of nside {} needs {} MB, past the limit of memory; degrade it",
                    info.nside,
                    pixels / 125_000
                )
            })?;
            column.resize(pixels, f64::NAN);
        }
        let nested = (info.ordering == Ordering::Nested)
            .then(|| cdshealpix::nested::get(info.nside.ilog2() as u8));
        Ok(Self { columns, pixels: pixels as u64, nested, blank })
    }

    /// Stores values at valid pixels in the file's order.
    fn fill(&mut self, column: usize, pixels: impl Iterator<Item = u64>, numbers: &Numbers) {
        let blank = self.blank.map(|blank| numbers.stored(blank.into()).value);
        for (pixel, &value) in pixels.zip(&numbers.values) {
            if Some(value) != blank && !is_unseen(value) {
                let ring = self.nested.map_or(pixel, |layer| layer.to_ring(pixel));
                self.columns[column][ring as usize] = value;
            }
        }
    }
}

fn pixel_values(cells: &Cells) -> Result<std::borrow::Cow<'_, Numbers>> {
    numbers(cells, &Sentinels::default()).map_err(|cell| bad!("in the map, {}", cell.1))
}

fn read_listed(
    source: &dyn Source,
    index: Option<usize>,
    picks: &[Pick],
    sky: &mut Sky,
) -> Result<()> {
    let all: Vec<Pick> =
        picks.iter().copied().chain(index.map(|column| Pick { column, element: None })).collect();
    let mut seen = vec![0u64; index.map_or(0, |_| sky.pixels.div_ceil(64) as usize)];
    let mut done = 0;
    let uneven = || bad!("the columns do not have one value for each pixel");
    source.for_each(&all, &mut |batch| {
        let columns: Vec<_> = batch.cells.iter().map(pixel_values).collect::<Result<_>>()?;
        let count = columns[0].values.len();
        if columns.iter().any(|column| column.values.len() != count) {
            return Err(uneven());
        }
        let listed = columns.get(picks.len()).map(|index| &index.values);
        for &value in listed.into_iter().flatten() {
            let pixel = value as u64;
            if pixel as f64 != value || pixel >= sky.pixels {
                return Err(bad!(
                    "pixel index {value} is not among the {} of the map; is nside right?",
                    sky.pixels
                ));
            }
            let (word, bit) = (&mut seen[pixel as usize / 64], 1 << (pixel % 64));
            if *word & bit != 0 {
                return Err(bad!("pixel {pixel} is listed twice"));
            }
            *word |= bit;
        }
        for (i, column) in columns[..picks.len()].iter().enumerate() {
            match listed {
                Some(listed) => sky.fill(i, listed.iter().map(|&pixel| pixel as u64), column),
                None => sky.fill(i, done..sky.pixels, column),
            }
        }
        done += count as u64;
        Ok(())
    })?;
    if index.is_none() && done != sky.pixels { Err(uneven()) } else { Ok(()) }
}
