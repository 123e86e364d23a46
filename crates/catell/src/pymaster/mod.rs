//! The estimator, arranged as pymaster's fields and workspaces for `catell.pymaster`.
//!
//! Unlike an [`Analysis`](crate::Analysis), each object here is computed as it is made. Spectra are
//! `[pair of components, ℓ]`; in matrices the pair of components is the *faster* index.
//!
//! Fits, biases, coupling and covariances are those of the rest of the crate. What is pymaster's own
//! is purification, the tapers of masks, and these conventions:
//!
//! - self-pairs are removed at every ℓ, and kept in the terms of templates;
//! - maps, templates and masks each have their own Jacobi iterations, and any band limit;
//! - a fit drops small eigenvalues without scaling the templates first;
//! - in a covariance, every spin but 0 couples as spin 2 does.

mod apodization;
mod bands;
mod bias;
mod columns;
mod construct;
mod covariance;
mod doubts;
mod field;
mod maps;
mod stored;
mod workspace;

pub use apodization::{Taper, apodize};
pub use bands::{BandMember, Bands};
pub use bias::{catalog_noise_bias, map_noise_bias, signal_bias};
pub use columns::Sources;
pub use construct::{Contaminants, ExpectedDensity, Sampling, Settings};
pub use covariance::CovarianceWorkspace;
pub use field::NmtField;
pub use maps::{Pixels, correlate};
pub use stored::{from_bytes, to_bytes};
pub use workspace::{Layout, Normalisation, Workspace, general_coupling_matrix};

use ndarray::{Array2, Array3, ArrayView2};

use crate::base::error::{Result, refuse};
use crate::base::linalg;

/// One slice for each component.
pub type Columns<'a> = Vec<&'a [f64]>;

/// The inverse of a symmetric matrix, without eigenvalues below `tolerance` times the largest.
/// A tolerance of zero asks for the plain inverse.
pub fn pseudo_inverse(matrix: ArrayView2<f64>, tolerance: f64) -> Result<Array2<f64>> {
    if !matrix.is_square() || matrix.is_empty() || matrix.iter().any(|x| !x.is_finite()) {
        refuse!("only a square matrix of finite numbers has an inverse");
    }
    let inverse = if tolerance > 0.0 {
        linalg::truncated_inverse(matrix, tolerance).map(|(inverse, _)| inverse)
    } else {
        let (inverse, condition) = linalg::inverse(matrix);
        condition.is_finite().then_some(inverse)
    };
    let Some(inverse) = inverse else { refuse!("the matrix is singular: set tol_pinv above zero") };
    Ok(inverse)
}

/// From `[component, component, ℓ]` to `[pair, ℓ]`.
fn by_pairs(spectrum: Array3<f64>) -> Array2<f64> {
    let (m, n, length) = spectrum.dim();
    spectrum.into_shape_clone((m * n, length)).expect("the same size")
}

fn slices(columns: &[Vec<f64>]) -> Columns<'_> {
    columns.iter().map(Vec::as_slice).collect()
}

/// Checks that a spectrum has these rows and reaches `lmax`, and cuts it there.
fn up_to<'a>(
    spectrum: ArrayView2<'a, f64>,
    rows: usize,
    lmax: usize,
) -> Result<ArrayView2<'a, f64>> {
    if spectrum.nrows() != rows || spectrum.ncols() <= lmax {
        refuse!(
            "a power spectrum has shape {:?}, but needs ({rows}, {})",
            spectrum.dim(),
            lmax + 1
        );
    }
    Ok(spectrum.slice_move(ndarray::s![.., ..=lmax]))
}

/// Refuses a spectrum with a NaN or an infinity, which coupling would spread to every ℓ.
fn check_finite(spectrum: ArrayView2<f64>) -> Result<()> {
    if let Some(((row, ell), value)) = spectrum.indexed_iter().find(|entry| !entry.1.is_finite()) {
        refuse!("row {row} of a power spectrum is {value} at ℓ = {ell}: set it to a finite number");
    }
    Ok(())
}
