//! Bandpowers with any members, weights and prefactors.

use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use crate::bins::{Binning, MAX_ELL};
use crate::error::{Result, check_limit, refuse};

/// One multipole of one band: B[band, ℓ] = weight · factor, and U[ℓ, band] = 1 / factor.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Member {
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
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bands {
    lmax: usize,
    count: usize,
    members: Vec<Member>,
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
            members.push(Member { band: band as usize, ell: ell as usize, weight, factor });
        }
        let last = members.iter().map(|member| member.band).max().unwrap_or(0);
        // With more bands than members, one of the first is empty.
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

    /// Each multipole as a band of its own.
    pub(super) fn unbinned(lmax: usize) -> Self {
        let member = |ell| Member { band: ell, ell, weight: 1.0, factor: 1.0 };
        Self { lmax, count: lmax + 1, members: (0..=lmax).map(member).collect() }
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
    pub fn members(&self) -> &[Member] {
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
        Ok(self.bin_rows(spectra.t(), 1).reversed_axes())
    }

    /// U C, for each row. Where bands overlap, the later one counts.
    pub fn unbin(&self, bandpowers: ArrayView2<f64>) -> Result<Array2<f64>> {
        if bandpowers.ncols() != self.count {
            refuse!("there are {} bands, but {} bandpowers", self.count, bandpowers.ncols());
        }
        let mut members = self.members.clone();
        members.sort_by_key(|member| member.band);
        let mut spectra = Array2::zeros((bandpowers.nrows(), self.lmax + 1));
        for Member { band, ell, factor, .. } in members {
            spectra.column_mut(ell).assign(&(&bandpowers.column(band) / factor));
        }
        Ok(spectra)
    }

    /// B times a matrix whose rows are (ℓ, pair of components).
    pub(super) fn bin_rows(&self, matrix: ArrayView2<f64>, pairs: usize) -> Array2<f64> {
        self.sum_rows(matrix, pairs, |member| member.weight * member.factor)
    }

    /// Uᵀ times such a matrix.
    pub(super) fn unbin_rows(&self, matrix: ArrayView2<f64>, pairs: usize) -> Array2<f64> {
        self.sum_rows(matrix, pairs, |member| member.factor.recip())
    }

    fn sum_rows(
        &self,
        matrix: ArrayView2<f64>,
        pairs: usize,
        entry: impl Fn(&Member) -> f64,
    ) -> Array2<f64> {
        let mut sums = Array2::zeros((self.count * pairs, matrix.ncols()));
        let rows = |index: usize| s![index * pairs..(index + 1) * pairs, ..];
        for member in &self.members {
            sums.slice_mut(rows(member.band))
                .scaled_add(entry(member), &matrix.slice(rows(member.ell)));
        }
        sums
    }

    /// Binnings that sum to B. There is one, unless bands overlap.
    pub(super) fn layers(&self) -> Vec<Binning> {
        let zeros = vec![0.0; self.lmax + 1];
        let empty = Binning {
            count: self.count,
            bin_of: vec![None; zeros.len()],
            b: zeros.clone(),
            u: zeros,
        };
        let (mut layers, mut depths) = (Vec::new(), vec![0; self.lmax + 1]);
        for &Member { band, ell, weight, factor } in &self.members {
            depths[ell] += 1;
            layers.resize_with(layers.len().max(depths[ell]), || empty.clone());
            let layer = &mut layers[depths[ell] - 1];
            (layer.bin_of[ell], layer.b[ell], layer.u[ell]) =
                (Some(band), weight * factor, factor.recip());
        }
        layers
    }
}
