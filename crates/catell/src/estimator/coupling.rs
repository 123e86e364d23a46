//! The coupling matrix, ⟨C̃⟩ = M C with M[ℓ,ℓ'] = (2ℓ'+1) Ξ (eq. 5), as an operator.
//!
//! Two fields with spin couple as M⁺ C + M⁻ ε C εᵀ; otherwise M = M⁺.
//!
//! In terms of 3j symbols, each field brings (ℓ″ ℓ ℓ′; s − n, n, −s). An ordinary field has n = s
//! alone. A purified one has n = 2, 1 and 0, from the mask and its two derivatives (Grain, Tristram
//! & Stompor 2009). The product of two symbols is one of the [`super::integrals`].

use std::collections::HashMap;
use std::sync::Arc;

use catell_sht::components;
use ndarray::{
    Array1, Array2, Array3, Array6, ArrayView1, ArrayView2, ArrayView3, ArrayViewMut4, Axis, s,
};
use rayon::prelude::*;

use super::binning::Binning;
use super::integrals::{EPSILON, Indices, Nodes, plus_and_minus};
use crate::base::error::{Result, check_limit, refuse};
use crate::base::large::large_zeros;
use crate::base::linalg::{parallel_product, product};
use crate::input::bins::Bins;

/// One component of one field, with the indices of its 3j symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Component {
    pub s: isize,
    pub n: isize,
    pub pure: bool,
}

/// √((ℓ+k)! / (ℓ−k)!), which k derivatives bring.
pub(crate) fn ladder(ell: usize, k: usize) -> f64 {
    if ell < k { 0.0 } else { (ell + 1 - k..=ell + k).map(|i| i as f64).product::<f64>().sqrt() }
}

/// The weight at ℓ of the term of a pure field that has k derivatives of the mask.
pub(crate) fn pure_weight(ell: usize, k: usize) -> f64 {
    if ell < 2 { 0.0 } else { [1.0, 2.0, 1.0][k] * ladder(ell, 2 - k) / ladder(ell, 2) }
}

impl Component {
    /// The components of a field, and whether E and B are purified.
    pub fn all(spin: usize, pure: [bool; 2]) -> Vec<Self> {
        let s = spin as isize;
        (0..components(spin)).map(|i| Self { s, n: s, pure: pure[i] && spin == 2 }).collect()
    }

    fn derivatives(self) -> std::ops::Range<usize> {
        0..if self.pure { 3 } else { 1 }
    }

    fn weight(self, ell: usize, k: usize) -> f64 {
        if self.pure { pure_weight(ell, k) } else { 1.0 }
    }
}

/// One spectrum, such as EB.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ComponentPair {
    pub components: [Component; 2],
    /// The spectrum that M⁻ mixes into this one, by its index, with its sign.
    pub mixed: Option<(usize, f64)>,
}

/// Appends every spectrum of two fields to `pairs`, in the order EE, EB, BE, BB.
pub(crate) fn add_component_pairs(
    pairs: &mut Vec<ComponentPair>,
    a: &[Component],
    b: &[Component],
) {
    let (first, both_have_spin) = (pairs.len(), a.len() == 2 && b.len() == 2);
    for (i, j) in ndarray::indices((a.len(), b.len())) {
        // (ε C εᵀ)[i, j] = ε[i, 1−i] ε[j, 1−j] C[1−i, 1−j]
        let mixed = (first + 2 * (1 - i) + (1 - j), EPSILON[i][1 - i] * EPSILON[j][1 - j]);
        pairs.push(ComponentPair {
            components: [a[i], b[j]],
            mixed: both_have_spin.then_some(mixed),
        });
    }
}

/// factors(ℓ) ∫ measure · d^ℓ_{indices} d^ℓ′: one term of an [`Integral`].
#[derive(Debug, Clone)]
struct Term {
    measure: Array1<f64>,
    indices: Indices,
    factors: Array1<f64>,
}

/// I[ℓ,ℓ'] of two components. It has one term, unless one of them is purified.
#[derive(Debug, Clone)]
struct Integral {
    terms: Vec<Term>,
    /// The indices at ℓ′.
    indices: Indices,
}

impl Integral {
    /// I^{st} and, with `both_signs`, I^{s,−t}.
    fn all(
        nodes: &Nodes,
        masks: ArrayView1<f64>,
        [a, b]: [Component; 2],
        both_signs: bool,
    ) -> Vec<Self> {
        let mut measures = HashMap::new();
        let mut term = |sign: isize, j: usize, k: usize| {
            let (m, n) = (a.n - j as isize, b.n - k as isize);
            let of_masks = [a.s - m, sign * (b.s - n)];
            let measure = measures.entry((of_masks, j, k)).or_insert_with(|| {
                let derived =
                    masks.indexed_iter().map(|(ell, c)| c * ladder(ell, j) * ladder(ell, k));
                nodes.measures(of_masks, &[Array1::from_iter(derived).view()]).remove(0)
            });
            let factors = (0..=nodes.lmax).map(|ell| a.weight(ell, j) * b.weight(ell, k)).collect();
            Term { measure: measure.clone(), indices: [m, sign * n], factors }
        };
        let integral = |&sign: &isize| {
            let orders = a.derivatives().flat_map(|j| b.derivatives().map(move |k| (j, k)));
            Self {
                terms: orders.map(|(j, k)| term(sign, j, k)).collect(),
                indices: [a.s, sign * b.s],
            }
        };
        if both_signs { &[1, -1][..] } else { &[1] }.iter().map(integral).collect()
    }

    fn sum(&self, of_term: impl Fn(&Term) -> Array2<f64>) -> Array2<f64> {
        self.terms.iter().map(of_term).reduce(|sum, term| sum + term).expect("there is a term")
    }

    /// B I with its second index still at the nodes, as `[bin, node]`.
    fn binned_at_nodes(&self, nodes: &Nodes, binning: &Binning) -> Array2<f64> {
        self.sum(|Term { measure, indices, factors }| {
            nodes.in_bins(*indices, binning, |layer| &layer.b, as_row(factors)) * measure
        })
    }

    /// I f for each row f, as `[row, ℓ]`.
    fn applied(&self, nodes: &Nodes, rows: ArrayView2<f64>) -> Array2<f64> {
        let at_nodes = nodes.over_ell(self.indices, rows);
        self.sum(|Term { measure, indices, factors }| {
            nodes.over_nodes(*indices, (&at_nodes * measure).view(), nodes.lmax) * factors
        })
    }
}

fn as_row(values: &Array1<f64>) -> ArrayView2<'_, f64> {
    values.view().insert_axis(Axis(0))
}

/// Where one of a [`BlockMatrix`]'s parts stands, and with which sign.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Placement {
    /// The spectra of its rows and of its columns.
    pub spectra: [usize; 2],
    pub sign: f64,
    pub part: usize,
}

/// A matrix over (spectrum, bin or ℓ) twice, whose blocks are zero or ± one of a few parts.
#[derive(Debug)]
pub(crate) struct BlockMatrix {
    pub spectra: usize,
    pub parts: Vec<Array2<f64>>,
    pub placements: Vec<Placement>,
}

impl BlockMatrix {
    /// Adds it to `[spectrum, row, spectrum, column]`.
    pub fn add_to(&self, mut out: ArrayViewMut4<f64>) {
        for &Placement { spectra: [p, q], sign, part } in &self.placements {
            out.slice_mut(s![p, .., q, ..]).scaled_add(sign, &self.parts[part]);
        }
    }

    /// The whole matrix, with spectra as the slower index.
    pub fn dense(&self) -> Array2<f64> {
        let (count, (rows, columns)) = (self.spectra, self.parts[0].dim());
        let mut matrix = ndarray::Array4::zeros((count, rows, count, columns));
        self.add_to(matrix.view_mut());
        matrix.into_shape_with_order((count * rows, count * columns)).expect("the same size")
    }

    /// `left` times [`Self::dense`], without its zeros.
    pub fn after(&self, left: ArrayView2<f64>) -> Array2<f64> {
        let (rows, columns) = self.parts[0].dim();
        let mut result = large_zeros(left.nrows(), self.spectra * columns);
        let by_spectrum = Vec::from_iter(result.axis_chunks_iter_mut(Axis(1), columns));
        by_spectrum.into_par_iter().enumerate().for_each(|(q, mut result)| {
            let own = self.placements.iter().filter(|own| own.spectra[1] == q);
            for &Placement { spectra: [p, _], sign, part } in own {
                let left = left.slice(s![.., p * rows..(p + 1) * rows]);
                result.scaled_add(sign, &product(left, self.parts[part].view()));
            }
        });
        result
    }

    /// It times U, if its columns are multipoles.
    pub fn in_bins(&self, binning: &Binning) -> Self {
        let parts = self.parts.par_iter().map(|part| binning.sum_columns(part.view())).collect();
        Self { spectra: self.spectra, parts, placements: self.placements.clone() }
    }
}

/// M for some spectra that share two masks.
#[derive(Debug, Clone)]
pub(crate) struct Coupling {
    nodes: Arc<Nodes>,
    pairs: Vec<ComponentPair>,
    /// The integrals of each distinct pair of components.
    integrals: Vec<([Component; 2], Vec<Integral>)>,
    /// (2ℓ'+1), times any beams.
    columns: Array1<f64>,
}

impl Coupling {
    /// For two fields of these spins. `masks` is the cross-spectrum of their masks.
    pub fn new(nodes: Arc<Nodes>, spins: [usize; 2], masks: ArrayView1<f64>) -> Self {
        let ([a, b], mut pairs) = (spins.map(|spin| Component::all(spin, [false; 2])), Vec::new());
        add_component_pairs(&mut pairs, &a, &b);
        Self::of_pairs(nodes, pairs, masks)
    }

    /// The same from a signal that goes on to `signal_lmax`, into multipoles up to `lmax`.
    pub fn from_above(
        lmax: usize,
        signal_lmax: usize,
        spins: [usize; 2],
        masks: ArrayView1<f64>,
    ) -> Self {
        let mask_lmax = (masks.len() - 1).min(lmax + signal_lmax);
        let nodes = Nodes::with_signal(lmax, signal_lmax, mask_lmax);
        Self::new(Arc::new(nodes), spins, masks.slice(s![..=mask_lmax]))
    }

    /// For any list of spectra, which may be purified.
    pub fn of_pairs(nodes: Arc<Nodes>, pairs: Vec<ComponentPair>, masks: ArrayView1<f64>) -> Self {
        let mut integrals: Vec<([Component; 2], _)> = Vec::new();
        for &ComponentPair { components, mixed } in &pairs {
            if integrals.iter().all(|known| known.0 != components) {
                integrals
                    .push((components, Integral::all(&nodes, masks, components, mixed.is_some())));
            }
        }
        let columns = (0..=nodes.signal_lmax).map(|ell| (2 * ell + 1) as f64).collect();
        Self { nodes, pairs, integrals, columns }
    }

    /// Multiplies column ℓ' by the product of the two beams.
    #[must_use]
    pub fn with_beams(mut self, beams: impl Fn(usize) -> f64) -> Self {
        self.columns.indexed_iter_mut().for_each(|(ell, factor)| *factor *= beams(ell));
        self
    }

    pub fn pairs(&self) -> &[ComponentPair] {
        &self.pairs
    }

    /// The blocks M⁺ and M⁻ of each spectrum, given what to make of one integral.
    fn blocks(&self, take: impl Fn(&Integral) -> Array2<f64> + Sync) -> BlockMatrix {
        let (mut parts, mut placements) = (Vec::new(), Vec::new());
        for (components, integrals) in &self.integrals {
            let plus = parts.len();
            parts.extend(plus_and_minus(integrals.par_iter().map(&take).collect()));
            for (p, pair) in self.pairs.iter().enumerate().filter(|p| p.1.components == *components)
            {
                placements.push(Placement { spectra: [p, p], sign: 1.0, part: plus });
                placements.extend(pair.mixed.map(|(q, sign)| Placement {
                    spectra: [p, q],
                    sign,
                    part: plus + 1,
                }));
            }
        }
        BlockMatrix { spectra: self.pairs.len(), parts, placements }
    }

    /// M C up to lmax, for a spectrum that reaches at least the last column.
    pub fn couple(&self, spectrum: ArrayView3<f64>) -> Array3<f64> {
        let spectrum = &spectrum.slice(s![.., .., ..self.columns.len()]) * &self.columns;
        let rows =
            spectrum.to_shape((self.pairs.len(), self.columns.len())).expect("a row for each pair");
        let applied = self.blocks(|integral| integral.applied(&self.nodes, rows.view()));
        let (m, n, _) = spectrum.dim();
        let mut coupled = Array2::zeros((m * n, self.nodes.lmax + 1));
        for Placement { spectra: [p, q], sign, part } in applied.placements {
            coupled.row_mut(p).scaled_add(sign, &applied.parts[part].row(q));
        }
        coupled.into_shape_with_order((m, n, self.nodes.lmax + 1)).expect("the same size")
    }

    /// B M C is linear in the spectrum of the masks. This is that matrix, as
    /// `[(component, component, bin), multipole of the masks]`. No field may be purified.
    pub fn response_to_masks(&self, binning: &Binning, spectrum: ArrayView3<f64>) -> Array2<f64> {
        let spectrum = &spectrum.slice(s![.., .., ..self.columns.len()]) * &self.columns;
        let rows =
            spectrum.to_shape((self.pairs.len(), self.columns.len())).expect("a row for each pair");
        let (nodes, bins) = (&self.nodes, binning.count);
        let ones = Array2::ones((1, nodes.lmax + 1));
        // Each part is `[(spectrum, bin), multipole]`.
        let BlockMatrix { parts, placements, .. } = self.blocks(|integral| {
            let in_bins = nodes.in_bins(integral.indices, binning, |layer| &layer.b, ones.view());
            let products =
                nodes.over_ell(integral.indices, rows.view()).insert_axis(Axis(1)) * &in_bins;
            let products = products.to_shape((rows.nrows() * bins, in_bins.ncols()));
            nodes.over_measures(products.expect("the same size").view())
        });
        let mut response = Array2::zeros((rows.nrows() * bins, nodes.mask_lmax + 1));
        for Placement { spectra: [p, q], sign, part } in placements {
            let term = parts[part].slice(s![q * bins..(q + 1) * bins, ..]);
            response.slice_mut(s![p * bins..(p + 1) * bins, ..]).scaled_add(sign, &term);
        }
        response
    }

    /// B M.
    pub fn binned_rows(&self, binning: &Binning) -> BlockMatrix {
        self.blocks(|integral| {
            let rows = integral.binned_at_nodes(&self.nodes, binning);
            self.nodes.over_nodes(integral.indices, rows.view(), self.nodes.signal_lmax)
                * &self.columns
        })
    }

    /// B M U, for columns that end at lmax.
    pub fn binned(&self, binning: &Binning) -> BlockMatrix {
        self.blocks(|integral| {
            let columns = self.nodes.in_bins(
                integral.indices,
                binning,
                |layer| &layer.u,
                as_row(&self.columns),
            );
            parallel_product(integral.binned_at_nodes(&self.nodes, binning).view(), columns.t())
        })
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
    let matrix =
        Coupling::new(nodes.into(), spins, masks.into()).binned(&Binning::of(bins)).dense();
    let ([m, n], count) = (spins.map(components), bins.count());
    Ok(matrix.into_shape_with_order((m, n, count, m, n, count)).expect("the same size"))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::estimator::binning::BinEntry;

    /// (a b c; 0 0 0)², in closed form.
    fn three_j_squared(ells: [usize; 3]) -> f64 {
        let (sum, factorial) =
            (ells.iter().sum::<usize>(), |n: usize| (1..=n).map(|k| k as f64).product::<f64>());
        if sum % 2 == 1 || ells.iter().any(|&ell| 2 * ell > sum) {
            return 0.0;
        }
        let each = |ell: usize| factorial(sum - 2 * ell) / factorial(sum / 2 - ell).powi(2);
        ells.map(each).iter().product::<f64>() * factorial(sum / 2).powi(2) / factorial(sum + 1)
    }

    fn coupling(spins: [usize; 2]) -> (Coupling, Array1<f64>) {
        let masks = Array1::from_shape_fn(13, |ell| 1.0 / (1.0 + ell as f64).powi(2));
        (Coupling::new(Arc::new(Nodes::new(6, 12)), spins, masks.view()), masks)
    }

    #[test]
    fn scalars_couple_as_the_sum_over_3j_symbols_says() {
        let (coupling, masks) = coupling([0, 0]);
        for ((l, k), value) in coupling.binned_rows(&Binning::each_ell(6)).dense().indexed_iter() {
            let term = |(m, c): (usize, &f64)| {
                (2 * m + 1) as f64 / (4.0 * PI) * c * three_j_squared([l, k, m])
            };
            assert!(
                (value - (2 * k + 1) as f64 * masks.indexed_iter().map(term).sum::<f64>()).abs()
                    < 1e-14
            );
        }
    }

    #[test]
    fn every_form_of_the_operator_agrees_in_bins_that_overlap() {
        let coupling = coupling([2, 2]).0.with_beams(|ell| 1.0 - 0.1 * ell as f64);
        let entry = |(bin, ell)| BinEntry { bin, ell, b: 0.1 * ell as f64, u: 1.0 / ell as f64 };
        let binning =
            Binning::new(2, 6, [(0, 2), (0, 3), (0, 4), (1, 4), (1, 5), (1, 6)].map(entry));
        let bandpowers =
            Array3::from_shape_fn((2, 2, 2), |(i, j, bin)| (1 + i + 3 * j + 7 * bin) as f64);
        let mut steps = Array3::zeros((2, 2, 7));
        for BinEntry { bin, ell, u, .. } in binning.entries() {
            steps.slice_mut(s![.., .., ell]).scaled_add(u, &bandpowers.slice(s![.., .., bin]));
        }
        let want = binning.bin(coupling.couple(steps.view()).view()).into_flat();
        assert!(
            (coupling.binned(&binning).dense().dot(&bandpowers.flatten()) - &want).abs().sum()
                < 1e-13
        );
        let from_rows = coupling.binned_rows(&binning).in_bins(&binning).dense();
        assert!((from_rows - coupling.binned(&binning).dense()).abs().sum() < 1e-13);
        assert!(
            (coupling.binned_rows(&binning).dense().dot(&steps.flatten()) - &want).abs().sum()
                < 1e-13
        );
    }
}
