//! The files of a small mock survey.

mod catalogs;
mod sky;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use catell::sht::Alm;
use catell::{Frame, Result};
use catell_io::{CsvCell, FitsTableWriter, Outputs, write_csv, write_map};
use rand::SeedableRng;

use catalogs::{LENS_COLUMNS, SOURCE_COLUMNS};
use sky::{FIELDS, Generator, LMAX};

const CONFIG: &str = include_str!("analysis.toml");

fn write_table(out: &mut dyn Write, names: &[&str], columns: &[Vec<f64>]) -> io::Result<()> {
    let unit = |name: &str| if ["ra", "dec"].contains(&name) { "deg" } else { "" };
    let names: Vec<_> = names.iter().map(|&name| (name, unit(name))).collect();
    let mut table = FitsTableWriter::new(out, &names, columns[0].len())?;
    table.write(columns)?;
    table.finish()
}

fn write_alm(out: &mut dyn Write, alm: &Alm) -> io::Result<()> {
    let modes =
        (0..=LMAX).flat_map(|m| (m..=LMAX).map(move |ell| (ell * ell + ell + m + 1) as f64));
    let (real, imag) = alm.as_slice().iter().map(|value| (value.re, value.im)).unzip();
    write_table(out, &["index", "real", "imag"], &[modes.collect(), real, imag])
}

/// A column for each pair. The last row is zero, to say that this sky ends there.
fn write_theory(out: &mut dyn Write) -> io::Result<()> {
    let count = FIELDS.len();
    let pairs: Vec<[usize; 2]> = (0..count).flat_map(|a| (a..count).map(move |b| [a, b])).collect();
    let names: Vec<String> = pairs.iter().map(|pair| pair.map(|i| FIELDS[i]).join("_")).collect();
    let header: Vec<&str> = ["ell"].into_iter().chain(names.iter().map(String::as_str)).collect();
    let row = |ell: usize| {
        let power =
            move |&pair: &[usize; 2]| if ell > LMAX { 0.0 } else { sky::spectrum(pair, ell) };
        [CsvCell::Integer(ell as i64)]
            .into_iter()
            .chain(pairs.iter().map(power).map(CsvCell::Float))
    };
    write_csv(out, &header, (0..=LMAX + 1).map(row))
}

fn write_noise(out: &mut dyn Write) -> io::Result<()> {
    let row = |ell: usize| [CsvCell::Integer(ell as i64), CsvCell::Float(sky::noise(ell))];
    write_csv(out, &["ell", "noise"], (0..=LMAX).map(row))
}

/// A Gaussian n(z) for each bin.
fn write_redshifts(out: &mut dyn Write) -> io::Result<()> {
    let row = |z: f64| {
        let shapes = [(0.6, 0.2), (1.0, 0.25), (0.33, 0.08), (0.58, 0.08)];
        let densities =
            shapes.map(|(mean, width): (f64, f64)| (-0.5 * ((z - mean) / width).powi(2)).exp());
        [z].into_iter().chain(densities).map(CsvCell::Float)
    };
    write_csv(out, &[&["z"], &FIELDS[..4]].concat(), (0..=100).map(|i| row(f64::from(i) / 50.0)))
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
    file("nlkk.csv", &write_noise)?;
    file("nz.csv", &write_redshifts)?;

    let rng = &mut Generator::seed_from_u64(1);
    let [src0, src1, lens0, lens1, kappa, psf] = &sky::draw(rng);
    let sources = catalogs::sources(rng, [src0, src1], psf)?;
    let lenses = catalogs::lenses(rng, [lens0, lens1])?;
    file("sources.fits", &|out| write_table(out, &SOURCE_COLUMNS, &sources))?;
    file("lenses.fits", &|out| write_table(out, &LENS_COLUMNS, &lenses))?;
    file("klm.fits", &|out| write_alm(out, kappa))?;
    let (depth, mask) = (catalogs::depth(), catalogs::galactic_mask());
    file("depth.fits", &|out| write_map(out, &[("depth", &depth)], Some(Frame::Equatorial)))?;
    file("kappa_mask.fits", &|out| write_map(out, &[("mask", &mask)], Some(Frame::Galactic)))?;
    outputs.commit()?;
    Ok(config)
}
