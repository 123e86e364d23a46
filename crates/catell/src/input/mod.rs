//! What users describe: catalogues, fields, bins, theory and methods. No row is read here.

pub mod alignment;
pub mod bins;
pub mod catalog;
pub mod cosmology;
pub mod expression;
pub mod field;
pub mod method;
pub mod options;
pub mod patterns;
pub mod response;
pub mod setup;
pub mod split;
pub mod terms;
pub mod theory;
