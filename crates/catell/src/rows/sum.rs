//! Linear combinations of expressions. Every field, mask and variance map is one.

use super::expr::RowExpr;

/// A number that may hold a normalisation 1/α, which is known only once the rows are counted.
#[derive(Debug, Clone)]
pub(crate) struct Factor {
    pub number: f64,
    /// Each `[mask, weight]` multiplies the number by ∫mask / Σ weight.
    pub(super) ratios: Vec<[RowExpr; 2]>,
}

impl Factor {
    /// 1/α = ∫w / Σ w_d, which scales the data to their mask (§III.D).
    pub fn normalisation(mask: &RowExpr, weight: &RowExpr) -> Self {
        if mask.key == weight.key {
            return 1.0.into();
        }
        Self { number: 1.0, ratios: vec![[mask.clone(), weight.clone()]] }
    }

    pub fn times(&self, other: &Self) -> Self {
        Self {
            number: self.number * other.number,
            ratios: [&self.ratios[..], &other.ratios].concat(),
        }
    }
}

impl From<f64> for Factor {
    fn from(number: f64) -> Self {
        Self { number, ratios: Vec::new() }
    }
}

/// A sum of expressions of one spin, each with a factor. They may lie on different rows.
pub(crate) type Sum = Vec<(Factor, RowExpr)>;

/// A [`Sum`] whose factors are known.
pub(crate) type Terms = Vec<(f64, RowExpr)>;

impl RowExpr {
    /// The sum with this one term.
    pub fn alone(&self) -> Sum {
        vec![(1.0.into(), self.clone())]
    }
}
