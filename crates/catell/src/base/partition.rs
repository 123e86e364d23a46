//! The sky cut into regions, from a sample of weighted points.

use std::f64::consts::FRAC_PI_2;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::healpix::wrapped;
use super::linalg::eigen;

/// The depth of the finest HEALPix cells.
const DEPTH: u8 = 29;

/// A source or a pixel.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Spot {
    pub theta: f64,
    pub phi: f64,
    pub weight: f64,
    /// The user's label, if there is one.
    pub label: f64,
}

fn direction(theta: f64, phi: f64) -> [f64; 3] {
    let ((sin_theta, z), (sin, cos)) = (theta.sin_cos(), phi.sin_cos());
    [sin_theta * cos, sin_theta * sin, z]
}

fn along(axis: &[f64; 3], direction: &[f64; 3]) -> f64 {
    axis.iter().zip(direction).map(|(a, b)| a * b).sum()
}

fn cell(theta: f64, phi: f64) -> u64 {
    cdshealpix::nested::hash(DEPTH, wrapped(phi), FRAC_PI_2 - theta)
}

/// Gives every direction a region, numbered from 0.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Partition {
    Whole(usize),
    /// One part lies below a plane, and the other above it.
    Cut {
        axis: [f64; 3],
        height: f64,
        parts: Box<[Partition; 2]>,
    },
    /// Runs of NESTED cells: the first of each, and its region.
    Runs(Vec<(u64, usize)>),
}

impl Partition {
    /// `count` regions of equal weight, by halving along the longest axis.
    pub fn halved(spots: &[Spot], count: usize) -> Self {
        let mut points: Vec<_> =
            spots.iter().map(|spot| (direction(spot.theta, spot.phi), spot.weight)).collect();
        Self::cut(&mut points, 0, count)
    }

    fn cut(points: &mut [([f64; 3], f64)], first: usize, count: usize) -> Self {
        if count == 1 || points.len() < 2 {
            return Self::Whole(first);
        }
        let (axis, lower) = (longest_axis(points), count / 2);
        points.sort_by(|a, b| along(&axis, &a.0).total_cmp(&along(&axis, &b.0)));
        let mut left =
            points.iter().map(|point| point.1).sum::<f64>() * lower as f64 / count as f64;
        let is_past = |point: &(_, f64)| {
            left -= point.1;
            left < -0.5 * point.1
        };
        let middle = points.iter().position(is_past).unwrap_or(0).clamp(1, points.len() - 1);
        let height = 0.5 * (along(&axis, &points[middle - 1].0) + along(&axis, &points[middle].0));
        let (below, above) = points.split_at_mut(middle);
        let parts =
            [Self::cut(below, first, lower), Self::cut(above, first + lower, count - lower)];
        Self::Cut { axis, height, parts: parts.into() }
    }

    /// Each direction gets the region of a spot in the smallest HEALPix cell round it that has any.
    /// A region is the place of a label among the ascending `labels`.
    pub fn labelled(spots: &[Spot], labels: &[f64]) -> Self {
        let region = |spot: &Spot| labels.partition_point(|&label| label < spot.label);
        let mut cells: Vec<_> =
            spots.iter().map(|spot| (cell(spot.theta, spot.phi), region(spot))).collect();
        cells.sort_unstable();
        cells.dedup_by_key(|cell| cell.0);
        let mut runs = vec![(0, cells.first().map_or(0, |cell| cell.1))];
        for pair in cells.windows(2).filter(|pair| pair[0].1 != pair[1].1) {
            // The border between two spots is that of the largest cell that parts them.
            let bit = (pair[0].0 ^ pair[1].0).ilog2();
            runs.push((pair[1].0 >> bit << bit, pair[1].1));
        }
        Self::Runs(runs)
    }

    pub fn region(&self, theta: f64, phi: f64) -> usize {
        if let Self::Runs(runs) = self {
            let cell = cell(theta, phi);
            return runs[runs.partition_point(|run| run.0 <= cell) - 1].1;
        }
        let (direction, mut part) = (direction(theta, phi), self);
        while let Self::Cut { axis, height, parts } = part {
            part = &parts[usize::from(along(axis, &direction) > *height)];
        }
        if let Self::Whole(region) = part { *region } else { 0 }
    }
}

/// The direction in which weighted points spread most.
fn longest_axis(points: &[([f64; 3], f64)]) -> [f64; 3] {
    let total: f64 = points.iter().map(|point| point.1).sum();
    let mean = [0, 1, 2].map(|i| points.iter().map(|(x, w)| w * x[i]).sum::<f64>() / total);
    let moment = |(i, j): (usize, usize)| {
        points.iter().map(|(x, w)| w * (x[i] - mean[i]) * (x[j] - mean[j])).sum::<f64>() / total
    };
    let axes = eigen(Array2::from_shape_fn((3, 3), moment).view());
    axes.map_or([0.0, 0.0, 1.0], |(_, vectors)| [0, 1, 2].map(|i| vectors[[i, 2]]))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A spiral over a cap, whose weight rises outwards.
    fn cap() -> Vec<Spot> {
        let spot = |i: usize| {
            let theta = (1.0 - 0.3 * (i as f64 + 0.5) / 20_000.0).acos();
            let phi = wrapped(2.399963 * i as f64);
            Spot { theta, phi, weight: 0.1 + theta, label: (phi / 1.3).floor() * 10.0 }
        };
        (0..20_000).map(spot).collect()
    }

    #[test]
    fn halving_gives_any_number_of_regions_the_same_weight() {
        let spots = cap();
        let total: f64 = spots.iter().map(|spot| spot.weight).sum();
        for count in [4, 7, 32] {
            let (partition, mut weights) = (Partition::halved(&spots, count), vec![0.0; count]);
            spots
                .iter()
                .for_each(|spot| weights[partition.region(spot.theta, spot.phi)] += spot.weight);
            assert!(
                weights.iter().all(|weight| (weight * count as f64 / total - 1.0).abs() < 0.005)
            );
        }
    }

    #[test]
    fn labels_spread_to_the_points_between() {
        let (spots, labels) = (cap(), [0.0, 10.0, 20.0, 30.0, 40.0]);
        let known: Vec<Spot> = spots.iter().copied().step_by(3).collect();
        let partition = Partition::labelled(&known, &labels);
        let is_right = |spot: &&Spot| labels[partition.region(spot.theta, spot.phi)] == spot.label;
        assert_eq!(known.iter().filter(is_right).count(), known.len());
        assert!(spots.iter().filter(is_right).count() > 19_600);
    }
}
