//! Coupling coefficients by quadrature, with purification and for any indices.
//!
//! Each field brings a sum of 3j symbols (ℓ″ ℓ ℓ′; s − n, n, −s). An ordinary field has n = s alone.
//! A purified one has n = 2, 1 and 0, from the mask and its two derivatives (Grain, Tristram &
//! Stompor 2009). The product of two symbols is ½ ∫ dμ of three Wigner d, and turning the signs of
//! one symbol's indices multiplies it by (−1)^{ℓ+ℓ′+ℓ″}.

use catell_sht::{MAX_SPIN, components};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::Bands;
use crate::bins::MAX_ELL;
use crate::coupling::{Nodes, plus_and_minus, turned};
use crate::error::{Result, check_limit, refuse};

/// One component of one field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Side {
    s: isize,
    n: isize,
    pure: bool,
}

/// √((ℓ+k)! / (ℓ−k)!), which k derivatives bring.
pub(super) fn ladder(ell: usize, k: usize) -> f64 {
    if ell < k { 0.0 } else { (ell + 1 - k..=ell + k).map(|i| i as f64).product::<f64>().sqrt() }
}

/// The weight at ℓ of the term of a pure field that has k derivatives of the mask.
pub(super) fn pure_weight(ell: usize, k: usize) -> f64 {
    if ell < 2 { 0.0 } else { [1.0, 2.0, 1.0][k] * ladder(ell, 2 - k) / ladder(ell, 2) }
}

impl Side {
    /// The components of a field.
    pub fn of(spin: usize, pure: [bool; 2]) -> Vec<Self> {
        let side =
            |i: usize| Self { s: spin as isize, n: spin as isize, pure: pure[i] && spin == 2 };
        (0..components(spin)).map(side).collect()
    }

    fn derivatives(self) -> std::ops::Range<usize> {
        0..if self.pure { 3 } else { 1 }
    }

    fn weight(self, ell: usize, k: usize) -> f64 {
        if self.pure { pure_weight(ell, k) } else { 1.0 }
    }
}

/// f(ℓ) ∫ measure · d^ℓ_{indices} d^ℓ′_{st}.
struct Term {
    measure: Array1<f64>,
    indices: [isize; 2],
    factors: Array1<f64>,
}

/// The sum of the terms of two sides, with the indices (s, t) that they share at ℓ′.
struct Integral<'a> {
    nodes: &'a Nodes,
    terms: Vec<Term>,
    st: [isize; 2],
}

impl<'a> Integral<'a> {
    /// `sign` multiplies the indices of the second side.
    fn new(
        nodes: &'a Nodes,
        masks: ArrayView1<f64>,
        lmax: usize,
        [a, b]: [Side; 2],
        sign: isize,
    ) -> Self {
        let term = |(j, k): (usize, usize)| {
            let (m, n) = (a.n - j as isize, b.n - k as isize);
            let masks: Array1<f64> =
                masks.indexed_iter().map(|(ell, c)| c * ladder(ell, j) * ladder(ell, k)).collect();
            Term {
                measure: nodes
                    .measures_with_spin([a.s - m, sign * (b.s - n)], &[masks.view()])
                    .remove(0),
                indices: [m, sign * n],
                factors: (0..=lmax).map(|ell| a.weight(ell, j) * b.weight(ell, k)).collect(),
            }
        };
        let orders = a.derivatives().flat_map(|j| b.derivatives().map(move |k| (j, k)));
        Self { nodes, terms: orders.map(term).collect(), st: [a.s, sign * b.s] }
    }

    /// B I, as `[band, ℓ′]`.
    fn binned(&self, bands: &Bands) -> Array2<f64> {
        let mut rows = Array2::zeros((bands.count(), self.terms[0].measure.len()));
        for layer in bands.layers() {
            for Term { measure, indices, factors } in &self.terms {
                let weights = (factors * &ArrayView1::from(&layer.b)).to_vec();
                rows += &(self.nodes.in_bins(*indices, &layer, &[weights]) * measure);
            }
        }
        self.nodes.over_nodes(self.st, rows.view())
    }

    /// I f for each row f, as `[row, ℓ]`.
    fn applied(&self, rows: &[Vec<f64>]) -> Array2<f64> {
        let at_nodes = self.nodes.over_ell(self.st, rows);
        let mut sum = Array2::zeros((rows.len(), self.terms[0].factors.len()));
        for Term { measure, indices, factors } in &self.terms {
            sum += &(self.nodes.over_nodes(*indices, (&at_nodes * measure).view()) * factors);
        }
        sum
    }
}

fn modes(lmax: usize) -> Array1<f64> {
    (0..=lmax).map(|ell| (2 * ell + 1) as f64).collect()
}

/// The sides of a pair of components, and the pair that M⁻ brings in, with its sign.
type Pair = ([Side; 2], Option<(usize, f64)>);

/// The coupling matrix M without beams, as an operator.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Kernel {
    lmax: usize,
    masks: Array1<f64>,
    pairs: Vec<Pair>,
}

impl Kernel {
    /// The spectra of these pairs of fields, one after the other.
    pub fn new(lmax: usize, masks: Array1<f64>, spectra: &[[&[Side]; 2]]) -> Self {
        let mut pairs = Vec::new();
        for [a, b] in spectra {
            let first = pairs.len();
            let sides = a.iter().flat_map(|&a| b.iter().map(move |&b| [a, b]));
            let mixed = |p: usize| (a.len() * b.len() == 4).then(|| (first + 3 - p, turned(p)));
            pairs.extend(sides.enumerate().map(|(p, sides)| (sides, mixed(p))));
        }
        Self { lmax, masks, pairs }
    }

    pub fn pairs(&self) -> usize {
        self.pairs.len()
    }

    /// Visits each block (p, q) of M with its sign, and what `take` makes of its Ξ⁺ or Ξ⁻.
    fn for_each_block(
        &self,
        take: impl Fn(&Integral) -> Array2<f64>,
        mut visit: impl FnMut([usize; 2], f64, &Array2<f64>),
    ) {
        let nodes = Nodes::new(self.lmax, self.masks.len() - 1);
        let mut known: Vec<([Side; 2], Vec<Array2<f64>>)> = Vec::new();
        for (p, &(sides, mixed)) in self.pairs.iter().enumerate() {
            let index = known.iter().position(|entry| entry.0 == sides).unwrap_or_else(|| {
                let integral = |&sign: &isize| {
                    take(&Integral::new(&nodes, self.masks.view(), self.lmax, sides, sign))
                };
                let signs = &[1, -1][..1 + usize::from(mixed.is_some())];
                known.push((sides, plus_and_minus(signs.iter().map(integral).collect())));
                known.len() - 1
            });
            visit([p, p], 1.0, &known[index].1[0]);
            if let Some((q, sign)) = mixed {
                visit([p, q], sign, &known[index].1[1]);
            }
        }
    }

    /// B M, as `[(band, pair), (ℓ, pair)]`.
    pub fn binned(&self, bands: &Bands) -> Array2<f64> {
        let (pairs, modes) = (self.pairs(), modes(self.lmax));
        let mut matrix = Array2::zeros((bands.count() * pairs, (self.lmax + 1) * pairs));
        self.for_each_block(
            |integral| integral.binned(bands) * &modes,
            |[p, q], sign, block| {
                matrix.slice_mut(s![p..;pairs, q..;pairs]).scaled_add(sign, block)
            },
        );
        matrix
    }

    /// M C.
    pub fn couple(&self, spectra: ArrayView2<f64>) -> Array2<f64> {
        let rows: Vec<_> =
            (&spectra * &modes(self.lmax)).outer_iter().map(|row| row.to_vec()).collect();
        let mut coupled = Array2::zeros(spectra.dim());
        self.for_each_block(
            |integral| integral.applied(&rows),
            |[p, q], sign, block| coupled.row_mut(p).scaled_add(sign, &block.row(q)),
        );
        coupled
    }
}

/// (2ℓ′+1) Σ (2ℓ″+1)/4π C_ℓ″ (ℓ″ ℓ ℓ′; s₁ − n₁, n₁, −s₁) (ℓ″ ℓ ℓ′; s₂ − n₂, n₂, −s₂), for ℓ and ℓ′
/// from max(s₁, s₂). A `parity` of 1 keeps even ℓ + ℓ′ + ℓ″, −1 keeps odd, and 0 keeps all.
pub fn general_coupling_matrix(
    masks: ArrayView1<f64>,
    s: [isize; 2],
    n: [isize; 2],
    parity: isize,
) -> Result<Array2<f64>> {
    let Some(lmax) = masks.len().checked_sub(1) else { refuse!("pcl_mask is empty") };
    check_limit("lmax", lmax, MAX_ELL)?;
    s.iter().chain(&n).try_for_each(|spin| check_limit("a spin", spin.unsigned_abs(), MAX_SPIN))?;
    super::check_finite(masks.insert_axis(ndarray::Axis(0)))?;
    let (nodes, bands) = (Nodes::new(lmax, lmax), Bands::unbinned(lmax));
    let sides = [0, 1].map(|i| Side { s: s[i], n: n[i], pure: false });
    let integral = |sign| Integral::new(&nodes, masks, lmax, sides, sign).binned(&bands);
    let mut matrix = match parity {
        0 => integral(1),
        _ => plus_and_minus(vec![integral(1), integral(-1)]).swap_remove(usize::from(parity < 0)),
    };
    // d_{−s,−t} = (−1)^{s−t} d_{st}
    matrix *= &(modes(lmax) * if (s[0] + s[1]) % 2 == 0 { 1.0 } else { -1.0 });
    matrix.slice_mut(s![..s[0].max(s[1]).clamp(0, lmax as isize + 1), ..]).fill(0.0);
    Ok(matrix)
}
