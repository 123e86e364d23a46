//! Footprints and spectra in closed form, shaped like those of the paper's surveys.

use std::f64::consts::FRAC_PI_2;

use crate::base::error::Result;
use crate::base::sky_map::SkyMap;

/// A map of f(right ascension, declination), both in degrees.
pub(super) fn map(nside: usize, f: impl Fn(f64, f64) -> f64) -> Result<SkyMap> {
    let rings = catell_sht::Rings::healpix(nside, 1e-5)?;
    let value = |(theta, phi): (f64, f64)| f(phi.to_degrees(), (FRAC_PI_2 - theta).to_degrees());
    SkyMap::new(rings.positions().map(value).collect::<Vec<_>>())
}

/// Degrees between two directions.
fn distance([ra, dec]: [f64; 2], [ra0, dec0]: [f64; 2]) -> f64 {
    let [dec, dec0, across] = [dec, dec0, ra - ra0].map(f64::to_radians);
    (dec.sin() * dec0.sin() + dec.cos() * dec0.cos() * across.cos())
        .clamp(-1.0, 1.0)
        .acos()
        .to_degrees()
}

/// The unsigned Galactic latitude.
fn galactic_height(ra: f64, dec: f64) -> f64 {
    (90.0 - distance([ra, dec], [192.86, 27.13])).abs()
}

/// Variations of depth, from 0.8 to 1.
fn ripples(ra: f64, dec: f64) -> f64 {
    0.9 + 0.1
        * (7.0 * ra).to_radians().cos()
        * (9.0 * dec).to_radians().sin()
        * dec.to_radians().cos()
}

/// Quasars: the whole sky, fading into the Galaxy's plane and bulge.
pub(super) fn quasars(ra: f64, dec: f64) -> f64 {
    let bulge = (-(distance([ra, dec], [266.4, -28.94]) / 30.0).powi(2)).exp();
    let height = (galactic_height(ra, dec) - 5.0 - 10.0 * bulge).max(0.0);
    ripples(ra, dec) * (1.0 - (-height / 18.0).exp())
}

/// A southern patch of about 4,000 square degrees.
pub(super) fn shear_survey(ra: f64, dec: f64) -> f64 {
    let x = (ra + 180.0) % 360.0 - 180.0;
    let main = (-50.0..90.0).contains(&x) && (-62.0..-40.0).contains(&dec);
    let arm = (10.0..50.0).contains(&x) && (-40.0..5.0).contains(&dec);
    let stripe = (-40.0..10.0).contains(&x) && dec.abs() < 3.0;
    f64::from(main || arm || stripe) * ripples(ra, dec)
}

/// Both Galactic caps, north of declination −30°.
pub(super) fn galaxy_survey(ra: f64, dec: f64) -> f64 {
    f64::from(galactic_height(ra, dec) > 25.0 && dec > -30.0) * ripples(ra, dec)
}

/// A transit telescope at this latitude. With `crowding` 1 it dwells on the pole as CHIME does.
pub(super) fn transit(latitude: f64, crowding: f64) -> impl Fn(f64, f64) -> f64 {
    move |_, dec| {
        let sensitivity = (dec - latitude).to_radians().cos().max(0.0).powi(2);
        f64::from(dec > -11.0) * sensitivity / dec.to_radians().cos().max(0.02).powf(crowding)
    }
}

/// A cap with a fifth of the sky.
pub(super) fn fifth_of_sky(ra: f64, dec: f64) -> f64 {
    f64::from(distance([ra, dec], [40.0, -20.0]) < 0.6f64.acos().to_degrees())
}

/// Dispersion measure, in (pc cm⁻³)².
pub(super) fn dispersion(ell: f64) -> f64 {
    420.0 * (1.0 + ell).powf(-0.92) * (1.0 + ell / 60.0).powf(-1.05)
}

/// The E modes of cosmic shear, for sources near z = 0.75.
pub(super) fn shear(ell: f64) -> f64 {
    5e-8 * (1.0 + ell / 30.0).powf(-1.35)
}

/// The clustering of luminous red galaxies in a slice of redshift.
pub(super) fn red_galaxies(ell: f64) -> f64 {
    4e-5 * (1.0 + ell / 45.0).powf(-1.35)
}
