//! Legs, and their contraction: Cov(ab, cd) = leg(a,c) ⊗ leg(b,d) + leg(a,d) ⊗ leg(b,c).
//!
//! A leg has a signal part and a noise part, each on one map. Two parts multiply to
//! ½ [f₁(ℓ) f₂(ℓ') + f₂(ℓ) f₁(ℓ')] Ξ, where Ξ is made from the cross-spectrum of their maps.

use std::collections::{BTreeSet, HashMap};

use ndarray::{Array1, Array2, Array3, ArrayView3, ArrayViewMut2, ArrayViewMut6, Axis, Zip, s};

use crate::bins::Binning;
use crate::coupling::{EPSILON, Nodes, integrals, plus_and_minus};
use crate::linalg::product;

/// The terms of a leg that lie on one map.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub map: usize,
    /// The spin of its terms of type + and −, or zero if it has one term, of type 0.
    spin: usize,
    /// An index into [`Contractor::bases`].
    basis: usize,
    /// C̄, or 𝟙 for noise, as `[component, component, function of the basis]`.
    mix: Array3<f64>,
}

impl Part {
    /// White noise shared by two fields of this spin.
    pub fn noise(map: usize, spin: usize) -> Self {
        Self {
            map,
            spin,
            basis: 0,
            mix: Array2::eye(catell_sht::components(spin)).insert_axis(Axis(2)),
        }
    }

    /// The same part of the leg with its fields swapped.
    pub fn reversed(&self) -> Self {
        Self { mix: self.mix.clone().permuted_axes([1, 0, 2]), ..self.clone() }
    }

    /// The function of the term of type + (or 0), and of type −: C̄, and ½ (ε C̄ + C̄ ε).
    fn term(&self, minus: bool) -> Array3<f64> {
        let c = &self.mix;
        let turned = |(i, j, k): (usize, usize, usize)| {
            0.5 * (EPSILON[i][1 - i] * c[[1 - i, j, k]] + c[[i, 1 - j, k]] * EPSILON[1 - j][j])
        };
        if minus { Array3::from_shape_fn(c.dim(), turned) } else { c.clone() }
    }
}

/// Contracts parts. Each function of ℓ is summed against the Wigner functions once.
pub(crate) struct Contractor<'a> {
    nodes: &'a Nodes,
    binning: &'a Binning,
    /// Lists of functions B_ℓ f(ℓ). The first is that of white noise.
    bases: Vec<Vec<Vec<f64>>>,
    /// By basis and (s, t): Σ_{ℓ ∈ bin} B_ℓ f(ℓ) d^ℓ_{st}, as `[(function, bin), node]`.
    sums: HashMap<(usize, [isize; 2]), Array2<f64>>,
}

impl<'a> Contractor<'a> {
    pub fn new(nodes: &'a Nodes, binning: &'a Binning) -> Self {
        Self { nodes, binning, bases: vec![vec![binning.b.clone()]], sums: HashMap::new() }
    }

    /// The signal part with spectrum C̄, or none if that is zero. Unless both spins are 2, E and B
    /// count as scalars.
    pub fn signal(
        &mut self,
        map: usize,
        spins: [usize; 2],
        spectrum: ArrayView3<f64>,
    ) -> Option<Part> {
        let (m, n, _) = spectrum.dim();
        let row = |p: usize| spectrum.slice(s![p / n, p % n, ..]);
        let used: Vec<usize> = (0..m * n).filter(|&p| row(p).iter().any(|&c| c != 0.0)).collect();
        self.bases.push(
            used.iter()
                .map(|&p| row(p).iter().zip(&self.binning.b).map(|(c, b)| c * b).collect())
                .collect(),
        );
        let mix =
            Array3::from_shape_fn((m, n, used.len()), |(i, j, k)| f64::from(used[k] == i * n + j));
        (!used.is_empty()).then(|| Part {
            map,
            spin: if spins == [2, 2] { 2 } else { 0 },
            basis: self.bases.len() - 1,
            mix,
        })
    }

    /// Makes the sums that these pairs of parts will need.
    pub fn prepare<'p>(&mut self, pairs: impl Iterator<Item = [&'p Part; 2]>) {
        let needed = |[a, b]: [&Part; 2]| {
            integrals([a.spin, b.spin])
                .into_iter()
                .flat_map(move |st| [(a.basis, st), (b.basis, st)])
                .collect::<Vec<_>>()
        };
        for (basis, st) in pairs.flat_map(needed).collect::<BTreeSet<_>>() {
            self.sums
                .entry((basis, st))
                .or_insert_with(|| self.nodes.in_bins(st, self.binning, &self.bases[basis]));
        }
    }

    /// Ξ⁺ and Ξ⁻ between two bases, as `[(function, bin), (function, bin)]`.
    fn kernels(
        &self,
        spins: [usize; 2],
        [a, b]: [usize; 2],
        measure: &Array1<f64>,
    ) -> Vec<Array2<f64>> {
        let integral =
            |st| product((&self.sums[&(a, st)] * measure).view(), self.sums[&(b, st)].t());
        plus_and_minus(integrals(spins).into_iter().map(integral).collect())
    }

    /// Adds a part of leg(a,c) times a part of leg(b,d) to `[α, β, bin, γ, δ, bin]`.
    /// `measure` is ½ ξ dμ of their two maps.
    pub fn add(
        &self,
        [first, second]: [&Part; 2],
        measure: &Array1<f64>,
        mut block: ArrayViewMut6<f64>,
    ) {
        let kernels = self.kernels([first.spin, second.spin], [first.basis, second.basis], measure);
        let bins = self.binning.count;
        for (index, xi) in kernels.iter().enumerate() {
            for_each_product([first, second], index == 1, &mut block, |mut out, half, [i, j]| {
                let xi = xi.slice(s![i * bins..(i + 1) * bins, j * bins..(j + 1) * bins]);
                out.scaled_add(half, &xi);
                out.scaled_add(half, &xi.t());
            });
        }
    }

    /// [`Self::add`] where each ℓ is a bin of unit weight, so that the functions of ℓ come out of
    /// the integrals. It needs no [`Self::prepare`].
    pub fn add_unbinned(
        &mut self,
        [first, second]: [&Part; 2],
        measure: &Array1<f64>,
        mut block: ArrayViewMut6<f64>,
    ) {
        let spins = [first.spin, second.spin];
        let [a, b] = spins.map(|spin| Part::noise(0, spin));
        self.prepare(std::iter::once([&a, &b]));
        for (index, xi) in self.kernels(spins, [0, 0], measure).iter().enumerate() {
            for_each_product([first, second], index == 1, &mut block, |out, half, [i, j]| {
                catell_sht::checkpoint();
                let (f, g) = (&self.bases[first.basis][i], &self.bases[second.basis][j]);
                Zip::indexed(out)
                    .and(xi)
                    .for_each(|(l, k), out, xi| *out += half * xi * (f[l] * g[k] + g[l] * f[k]));
            });
        }
    }
}

/// Visits each product of two terms of one type, with the `[bin, bin]` that it adds to, half its
/// coefficient, and the index of its function in each basis.
fn for_each_product(
    [first, second]: [&Part; 2],
    minus: bool,
    block: &mut ArrayViewMut6<f64>,
    mut visit: impl FnMut(ArrayViewMut2<f64>, f64, [usize; 2]),
) {
    let (f1, f2) = (first.term(minus), second.term(minus));
    for ((alpha, gamma, i), &x) in f1.indexed_iter().filter(|entry| *entry.1 != 0.0) {
        for ((beta, delta, j), &y) in f2.indexed_iter().filter(|entry| *entry.1 != 0.0) {
            visit(block.slice_mut(s![alpha, beta, .., gamma, delta, ..]), 0.5 * x * y, [i, j]);
        }
    }
}
