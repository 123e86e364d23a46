//! Puts a better covariance of the lowest bins into that of all bins.
//!
//! If the bins ended there, their bandpowers would be b′ = b_low + G b_high, with G = M_ll⁻¹ M_lh. In
//! the variables (b′, b_high), a covariance C takes a new block E as
//!
//! ```text
//! C → A C Aᵀ,       A = E^½ (E^−½ C_ll E^−½)^−½ E^−½ on the low bins, and 1 on the others
//! ```
//!
//! That keeps it positive, and does not depend on the units or the order of the bandpowers.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::exact::Inverse;
use crate::base::linalg::{
    eigen, eigenvalues, into_correlations, inverse, parallel_product, product,
};

/// Directions with less than this variance, in a correlation matrix, repeat others.
const REPEATED: f64 = 1e-9;
/// Where C is below this fraction of E it tells nothing of correlations, and is first raised to it.
const LEAST: f64 = 0.25;

/// The places of the first `low` of so many `bins`, among `size` bandpowers.
pub(crate) fn low_places(size: usize, bins: usize, low: usize) -> Vec<usize> {
    (0..size).filter(|place| place % bins < low).collect()
}

pub(crate) fn block(matrix: &Array2<f64>, rows: &[usize], columns: &[usize]) -> Array2<f64> {
    Array2::from_shape_fn((rows.len(), columns.len()), |(i, j)| matrix[[rows[i], columns[j]]])
}

/// E = R Rᵀ and Wᵀ E W = 1, on the directions that E has.
pub(super) struct Roots {
    root: Array2<f64>,
    whitening: Array2<f64>,
}

impl Roots {
    pub fn of(matrix: &Array2<f64>) -> Self {
        let correlations = into_correlations(matrix.clone());
        let (values, vectors) = eigen(correlations.view()).unwrap_or_default();
        let kept: Vec<usize> = (0..values.len()).filter(|&k| values[k] > REPEATED).collect();
        let entry = |i: usize, k: usize, power: f64| {
            let size = matrix[[i, i]].abs().sqrt() * values[kept[k]].sqrt();
            if size > 0.0 { vectors[[i, kept[k]]] * size.powf(power) } else { 0.0 }
        };
        let [root, whitening] = [1.0, -1.0].map(|power| {
            Array2::from_shape_fn((matrix.nrows(), kept.len()), |(i, k)| entry(i, k, power))
        });
        Self { root, whitening }
    }

    fn whiten(&self, other: &Array2<f64>) -> Array2<f64> {
        let half = parallel_product(other.view(), self.whitening.view());
        parallel_product(half.t(), self.whitening.view())
    }

    /// The ratios of another covariance to this one, along the directions where they are extreme.
    pub fn ratios(&self, other: &Array2<f64>) -> Vec<f64> {
        eigenvalues(self.whiten(other).view())
    }
}

/// Gives the bandpowers at `places` the covariance `better`.
pub(super) fn transport(matrix: &mut Array2<f64>, places: &[usize], better: &Array2<f64>) {
    let roots = Roots::of(better);
    let (ratios, directions) =
        eigen(roots.whiten(&block(matrix, places, places)).view()).unwrap_or_default();
    let factors: Array1<f64> = ratios.iter().map(|ratio| ratio.max(LEAST).sqrt().recip()).collect();
    let [left, right] = [&roots.root, &roots.whitening]
        .map(|side| parallel_product(side.view(), directions.view()));
    let mixing = parallel_product((left * factors).view(), right.t());
    let rows = parallel_product(mixing.view(), matrix.select(Axis(0), places).view());
    for (&place, row) in places.iter().zip(rows.rows()) {
        matrix.row_mut(place).assign(&row);
        matrix.column_mut(place).assign(&row);
    }
    better.indexed_iter().for_each(|((i, j), &value)| matrix[[places[i], places[j]]] = value);
}

/// The lowest bins of all pairs, as an analysis of their own.
pub(crate) struct LowBins {
    /// M_ll⁻¹ of each pair, and its G.
    pub inverse: Inverse,
    leaks: Vec<Array2<f64>>,
    bins: usize,
    low: usize,
}

impl LowBins {
    /// The first `low` of so many `bins`.
    pub fn new(whole: &Inverse, bins: usize, low: usize) -> Self {
        let of_pair = |whole: &Array2<f64>| {
            if low == bins {
                return (whole.clone(), Array2::zeros((whole.nrows(), 0)));
            }
            let (coupling, [lows, highs]) =
                (inverse(whole.view()).0, split(whole.nrows(), bins, low));
            let own = inverse(block(&coupling, &lows, &lows).view()).0;
            let leak = product(own.view(), block(&coupling, &lows, &highs).view());
            (own, leak)
        };
        let (inverses, leaks) = whole.0.iter().map(of_pair).unzip();
        Self { inverse: Inverse(inverses), leaks, bins, low }
    }

    /// The covariance of b_low + sign · G b_high and b_high.
    fn shifted(&self, mut matrix: Array2<f64>, sign: f64) -> Array2<f64> {
        for _ in 0..2 {
            let mut first = 0;
            for leak in &self.leaks {
                let size = leak.nrows() + leak.ncols();
                let [lows, highs] = split(size, self.bins, self.low)
                    .map(|places| places.into_iter().map(|p| first + p));
                let shifts =
                    product(leak.view(), matrix.select(Axis(0), &Vec::from_iter(highs)).view());
                lows.zip(shifts.rows())
                    .for_each(|(low, shift)| matrix.row_mut(low).scaled_add(sign, &shift));
                first += size;
            }
            matrix = matrix.t().as_standard_layout().into_owned();
        }
        matrix
    }

    /// What a covariance of all bins gives for these.
    pub fn part_of(&self, matrix: ArrayView2<f64>) -> Array2<f64> {
        let places = low_places(matrix.nrows(), self.bins, self.low);
        block(&self.shifted(matrix.to_owned(), 1.0), &places, &places)
    }

    /// A covariance of all bins, changed so that it gives `better` for these.
    pub fn join(&self, matrix: Array2<f64>, better: &Array2<f64>) -> Array2<f64> {
        let places = low_places(matrix.nrows(), self.bins, self.low);
        let mut shifted = self.shifted(matrix, 1.0);
        transport(&mut shifted, &places, better);
        let joined = self.shifted(shifted, -1.0);
        (&joined + &joined.t()) * 0.5
    }
}

/// The places of the low bins, and of the others.
fn split(size: usize, bins: usize, low: usize) -> [Vec<usize>; 2] {
    (0..size).partition(|place| place % bins < low).into()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn the_low_bins_get_their_covariance_and_the_high_one_keeps_its_own() {
        let coupling = array![[1.0, 0.3, 0.1], [0.2, 1.0, 0.4], [0.0, 0.3, 1.0]];
        let low = LowBins::new(&Inverse(vec![inverse(coupling.view()).0]), 3, 2);
        let rough = array![[4.0, -1.0, 0.5], [-1.0, 2.0, -1.2], [0.5, -1.2, 1.0]];
        // Bandpowers of the low bins alone come from their own pseudo-spectra.
        let own = low.inverse.0[0].dot(&coupling.slice(ndarray::s![..2, ..]));
        assert!((low.part_of(rough.view()) - own.dot(&rough).dot(&own.t())).abs().sum() < 1e-12);

        let better = array![[1.0, 0.9], [0.9, 1.0]];
        let joined = low.join(rough.clone(), &better);
        assert!((low.part_of(joined.view()) - better).abs().sum() < 1e-12);
        assert!((joined[[2, 2]] - 1.0).abs() < 1e-12 && eigenvalues(joined.view())[0] > 0.0);
        assert!((low.join(rough.clone(), &low.part_of(rough.view())) - rough).abs().sum() < 1e-12);
    }
}
