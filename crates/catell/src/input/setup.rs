//! Named fields, bins, the pairs to correlate, and the accuracy.

use std::collections::BTreeSet;
use std::ops::Range;

use ndarray::Array2;

use super::alignment::aligned;
use super::bins::Bins;
use super::catalog::Column;
use super::field::Field;
use super::patterns::{index_of, matching_pairs};
use super::terms::AddedTerm;
use crate::base::cost::gigabytes;
use crate::base::error::{Result, check_limit, refuse};
use crate::base::frame::Frame;
use crate::base::sky_map::SkyMap;
use crate::base::spectra::FieldPair;

const MAX_FIELDS: usize = 200;

/// Two fields to correlate, with a scale cut.
#[derive(Debug, Clone)]
pub struct Pair {
    fields: [String; 2],
    min_ell: usize,
    max_ell: usize,
    auto_only: bool,
    is_null: bool,
}

impl Pair {
    /// Keeps all bins. A name may be a pattern, like `src*`, for every field that it matches.
    pub fn new(first: &str, second: &str) -> Self {
        let fields = [first.into(), second.into()];
        Self { fields, min_ell: 0, max_ell: usize::MAX, auto_only: false, is_null: false }
    }

    /// Keeps only bins that hold no ℓ below this. All bins still take part in decoupling.
    #[must_use]
    pub fn min_ell(self, min_ell: usize) -> Self {
        Self { min_ell, ..self }
    }

    /// Keeps only bins that hold no ℓ above this.
    #[must_use]
    pub fn max_ell(self, max_ell: usize) -> Self {
        Self { max_ell, ..self }
    }

    /// Of the pairs that two patterns match, keeps only each field with itself.
    #[must_use]
    pub fn auto_only(self, auto_only: bool) -> Self {
        Self { auto_only, ..self }
    }

    /// Marks a null test, such as shear × PSF: see [`Results::verdicts`](crate::Results::verdicts).
    #[must_use]
    pub fn null(self, is_null: bool) -> Self {
        Self { is_null, ..self }
    }
}

/// A pair of fields, with the bins that its scale cut keeps.
#[derive(Debug, Clone)]
pub(crate) struct ChosenPair {
    pub fields: FieldPair,
    pub bins: Range<usize>,
    pub is_null: bool,
}

/// All that an [`Analysis`](crate::Analysis) describes.
#[derive(Debug, Clone)]
pub(crate) struct Setup {
    pub fields: Vec<(String, Field)>,
    pub bins: Bins,
    pub chosen: Vec<ChosenPair>,
    pub mask_lmax: usize,
    /// Whether the user set `mask_lmax`. If not, masks go further where the windows need that.
    pub is_mask_lmax_fixed: bool,
    pub window_lmax: Option<usize>,
    pub epsilon: f64,
    pub added: Vec<AddedTerm>,
    /// Between the fields, unless they are independent.
    pub calibration_correlations: Option<Array2<f64>>,
    /// The labels of the jackknife's regions.
    pub regions: Option<Column>,
    /// Whether this is one realisation among many, whose warnings no one would hear.
    pub is_realisation: bool,
    /// For a mock, the frame of the survey that it follows. Its catalogues declare none.
    pub mock_frame: Option<Frame>,
}

impl Setup {
    /// Every pair of fields, with the default accuracy.
    pub fn new(fields: Vec<(String, Field)>, bins: Bins) -> Result<Self> {
        if fields.is_empty() {
            refuse!("an analysis needs at least one field");
        }
        check_limit("the number of fields", fields.len(), MAX_FIELDS)?;
        for (i, (name, field)) in fields.iter().enumerate() {
            if name.is_empty() || fields[..i].iter().any(|other| other.0 == *name) {
                refuse!("each field needs a name of its own, but {name:?} is empty or used twice");
            }
            let spin = field.true_spin();
            if bins.edges()[1] <= spin {
                refuse!(
                    "field {name} has spin {spin}, so no modes in the first bin: start the bin edges at ℓ = {spin}"
                );
            }
        }
        let align = |(name, field): (String, Field)| {
            aligned(&name, field, bins.lmax()).map(|field| (name, field))
        };
        let fields: Vec<_> = fields.into_iter().map(align).collect::<Result<_>>()?;
        let pairs = pairs_among(&Vec::from_iter(0..fields.len())).into_iter();
        let chosen = pairs
            .map(|fields| ChosenPair { fields, bins: 0..bins.count(), is_null: false })
            .collect();
        let mask_lmax = (2 * bins.lmax()).max(1);
        Ok(Self {
            fields,
            chosen,
            mask_lmax,
            is_mask_lmax_fixed: false,
            window_lmax: None,
            bins,
            epsilon: 1e-5,
            added: Vec::new(),
            calibration_correlations: None,
            regions: None,
            is_realisation: false,
            mock_frame: None,
        })
    }

    /// Keeps only these pairs, in this order.
    pub fn choose(&mut self, pairs: impl IntoIterator<Item = Pair>) -> Result<()> {
        self.chosen.clear();
        let pairs: Vec<Pair> = pairs.into_iter().collect();
        let names: Vec<&str> = self.fields.iter().map(|field| field.0.as_str()).collect();
        let entries: Vec<_> = pairs
            .iter()
            .map(|pair| (pair.fields.each_ref().map(String::as_str), pair.auto_only))
            .collect();
        for ([a, b], entry) in matching_pairs(&names, &entries)? {
            let (first, second) = (names[a], names[b]);
            let Pair { min_ell, max_ell, is_null, .. } = pairs[entry];
            if self.chosen.iter().any(|chosen| chosen.fields == [a, b] || chosen.fields == [b, a]) {
                refuse!("the pair {first} × {second} is listed twice");
            }
            let start = self.bins.ranges().take_while(|ells| ells.start < min_ell).count();
            let end = self.bins.ranges().take_while(|ells| ells.end - 1 <= max_ell).count();
            if start >= end {
                refuse!("the scale cut of {first} × {second} leaves no whole bin: widen it");
            }
            self.chosen.push(ChosenPair { fields: [a, b], bins: start..end, is_null });
        }
        if self.chosen.is_empty() {
            refuse!("the list of pairs is empty");
        }
        Ok(())
    }

    pub fn has_sparse_maps(&self) -> bool {
        self.fields.iter().flat_map(|field| field.1.maps()).any(SkyMap::is_sparse)
    }

    /// Refuses sparse maps of the `chosen` fields that cannot fit in memory as whole skies, which
    /// `user` needs.
    pub fn check_whole_maps(
        &self,
        chosen: impl Fn(&Field) -> bool,
        user: &str,
        memory: Option<u64>,
    ) -> Result<()> {
        let fields = self.fields.iter().map(|field| &field.1).filter(|field| chosen(field));
        let sparse = fields.flat_map(Field::maps).filter(|map| map.is_sparse());
        let distinct =
            BTreeSet::from_iter(sparse.map(|map| (&map.name, &map.column, map.pixels())));
        let bytes = distinct.iter().map(|map| 8 * map.2 as u64).sum();
        if let Some(limit) = memory.filter(|&limit| bytes > limit) {
            let [bytes, limit] = [bytes, limit].map(gigabytes);
            refuse!(
                "for {user}, sparse maps must become whole skies of {bytes}, past the memory limit of {limit}: degrade the maps, or use a larger machine"
            );
        }
        Ok(())
    }

    pub fn with_whole_maps(&self) -> Self {
        let mut whole = self.clone();
        whole.fields.iter_mut().for_each(|field| field.1.make_maps_whole());
        whole
    }

    pub fn index(&self, name: &str) -> Result<usize> {
        index_of(self.fields.iter().map(|field| field.0.as_str()), name)
    }

    /// The chosen pairs.
    pub fn pairs(&self) -> Vec<FieldPair> {
        self.chosen.iter().map(|chosen| chosen.fields).collect()
    }
}

/// The fields that some pair has, in order.
pub(crate) fn fields_in(pairs: &[FieldPair]) -> Vec<usize> {
    BTreeSet::from_iter(pairs.as_flattened()).into_iter().copied().collect()
}

/// The pairs a ≤ c of a sorted list of fields.
pub(crate) fn pairs_among(fields: &[usize]) -> Vec<FieldPair> {
    (0..fields.len()).flat_map(|i| fields[i..].iter().map(move |&c| [fields[i], c])).collect()
}
