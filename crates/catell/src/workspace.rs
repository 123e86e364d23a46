//! The names under which [`crate::pymaster`] was first exported.

pub use crate::pymaster::{
    BandMember as Member, Bands, Columns, Contaminants, CovarianceWorkspace,
    ExpectedDensity as Density, Layout, NmtField as Field, Normalisation, Pixels, Sampling,
    Settings, Sources, Taper, Workspace, apodize, catalog_noise_bias, correlate, from_bytes,
    general_coupling_matrix, map_noise_bias, pseudo_inverse, signal_bias, to_bytes,
};
