//! What every other module may use. Nothing here knows of fields or of an analysis.

pub mod array;
pub mod cost;
pub mod envelope;
pub mod error;
pub mod frame;
pub mod healpix;
pub mod interpolation;
pub mod key;
pub mod large;
pub mod linalg;
pub mod mask;
pub mod partition;
pub mod pixel_window;
pub mod progress;
pub mod seed;
pub mod sky_alm;
pub mod sky_map;
pub mod sparse;
pub mod spectra;
pub mod stored_array;
pub mod sums;
pub mod taper;
pub mod view;
