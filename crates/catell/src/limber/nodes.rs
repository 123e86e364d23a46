//! Multipoles that are evenly spaced in ln(ℓ + ½), and stand for all others.

use ndarray::{Array1, ArrayView1};

use crate::base::interpolation::{FEWEST_KNOTS, Stencil};

pub(crate) struct EllNodes {
    /// ln(ℓ + ½) of each node.
    pub logs: Vec<f64>,
    /// For each whole ℓ.
    stencils: Vec<Stencil>,
}

impl EllNodes {
    pub fn new(lmax: usize, step: f64) -> Self {
        let log = |ell: usize| (ell as f64 + 0.5).ln();
        let count = ((log(lmax) - log(0)) / step) as usize + FEWEST_KNOTS;
        let logs: Vec<f64> = (0..count).map(|i| log(0) + i as f64 * step).collect();
        let stencil = |ell| Stencil::new(&logs, log(ell)).expect("the nodes cover every ℓ");
        Self { stencils: (0..=lmax).map(stencil).collect(), logs }
    }

    /// A function at each ℓ, from its values at the nodes.
    pub fn at_each_ell(&self, values: ArrayView1<f64>) -> impl Iterator<Item = f64> {
        self.stencils.iter().map(move |stencil| stencil.of(|node| values[node]))
    }

    /// The adjoint: the weights of the nodes in a sum over ℓ with these weights.
    pub fn gather(&self, weights: impl IntoIterator<Item = f64>) -> Array1<f64> {
        let mut sums = Array1::zeros(self.logs.len());
        for (stencil, weight) in self.stencils.iter().zip(weights) {
            stencil.terms().for_each(|(node, share)| sums[node] += share * weight);
        }
        sums
    }
}
