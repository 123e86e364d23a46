//! A field with its inputs resolved to expressions on rows.

use catell_sht::components;
use ndarray::Array3;

use super::masked::MaskedValue;
use super::self_pairs::{SelfPairRule, SelfPairs};
use super::spectra::Correlations;
use crate::base::sky_map::SkyMap;
use crate::base::spectra::FieldPair;
use crate::input::field::Kind;
use crate::rows::{Factor, Pending, Requests, RowExpr, Sum};

/// The variance of the noise in each component of each row.
#[derive(Debug, Clone)]
pub(crate) enum Variance {
    Constant(f64),
    Column(RowExpr),
}

/// A `mean(x)` in an expression: Σ w x / Σ w.
#[derive(Debug, Clone)]
pub(crate) struct RowMean {
    /// The input that holds it.
    pub input: usize,
    /// x, labelled as the whole mean.
    pub of: RowExpr,
    pub weight: RowExpr,
}

#[derive(Debug, Clone)]
pub(crate) struct ResolvedField {
    pub name: String,
    pub kind: Kind,
    pub spin: usize,
    /// The weights of the data. For a sampled or map field they are the mask too.
    pub weight: RowExpr,
    /// The same, before the sources outside a completeness map are dropped.
    pub selected: RowExpr,
    /// w (eq. 13 and 40).
    pub mask: RowExpr,
    /// ã.
    pub masked: MaskedValue,
    /// The mask as a map, if it is one.
    pub mask_map: Option<SkyMap>,
    /// The files whose U has the IAU's sign, and is flipped.
    pub flipped_u: Vec<String>,
    /// The values, not yet weighted. Clustering and mask-only fields have none.
    pub values: Option<RowExpr>,
    pub variance: Option<Variance>,
    /// Templates on the mask's rows, not yet weighted. Constants stand for the mean, but in a
    /// density field.
    pub templates: Vec<RowExpr>,
    /// Whether the user gave no templates.
    pub mean_only: bool,
    /// Whether the mean is taken from the data, as that of clustering always is.
    pub loses_mean: bool,
    pub lmax_deproj: usize,
    /// The beam times the pixel window and the transfer; empty if there is none.
    pub beam: Vec<f64>,
    pub means: Vec<RowMean>,
    /// Warnings about its expressions.
    pub doubts: Vec<String>,
    /// Flags for likely sentinels, in each column of the values and templates.
    pub sentinels: Vec<RowExpr>,
    /// Pixels that were masked for a missing value.
    pub dropped_pixels: usize,
}

impl ResolvedField {
    pub fn has_data(&self) -> bool {
        !self.masked.whole.is_empty()
    }

    pub fn components(&self) -> usize {
        components(self.spin)
    }

    /// b_ℓ, which is zero past the end of its table.
    pub fn beam(&self, ell: usize) -> f64 {
        self.beam.get(ell).copied().unwrap_or(f64::from(self.beam.is_empty()))
    }

    /// The last multipole that its beam and its pixels let through.
    pub fn band_limit(&self) -> usize {
        self.beam.len().checked_sub(1).unwrap_or(usize::MAX).min(self.mask.rows.band_limit)
    }

    /// 1/α.
    pub fn normalisation(&self) -> Factor {
        Factor::normalisation(&self.mask, &self.weight)
    }

    /// (w_i/α) (w'_i/α') times a number, for two fields on one catalogue.
    pub fn weight_products(&self, other: &Self, number: f64) -> (Factor, RowExpr) {
        let factor = self.normalisation().times(&other.normalisation()).times(&number.into());
        (factor, self.weight.times(&other.weight))
    }

    /// ⟨ã_i²⟩ (eq. 25) for a signal of this variance, if the field's noise is known.
    pub fn expected_squares(&self, signal: f64) -> Option<Sum> {
        Some(match self.variance.as_ref()? {
            Variance::Constant(noise) => vec![self.weight_products(self, signal + noise)],
            Variance::Column(noise) => {
                let (scale, squares) = self.weight_products(self, 1.0);
                let mut sum = vec![(scale, squares.times(noise))];
                sum.extend((signal != 0.0).then(|| self.weight_products(self, signal)));
                sum
            }
        })
    }

    /// w²σ² on each pixel of a map with known noise. It is empty for any other field.
    pub fn map_noise(&self) -> Sum {
        if self.kind == Kind::Map {
            self.expected_squares(0.0).unwrap_or_default()
        } else {
            Sum::new()
        }
    }

    /// [`Self::map_noise`] as a sum of self-pairs: a pixel is a point of weight Ω.
    pub fn pixel_noise(&self, requests: &mut Requests) -> Pending<f64> {
        self.pixel_noise_in(requests, RowExpr::clone)
    }

    /// The same in a part of the sky, to which `confine` takes an expression.
    pub fn pixel_noise_in(
        &self,
        requests: &mut Requests,
        confine: impl Fn(&RowExpr) -> RowExpr,
    ) -> Pending<f64> {
        let scale = self.mask.rows.area().powi(2) * self.components() as f64;
        let noise: Sum =
            self.map_noise().into_iter().map(|(factor, term)| (factor, confine(&term))).collect();
        requests
            .weighted_total(&noise, |_| confine(&self.mask.non_zero()))
            .map(move |sum| scale * sum)
    }
}

/// The two fields of a pair.
pub(crate) fn both(fields: &[ResolvedField], pair: FieldPair) -> [&ResolvedField; 2] {
    pair.map(|field| &fields[field])
}

/// Like `shear × density`.
pub(crate) fn pair_name(fields: &[ResolvedField], [a, b]: FieldPair) -> String {
    format!("{} × {}", fields[a].name, fields[b].name)
}

pub(crate) fn have_data(fields: &[ResolvedField], pair: FieldPair) -> bool {
    both(fields, pair).iter().all(|field| field.has_data())
}

/// What the data give for one pair of fields.
#[derive(Debug, Clone)]
pub(crate) struct Measured {
    /// C̃, without self-pairs or a map's known noise, but with any bias of deprojection.
    pub coupled: Array3<f64>,
    /// The white power that was taken out of it, in a scalar or in each of EE and BB.
    pub white: f64,
}

/// The pseudo-spectra of pairs of fields that have data.
pub(crate) fn measure(
    requests: &mut Requests,
    fields: &[ResolvedField],
    pairs: &[FieldPair],
    lmax: usize,
) -> Pending<Vec<Measured>> {
    let rule = SelfPairRule::FromSpin;
    let sums: Vec<Sum> = fields.iter().map(|field| field.masked.whole.clone()).collect();
    let correlations = Correlations::request(requests, &sums, pairs, lmax, rule);
    let mut noises = Vec::new();
    for &pair in pairs {
        let [a, b] = both(fields, pair);
        let of_pixels = Pending::from((pair[0] == pair[1]).then(|| a.pixel_noise(requests)));
        let of_sources = SelfPairs::request(requests, [&a.masked.on_rows, &b.masked.on_rows], rule);
        noises.push((of_pixels, of_sources));
    }
    Pending::new(move |done| {
        let (mut correlations, mut whites) = (correlations.get(done), Vec::new());
        for ((_, self_pairs), (of_pixels, of_sources)) in correlations.pairs.iter_mut().zip(&noises)
        {
            let of_pixels = of_pixels.get(done).unwrap_or(0.0);
            *self_pairs = self_pairs.plus(of_pixels);
            whites.push(of_sources.get(done).plus(of_pixels).power());
        }
        let spectra = correlations.spectra().into_iter().zip(whites);
        spectra.map(|(coupled, white)| Measured { coupled, white }).collect()
    })
}
