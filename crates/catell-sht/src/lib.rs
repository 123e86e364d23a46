//! Spherical harmonic transforms on scattered points and on rings.
//!
//! Conventions are HEALPix's. A field of spin 0 has one real column and one [`Alm`]:
//!
//! ```text
//! f = Σ a_ℓm Y_ℓm
//! ```
//!
//! A field of spin s > 0 has two columns (Q, U) and two `Alm` (E, B):
//!
//! ```text
//! Q + iU = −Σ (E_ℓm + i B_ℓm) ₛY_ℓm
//! ```
//!
//! *Synthesis* evaluates these sums, and *analysis* is its adjoint (times the pixel area on
//! rings). Every transform takes several fields at once: `spins` lists them, and their columns or
//! coefficients follow each other in that order. The tolerance `epsilon` bounds the root mean
//! square error of each field, relative to its root mean square.
//!
//! ```
//! use catell_sht::{Grid, Points};
//!
//! let points = Points::new(&Grid::new(8, 1e-9)?, &[1.0, 2.0], &[0.0, 4.0])?;
//! let alm = &points.analyse(&[0], &[&[3.0, 1.0]])?[0];
//! let monopole = 4.0 / (4.0 * std::f64::consts::PI).sqrt();
//! assert!((alm.get(0, 0).re - monopole).abs() < 1e-8);
//! # Ok::<(), catell_sht::Error>(())
//! ```

mod alm;
mod azimuth;
mod error;
mod legendre;
mod points;
mod quadrature;
mod rings;
mod rotation;
mod simd;
mod spectra;
mod wigner;
mod workers;

pub use alm::{Alm, last_polar_order};
pub use error::{Error, Result};
pub use num_complex::Complex64;
pub use points::{Accumulator, Batch, Grid, Points, Unsorted};
pub use quadrature::Quadrature;
pub use rings::{Rings, footprint_products, products};
pub use rotation::rotate;
pub use simd::with_wide_vectors;
pub use spectra::cross_spectra;
pub use wigner::Wigner;
pub use workers::{Instructions, Interrupted, Workers, checkpoint, shared_zeros, timed};

/// The highest band limit of any transform.
pub const MAX_LMAX: usize = 100_000;

/// The highest spin of any transform.
pub const MAX_SPIN: usize = 64;

/// Real columns of a field: one for spin 0, and two otherwise.
pub fn components(spin: usize) -> usize {
    if spin == 0 { 1 } else { 2 }
}

/// Each field's spin, with the range of its columns.
fn fields(spins: &[usize]) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> + '_ {
    spins.iter().scan(0, |next, &spin| {
        let first = *next;
        *next += components(spin);
        Some((spin, first..*next))
    })
}
