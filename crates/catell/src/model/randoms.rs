//! Noise on randoms that can be drawn.
//!
//! The signal of a density field lies on its randoms, where each point then has a variance σ² of its
//! own that real randoms lack. The model takes that off their white covariance, which may leave it
//! negative. No draw has a negative variance, so it comes off the data's shot noise instead. That has
//! the same footprint.

use super::Model;
use crate::base::progress::Progress;
use crate::base::spectra::point_variance;
use crate::estimator::field::ResolvedField;
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;

/// Noise that is too high by this fraction is worth a warning.
const NOTABLE: f64 = 0.1;

/// How far the variance of BB may be from that of surveys that draw their randoms anew. The model
/// keeps its own, which scatter the signal into B modes. `share` is their part of the shot noise.
/// In simulations without noise it is 10% at 12 randoms for each ℓ², and 25% at two.
fn error_of_fixed_randoms(share: f64, randoms: f64, lmax: usize) -> f64 {
    0.35 * share * lmax as f64 / randoms.sqrt()
}

/// `variances` are those of each field's values, or 1 for clustering.
pub(crate) fn move_from_randoms(
    model: &mut Model,
    fields: &[ResolvedField],
    statistics: &[FieldStatistics],
    variances: &[f64],
    progress: &dyn Progress,
) {
    let signal = |leg| model.signal.get(leg).map_or(0.0, |signal| point_variance(signal, 0));
    // For each field, the fraction of σ² that moves.
    let mut fractions = vec![0.0; fields.len()];
    for index in model.used_fields() {
        let (field, FieldStatistics { data, mask, normalisation, .. }) =
            (&fields[index], &statistics[index]);
        let excess = signal([index; 2]) * mask.squares;
        if field.mask.rows == field.weight.rows || !field.mask.rows.has_sources() || excess <= 0.0 {
            continue;
        }
        let on_data = variances[index] * normalisation.powi(2) * data.squares;
        let noise = on_data + if field.kind == Kind::Clustering { mask.squares } else { 0.0 };
        fractions[index] = (on_data / excess).clamp(0.0, 1.0);
        if excess > (1.0 + NOTABLE) * noise {
            let (name, times) = (&field.name, (excess / on_data - NOTABLE).ceil());
            progress.warn(&format!("field {name} has too few randoms for the strength of its signal, so the exact covariance overstates its shot noise: use {times} times as many randoms, or a completeness map"));
        }
        let (share, randoms) = ((excess / noise).min(1.0), mask.total.powi(2) / mask.squares);
        if field.spin > 0 && error_of_fixed_randoms(share, randoms, model.bins.lmax()) > NOTABLE {
            progress.warn(&format!("field {} has few randoms and little noise, so the variances of its B modes depend on where those randoms lie, and may be 20% off: use ten times as many randoms, or a completeness map", field.name));
        }
    }
    for (leg, terms) in &mut model.white {
        let [a, c] = leg.map(|field| &fields[field]);
        let moved = signal(*leg) * (fractions[leg[0]] * fractions[leg[1]]).sqrt();
        if moved != 0.0 && (a.spin, a.mask.key, a.weight.key) == (c.spin, c.mask.key, c.weight.key)
        {
            let FieldStatistics { data, mask, .. } = &statistics[leg[0]];
            terms.push((moved, a.mask.times(&a.mask)));
            terms.push((-moved * mask.squares / data.squares, a.weight.times(&a.weight)));
        }
    }
}
