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
    pub(crate) is_iau: bool,
    nside: usize,
}

impl SkyMap {
    /// Takes 12 nside² pixels.
    pub fn new(values: impl Into<Array>) -> Result<Self> {
        let values = values.into();
        let nside = nside_of(values.len())?;
        Ok(Self { values, frame: None, name: None, is_iau: false, nside })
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

    /// Marks a column whose file declares the IAU's sign of U. As the second component of a field,
    /// it draws a warning.
    #[doc(hidden)]
    #[must_use]
    pub fn declared_iau(self, is_iau: bool) -> Self {
        Self { is_iau, ..self }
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

/// The point at (u, v) ∈ [0, 1)² within pixel j of northern ring i. The map keeps areas: in the
/// HEALPix projection every pixel is a square that stands on a corner.
pub(crate) fn within_pixel(nside: usize, [i, j]: [usize; 2], [u, v]: [f64; 2]) -> [f64; 2] {
    let (n, t, x) = (nside as f64, i as f64 + u + v - 1.0, 0.5 * (u - v));
    let phi = if i <= nside {
        let across = (j % i) as f64 + 0.5 * (1.0 - i as f64) + x;
        (j / i) as f64 + 0.5 + across / t.clamp(f64::MIN_POSITIVE, n)
    } else {
        (j as f64 + if (i - nside).is_multiple_of(2) { 0.5 } else { 0.0 } + x) / n
    };
    let z = if t < n { 1.0 - t * t / (3.0 * n * n) } else { (4.0 * n - 2.0 * t) / (3.0 * n) };
    [z.acos(), FRAC_PI_2 * if phi < 0.0 { phi + 4.0 } else { phi }]
}

/// A RING pixel as `[i, j]` for [`within_pixel`], and whether it is that pixel's southern mirror image.
pub(crate) fn northern_twin(nside: usize, pixel: usize) -> ([usize; 2], bool) {
    let in_ring = |pixel: usize| match pixel.checked_sub(2 * nside * (nside - 1)) {
        Some(past_cap) => [nside + past_cap / (4 * nside), past_cap % (4 * nside)],
        None => {
            let i = (2 * pixel + 1).isqrt().div_ceil(2);
            [i, pixel - 2 * i * (i - 1)]
        }
    };
    if pixel < 6 * nside * nside + 2 * nside {
        return (in_ring(pixel), false);
    }
    let [i, from_end] = in_ring(12 * nside * nside - 1 - pixel);
    ([i, 4 * i.min(nside) - 1 - from_end], true)
}

/// φ in [0, 2π).
pub(crate) fn wrapped(phi: f64) -> f64 {
    if (0.0..TAU).contains(&phi) { phi } else { phi.rem_euclid(TAU) % TAU }
}

pub(crate) fn pixel_area(nside: usize) -> f64 {
    PI / (3 * nside * nside) as f64
}
