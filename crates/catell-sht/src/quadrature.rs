//! Gauss–Legendre quadrature.

use std::num::NonZeroUsize;

/// Nodes and weights on [−1, 1] that integrate polynomials of degree below 2n exactly.
#[derive(Debug, Clone, PartialEq)]
pub struct Quadrature {
    /// μ = cos θ, from north to south.
    pub nodes: Vec<f64>,
    /// The weights, which sum to 2.
    pub weights: Vec<f64>,
}

impl Quadrature {
    /// The shortest rule that is exact up to this degree.
    pub fn exact_to(degree: usize) -> Self {
        let count = NonZeroUsize::MIN.saturating_add(degree / 2);
        let mut rule: Vec<(f64, f64)> = gauss_quad::GaussLegendre::new(count).into_iter().collect();
        rule.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (nodes, weights) = rule.into_iter().unzip();
        Self { nodes, weights }
    }
}
