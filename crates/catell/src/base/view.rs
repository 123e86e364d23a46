//! Where to turn a footprint, so that its transforms cost least. No spectrum changes by that.
//!
//! A ring costs as sin θ, and its mirror image is free. So a patch is best on the pole, where it
//! has few orders too, and a stripe or two patches on the equator.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::sync::atomic::{AtomicU64, Ordering};

use catell_sht::with_wide_vectors;
use ndarray::{Array2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::frame::{Direction, Rotation, dot, triad};
use super::healpix::{floor_index, in_turns};
use super::linalg::eigen;

/// Cells from pole to pole. Each is 0.18° on a side, or narrower.
const ROWS: usize = 1024;
/// They are merged until no more than so many are occupied.
const MOST_CELLS: usize = 4096;
// Merging ends while a row still fills whole words.
const _: () = assert!(MOST_CELLS >= 32 * 64);
/// What all orders cost beside their rings, as a share of the whole sphere's cost.
const ORDERS: f64 = 0.05;

/// The frame that all transforms of a run are made in.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct View {
    /// From the frame of the analysis.
    pub rotation: Rotation,
    /// No row with weight has a larger θ in it.
    pub radius: f64,
    /// Of a transform, as a share of one over the whole sphere.
    pub cost: f64,
}

/// The largest θ of a run's rows in its view, if it has one.
pub(crate) fn radius_of(view: Option<View>) -> f64 {
    view.map_or(PI, |view| view.radius)
}

/// The largest sin θ within this distance of the north pole.
pub(crate) fn widest(radius: f64) -> f64 {
    radius.min(FRAC_PI_2).sin()
}

/// The cells of a grid in θ and φ that hold any row.
pub(crate) struct Extent(Vec<AtomicU64>);

impl Default for Extent {
    fn default() -> Self {
        Self((0..2 * ROWS * ROWS / 64).map(|_| AtomicU64::new(0)).collect())
    }
}

impl Extent {
    pub fn add(&self, theta: &[f64], phi: &[f64]) {
        let mut cells = vec![0; theta.len()];
        with_wide_vectors(
            #[inline(always)]
            || {
                const LAST: [u32; 2] = [ROWS as u32 - 1, 2 * ROWS as u32 - 1];
                for ((cell, &theta), &phi) in cells.iter_mut().zip(theta).zip(phi) {
                    let row = floor_index(theta * (ROWS as f64 / PI)).min(LAST[0]);
                    let column = floor_index(in_turns(phi) * (2 * ROWS) as f64).min(LAST[1]);
                    *cell = row * 2 * ROWS as u32 + column;
                }
            },
        );
        for cell in cells {
            let (word, bit) = (&self.0[cell as usize / 64], 1 << (cell % 64));
            // Nearly all rows only read, so threads do not contend.
            if word.load(Ordering::Relaxed) & bit == 0 {
                word.fetch_or(bit, Ordering::Relaxed);
            }
        }
    }

    /// As discs, where each row reaches as far as `margin`.
    pub fn discs(self, margin: f64) -> Discs {
        let mut words: Vec<u64> = self.0.into_iter().map(AtomicU64::into_inner).collect();
        let mut rows = ROWS;
        while words.iter().map(|word| word.count_ones() as usize).sum::<usize>() > MOST_CELLS {
            (words, rows) = (merged(&words, 2 * rows / 64), rows / 2);
        }
        let cells = (0..64 * words.len()).filter(|cell| words[cell / 64] >> (cell % 64) & 1 == 1);
        let side = TAU / (2 * rows) as f64;
        let angle = |index: usize| (index as f64 + 0.5) * side;
        let centre = |cell: usize| triad(angle(cell / (2 * rows)), angle(cell % (2 * rows)))[0];
        Discs { centres: cells.map(centre).collect(), radius: 0.71 * side + margin }
    }
}

/// A grid of bits with so many words to a row, at half its resolution.
fn merged(words: &[u64], across: usize) -> Vec<u64> {
    let halved = |word: u64| (0..32).map(|i| u64::from(word >> (2 * i) & 3 != 0) << i).sum::<u64>();
    let mut merged = vec![0; words.len() / 4];
    for (index, &word) in words.iter().enumerate().filter(|own| *own.1 != 0) {
        let (row, column) = (index / across / 2, index % across);
        merged[(row * across + column) / 2] |= halved(word) << (32 * (column % 2));
    }
    merged
}

/// Discs of one radius that cover a footprint.
pub(crate) struct Discs {
    centres: Vec<Direction>,
    radius: f64,
}

impl Discs {
    fn colatitudes(&self, pole: Direction) -> impl Iterator<Item = f64> {
        self.centres.iter().map(move |&centre| dot(centre, pole).clamp(-1.0, 1.0).acos())
    }

    /// ∫ sin θ dθ over the northern rings that they, or their mirror images, reach.
    fn rings(&self, pole: Direction) -> f64 {
        let mut folded: Vec<f64> = self.colatitudes(pole).map(|own| own.min(PI - own)).collect();
        folded.sort_by(f64::total_cmp);
        let (mut reached, mut sum) = (0.0, 0.0);
        for theta in folded {
            let start = (theta - self.radius).clamp(reached, FRAC_PI_2);
            reached = (theta + self.radius).min(FRAC_PI_2);
            sum += start.cos() - reached.cos();
        }
        sum
    }

    /// The cost of a transform in the frame of the analysis.
    pub fn cost(&self) -> f64 {
        (1.0 - ORDERS) * self.rings([0.0, 0.0, 1.0]) + ORDERS
    }

    fn view(&self, pole: Direction) -> View {
        let is_southern = self.centres.iter().map(|&own| dot(own, pole)).sum::<f64>() < 0.0;
        let pole = pole.map(|x| if is_southern { -x } else { x });
        let radius = (self.colatitudes(pole).fold(0.0, f64::max) + self.radius).min(PI);
        let cost = (1.0 - ORDERS) * self.rings(pole) + ORDERS * widest(radius);
        View { rotation: Rotation::to_pole(pole), radius, cost }
    }

    /// The centre of about the smallest cap round them, by ever shorter steps to the farthest
    /// (Bădoiu & Clarkson 2003).
    fn middle(&self) -> Option<Direction> {
        let mut middle = *self.centres.first()?;
        for step in 2..200 {
            let nearness = self.centres.iter().map(|&own| (dot(own, middle), own));
            let farthest = nearness.min_by(|a, b| a.0.total_cmp(&b.0))?.1;
            middle = std::array::from_fn(|i| middle[i] + (farthest[i] - middle[i]) / step as f64);
        }
        let length = dot(middle, middle).sqrt();
        (length > 1e-6).then(|| middle.map(|x| x / length))
    }

    /// The cheapest of three poles: their middle, and those of the great and the small circle that
    /// fit them best.
    pub fn best_view(&self) -> Option<View> {
        let centres = Array2::from(self.centres.clone());
        let offsets = &centres - &centres.mean_axis(Axis(0))?;
        let normal = |points: Array2<f64>| {
            let vectors = eigen(points.t().dot(&points).view())?.1;
            Some([0, 1, 2].map(|i| vectors[[i, 0]]))
        };
        let of_circles = [centres, offsets].into_par_iter().map(normal);
        let poles = rayon::iter::once(self).map(Self::middle).chain(of_circles).flatten();
        let views = Vec::from_par_iter(poles.map(|pole| self.view(pole)));
        views.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The best view of some boxes, as `[θ, φ, height, width]` in degrees. It must hold them all.
    fn best(boxes: &[[f64; 4]]) -> View {
        let at = |&[theta, phi, height, width]: &[f64; 4]| {
            (0..90_000).map(move |i| {
                let [x, y] = [i / 300, i % 300].map(|k| f64::from(k) / 299.0);
                [theta + x * height, phi + y * width].map(f64::to_radians)
            })
        };
        let extent = Extent::default();
        boxes.iter().flat_map(at).for_each(|[theta, phi]| extent.add(&[theta], &[phi]));
        let view = extent.discs(0.0).best_view().unwrap();
        let is_inside = |[theta, phi]: [f64; 2]| view.rotation.apply(theta, phi).0 <= view.radius;
        assert!(boxes.iter().flat_map(at).all(is_inside));
        view
    }

    #[test]
    fn a_patch_goes_to_the_pole() {
        assert!(best(&[[85.0, -5.0, 10.0, 10.0]]).radius.to_degrees() < 7.1 + 0.4);
        assert!(best(&[[175.0, 0.0, 5.0, 360.0]]).radius.to_degrees() < 5.0 + 1.1);
    }

    #[test]
    fn a_stripe_and_two_patches_go_to_the_equator() {
        let most = |half_width: f64| ORDERS + half_width.to_radians();
        assert!(best(&[[20.0, 40.0, 140.0, 4.0]]).cost < most(2.5));
        assert!(best(&[[30.0, 10.0, 3.0, 6.0], [120.0, 100.0, 3.0, 3.5]]).cost < most(2.5));
    }

    #[test]
    fn no_rows_have_no_view() {
        assert_eq!(Extent::default().discs(0.0).best_view(), None);
    }
}
