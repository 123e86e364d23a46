//! The covariance from all pairs of draws. For two independent draws of all fields,
//!
//! ```text
//! s_ij = (x_i^aᵀ K x_j^b + x_j^aᵀ K x_i^b) / √2
//! ```
//!
//! has, by Wick's theorem, mean zero and exactly the covariance of the bandpowers x^aᵀ K x^b. So n
//! draws give n(n−1)/2 samples. The s_ij of a bin are one product of the draws' features with
//! themselves.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use catell_sht::checkpoint;
use half::bf16;
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex64;
use rayon::prelude::*;

use super::Inverse;
use super::features::{Features, Part};
use super::probe::Sampled;
use crate::base::linalg::{add_product, add_single_products};
use crate::base::spectra::{FieldPair, sorted};
use crate::estimator::self_pairs::SelfPairs;
use crate::model::LoadedModel;

/// Features that are multiplied at once, and the fewest in one thread's share.
const CHUNK: usize = 512;
const SHARE: usize = 1 << 14;
/// A tile has at most so many vectors along its side, and so many numbers in its samples.
const SIDE: usize = 160;
const SAMPLES: usize = 1 << 24;

/// Features at half the size. Their rounding adds a millionth to each variance.
pub(super) type Packed = Vec<bf16>;

pub(super) fn pack(features: &[f32]) -> Packed {
    features.iter().map(|&value| bf16::from_f32(value)).collect()
}

/// What a run of features belongs to.
#[derive(Debug, Clone, Copy)]
enum Place {
    Bin(usize),
    /// The sources of a row set.
    Sources(usize),
}

/// Two runs of vectors. The first starts no sooner than the second.
type Tile = [Range<usize>; 2];

/// For some ordered pairs of fields, the dot products of a run of features, as
/// `[(vector of the first run, component), (vector of the second, component)]`.
type Products = BTreeMap<FieldPair, Array2<f32>>;

pub(super) struct Pairs<'a> {
    pub loaded: &'a LoadedModel<'a>,
    pub features: &'a Features,
    pub inverse: &'a Inverse,
    /// The vectors of [`super::few_modes`], of which there are `exact`, and then the draws.
    pub vectors: Vec<&'a Packed>,
    pub exact: usize,
}

/// Sums of the squared samples, for each bandpower.
struct Squares {
    /// `[draw, bandpower]`: over the pairs that a draw is in, each times its weight.
    by_draw: Array2<f64>,
    /// Σ s² and Σ s⁴ over the pairs of two draws.
    moments: [Array1<f64>; 2],
}

impl Pairs<'_> {
    fn draws(&self) -> usize {
        self.vectors.len() - self.exact
    }

    /// The weight of the sample of vectors i ≥ j.
    fn weight(&self, i: usize, j: usize) -> f64 {
        let (n, orders) = (self.draws() as f64, if i == j { 1.0 } else { 2.0 });
        match [i, j].map(|vector| vector < self.exact) {
            [true, _] => orders,
            [false, true] => orders / n,
            [false, false] => (orders - 1.0) * 2.0 / (n * (n - 1.0)),
        }
    }

    fn part(&self, place: Place, field: usize) -> Option<Part> {
        match place {
            Place::Bin(_) => self.features.in_bins.get(&field).copied(),
            Place::Sources(set) => self.features.on_sources.get(&[set, field]).copied(),
        }
    }

    /// The runs of features, cut into shares.
    fn shares(&self) -> Vec<(Place, Range<usize>)> {
        let bins = self.loaded.model.bins.ranges().enumerate().map(|(bin, ells)| {
            (Place::Bin(bin), self.features.first_of(ells.start)..self.features.first_of(ells.end))
        });
        let sets = self.features.on_sources.iter().map(|([set, _], part)| (*set, part.length));
        let sets = BTreeMap::from_iter(sets)
            .into_iter()
            .map(|(set, length)| (Place::Sources(set), 0..length));
        let cut = |(place, all): (Place, Range<usize>)| {
            let size = all.len().div_ceil(all.len().div_ceil(SHARE).clamp(1, 32)).max(1);
            all.clone().step_by(size).map(move |first| (place, first..all.end.min(first + size)))
        };
        bins.chain(sets).flat_map(cut).collect()
    }

    /// Some features of some vectors, as `[(vector, component), feature]`.
    fn unpack(&self, vectors: &Range<usize>, part: Part, chunk: &Range<usize>, out: &mut Vec<f32>) {
        out.clear();
        for vector in &self.vectors[vectors.clone()] {
            for i in 0..part.components {
                let packed = &vector[part.component(i)][chunk.clone()];
                out.extend(
                    packed.iter().map(|value| f32::from_bits(u32::from(value.to_bits()) << 16)),
                );
            }
        }
    }

    fn products(&self, tile: &Tile, place: Place, share: Range<usize>) -> Products {
        let (model, is_diagonal) = (self.loaded.model, tile[0] == tile[1]);
        let (mut products, mut buffers) = (Products::new(), BTreeMap::new());
        for &[a, b] in &model.pairs {
            let [Some(first), Some(second)] = [a, b].map(|field| self.part(place, field)) else {
                continue;
            };
            if matches!(place, Place::Bin(_)) || model.fields[a].spin == model.fields[b].spin {
                for (pair, [x, y]) in [([a, b], [first, second]), ([b, a], [second, first])] {
                    let shape = (tile[0].len() * x.components, tile[1].len() * y.components);
                    products.insert(pair, Array2::zeros(shape));
                    buffers.insert(pair[0], (x, [Vec::new(), Vec::new()]));
                }
            }
        }
        for chunk in share.clone().step_by(CHUNK).map(|first| first..share.end.min(first + CHUNK)) {
            checkpoint();
            for (part, sides) in buffers.values_mut() {
                for (out, vectors) in sides.iter_mut().zip(tile).take(2 - usize::from(is_diagonal))
                {
                    self.unpack(vectors, *part, &chunk, out);
                }
            }
            let view = |field: usize, side: usize| {
                let values = &buffers[&field].1[side];
                ArrayView2::from_shape((values.len() / chunk.len(), chunk.len()), values)
                    .expect("whole rows")
            };
            // On the diagonal the products of b with a are those of a with b, transposed.
            for (&[a, b], out) in products.iter_mut().filter(|([a, b], _)| !is_diagonal || a >= b) {
                let second = view(b, usize::from(!is_diagonal));
                add_single_products(out.view_mut(), view(a, 0), second, is_diagonal && a == b);
            }
        }
        products
    }

    /// √2 s_ij of one pair of fields before decoupling, as `[(component, component, bin), sample]`.
    fn coupled(
        &self,
        pair @ [a, b]: FieldPair,
        tile: &Tile,
        samples: &[[usize; 2]],
        products: &[(Place, Products)],
    ) -> Array2<f64> {
        let (model, is_diagonal) = (self.loaded.model, tile[0] == tile[1]);
        let ([m, n], bins) = (pair.map(|field| model.components(field)), model.bins.count());
        let mut coupled = Array2::zeros((m * n * bins, samples.len()));
        let mut on_sources = Array2::zeros((m * n, samples.len()));
        for (place, products) in products {
            let [Some(ab), Some(ba)] = [[a, b], [b, a]].map(|pair| products.get(&pair)) else {
                continue;
            };
            let at = |is_swapped: bool, row: usize, column: usize| {
                let (own, other, order) =
                    if is_swapped { (ba, ab, b.cmp(&a)) } else { (ab, ba, a.cmp(&b)) };
                let is_stored = !is_diagonal || order.then(row.cmp(&column)).is_ge();
                f64::from(if is_stored { own[[row, column]] } else { other[[column, row]] })
            };
            for (alpha, beta) in ndarray::indices((m, n)) {
                let (out, factor) = match *place {
                    Place::Bin(bin) => (coupled.row_mut((alpha * n + beta) * bins + bin), 1.0),
                    Place::Sources(set) => {
                        let sources = self.loaded.gridded.get(&set).and_then(Option::as_ref);
                        let overlap =
                            sources.map_or(1.0, |sources| sources.overlaps[&sorted(pair)]);
                        (on_sources.row_mut(alpha * n + beta), overlap)
                    }
                };
                for (out, [i, j]) in out.into_iter().zip(samples) {
                    let (i, j) = (i - tile[0].start, j - tile[1].start);
                    *out += factor
                        * (at(false, i * m + alpha, j * n + beta)
                            + at(true, i * n + beta, j * m + alpha));
                }
            }
        }
        if model.fields[a].spin == model.fields[b].spin {
            self.subtract_self_pairs(model.fields[a].spin, &on_sources, coupled.view_mut());
        }
        coupled
    }

    /// `on_sources` holds the dot products of each two components, as `[(component, component), sample]`.
    fn subtract_self_pairs(
        &self,
        spin: usize,
        on_sources: &Array2<f64>,
        mut coupled: ArrayViewMut2<f64>,
    ) {
        let (bins, row) = (&self.loaded.model.bins, |p: usize| on_sources.row(p));
        let parts = match spin {
            0 => vec![(Complex64::ONE, row(0).to_owned())],
            _ => vec![(Complex64::ONE, &row(0) + &row(3)), (Complex64::I, &row(2) - &row(1))],
        };
        for (unit, sums) in parts {
            for (p, power) in SelfPairs::new(spin, unit).spectrum().into_iter().enumerate() {
                for (bin, ells) in bins.ranges().enumerate().filter(|_| power != 0.0) {
                    let with_modes = ells.start.max(spin)..ells.end;
                    let share: f64 = with_modes.map(|ell| bins.weight(&ells, ell)).sum();
                    coupled.row_mut(p * bins.count() + bin).scaled_add(-share * power, &sums);
                }
            }
        }
    }

    /// The decoupled s_ij of a tile, as `[bandpower, sample]`.
    fn samples(&self, tile: &Tile, samples: &[[usize; 2]]) -> Array2<f64> {
        let of_share = |(place, share)| (place, self.products(tile, place, share));
        let products: Vec<_> =
            self.shares().into_par_iter().with_max_len(1).map(of_share).collect();
        let size = self.inverse.0.iter().map(Array2::nrows).sum();
        let mut all = Array2::zeros((size, samples.len()));
        let (mut rest, mut jobs) = (all.view_mut(), Vec::new());
        for (&pair, inverse) in self.loaded.model.pairs.iter().zip(&self.inverse.0) {
            let (own, later) = rest.split_at(Axis(0), inverse.nrows());
            jobs.push((pair, inverse, own));
            rest = later;
        }
        jobs.into_par_iter().with_max_len(1).for_each(|(pair, inverse, out)| {
            let [a, b] = pair.map(|field| self.features.scales[&field]);
            let coupled = self.coupled(pair, tile, samples, &products);
            add_product(out, FRAC_1_SQRT_2 / a / b, inverse.view(), coupled.view());
        });
        all
    }

    /// The weighted sum of s sᵀ, and its error.
    pub fn covariance(&self) -> Sampled {
        let (count, size) =
            (self.vectors.len(), self.inverse.0.iter().map(Array2::nrows).sum::<usize>());
        let runs = count.div_ceil((SAMPLES / size).isqrt().clamp(8, SIDE));
        let run = |index: usize| count * index / runs..count * (index + 1) / runs;
        let mut matrix = Array2::zeros((size, size));
        let mut squares = Squares {
            by_draw: Array2::zeros((self.draws(), size)),
            moments: [Array1::zeros(size), Array1::zeros(size)],
        };
        for tile in
            (0..runs).flat_map(|first| (0..=first).map(move |second| [run(first), run(second)]))
        {
            let all = tile[0].clone().flat_map(|i| tile[1].clone().map(move |j| [i, j]));
            let samples: Vec<_> = all.filter(|&[i, j]| i >= j && self.weight(i, j) > 0.0).collect();
            let weights: Array1<f64> =
                samples.iter().map(|&[i, j]| self.weight(i, j).sqrt()).collect();
            let weighted = self.samples(&tile, &samples) * weights;
            add_lower_squares(&mut matrix, &weighted);
            squares.add(&weighted, &samples, self.exact);
        }
        for (i, j) in ndarray::indices((size, size)).into_iter().filter(|(i, j)| i < j) {
            matrix[[i, j]] = matrix[[j, i]];
        }
        Sampled { errors: squares.errors(), matrix }
    }
}

/// sum += x xᵀ, on and below the diagonal at least.
fn add_lower_squares(sum: &mut Array2<f64>, x: &Array2<f64>) {
    const ROWS: usize = 128;
    let runs = Vec::from_iter(sum.axis_chunks_iter_mut(Axis(0), ROWS).enumerate());
    runs.into_par_iter().rev().with_max_len(1).for_each(|(index, mut sum)| {
        let rows = index * ROWS..index * ROWS + sum.nrows();
        let mut part = Array2::zeros((rows.len(), rows.end));
        add_product(
            part.view_mut(),
            1.0,
            x.slice(s![rows.clone(), ..]),
            x.slice(s![..rows.end, ..]).t(),
        );
        sum.slice_mut(s![.., ..rows.end]).scaled_add(1.0, &part);
    });
}

impl Squares {
    /// `weighted` holds √weight · s.
    fn add(&mut self, weighted: &Array2<f64>, samples: &[[usize; 2]], exact: usize) {
        let [second, fourth] = &mut self.moments;
        let sums = self.by_draw.columns_mut().into_iter().zip(second.iter_mut().zip(fourth));
        let jobs = Vec::from_iter(sums.zip(weighted.rows()));
        jobs.into_par_iter().for_each(|((mut total, (second, fourth)), weighted)| {
            let (mut by_draw, mut moments) = (vec![0.0; total.len()], [0.0; 2]);
            for (value, &[i, j]) in
                weighted.iter().zip(samples).filter(|sample| sample.1[0] >= exact)
            {
                let square = value * value;
                by_draw[i - exact] += square;
                if j >= exact {
                    by_draw[j - exact] += square;
                    moments = [moments[0] + square, moments[1] + square * square];
                }
            }
            total += &Array1::from(by_draw);
            (*second, *fourth) = (*second + moments[0], *fourth + moments[1]);
        });
    }

    /// The standard error of each variance. Leaving out one draw at a time gives its square, but
    /// with the scatter of single pairs counted twice.
    fn errors(&self) -> Array1<f64> {
        let n = self.by_draw.nrows() as f64;
        let [second, fourth] = &self.moments;
        let of_pairs = (fourth - second.pow2() / (0.5 * n * (n - 1.0))).mapv(|sum| sum.max(0.0));
        let of_draws =
            (self.by_draw.var_axis(Axis(0), 1.0) * n - 2.0 * &of_pairs).mapv(|sum| sum.max(0.0));
        (of_pairs + of_draws).sqrt()
    }
}
