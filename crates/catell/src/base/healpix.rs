//! The geometry of HEALPix pixels.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::error::{Result, refuse};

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

/// Whether a pixel of a mask counts.
pub(crate) fn has_weight(value: f64) -> bool {
    value != 0.0 && !is_unseen(value)
}

/// The RING pixel that holds (θ, φ).
pub(crate) fn pixel(nside: usize, theta: f64, phi: f64) -> usize {
    cdshealpix::ring::hash(nside as u32, wrapped(phi), FRAC_PI_2 - theta) as usize
}

/// (θ, φ) of the centre of a RING pixel.
pub(crate) fn centre(nside: usize, pixel: usize) -> [f64; 2] {
    let (lon, lat) = cdshealpix::ring::center(nside as u32, pixel as u64);
    [FRAC_PI_2 - lat, lon]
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

/// [`wrapped`] in turns, in a form that vectorises. Rounding may give 1.
#[inline(always)]
pub(crate) fn in_turns(phi: f64) -> f64 {
    let turns = phi * (1.0 / TAU);
    turns - turns.floor()
}

/// ⌊x⌋ for 0 ≤ x < 2³², in a form that vectorises: adding 2⁵² leaves it in the low bits.
#[inline(always)]
pub(crate) fn floor_index(x: f64) -> u32 {
    (x.floor() + (1u64 << 52) as f64).to_bits() as u32
}

pub(crate) fn pixel_area(nside: usize) -> f64 {
    PI / (3 * nside * nside) as f64
}
