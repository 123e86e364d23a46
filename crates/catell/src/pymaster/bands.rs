//! Bandpowers with any members, weights and prefactors.

use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use crate::base::error::{Result, check_limit, refuse};
use crate::estimator::binning::{BinEntry, Binning};
use crate::input::bins::MAX_ELL;

/// One multipole of one band: B[band, ℓ] = weight · factor, and U[ℓ, band] = 1 / factor.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct BandMember {
    /// The index of the band.
    pub band: usize,
    /// The multipole.
    pub ell: usize,
    /// Its weight. Those of a band sum to one.
    pub weight: f64,
    /// f_ℓ, such as ℓ(ℓ+1)/2π.
    pub factor: f64,
}

/// Bands of multipoles. They may overlap, and leave gaps.
#[derive(Debug, Clone, PartialEq)]
pub struct Bands {
    pub(super) lmax: usize,
    pub(super) count: usize,
    pub(super) members: Vec<BandMember>,
}

impl Bands {
    /// Takes `[band, ℓ, weight, f_ℓ]` for each multipole. Those with a negative band or past `lmax`
    /// are left out, and an f_ℓ that is not positive counts as one.
    pub fn new(rows: impl IntoIterator<Item = [f64; 4]>, lmax: usize) -> Result<Self> {
        check_limit("the bins' lmax", lmax, MAX_ELL)?;
        let mut members = Vec::new();
        for [band, ell, weight, factor] in
            rows.into_iter().filter(|row| row[0] >= 0.0 && row[1] <= lmax as f64)
        {
            if ell < 0.0 || !(weight + factor).is_finite() {
                refuse!(
                    "band {band} has ℓ = {ell} with weight {weight} and f_ell {factor}: ℓ cannot be negative, and both numbers must be finite"
                );
            }
            let factor = if factor > 0.0 { factor } else { 1.0 };
            members.push(BandMember { band: band as usize, ell: ell as usize, weight, factor });
        }
        let last = members.iter().map(|member| member.band).max().unwrap_or(0);
        // A huge band index needs no huge list: an empty band then comes within the first few.
        let mut totals = vec![0.0; last.min(members.len()) + 1];
        for member in &members {
            totals.get_mut(member.band).into_iter().for_each(|total| *total += member.weight);
        }
        if let Some(band) = totals.iter().position(|&total| total <= 0.0) {
            refuse!("band {band} has no multipoles, or weights without a positive sum");
        }
        members.iter_mut().for_each(|member| member.weight /= totals[member.band]);
        Ok(Self { lmax, count: totals.len(), members })
    }

    /// The band limit.
    pub fn lmax(&self) -> usize {
        self.lmax
    }

    /// The number of bands.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The multipoles of all bands.
    pub fn members(&self) -> &[BandMember] {
        &self.members
    }

    /// The weighted mean ℓ of each band.
    pub fn effective_ells(&self) -> Vec<f64> {
        let mut ells = vec![0.0; self.count];
        self.members
            .iter()
            .for_each(|member| ells[member.band] += member.weight * member.ell as f64);
        ells
    }

    /// B C, for each row.
    pub fn bin(&self, spectra: ArrayView2<f64>) -> Result<Array2<f64>> {
        let spectra = super::up_to(spectra, spectra.nrows(), self.lmax)?;
        Ok(super::by_pairs(self.binning(self.lmax).bin(spectra.insert_axis(Axis(0)))))
    }

    /// U C, for each row. Where bands overlap, the later one counts.
    pub fn unbin(&self, bandpowers: ArrayView2<f64>) -> Result<Array2<f64>> {
        if bandpowers.ncols() != self.count {
            refuse!("there are {} bands, but {} bandpowers", self.count, bandpowers.ncols());
        }
        let mut members = self.members.clone();
        members.sort_by_key(|member| member.band);
        let mut spectra = Array2::zeros((bandpowers.nrows(), self.lmax + 1));
        for BandMember { band, ell, factor, .. } in members {
            spectra.column_mut(ell).assign(&(&bandpowers.column(band) / factor));
        }
        Ok(spectra)
    }

    /// B and U, for spectra up to an `lmax` that is no lower than the bands'.
    pub(super) fn binning(&self, lmax: usize) -> Binning {
        let entry = |&BandMember { band, ell, weight, factor }: &BandMember| BinEntry {
            bin: band,
            ell,
            b: weight * factor,
            u: factor.recip(),
        };
        Binning::new(self.count, lmax, self.members.iter().map(entry))
    }
}
