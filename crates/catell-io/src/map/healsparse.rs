//! HealSparse maps: blocks of NESTED pixels, one for each covered pixel of a coarse map. FITS, HDF5
//! and Parquet hold the same blocks.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::listed::pixel_values;
use super::sink::Sink;
use super::tiles;
use crate::error::{Error, Result, bad, in_file};
use crate::fits::{self, Hdu};
use crate::formats::fits::{image, table};
use crate::formats::{self, Cells, Pick, Source, hdf5};
use crate::header::Header;
use crate::{TableOptions, meaning};

/// The limit on the bytes of each pixel of a wide mask.
const MAX_WIDTH: usize = 1024;
/// The limit on the pixels of the coverage map: nside 2048.
const MAX_COARSE_PIXELS: u64 = 12 << 22;

/// Columns that are read in order.
enum Array {
    Tiled(PathBuf, Hdu),
    /// The parts of a table, each with the name of its file if there are several.
    Parts(Vec<(Option<PathBuf>, Box<dyn Source>)>),
}

impl Array {
    fn one(source: impl Source + 'static) -> Self {
        Self::Parts(vec![(None, Box::new(source))])
    }

    fn of_fits(path: &Path, hdu: &Hdu) -> Result<Self> {
        Ok(match hdu.header.flag("ZIMAGE") {
            Some(true) => Self::Tiled(path.into(), hdu.clone()),
            _ => Self::one(if hdu.is_table() { table(path, hdu)? } else { image(path, hdu)? }),
        })
    }

    fn names(&self) -> Vec<String> {
        match self {
            Self::Tiled(..) => vec!["0".into()],
            Self::Parts(parts) => parts[0].1.names().into_iter().map(Into::into).collect(),
        }
    }

    /// Hands consecutive runs of the named columns to `take`.
    fn for_each(
        &self,
        names: &[&str],
        take: &mut dyn FnMut(&[&Cells]) -> Result<()>,
    ) -> Result<()> {
        let parts = match self {
            Self::Tiled(path, hdu) => {
                return tiles::for_each(path, hdu, &mut |cells| take(&vec![&cells; names.len()]));
            }
            Self::Parts(parts) => parts,
        };
        for (path, source) in parts {
            let mut read = || {
                let picks: Vec<Pick> =
                    names.iter().map(|name| source.find(name)).collect::<Result<_>>()?;
                source.for_each(&picks, &mut |batch| take(&Vec::from_iter(&batch.cells)))
            };
            match path {
                Some(path) => in_file(path, read)?,
                None => read()?,
            }
        }
        Ok(())
    }
}

/// How stored numbers become pixels.
#[derive(Clone, Copy, PartialEq)]
enum Packing {
    Plain,
    /// Eight pixels to a byte.
    Bits,
    /// So many bytes of flags for each pixel.
    Wide(usize),
}

pub struct HealSparse {
    /// Offsets for each coarse pixel. Without them, a column of the values gives each block's.
    coverage: Option<Array>,
    values: Array,
    packing: Packing,
    pub header: Header,
    /// The columns of values. Those of a wide mask are its bits, and then `any`.
    pub names: Vec<String>,
    /// The column that says which pixels are valid, and is the default.
    pub primary: usize,
}

const COARSE_PIXEL: &str = "cov_pix";

/// A key under its name in FITS, HDF5 or Parquet.
fn key(header: &Header, [fits, hdf5, parquet]: [&str; 3]) -> String {
    let all = [format!("HEALSPARSE::{parquet}"), hdf5.into()];
    all.into_iter().find(|key| header.text(key).is_some()).unwrap_or(fits.into())
}

impl HealSparse {
    pub fn of_fits(path: &Path) -> Result<Self> {
        let [coverage, values] =
            ["COV", "SPARSE"].map(|name| fits::find(path, Some(name), |_| true));
        let (coverage, values) = (Array::of_fits(path, &coverage?)?, values?);
        let header = values.header.clone().or(&values.primary);
        Self::new(Some(coverage), Array::of_fits(path, &values)?, header)
    }

    /// `table` is the map's group, as it was opened by its name `hdu`.
    pub fn of_hdf5(path: &Path, hdu: Option<&str>, table: &dyn Source) -> Result<Self> {
        let first = table.names().into_iter().find(|&name| name != hdf5::COVERAGE);
        let group = table.columns()[0].path.rsplit_once('/').map(|own| own.0).or(hdu);
        let open = |anchor| hdf5::Hdf5::open(path, group, anchor).map(Array::one);
        Self::new(Some(open(Some(hdf5::COVERAGE))?), open(first)?, table.header().clone())
    }

    pub fn of_parquet(files: Vec<PathBuf>) -> Result<Self> {
        let open = |path: PathBuf| {
            let source = in_file(&path, || formats::open(&path, &TableOptions::default(), None))?;
            Ok((Some(path), source))
        };
        let parts: Vec<_> = files.into_iter().map(open).collect::<Result<_>>()?;
        let header = parts[0].1.header().clone();
        if header.text("HEALSPARSE::FILETYPE").is_none() {
            return Err(bad!("this directory is no HealSparse map; name one file"));
        }
        Self::new(None, Array::Parts(parts), header)
    }

    fn new(coverage: Option<Array>, values: Array, header: Header) -> Result<Self> {
        let flag = |names| header.flag(&key(&header, names)) == Some(true);
        let mut names = values.names();
        names.retain(|name| name != hdf5::COVERAGE && (coverage.is_some() || name != COARSE_PIXEL));
        if names.is_empty() {
            return Err(Error::damaged("it has no values"));
        }
        let wanted = header.text(&key(&header, ["PRIMARY"; 3]));
        let mut primary = names.iter().position(|name| Some(name.as_str()) == wanted).unwrap_or(0);
        let packing = if flag(["WIDEMASK", "IS_WIDE_MASK", "WIDEMASK"]) {
            let width = header.need(&key(&header, ["WWIDTH", "WIDE_MASK_WIDTH", "WWIDTH"]))?;
            if !(1..=MAX_WIDTH).contains(&width) {
                return Err(Error::damaged(format!(
                    "its wide mask has {width} bytes for each pixel"
                )));
            }
            names = (0..8 * width).map(|bit| bit.to_string()).chain(["any".into()]).collect();
            primary = 8 * width;
            Packing::Wide(width)
        } else if flag(["BITPACK", "IS_BIT_PACKED", "BITPACKED"]) {
            Packing::Bits
        } else {
            Packing::Plain
        };
        Ok(Self { coverage, values, packing, header, names, primary })
    }

    pub fn nside(&self) -> Result<usize> {
        self.header.need(&key(&self.header, ["NSIDE", "NSIDE_SPARSE", "NSIDE_SPARSE"]))
    }

    /// The pixels of a block, and the first pixel of each block that is stored.
    fn blocks(&self, pixels: u64) -> Result<(u64, HashMap<u64, u64>)> {
        let mut numbers = Vec::new();
        let Some(coverage) = &self.coverage else {
            let coarse: u64 = self.header.need("HEALSPARSE::NSIDE_COVERAGE")?;
            let size = block_size(pixels, coarse.saturating_mul(coarse).saturating_mul(12))?;
            self.values.for_each(&[COARSE_PIXEL], &mut |cells| {
                numbers.extend(
                    pixel_values(cells[0], None)?
                        .values
                        .chunk_by(|a, b| a == b)
                        .map(|run| run[0] as u64),
                );
                numbers.dedup();
                if numbers.len() as u64 > pixels / size { Err(mismatch()) } else { Ok(()) }
            })?;
            let is_valid = numbers.iter().all(|&own| own < pixels / size)
                && HashSet::<&u64>::from_iter(&numbers).len() == numbers.len();
            let firsts = (0..).zip(numbers.iter().map(|coarse| coarse.saturating_mul(size)));
            return if is_valid { Ok((size, firsts.collect())) } else { Err(mismatch()) };
        };
        let mut offsets = Vec::new();
        let name = coverage.names().into_iter().find(|name| name == hdf5::COVERAGE);
        coverage.for_each(&[name.as_deref().unwrap_or("0")], &mut |cells| {
            offsets.extend(pixel_values(cells[0], None)?.values);
            if offsets.len() as u64 > pixels.min(MAX_COARSE_PIXELS) {
                Err(mismatch())
            } else {
                Ok(())
            }
        })?;
        let size = block_size(pixels, offsets.len() as u64)?;
        // Pixel p is stored at p + offsets[p / size]. Block 0 stands for all uncovered pixels.
        let mut firsts = HashMap::new();
        for (first, offset) in (0..pixels).step_by(size as usize).zip(offsets) {
            let start = (first as f64 + offset) as u64;
            if !start.is_multiple_of(size)
                || start > 0 && firsts.insert(start / size, first).is_some()
            {
                return Err(mismatch());
            }
        }
        Ok((size, firsts))
    }

    /// Turns a run of stored columns, the primary last, into pixels. `rest` keeps the first bytes of
    /// a wide pixel that the run cuts.
    fn unpack(
        &self,
        cells: &[&Cells],
        columns: &[usize],
        rest: &mut Vec<u8>,
    ) -> Result<Vec<Vec<f64>>> {
        let Some((primary, cells)) = cells.split_last() else { return Ok(Vec::new()) };
        let bytes = || {
            Ok::<_, Error>(pixel_values(primary, None)?.values.into_iter().map(|byte| byte as u8))
        };
        let flag = |is_set: bool| if is_set { 1.0 } else { f64::NAN };
        match self.packing {
            Packing::Bits => {
                let bits =
                    bytes()?.flat_map(|byte| (0..8).map(move |bit| flag(byte >> bit & 1 == 1)));
                Ok(vec![bits.collect(); columns.len()])
            }
            Packing::Wide(width) => {
                rest.extend(bytes()?);
                let whole: Vec<u8> = rest.drain(..rest.len() / width * width).collect();
                let value = |pixel: &[u8], bit: usize| match pixel.get(bit / 8) {
                    _ if pixel.iter().all(|&byte| byte == 0) => f64::NAN,
                    Some(byte) => f64::from(byte >> (bit % 8) & 1),
                    None => 1.0,
                };
                Ok(columns
                    .iter()
                    .map(|&bit| whole.chunks(width).map(|pixel| value(pixel, bit)).collect())
                    .collect())
            }
            Packing::Plain => {
                let key = key(&self.header, ["SENTINEL"; 3]);
                let is_unseen = self.header.text(&key) == Some("UNSEEN");
                let sentinel =
                    if is_unseen { None } else { meaning::number(&self.header, &[&key])? };
                let primary = pixel_values(primary, sentinel)?.values;
                let valid = |cells: &&Cells| {
                    let values = pixel_values(cells, None)?.values;
                    if values.len() != primary.len() {
                        return Err(mismatch());
                    }
                    Ok(values
                        .iter()
                        .zip(&primary)
                        .map(|(&v, p)| if p.is_nan() { f64::NAN } else { v })
                        .collect())
                };
                cells.iter().map(valid).collect()
            }
        }
    }

    /// Reads columns, by their places in `names`, of a map of so many pixels.
    pub fn read(&self, columns: &[usize], pixels: u64, sink: &mut dyn Sink) -> Result<()> {
        let (size, firsts) = self.blocks(pixels)?;
        let stored = self.values.names();
        let names: Vec<&str> = match self.packing {
            Packing::Plain => {
                columns.iter().chain([&self.primary]).map(|&i| &*self.names[i]).collect()
            }
            _ => stored
                .iter()
                .map(String::as_str)
                .rfind(|&name| name != hdf5::COVERAGE)
                .into_iter()
                .collect(),
        };
        let (mut done, mut rest) = (0, Vec::new());
        self.values.for_each(&names, &mut |cells| {
            let values = self.unpack(cells, columns, &mut rest)?;
            let (count, mut at) = (values[0].len(), 0);
            while at < count {
                let (block, within) = (done / size, done % size);
                let run = at..count.min(at + (size - within) as usize);
                if let Some(first) = firsts.get(&block) {
                    for (column, values) in values.iter().enumerate() {
                        sink.set(column, first + within, &values[run.clone()])?;
                    }
                }
                done += run.len() as u64;
                at = run.end;
            }
            // Beside the blocks there is only that of the uncovered pixels.
            if done > pixels + size { Err(mismatch()) } else { Ok(()) }
        })?;
        let is_whole = done.is_multiple_of(size) && firsts.keys().all(|&block| block < done / size);
        let has_more = self.coverage.is_none() && done / size != firsts.len() as u64;
        if is_whole && !has_more { Ok(()) } else { Err(mismatch()) }
    }
}

fn mismatch() -> Error {
    Error::damaged("its coverage map does not match its values")
}

fn block_size(pixels: u64, coarse_pixels: u64) -> Result<u64> {
    pixels
        .checked_div(coarse_pixels)
        .filter(|size| *size > 0 && size * coarse_pixels == pixels)
        .ok_or_else(mismatch)
}
