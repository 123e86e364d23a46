//! The core, arranged as pymaster's fields and workspaces for `catell.pymaster`. Not a stable API.
//!
//! Unlike an [`Analysis`](crate::Analysis), each object here is computed as it is made. Spectra are
//! `[pair of components, ℓ]`; in matrices the pair of components is the *faster* index.

mod apodization;
mod bands;
mod bias;
mod construction;
mod covariance;
mod field;
mod kernel;
mod maps;
mod master;
mod sources;

pub use apodization::{Taper, apodize};
pub use bands::{Bands, Member};
pub use bias::{catalog_noise_bias, map_noise_bias, signal_bias};
pub use construction::{Contaminants, Density, Sampling, Settings};
pub use covariance::CovarianceWorkspace;
pub use field::Field;
pub use kernel::general_coupling_matrix;
pub use maps::{Pixels, correlate};
pub use master::{Layout, Normalisation, Workspace};
pub use sources::Sources;

use ndarray::{Array2, ArrayView2};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Result, refuse};
use crate::{encoding, linalg};

/// One slice for each component.
pub type Columns<'a> = Vec<&'a [f64]>;

/// The bytes of an object, with a version and a checksum.
pub fn to_bytes(object: &impl Serialize) -> Vec<u8> {
    encoding::encode(object)
}

/// Undoes [`to_bytes`].
pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    encoding::decode(bytes)
}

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
