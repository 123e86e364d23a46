//! Sources that are listed twice, in one catalogue or in two, found in bounded memory.
//!
//! A pass keeps every source in a fraction of the sky's 50″ cells, which are picked by their hash.
//! All catalogues pick the same cells, so twins stay together whatever their order or their file.

use std::f64::consts::{PI, TAU};

use catell_sht::with_wide_vectors;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::census::Census;
use crate::base::healpix::{floor_index, in_turns, wrapped};

/// A sample aims at this many sources at most, and never holds four times as many.
const SAMPLED: usize = 1 << 16;
const CELLS_PER_RADIAN: f64 = 4096.0;
const ARCSECOND: f64 = PI / 648_000.0;
/// Pairs are counted within these distances, in arcseconds. Each is the control of the one before.
const RADII: [f64; 5] = [0.0, 0.0625, 0.25, 1.0, 4.0];
const FARTHEST: f64 = RADII[4] * ARCSECOND;
/// Of the pairs within one radius, 1/16 lie within the one before by chance. Galaxies cluster, so
/// up to this share can be real neighbours, and they can be so many times as frequent as at random.
const CLUSTERED_SHARE: f64 = 0.25;
const CLUSTERED_EXCESS: f64 = 100.0;
/// Neighbours that are tried for each source, which bounds the time for any input.
const MOST_NEIGHBOURS: usize = 64;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Source {
    theta: f64,
    phi: f64,
    weight: f64,
    /// It is in every sample of at most this depth.
    depth: u32,
}

/// The sources in a fraction 2^−depth of the cells.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct PositionSample {
    depth: u32,
    sources: Vec<Source>,
}

/// SplitMix64 of the cell's row and column. Unlike a hash of bytes, it vectorises.
#[inline(always)]
fn hash_of_cell(theta: f64, phi: f64) -> u64 {
    let row = floor_index(theta * CELLS_PER_RADIAN);
    let column = floor_index(in_turns(phi) * (TAU * CELLS_PER_RADIAN));
    let mut z = (u64::from(row) << 32 | u64::from(column)).wrapping_add(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

impl PositionSample {
    pub fn for_rows(count: u64) -> Self {
        Self {
            depth: count.div_ceil(SAMPLED as u64).next_power_of_two().ilog2(),
            sources: Vec::new(),
        }
    }

    /// Takes its share of the sources that have weight.
    pub fn offer(&mut self, theta: &[f64], phi: &[f64], weights: &[f64]) {
        let mut hashes = vec![0; theta.len()];
        with_wide_vectors(
            #[inline(always)]
            || {
                for ((hash, &theta), &phi) in hashes.iter_mut().zip(theta).zip(phi) {
                    *hash = hash_of_cell(theta, phi);
                }
            },
        );
        let highest = u64::MAX.checked_shr(self.depth).unwrap_or(0);
        for (i, hash) in hashes.into_iter().enumerate().filter(|own| own.1 <= highest) {
            if weights[i] != 0.0 {
                let (theta, phi, depth) = (theta[i], wrapped(phi[i]), hash.leading_zeros());
                self.sources.push(Source { theta, phi, weight: weights[i], depth });
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        let is_deeper = other.depth > self.depth;
        self.depth = self.depth.max(other.depth);
        self.sources.extend(other.sources.iter().filter(|source| source.depth >= self.depth));
        if is_deeper {
            self.sources.retain(|source| source.depth >= self.depth);
        }
        while self.sources.len() >= 4 * SAMPLED {
            self.depth += 1;
            self.sources.retain(|source| source.depth >= self.depth);
        }
    }
}

/// The sampled sources at one position.
struct Spot {
    /// Its band of colatitude in the high half, and its longitude in the low half.
    place: u64,
    /// [`FARTHEST`] along the band, in the units of `place`.
    reach: u64,
    first: Source,
    count: f64,
    /// Σ w and Σ w².
    total: f64,
    squares: f64,
}

/// A sample, sorted for searches.
pub(crate) struct Neighbours {
    spots: Vec<Spot>,
    depth: u32,
    /// All sources of the catalogue, and the steradians that they cover.
    count: f64,
    area: f64,
}

/// Sources that have a twin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Shared {
    pub count: f64,
    /// Whether that is a whole count, and no estimate.
    pub is_exact: bool,
    /// The distance in arcseconds within which twins lie.
    pub radius: f64,
    /// Σ w_i w_j over ordered pairs of twins.
    pub weight: f64,
}

/// Sums over the pairs within each of [`RADII`].
#[derive(Default)]
struct Tally {
    pairs: [f64; 5],
    weights: [f64; 5],
    sources: [f64; 5],
}

impl Neighbours {
    pub fn new(census: &Census) -> Self {
        let per_radian = f64::from(u32::MAX) / TAU;
        let place = |s: &Source| ((s.theta / FARTHEST) as u64) << 32 | (s.phi * per_radian) as u64;
        let mut sorted: Vec<(u64, Source)> =
            census.sample.sources.par_iter().map(|s| (place(s), *s)).collect();
        sorted.par_sort_unstable_by_key(|(place, s)| {
            (*place, [s.theta, s.phi, s.weight].map(f64::to_bits))
        });
        let spot = |same: &[(u64, Source)]| {
            let (place, first) = same[0];
            let sine = (((place >> 32) as f64 + 0.5) * FARTHEST).sin().abs();
            Spot {
                place,
                reach: ((FARTHEST / sine).min(1.0) * per_radian) as u64 + 1,
                first,
                count: same.len() as f64,
                total: same.iter().map(|(_, s)| s.weight).sum(),
                squares: same.iter().map(|(_, s)| s.weight * s.weight).sum(),
            }
        };
        let spots = sorted
            .par_chunk_by(|(_, a), (_, b)| (a.theta, a.phi) == (b.theta, b.phi))
            .map(spot)
            .collect();
        Self { spots, depth: census.sample.depth, count: census.count as f64, area: census.area() }
    }

    /// The sources that repeat an earlier one of the same catalogue.
    pub fn repeats(&self) -> Option<Shared> {
        let mut tally = self.tally(self, true);
        tally.weights = tally.weights.map(|weight| 2.0 * weight);
        for spot in self.spots.iter().filter(|spot| spot.count > 1.0) {
            for k in 0..RADII.len() {
                tally.pairs[k] += 0.5 * spot.count * (spot.count - 1.0);
                tally.weights[k] += spot.total * spot.total - spot.squares;
                tally.sources[k] += spot.count - 1.0;
            }
        }
        tally.twins(self.depth, 0.5 * self.count * self.count / self.area)
    }

    /// The sources that another catalogue has too.
    pub fn shared_with(&self, other: &Self) -> Option<Shared> {
        let per_steradian = self.count * other.count / self.area.max(other.area);
        self.tally(other, false).twins(self.depth.max(other.depth), per_steradian)
    }

    /// With `earlier_only`, both are one list, and each pair of spots counts once.
    fn tally(&self, other: &Self, earlier_only: bool) -> Tally {
        let (mut tally, depth) = (Tally::default(), self.depth.max(other.depth));
        // For the band before, the same band and the next: the first of `other` that can be near.
        let mut cursors = [0; 3];
        for (index, spot) in self.spots.iter().enumerate().filter(|s| s.1.first.depth >= depth) {
            let (end, mut nearest) =
                (if earlier_only { index } else { other.spots.len() }, RADII.len());
            for (band, cursor) in cursors.iter_mut().enumerate() {
                let Some(centre) = (spot.place + ((band as u64) << 32)).checked_sub(1 << 32) else {
                    continue;
                };
                while *cursor < end && other.spots[*cursor].place + spot.reach < centre {
                    *cursor += 1;
                }
                let near = other.spots[*cursor..end]
                    .iter()
                    .take_while(|near| near.place <= centre + spot.reach);
                for near in near.take(MOST_NEIGHBOURS).filter(|near| near.first.depth >= depth) {
                    let (a, b) = (spot.first, near.first);
                    let distance =
                        (a.theta - b.theta).hypot((a.phi - b.phi) * a.theta.sin()) / ARCSECOND;
                    let first = RADII.partition_point(|&radius| radius < distance);
                    for k in first..RADII.len() {
                        tally.pairs[k] += spot.count * near.count;
                        tally.weights[k] += spot.total * near.total;
                    }
                    nearest = nearest.min(first);
                }
            }
            let found = if earlier_only { 1.0 } else { spot.count };
            tally.sources[nearest..].iter_mut().for_each(|sources| *sources += found);
        }
        tally
    }
}

/// x ln(x/μ) − x + μ: −ln of the likelihood of a count x under the mean μ, against its best fit.
fn deviance(x: f64, mean: f64) -> f64 {
    if x > 0.0 { x * (x / mean).ln() - x + mean } else { mean }
}

impl Tally {
    /// Identical positions are always twins. Near ones are, if there are far more than chance gives.
    /// Sources at random would give `per_steradian` pairs in all, of which the sample has 2^−depth.
    fn twins(&self, depth: u32, per_steradian: f64) -> Option<Shared> {
        let scale = 2f64.powi(depth as i32);
        let counts = |k: usize| [self.pairs[k] - self.pairs[0], self.pairs[k + 1] - self.pairs[k]];
        let is_excess = |&k: &usize| {
            let [near, control] = counts(k);
            let most = CLUSTERED_SHARE * (near + control);
            let at_random = per_steradian * PI * (RADII[k] * ARCSECOND).powi(2) / scale;
            let beats_control =
                deviance(near, most) + deviance(control, near + control - most) > 12.5;
            let beats_density = near > CLUSTERED_EXCESS * at_random
                && deviance(near, CLUSTERED_EXCESS * at_random) > 5.0;
            near > most && (beats_control || beats_density)
        };
        let k = (1..RADII.len() - 1).rev().find(is_excess).unwrap_or(0);
        if self.pairs[k] == 0.0 {
            return None;
        }
        let by_chance = if k == 0 { 0.0 } else { counts(k)[1] / 15.0 };
        let real = scale * (1.0 - by_chance / self.pairs[k]);
        Some(Shared {
            count: (real * self.sources[k]).round(),
            is_exact: real == 1.0,
            radius: RADII[k],
            weight: real * self.weights[k],
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::base::seed::Seed;
    use crate::rows::testing::census_of;

    /// So many points in a box of this side, in degrees.
    fn scattered(count: usize, side: f64, seed: u64) -> Vec<[f64; 2]> {
        let mut random = Seed(seed).generator();
        (0..count).map(|_| [(); 2].map(|()| 10.0 + side * random.random::<f64>())).collect()
    }

    fn neighbours(points: &[[f64; 2]]) -> Neighbours {
        Neighbours::new(&census_of(points))
    }

    fn moved(points: &[[f64; 2]], arcseconds: f64) -> Vec<[f64; 2]> {
        points.iter().map(|&[lon, lat]| [lon, lat + arcseconds / 3600.0]).collect()
    }

    #[test]
    fn small_catalogues_are_counted_whole() {
        let points = scattered(2000, 50.0, 1);
        assert_eq!(neighbours(&points).repeats(), None);
        let thrice = [&points[..], &points[..7], &points[..7]].concat();
        let want = Shared { count: 14.0, is_exact: true, radius: 0.0, weight: 42.0 };
        assert_eq!(neighbours(&thrice).repeats(), Some(want));
        let near = neighbours(&moved(&points[..3], 0.7)).shared_with(&neighbours(&points));
        assert_eq!(near, Some(Shared { count: 3.0, is_exact: true, radius: 1.0, weight: 3.0 }));
    }

    /// 28 sources a square arcminute, so that 2% have a neighbour within 1″ by chance.
    #[test]
    fn chance_neighbours_in_a_dense_catalogue_are_no_twins() {
        let (points, others) = (scattered(400_000, 2.0, 2), scattered(400_000, 2.0, 3));
        let sampled = neighbours(&points);
        assert!(sampled.spots.len() < SAMPLED);
        assert_eq!(sampled.repeats(), None);
        assert_eq!(sampled.shared_with(&neighbours(&others)), None);

        let overlapping = neighbours(&[others, moved(&points[..4000], 0.1)].concat());
        let found = sampled.shared_with(&overlapping).unwrap();
        // The sample has about 500 of them.
        assert!(!found.is_exact && (found.count / 4000.0 - 1.0).abs() < 0.2, "{found:?}");
    }
}
