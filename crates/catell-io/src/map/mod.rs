//! HEALPix maps, from any layout to the full sky in RING order.

mod file;
mod healsparse;
mod listed;
mod multi_order;
mod sink;
mod sky;
mod tiles;

use std::path::Path;
use std::str::FromStr;

pub use catell::Frame;
pub(crate) use file::{MapFile, declares_map, has_pixels};
pub(crate) use listed::{index_column, nside_of};
pub(crate) use sink::Sink;
pub use sky::read_sky_maps;

use crate::error::{Error, Result, bad, in_file};
use crate::names;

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
    /// The resolution, for a list of pixels that does not give it, or for a MOC.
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
    /// Values are read as they are, and a field flips those that it takes as U.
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
    in_file(path, || Ok(MapFile::open(path, options, None)?.info))
}

/// Reads columns of a map.
pub fn read_map(path: impl AsRef<Path>, options: &MapOptions) -> Result<Map> {
    let path = path.as_ref();
    in_file(path, || {
        let file = MapFile::open(path, options, None)?;
        let mut sky = sink::Whole::new(&file.info, file.count())?;
        file.read(&mut sky)?;
        Ok(Map { info: file.info, columns: sky.columns })
    })
}
