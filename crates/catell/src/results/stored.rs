//! The bytes of [`Results`] and of [`Simulated`]: a version, and then CBOR.
//!
//! The structs here are the format, and do not follow the live types. Never change one. To store
//! more, add a version with structs of its own, and go on reading the old ones.

use ndarray::Array6;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{
    Comparison, Covariance, FieldSummary, JackknifeSummary, PairSpectrum, Results, Simulated,
};
use crate::base::error::{Result, refuse};
use crate::base::stored_array::StoredArray;
use crate::input::bins::{Bins, Weighting};
use crate::input::field::Kind;

/// The version that is written, for both.
const VERSION: u32 = 4;

/// Version 2 is a pair: the struct of version 1, and then this.
#[derive(Serialize, Deserialize)]
struct AddedV2 {
    is_weighted_by_d_ell: bool,
    /// For each spectrum, its windows past lmax.
    windows_above: Vec<StoredArray<[usize; 6]>>,
    #[serde(default)]
    comparison: Option<ComparisonV2>,
}

/// Version 3 has this after those two.
#[derive(Serialize, Deserialize)]
struct AddedV3 {
    fields: Vec<FieldV3>,
    /// For each spectrum.
    is_null: Vec<bool>,
}

#[derive(Serialize, Deserialize)]
struct FieldV3 {
    columns: Vec<(String, Vec<String>)>,
    means: Vec<(String, f64)>,
    area: Option<f64>,
    density: Option<f64>,
}

/// Version 4 has this after those three.
#[derive(Serialize, Deserialize)]
struct AddedV4 {
    /// Over the data vector; none if the covariance has only one.
    terms: Vec<(String, StoredArray<[usize; 2]>)>,
    jackknife: Option<JackknifeV4>,
}

#[derive(Serialize, Deserialize)]
struct JackknifeV4 {
    regions: usize,
    shrinkage: f64,
    min_ell: Vec<f64>,
    analytic_variances: Vec<f64>,
    points: Vec<([f64; 2], usize)>,
}

/// What the versions after the first add.
#[derive(Default)]
struct Added(Option<AddedV2>, Option<AddedV3>, Option<AddedV4>);

#[derive(Serialize, Deserialize)]
struct ComparisonV2 {
    exact_lmax: usize,
    disagreement: Option<f64>,
    ratios: Vec<Option<f64>>,
}

#[derive(Serialize, Deserialize)]
struct ResultsV1 {
    bins: BinsV1,
    fields: Vec<FieldV1>,
    spectra: Vec<SpectrumV1>,
    joint: Option<CovarianceV1>,
    mask_lmax: usize,
    epsilon: f64,
    d_ell: bool,
    warnings: Vec<String>,
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct BinsV1 {
    edges: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
enum KindV1 {
    Sampled,
    Clustering,
    Momentum,
    Map,
}

#[derive(Serialize, Deserialize)]
struct FieldV1 {
    name: String,
    kind: KindV1,
    spin: usize,
    count: u64,
    has_data: bool,
    footprint: Vec<f64>,
    template_amplitudes: Vec<f64>,
    beam: Vec<f64>,
    quantity: Option<String>,
    redshifts: Option<[Vec<f64>; 2]>,
}

#[derive(Serialize, Deserialize)]
struct SpectrumV1 {
    fields: [usize; 2],
    bins: std::ops::Range<usize>,
    bandpowers: StoredArray<[usize; 3]>,
    windows: StoredArray<[usize; 6]>,
    theory: Option<StoredArray<[usize; 3]>>,
    deprojection_bias: StoredArray<[usize; 3]>,
    coupled: StoredArray<[usize; 3]>,
    condition_number: f64,
}

#[derive(Serialize, Deserialize)]
struct CovarianceV1 {
    method: String,
    lowest_eigenvalue: f64,
    error: Option<f64>,
    matrix: StoredArray<[usize; 2]>,
}

#[derive(Serialize, Deserialize)]
struct SimulatedV1 {
    results: ResultsV1,
    bandpowers: StoredArray<[usize; 2]>,
    theory: StoredArray<[usize; 1]>,
    leak: StoredArray<[usize; 1]>,
}

impl FieldV1 {
    fn new(field: &FieldSummary) -> Self {
        let FieldSummary {
            name,
            kind,
            spin,
            count,
            has_data,
            footprint,
            template_amplitudes,
            beam,
            quantity,
            redshifts,
            ..
        } = field.clone();
        let kind = match kind {
            Kind::Sampled => KindV1::Sampled,
            Kind::Clustering => KindV1::Clustering,
            Kind::Momentum => KindV1::Momentum,
            Kind::Map => KindV1::Map,
        };
        Self {
            name,
            kind,
            spin,
            count,
            has_data,
            footprint,
            template_amplitudes,
            beam,
            quantity,
            redshifts,
        }
    }

    fn load(self) -> FieldSummary {
        let Self {
            name,
            kind,
            spin,
            count,
            has_data,
            footprint,
            template_amplitudes,
            beam,
            quantity,
            redshifts,
        } = self;
        let kind = match kind {
            KindV1::Sampled => Kind::Sampled,
            KindV1::Clustering => Kind::Clustering,
            KindV1::Momentum => Kind::Momentum,
            KindV1::Map => Kind::Map,
        };
        FieldSummary {
            name,
            kind,
            spin,
            count,
            has_data,
            footprint,
            template_amplitudes,
            beam,
            quantity,
            redshifts,
            columns: Vec::new(),
            means: Vec::new(),
            area: None,
            density: None,
        }
    }
}

impl SpectrumV1 {
    fn new(spectrum: &PairSpectrum) -> Self {
        Self {
            fields: spectrum.fields,
            bins: spectrum.bins.clone(),
            bandpowers: StoredArray::new(&spectrum.bandpowers),
            windows: StoredArray::new(&spectrum.windows),
            theory: spectrum.theory.as_ref().map(StoredArray::new),
            deprojection_bias: StoredArray::new(&spectrum.deprojection_bias),
            coupled: StoredArray::new(&spectrum.coupled),
            condition_number: spectrum.condition_number,
        }
    }

    fn load(self) -> Result<PairSpectrum> {
        let windows: Array6<f64> = self.windows.load()?;
        let (m, n, bins, ..) = windows.dim();
        Ok(PairSpectrum {
            fields: self.fields,
            bins: self.bins,
            bandpowers: self.bandpowers.load()?,
            windows,
            windows_above: Array6::zeros((m, n, bins, m, n, 0)),
            theory: self.theory.map(StoredArray::load).transpose()?,
            deprojection_bias: self.deprojection_bias.load()?,
            coupled: self.coupled.load()?,
            condition_number: self.condition_number,
            is_null: false,
        })
    }
}

impl CovarianceV1 {
    fn new(Covariance { method, lowest_eigenvalue, error, matrix, .. }: &Covariance) -> Self {
        let (method, matrix) = (method.clone(), StoredArray::new(matrix));
        Self { method, lowest_eigenvalue: *lowest_eigenvalue, error: *error, matrix }
    }

    fn load(self) -> Result<Covariance> {
        let Self { method, lowest_eigenvalue, error, matrix } = self;
        Ok(Covariance {
            method,
            lowest_eigenvalue,
            error,
            comparison: None,
            jackknife: None,
            terms: Vec::new(),
            matrix: matrix.load()?,
        })
    }
}

impl ResultsV1 {
    fn new(results: &Results) -> Self {
        Self {
            bins: BinsV1 { edges: results.bins.edges().to_vec() },
            fields: results.fields.iter().map(FieldV1::new).collect(),
            spectra: results.spectra.iter().map(SpectrumV1::new).collect(),
            joint: results.joint.as_ref().map(CovarianceV1::new),
            mask_lmax: results.mask_lmax,
            epsilon: results.epsilon,
            d_ell: results.d_ell,
            warnings: results.warnings.clone(),
            notes: results.notes.clone(),
        }
    }

    fn load(self) -> Result<Results> {
        Ok(Results {
            bins: Bins::from_edges(&self.bins.edges)?,
            fields: self.fields.into_iter().map(FieldV1::load).collect(),
            spectra: self.spectra.into_iter().map(SpectrumV1::load).collect::<Result<_>>()?,
            joint: self.joint.map(CovarianceV1::load).transpose()?,
            mask_lmax: self.mask_lmax,
            epsilon: self.epsilon,
            d_ell: self.d_ell,
            warnings: self.warnings,
            notes: self.notes,
        })
    }
}

impl AddedV2 {
    fn new(results: &Results) -> Self {
        let comparison = results.joint.as_ref().and_then(|joint| joint.comparison.clone());
        Self {
            comparison: comparison.map(|Comparison { exact_lmax, disagreement, ratios }| {
                ComparisonV2 { exact_lmax, disagreement, ratios }
            }),
            is_weighted_by_d_ell: results.bins.weighting() == Weighting::DEll,
            windows_above: results
                .spectra
                .iter()
                .map(|s| StoredArray::new(&s.windows_above))
                .collect(),
        }
    }

    fn add_to(self, results: &mut Results) -> Result<()> {
        if self.is_weighted_by_d_ell {
            results.bins = results.bins.clone().with_weighting(Weighting::DEll)?;
        }
        for (spectrum, above) in results.spectra.iter_mut().zip(self.windows_above) {
            let above: Array6<f64> = above.load()?;
            if !above.is_empty() && above.shape()[..5] != spectrum.windows.shape()[..5] {
                refuse!("these results are damaged: the parts of a window do not fit together");
            }
            spectrum.windows_above = above;
        }
        if let Some((joint, stored)) = results.joint.as_mut().zip(self.comparison) {
            let ComparisonV2 { exact_lmax, disagreement, ratios } = stored;
            if ratios.len() != joint.matrix.nrows() {
                refuse!(
                    "these results are damaged: the parts of the covariance do not fit together"
                );
            }
            joint.comparison = Some(Comparison { exact_lmax, disagreement, ratios });
        }
        Ok(())
    }
}

impl AddedV3 {
    fn new(results: &Results) -> Self {
        let field = |field: &FieldSummary| FieldV3 {
            columns: field.columns.clone(),
            means: field.means.clone(),
            area: field.area,
            density: field.density,
        };
        Self {
            fields: results.fields.iter().map(field).collect(),
            is_null: results.spectra.iter().map(|spectrum| spectrum.is_null).collect(),
        }
    }

    fn add_to(self, results: &mut Results) -> Result<()> {
        for (field, own) in results.fields.iter_mut().zip(self.fields) {
            FieldV3 {
                columns: field.columns,
                means: field.means,
                area: field.area,
                density: field.density,
            } = own;
        }
        results
            .spectra
            .iter_mut()
            .zip(self.is_null)
            .for_each(|(spectrum, own)| spectrum.is_null = own);
        Ok(())
    }
}

impl AddedV4 {
    fn new(results: &Results) -> Self {
        let terms = results.joint.iter().flat_map(|joint| &joint.terms);
        let jackknife = results.joint.as_ref().and_then(|joint| joint.jackknife.clone());
        Self {
            terms: terms.map(|(name, matrix)| (name.clone(), StoredArray::new(matrix))).collect(),
            jackknife: jackknife.map(
                |JackknifeSummary { regions, shrinkage, min_ell, analytic_variances, points }| {
                    JackknifeV4 { regions, shrinkage, min_ell, analytic_variances, points }
                },
            ),
        }
    }

    fn add_to(self, results: &mut Results) -> Result<()> {
        let (size, spectra) = (results.data_vector().len(), results.spectra.len());
        let Some(joint) = &mut results.joint else { return Ok(()) };
        let terms = self.terms.into_iter().map(|(name, matrix)| Ok((name, matrix.load()?)));
        joint.terms = terms.collect::<Result<_>>()?;
        joint.jackknife = self.jackknife.map(
            |JackknifeV4 { regions, shrinkage, min_ell, analytic_variances, points }| {
                JackknifeSummary { regions, shrinkage, min_ell, analytic_variances, points }
            },
        );
        let fits = |own: &JackknifeSummary| {
            (own.analytic_variances.len(), own.min_ell.len()) == (size, spectra)
        };
        if !(joint.terms.iter().all(|term| term.1.dim() == (size, size))
            && joint.jackknife.iter().all(fits))
        {
            refuse!("these results are damaged: the terms of the covariance do not fit together");
        }
        Ok(())
    }
}

fn write(first: &impl Serialize, results: &Results) -> Vec<u8> {
    let mut bytes = VERSION.to_le_bytes().to_vec();
    let all = (first, AddedV2::new(results), AddedV3::new(results), AddedV4::new(results));
    ciborium::into_writer(&all, &mut bytes).expect("plain data always serialises");
    bytes
}

/// The struct of version 1, and what later versions add.
fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, Added)> {
    let read = match bytes
        .split_first_chunk()
        .map(|(version, body)| (u32::from_le_bytes(*version), body))
    {
        Some((1, body)) => ciborium::from_reader(body).map(|first| (first, Added::default())),
        Some((2, body)) => {
            ciborium::from_reader(body).map(|(first, v2)| (first, Added(Some(v2), None, None)))
        }
        Some((3, body)) => ciborium::from_reader(body)
            .map(|(first, v2, v3)| (first, Added(Some(v2), Some(v3), None))),
        Some((4, body)) => ciborium::from_reader(body)
            .map(|(first, v2, v3, v4)| (first, Added(Some(v2), Some(v3), Some(v4)))),
        _ => refuse!("these are not catell results, or come from a later release: upgrade catell"),
    };
    read.or_else(|error| refuse!("these results are damaged: {error}"))
}

fn load(first: ResultsV1, Added(v2, v3, v4): Added) -> Result<Results> {
    let mut results = first.load()?;
    v2.into_iter().try_for_each(|added| added.add_to(&mut results))?;
    v3.into_iter().try_for_each(|added| added.add_to(&mut results))?;
    v4.into_iter().try_for_each(|added| added.add_to(&mut results))?;
    Ok(results)
}

impl Results {
    /// The results as versioned CBOR, which every later release reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        write(&ResultsV1::new(self), self)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (first, added) = read(bytes)?;
        load(first, added)
    }
}

impl Simulated {
    /// Versioned bytes, like [`Results::to_bytes`].
    pub fn to_bytes(&self) -> Vec<u8> {
        let stored = SimulatedV1 {
            results: ResultsV1::new(&self.results),
            bandpowers: StoredArray::new(&self.bandpowers),
            theory: StoredArray::new(&self.theory),
            leak: StoredArray::new(&self.leak),
        };
        write(&stored, &self.results)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (SimulatedV1 { results, bandpowers, theory, leak }, added) = read(bytes)?;
        Ok(Self {
            results: load(results, added)?,
            bandpowers: bandpowers.load()?,
            theory: theory.load()?,
            leak: leak.load()?,
        })
    }
}
