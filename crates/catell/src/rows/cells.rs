//! The HEALPix cell of each source, for its census.
//!
//! The borders of cells are two families of diagonals. All points between the same ones share a cell,
//! so the library, whose trigonometry would be a tenth of a run, is asked only once for each.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};
use std::sync::atomic::{AtomicU16, Ordering};

use crate::base::healpix::wrapped;

pub(super) const DEPTH: u8 = 6;
const NSIDE: usize = 1 << DEPTH;
/// Diagonals of one family.
const DIAGONALS: usize = 6 * NSIDE;
/// A point this near a border, in cells, is left to the library.
const DOUBT: f64 = 1e-4;

/// One more than the cell, or zero, by zone and by the two diagonals.
static KNOWN: [AtomicU16; 3 * DIAGONALS * DIAGONALS] =
    [const { AtomicU16::new(0) }; 3 * DIAGONALS * DIAGONALS];

fn by_library(theta: f64, phi: f64) -> u16 {
    cdshealpix::nested::get(DEPTH).hash(wrapped(phi), FRAC_PI_2 - theta) as u16
}

/// sin x for |x| < 0.74, to 2e-9.
fn sine(x: f64) -> f64 {
    const STEPS: [f64; 4] = [1.0 / 72.0, 1.0 / 42.0, 1.0 / 20.0, 1.0 / 6.0];
    x * STEPS.iter().fold(1.0, |sum, step| 1.0 - x * x * step * sum)
}

/// The place of a point in [`KNOWN`] (Górski et al. 2005, §4.4), unless it is in doubt.
fn place(theta: f64, phi: f64) -> Option<usize> {
    let (latitude, quarters) = (FRAC_PI_2 - theta, wrapped(phi) * FRAC_2_PI);
    // At this latitude z is ⅔.
    let beyond = latitude.abs() - 0.729_727_656_226_966_3;
    let (zone, diagonals) = if beyond < 0.0 {
        (0, [-0.75, 0.75].map(|slope| quarters + 0.5 + slope * sine(latitude)))
    } else {
        let sigma = 6f64.sqrt() * sine(0.5 * (FRAC_PI_2 - latitude.abs()));
        let face = f64::from(quarters as u32);
        let across = quarters - face;
        (1 + usize::from(latitude < 0.0), [face + across * sigma, (1.0 - across) * sigma])
    };
    let diagonals = diagonals.map(|own| own * NSIDE as f64);
    let [a, b] = diagonals.map(|own| own as u32);
    let is_clear = |own: f64, whole: u32| (own - f64::from(whole) - 0.5).abs() < 0.5 - DOUBT;
    (is_clear(diagonals[0], a) && is_clear(diagonals[1], b) && beyond.abs() > 1e-6)
        .then_some((zone * DIAGONALS + a as usize) * DIAGONALS + b as usize)
}

/// The NESTED cell that holds (θ, φ).
pub(super) fn cell(theta: f64, phi: f64) -> u16 {
    let Some(known) = place(theta, phi).map(|place| &KNOWN[place]) else {
        return by_library(theta, phi);
    };
    known.load(Ordering::Relaxed).checked_sub(1).unwrap_or_else(|| {
        let cell = by_library(theta, phi);
        known.store(cell + 1, Ordering::Relaxed);
        cell
    })
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn every_point_has_the_cell_that_the_library_gives() {
        let scattered = (0..2_000_000).map(|i| {
            let [x, y] =
                [0.414_213_562_37, 0.618_033_988_75].map(|step| (f64::from(i) * step).fract());
            [PI * x, 6.0 * PI * y - 2.0 * PI]
        });
        let on_borders = (0..181 * 513)
            .map(|i| [f64::from(i % 181) * PI / 180.0, f64::from(i / 181) * PI / 256.0]);
        for [theta, phi] in scattered.chain(on_borders) {
            assert_eq!(cell(theta, phi), by_library(theta, phi), "{theta} {phi}");
        }
    }
}
