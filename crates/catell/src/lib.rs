//! Angular power spectra.
