//! Angular power spectra and their covariances, straight from catalogues.
//!
//! A [`Field`] describes some data, and an [`Analysis`] takes a list of them to [`Results`]:
//!
//! ```text
//! rows → harmonic coefficients → pseudo-spectra → coupling → bandpowers and covariance
//! ```
//!
//! ```
//! use catell::{Analysis, Bins, Catalog, Field, Method, Theory};
//!
//! let lon: Vec<f64> = (0..2000).map(|i| i as f64 * 137.508 % 360.0).collect();
//! let lat: Vec<f64> = (0..2000).map(|i| (i as f64 / 1000.0 - 0.9995).asin().to_degrees()).collect();
//! let values: Vec<f64> = (0..2000).map(|i| ((i * i) as f64).sin()).collect();
//!
//! let field = Field::sampled(&Catalog::new(lon, lat)?, [values]);
//! let analysis = Analysis::new([("dm", field)], Bins::from_edges(&[2, 10, 20, 40])?)?;
//! let results = analysis.run(Method::default(), &Theory::default())?;
//! assert_eq!(results.bandpowers(["dm", "dm"])?.dim(), (1, 1, 3));
//! # Ok::<(), catell::Error>(())
//! ```
//!
//! This crate opens no file and prints nothing: see [`Table`] and [`Context`].

// Each module imports only from those above it in this list.
mod base;

mod input;

mod limber;

mod rows;

mod estimator;

mod model;

mod covariance;

mod results;

mod run;

mod simulate;

mod worker;

mod validation;

#[doc(hidden)]
pub mod pymaster;

#[doc(hidden)]
pub mod workspace;

pub use base::array::Array;
pub use base::error::{Error, Result};
pub use base::frame::Frame;
pub use base::pixel_window::pixel_window;
pub use base::progress::Progress;
pub use base::sky_alm::SkyAlm;
pub use base::sky_map::SkyMap;
#[doc(hidden)]
pub use base::sparse::SparsePixels;
pub use catell_sht as sht;
pub use estimator::coupling::coupling_matrix;
pub use input::bins::{Bins, Weighting};
pub use input::catalog::{Catalog, Chunk, Chunks, Column, Request, Table};
pub use input::cosmology::{Cosmology, MatterTable, Tracer};
pub use input::field::{Completeness, Field, Kind, Sample};
pub use input::method::{Auto, Exact, Jackknife, Method, Solver};
#[doc(hidden)]
pub use input::patterns::matching_pairs;
pub use input::setup::Pair;
pub use input::split::Split;
pub use input::theory::Theory;
pub use ndarray;
pub use results::{
    Comparison, Covariance, DataPoint, FieldSummary, JackknifeSummary, PairSpectrum, Results,
    Simulated, Verdict,
};
pub use run::{
    Analysis, Cache, Context, Executor, Output, Plan, PlannedRead, PlannedTransform, Task,
};
pub use simulate::check::{Check, Compared};
pub use simulate::{Density, Simulations};
pub use validation::{Case, Outcome, Size, Validation};
