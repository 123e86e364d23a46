//! The bytes in the pickles of `catell.pymaster`.
//!
//! The structs here are the format, and do not follow the live types. Never change one. To store
//! more, add a version with structs of its own, and go on reading the old ones.

use std::sync::{Arc, OnceLock};

use catell_sht::Alm;
use num_complex::Complex64;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::columns::rows_named;
use super::field::KeptTemplates;
use super::workspace::{Unbinned, bins_first};
use super::{
    BandMember, Bands, CovarianceWorkspace, Layout, NmtField, Normalisation, Settings, Sources,
    Workspace,
};
use crate::base::envelope::{open, seal};
use crate::base::error::{Result, refuse};
use crate::base::stored_array::StoredArray;
use crate::estimator::coupling::{Component, ComponentPair};
use crate::rows::{Alms, Formula, Reductions, RowExpr, RowSetId, Sum};

const VERSION: u32 = 1;

/// The bytes of an object, with a version and a checksum.
pub fn to_bytes(object: &impl Serialize) -> Vec<u8> {
    seal(VERSION, object)
}

/// Undoes [`to_bytes`].
pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    open(VERSION, bytes)
}

/// A live type, and its frozen form.
trait Stored: Sized {
    type V1;

    fn store(&self) -> Self::V1;

    fn load(stored: Self::V1) -> Result<Self>;
}

impl<T: Stored> Stored for Vec<T> {
    type V1 = Vec<T::V1>;

    fn store(&self) -> Self::V1 {
        self.iter().map(T::store).collect()
    }

    fn load(stored: Self::V1) -> Result<Self> {
        stored.into_iter().map(T::load).collect()
    }
}

macro_rules! serialise_as_stored {
    ($($type:ty),*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                self.store().serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
                Self::load(Deserialize::deserialize(input)?).map_err(serde::de::Error::custom)
            }
        }
    )*};
}
serialise_as_stored!(Bands, Sources, NmtField, Workspace, CovarianceWorkspace);

type Matrix = StoredArray<[usize; 2]>;
type List = StoredArray<[usize; 1]>;

impl Stored for Bands {
    /// The band limit, the number of bands, and each member's band, ℓ, weight and factor.
    type V1 = (usize, usize, Vec<(usize, usize, f64, f64)>);

    fn store(&self) -> Self::V1 {
        (
            self.lmax,
            self.count,
            self.members.iter().map(|m| (m.band, m.ell, m.weight, m.factor)).collect(),
        )
    }

    fn load((lmax, count, members): Self::V1) -> Result<Self> {
        let member = |(band, ell, weight, factor)| BandMember { band, ell, weight, factor };
        Ok(Self { lmax, count, members: members.into_iter().map(member).collect() })
    }
}

impl Stored for Arc<Alm> {
    /// The band limit, and the real and imaginary part of each coefficient.
    type V1 = (usize, Vec<[f64; 2]>);

    fn store(&self) -> Self::V1 {
        (self.lmax(), bytemuck::cast_slice(self.as_slice()).to_vec())
    }

    fn load((lmax, values): Self::V1) -> Result<Self> {
        Ok(Arc::new(Alm::from_vec(lmax, bytemuck::cast_slice(&values).to_vec())?))
    }
}

type AlmsV1 = <Alms as Stored>::V1;

/// An index, a content key, and the nside of pixels.
type RowsV1 = (usize, u128, Option<usize>);

fn store_rows(rows: RowSetId) -> RowsV1 {
    (rows.index, rows.key, rows.nside)
}

impl Stored for Sources {
    /// The rows, and their longitudes and latitudes in degrees.
    type V1 = (RowsV1, [Arc<[f64]>; 2]);

    fn store(&self) -> Self::V1 {
        (store_rows(self.id), self.degrees.clone())
    }

    fn load(((_, key, _), degrees): Self::V1) -> Result<Self> {
        Ok(Self { id: rows_named(key, None), degrees })
    }
}

#[derive(Serialize, Deserialize)]
struct ExprV1 {
    key: u128,
    rows: RowsV1,
    spin: usize,
    label: String,
    formula: FormulaV1,
}

/// A variant is stored as its place in this list, so those that are never stored keep theirs.
#[derive(Serialize, Deserialize)]
enum FormulaV1 {
    Unused0,
    Unused1,
    Given(Vec<Vec<f64>>),
    Unused3,
    Product(Box<[ExprV1; 2]>),
}

impl Stored for RowExpr {
    type V1 = ExprV1;

    fn store(&self) -> ExprV1 {
        let formula = match &*self.formula {
            Formula::Product(factors) => {
                FormulaV1::Product(Box::new(factors.each_ref().map(Self::store)))
            }
            _ => FormulaV1::Given(super::columns::held(self).to_vec()),
        };
        ExprV1 {
            key: self.key,
            rows: store_rows(self.rows),
            spin: self.spin,
            label: self.label.clone(),
            formula,
        }
    }

    fn load(ExprV1 { key, rows, spin, label, formula }: ExprV1) -> Result<Self> {
        let formula = match formula {
            FormulaV1::Given(columns) => Formula::Given(columns),
            FormulaV1::Product(factors) => {
                let [a, b] = factors.map(Self::load);
                Formula::Product([a?, b?])
            }
            _ => refuse!("a field holds a formula that no release has stored"),
        };
        Ok(Self {
            key,
            rows: rows_named(rows.1, rows.2),
            spin,
            label,
            formula: Arc::new(formula),
            transform: None,
        })
    }
}

fn store_sum(sum: &Sum) -> Vec<(f64, ExprV1)> {
    sum.iter().map(|(factor, term)| (factor.number, term.store())).collect()
}

fn load_sum(terms: Vec<(f64, ExprV1)>) -> Result<Sum> {
    terms.into_iter().map(|(factor, term)| Ok((factor.into(), RowExpr::load(term)?))).collect()
}

#[derive(Serialize, Deserialize)]
struct TemplatesV1 {
    inverse: Matrix,
    amplitudes: List,
    templates: Vec<ExprV1>,
    alms: Vec<AlmsV1>,
    lmax: Option<usize>,
}

impl Stored for KeptTemplates {
    type V1 = TemplatesV1;

    fn store(&self) -> TemplatesV1 {
        TemplatesV1 {
            inverse: StoredArray::new(&self.inverse),
            amplitudes: StoredArray::new(&self.amplitudes),
            templates: self.templates.store(),
            alms: self.alms.store(),
            lmax: self.lmax,
        }
    }

    fn load(stored: TemplatesV1) -> Result<Self> {
        Ok(Self {
            inverse: stored.inverse.load()?,
            amplitudes: stored.amplitudes.load()?,
            templates: Stored::load(stored.templates)?,
            alms: Stored::load(stored.alms)?,
            lmax: stored.lmax,
        })
    }
}

/// Counts of sources. They are quick to make again, so they are read past and never written.
type CensusV1 = ([u64; 3], [f64; 4], Vec<u32>, Vec<u64>);

#[derive(Serialize, Deserialize)]
struct FieldV1 {
    spin: usize,
    /// lmax, mask_lmax, iterations and mask_iterations; pure; retain.
    settings: ([usize; 4], [bool; 2], bool),
    catalogs: Vec<<Sources as Stored>::V1>,
    mask: ExprV1,
    weights: Option<ExprV1>,
    on_rows: Vec<(f64, ExprV1)>,
    noise: Vec<(f64, ExprV1)>,
    alms: AlmsV1,
    fit: Option<TemplatesV1>,
    /// Results by their keys. One that is not found is made again from the catalogues.
    transforms: Vec<(u128, AlmsV1)>,
    dots: Vec<(u128, [f64; 2])>,
    censuses: Vec<(u128, CensusV1)>,
}

impl Stored for NmtField {
    type V1 = FieldV1;

    fn store(&self) -> FieldV1 {
        let Settings { lmax, mask_lmax, iterations, mask_iterations, pure, retain } = self.settings;
        FieldV1 {
            spin: self.spin,
            settings: ([lmax, mask_lmax, iterations, mask_iterations], pure, retain),
            catalogs: self.catalogs.store(),
            mask: self.mask.store(),
            weights: self.weights.as_ref().map(Stored::store),
            on_rows: store_sum(&self.on_rows),
            noise: store_sum(&self.noise),
            alms: self.alms.store(),
            fit: self.fit.as_ref().map(Stored::store),
            transforms: self
                .reductions
                .alms
                .iter()
                .map(|(key, alms)| (*key, alms.store()))
                .collect(),
            dots: self.reductions.dots.iter().map(|(key, dot)| (*key, [dot.re, dot.im])).collect(),
            censuses: Vec::new(),
        }
    }

    fn load(stored: FieldV1) -> Result<Self> {
        let ([lmax, mask_lmax, iterations, mask_iterations], pure, retain) = stored.settings;
        let alms = stored.transforms.into_iter().map(|(key, alms)| Ok((key, Stored::load(alms)?)));
        let dots = stored.dots.into_iter().map(|(key, [re, im])| (key, Complex64::new(re, im)));
        Ok(Self {
            spin: stored.spin,
            settings: Settings { lmax, mask_lmax, iterations, mask_iterations, pure, retain },
            catalogs: Stored::load(stored.catalogs)?,
            mask: Stored::load(stored.mask)?,
            weights: stored.weights.map(Stored::load).transpose()?,
            on_rows: load_sum(stored.on_rows)?,
            noise: load_sum(stored.noise)?,
            alms: Stored::load(stored.alms)?,
            fit: stored.fit.map(Stored::load).transpose()?,
            reductions: Reductions {
                alms: alms.collect::<Result<_>>()?,
                dots: dots.collect(),
                ..Reductions::default()
            },
            mask_alm: OnceLock::new(),
            mask_square: OnceLock::new(),
        })
    }
}

/// For each of two components (s, n, pure); and the spectrum that is mixed in, with its sign.
type ComponentPairV1 = ([(isize, isize, bool); 2], Option<(usize, f64)>);

#[derive(Serialize, Deserialize)]
enum UnbinnedV1 {
    Operator { lmax: usize, masks: List, pairs: Vec<ComponentPairV1> },
    Matrix(Matrix),
    Absent,
}

#[derive(Serialize, Deserialize)]
enum NormalisationV1 {
    Master,
    Fkp(f64),
}

#[derive(Serialize, Deserialize)]
struct WorkspaceV1 {
    bands: <Bands as Stored>::V1,
    pairs: usize,
    beams: List,
    masks: List,
    normalisation: NormalisationV1,
    unbinned: UnbinnedV1,
    /// Both in pymaster's order. The inverse is made again on loading.
    binned: Matrix,
    inverse: Option<Matrix>,
}

impl Stored for Workspace {
    type V1 = WorkspaceV1;

    fn store(&self) -> WorkspaceV1 {
        let Layout { bands, pairs, beams, masks, normalisation } = &self.layout;
        let pair = |pair: &ComponentPair| (pair.components.map(|c| (c.s, c.n, c.pure)), pair.mixed);
        let inverse = self.decoupling().ok().map(|own| bins_first(own.inverse.view(), [*pairs; 2]));
        WorkspaceV1 {
            bands: bands.store(),
            pairs: *pairs,
            beams: StoredArray::new(beams),
            masks: StoredArray::new(masks),
            normalisation: match *normalisation {
                Normalisation::Master => NormalisationV1::Master,
                Normalisation::Fkp(factor) => NormalisationV1::Fkp(factor),
            },
            unbinned: match &self.unbinned {
                Unbinned::Operator(coupling) => UnbinnedV1::Operator {
                    lmax: bands.lmax(),
                    masks: StoredArray::new(masks),
                    pairs: coupling.pairs().iter().map(pair).collect(),
                },
                Unbinned::Matrix(matrix) => UnbinnedV1::Matrix(StoredArray::new(matrix)),
                Unbinned::Absent => UnbinnedV1::Absent,
            },
            binned: StoredArray::new(&self.binned),
            inverse: inverse.as_ref().map(StoredArray::new),
        }
    }

    fn load(stored: WorkspaceV1) -> Result<Self> {
        let layout = Layout {
            bands: Stored::load(stored.bands)?,
            pairs: stored.pairs,
            beams: stored.beams.load()?,
            masks: stored.masks.load()?,
            normalisation: match stored.normalisation {
                NormalisationV1::Master => Normalisation::Master,
                NormalisationV1::Fkp(factor) => Normalisation::Fkp(factor),
            },
        };
        let pair = |(components, mixed): ComponentPairV1| ComponentPair {
            components: components.map(|(s, n, pure)| Component { s, n, pure }),
            mixed,
        };
        let unbinned = match stored.unbinned {
            UnbinnedV1::Operator { lmax, masks, pairs } => Unbinned::operator(
                lmax,
                masks.load()?.view(),
                pairs.into_iter().map(pair).collect(),
            ),
            UnbinnedV1::Matrix(matrix) => Unbinned::Matrix(Arc::new(matrix.load()?)),
            UnbinnedV1::Absent => Unbinned::Absent,
        };
        Ok(Self::with_binned(layout, unbinned, stored.binned.load()?))
    }
}

impl Stored for CovarianceWorkspace {
    /// The band limit, the spins, and the spectra of the legs' maps.
    type V1 = (usize, [usize; 4], StoredArray<[usize; 4]>);

    fn store(&self) -> Self::V1 {
        (self.lmax(), self.spins(), StoredArray::new(self.spectra()))
    }

    fn load((lmax, spins, spectra): Self::V1) -> Result<Self> {
        Self::from_spectra(lmax, spins, spectra.load()?)
    }
}
