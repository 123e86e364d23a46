//! The tables of a cosmology at k = (ℓ + ½)/χ.

use ndarray::{Array1, Array2, ArrayViewMut1, Axis};
use rayon::prelude::*;

use super::{EllNodes, Shells};
use crate::base::interpolation::Stencil;
use crate::base::linalg::sandwich;
use crate::input::cosmology::{LogTable, Trispectrum};

/// A row for each shell, which `fill` writes given its distance.
fn by_shell(
    shells: &Shells,
    columns: usize,
    fill: impl Fn(f64, ArrayViewMut1<f64>) + Sync,
) -> Array2<f64> {
    let mut all = Array2::zeros((shells.chi.len(), columns));
    let rows = Vec::from_iter(shells.chi.iter().zip(all.rows_mut()));
    rows.into_par_iter().for_each(|(&chi, row)| fill(chi, row));
    all
}

/// Where each node lies among the wavenumbers of a table.
fn wavenumbers(table: &LogTable, nodes: &EllNodes, chi: f64) -> Vec<Option<Stencil>> {
    let ln_chi = chi.ln();
    nodes.logs.iter().map(|log| Stencil::new(&table.ln_k, log - ln_chi)).collect()
}

fn at_distance(table: &LogTable, wavenumbers: &[Option<Stencil>], chi: f64) -> Option<Array1<f64>> {
    let rows = Stencil::new(&table.chi, chi)?;
    let value = |k: Stencil| rows.of(|n| k.of(|i| table.values[[n, i]])).exp();
    Some(wavenumbers.iter().map(|k| k.map_or(0.0, value)).collect())
}

/// `[shell, node]`.
pub(crate) fn on_shells(table: &LogTable, shells: &Shells, nodes: &EllNodes) -> Array2<f64> {
    by_shell(shells, nodes.logs.len(), |chi, mut row| {
        if let Some(values) = at_distance(table, &wavenumbers(table, nodes, chi), chi) {
            row.assign(&values);
        }
    })
}

/// `[shell, (node, node)]`. Each is A ρ Aᵀ with ρ linear in χ, and so is positive if the table is.
pub(crate) fn trispectra(table: &Trispectrum, shells: &Shells, nodes: &EllNodes) -> Array2<f64> {
    let (Trispectrum { diagonal, correlations }, count) = (table, nodes.logs.len());
    by_shell(shells, count * count, |chi, mut row| {
        let wavenumbers = wavenumbers(diagonal, nodes, chi);
        let Some(roots) = at_distance(diagonal, &wavenumbers, chi) else { return };
        let mut mixing = Array2::zeros((count, diagonal.ln_k.len()));
        for (node, k) in wavenumbers.iter().enumerate() {
            for (i, weight) in k.iter().flat_map(|k| k.terms()) {
                mixing[[node, i]] = roots[node] * weight;
            }
        }
        let knots = &diagonal.chi;
        let above = knots.partition_point(|&knot| knot < chi).max(1);
        let upper = (chi - knots[above - 1]) / (knots[above] - knots[above - 1]);
        let [near, far] = [above - 1, above].map(|n| correlations.index_axis(Axis(0), n));
        let between = &near * (1.0 - upper) + &far * upper;
        row.assign(&sandwich(mixing.view(), between.view(), mixing.view()).flatten());
    })
}
