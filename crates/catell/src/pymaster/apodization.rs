//! Tapers the edges of a HEALPix mask.

use std::f64::consts::PI;

use super::Pixels;
use crate::base::error::{Error, Result};
use crate::base::taper::{c1, haversine, near_holes};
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
        Taper::C1 => near_holes(&pixels.rings, mask, [scale, 0.0], c1),
        Taper::C2 => near_holes(&pixels.rings, mask, [scale, 0.0], |x| haversine(PI * x)),
        Taper::Smooth => {
            // A pixel that the disc only touches goes too: this is the radius of a pixel.
            let margin = if scale > 0.0 { 1.071 * PI / (4 * pixels.nside) as f64 } else { 0.0 };
            let mut widened = near_holes(&pixels.rings, mask, [reach + margin, 0.5], |_| 0.0);
            widened.iter_mut().for_each(|value| *value = value.max(0.0));
            let mut alms = pixels.analyse(0, &[&widened], 3 * pixels.nside - 1, 3)?;
            alms[0].filter(smoothing(scale));
            super::columns::weighted(&pixels.synthesise(0, &alms)?, mask).remove(0)
        }
    })
}
