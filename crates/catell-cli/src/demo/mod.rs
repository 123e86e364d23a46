//! A small mock survey: correlated Gaussian fields, seen as shear, galaxies and a map.
//!
//! The signals are far stronger than the real sky's, so that few sources show them.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, TAU};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use catell::sht::{Alm, Complex64, Grid, Points, Rings};
use catell::{Frame, Result};
use catell_io::{CsvCell, FitsTableWriter, Outputs, write_csv, write_map};
use rand::rngs::Xoshiro256PlusPlus as Generator;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

const CONFIG: &str = include_str!("analysis.toml");
const FIELDS: [&str; 3] = ["shear", "density", "kappa"];
const LMAX: usize = 383;
const NSIDE: usize = 256;
const EPSILON: f64 = 1e-5;
const SOURCES: usize = 300_000;
/// About 40% of them become lenses.
const CANDIDATES: usize = 400_000;
const RANDOMS: usize = 800_000;
/// The root of the `noise_variance` in [`CONFIG`].
const PIXEL_NOISE: f64 = 0.05;

/// A_fk in a^f_ℓm = Σ_k A_fk g^k_ℓm, for independent unit Gaussians g. So C_ℓ = A Aᵀ.
fn mixing(ell: usize) -> [[f64; 3]; 3] {
    let power = |at_100: f64, knee: f64, slope: f64| {
        if ell < 2 { 0.0 } else { at_100 * ((ell as f64 + knee) / (100.0 + knee)).powf(-slope) }
    };
    let powers = [power(1.5e-6, 25.0, 1.4), power(1.3e-5, 15.0, 1.2), power(3e-7, 60.0, 1.5)];
    let shares = [[0.7, 0.714, 0.0], [1.0, 0.0, 0.0], [0.6, 0.5, 0.624]];
    [0, 1, 2].map(|field| shares[field].map(|share| share * powers[field].sqrt()))
}

fn normal(rng: &mut Generator) -> f64 {
    rng.sample(StandardNormal)
}

fn draw_fields(rng: &mut Generator) -> [Alm; 3] {
    let mixing: Vec<_> = (0..=LMAX).map(mixing).collect();
    let mut fields = [(); 3].map(|()| Alm::zeros(LMAX));
    for k in 0..3 {
        let mut unit = Alm::zeros(LMAX);
        for (m, order) in unit.orders_mut().enumerate() {
            order.fill_with(|| match m {
                0 => normal(rng).into(),
                _ => FRAC_1_SQRT_2 * Complex64::new(normal(rng), normal(rng)),
            });
        }
        for (field, alm) in fields.iter_mut().enumerate() {
            alm.add_filtered(|ell| mixing[ell][field][k], &unit);
        }
    }
    fields
}

/// The survey's depth, from 0 to 1: a southern patch with uneven edges and two holes.
fn depth(ra: f64, dec: f64) -> f64 {
    let x = (ra + 180.0) % 360.0 - 180.0;
    let inside =
        ((x - 15.0) / 80.0).powi(4) + ((dec + 24.0 - 5.0 * (x / 25.0).sin()) / 36.0).powi(4) < 1.0;
    let in_hole = [(-20.0, -30.0, 4.0), (50.0, -10.0, 3.0)]
        .iter()
        .any(|&(x0, dec0, radius): &(f64, f64, f64)| (x - x0).hypot(dec - dec0) < radius);
    if inside && !in_hole { 0.85 + 0.15 * (x / 18.0).cos() * (dec / 14.0).sin() } else { 0.0 }
}

/// The mask of the map: a band of the sky with smooth edges.
fn map_mask(dec: f64) -> f64 {
    let edge = ((25.0 - dec).min(dec + 70.0) / 10.0).clamp(0.0, 1.0);
    edge * edge * (3.0 - 2.0 * edge)
}

/// Right ascensions and declinations that follow [`depth`].
fn draw_positions(rng: &mut Generator, count: usize) -> [Vec<f64>; 2] {
    let mut draw = || {
        let (ra, sin_dec): (f64, f64) = (rng.random_range(0.0..360.0), rng.random_range(-1.0..0.4));
        let dec = sin_dec.asin().to_degrees();
        (rng.random::<f64>() < depth(ra, dec)).then_some((ra, dec))
    };
    let positions: (Vec<f64>, Vec<f64>) =
        std::iter::repeat_with(&mut draw).flatten().take(count).unzip();
    positions.into()
}

fn sample([ra, dec]: &[Vec<f64>; 2], spin: usize, alms: &[&Alm]) -> Result<Vec<Vec<f64>>> {
    let theta: Vec<f64> = dec.iter().map(|dec| FRAC_PI_2 - dec.to_radians()).collect();
    let phi: Vec<f64> = ra.iter().map(|ra| ra / 360.0 * TAU).collect();
    Ok(Points::new(&Grid::new(LMAX, EPSILON)?, &theta, &phi)?.synthesise(&[spin], alms)?)
}

/// Columns ra, dec, e1, e2, w and flag. Flagged sources have useless shapes.
fn draw_sources(rng: &mut Generator, e_modes: &Alm) -> Result<Vec<Vec<f64>>> {
    let positions = draw_positions(rng, SOURCES);
    let mut shear = sample(&positions, 2, &[e_modes, &Alm::zeros(LMAX)])?;
    let (mut weights, mut flags) = (Vec::new(), Vec::new());
    for i in 0..SOURCES {
        let (scatter, flagged): (f64, _) = (rng.random_range(0.2..0.3), rng.random_bool(0.02));
        for e in &mut shear {
            e[i] = if flagged { 1.0 } else { e[i] + scatter * normal(rng) };
        }
        weights.push(scatter.powi(-2));
        flags.push(f64::from(flagged));
    }
    Ok(positions.into_iter().chain(shear).chain([weights, flags]).collect())
}

/// Keeps each candidate with a chance in proportion to 1 + δ. The scatter of δ is under 0.3.
fn draw_lenses(rng: &mut Generator, density: &Alm) -> Result<[Vec<f64>; 2]> {
    let candidates = draw_positions(rng, CANDIDATES);
    let delta = sample(&candidates, 0, &[density])?.remove(0);
    let kept: Vec<usize> =
        (0..CANDIDATES).filter(|&i| rng.random_range(0.0..2.4) < 1.0 + delta[i]).collect();
    Ok(candidates.map(|column| kept.iter().map(|&i| column[i]).collect()))
}

fn write_catalog(out: &mut dyn Write, columns: &[Vec<f64>]) -> io::Result<()> {
    let names = [("ra", "deg"), ("dec", "deg"), ("e1", ""), ("e2", ""), ("w", ""), ("flag", "")];
    let mut table = FitsTableWriter::new(out, &names[..columns.len()], columns[0].len())?;
    table.write(columns)?;
    table.finish()
}

fn write_theory(out: &mut dyn Write) -> io::Result<()> {
    let pairs: Vec<[usize; 2]> = (0..3).flat_map(|a| (a..3).map(move |b| [a, b])).collect();
    let names: Vec<String> = pairs.iter().map(|pair| pair.map(|i| FIELDS[i]).join("_")).collect();
    let header: Vec<&str> = ["ell"].into_iter().chain(names.iter().map(String::as_str)).collect();
    let row = |ell: usize| {
        let mixing = mixing(ell);
        let power = move |&[a, b]: &[usize; 2]| (0..3).map(|k| mixing[a][k] * mixing[b][k]).sum();
        [CsvCell::Integer(ell as i64)]
            .into_iter()
            .chain(pairs.iter().map(power).map(CsvCell::Float))
    };
    write_csv(out, &header, (0..=LMAX).map(row))
}

/// n(z) ∝ z² exp(−(z/z₀)^1.5).
fn write_redshifts(out: &mut dyn Write, z0: f64) -> io::Result<()> {
    let row = |z: f64| [z, z * z * (-(z / z0).powf(1.5)).exp()].map(CsvCell::Float);
    write_csv(out, &["z", "nz"], (0..=150).map(|i| row(f64::from(i) / 50.0)))
}

/// Writes the survey, and returns the path of its analysis.toml.
pub(crate) fn write_survey(directory: &Path) -> Result<PathBuf> {
    let config = directory.join("analysis.toml");
    let is_ours = std::fs::read(&config).is_ok_and(|text| text == CONFIG.as_bytes());
    let mut outputs = Outputs::new();
    let mut file = |name: &str, write: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
        let path = directory.join(name);
        if path.exists() && !is_ours {
            refuse!(
                "the demo would overwrite {}, which may be your own work: choose another --out, or use `catell run`",
                path.display()
            );
        }
        Ok(outputs.stage(path, write)?)
    };
    file("analysis.toml", &|out| out.write_all(CONFIG.as_bytes()))?;
    file("theory.csv", &write_theory)?;
    file("nz_sources.csv", &|out| write_redshifts(out, 0.55))?;
    file("nz_lenses.csv", &|out| write_redshifts(out, 0.3))?;

    let rng = &mut Generator::seed_from_u64(1);
    let [shear, density, kappa] = draw_fields(rng);
    let (sources, lenses) = (draw_sources(rng, &shear)?, draw_lenses(rng, &density)?);
    let randoms = draw_positions(rng, RANDOMS);
    file("sources.fits", &|out| write_catalog(out, &sources))?;
    file("lenses.fits", &|out| write_catalog(out, &lenses))?;
    file("randoms.fits", &|out| write_catalog(out, &randoms))?;

    let rings = Rings::healpix(NSIDE, EPSILON)?;
    let mut map = rings.synthesise(&[0], &[&kappa])?.remove(0);
    map.iter_mut().for_each(|pixel| *pixel += PIXEL_NOISE * normal(rng));
    let mask: Vec<f64> =
        rings.positions().map(|(theta, _)| map_mask(90.0 - theta.to_degrees())).collect();
    file("kappa.fits", &|out| write_map(out, &[("kappa", &map)], Some(Frame::Equatorial)))?;
    file("kappa_mask.fits", &|out| write_map(out, &[("mask", &mask)], Some(Frame::Equatorial)))?;
    outputs.commit()?;
    Ok(config)
}
