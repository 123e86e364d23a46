//! The pixels of a fine map that covers a part of the sky.

use std::ops::Range;

use xxhash_rust::xxh3::Xxh3;

use super::error::{Result, refuse};
use super::key::Key;

/// A tile is a NESTED pixel of 2⁶ × 2⁶ of the map's own.
const TILE_DEPTH: u32 = 6;
pub(crate) const TILE: usize = 1 << (2 * TILE_DEPTH);
/// The most values that a tile keeps as a byte for each pixel.
const PALETTE: usize = 16;

/// Consecutive NESTED pixels, in the smallest form that holds them exactly.
#[derive(Debug, Clone)]
pub(crate) enum Tile {
    Constant(f64),
    /// A few values, and which of them each pixel has.
    Palette(Box<(Vec<f64>, [u8; TILE])>),
    Single(Box<[f32]>),
    Double(Box<[f64]>),
}

/// Equality, with all missing values alike.
pub(crate) fn same(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan())
}

fn is_single(value: f64) -> bool {
    same(f64::from(value as f32), value)
}

impl Tile {
    pub fn new(values: &[f64]) -> Self {
        let (mut palette, mut places) = (Vec::new(), [0; TILE]);
        for (place, &value) in places.iter_mut().zip(values) {
            match place_in(&mut palette, value) {
                Some(found) => *place = found,
                None if values.iter().all(|&value| is_single(value)) => {
                    return Self::Single(values.iter().map(|&value| value as f32).collect());
                }
                None => return Self::Double(values.into()),
            }
        }
        match palette[..] {
            [value] => Self::Constant(value),
            _ => Self::Palette(Box::new((palette, places))),
        }
    }

    #[inline]
    pub fn get(&self, pixel: usize) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Palette(both) => both.0[usize::from(both.1[pixel])],
            Self::Single(values) => values[pixel].into(),
            Self::Double(values) => values[pixel],
        }
    }

    pub fn values(&self) -> Vec<f64> {
        (0..TILE).map(|pixel| self.get(pixel)).collect()
    }

    fn set(&mut self, pixel: usize, value: f64) {
        match self {
            Self::Single(values) if is_single(value) => return values[pixel] = value as f32,
            Self::Double(values) => return values[pixel] = value,
            Self::Palette(both) => {
                if let Some(place) = place_in(&mut both.0, value) {
                    return both.1[pixel] = place;
                }
            }
            _ if same(self.get(pixel), value) => return,
            _ => {}
        }
        let mut values = self.values();
        values[pixel] = value;
        *self = Self::new(&values);
    }

    /// Takes one tile off the front of [`SparsePixels::to_bytes`].
    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let form = usize::from(*bytes.split_off_first()?);
        let mut doubles = |count: usize| -> Option<Vec<f64>> {
            let words = bytes.split_off(..8 * count)?.as_chunks().0;
            Some(words.iter().map(|&word| f64::from_le_bytes(word)).collect())
        };
        Some(match form {
            0 => Self::Constant(doubles(1)?[0]),
            1 => {
                let words = bytes.split_off(..4 * TILE)?.as_chunks().0;
                Self::Single(words.iter().map(|&word| f32::from_le_bytes(word)).collect())
            }
            2 => Self::Double(doubles(TILE)?.into()),
            _ => {
                let palette = doubles(form - 2)?;
                let places: [u8; TILE] = bytes.split_off(..TILE)?.try_into().ok()?;
                let is_sound = places.iter().all(|&place| usize::from(place) < palette.len());
                is_sound.then(|| Self::Palette(Box::new((palette, places))))?
            }
        })
    }

    fn bytes(&self) -> u64 {
        TILE as u64
            * match self {
                Self::Constant(_) => 0,
                Self::Palette(_) => 1,
                Self::Single(_) => 4,
                Self::Double(_) => 8,
            }
    }
}

/// The place of a value in a palette, to which it is added if there is room.
fn place_in(palette: &mut Vec<f64>, value: f64) -> Option<u8> {
    let place = palette.iter().position(|&known| same(known, value)).unwrap_or(palette.len());
    if place == palette.len() && place < PALETTE {
        palette.push(value);
    }
    (place < PALETTE).then_some(place as u8)
}

/// A map in NESTED order whose memory follows its footprint. NaN means missing.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct SparsePixels {
    nside: usize,
    pub(crate) tiles: Vec<Tile>,
    /// What the tiles hold beside themselves.
    bytes: u64,
}

impl SparsePixels {
    /// The same value everywhere.
    pub fn new(nside: usize, value: f64) -> Result<Self> {
        if !nside.is_power_of_two() || !(1 << TILE_DEPTH..=1 << 14).contains(&nside) {
            refuse!("a sparse map's nside must be a power of two from 64 to 16,384, not {nside}");
        }
        Ok(Self { nside, tiles: vec![Tile::Constant(value); 12 * nside * nside / TILE], bytes: 0 })
    }

    pub(crate) fn of_tiles(nside: usize, tiles: Vec<Tile>) -> Self {
        Self { nside, bytes: tiles.iter().map(Tile::bytes).sum(), tiles }
    }

    pub(crate) fn nside(&self) -> usize {
        self.nside
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> u64 {
        self.bytes + size_of_val(&self.tiles[..]) as u64
    }

    pub(crate) fn get(&self, pixel: u64) -> f64 {
        self.tiles[pixel as usize / TILE].get(pixel as usize % TILE)
    }

    /// Sets consecutive pixels, from `first` on.
    pub fn set(&mut self, first: u64, mut values: &[f64]) {
        self.for_each_tile(first..first + values.len() as u64, |tile, within| {
            let own = values.split_off(..within.len()).unwrap_or_default();
            match within.len() {
                TILE => *tile = Tile::new(own),
                _ => within.zip(own).for_each(|(pixel, &value)| tile.set(pixel, value)),
            }
        });
    }

    /// Gives consecutive pixels one value.
    pub fn fill(&mut self, pixels: Range<u64>, value: f64) {
        self.for_each_tile(pixels, |tile, within| match within.len() {
            TILE => *tile = Tile::Constant(value),
            _ => within.for_each(|pixel| tile.set(pixel, value)),
        });
    }

    /// Hands `change` each tile that holds some of these pixels, and their places in it.
    fn for_each_tile(&mut self, all: Range<u64>, mut change: impl FnMut(&mut Tile, Range<usize>)) {
        let (mut start, last) = (all.start as usize, all.end as usize);
        while start < last {
            let (tile, within) = (&mut self.tiles[start / TILE], start % TILE);
            let count = (TILE - within).min(last - start);
            self.bytes -= tile.bytes();
            change(tile, within..within + count);
            self.bytes += tile.bytes();
            start += count;
        }
    }

    /// Each tile as a byte for its form, and then its numbers. Pickles hold these bytes, so the
    /// layout is fixed for good.
    fn for_each_piece(&self, mut take: impl FnMut(&[u8])) {
        let doubles = |values: &[f64]| Vec::from_iter(values.iter().flat_map(|v| v.to_le_bytes()));
        for tile in &self.tiles {
            let (form, numbers) = match tile {
                Tile::Constant(value) => (0, doubles(&[*value])),
                Tile::Single(values) => (1, values.iter().flat_map(|v| v.to_le_bytes()).collect()),
                Tile::Double(values) => (2, doubles(values)),
                Tile::Palette(both) => {
                    (2 + both.0.len() as u8, [&doubles(&both.0), &both.1[..]].concat())
                }
            };
            take(&[form]);
            take(&numbers);
        }
    }

    pub(crate) fn key(&self) -> Key {
        let mut hash = Xxh3::new();
        self.for_each_piece(|piece| hash.update(piece));
        hash.digest128()
    }

    /// All pixels, in about as many bytes as they take in memory.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.for_each_piece(|piece| bytes.extend_from_slice(piece));
        bytes
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(nside: usize, mut bytes: &[u8]) -> Result<Self> {
        let count = Self::new(nside, 0.0)?.tiles.len();
        let tiles: Option<Vec<Tile>> = (0..count).map(|_| Tile::read(&mut bytes)).collect();
        match tiles {
            Some(tiles) if bytes.is_empty() => Ok(Self::of_tiles(nside, tiles)),
            _ => refuse!("the stored pixels of a sparse map are damaged; read its file again"),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::base::seed::Seed;

    #[test]
    fn any_order_of_writes_reads_back_exactly() {
        let random = &mut Seed(3).generator();
        let mut sparse = SparsePixels::new(64, f64::NAN).unwrap();
        let mut dense = vec![f64::NAN; 12 * TILE];
        for step in 0..300 {
            let first = random.random_range(0..11 * TILE);
            let count = random.random_range(0..[3, 2 * TILE][step % 2].min(11 * TILE - first));
            let values: Vec<f64> = (0..count)
                .map(|_| match step / 75 {
                    0 => 1.0,
                    1 => random.random_range(0..9).into(),
                    2 => random.random::<f32>().into(),
                    _ => random.random(),
                })
                .collect();
            match step / 75 {
                0 => sparse.fill(first as u64..(first + count) as u64, 1.0),
                _ => sparse.set(first as u64, &values),
            }
            dense[first..first + count].copy_from_slice(&values);
            assert!((0..).zip(&dense).all(|(pixel, &value)| same(sparse.get(pixel), value)));
            assert_eq!(sparse.bytes, sparse.tiles.iter().map(Tile::bytes).sum());
            assert!(sparse.bytes <= 11 * TILE as u64 * [1, 1, 4, 8][step / 75]);
            let bytes = sparse.to_bytes();
            let copy = SparsePixels::from_bytes(64, &bytes).unwrap();
            assert!((0..).zip(&dense).all(|(pixel, &value)| same(copy.get(pixel), value)));
            assert!(SparsePixels::from_bytes(64, &bytes[..bytes.len() - 1]).is_err());
        }
    }
}
