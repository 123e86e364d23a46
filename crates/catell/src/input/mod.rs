//! What users describe: catalogues, fields, bins, theory and methods. Nothing here computes.

pub mod bins;
pub mod catalog;
pub mod field;
pub mod method;
pub mod options;
pub mod setup;
pub mod theory;
