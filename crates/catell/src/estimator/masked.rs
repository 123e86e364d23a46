//! The masked value ã of a field.

use super::fit::{Basis, Fit};
use super::self_pairs::products_on_sources;
use crate::rows::{Factor, RowExpr, Sum};

/// ã, as a sum over sources, pixels or both. A field that is a mask alone has no terms.
#[derive(Debug, Clone, Default)]
pub(crate) struct MaskedValue {
    /// ã, with any templates subtracted.
    pub whole: Sum,
    /// ã without the templates that are fitted in harmonic space. Noise is modelled on this.
    pub on_rows: Sum,
    /// All that was fitted to the data: templates, a mean, or the mean density.
    pub fit: Option<Fit>,
}

impl MaskedValue {
    /// ã = Σ (w_i a_i / α) δ_i (eq. 14), where `scale` is 1/α. Only momentum has α ≠ 1.
    pub fn weighted(scale: Factor, weighted_values: RowExpr) -> Self {
        Self::of(vec![(scale, weighted_values)])
    }

    /// ã = Σ (w_i / α) δ_i − w, for clustering (§III.D).
    pub fn overdensity(scale: Factor, weight: RowExpr, mask: RowExpr) -> Self {
        let fit = Some(Fit::of_mean_density(&mask));
        Self { fit, ..Self::of(vec![(scale, weight), ((-1.0).into(), mask)]) }
    }

    fn of(sum: Sum) -> Self {
        Self { whole: sum.clone(), on_rows: sum, fit: None }
    }

    /// ã ← ã − Σ T_t α_t.
    pub fn subtract(&mut self, fit: Fit) {
        match (&mut self.whole[..], fit.basis) {
            ([], _) => {}
            // Row by row, so that a large contaminant costs no digits in the transform.
            ([(_, values)], Basis::Rows) => {
                *values = fit.subtracted_from(values);
                self.on_rows.clone_from(&self.whole);
            }
            _ => self.whole.extend(fit.terms().map(|(amplitude, t)| ((-amplitude).into(), t))),
        }
        self.fit = Some(fit);
    }

    /// ã_i c̃_i on each catalogue that two fields share (eq. 37 and 41).
    pub fn products(&self, other: &Self) -> Sum {
        products_on_sources(&self.on_rows, &other.on_rows)
    }
}
