//! The catalogues and masks of the demo, as a survey would release them.

use std::f64::consts::{FRAC_PI_2, TAU};

use catell::Result;
use catell::sht::{Alm, Grid, Points};
use rand::RngExt;

use super::sky::{Generator, LMAX, normal};

pub(super) const SOURCE_COLUMNS: [&str; 10] =
    ["ra", "dec", "e1", "e2", "R", "w", "flags", "zbin", "psf_e1", "psf_e2"];
pub(super) const LENS_COLUMNS: [&str; 3] = ["ra", "dec", "z"];
/// The resolution of both masks.
pub(super) const NSIDE: u32 = 64;
/// For each bin. About 40% of the candidates become lenses.
const SOURCES: usize = 100_000;
const CANDIDATES: usize = 150_000;
/// The `m` and the edges in the analysis.toml.
const BIASES: [f64; 2] = [-0.01, -0.03];
const EDGES: [f64; 3] = [0.2, 0.45, 0.7];

/// A function of longitude and latitude in degrees, on every pixel.
fn map_of(f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    let centres =
        (0..12 * u64::from(NSIDE).pow(2)).map(|pixel| cdshealpix::ring::center(NSIDE, pixel));
    centres.map(|(lon, lat)| f(lon.to_degrees(), lat.to_degrees())).collect()
}

/// The survey's depth, from 0 to 1: a southern patch with uneven edges and two holes.
pub(super) fn depth() -> Vec<f64> {
    map_of(|ra, dec| {
        let x = (ra + 180.0) % 360.0 - 180.0;
        let inside = ((x - 15.0) / 80.0).powi(4)
            + ((dec + 24.0 - 5.0 * (x / 25.0).sin()) / 36.0).powi(4)
            < 1.0;
        let in_hole = [(-20.0, -30.0, 4.0), (50.0, -10.0, 3.0)]
            .iter()
            .any(|&(x0, dec0, radius): &(f64, f64, f64)| (x - x0).hypot(dec - dec0) < radius);
        if inside && !in_hole { 0.85 + 0.15 * (x / 18.0).cos() * (dec / 14.0).sin() } else { 0.0 }
    })
}

/// The mask of the lensing map, in Galactic coordinates. It falls towards the plane.
pub(super) fn galactic_mask() -> Vec<f64> {
    map_of(|lon, lat| (lat.abs() / (30.0 + 10.0 * lon.to_radians().cos())).min(1.0))
}

/// Right ascensions and declinations that follow a map.
fn draw_positions(rng: &mut Generator, depth: &[f64], count: usize) -> [Vec<f64>; 2] {
    let mut draw = || {
        let (ra, dec) = (rng.random_range(0.0..TAU), rng.random_range(-1.0..0.4f64).asin());
        let chance = depth[cdshealpix::ring::hash(NSIDE, ra, dec) as usize];
        (rng.random::<f64>() < chance).then_some((ra.to_degrees(), dec.to_degrees()))
    };
    let positions: (Vec<f64>, Vec<f64>) =
        std::iter::repeat_with(&mut draw).flatten().take(count).unzip();
    positions.into()
}

fn sample([ra, dec]: &[Vec<f64>; 2], spins: &[usize], alms: &[&Alm]) -> Result<Vec<Vec<f64>>> {
    let theta: Vec<f64> = dec.iter().map(|dec| FRAC_PI_2 - dec.to_radians()).collect();
    let phi: Vec<f64> = ra.iter().map(|ra| ra.to_radians()).collect();
    Ok(Points::new(&Grid::new(LMAX, 1e-5)?, &theta, &phi)?.synthesise(spins, alms)?)
}

fn add_row(columns: &mut [Vec<f64>], row: &[f64]) {
    columns.iter_mut().zip(row).for_each(|(column, &value)| column.push(value));
}

/// Raw shapes: with a response R, an additive bias, and e2 of the opposite sign. Those whose flags
/// have a 4 are useless.
pub(super) fn sources(rng: &mut Generator, shears: [&Alm; 2], psf: &Alm) -> Result<Vec<Vec<f64>>> {
    let (mut columns, depth, zero) =
        (vec![Vec::new(); SOURCE_COLUMNS.len()], depth(), Alm::zeros(LMAX));
    for (bin, shear) in shears.into_iter().enumerate() {
        let positions = draw_positions(rng, &depth, SOURCES);
        let sky = sample(&positions, &[2, 2], &[shear, &zero, psf, &zero])?;
        for i in 0..SOURCES {
            let (scatter, response): (f64, f64) =
                (rng.random_range(0.15..0.2), rng.random_range(0.6..0.8));
            let flags = u8::from(rng.random_bool(0.1)) + 4 * u8::from(rng.random_bool(0.02));
            let [e1, e2] = [0, 1].map(|k| match flags & 4 {
                0 => response * (1.0 + BIASES[bin]) * sky[k][i] + 0.002 + scatter * normal(rng),
                _ => 1.0,
            });
            let [p1, p2] = [2, 3].map(|k| sky[k][i] + 0.03 * normal(rng));
            let (ra, dec, weight) = (positions[0][i], positions[1][i], scatter.powi(-2));
            add_row(
                &mut columns,
                &[ra, dec, e1, -e2, response, weight, flags.into(), bin as f64, p1, p2],
            );
        }
    }
    Ok(columns)
}

/// Keeps each candidate with a chance in proportion to 1 + δ. The scatter of δ is under 0.3.
pub(super) fn lenses(rng: &mut Generator, densities: [&Alm; 2]) -> Result<Vec<Vec<f64>>> {
    let (mut columns, depth) = (vec![Vec::new(); LENS_COLUMNS.len()], depth());
    for (bin, density) in densities.into_iter().enumerate() {
        let positions = draw_positions(rng, &depth, CANDIDATES);
        for (i, delta) in sample(&positions, &[0], &[density])?[0].iter().enumerate() {
            if rng.random_range(0.0..2.4) < 1.0 + delta {
                let z = rng.random_range(EDGES[bin]..EDGES[bin + 1]);
                add_row(&mut columns, &[positions[0][i], positions[1][i], z]);
            }
        }
    }
    Ok(columns)
}
