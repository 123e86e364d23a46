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
//! let results = analysis.run(Method::NarrowKernel, &Theory::default())?;
//! assert_eq!(results.bandpowers(["dm", "dm"])?.dim(), (1, 1, 3));
//! # Ok::<(), catell::Error>(())
//! ```
//!
//! This crate opens no file and prints nothing: see [`Table`] and [`Context`].

mod analysis;
mod bins;
mod catalog;
mod checks;
mod context;
mod coupling;
mod covariance;
mod deprojection;
mod encoding;
mod error;
mod estimate;
mod field;
mod frame;
mod healpix;
mod linalg;
mod model;
mod plan;
mod quantity;
mod results;
mod rows;
mod simulate;
mod store;
mod survey;
mod task;
mod theory;
mod tracer;
#[doc(hidden)]
pub mod workspace;

pub use analysis::{Analysis, Pair};
pub use bins::Bins;
pub use catalog::{Array, Catalog, Chunk, Chunks, Column, Request, Table};
pub use catell_sht as sht;
pub use context::{Cache, Context, Progress};
pub use coupling::coupling_matrix;
pub use covariance::{Exact, Method, Solver};
pub use error::{Error, Result};
pub use field::{Completeness, Field, Kind, Sample};
pub use frame::Frame;
pub use healpix::SkyMap;
pub use ndarray;
pub use plan::{Plan, PlannedRead, PlannedTransform};
pub use results::{Covariance, DataPoint, FieldSummary, PairSpectrum, Results};
pub use simulate::{
    Case, Check, Compared, Density, Outcome, Simulated, Simulations, Size, Validation,
};
pub use task::{Executor, Output, Task};
pub use theory::Theory;
