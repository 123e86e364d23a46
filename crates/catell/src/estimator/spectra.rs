//! Pseudo-spectra (eq. 4) without their self-pairs. Every spectrum in the crate is made here.

use std::sync::Arc;

use catell_sht::{Alm, cross_spectra};
use ndarray::{Array3, ArrayView1};

use super::self_pairs::{SelfPairRule, SelfPairs};
use crate::rows::{Harmonics, Pending, Requests, Sum};

/// Some transformed sums, and the pairs of them to correlate.
pub(crate) struct Correlations {
    pub harmonics: Vec<Harmonics>,
    /// Indices into `harmonics`.
    pub pairs: Vec<([usize; 2], SelfPairs)>,
    pub lmax: usize,
}

impl Correlations {
    /// For these pairs of indices into `sums`. A sum that is in no pair is not transformed.
    pub fn request(
        requests: &mut Requests,
        sums: &[Sum],
        pairs: &[[usize; 2]],
        lmax: usize,
        rule: SelfPairRule,
    ) -> Pending<Self> {
        let mut used = vec![Sum::new(); sums.len()];
        pairs.iter().flatten().for_each(|&index| used[index].clone_from(&sums[index]));
        let harmonics: Pending<Vec<_>> =
            used.iter().map(|sum| requests.transform(sum, lmax)).collect();
        let with_self_pairs = |&[a, b]: &[usize; 2]| {
            SelfPairs::request(requests, [&sums[a], &sums[b]], rule).map(move |own| ([a, b], own))
        };
        let pairs: Pending<Vec<_>> = pairs.iter().map(with_self_pairs).collect();
        Pending::new(move |done| Self {
            harmonics: harmonics.get(done),
            pairs: pairs.get(done),
            lmax,
        })
    }

    /// The spectrum of each pair, as `[component, component, ℓ]`.
    pub fn spectra(&self) -> Vec<Array3<f64>> {
        self.spectra_of(&self.pairs)
    }

    /// The same, made a few at a time, for when there are too many to hold.
    pub fn one_by_one(&self) -> impl Iterator<Item = Array3<f64>> {
        self.pairs.chunks(64).flat_map(|pairs| self.spectra_of(pairs))
    }

    fn spectra_of(&self, pairs: &[([usize; 2], SelfPairs)]) -> Vec<Array3<f64>> {
        // Every component of every sum in one list, and the place of each sum in it.
        let (mut alms, mut places): (Vec<&Alm>, Vec<_>) = Default::default();
        for harmonics in &self.harmonics {
            places.push(alms.len()..alms.len() + harmonics.alms.len());
            alms.extend(harmonics.alms.iter().map(Arc::as_ref));
        }
        let mut by_component = Vec::new();
        for &([a, b], _) in pairs {
            by_component
                .extend(places[a].clone().flat_map(|i| places[b].clone().map(move |j| [i, j])));
        }
        let mut rows = cross_spectra(&alms, &by_component, self.lmax).into_iter();
        let spectrum = |&([a, b], self_pairs): &([usize; 2], SelfPairs)| {
            let factor = self.harmonics[a].factor * self.harmonics[b].factor;
            let mut spectrum = Array3::zeros((places[a].len(), places[b].len(), self.lmax + 1));
            for (mut row, values) in spectrum.rows_mut().into_iter().zip(&mut rows) {
                row.scaled_add(factor, &ArrayView1::from(&values));
            }
            self_pairs.subtract_from(&mut spectrum);
            spectrum
        };
        pairs.iter().map(spectrum).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::testing::{TenSources, assert_close};

    #[test]
    fn a_spectrum_is_the_sum_over_distinct_pairs() {
        let (sources, a, b) =
            (TenSources::new(), |i: usize| 1.0 + i as f64, |i: usize| (i as f64).cos());
        let sums = [sources.column(a).alone(), sources.column(b).alone()];
        let spectra = sources
            .get(|requests| {
                Correlations::request(requests, &sums, &[[0, 1]], 6, SelfPairRule::FromSpin)
            })
            .spectra();
        for ell in 0..=6 {
            assert_close(
                spectra[0][[0, 0, ell]],
                sources.over_pairs(|i, j, p| a(i) * b(j) * p(ell)),
            );
        }
    }
}
