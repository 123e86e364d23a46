//! The pseudo-C_ℓ estimator (§II): from a masked value ã and a mask w to bandpowers.
//!
//! Section and equation numbers here and elsewhere are those of Wolz et al., *Analytical
//! covariances for catalogue-based pseudo-C_ℓs*.

pub mod bias;
pub mod binning;
pub mod coupling;
pub mod decoupling;
pub mod deprojection;
pub mod field;
mod field_rows;
pub mod fit;
pub mod integrals;
pub mod leak;
pub mod masked;
pub mod masks;
pub mod resolve;
pub mod rough_errors;
pub mod self_pairs;
pub mod signal_fit;
pub mod spectra;
mod spline;
pub mod statistics;
pub mod survey;
