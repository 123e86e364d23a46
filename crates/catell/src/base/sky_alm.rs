//! Maps that are given by their harmonic coefficients.

use std::sync::Arc;

use catell_sht::{Alm, Complex64, Rings};

use super::error::{Result, refuse};
use super::frame::Frame;
use super::sky_map::SkyMap;

/// The tolerance of the maps that are made of them. It is that of coefficients in single precision.
const EPSILON: f64 = 1e-7;

/// The a_ℓm of a scalar, or of the E or B modes of a field, with their frame.
#[derive(Debug, Clone)]
pub struct SkyAlm {
    alm: Arc<Alm>,
    frame: Option<Frame>,
    name: Option<String>,
}

impl SkyAlm {
    /// Takes coefficients that are finite. A monopole or dipole that is not, as lensing
    /// reconstructions have them, counts as zero.
    pub fn new(mut alm: Alm) -> Result<Self> {
        for (m, order) in alm.orders_mut().enumerate() {
            for (ell, value) in (m..).zip(order).filter(|(_, value)| !value.is_finite()) {
                if ell >= 2 {
                    refuse!(
                        "a_ℓm is not finite at ℓ = {ell}, m = {m}: set such modes to zero, or cut them off"
                    );
                }
                *value = Complex64::ZERO;
            }
        }
        Ok(Self { alm: Arc::new(alm), frame: None, name: None })
    }

    /// Declares the frame.
    #[must_use]
    pub fn frame(self, frame: Frame) -> Self {
        Self { frame: Some(frame), ..self }
    }

    /// Names them in messages, say after their file.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// The coefficients, and their frame.
    #[doc(hidden)]
    pub fn parts(&self) -> (&Alm, Option<Frame>) {
        (&self.alm, self.frame)
    }

    pub(crate) fn lmax(&self) -> usize {
        self.alm.lmax()
    }
}

/// The components of one field at the centres of pixels, from its multipoles up to `lmax`.
pub(crate) fn synthesise(
    alms: &[SkyAlm],
    spin: usize,
    nside: usize,
    lmax: usize,
) -> Result<Vec<SkyMap>> {
    let cut: Vec<Alm> = alms.iter().map(|own| own.alm.resized(lmax)).collect();
    let columns = Rings::healpix(nside, EPSILON)?.synthesise(&[spin], &Vec::from_iter(&cut))?;
    let map = |(values, SkyAlm { frame, name, .. }): (Vec<f64>, &SkyAlm)| {
        let name = format!("{} up to ℓ = {lmax}", name.as_deref().unwrap_or("a_ℓm"));
        Ok(frame.iter().copied().fold(SkyMap::new(values)?.named(name), SkyMap::frame))
    };
    columns.into_iter().zip(alms).map(map).collect()
}
