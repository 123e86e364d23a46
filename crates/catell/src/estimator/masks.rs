//! Two masks together: their spectrum, and how much they overlap.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::Array1;

use super::self_pairs::SelfPairRule;
use super::spectra::Correlations;
use crate::base::spectra::{FieldPair, sorted};
use crate::rows::{Pending, Requests, RowExpr};

/// Masks whose relative overlap is below this do not meet.
const DISJOINT: f64 = 1e-4;

/// φ_ℓ = exp(−ℓ(ℓ+1)θ²/2), which turns each source into a cloud of size θ (eq. 21).
pub(crate) fn smoothing(theta: f64) -> impl Fn(usize) -> f64 + Copy {
    move |ell| (-0.5 * (ell * (ell + 1)) as f64 * theta * theta).exp()
}

/// θ_c of a mask. That of a map is zero.
pub(crate) fn cloud(requests: &mut Requests, mask: &RowExpr, mask_lmax: usize) -> Pending<f64> {
    if !mask.rows.has_sources() {
        return Pending::new(|_| 0.0);
    }
    requests.census(mask).map(move |census| census.cloud(mask_lmax))
}

/// Whether both masks are maps of one resolution, and so multiply pixel by pixel.
pub(crate) fn share_pixels([a, b]: [&RowExpr; 2]) -> bool {
    a.rows == b.rows && !a.rows.has_sources()
}

/// The spectra of pairs of masks, without self-pairs.
pub(crate) fn mask_spectra(
    requests: &mut Requests,
    masks: &[RowExpr],
    pairs: &[FieldPair],
    lmax: usize,
) -> Pending<Vec<Array1<f64>>> {
    let sums: Vec<_> = masks.iter().map(RowExpr::alone).collect();
    Correlations::request(requests, &sums, pairs, lmax, SelfPairRule::FromSpin)
        .map(|masks| masks.spectra().into_iter().map(|spectrum| spectrum.into_flat()).collect())
}

#[derive(Debug)]
pub(crate) struct MaskPair {
    /// C̃^{w_a w_b} without self-pairs.
    pub spectrum: Array1<f64>,
    /// ⟨w̄_a w̄_b⟩ over the sky.
    pub overlap: f64,
}

impl MaskPair {
    /// One for each of these pairs of indices into `masks`.
    pub fn request(
        requests: &mut Requests,
        masks: &[RowExpr],
        pairs: &[FieldPair],
        lmax: usize,
    ) -> Pending<Vec<Self>> {
        let spectra = mask_spectra(requests, masks, pairs, lmax);
        let mut overlaps = Vec::new();
        for pair in pairs {
            let pair = pair.map(|field| &masks[field]);
            let on_pixels = Pending::from(share_pixels(pair).then(|| requests.real_dot(pair)));
            overlaps.push((
                on_pixels,
                pair[0].rows.area(),
                pair.map(|mask| cloud(requests, mask, lmax)),
            ));
        }
        Pending::new(move |done| {
            let mut pairs = Vec::new();
            for (spectrum, (on_pixels, area, [a, b])) in
                spectra.get(done).into_iter().zip(&overlaps)
            {
                let overlap = match on_pixels.get(done) {
                    // Eq. 11.
                    Some(sum) => sum * area / (4.0 * PI),
                    None => smoothed_overlap(&spectrum, a.get(done).hypot(b.get(done))),
                };
                pairs.push(Self { spectrum, overlap });
            }
            pairs
        })
    }

    /// ⟨w_a⟩⟨w_b⟩ / ⟨w̄_a w̄_b⟩: the fraction of the sky that the masks cover, in effect.
    pub fn sky_fraction(&self) -> f64 {
        (self.spectrum[0] / (4.0 * PI * self.overlap)).clamp(1e-6, 1.0)
    }
}

/// Σ (2ℓ+1)/4π C̃^{w_a w_b}_ℓ φ^a_ℓ φ^b_ℓ (eq. 23 and 32), where θ² = θ_a² + θ_b².
fn smoothed_overlap(spectrum: &Array1<f64>, theta: f64) -> f64 {
    let phi = smoothing(theta);
    spectrum.indexed_iter().map(|(ell, c)| (2 * ell + 1) as f64 / (4.0 * PI) * c * phi(ell)).sum()
}

/// The masks of some pairs of fields, and of each of those fields with itself. Fields with equal
/// masks share one [`MaskPair`].
#[derive(Debug, Default)]
pub(crate) struct Masks(pub BTreeMap<FieldPair, Arc<MaskPair>>);

impl Masks {
    pub fn get(&self, pair: FieldPair) -> &MaskPair {
        &self.0[&sorted(pair)]
    }

    /// ⟨w̄_a w̄_b⟩ / √(⟨w̄_a²⟩⟨w̄_b²⟩), which is 1 for equal masks.
    pub fn relative_overlap(&self, [a, b]: FieldPair) -> f64 {
        let [first, second, both] = [[a, a], [b, b], [a, b]].map(|pair| self.get(pair));
        if std::ptr::eq(first, second) {
            return 1.0;
        }
        both.overlap / (first.overlap.abs().sqrt() * second.overlap.abs().sqrt())
    }

    /// The fraction of the sky that two masks share, to a bin of this width. Finer structure couples
    /// it to other bins, and costs it no modes.
    pub fn shared_sky_fraction(&self, [a, b]: FieldPair, width: usize) -> f64 {
        let [first, second, both] = [[a, a], [b, b], [a, b]].map(|pair| &self.get(pair).spectrum);
        let overlap = |spectrum: &Array1<f64>| -> f64 {
            spectrum.indexed_iter().take(width + 1).map(|(ell, c)| (2 * ell + 1) as f64 * c).sum()
        };
        let monopoles = first[0].abs().sqrt() * second[0].abs().sqrt();
        (monopoles / overlap(first) * (overlap(both) / overlap(second))).clamp(1e-6, 1.0)
    }

    pub fn are_disjoint(&self, pair: FieldPair) -> bool {
        self.relative_overlap(pair) < DISJOINT
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::testing::{TenSources, assert_close};

    #[test]
    fn the_overlap_is_that_of_the_clouds_of_distinct_sources() {
        let (sources, w) = (TenSources::new(), |i: usize| 0.5 + 0.1 * i as f64);
        let masks = [sources.column(w)];
        let phi = smoothing(sources.get(|requests| cloud(requests, &masks[0], 12)));
        let got =
            sources.get(|requests| MaskPair::request(requests, &masks, &[[0, 0]], 12)).remove(0);
        let clouds = |p: &dyn Fn(usize) -> f64| {
            (0..=12).map(|ell| (2 * ell + 1) as f64 * phi(ell).powi(2) * p(ell)).sum::<f64>()
        };
        assert_close(
            got.overlap,
            sources.over_pairs(|i, j, p| w(i) * w(j) * clouds(p)) / (4.0 * PI),
        );
    }
}
