//! The HEALPix cell of each source, for its census.
//!
//! The borders of cells are two families of diagonals. All points between the same ones share a cell,
//! so the library, whose trigonometry would be a tenth of a run, is asked only once for each.

use std::f64::consts::FRAC_PI_2;
use std::sync::atomic::{AtomicU16, Ordering};

use catell_sht::with_wide_vectors;

use crate::base::healpix::{floor_index, in_turns, wrapped};

pub(super) const DEPTH: u8 = 6;
const NSIDE: usize = 1 << DEPTH;
/// Diagonals of one family.
const DIAGONALS: usize = 6 * NSIDE;
const PLACES: usize = 3 * DIAGONALS * DIAGONALS;
/// A point this near a border, in cells, is left to the library.
const DOUBT: f64 = 1e-4;

/// One more than the cell, or zero, by zone and by the two diagonals.
static KNOWN: [AtomicU16; PLACES] = [const { AtomicU16::new(0) }; PLACES];

fn by_library(theta: f64, phi: f64) -> u16 {
    cdshealpix::nested::get(DEPTH).hash(wrapped(phi), FRAC_PI_2 - theta) as u16
}

/// sin x for |x| < 0.74, to 2e-9.
#[inline(always)]
fn sine(x: f64) -> f64 {
    let mut sum = 1.0;
    for step in [1.0 / 72.0, 1.0 / 42.0, 1.0 / 20.0, 1.0 / 6.0] {
        sum = 1.0 - x * x * step * sum;
    }
    x * sum
}

/// The place of a point in [`KNOWN`] (Górski et al. 2005, §4.4), or one past its end if that is in
/// doubt. It has no branch, so that it vectorises.
#[inline(always)]
fn place(theta: f64, phi: f64) -> u32 {
    let (latitude, quarters) = (FRAC_PI_2 - theta, 4.0 * in_turns(phi));
    // At this latitude z is ⅔.
    let beyond = latitude.abs() - 0.729_727_656_226_966_3;
    let is_polar = beyond >= 0.0;
    let sine = sine(if is_polar { 0.5 * (FRAC_PI_2 - latitude.abs()) } else { latitude });
    let (sigma, face) = (6f64.sqrt() * sine, quarters.floor());
    let across = quarters - face;
    let a = if is_polar { face + across * sigma } else { quarters + 0.5 - 0.75 * sine };
    let b = if is_polar { (1.0 - across) * sigma } else { quarters + 0.5 + 0.75 * sine };
    let (a, b) = (a * NSIDE as f64, b * NSIDE as f64);
    let zone = f64::from(is_polar) + f64::from(is_polar & (latitude < 0.0));
    let is_clear = |own: f64| (own - own.floor() - 0.5).abs() < 0.5 - DOUBT;
    let place = (zone * DIAGONALS as f64 + a.floor()) * DIAGONALS as f64 + b.floor();
    floor_index(if is_clear(a) & is_clear(b) & (beyond.abs() > 1e-6) {
        place
    } else {
        PLACES as f64
    })
}

/// The NESTED cell that holds each (θ, φ).
pub(super) fn cells(theta: &[f64], phi: &[f64]) -> Vec<u32> {
    let mut cells = vec![0; theta.len()];
    with_wide_vectors(
        #[inline(always)]
        || {
            for ((cell, &theta), &phi) in cells.iter_mut().zip(theta).zip(phi) {
                *cell = place(theta, phi);
            }
        },
    );
    for (i, cell) in cells.iter_mut().enumerate() {
        let known = KNOWN.get(*cell as usize);
        let found = known.and_then(|known| known.load(Ordering::Relaxed).checked_sub(1));
        *cell = u32::from(found.unwrap_or_else(|| {
            let cell = by_library(theta[i], phi[i]);
            known.iter().for_each(|known| known.store(cell + 1, Ordering::Relaxed));
            cell
        }));
    }
    cells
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
        let (theta, phi): (Vec<f64>, Vec<f64>) =
            scattered.chain(on_borders).map(Into::into).unzip();
        for (i, cell) in cells(&theta, &phi).into_iter().enumerate() {
            assert_eq!(cell, u32::from(by_library(theta[i], phi[i])), "{} {}", theta[i], phi[i]);
        }
    }
}
