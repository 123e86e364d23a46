//! Mode coupling by quadrature, with no 3j symbols and no matrix over ℓ × ℓ'.
//!
//! With ξ(μ) = Σ (2ℓ+1)/4π C^w_ℓ P_ℓ(μ), the correlation function of two masks,
//!
//! ```text
//! I^{st}[ℓ,ℓ'] = ½ ∫ dμ ξ(μ) d^ℓ_{st}(μ) d^ℓ'_{st}(μ),     Ξ^± = ½ (I^{st} ± I^{s,−t})
//! ```
//!
//! and M[ℓ,ℓ'] = (2ℓ'+1) Ξ. Two fields with spin couple as M⁺ C + M⁻ ε C εᵀ; otherwise M = M⁺.

use std::f64::consts::PI;

use catell_sht::{Quadrature, Wigner, components};
use ndarray::{Array1, Array2, Array3, Array6, ArrayView1, ArrayView2, ArrayView3, s};

use crate::bins::{Binning, Bins};
use crate::error::{Result, check_limit, refuse};
use crate::linalg::product;

/// ε, the quarter turn of (E, B).
pub(crate) const EPSILON: [[f64; 2]; 2] = [[0.0, 1.0], [-1.0, 0.0]];

/// Gauss–Legendre nodes on which the integrals I^{st} are exact.
#[derive(Debug)]
pub(crate) struct Nodes {
    lmax: usize,
    mask_lmax: usize,
    rule: Quadrature,
}

/// The indices (s, t) of the integrals that two spins need: I^{st}, then I^{s,−t} if it differs.
pub(crate) fn integrals([a, b]: [usize; 2]) -> Vec<[isize; 2]> {
    let (s, t) = (a.max(b) as isize, a.min(b) as isize);
    if t == 0 { vec![[s, 0]] } else { vec![[s, t], [s, -t]] }
}

/// From the [`integrals`] to Ξ⁺, and Ξ⁻ if there is one.
pub(crate) fn plus_and_minus(integrals: Vec<Array2<f64>>) -> Vec<Array2<f64>> {
    match &integrals[..] {
        [same, opposite] => vec![(same + opposite) * 0.5, (same - opposite) * 0.5],
        _ => integrals,
    }
}

fn stack(rows: Vec<Vec<f64>>, columns: usize) -> Array2<f64> {
    Array2::from_shape_vec((rows.len(), columns), rows.concat()).expect("rows of one length")
}

fn slices(rows: &[Vec<f64>]) -> Vec<&[f64]> {
    rows.iter().map(Vec::as_slice).collect()
}

fn unstack(matrix: ArrayView2<f64>) -> Vec<Vec<f64>> {
    matrix.rows().into_iter().map(|row| row.to_vec()).collect()
}

impl Nodes {
    pub fn new(lmax: usize, mask_lmax: usize) -> Self {
        Self { lmax, mask_lmax, rule: Quadrature::exact_to(2 * lmax + mask_lmax) }
    }

    /// ½ ξ(μ) dμ at the nodes, for each spectrum of two masks.
    pub fn measures(&self, spectra: &[ArrayView1<f64>]) -> Vec<Array1<f64>> {
        self.measures_with_spin([0, 0], spectra)
    }

    /// The same with d^ℓ_{st} for P_ℓ, as for derivatives of the masks.
    pub fn measures_with_spin(
        &self,
        [s, t]: [isize; 2],
        spectra: &[ArrayView1<f64>],
    ) -> Vec<Array1<f64>> {
        let term = |(ell, c): (usize, &f64)| (2 * ell + 1) as f64 / (8.0 * PI) * c;
        let terms: Vec<Vec<f64>> =
            spectra.iter().map(|c| c.iter().enumerate().map(term).collect()).collect();
        let sums =
            Wigner::new(s, t, self.mask_lmax).sum_over_ell(&self.rule.nodes, &slices(&terms));
        sums.into_iter().map(|xi| Array1::from(xi) * ArrayView1::from(&self.rule.weights)).collect()
    }

    /// Σ_{ℓ ∈ bin} f_ℓ d^ℓ_{st}(μ), as `[row · bins + bin, node]`.
    pub fn in_bins(&self, [s, t]: [isize; 2], binning: &Binning, rows: &[Vec<f64>]) -> Array2<f64> {
        let wigner = Wigner::new(s, t, self.lmax);
        let sums =
            wigner.sum_in_bins(&self.rule.nodes, &binning.bin_of, binning.count, &slices(rows));
        stack(sums, self.rule.nodes.len())
    }

    /// Σ_ℓ f_ℓ d^ℓ_{st}(μ), as `[row, node]`.
    pub fn over_ell(&self, [s, t]: [isize; 2], rows: &[Vec<f64>]) -> Array2<f64> {
        stack(
            Wigner::new(s, t, self.lmax).sum_over_ell(&self.rule.nodes, &slices(rows)),
            self.rule.nodes.len(),
        )
    }

    /// Σ_μ f(μ) d^ℓ_{st}(μ), as `[row, ℓ]`.
    pub fn over_nodes(&self, [s, t]: [isize; 2], rows: ArrayView2<f64>) -> Array2<f64> {
        let sums =
            Wigner::new(s, t, self.lmax).sum_over_nodes(&self.rule.nodes, &slices(&unstack(rows)));
        stack(sums, self.lmax + 1)
    }
}

/// The coupling matrix M of one pair of fields, as an operator.
#[derive(Debug)]
pub(crate) struct Coupling {
    nodes: std::sync::Arc<Nodes>,
    spins: [usize; 2],
    measure: Array1<f64>,
    /// (2ℓ'+1) times both beams.
    column_factors: Array1<f64>,
}

impl Coupling {
    /// `masks` is the cross-spectrum of the two masks, and `beams` the product of the two beams.
    pub fn new(
        nodes: std::sync::Arc<Nodes>,
        spins: [usize; 2],
        masks: ArrayView1<f64>,
        beams: impl Fn(usize) -> f64,
    ) -> Self {
        let column_factors =
            (0..=nodes.lmax).map(|ell| (2 * ell + 1) as f64 * beams(ell)).collect();
        Self { measure: nodes.measures(&[masks]).remove(0), nodes, spins, column_factors }
    }

    /// Ξ⁺ and Ξ⁻, given how to take one integral.
    fn parts(&self, integral: impl Fn([isize; 2]) -> Array2<f64>) -> Vec<Array2<f64>> {
        plus_and_minus(integrals(self.spins).into_iter().map(integral).collect())
    }

    /// M⁺ ⊗ 𝟙 + M⁻ ⊗ ε ⊗ ε, with pairs of components as the slower index.
    fn with_components(&self, parts: &[Array2<f64>]) -> Array2<f64> {
        let (pairs, (rows, columns)) =
            (components(self.spins[0]) * components(self.spins[1]), parts[0].dim());
        let mut matrix = Array2::zeros((pairs * rows, pairs * columns));
        for p in 0..pairs {
            let mut block = |q: usize, factor: f64, part| {
                matrix
                    .slice_mut(s![p * rows..(p + 1) * rows, q * columns..(q + 1) * columns])
                    .scaled_add(factor, part);
            };
            block(p, 1.0, &parts[0]);
            if let Some(minus) = parts.get(1) {
                block(3 - p, turned(p), minus);
            }
        }
        matrix
    }

    /// M C, for a spectrum that reaches at least lmax.
    pub fn couple(&self, spectrum: ArrayView3<f64>) -> Array3<f64> {
        let spectrum = &spectrum.slice(s![.., .., ..=self.nodes.lmax]) * &self.column_factors;
        let rows: Vec<Vec<f64>> = spectrum.rows().into_iter().map(|row| row.to_vec()).collect();
        let parts = self.parts(|st| {
            self.nodes.over_nodes(st, (self.nodes.over_ell(st, &rows) * &self.measure).view())
        });
        Array3::from_shape_fn(spectrum.dim(), |(i, j, ell)| {
            let p = i * spectrum.dim().1 + j;
            parts[0][[p, ell]] + parts.get(1).map_or(0.0, |minus| turned(p) * minus[[3 - p, ell]])
        })
    }

    /// B Ξ with its second index still at the nodes.
    fn binned_rows(&self, st: [isize; 2], binning: &Binning) -> Array2<f64> {
        self.nodes.in_bins(st, binning, std::slice::from_ref(&binning.b)) * &self.measure
    }

    /// B M U, as `[(pair, bin), (pair, bin)]`.
    pub fn binned(&self, binning: &Binning) -> Array2<f64> {
        let steps = [(&self.column_factors * &ArrayView1::from(&binning.u)).to_vec()];
        let integral = |st| {
            product(
                self.binned_rows(st, binning).view(),
                self.nodes.in_bins(st, binning, &steps).t(),
            )
        };
        self.with_components(&self.parts(integral))
    }

    /// `left` B M, as `[row, (pair, ℓ)]`. With `left` = (B M U)⁻¹ these are the windows.
    pub fn windows(&self, binning: &Binning, left: ArrayView2<f64>) -> Array2<f64> {
        let integral = |st| {
            self.nodes.over_nodes(st, self.binned_rows(st, binning).view()) * &self.column_factors
        };
        let (parts, bins) = (self.parts(integral), binning.count);
        // Each block of B M is one part, so the product goes block by block.
        let block = |q: usize| {
            let term = |p: usize, part: &Array2<f64>| {
                product(left.slice(s![.., p * bins..(p + 1) * bins]), part.view())
            };
            let mut block = term(q, &parts[0]);
            if let Some(minus) = parts.get(1) {
                block.scaled_add(turned(q), &term(3 - q, minus));
            }
            block
        };
        let length = self.nodes.lmax + 1;
        let mut windows = Array2::zeros((left.nrows(), left.ncols() / bins * length));
        for (q, mut columns) in windows.axis_chunks_iter_mut(ndarray::Axis(1), length).enumerate() {
            columns.assign(&block(q));
        }
        windows
    }
}

/// The binned coupling matrix B M U of two fields, as `[component, component, bin]` twice.
/// `masks` is the cross-spectrum of their masks from ℓ = 0; it should reach 2 lmax.
pub fn coupling_matrix(masks: &[f64], bins: &Bins, spins: [usize; 2]) -> Result<Array6<f64>> {
    if masks.is_empty() || masks.iter().any(|value| !value.is_finite()) {
        refuse!("the spectrum of the masks must be finite, and start at ℓ = 0");
    }
    check_limit("the lmax of the masks", masks.len() - 1, catell_sht::MAX_LMAX)?;
    check_limit("the spin", spins[0].max(spins[1]), catell_sht::MAX_SPIN)?;
    let nodes = Nodes::new(bins.lmax(), masks.len() - 1);
    let matrix = Coupling::new(nodes.into(), spins, masks.into(), |_| 1.0).binned(&bins.binning());
    let ([m, n], count) = (spins.map(components), bins.count());
    Ok(matrix.into_shape_with_order((m, n, count, m, n, count)).expect("the same size"))
}

/// (ε C εᵀ)[p] = turned(p) · C[3 − p], for p in EE, EB, BE, BB.
pub(crate) fn turned(p: usize) -> f64 {
    let (i, j) = (p / 2, p % 2);
    EPSILON[i][1 - i] * EPSILON[j][1 - j]
}
