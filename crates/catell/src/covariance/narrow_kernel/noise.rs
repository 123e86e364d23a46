//! Which map N a leg has: the data's own ã_i c̃_i, or what a theory and a noise variance predict.

use crate::base::spectra::{FieldPair, Spectra, point_variance};
use crate::estimator::field::{ResolvedField, both, have_data};
use crate::input::field::Kind;
use crate::rows::Sum;

/// Whether a field's noise variance gives its expected ã². A momentum field's theory is not the
/// variance of its values, so its data serve better.
pub(crate) fn expects_noise(field: &ResolvedField, has_theory: bool) -> bool {
    has_theory && (field.kind == Kind::Sampled || !field.has_data())
}

/// N of a leg: eq. 12 for a map, eq. 25 where ⟨a_i²⟩ is known, and otherwise eq. 37.
pub(crate) fn noise_map(fields: &[ResolvedField], theory: &Spectra, leg: FieldPair) -> Sum {
    let ([a, c], is_auto) = (both(fields, leg), leg[0] == leg[1]);
    if a.kind == Kind::Map && is_auto {
        let area = a.mask.rows.area().into();
        return a
            .map_noise()
            .into_iter()
            .map(|(factor, term)| (factor.times(&area), term))
            .collect();
    }
    if a.kind == Kind::Map || a.spin != c.spin {
        return Sum::new();
    }
    let signal = theory.get(leg).map(|theory| point_variance(theory, 0));
    if is_auto
        && expects_noise(a, signal.is_some())
        && let Some(expected) = signal.and_then(|signal| a.expected_squares(signal))
    {
        return expected;
    }
    if have_data(fields, leg) {
        return a.masked.products(&c.masked);
    }
    // A forecast with no noise variance: the signal alone gives each source a variance.
    match signal {
        Some(signal) if a.weight.rows == c.weight.rows => vec![a.weight_products(c, signal)],
        _ => Sum::new(),
    }
}
