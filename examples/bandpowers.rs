//! Bandpowers and their errors from the library alone, for a mock catalogue of bursts.
//!
//! Run it with `cargo run --release --example bandpowers`.

use std::f64::consts::{PI, TAU};

use catell::sht::{Alm, Complex64, Grid, Points};
use catell::{Analysis, Bins, Catalog, Field, Method, Theory};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

const LMAX: usize = 99;
const SOURCES: usize = 50_000;

fn main() -> catell::Result<()> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let theta: Vec<f64> = (0..SOURCES).map(|_| rng.random_range(-0.2..1.0f64).acos()).collect();
    let phi: Vec<f64> = (0..SOURCES).map(|_| rng.random_range(0.0..TAU)).collect();
    let mut normal = || rng.sample::<f64, _>(StandardNormal);

    // A Gaussian sky with this spectrum, seen at each source with noise.
    let cl: Vec<f64> = (0..=LMAX).map(|l| if l < 2 { 0.0 } else { 200.0 / l as f64 }).collect();
    let mut alm = Alm::zeros(LMAX);
    for (m, order) in alm.orders_mut().enumerate() {
        order.fill_with(|| match m {
            0 => normal().into(),
            _ => Complex64::new(normal(), normal()) / 2f64.sqrt(),
        });
    }
    alm.filter(|l| cl[l].sqrt());
    let signal = Points::new(&Grid::new(LMAX, 1e-5)?, &theta, &phi)?.synthesise(&[0], &[&alm])?;
    let dm: Vec<f64> = signal[0].iter().map(|signal| signal + 100.0 * normal()).collect();
    let ra: Vec<f64> = phi.iter().map(|phi| phi.to_degrees()).collect();
    let dec: Vec<f64> = theta.iter().map(|theta| (PI / 2.0 - theta).to_degrees()).collect();

    // The analysis itself.
    let field = Field::sampled(&Catalog::new(ra, dec)?, [dm]);
    let analysis = Analysis::new([("dm", field)], Bins::linear(2, LMAX + 1, 14)?)?;
    let pair = ["dm", "dm"];
    let results = analysis.run(Method::default(), &Theory::default().with(pair, vec![cl]))?;

    let (bandpowers, covariance) = (results.bandpowers(pair)?, results.covariance(pair, pair)?);
    let theory = results.spectra[0].theory.as_ref().expect("a theory was given");
    println!("    ℓ      C_ℓ    error   theory");
    for (b, ell) in results.ell().iter().enumerate() {
        let (value, error) = (bandpowers[[0, 0, b]], covariance[[0, 0, b, 0, 0, b]].sqrt());
        println!("{ell:5.1} {value:8.2} {error:8.2} {:8.2}", theory[[0, 0, b]]);
    }
    Ok(())
}
