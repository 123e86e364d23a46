//! The theory that a cosmology gives to the pairs without a table.

use catell_sht::timed;

use crate::base::spectra::{FieldPair, Spectra, resized};
use crate::estimator::field::{ResolvedField, both};
use crate::input::field::Kind;
use crate::input::setup::{Setup, fields_in, pairs_among};
use crate::limber::LightCone;

/// Spectra go on as a long table would, for the windows and for the variance of a source.
const LEAST_LMAX: usize = 10_000;

/// A map that is neither smoothed nor averaged over its pixels was made from multipoles that they hold.
fn last_ell(field: &ResolvedField) -> usize {
    match field.mask.rows.nside {
        Some(nside) if field.kind == Kind::Map && field.beam.is_empty() => 3 * nside - 1,
        _ => usize::MAX,
    }
}

/// Adds to the `signal` each spectrum that it lacks and the cone predicts, and lists those pairs.
pub(super) fn add(
    signal: &mut Spectra,
    cone: &LightCone,
    setup: &Setup,
    fields: &[ResolvedField],
) -> Vec<FieldPair> {
    let mut pairs = pairs_among(&fields_in(&setup.pairs()));
    pairs.retain(|&pair| !signal.has(pair) && cone.of_pair(pair).is_some());
    let lmax = LEAST_LMAX.max(3 * setup.bins.lmax()).max(setup.window_lmax.unwrap_or(0));
    let spins: Vec<usize> = fields.iter().map(|field| field.spin).collect();
    for (&pair, spectrum) in
        pairs.iter().zip(timed("theory", || cone.spectra(&pairs, &spins, lmax)))
    {
        let end = both(fields, pair).map(last_ell).into_iter().fold(lmax, usize::min);
        signal.insert(pair, resized(spectrum.view(), end.max(setup.bins.lmax())));
    }
    pairs
}
