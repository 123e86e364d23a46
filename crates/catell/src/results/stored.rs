//! The bytes of [`Results`] and of [`Simulated`]: a version, and then CBOR.
//!
//! The structs here are the format, and do not follow the live types. Never change one. To store
//! more, add a version with structs of its own, and go on reading the old ones.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Covariance, FieldSummary, PairSpectrum, Results, Simulated};
use crate::base::error::{Result, refuse};
use crate::base::stored_array::StoredArray;
use crate::input::bins::Bins;
use crate::input::field::Kind;

const RESULTS_VERSION: u32 = 1;
const SIMULATED_VERSION: u32 = 1;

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
        Ok(PairSpectrum {
            fields: self.fields,
            bins: self.bins,
            bandpowers: self.bandpowers.load()?,
            windows: self.windows.load()?,
            theory: self.theory.map(StoredArray::load).transpose()?,
            deprojection_bias: self.deprojection_bias.load()?,
            coupled: self.coupled.load()?,
            condition_number: self.condition_number,
        })
    }
}

impl CovarianceV1 {
    fn new(Covariance { method, lowest_eigenvalue, error, matrix }: &Covariance) -> Self {
        let (method, matrix) = (method.clone(), StoredArray::new(matrix));
        Self { method, lowest_eigenvalue: *lowest_eigenvalue, error: *error, matrix }
    }

    fn load(self) -> Result<Covariance> {
        let Self { method, lowest_eigenvalue, error, matrix } = self;
        Ok(Covariance { method, lowest_eigenvalue, error, matrix: matrix.load()? })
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

fn write(version: u32, value: &impl Serialize) -> Vec<u8> {
    let mut bytes = version.to_le_bytes().to_vec();
    ciborium::into_writer(value, &mut bytes).expect("plain data always serialises");
    bytes
}

fn read<T: DeserializeOwned>(version: u32, bytes: &[u8]) -> Result<T> {
    let Some(body) = bytes.strip_prefix(&version.to_le_bytes()) else {
        refuse!("these are not catell results, or come from a later release: upgrade catell")
    };
    ciborium::from_reader(body).or_else(|error| refuse!("these results are damaged: {error}"))
}

impl Results {
    /// The results as versioned CBOR, which every later release reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        write(RESULTS_VERSION, &ResultsV1::new(self))
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        read::<ResultsV1>(RESULTS_VERSION, bytes)?.load()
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
        write(SIMULATED_VERSION, &stored)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let SimulatedV1 { results, bandpowers, theory, leak } = read(SIMULATED_VERSION, bytes)?;
        Ok(Self {
            results: results.load()?,
            bandpowers: bandpowers.load()?,
            theory: theory.load()?,
            leak: leak.load()?,
        })
    }
}
