//! Likely mistakes in the data, and limits that apply. Every front end hears these.

mod covariance;
mod fields;
mod inputs;
mod masks;
mod sources;
mod spectra;
mod terms;
mod theory;

pub(super) use covariance::{
    of_budget_for_draws, of_draws, of_eigenvalue, of_exact_model, of_narrow_kernel, of_shortfall,
    of_signal_origins, of_switch,
};
pub(super) use fields::{Counts, of_field, of_rank, of_weak_templates};
pub(crate) use fields::{of_missing_randoms, of_radians};
pub(super) use inputs::of_inputs;
pub(super) use masks::{of_condition, of_overlap, of_short_masks};
pub(crate) use sources::twins;
pub(super) use sources::{Apart, of_shared_sources};
pub(super) use spectra::Evidence;
pub(crate) use spectra::false_power;
pub(super) use terms::{
    of_jackknife, of_jackknife_b_modes, of_jackknife_excess, of_labels, of_nearby_matter, of_terms,
};

/// A shift of a bandpower by this many σ is worth a warning.
const NOTABLE: f64 = 0.2;

/// A number to three figures, like 1.18, 950 or 7.43e12.
pub(crate) fn figure(value: f64) -> String {
    match value.abs() {
        100.0..1e5 => format!("{value:.0}"),
        10.0..100.0 => format!("{value:.1}"),
        0.1..10.0 => format!("{value:.2}"),
        _ => format!("{value:.2e}"),
    }
}
