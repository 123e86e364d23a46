//! How much of the signal a field has at each multipole: its beam, pixel window and transfer.

use catell_sht::MAX_LMAX;

use super::catalog::Column;
use super::field::{Completeness, Field, Kind};
use crate::base::error::{Result, refuse};
use crate::base::pixel_window::pixel_window;

/// A Gaussian beam ends where it is below exp(−this).
const BEAM_END: f64 = 18.0;

#[derive(Debug, Clone)]
pub(crate) enum Beam {
    Table(Vec<f64>),
    /// By its FWHM in arcminutes.
    Gaussian(f64),
}

#[derive(Debug, Clone)]
pub(crate) enum PixelWindow {
    Table(Vec<f64>),
    /// HEALPix's own, at this nside or else at that of the values.
    Healpix(Option<usize>),
}

/// b_ℓ = exp(−(ℓ(ℓ+1) − s²) σ²/2).
fn gaussian(name: &str, arcminutes: f64, spin: usize, lmax: usize) -> Result<Vec<f64>> {
    let sigma = (arcminutes / 60.0).to_radians() / (8.0 * 2f64.ln()).sqrt();
    let end = (2.0 * BEAM_END).sqrt() / sigma;
    if !(sigma > 0.0 && end >= lmax as f64) {
        refuse!(
            "the beam of field {name} has a FWHM of {arcminutes} arcminutes, but must be above zero and let ℓ = {lmax} through: check its unit, or lower the bins"
        );
    }
    let eigenvalue = |ell: usize| (ell * (ell + 1)).saturating_sub(spin * spin) as f64;
    let ells = 0..=(end as usize).min(MAX_LMAX);
    Ok(ells.map(|ell| (-0.5 * eigenvalue(ell) * sigma * sigma).exp()).collect())
}

/// It goes to ℓ = 4 nside, as HEALPix's tables do.
fn of_pixels(name: &str, field: &Field, nside: Option<usize>, lmax: usize) -> Result<Vec<f64>> {
    let of_values = match (&field.mask, field.values.first()) {
        (Completeness::Map(mask), _) if field.kind == Kind::Map => Some(mask.nside()),
        (_, Some(Column::Map(map))) => Some(map.nside()),
        _ => None,
    };
    if field.band_limit.is_some() && nside.is_none() {
        refuse!(
            "field {name} is given as a_ℓm, which have no pixels: leave out its pixel window, or give the nside of the map that they were made from"
        );
    }
    let Some(nside) = nside.or(of_values) else {
        refuse!(
            "the values of field {name} are no map, so its pixel window needs the nside of the map that they were taken from"
        );
    };
    if lmax >= nside.saturating_mul(3) {
        refuse!(
            "the pixel window of field {name} has nside {nside}, but the bins reach ℓ = {lmax}: end them below 3 nside"
        );
    }
    pixel_window(nside, field.true_spin(), nside.saturating_mul(4).min(MAX_LMAX))
}

/// The product of all three, which is zero past its end. It is empty if there is none.
pub(crate) fn response(name: &str, field: &Field, lmax: usize) -> Result<Vec<f64>> {
    let beam = field.beam.as_ref().map(|beam| match beam {
        Beam::Table(table) => Ok(table.clone()),
        Beam::Gaussian(arcminutes) => gaussian(name, *arcminutes, field.true_spin(), lmax),
    });
    let window = field.pixel_window.as_ref().map(|window| match window {
        PixelWindow::Table(table) => Ok(table.clone()),
        PixelWindow::Healpix(nside) => of_pixels(name, field, *nside, lmax),
    });
    let (beam, window) = (beam.transpose()?, window.transpose()?);
    for (what, table) in [("beam", &beam), ("pixel_window", &window), ("transfer", &field.transfer)]
    {
        if table.as_ref().is_some_and(|own| own.len() <= lmax || own.iter().any(|b| !b.is_finite()))
        {
            refuse!(
                "the {what} of field {name} must be finite, and run from ℓ = 0 to at least ℓ = {lmax}"
            );
        }
    }
    let cut = field
        .band_limit
        .map(|limit| Vec::from_iter((0..limit + 2).map(|ell| f64::from(ell <= limit))));
    let times = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a * b).collect();
    let product = [beam, window, cut].into_iter().flatten().reduce(times);
    let Some(transfer) = &field.transfer else { return Ok(product.unwrap_or_default()) };
    // Pixels fold next to nothing into the bins from further up than this.
    let length = field.maps().map(|map| 8 * map.nside()).fold(transfer.len(), usize::max);
    let held = (0..length).map(|ell| transfer[ell.min(transfer.len() - 1)]).collect();
    Ok(product.into_iter().fold(held, times))
}
