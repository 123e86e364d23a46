//! HEALPix maps.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use rayon::prelude::*;

use super::array::Array;
use super::error::{Result, refuse};
use super::frame::Frame;

/// A full-sky HEALPix map in RING order. NaN and UNSEEN both mean missing.
#[derive(Debug, Clone)]
pub struct SkyMap {
    pub(crate) values: Array,
    pub(crate) frame: Option<Frame>,
    pub(crate) name: Option<String>,
    nside: usize,
}

impl SkyMap {
    /// Takes 12 nside² pixels.
    pub fn new(values: impl Into<Array>) -> Result<Self> {
        let values = values.into();
        let nside = nside_of(values.len())?;
        Ok(Self { values, frame: None, name: None, nside })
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

    /// Other pixels, with this map's frame and name.
    pub fn with_values(&self, values: impl Into<Array>) -> Result<Self> {
        Ok(Self { frame: self.frame, name: self.name.clone(), ..Self::new(values)? })
    }

    /// The resolution.
    pub fn nside(&self) -> usize {
        self.nside
    }

    /// The pixels.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The value of the pixel that holds (θ, φ).
    pub(crate) fn at(&self, theta: f64, phi: f64) -> f64 {
        self.values[pixel(self.nside, theta, phi)]
    }

    /// The map's values at the centres of the pixels of another resolution.
    pub(crate) fn sampled_at(&self, nside: usize) -> Vec<f64> {
        let value = |pixel: usize| {
            let (lon, lat) = cdshealpix::ring::center(nside as u32, pixel as u64);
            self.at(FRAC_PI_2 - lat, lon)
        };
        (0..12 * nside * nside).into_par_iter().map(value).collect()
    }

    /// The same function on the sky, in pixels `factor` times finer.
    pub(crate) fn refined(&self, factor: usize) -> Self {
        let nside = self.nside * factor;
        Self { values: self.sampled_at(nside).into(), nside, ..self.clone() }
    }
}

/// The resolution of a map of so many pixels.
pub(crate) fn nside_of(pixels: usize) -> Result<usize> {
    let nside = (pixels / 12).isqrt();
    if nside == 0 || pixels != 12 * nside * nside {
        refuse!("a HEALPix map has 12 nside² pixels, but this one has {pixels}");
    }
    Ok(nside)
}

/// Whether a pixel is NaN, infinite or UNSEEN (−1.6375e30, in either precision).
pub(crate) fn is_unseen(value: f64) -> bool {
    !value.is_finite() | ((value + 1.6375e30).abs() < 1e25)
}

/// The RING pixel that holds (θ, φ).
pub(crate) fn pixel(nside: usize, theta: f64, phi: f64) -> usize {
    cdshealpix::ring::hash(nside as u32, wrapped(phi), FRAC_PI_2 - theta) as usize
}

/// φ in [0, 2π).
pub(crate) fn wrapped(phi: f64) -> f64 {
    if (0.0..TAU).contains(&phi) { phi } else { phi.rem_euclid(TAU) % TAU }
}

pub(crate) fn pixel_area(nside: usize) -> f64 {
    PI / (3 * nside * nside) as f64
}
