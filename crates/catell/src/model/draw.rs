//! Correlated Gaussian draws: a_ℓm for a set of fields, and noise on their rows.

use std::f64::consts::FRAC_1_SQRT_2;

use catell_sht::Alm;
use ndarray::{Array2, Array3, s};
use num_complex::Complex64;
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::base::seed::{Generator, Seed, normal};
use crate::base::spectra::Spectra;

/// A variable whose own share of its variance is below this follows from the ones before it.
const DEGENERATE: f64 = 1e-10;

/// The lower triangle L with L Lᵀ = C, for a C that may be singular. Where no L exists, the
/// variances are kept and the correlations are cut back.
fn cholesky(lower: &mut Array2<f64>, covariance: impl Fn(usize, usize) -> f64) {
    for i in 0..lower.nrows() {
        let variance = covariance(i, i).max(0.0);
        let mut left = variance;
        for j in 0..i {
            let shared =
                covariance(j, i) - (0..j).map(|k| lower[[i, k]] * lower[[j, k]]).sum::<f64>();
            let value = if lower[[j, j]] > 0.0 { shared / lower[[j, j]] } else { 0.0 };
            lower[[i, j]] = value.max(-left.sqrt()).min(left.sqrt());
            left = (left - lower[[i, j]].powi(2)).max(0.0);
        }
        lower[[i, i]] = if left > DEGENERATE * variance { left.sqrt() } else { 0.0 };
    }
}

/// Gaussian fields with given spectra: a_ℓm = L_ℓ z_ℓm, with z of unit variance.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sky {
    /// The field and component of each row of L.
    rows: Vec<[usize; 2]>,
    /// L as `[row, column, ℓ]`.
    mixing: Array3<f64>,
    /// Per field, the last multipole with any power.
    lmax: Vec<usize>,
    /// Only the harmonics that reach rings up to this sin θ are drawn.
    widest: f64,
}

impl Sky {
    /// A pair without a spectrum has none, and each spectrum is zero past its end.
    pub fn new(spins: &[usize], spectra: &Spectra, lmax: usize) -> Self {
        let of = |field: usize| (0..catell_sht::components(spins[field])).map(move |i| [field, i]);
        let rows: Vec<[usize; 2]> = (0..spins.len()).flat_map(of).collect();
        let tables =
            Array2::from_shape_fn((spins.len(), spins.len()), |(a, c)| spectra.get([a, c]));
        let mut mixing = Array3::zeros((rows.len(), rows.len(), lmax + 1));
        let (mut lower, mut ends) = (Array2::zeros((rows.len(), rows.len())), spins.to_vec());
        for ell in 0..=lmax {
            cholesky(&mut lower, |p, q| {
                let ([a, i], [c, j]) = (rows[p], rows[q]);
                tables[[a, c]].as_ref().and_then(|table| table.get([i, j, ell])).map_or(0.0, |c| *c)
            });
            mixing.slice_mut(s![.., .., ell]).assign(&lower);
            for (row, [field, _]) in lower.rows().into_iter().zip(&rows) {
                if row.iter().any(|&value| value != 0.0) {
                    ends[*field] = ends[*field].max(ell);
                }
            }
        }
        Self { rows, mixing, lmax: ends, widest: 1.0 }
    }

    /// The same, to be seen only on rings up to this sin θ.
    #[must_use]
    pub fn within(self, widest: f64) -> Self {
        Self { widest, ..self }
    }

    /// The spectrum that two fields are drawn with, as `[component, component, ℓ]`.
    pub fn spectrum(&self, pair: [usize; 2]) -> Array3<f64> {
        let [a, c] = pair.map(|field| {
            (0..self.rows.len()).filter(|&row| self.rows[row][0] == field).collect::<Vec<_>>()
        });
        Array3::from_shape_fn((a.len(), c.len(), self.mixing.dim().2), |(i, j, ell)| {
            self.mixing.slice(s![a[i], .., ell]).dot(&self.mixing.slice(s![c[j], .., ell]))
        })
    }

    /// One realisation, as `[field][component]`.
    pub fn draw(&self, seed: Seed) -> Vec<Vec<Alm>> {
        self.draw_from(seed, normal)
    }

    /// The same with z = ±1, which has the right second moments and no others.
    pub fn draw_signs(&self, seed: Seed) -> Vec<Vec<Alm>> {
        self.draw_from(seed, |random| f64::from(random.random::<u32>() >> 31) * 2.0 - 1.0)
    }

    fn draw_from(&self, seed: Seed, z: impl Fn(&mut Generator) -> f64 + Sync) -> Vec<Vec<Alm>> {
        self.mix(|lmax, column| {
            unit_alm(Alm::polar(lmax, self.widest), seed.child("sky", column), &z)
        })
    }

    /// C_ℓ a_ℓm = L Lᵀ a, for coefficients of one field.
    pub fn times(&self, field: usize, alms: &[Alm]) -> Vec<Vec<Alm>> {
        let first = self.rows.partition_point(|row| row[0] < field);
        self.mix(|lmax, column| {
            let mut z = Alm::polar(lmax, self.widest);
            for (i, alm) in alms.iter().enumerate() {
                z.add_filtered(|ell| self.mixing[[first + i, column, ell]], alm);
            }
            z
        })
    }

    /// The last multipole of a field's draws.
    pub fn lmax(&self, field: usize) -> usize {
        self.lmax[field]
    }

    /// L z, where `z` gives each column's coefficients up to some multipole.
    fn mix(&self, z: impl Fn(usize, usize) -> Alm) -> Vec<Vec<Alm>> {
        let mut fields = vec![Vec::new(); self.lmax.len()];
        self.rows
            .iter()
            .for_each(|&[field, _]| fields[field].push(Alm::polar(self.lmax[field], self.widest)));
        for column in 0..self.rows.len() {
            let last = |row: usize| {
                self.mixing.slice(s![row, column, ..]).iter().rposition(|&value| value != 0.0)
            };
            let Some(lmax) = (column..self.rows.len()).filter_map(last).max() else { continue };
            let unit = z(lmax, column);
            for (row, &[field, i]) in self.rows.iter().enumerate().filter(|r| last(r.0).is_some()) {
                let factor = |ell| self.mixing.get([row, column, ell]).map_or(0.0, |value| *value);
                fields[field][i].add_filtered(factor, &unit);
            }
        }
        fields
    }
}

/// Fills coefficients to C_ℓ = 1, from numbers of unit variance.
fn unit_alm(mut alm: Alm, seed: Seed, unit: impl Fn(&mut Generator) -> f64 + Sync) -> Alm {
    let orders: Vec<_> = alm.orders_mut().collect();
    orders.into_par_iter().enumerate().with_min_len(64).for_each(|(m, order)| {
        let random = &mut seed.child("order", m).generator();
        order.fill_with(|| match m {
            0 => unit(random).into(),
            _ => Complex64::new(unit(random), unit(random)) * FRAC_1_SQRT_2,
        });
    });
    alm
}

/// Noise that is independent between rows and components, but may be shared between fields.
#[derive(Debug)]
pub(crate) struct Noise {
    /// For each independent variable, the fields that it enters with its factor on each row.
    columns: Vec<Vec<(usize, Vec<f64>)>>,
}

impl Noise {
    /// `covariance` gives that of two of `count` fields on each row, if they have one.
    pub fn new<'a>(count: usize, covariance: impl Fn([usize; 2]) -> Option<&'a [f64]>) -> Self {
        let tables = Array2::from_shape_fn((count, count), |(a, c)| covariance([a, c]));
        let rows = tables.iter().flatten().map(|table| table.len()).max().unwrap_or(0);
        let mut lower = Array2::zeros((count, count));
        let mut factors = Array2::from_elem((count, count), Vec::new());
        for row in 0..rows {
            cholesky(&mut lower, |a, c| tables[[a, c]].map_or(0.0, |table| table[row]));
            for (factor, &value) in factors.iter_mut().zip(&lower).filter(|entry| *entry.1 != 0.0) {
                factor.resize(rows, 0.0);
                factor[row] = value;
            }
        }
        let column = |j: usize| {
            let entries = (j..count).map(|i| (i, std::mem::take(&mut factors[[i, j]])));
            entries.filter(|entry| !entry.1.is_empty()).collect()
        };
        Self { columns: (0..count).map(column).collect() }
    }

    /// Adds a draw to `[field][component][source]`, where each source has the noise of its `row`.
    pub fn add(&self, values: &mut [&mut Vec<Vec<f64>>], row: impl Fn(usize) -> usize, seed: Seed) {
        for (index, column) in self.columns.iter().enumerate().filter(|c| !c.1.is_empty()) {
            let (random, first) = (&mut seed.child("noise", index).generator(), column[0].0);
            for component in 0..values[first].len() {
                let unit: Vec<f64> =
                    values[first][component].iter().map(|_| normal(random)).collect();
                for (field, factors) in column {
                    for (i, (value, z)) in
                        values[*field][component].iter_mut().zip(&unit).enumerate()
                    {
                        *value += factors[row(i)] * z;
                    }
                }
            }
        }
    }

    /// Adds a draw of ±1 on each row to `[field][component][row]`.
    pub fn add_signs(&self, values: &mut [&mut Vec<Vec<f64>>], seed: Seed) {
        const BITS: usize = u64::BITS as usize;
        for (index, column) in self.columns.iter().enumerate() {
            for (field, factors) in column {
                // Each field sees the same signs.
                let random = &mut seed.child("noise", index).generator();
                for values in values[*field].iter_mut() {
                    for (values, factors) in values.chunks_mut(BITS).zip(factors.chunks(BITS)) {
                        let signs = random.random::<u64>();
                        for (i, (value, factor)) in values.iter_mut().zip(factors).enumerate() {
                            *value += f64::from_bits(factor.to_bits() ^ (signs >> i << 63));
                        }
                    }
                }
            }
        }
    }

    /// Adds the covariance of each field with field `of`, times `y`.
    pub fn add_times(&self, values: &mut [&mut Vec<Vec<f64>>], of: usize, y: &[Vec<f64>]) {
        for column in &self.columns {
            let Some((_, own)) = column.iter().find(|entry| entry.0 == of) else { continue };
            for (field, factors) in column {
                for (values, y) in values[*field].iter_mut().zip(y) {
                    let terms = factors.iter().zip(own).zip(y);
                    values.iter_mut().zip(terms).for_each(|(v, ((a, b), y))| *v += a * b * y);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn cholesky_takes_singular_matrices_and_cuts_back_impossible_ones() {
        let squared = |matrix: &Array2<f64>| {
            let mut lower = Array2::zeros(matrix.dim());
            cholesky(&mut lower, |i, j| matrix[[i, j]]);
            lower.dot(&lower.t())
        };
        let singular = array![[4.0, 4.0, 1.0], [4.0, 4.0, 1.0], [1.0, 1.0, 9.0]];
        assert!((squared(&singular) - &singular).abs().sum() < 1e-12);
        assert_eq!(squared(&array![[1.0, 5.0], [5.0, 4.0]]), array![[1.0, 2.0], [2.0, 4.0]]);
    }
}
