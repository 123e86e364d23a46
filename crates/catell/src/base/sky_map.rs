//! HEALPix maps.

use std::borrow::Cow;
use std::f64::consts::FRAC_PI_2;
use std::sync::{Arc, OnceLock};

use cdshealpix::nested::Layer;
use rayon::prelude::*;

use super::array::Array;
use super::cost::gigabytes;
use super::error::{Result, refuse};
use super::frame::{Frame, Rotation};
use super::healpix::{centre, nside_of, pixel, wrapped};
use super::key::Key;
use super::sparse::{SparsePixels, TILE, Tile};

#[derive(Debug)]
pub(crate) struct Sparse {
    pixels: SparsePixels,
    key: OnceLock<Key>,
    /// The whole sky, once something has asked for it.
    whole: OnceLock<Array>,
}

impl Sparse {
    pub fn key(&self) -> Key {
        *self.key.get_or_init(|| self.pixels.key())
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Storage {
    Whole(Array),
    Sparse(Arc<Sparse>),
}

/// A HEALPix map in RING order. NaN and UNSEEN both mean missing.
#[derive(Debug, Clone)]
pub struct SkyMap {
    pub(crate) storage: Storage,
    pub(crate) frame: Option<Frame>,
    pub(crate) name: Option<String>,
    /// The column of its file, with a minus if the sign was flipped.
    pub(crate) column: Option<String>,
    /// What its file says of the sign of U, such as `IAU`.
    pub(crate) polarisation: Option<String>,
    nside: usize,
}

impl SkyMap {
    /// Takes 12 nside² pixels.
    pub fn new(values: impl Into<Array>) -> Result<Self> {
        let values = values.into();
        Ok(Self::of(nside_of(values.len())?, Storage::Whole(values)))
    }

    /// A map that takes memory only where it has values.
    #[doc(hidden)]
    pub fn sparse(pixels: SparsePixels) -> Self {
        let nside = pixels.nside();
        let (key, whole) = Default::default();
        Self::of(nside, Storage::Sparse(Arc::new(Sparse { pixels, key, whole })))
    }

    fn of(nside: usize, storage: Storage) -> Self {
        Self { storage, frame: None, name: None, column: None, polarisation: None, nside }
    }

    /// Declares the map's frame.
    #[must_use]
    pub fn frame(mut self, frame: Frame) -> Self {
        self.frame = Some(frame);
        self
    }

    /// Names the map in messages, say after its file.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Marks a column whose file declares the IAU's sign of U. A field flips it, if it is its U.
    #[doc(hidden)]
    #[must_use]
    pub fn declared_iau(self, is_iau: bool) -> Self {
        Self { polarisation: is_iau.then(|| "IAU".into()), ..self }
    }

    /// Records the column that it was read from, and the file's `POLCCONV`.
    #[doc(hidden)]
    #[must_use]
    pub fn read_from(self, column: Option<String>, polarisation: Option<String>) -> Self {
        Self { column, polarisation, ..self }
    }

    /// Undoes [`Self::read_from`].
    #[doc(hidden)]
    pub fn origin(&self) -> [Option<&str>; 2] {
        [self.column.as_deref(), self.polarisation.as_deref()]
    }

    /// Its name and its frame.
    #[doc(hidden)]
    pub fn labels(&self) -> (Option<&str>, Option<Frame>) {
        (self.name.as_deref(), self.frame)
    }

    /// Other pixels, with this map's frame and name.
    pub fn with_values(&self, values: impl Into<Array>) -> Result<Self> {
        Ok(Self { frame: self.frame, name: self.name.clone(), ..Self::new(values)? })
    }

    /// One in every pixel, at this map's resolution.
    #[doc(hidden)]
    pub fn ones(&self) -> Result<Self> {
        match self.storage {
            Storage::Whole(_) => Self::new(vec![1.0; self.pixels()]),
            Storage::Sparse(_) => SparsePixels::new(self.nside, 1.0).map(Self::sparse),
        }
    }

    /// The resolution.
    pub fn nside(&self) -> usize {
        self.nside
    }

    pub(crate) fn pixels(&self) -> usize {
        12 * self.nside * self.nside
    }

    /// The pixels. A fine map that was read from a sparse file takes 8 bytes for each pixel of the
    /// sky only once this is called.
    pub fn values(&self) -> &[f64] {
        self.array()
    }

    pub(crate) fn array(&self) -> &Array {
        match &self.storage {
            Storage::Whole(values) => values,
            Storage::Sparse(sparse) => {
                sparse.whole.get_or_init(|| self.in_ring_order(sparse).into())
            }
        }
    }

    fn in_ring_order(&self, sparse: &Sparse) -> Vec<f64> {
        let value = |ring| sparse.pixels.get(self.layer().from_ring(ring as u64));
        (0..self.pixels()).map(value).collect()
    }

    /// The pixels, unless they take more than `memory` bytes. A sparse map stays sparse.
    #[doc(hidden)]
    pub fn copy_of_values(&self, memory: Option<u64>) -> Result<Vec<f64>> {
        let (bytes, nside) = (8 * self.pixels() as u64, self.nside);
        if let Some(limit) = memory.filter(|&limit| bytes > limit) {
            let [bytes, limit] = [bytes, limit].map(gigabytes);
            refuse!(
                "an array of the whole sky at nside {nside} needs {bytes}, past the memory limit of {limit}; degrade the map, or give a field the SkyMap itself"
            );
        }
        Ok(match &self.storage {
            Storage::Whole(values) => values.to_vec(),
            Storage::Sparse(sparse) => self.in_ring_order(sparse),
        })
    }

    /// Its pixels, if it takes memory only where it has values.
    #[doc(hidden)]
    pub fn sparse_pixels(&self) -> Option<&SparsePixels> {
        if let Storage::Sparse(sparse) = &self.storage { Some(&sparse.pixels) } else { None }
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.sparse_pixels().is_some()
    }

    /// The memory that it takes.
    #[doc(hidden)]
    pub fn bytes(&self) -> u64 {
        match &self.storage {
            Storage::Whole(values) => size_of_val(&values[..]) as u64,
            Storage::Sparse(sparse) => sparse.pixels.bytes(),
        }
    }

    /// The same map, with every pixel of the sky in memory.
    pub(crate) fn whole(&self) -> Self {
        Self { storage: Storage::Whole(self.array().clone()), ..self.clone() }
    }

    fn layer(&self) -> &'static Layer {
        cdshealpix::nested::get(self.nside.ilog2() as u8)
    }

    /// One tile of its NESTED pixels. Its nside must be one that a sparse map can have.
    pub(crate) fn tile(&self, index: usize) -> Cow<'_, Tile> {
        match &self.storage {
            Storage::Sparse(sparse) => Cow::Borrowed(&sparse.pixels.tiles[index]),
            Storage::Whole(values) => {
                let value = |nested: usize| values[self.layer().to_ring(nested as u64) as usize];
                Cow::Owned(Tile::Double((index * TILE..(index + 1) * TILE).map(value).collect()))
            }
        }
    }

    /// Counts the pixels where `test` holds for its value and that of `other`, of the same nside.
    pub(crate) fn count_with(&self, other: &Self, test: impl Fn(f64, f64) -> bool + Sync) -> usize {
        if !self.is_sparse() {
            return self
                .values()
                .iter()
                .zip(other.values())
                .filter(|(a, b)| test(**a, **b))
                .count();
        }
        let in_tile = |index| match (&*self.tile(index), &*other.tile(index)) {
            (&Tile::Constant(a), &Tile::Constant(b)) => TILE * usize::from(test(a, b)),
            (a, b) => (0..TILE).filter(|&pixel| test(a.get(pixel), b.get(pixel))).count(),
        };
        (0..self.pixels() / TILE).into_par_iter().map(in_tile).sum()
    }

    /// A function of its value and that of `other` in each pixel, with its own frame and name.
    pub(crate) fn combined(&self, other: &Self, f: impl Fn(f64, f64) -> f64 + Sync) -> Self {
        let storage = if self.is_sparse() {
            let tile = |index| match (&*self.tile(index), &*other.tile(index)) {
                (&Tile::Constant(a), &Tile::Constant(b)) => Tile::Constant(f(a, b)),
                (a, b) => Tile::new(&Vec::from_iter((0..TILE).map(|i| f(a.get(i), b.get(i))))),
            };
            let tiles = (0..self.pixels() / TILE).into_par_iter().map(tile).collect();
            Self::sparse(SparsePixels::of_tiles(self.nside, tiles)).storage
        } else {
            let values = self.values().iter().zip(other.values()).map(|(&a, &b)| f(a, b));
            Storage::Whole(values.collect::<Vec<_>>().into())
        };
        Self { storage, ..self.clone() }
    }

    /// The value of the pixel that holds (θ, φ).
    pub(crate) fn at(&self, theta: f64, phi: f64) -> f64 {
        match &self.storage {
            Storage::Whole(values) => values[pixel(self.nside, theta, phi)],
            Storage::Sparse(sparse) => {
                sparse.pixels.get(self.layer().hash(wrapped(phi), FRAC_PI_2 - theta))
            }
        }
    }

    /// The same, for a position that `rotation` takes to the map's frame.
    pub(crate) fn at_turned(&self, rotation: Option<Rotation>, theta: f64, phi: f64) -> f64 {
        let (theta, phi, _) =
            rotation.map_or((theta, phi, 1.0.into()), |own| own.apply(theta, phi));
        self.at(theta, phi)
    }

    /// The value of a NESTED pixel.
    pub(super) fn nested(&self, pixel: u64) -> f64 {
        match &self.storage {
            Storage::Whole(values) => values[self.layer().to_ring(pixel) as usize],
            Storage::Sparse(sparse) => sparse.pixels.get(pixel),
        }
    }

    /// The map's values at the centres of the pixels of another resolution and frame.
    pub(crate) fn sampled_in(&self, nside: usize, frame: Option<Frame>) -> Vec<f64> {
        let rotation = Rotation::between(frame, self.frame);
        let value = |pixel: usize| {
            let [theta, phi] = centre(nside, pixel);
            self.at_turned(rotation, theta, phi)
        };
        (0..12 * nside * nside).into_par_iter().map(value).collect()
    }

    /// The pixels of a whole sky, with all that this map says of itself.
    pub(super) fn whole_with(&self, values: Vec<f64>) -> Self {
        let nside = (values.len() / 12).isqrt();
        Self { storage: Storage::Whole(values.into()), nside, ..self.clone() }
    }

    /// A map on the same pixels, with a `value` for each RING index. Where a sparse map has a whole
    /// tile that `is_empty`, it is zero.
    pub(super) fn filled(
        &self,
        value: impl Fn(usize) -> f64 + Sync,
        is_empty: impl Fn(f64) -> bool + Sync,
    ) -> Self {
        let Some(sparse) = self.sparse_pixels() else {
            let values: Vec<f64> = (0..self.pixels()).into_par_iter().map(&value).collect();
            return Self::of(self.nside, Storage::Whole(values.into()));
        };
        let tile = |(index, tile): (usize, &Tile)| match tile {
            Tile::Constant(own) if is_empty(*own) => Tile::Constant(0.0),
            _ => {
                catell_sht::checkpoint();
                let rings =
                    (index * TILE..(index + 1) * TILE).map(|own| self.layer().to_ring(own as u64));
                Tile::new(&Vec::from_iter(rings.map(|ring| value(ring as usize))))
            }
        };
        Self::sparse(SparsePixels::of_tiles(
            self.nside,
            sparse.tiles.par_iter().enumerate().map(tile).collect(),
        ))
    }

    /// The same function on the sky, in pixels `factor` times finer.
    pub(crate) fn refined(&self, factor: usize) -> Self {
        self.whole_with(self.sampled_in(self.nside * factor, None))
    }
}
