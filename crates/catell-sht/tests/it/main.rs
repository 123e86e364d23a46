//! The transforms against direct sums and closed forms.

mod direct;
mod footprints;
mod points;
mod rings;
mod wigner;
