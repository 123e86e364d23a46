//! Tapers the edges of a HEALPix mask. With δ the distance to the nearest masked pixel and θ the
//! scale, a taper is a function of x = sin(δ/2) / sin(θ/2).

use std::f64::consts::{PI, TAU};

use catell_sht::{Rings, checkpoint};
use rayon::prelude::*;

/// The taper that NaMaster calls C1.
pub(crate) fn c1(x: f64) -> f64 {
    x - (TAU * x).sin() / TAU
}

struct Ring {
    theta: f64,
    /// The longitude of the first pixel.
    phi: f64,
    pixels: usize,
    /// The first and last pixel of each run of masked pixels.
    holes: Vec<[usize; 2]>,
}

pub(crate) fn haversine(angle: f64) -> f64 {
    (0.5 * angle).sin().powi(2)
}

impl Ring {
    /// The difference in longitude to the nearest masked pixel. There must be one.
    fn gap(&self, phi: f64) -> f64 {
        let (count, holes) = (self.pixels as f64, &self.holes);
        let x = (phi - self.phi) * count / TAU;
        let x = if x < 0.0 { x + count } else { x };
        let next = holes.partition_point(|hole| hole[0] as f64 <= x);
        let after = holes.get(next).map_or(holes[0][0] as f64 + count, |hole| hole[0] as f64);
        let before = next
            .checked_sub(1)
            .map_or(holes[holes.len() - 1][1] as f64 - count, |i| holes[i][1] as f64);
        let steps = if x <= before { (x - x.round()).abs() } else { (x - before).min(after - x) };
        steps * TAU / count
    }
}

fn rings(pixels: &Rings, mask: &[f64]) -> Vec<Ring> {
    let mut rings: Vec<Ring> = Vec::new();
    for ((theta, phi), &value) in pixels.positions().zip(mask) {
        if rings.last().is_none_or(|ring| ring.theta != theta) {
            rings.push(Ring { theta, phi, pixels: 0, holes: Vec::new() });
        }
        let last = rings.len() - 1;
        let ring = &mut rings[last];
        match ring.holes.last_mut() {
            _ if value > 0.0 => {}
            Some(hole) if hole[1] + 1 == ring.pixels => hole[1] += 1,
            _ => ring.holes.push([ring.pixels; 2]),
        }
        ring.pixels += 1;
    }
    rings
}

/// Multiplies each pixel nearer than `radius` to a masked one by `taper`(x). Each pixel reaches
/// `slack` of its width to the east and west.
pub(crate) fn near_holes(
    pixels: &Rings,
    mask: &[f64],
    [radius, slack]: [f64; 2],
    taper: impl Fn(f64) -> f64 + Sync,
) -> Vec<f64> {
    let (rings, limit) = (rings(pixels, mask), haversine(radius.min(PI)));
    let mut tapered = mask.to_vec();
    let mut rest = tapered.as_mut_slice();
    let rows: Vec<_> = rings.iter().filter_map(|ring| rest.split_off_mut(..ring.pixels)).collect();
    rows.into_par_iter().zip(&rings).for_each(|(row, ring)| {
        checkpoint();
        // hav δ = hav Δθ + sin θ sin θ′ hav Δφ
        let mut near: Vec<_> = rings
            .iter()
            .filter(|other| !other.holes.is_empty() && (other.theta - ring.theta).abs() < radius)
            .map(|other| {
                (haversine(other.theta - ring.theta), ring.theta.sin() * other.theta.sin(), other)
            })
            .collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (pixel, value) in row.iter_mut().enumerate().filter(|pixel| *pixel.1 > 0.0) {
            let (phi, mut nearest) = (ring.phi + TAU * pixel as f64 / ring.pixels as f64, limit);
            for &(along, scale, other) in &near {
                if along >= nearest {
                    break;
                }
                // hav Δφ ≥ (Δφ/π)², which spares most of the sines.
                let gap = (other.gap(phi) - slack * TAU / ring.pixels as f64).max(0.0);
                if along + scale * (gap / PI).powi(2) < nearest {
                    nearest = nearest.min(along + scale * haversine(gap));
                }
            }
            if nearest < limit {
                *value *= taper((nearest / limit).sqrt());
            }
        }
    });
    tapered
}
