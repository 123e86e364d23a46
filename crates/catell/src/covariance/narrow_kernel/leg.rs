//! Legs: what two fields bring to a Wick pairing, and the product of two of their parts.
//!
//! A leg depends on two fields only, so F fields have F(F+1)/2 legs, which all blocks share.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use catell_sht::{checkpoint, components};
use ndarray::{Array1, Array2, Array3, Array6, ArrayView3, ArrayViewMut6, Axis, Zip, s};
use rayon::prelude::*;

use super::maps::{MapId, MapKind, MapSpectra};
use crate::base::linalg::weighted_product;
use crate::base::spectra::{FieldPair, Spectra, sorted};
use crate::estimator::binning::Binning;
use crate::estimator::integrals::{EPSILON, Indices, Nodes, indices_for, plus_and_minus};

/// The signal or the noise of a leg: a matrix f(ℓ) over the two fields' components, on one map.
/// For the signal f is C̄, and for the noise it is 𝟙.
#[derive(Debug, Clone)]
pub(crate) struct LegPart {
    map: MapId,
    /// 2 where the part couples E and B through Ξ⁺ and Ξ⁻, and 0 where it couples as a scalar.
    /// Noise has the spin of its fields.
    spin: usize,
    /// An index into [`Legs::functions`].
    functions: usize,
    /// f[i, j](ℓ) = Σ_k mix[i, j, k] · function_k(ℓ).
    mix: Array3<f64>,
}

impl LegPart {
    /// What multiplies Ξ⁻: ½ (ε f + f ε) (eq. A9, A11 and A12).
    fn turned_mix(&self) -> Array3<f64> {
        let f = &self.mix;
        Array3::from_shape_fn(f.dim(), |(i, j, k)| {
            0.5 * (EPSILON[i][1 - i] * f[[1 - i, j, k]] + f[[i, 1 - j, k]] * EPSILON[1 - j][j])
        })
    }
}

/// ⟨ã_ℓm c̃*_ℓ'm'⟩ of two fields, in the narrow-kernel approximation (eq. 30).
#[derive(Debug, Clone, Default)]
pub(crate) struct Leg {
    pub signal: Option<LegPart>,
    pub noise: Option<LegPart>,
}

/// The legs of some fields, ready to be multiplied.
pub(crate) struct Legs {
    spins: Vec<usize>,
    legs: BTreeMap<FieldPair, Leg>,
    /// Lists of functions of ℓ, as `[function, ℓ]`. The first list is the one function 1.
    functions: Vec<Array2<f64>>,
    /// ½ ξ dμ of each two maps whose spectrum is not zero.
    measures: BTreeMap<[MapId; 2], Array1<f64>>,
    /// For a list of functions: Σ_{ℓ ∈ bin} B_ℓ f(ℓ) d^ℓ_{st}, as `[(function, bin), node]`.
    sums: HashMap<(usize, Indices), Array2<f64>>,
    bins: usize,
    /// Whether each ℓ is a bin. The functions then stay outside the sums.
    is_unbinned: bool,
}

impl Legs {
    /// `signals` holds C̄ for each leg a ≤ c that has any. Without a `binning`, blocks run over ℓ.
    pub fn new(
        spins: Vec<usize>,
        signals: &Spectra,
        maps: &MapSpectra,
        nodes: &Nodes,
        binning: Option<&Binning>,
    ) -> Self {
        let each_ell = Binning::each_ell(nodes.lmax);
        let (is_unbinned, binning) = (binning.is_none(), binning.unwrap_or(&each_ell));
        let functions = vec![Array2::ones((1, nodes.lmax + 1))];
        let (legs, measures, sums) = Default::default();
        let mut all =
            Self { spins, legs, functions, measures, sums, bins: binning.count, is_unbinned };

        let mut parts = BTreeMap::new();
        for &map in maps.keys().flatten() {
            parts.entry(map).or_insert_with(|| match map.kind {
                MapKind::Signal => all.signal(map, signals.get(map.leg)?),
                MapKind::Noise => all.noise(map),
            });
        }
        let (mut products, mut spectra, mut wanted) = (Vec::new(), Vec::new(), BTreeSet::new());
        for (pair, spectrum) in maps.iter().filter(|entry| entry.1.iter().any(|&c| c != 0.0)) {
            let [Some(x), Some(y)] = pair.map(|map| parts[&map].as_ref()) else { continue };
            products.push(*pair);
            spectra.push(spectrum.view());
            for st in indices_for([x.spin, y.spin]) {
                wanted.extend([x, y].map(|part| (all.summed_functions(part), st)));
            }
        }
        let sum = |(list, st): (usize, Indices)| {
            ((list, st), nodes.in_bins(st, binning, |layer| &layer.b, all.functions[list].view()))
        };
        let (sums, measures) = rayon::join(
            || wanted.into_par_iter().map(sum).collect(),
            || nodes.measures([0, 0], &spectra),
        );
        (all.sums, all.measures) = (sums, products.into_iter().zip(measures).collect());
        for (map, part) in parts {
            let leg = all.legs.entry(map.leg).or_default();
            match map.kind {
                MapKind::Signal => leg.signal = part,
                MapKind::Noise => leg.noise = part,
            }
        }
        all
    }

    /// The part with spectrum C̄, unless that is zero. For spins other than 2, E and B count as
    /// scalars, as the paper suggests.
    fn signal(&mut self, map: MapId, spectrum: ArrayView3<f64>) -> Option<LegPart> {
        let (m, n, length) = spectrum.dim();
        let rows = spectrum.to_shape((m * n, length)).expect("the same size");
        let used: Vec<usize> =
            (0..m * n).filter(|&p| rows.row(p).iter().any(|&c| c != 0.0)).collect();
        if used.is_empty() {
            return None;
        }
        self.functions.push(rows.select(Axis(0), &used));
        let mix =
            Array3::from_shape_fn((m, n, used.len()), |(i, j, k)| f64::from(used[k] == i * n + j));
        let spin = if map.leg.map(|field| self.spins[field]) == [2, 2] { 2 } else { 0 };
        Some(LegPart { map, spin, functions: self.functions.len() - 1, mix })
    }

    /// White noise, which only fields of one spin can share.
    fn noise(&self, map: MapId) -> Option<LegPart> {
        let [spin, other] = map.leg.map(|field| self.spins[field]);
        let mix = Array2::eye(components(spin)).insert_axis(Axis(2));
        (spin == other).then_some(LegPart { map, spin, functions: 0, mix })
    }

    /// The list of functions that goes into a part's [`Self::sums`].
    fn summed_functions(&self, part: &LegPart) -> usize {
        if self.is_unbinned { 0 } else { part.functions }
    }

    /// The leg of two fields, in this order.
    pub fn get(&self, a: usize, c: usize) -> Leg {
        let mut leg = self.legs.get(&sorted([a, c])).cloned().unwrap_or_default();
        if a > c {
            leg.signal.iter_mut().for_each(|part| part.mix.swap_axes(0, 1));
        }
        leg
    }

    /// An empty block. In memory it runs over (bin, α, β) twice, which is pymaster's order.
    pub(super) fn zeros(&self, first: FieldPair, second: FieldPair) -> Array6<f64> {
        let [[m, n], [r, s]] =
            [first, second].map(|pair| pair.map(|field| components(self.spins[field])));
        Array6::zeros((self.bins, m, n, self.bins, r, s)).permuted_axes([1, 2, 0, 4, 5, 3])
    }

    /// Adds ½ [f_x(ℓ) f_y(ℓ') + f_y(ℓ) f_x(ℓ')] Ξ[ℓ,ℓ'], binned, where Ξ comes from the spectrum of
    /// the two parts' maps. `x` is of leg(a,c), `y` of leg(b,d), and the block is `[α, β, bin, γ, δ, bin]`.
    pub(super) fn add_product(&self, x: &LegPart, y: &LegPart, block: &mut ArrayViewMut6<f64>) {
        let Some(measure) = self.measures.get(&sorted([x.map, y.map])) else { return };
        let integral = |st| {
            let [left, right] = [x, y].map(|part| &self.sums[&(self.summed_functions(part), st)]);
            weighted_product(left, measure.as_slice().expect("a contiguous list"), right)
        };
        let xi = plus_and_minus(indices_for([x.spin, y.spin]).into_iter().map(integral).collect());
        self.add_terms([x, y], [&x.mix, &y.mix], &xi[0], block);
        if let Some(minus) = xi.get(1) {
            self.add_terms([x, y], [&x.turned_mix(), &y.turned_mix()], minus, block);
        }
    }

    /// Adds the product for one of Ξ⁺ and Ξ⁻, which is `[(function, bin), (function, bin)]`.
    fn add_terms(
        &self,
        [x, y]: [&LegPart; 2],
        [x_mix, y_mix]: [&Array3<f64>; 2],
        xi: &Array2<f64>,
        block: &mut ArrayViewMut6<f64>,
    ) {
        let bins = self.bins;
        for ((alpha, gamma, i), &u) in x_mix.indexed_iter().filter(|entry| *entry.1 != 0.0) {
            for ((beta, delta, j), &v) in y_mix.indexed_iter().filter(|entry| *entry.1 != 0.0) {
                let (mut out, half) =
                    (block.slice_mut(s![alpha, beta, .., gamma, delta, ..]), 0.5 * u * v);
                if self.is_unbinned {
                    checkpoint();
                    let (f, g) =
                        (self.functions[x.functions].row(i), self.functions[y.functions].row(j));
                    Zip::indexed(out).and(xi).for_each(|(l, k), out, xi| {
                        *out += half * xi * (f[l] * g[k] + g[l] * f[k])
                    });
                } else {
                    let xi = xi.slice(s![i * bins..(i + 1) * bins, j * bins..(j + 1) * bins]);
                    out.scaled_add(half, &xi);
                    out.scaled_add(half, &xi.t());
                }
            }
        }
    }
}
