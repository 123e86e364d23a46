//! Puts all the maps of one field on the same pixels: those of its values.

use catell_sht::components;

use super::catalog::Column;
use super::field::{Completeness, Field, Kind};
use super::options::check_noise_spectrum;
use crate::base::error::{Result, refuse};
use crate::base::frame::Frame;
use crate::base::sky_alm::synthesise;
use crate::base::sky_map::SkyMap;

/// Makes maps of a field's coefficients. The maps resolve the bins well, and the mask as far as
/// there is any signal to see it with.
fn make_maps(name: &str, field: &mut Field, mask_nside: usize, lmax: usize) -> Result<()> {
    let (spin, alms) = (field.true_spin(), std::mem::take(&mut field.alms));
    if alms.len() != components(spin) {
        let (wanted, count) = (components(spin), alms.len());
        refuse!(
            "field {name} has spin {spin}, so it needs {wanted} set(s) of a_ℓm, but has {count}"
        );
    }
    let mut end = alms.iter().map(|alm| alm.lmax()).min().unwrap_or(0);
    if end < lmax {
        refuse!(
            "the a_ℓm of field {name} end at ℓ = {end}, but the bins reach ℓ = {lmax}: lower them"
        );
    }
    if let Some(noise) = &field.noise_spectrum {
        check_noise_spectrum(name, noise, lmax)?;
        end = end.min(noise.len() - 1);
    }
    let resolving = |ell: usize| ell.div_ceil(2).next_power_of_two();
    let nside = mask_nside.clamp(resolving(lmax), resolving(end));
    let band_limit = end.min(3 * nside - 1);
    field.values =
        synthesise(&alms, spin, nside, band_limit)?.into_iter().map(Column::Map).collect();
    (field.spin, field.band_limit) = (Some(spin), Some(band_limit));
    Ok(())
}

/// Turns the components of one quantity to `frame`, if they are maps in another.
fn turn(name: &str, columns: &mut [Column], spin: usize, frame: Frame) -> Result<()> {
    let map =
        |column: &Column| if let Column::Map(map) = column { Some(map.clone()) } else { None };
    let maps: Vec<SkyMap> = columns.iter().filter_map(map).collect();
    let Some(other) = maps.iter().filter_map(|map| map.frame).find(|&own| own != frame) else {
        return Ok(());
    };
    if maps.len() != components(spin) || maps.iter().any(|map| map.frame != Some(other)) {
        refuse!("field {name} has two components in different frames: give both the same");
    }
    for (column, map) in columns.iter_mut().zip(SkyMap::rotated(&maps, spin, frame)?) {
        *column = map.into();
    }
    Ok(())
}

/// The field as the estimator takes it, for bins up to `lmax`.
pub(crate) fn aligned(name: &str, mut field: Field, lmax: usize) -> Result<Field> {
    let Completeness::Map(mut mask) = field.mask.clone() else { return Ok(field) };
    if !field.alms.is_empty() {
        make_maps(name, &mut field, mask.nside(), lmax)?;
    }
    let (spin, frame, is_map) = (field.true_spin(), field.pixel_frame(), field.kind == Kind::Map);
    let values = match field.values.first().filter(|_| is_map) {
        Some(Column::Map(map)) => Some(map.clone()),
        Some(Column::Array(array)) => SkyMap::new(array.clone()).ok(),
        _ => None,
    };
    if let Some(values) = values {
        mask = mask.on_pixels_of(&frame.into_iter().fold(values, SkyMap::frame));
    }
    field.mask = mask.into();
    if let Some(frame) = frame {
        for template in &mut field.templates {
            turn(name, template, spin, frame)?;
        }
        if is_map {
            turn(name, &mut field.values, spin, frame)?;
            turn(name, field.noise_variance.as_mut_slice(), 0, frame)?;
        }
    }
    Ok(field)
}
