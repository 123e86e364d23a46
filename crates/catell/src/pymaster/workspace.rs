//! The coupling of two fields, with its bands and beams.

use std::borrow::Cow;
use std::sync::Arc;

use catell_sht::MAX_SPIN;
use ndarray::{Array1, Array2, Array4, ArrayView1, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};

use super::{Bands, NmtField, by_pairs, check_finite, up_to};
use crate::base::error::{Error, Result, check_limit, refuse};
use crate::base::linalg::{self, product};
use crate::estimator::binning::Binning;
use crate::estimator::coupling::{
    BlockMatrix, Component, ComponentPair, Coupling, Placement, add_component_pairs,
};
use crate::estimator::decoupling::Decoupling;
use crate::estimator::integrals::Nodes;
use crate::input::bins::MAX_ELL;

/// What binned pseudo-spectra are divided by.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Normalisation {
    /// The binned coupling matrix B M U.
    Master,
    /// One number.
    Fkp(f64),
}

/// All of a workspace but its matrices.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Layout {
    /// The bands.
    pub bands: Bands,
    /// The number of pairs of components: 1, 2, 4, or 7 for TT, TE, TB, EE, EB, BE and BB.
    pub pairs: usize,
    /// The product of the two beams, from ℓ = 0 to at least the bands' limit.
    pub beams: Array1<f64>,
    /// The spectrum of the two masks, without self-pairs.
    pub masks: Array1<f64>,
    /// The normalisation.
    pub normalisation: Normalisation,
}

/// M, without the beams.
#[derive(Debug, Clone)]
pub(super) enum Unbinned {
    Operator(Coupling),
    Matrix(Arc<Array2<f64>>),
    Absent,
}

impl Unbinned {
    pub fn operator(lmax: usize, masks: ArrayView1<f64>, pairs: Vec<ComponentPair>) -> Self {
        Self::Operator(Coupling::of_pairs(
            Arc::new(Nodes::new(lmax, masks.len() - 1)),
            pairs,
            masks,
        ))
    }
}

/// From pseudo-spectra to bandpowers, and from theory to both.
#[derive(Debug, Clone)]
pub struct Workspace {
    pub(super) layout: Layout,
    pub(super) unbinned: Unbinned,
    /// B M U, in pymaster's order.
    pub(super) binned: Array2<f64>,
    pub(super) decoupling: Decoupling,
}

/// From the estimator's order of rows and columns, (pair, bin), to pymaster's, (bin, pair). `slow`
/// is the length of the slower index of each. Given the numbers of bins, it goes back.
pub(super) fn bins_first(matrix: ArrayView2<f64>, slow: [usize; 2]) -> Array2<f64> {
    let (rows, columns) = matrix.dim();
    let split = matrix
        .to_shape((slow[0], rows / slow[0], slow[1], columns / slow[1]))
        .expect("whole pairs");
    split.permuted_axes([1, 0, 3, 2]).to_shape((rows, columns)).expect("the same size").into_owned()
}

impl Layout {
    fn beams(&self) -> ArrayView1<'_, f64> {
        self.beams.slice(s![..=self.bands.lmax()])
    }

    fn binning(&self) -> Binning {
        self.bands.binning(self.bands.lmax())
    }

    /// B M, with the beams.
    fn binned_rows(&self, unbinned: &Unbinned) -> Result<BlockMatrix> {
        let (binning, spectra) = (self.binning(), self.pairs);
        let mut rows = match unbinned {
            Unbinned::Operator(coupling) => coupling.binned_rows(&binning),
            Unbinned::Matrix(matrix) => {
                let mut blocks = BlockMatrix { spectra, parts: Vec::new(), placements: Vec::new() };
                for (p, q) in ndarray::indices((spectra, spectra)) {
                    blocks.placements.push(Placement {
                        spectra: [p, q],
                        sign: 1.0,
                        part: blocks.parts.len(),
                    });
                    blocks.parts.push(binning.bin_rows(matrix.slice(s![p..;spectra, q..;spectra])));
                }
                blocks
            }
            Unbinned::Absent => return Err(absent()),
        };
        rows.parts.iter_mut().for_each(|part| *part *= &self.beams());
        Ok(rows)
    }
}

fn absent() -> Error {
    Error::Input("this workspace was read without its unbinned coupling matrix".into())
}

impl Workspace {
    /// With `teb`, the first field has spin 0, and the spectra of each with itself come too.
    pub fn new(
        [a, b]: [&NmtField; 2],
        bands: Bands,
        beams: Array1<f64>,
        teb: bool,
        fkp: bool,
    ) -> Result<Self> {
        if teb && (a.spin != 0 || b.spin == 0) {
            return Err(Error::Other(
                "is_teb needs a first field of spin 0 and a second with spin".into(),
            ));
        }
        let masks = a.mask_spectrum(b)?;
        let components = [a, b].map(|field| Component::all(field.spin, field.settings.pure));
        let mut pairs = Vec::new();
        for &[x, y] in if teb { &[[0, 0], [0, 1], [1, 1]][..] } else { &[[0, 1]] } {
            add_component_pairs(&mut pairs, &components[x], &components[y]);
        }
        let normalisation =
            if fkp { Normalisation::Fkp(a.mask_product(b)?) } else { Normalisation::Master };
        let layout = Layout { bands, pairs: pairs.len(), beams, masks, normalisation };
        let unbinned = Unbinned::operator(layout.bands.lmax(), layout.masks.view(), pairs);
        Self::binning(layout, unbinned)
    }

    fn binning(layout: Layout, unbinned: Unbinned) -> Result<Self> {
        let Layout { bands, pairs, beams, normalisation, .. } = &layout;
        check_finite(up_to(beams.view().insert_axis(Axis(0)), 1, bands.lmax())?)?;
        let binning = layout.binning();
        let binned = match (normalisation, &unbinned) {
            (Normalisation::Fkp(factor), _) => Array2::eye(bands.count() * pairs) * *factor,
            (_, Unbinned::Operator(coupling)) => {
                coupling.clone().with_beams(|ell| beams[ell]).binned(&binning).dense()
            }
            _ => {
                let mut rows = layout.binned_rows(&unbinned)?;
                rows.parts.iter_mut().for_each(|part| *part = binning.sum_columns(part.view()));
                rows.dense()
            }
        };
        let binned = bins_first(binned.view(), [*pairs; 2]);
        Ok(Self::with_binned(layout, unbinned, binned))
    }

    pub(super) fn with_binned(layout: Layout, unbinned: Unbinned, binned: Array2<f64>) -> Self {
        let by_pairs = bins_first(binned.view(), [layout.bands.count(); 2]);
        let decoupling = Decoupling::new(Arc::new(layout.binning()), by_pairs.view());
        Self { layout, unbinned, binned, decoupling }
    }

    /// Takes what a file holds: the binned matrix as [`Self::factors`] gives it, and perhaps M.
    pub fn from_factors(
        layout: Layout,
        (lu, rows): (Array2<f64>, Vec<usize>),
        matrix: Option<Array2<f64>>,
    ) -> Result<Self> {
        let size = layout.bands.count() * layout.pairs;
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by_key(|&i| rows[i]);
        let permutes = order.iter().map(|&i| rows[i]).eq(0..size);
        if size == 0
            || lu.dim() != (size, size)
            || !permutes
            || layout.beams.len() <= layout.bands.lmax()
        {
            refuse!("the binned coupling matrix or the beams do not match the bandpowers");
        }
        let lower =
            Array2::from_shape_fn(
                lu.dim(),
                |(i, j)| if i > j { lu[[i, j]] } else { f64::from(i == j) },
            );
        let upper = Array2::from_shape_fn(lu.dim(), |(i, j)| if i > j { 0.0 } else { lu[[i, j]] });
        let binned = product(lower.view(), upper.view()).select(Axis(0), &order);
        let unbinned =
            matrix.map_or(Ok(Unbinned::Absent), |matrix| Self::checked(&layout, matrix))?;
        Ok(Self::with_binned(layout, unbinned, binned))
    }

    fn checked(layout: &Layout, matrix: Array2<f64>) -> Result<Unbinned> {
        let size = (layout.bands.lmax() + 1) * layout.pairs;
        if matrix.dim() != (size, size) || matrix.iter().any(|value| !value.is_finite()) {
            refuse!("the coupling matrix must hold {size} × {size} finite numbers");
        }
        Ok(Unbinned::Matrix(Arc::new(matrix)))
    }

    /// The LU factors of the binned matrix, and the order of their rows.
    pub fn factors(&self) -> (Array2<f64>, Vec<usize>) {
        linalg::lu(self.binned.view())
    }

    /// All but the matrices.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The same coupling in other bands.
    pub fn with_bands(&self, bands: Bands) -> Result<Self> {
        if bands.lmax() != self.layout.bands.lmax() {
            let lmax = self.layout.bands.lmax();
            return Err(Error::Other(format!(
                "the new bins must have lmax = {lmax}, as the old ones do"
            )));
        }
        Self::binning(Layout { bands, ..self.layout.clone() }, self.unbinned.clone())
    }

    /// The same coupling with another product of beams.
    pub fn with_beams(&self, beams: Array1<f64>) -> Result<Self> {
        Self::binning(Layout { beams, ..self.layout.clone() }, self.unbinned.clone())
    }

    /// The same bands and beams with another M.
    pub fn with_matrix(&self, matrix: Array2<f64>) -> Result<Self> {
        Self::binning(self.layout.clone(), Self::checked(&self.layout, matrix)?)
    }

    /// M without the beams, as `[(ℓ, pair), (ℓ, pair)]`.
    pub fn matrix(&self) -> Result<Cow<'_, Array2<f64>>> {
        let (length, pairs) = (self.layout.bands.lmax() + 1, self.layout.pairs);
        match &self.unbinned {
            Unbinned::Operator(coupling) => {
                let mut matrix = Array4::zeros((length, pairs, length, pairs));
                coupling
                    .binned_rows(&Binning::each_ell(length - 1))
                    .add_to(matrix.view_mut().permuted_axes([1, 0, 3, 2]));
                Ok(Cow::Owned(
                    matrix
                        .into_shape_with_order((length * pairs, length * pairs))
                        .expect("the same size"),
                ))
            }
            Unbinned::Matrix(matrix) => Ok(Cow::Borrowed(matrix)),
            Unbinned::Absent => Err(absent()),
        }
    }

    pub(super) fn decoupling(&self) -> Result<&Decoupling> {
        let singular = "the binned coupling matrix is singular: check that the masks overlap, and that every band has multipoles from the fields' spin on";
        if self.decoupling.condition.is_finite() {
            Ok(&self.decoupling)
        } else {
            Err(Error::Other(singular.into()))
        }
    }

    /// The mean pseudo-spectra of true spectra.
    pub fn couple(&self, spectra: ArrayView2<f64>) -> Result<Array2<f64>> {
        let spectra =
            &up_to(spectra, self.layout.pairs, self.layout.bands.lmax())? * &self.layout.beams();
        check_finite(spectra.view())?;
        if let Unbinned::Operator(coupling) = &self.unbinned {
            return Ok(by_pairs(coupling.couple(spectra.view().insert_axis(Axis(0)))));
        }
        let coupled = self.matrix()?.dot(&spectra.t().flatten());
        Ok(coupled.into_shape_with_order(spectra.t().dim()).expect("the same size").reversed_axes())
    }

    /// The bandpowers of pseudo-spectra.
    pub fn decouple(&self, spectra: ArrayView2<f64>) -> Result<Array2<f64>> {
        let cut = up_to(spectra, self.layout.pairs, self.layout.bands.lmax())?;
        let bandpowers = self.decoupling()?.decouple(cut.insert_axis(Axis(0)));
        // A NaN outside the bands does no harm.
        if bandpowers.iter().any(|value| !value.is_finite()) {
            check_finite(spectra)?;
        }
        Ok(by_pairs(bandpowers))
    }

    /// The windows, as `[(band, pair), (ℓ, pair)]`.
    pub fn windows(&self) -> Result<Array2<f64>> {
        let windows = self.decoupling()?.windows(&self.layout.binned_rows(&self.unbinned)?);
        Ok(bins_first(windows.0.view(), [self.layout.pairs; 2]))
    }
}

/// (2ℓ′+1) Σ (2ℓ″+1)/4π C_ℓ″ (ℓ″ ℓ ℓ′; s₁ − n₁, n₁, −s₁) (ℓ″ ℓ ℓ′; s₂ − n₂, n₂, −s₂), for ℓ and ℓ′
/// from max(s₁, s₂). A `parity` of 1 keeps even ℓ + ℓ′ + ℓ″, −1 keeps odd, and 0 keeps all.
pub fn general_coupling_matrix(
    masks: ArrayView1<f64>,
    s: [isize; 2],
    n: [isize; 2],
    parity: isize,
) -> Result<Array2<f64>> {
    let Some(lmax) = masks.len().checked_sub(1) else { refuse!("pcl_mask is empty") };
    check_limit("lmax", lmax, MAX_ELL)?;
    s.iter().chain(&n).try_for_each(|spin| check_limit("a spin", spin.unsigned_abs(), MAX_SPIN))?;
    check_finite(masks.insert_axis(Axis(0)))?;
    // A spectrum that mixes has two parts: M⁺ has the even terms, and M⁻ the odd ones.
    let components = [0, 1].map(|i| Component { s: s[i], n: n[i], pure: false });
    let pair = ComponentPair { components, mixed: (parity != 0).then_some((0, 1.0)) };
    let coupling = Coupling::of_pairs(Arc::new(Nodes::new(lmax, lmax)), vec![pair], masks);
    let mut matrix =
        coupling.binned_rows(&Binning::each_ell(lmax)).parts.swap_remove(usize::from(parity < 0));
    // d_{−s,−t} = (−1)^{s−t} d_{st}
    matrix *= if (s[0] + s[1]) % 2 == 0 { 1.0 } else { -1.0 };
    matrix.slice_mut(s![..s[0].max(s[1]).clamp(0, lmax as isize + 1), ..]).fill(0.0);
    Ok(matrix)
}
