//! Terms beyond the Gaussian covariance. With k = (ℓ + ½)/χ, kernels W and masks m,
//!
//! ```text
//! ssc[ℓ,ℓ′]       = ∫ dχ χ⁻⁶ W_a W_b W_c W_d R_ab(k) R_cd(k′) Σ_L P_lin((L + ½)/χ) A_L
//! connected[ℓ,ℓ′] = ∫ dχ χ⁻⁶ W_a W_b W_c W_d T(k, k′) Σ_L A_L
//! A_L             = (2L+1) C_L[m_a m_b, m_c m_d] / (∫m_a m_b ∫m_c m_d)
//! ```
//!
//! Both go through the windows before any block is formed.

mod footprints;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use rayon::prelude::*;

use super::blocks::{assemble, upper_triangle};
use crate::base::linalg::{parallel_product, product, sandwich};
use crate::base::spectra::FieldPair;
use crate::input::cosmology::{SuperSample, Trispectrum};
use crate::limber::{EllNodes, Kernel, LightCone, Shells, on_shells, trispectra};
pub(crate) use footprints::{Footprints, band_limits};

/// Steps in ln χ and in ln ℓ that keep the terms to 0.5%. The response has baryon wiggles.
const SHELL_STEP: f64 = 0.03;
const RESPONSE_STEP: f64 = 0.04;
const TRISPECTRUM_STEP: f64 = 0.15;

/// In Mpc. The χ⁻⁶ makes a term follow any galaxies that an n(z) puts this near, at z < 0.01.
pub(crate) const NEARBY: f64 = 45.0;

/// A term, and the part of each of its variances that comes from within [`NEARBY`].
#[derive(Default)]
pub(crate) struct Projected {
    pub matrix: Array2<f64>,
    pub nearby: Vec<f64>,
}

/// A pair of fields that a cosmology predicts.
pub(crate) struct ModelledPair<'a> {
    pub fields: FieldPair,
    pub kernels: [&'a Kernel; 2],
    /// `[bandpower, ℓ]`: the response to C_ℓ of the scalars or E modes.
    pub windows: Array2<f64>,
}

impl ModelledPair<'_> {
    /// `[bandpower, node]`, with the factors F_ℓ.
    fn windows_at(&self, nodes: &EllNodes) -> Array2<f64> {
        let [a, b] = self.kernels;
        let factors: Vec<f64> = (0..self.windows.ncols())
            .map(|ell| a.angular_factor(ell) * b.angular_factor(ell))
            .collect();
        let mut all = Array2::zeros((self.windows.nrows(), nodes.logs.len()));
        for (mut row, window) in all.rows_mut().into_iter().zip(self.windows.rows()) {
            row.assign(&nodes.gather(window.iter().zip(&factors).map(|(w, f)| w * f)));
        }
        all
    }
}

/// What both terms share. Their matrices run over the bandpowers of the `pairs`.
pub(crate) struct Projection<'a> {
    pairs: &'a [ModelledPair<'a>],
    footprints: &'a Footprints,
    shells: Shells,
    /// `[block, shell]`: the weights of ∫ dχ χ⁻⁶ W_a W_b W_c W_d.
    weights: Array2<f64>,
}

impl<'a> Projection<'a> {
    /// `footprints` are those of the same pairs, in the same order.
    pub fn new(cone: &LightCone, pairs: &'a [ModelledPair], footprints: &'a Footprints) -> Self {
        let (shells, blocks) =
            (Shells::new(&cone.kernels, SHELL_STEP), upper_triangle(pairs.len()));
        let mut weights = Array2::zeros((blocks.len(), shells.chi.len()));
        Vec::from_iter(blocks.iter().zip(weights.rows_mut())).into_par_iter().for_each(
            |(block, mut row)| {
                let [[a, b], [c, d]] = block.map(|p| pairs[p].fields);
                row.assign(&shells.weights(&[a, b, c, d]));
            },
        );
        Self { pairs, footprints, shells, weights }
    }

    fn nodes(&self, step: f64) -> EllNodes {
        EllNodes::new(self.pairs.iter().map(|pair| pair.windows.ncols()).fold(1, usize::max), step)
    }

    fn sizes(&self) -> Vec<usize> {
        self.pairs.iter().map(|pair| pair.windows.nrows()).collect()
    }

    /// `[pair, shell]`: the weights of each pair's own block, for the shells within [`NEARBY`].
    fn nearby_weights(&self) -> Array2<f64> {
        let blocks = upper_triangle(self.pairs.len()).into_iter().enumerate();
        let own: Vec<usize> = blocks.filter(|(_, [p, q])| p == q).map(|own| own.0).collect();
        let is_nearby = self.shells.chi.iter().map(|&chi| f64::from(chi < NEARBY));
        self.weights.select(Axis(0), &own) * Array1::from_iter(is_nearby)
    }

    /// `block` gives that of two pairs from its row of `all`, or of `nearby`.
    fn assembled(
        &self,
        [all, nearby]: [&Array2<f64>; 2],
        block: impl Fn([usize; 2], ArrayView1<f64>) -> Array2<f64> + Sync,
    ) -> Projected {
        let own = |p: usize| block([p; 2], nearby.row(p)).into_diag();
        Projected {
            matrix: assemble(&self.sizes(), |index, pairs| block(pairs, all.row(index))),
            nearby: (0..self.pairs.len()).flat_map(own).collect(),
        }
    }

    pub fn super_sample(&self, tables: &SuperSample) -> Projected {
        let nodes = self.nodes(RESPONSE_STEP);
        let [of_matter, of_mean] = [&tables.response, &tables.halo_power]
            .map(|table| on_shells(table, &self.shells, &nodes));
        // `[bandpower, shell]`: R_ab through the windows.
        let response = |pair: &ModelledPair| {
            let bias: f64 = pair.kernels.iter().map(|kernel| kernel.bias_of_mean()).sum();
            product(pair.windows_at(&nodes).view(), (&of_matter - bias * &of_mean).t())
        };
        let responses: Vec<Array2<f64>> = self.pairs.par_iter().map(response).collect();
        let variances = self.footprints.variances(&tables.linear_power, &self.shells);
        self.assembled([&self.weights, &self.nearby_weights()], |[p, q], weights| {
            let variances: Array1<f64> = variances.iter().map(|own| own.get([p, q])).collect();
            product((&responses[p] * &(variances * weights)).view(), responses[q].t())
        })
    }

    pub fn connected(&self, table: &Trispectrum) -> Projected {
        let (nodes, inverse_areas) =
            (self.nodes(TRISPECTRUM_STEP), self.footprints.inverse_areas());
        let on_shells = trispectra(table, &self.shells, &nodes);
        let projected = [&self.weights, &self.nearby_weights()]
            .map(|weights| parallel_product(weights.view(), on_shells.view()));
        let windows: Vec<_> = self.pairs.par_iter().map(|pair| pair.windows_at(&nodes)).collect();
        self.assembled(projected.each_ref(), |[p, q], at_nodes| {
            let at_nodes = at_nodes.into_shape_with_order([nodes.logs.len(); 2]);
            let at_nodes = at_nodes.expect("a square of nodes");
            sandwich(windows[p].view(), at_nodes, windows[q].view()) * inverse_areas.get([p, q])
        })
    }
}

/// The term for factors 1 + m_x with the covariance `of_fields`. Each bandpower comes with its
/// fields and its signal C, and changes by C (m_a + m_b).
pub(crate) fn calibration(bandpowers: &[(FieldPair, f64)], of_fields: &Array2<f64>) -> Array2<f64> {
    let mut changes = Array2::zeros((bandpowers.len(), of_fields.len_of(Axis(0))));
    for (row, (fields, signal)) in bandpowers.iter().enumerate() {
        fields.iter().for_each(|&field| changes[[row, field]] += signal);
    }
    let term = sandwich(changes.view(), of_fields.view(), changes.view());
    (&term + &term.t()) * 0.5
}
