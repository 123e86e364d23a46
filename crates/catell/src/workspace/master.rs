//! The coupling of two fields, with its bands and beams.

use std::borrow::Cow;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::kernel::{Kernel, Side};
use super::{Bands, Field, check_finite, up_to};
use crate::error::{Error, Result, refuse};
use crate::linalg::{self, product};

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
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Unbinned {
    Operator(Kernel),
    Matrix(Arc<Array2<f64>>),
    Absent,
}

/// From pseudo-spectra to bandpowers, and from theory to both.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Workspace {
    layout: Layout,
    unbinned: Unbinned,
    binned: Array2<f64>,
    /// Of `binned`, unless that is singular.
    inverse: Option<Array2<f64>>,
}

fn absent() -> Error {
    Error::Input("this workspace was read without its unbinned coupling matrix".into())
}

/// From `[pair, index]` to (index, pair).
fn interleaved(spectra: ArrayView2<f64>) -> Array1<f64> {
    spectra.t().iter().copied().collect()
}

fn by_pair(values: Array1<f64>, pairs: usize) -> Array2<f64> {
    Array2::from_shape_fn((pairs, values.len() / pairs), |(p, i)| values[i * pairs + p])
}

impl Workspace {
    /// With `teb`, the first field has spin 0, and the spectra of each with itself come too.
    pub fn new(
        [a, b]: [&Field; 2],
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
        let [x, y] = [a, b].map(|field| Side::of(field.spin, field.settings.pure));
        let spectra: &[[&[Side]; 2]] =
            if teb { &[[&x, &x], [&x, &y], [&y, &y]] } else { &[[&x, &y]] };
        let kernel = Kernel::new(bands.lmax(), masks.clone(), spectra);
        let normalisation =
            if fkp { Normalisation::Fkp(a.mask_product(b)?) } else { Normalisation::Master };
        let layout = Layout { bands, pairs: kernel.pairs(), beams, masks, normalisation };
        Self::binning(layout, Unbinned::Operator(kernel))
    }

    fn binning(layout: Layout, unbinned: Unbinned) -> Result<Self> {
        check_finite(up_to(layout.beams.view().insert_axis(Axis(0)), 1, layout.bands.lmax())?)?;
        let workspace = Self { layout, unbinned, binned: Array2::zeros((0, 0)), inverse: None };
        let Layout { bands, pairs, normalisation, .. } = &workspace.layout;
        let binned = match normalisation {
            Normalisation::Master => {
                bands.unbin_rows(workspace.binned_rows()?.t(), *pairs).reversed_axes()
            }
            Normalisation::Fkp(factor) => Array2::eye(bands.count() * pairs) * *factor,
        };
        Ok(workspace.with_binned(binned))
    }

    fn with_binned(self, binned: Array2<f64>) -> Self {
        let (inverse, condition) = linalg::inverse(binned.view());
        Self { binned, inverse: condition.is_finite().then_some(inverse), ..self }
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
        Ok(Self { layout, unbinned, binned: Array2::zeros((0, 0)), inverse: None }
            .with_binned(binned))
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
        match &self.unbinned {
            Unbinned::Operator(kernel) => {
                Ok(Cow::Owned(kernel.binned(&Bands::unbinned(self.layout.bands.lmax()))))
            }
            Unbinned::Matrix(matrix) => Ok(Cow::Borrowed(matrix)),
            Unbinned::Absent => Err(absent()),
        }
    }

    fn beams(&self) -> ArrayView1<'_, f64> {
        self.layout.beams.slice(ndarray::s![..=self.layout.bands.lmax()])
    }

    /// B M with the beams.
    fn binned_rows(&self) -> Result<Array2<f64>> {
        let Layout { bands, pairs, .. } = &self.layout;
        let rows = match &self.unbinned {
            Unbinned::Operator(kernel) => kernel.binned(bands),
            _ => bands.bin_rows(self.matrix()?.view(), *pairs),
        };
        let beams: Array1<f64> =
            self.beams().iter().flat_map(|&beam| std::iter::repeat_n(beam, *pairs)).collect();
        Ok(rows * beams)
    }

    pub(super) fn inverse(&self) -> Result<ArrayView2<'_, f64>> {
        let singular = "the binned coupling matrix is singular: check that the masks overlap, and that every band has multipoles from the fields' spin on";
        self.inverse
            .as_ref()
            .map(|inverse| inverse.view())
            .ok_or_else(|| Error::Other(singular.into()))
    }

    /// The mean pseudo-spectra of true spectra.
    pub fn couple(&self, spectra: ArrayView2<f64>) -> Result<Array2<f64>> {
        let spectra = &up_to(spectra, self.layout.pairs, self.layout.bands.lmax())? * &self.beams();
        check_finite(spectra.view())?;
        Ok(match &self.unbinned {
            Unbinned::Operator(kernel) => kernel.couple(spectra.view()),
            _ => by_pair(self.matrix()?.dot(&interleaved(spectra.view())), self.layout.pairs),
        })
    }

    /// The bandpowers of pseudo-spectra.
    pub fn decouple(&self, spectra: ArrayView2<f64>) -> Result<Array2<f64>> {
        let Layout { bands, pairs, .. } = &self.layout;
        let binned = bands.bin(up_to(spectra, *pairs, bands.lmax())?)?;
        if binned.iter().any(|value| !value.is_finite()) {
            check_finite(spectra)?;
        }
        Ok(by_pair(self.inverse()?.dot(&interleaved(binned.view())), *pairs))
    }

    /// The windows, as `[(band, pair), (ℓ, pair)]`.
    pub fn windows(&self) -> Result<Array2<f64>> {
        Ok(product(self.inverse()?, self.binned_rows()?.view()))
    }
}
