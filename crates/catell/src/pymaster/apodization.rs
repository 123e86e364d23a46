//! Tapers the edges of a HEALPix mask.

use std::f64::consts::{PI, TAU};

use catell_sht::checkpoint;
use rayon::prelude::*;

use super::Pixels;
use crate::base::error::{Error, Result};
use crate::estimator::masks::smoothing;

/// How a mask rises from its edge. With δ the distance to the nearest masked pixel and θ the
/// scale, x = sin(δ/2) / sin(θ/2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Taper {
    /// x − sin(2πx) / 2π.
    C1,
    /// (1 − cos πx) / 2.
    C2,
    /// Holes are widened by 2.5 θ, and the result is smoothed with a Gaussian of width θ.
    Smooth,
}

struct Ring {
    theta: f64,
    /// The longitude of the first pixel.
    phi: f64,
    pixels: usize,
    /// The first and last pixel of each run of masked pixels.
    holes: Vec<[usize; 2]>,
}

fn haversine(angle: f64) -> f64 {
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

fn rings(pixels: &Pixels, mask: &[f64]) -> Vec<Ring> {
    let mut rings: Vec<Ring> = Vec::new();
    for ((theta, phi), &value) in pixels.rings.positions().zip(mask) {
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
fn near_holes(
    pixels: &Pixels,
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

/// The mask, tapered over a scale in degrees. Pixels that are not positive count as masked.
pub fn apodize(mask: &[f64], degrees: f64, taper: Taper) -> Result<Vec<f64>> {
    let (pixels, scale) = (Pixels::new(mask.len())?, degrees.to_radians());
    super::columns::take(pixels.rows(), 0, "mask_in", &[mask], None)?;
    let reach = scale * if taper == Taper::Smooth { 2.5 } else { 1.2 };
    let resolved = scale > 0.0 && 4.0 * mask.len() as f64 * haversine(reach.min(PI)) >= 1.0;
    if scale != 0.0 && !resolved {
        let nside = pixels.nside;
        return Err(Error::Other(format!(
            "the apodization scale of {degrees}° is negative, or too small for pixels of nside {nside}"
        )));
    }
    Ok(match taper {
        Taper::C1 => near_holes(&pixels, mask, [scale, 0.0], |x| x - (TAU * x).sin() / TAU),
        Taper::C2 => near_holes(&pixels, mask, [scale, 0.0], |x| haversine(PI * x)),
        Taper::Smooth => {
            // A pixel that the disc only touches goes too: this is the radius of a pixel.
            let margin = if scale > 0.0 { 1.071 * PI / (4 * pixels.nside) as f64 } else { 0.0 };
            let mut widened = near_holes(&pixels, mask, [reach + margin, 0.5], |_| 0.0);
            widened.iter_mut().for_each(|value| *value = value.max(0.0));
            let mut alms = pixels.analyse(0, &[&widened], 3 * pixels.nside - 1, 3)?;
            alms[0].filter(smoothing(scale));
            super::columns::weighted(&pixels.synthesise(0, &alms)?, mask).remove(0)
        }
    })
}
