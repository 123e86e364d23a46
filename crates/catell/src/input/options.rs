//! Checks of a field's options.

use catell_sht::MAX_SPIN;

use super::catalog::Column;
use super::cosmology::Probe;
use super::expression::check_constants;
use super::field::{Completeness, Field, Kind};
use crate::base::error::{Result, check_limit, refuse};

const MAX_TEMPLATES: usize = 1000;

/// Refuses options that do not suit the field's kind, or the band limit.
pub(crate) fn check_options(name: &str, field: &Field, lmax: usize) -> Result<()> {
    let (kind, spin) = (field.kind, field.true_spin());
    check_limit(&format!("the spin of field {name}"), spin, MAX_SPIN)?;
    check_limit(
        &format!("the number of templates of field {name}"),
        field.templates.len(),
        MAX_TEMPLATES,
    )?;
    check_limit(
        &format!("the number of iterations of field {name}"),
        field.iterations.unwrap_or(0),
        100,
    )?;
    if field.values.len() > 2 {
        refuse!(
            "field {name} has {} columns of values: give one for spin 0, or two",
            field.values.len()
        );
    }
    let misplaced = [
        ("values", kind == Kind::Clustering && !field.values.is_empty()),
        ("spin", kind == Kind::Clustering && spin != 0),
        ("noise_variance", kind == Kind::Clustering && field.noise_variance.is_some()),
        ("subtract_mean", kind == Kind::Clustering && field.subtract_mean),
        ("lmax_deproj", !kind.is_density() && field.lmax_deproj.is_some()),
        ("drop_missing", kind != Kind::Map && field.drop_missing),
        ("beam", kind != Kind::Map && field.beam.is_some()),
        ("pixel_window", kind.is_density() && field.pixel_window.is_some()),
        ("transfer", kind != Kind::Map && field.transfer.is_some()),
        ("noise_spectrum", kind != Kind::Map && field.noise_spectrum.is_some()),
    ];
    if let Some((option, _)) = misplaced.iter().find(|(_, wrong)| *wrong) {
        refuse!("field {name} is a {} field, which takes no `{option}`", kind.name());
    }
    if let Some(deproj) = field.lmax_deproj.filter(|&deproj| deproj > lmax) {
        refuse!("field {name} has lmax_deproj = {deproj}, but the bins end at ℓ = {lmax}");
    }
    if let Some(Column::Constant(variance)) = field.noise_variance
        && !(variance.is_finite() && variance >= 0.0)
    {
        refuse!("field {name} has noise_variance = {variance}: it must be zero or more");
    }
    if let Some(noise) = &field.noise_spectrum {
        check_noise_spectrum(name, noise, lmax)?;
    }
    check_constants(name, &field.constants)?;
    if let Some(error) = field.calibration_error.filter(|error| !(0.0..0.5).contains(error)) {
        refuse!(
            "field {name} has calibration_error = {error}, but it must be a fraction from 0 to below 0.5: write 0.01 for 1%"
        );
    }
    match field.bias {
        Some(bias) if !bias.is_finite() => {
            refuse!("field {name} has bias = {bias}: it must be finite")
        }
        Some(_) if Probe::of(field) != Some(Probe::Density) => refuse!(
            "field {name} has a `bias`, which needs quantity = \"galaxy_density\". For a multiplicative bias, divide the values by 1 + m"
        ),
        _ => {}
    }
    if let Some([z, nz]) = &field.redshifts
        && (z.len() != nz.len() || z.is_empty() || z.iter().chain(nz).any(|x| !x.is_finite()))
    {
        refuse!("the n(z) of field {name} needs finite z and nz of one length");
    }
    if let (Kind::Map, Completeness::Map(mask)) = (kind, &field.mask)
        && lmax >= 3 * mask.nside()
    {
        let nside = mask.nside();
        refuse!(
            "field {name} has nside {nside}, which resolves ℓ ≤ {}, but the bins reach ℓ = {lmax}: lower them, or use a finer map",
            3 * nside - 1
        );
    }
    Ok(())
}

pub(super) fn check_noise_spectrum(name: &str, noise: &[f64], lmax: usize) -> Result<()> {
    if noise.len() <= lmax {
        refuse!("the noise_spectrum of field {name} must run from ℓ = 0 to at least ℓ = {lmax}");
    }
    match noise.iter().position(|power| !(power.is_finite() && *power >= 0.0)) {
        Some(ell) => refuse!(
            "the noise_spectrum of field {name} is {} at ℓ = {ell}, but must be finite and not negative",
            noise[ell]
        ),
        None => Ok(()),
    }
}
