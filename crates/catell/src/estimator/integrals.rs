//! The integrals behind every coupling coefficient Ξ (eq. 6 and A13), with no 3j symbols.
//!
//! With ξ(μ) = Σ (2ℓ+1)/4π C^w_ℓ P_ℓ(μ), the correlation function of two masks,
//!
//! ```text
//! I^{st}[ℓ,ℓ'] = ½ ∫ dμ ξ(μ) d^ℓ_{st}(μ) d^ℓ'_{st}(μ),     Ξ^± = ½ (I^{st} ± I^{s,−t})
//! ```
//!
//! Gauss–Legendre nodes make them exact. Sums over ℓ and over ℓ' are taken at each node, so no
//! matrix over ℓ × ℓ' is needed.

use std::f64::consts::PI;

use catell_sht::{Quadrature, Wigner};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::binning::{Binning, Layer};

/// ε, the quarter turn of (E, B).
pub(crate) const EPSILON: [[f64; 2]; 2] = [[0.0, 1.0], [-1.0, 0.0]];

/// The lower indices (s, t) of a Wigner function.
pub(crate) type Indices = [isize; 2];

/// Nodes on which the integrals are exact, for fields to `lmax` and masks to `mask_lmax`.
#[derive(Debug)]
pub(crate) struct Nodes {
    pub lmax: usize,
    /// The last ℓ′, which is `lmax` unless the signal goes on past the bins.
    pub signal_lmax: usize,
    pub mask_lmax: usize,
    rule: Quadrature,
}

/// The indices of the integrals that two spins need: I^{st}, then I^{s,−t} if it differs.
pub(crate) fn indices_for([a, b]: [usize; 2]) -> Vec<Indices> {
    let (s, t) = (a.max(b) as isize, a.min(b) as isize);
    if t == 0 { vec![[s, 0]] } else { vec![[s, t], [s, -t]] }
}

/// From I^{st} and I^{s,−t} to Ξ⁺ and Ξ⁻. A single integral is Ξ itself.
pub(crate) fn plus_and_minus(integrals: Vec<Array2<f64>>) -> Vec<Array2<f64>> {
    match &integrals[..] {
        [same, opposite] => vec![(same + opposite) * 0.5, (same - opposite) * 0.5],
        _ => integrals,
    }
}

fn stack(rows: Vec<Vec<f64>>, columns: usize) -> Array2<f64> {
    Array2::from_shape_vec((rows.len(), columns), rows.concat()).expect("rows of one length")
}

fn unstack(matrix: ArrayView2<f64>) -> Vec<Vec<f64>> {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

fn slices(rows: &[Vec<f64>]) -> Vec<&[f64]> {
    rows.iter().map(Vec::as_slice).collect()
}

impl Nodes {
    pub fn new(lmax: usize, mask_lmax: usize) -> Self {
        Self::with_signal(lmax, lmax, mask_lmax)
    }

    pub fn with_signal(lmax: usize, signal_lmax: usize, mask_lmax: usize) -> Self {
        let rule = Quadrature::exact_to(lmax + signal_lmax + mask_lmax);
        Self { lmax, signal_lmax, mask_lmax, rule }
    }

    /// ½ ξ(μ) dμ at the nodes, for each spectrum of two masks. Indices other than (0, 0) put
    /// d^ℓ_{st} in place of P_ℓ, as derivatives of the masks need.
    pub fn measures(&self, [s, t]: Indices, spectra: &[ArrayView1<f64>]) -> Vec<Array1<f64>> {
        let term = |(ell, c): (usize, &f64)| (2 * ell + 1) as f64 / (8.0 * PI) * c;
        let terms: Vec<Vec<f64>> =
            spectra.iter().map(|c| c.iter().enumerate().map(term).collect()).collect();
        let sums =
            Wigner::new(s, t, self.mask_lmax).sum_over_ell(&self.rule.nodes, &slices(&terms));
        sums.into_iter().map(|xi| Array1::from(xi) * ArrayView1::from(&self.rule.weights)).collect()
    }

    /// The adjoint of [`Self::measures`] for plain masks: for each row f, the weight of each
    /// multipole of their spectrum in Σ_μ f · measure.
    pub fn over_measures(&self, rows: ArrayView2<f64>) -> Array2<f64> {
        let weighted = &rows * &ArrayView1::from(&self.rule.weights);
        let factors =
            Array1::from_shape_fn(self.mask_lmax + 1, |ell| (2 * ell + 1) as f64 / (8.0 * PI));
        self.over_nodes([0, 0], weighted.view(), self.mask_lmax) * factors
    }

    /// Σ_{ℓ ∈ bin} w_ℓ f_ℓ d^ℓ_{st}(μ) for each row f, as `[(row, bin), node]`. `weights` picks w
    /// from a layer of the binning.
    pub fn in_bins(
        &self,
        [s, t]: Indices,
        binning: &Binning,
        weights: fn(&Layer) -> &[f64],
        rows: ArrayView2<f64>,
    ) -> Array2<f64> {
        let (wigner, nodes) = (Wigner::new(s, t, self.lmax), &self.rule.nodes);
        let of_layer = |layer: &Layer| {
            let rows = unstack((&rows * &ArrayView1::from(weights(layer))).view());
            stack(
                wigner.sum_in_bins(nodes, &layer.bin_of, binning.count, &slices(&rows)),
                nodes.len(),
            )
        };
        binning
            .layers
            .iter()
            .map(of_layer)
            .reduce(|sum, layer| sum + layer)
            .expect("there is a bin")
    }

    /// Σ_ℓ f_ℓ d^ℓ_{st}(μ), as `[row, node]`.
    pub fn over_ell(&self, [s, t]: Indices, rows: ArrayView2<f64>) -> Array2<f64> {
        let (wigner, nodes) = (Wigner::new(s, t, self.signal_lmax), &self.rule.nodes);
        stack(wigner.sum_over_ell(nodes, &slices(&unstack(rows))), nodes.len())
    }

    /// Σ_μ f(μ) d^ℓ_{st}(μ), as `[row, ℓ ≤ lmax]`.
    pub fn over_nodes(&self, [s, t]: Indices, rows: ArrayView2<f64>, lmax: usize) -> Array2<f64> {
        let (wigner, nodes) = (Wigner::new(s, t, lmax), &self.rule.nodes);
        stack(wigner.sum_over_nodes(nodes, &slices(&unstack(rows))), lmax + 1)
    }
}
