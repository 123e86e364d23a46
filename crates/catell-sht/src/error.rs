//! What a transform refuses, and the checks that raise it.

use crate::{MAX_LMAX, MAX_SPIN, components};

/// Input that no transform can be made of.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The tolerance cannot be reached, or is too loose to mean anything.
    #[error("the tolerance epsilon = {0:e} is out of reach: choose one from 1e-11 to 1e-2")]
    Tolerance(f64),
    /// A size is past a stated limit.
    #[error("{what} = {value} is past the limit of {limit}")]
    Limit {
        /// The name of the size.
        what: &'static str,
        /// What came.
        value: usize,
        /// The most that is accepted.
        limit: usize,
    },
    /// An array has the wrong length.
    #[error("expected {expected} {what}, but got {got}")]
    Shape {
        /// What was counted.
        what: &'static str,
        /// The right count.
        expected: usize,
        /// What came.
        got: usize,
    },
    /// A point is not on the sphere.
    #[error("point {index} has θ = {theta}, φ = {phi}: θ must lie in [0, π], and φ must be finite")]
    Position {
        /// The point's index.
        index: usize,
        /// Its colatitude.
        theta: f64,
        /// Its longitude.
        phi: f64,
    },
    /// A column holds a NaN or an infinity.
    #[error("column {0} holds a value that is not finite")]
    NotFinite(usize),
    /// Jacobi iterations overflowed, as they do far past the band limit of the pixels.
    #[error(
        "{iterations} Jacobi iterations diverge, since the pixels do not resolve lmax = {lmax}: \
         lower lmax, or use no iterations"
    )]
    Diverged {
        /// The band limit.
        lmax: usize,
        /// How many were asked for.
        iterations: usize,
    },
}

/// The result of a transform.
pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn check_count(what: &'static str, expected: usize, got: usize) -> Result<()> {
    if got == expected {
        return Ok(());
    }
    Err(Error::Shape { what, expected, got })
}

pub(crate) fn check_limit(what: &'static str, value: usize, limit: usize) -> Result<()> {
    if value <= limit {
        return Ok(());
    }
    Err(Error::Limit { what, value, limit })
}

pub(crate) fn check_accuracy(lmax: usize, epsilon: f64) -> Result<()> {
    if !(1e-11..=1e-2).contains(&epsilon) {
        return Err(Error::Tolerance(epsilon));
    }
    check_limit("lmax", lmax, MAX_LMAX)
}

/// Checks that fields of these spins have `columns` columns in all.
pub(crate) fn check_spins(spins: &[usize], columns: usize) -> Result<()> {
    spins.iter().try_for_each(|&spin| check_limit("spin", spin, MAX_SPIN))?;
    let expected = spins.iter().map(|&spin| components(spin)).sum();
    check_count("components (one for spin 0, else two)", expected, columns)
}

pub(crate) fn check_columns(spins: &[usize], columns: &[&[f64]], len: usize) -> Result<()> {
    check_spins(spins, columns.len())?;
    columns.iter().try_for_each(|column| check_count("values in each column", len, column.len()))
}
