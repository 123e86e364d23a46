//! The coloured noise of maps.
//!
//! It is isotropic, so the estimator, the covariances and the simulations all take N_ℓ/b_ℓ² as a part
//! of the signal. Only at the very end is its share taken from the bandpowers and their theory.

use ndarray::Array3;

use crate::base::spectra::{Spectra, resized};
use crate::estimator::field::ResolvedField;
use crate::input::setup::Setup;

/// Below this b_ℓ², N_ℓ/b_ℓ² could overflow.
const FAINTEST: f64 = 1e-100;

/// N_ℓ/b_ℓ² of each field that has a noise spectrum, as far as its pixels hold multipoles.
pub(super) fn spectra(setup: &Setup, fields: &[ResolvedField]) -> Spectra {
    let of_field = |(index, field): (usize, &ResolvedField)| {
        let noise = setup.fields[index].1.noise_spectrum.as_ref()?;
        let length = noise.len().min(3 * field.mask.rows.nside?);
        let shape = (field.components(), field.components(), length);
        let spectrum = Array3::from_shape_fn(shape, |(i, j, ell)| {
            let square = field.beam(ell).powi(2);
            if i == j && ell >= field.spin && square > FAINTEST { noise[ell] / square } else { 0.0 }
        });
        Some(([index; 2], spectrum))
    };
    fields.iter().enumerate().filter_map(of_field).collect()
}

/// Each theory, plus the noise of its pair.
pub(super) fn added(theory: &Spectra, noise: &Spectra) -> Spectra {
    let total = |(pair, signal): &(_, Array3<f64>)| {
        let Some(noise) = noise.get(*pair) else { return (*pair, signal.clone()) };
        let lmax = signal.dim().2.max(noise.dim().2) - 1;
        (*pair, resized(signal.view(), lmax) + resized(noise, lmax))
    };
    theory.entries().iter().map(total).collect()
}
