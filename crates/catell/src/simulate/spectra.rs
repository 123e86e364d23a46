//! The spectra of lognormal densities and of momentum fields, from those of Gaussian fields and
//! back. With ξ the correlation function of a pair,
//!
//! ```text
//! 1 + δ = exp(g − σ²/2):  ξ_δδ' = exp(ξ_gg') − 1        π = (1 + δ) v:  ξ_ππ' = (1 + ξ_δδ') ξ_vv'
//! ```
//!
//! The first is eq. 52. The second holds where v is independent of δ.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use catell_sht::{Quadrature, Wigner};
use ndarray::{Array1, Array3, ArrayView1, ArrayView3, s};

use crate::estimator::coupling::Coupling;
use crate::estimator::integrals::Nodes;

/// What is below this share of a spectrum's peak is the rounding of the quadrature.
const ROUNDING: f64 = 1e-11;

/// The spectrum up to `lmax` whose correlation function is f(ξ), with ξ that of `spectrum`.
fn mapped(spectrum: ArrayView1<f64>, lmax: usize, f: impl Fn(f64) -> f64) -> Array1<f64> {
    // Exact for polynomials f up to the third degree.
    let Quadrature { nodes, weights } = Quadrature::exact_to(3 * spectrum.len() + lmax);
    let term = |(ell, c): (usize, &f64)| (2 * ell + 1) as f64 / (4.0 * PI) * c;
    let terms: Vec<f64> = spectrum.iter().enumerate().map(term).collect();
    let xi = Wigner::new(0, 0, terms.len() - 1).sum_over_ell(&nodes, &[&terms]).remove(0);
    let measure: Vec<f64> =
        xi.iter().zip(weights).map(|(&xi, weight)| TAU * weight * f(xi)).collect();
    Wigner::new(0, 0, lmax).sum_over_nodes(&nodes, &[&measure]).remove(0).into()
}

fn without_rounding(spectrum: Array3<f64>) -> Array3<f64> {
    let floor = ROUNDING * spectrum.fold(0.0, |peak, value| value.abs().max(peak));
    spectrum.mapv(|value| if value.abs() > floor { value } else { 0.0 })
}

/// ξ → f(ξ), for two scalars.
pub(super) fn transformed(spectrum: ArrayView3<f64>, f: impl Fn(f64) -> f64) -> Array3<f64> {
    let result = mapped(spectrum.slice(s![0, 0, ..]), spectrum.dim().2 - 1, f);
    without_rounding(Array3::from_shape_fn(spectrum.dim(), |(_, _, ell)| result[ell]))
}

/// ξ → (1 + ξ_δδ')^power ξ, for any spins. That is the mode coupling of a mask.
pub(crate) fn modulated(
    spectrum: ArrayView3<f64>,
    spins: [usize; 2],
    density: ArrayView3<f64>,
    power: i32,
) -> Array3<f64> {
    let lmax = spectrum.dim().2 - 1;
    let mask = mapped(density.slice(s![0, 0, ..]), 2 * lmax, |xi| (1.0 + xi).powi(power));
    let nodes = Arc::new(Nodes::new(lmax, 2 * lmax));
    without_rounding(Coupling::new(nodes, spins, mask.view()).couple(spectrum))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// C_1 = 4π/3 has ξ = μ, and μ² = P_0/3 + 2 P_2/3.
    #[test]
    fn two_dipoles_multiply_to_a_monopole_and_a_quadrupole() {
        let dipole = Array3::from_shape_fn((1, 1, 5), |at| f64::from(at.2 == 1) * 4.0 * PI / 3.0);
        let product = modulated(dipole.view(), [0, 0], dipole.view(), 1) / (4.0 * PI);
        for (value, expected) in product.iter().zip([1.0 / 3.0, 1.0 / 3.0, 2.0 / 15.0, 0.0, 0.0]) {
            assert!((value - expected).abs() < 1e-12, "{product}");
        }
    }
}
