//! Bandpowers and their covariance from explicit matrices of harmonics, with no quadrature, no
//! correlation functions and no self-pair sums.

use std::f64::consts::SQRT_2;

use catell::ndarray::{Array1, Array2, Axis, concatenate, s};
use catell::sht::components;
use catell::{Analysis, Bins, Field, Sample, Theory};
use faer::linalg::solvers::DenseSolveCore;

use crate::mock::{Mock, Sky};

#[derive(Clone)]
pub struct Toy {
    /// Fields with the same number share their sources.
    pub catalog: usize,
    pub sky: Sky,
    pub spin: usize,
    pub weights: Vec<f64>,
    pub variance: Vec<f64>,
    pub values: Vec<Vec<f64>>,
    pub templates: Vec<Vec<Vec<f64>>>,
    pub subtract_mean: bool,
}

impl Toy {
    pub fn new(mock: &mut Mock, catalog: usize, sky: &Sky, spin: usize) -> Self {
        let count = sky.0.len();
        let (mut weights, variance) =
            (mock.uniform(count, 0.5, 1.5), mock.uniform(count, 0.5, 2.0));
        weights[spin] = 0.0;
        let values = mock.noise(spin, count);
        Self {
            catalog,
            sky: sky.clone(),
            spin,
            weights,
            variance,
            values,
            templates: Vec::new(),
            subtract_mean: false,
        }
    }

    fn field(&self) -> Field {
        let sample = Sample::new(&self.sky.catalog()).weights(self.weights.clone());
        let field = Field::sampled(sample, self.values.clone())
            .spin(self.spin)
            .noise_variance(self.variance.clone());
        self.templates
            .iter()
            .cloned()
            .fold(field.subtract_mean(self.subtract_mean), Field::template)
    }

    fn len(&self) -> usize {
        self.values.concat().len()
    }

    /// Per component of the harmonics: `[real mode, (component, source)]`, with modes sorted by ℓ.
    fn harmonics(&self, lmax: usize) -> Vec<Array2<f64>> {
        let (points, count) = (self.sky.points(lmax, 1e-11), self.weights.len());
        let mut matrices =
            vec![Array2::zeros(((lmax + 1).pow(2), self.len())); components(self.spin)];
        for column in 0..self.len() {
            let unit: Vec<f64> = (0..self.len()).map(|i| f64::from(i == column)).collect();
            let alms =
                points.analyse(&[self.spin], &unit.chunks(count).collect::<Vec<_>>()).unwrap();
            for (matrix, alm) in matrices.iter_mut().zip(alms) {
                let of_ell = |ell: usize| {
                    let rest =
                        (1..=ell).map(|m| alm.get(ell, m) * SQRT_2).flat_map(|a| [a.re, a.im]);
                    [alm.get(ell, 0).re].into_iter().chain(rest).collect::<Vec<_>>()
                };
                matrix
                    .column_mut(column)
                    .assign(&(0..=lmax).flat_map(of_ell).collect::<Array1<f64>>());
            }
        }
        matrices
    }

    /// From the values to the weighted values less their fit.
    fn weighting(&self) -> Array2<f64> {
        let w = Array1::from(self.weights.repeat(components(self.spin)));
        let mut columns: Vec<Vec<f64>> =
            self.templates.iter().map(|template| template.concat()).collect();
        let mean =
            |k: usize| (0..self.len()).map(|i| f64::from(i / self.weights.len() == k)).collect();
        columns.extend((0..components(self.spin)).filter(|_| self.subtract_mean).map(mean));
        let t = Array2::from_shape_fn((self.len(), columns.len()), |(i, k)| columns[k][i]);
        let dual = &t.t() * &w.powi(if self.templates.is_empty() { 1 } else { 2 });
        Array2::from_diag(&w)
            .dot(&(Array2::<f64>::eye(self.len()) - t.dot(&inverse(&dual.dot(&t))).dot(&dual)))
    }
}

pub fn inverse(matrix: &Array2<f64>) -> Array2<f64> {
    let inverse = faer::Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]])
        .partial_piv_lu()
        .inverse();
    Array2::from_shape_fn(matrix.dim(), |(i, j)| inverse[(i, j)])
}

pub struct Oracle {
    pub analysis: Analysis,
    pub theory: Theory,
    /// For the data vector: its values with no bias removed; its mean, from signal and from noise;
    /// and its covariance.
    pub bandpowers: Vec<f64>,
    pub from_signal: Vec<f64>,
    pub from_noise: Vec<f64>,
    pub covariance: Array2<f64>,
}

impl Oracle {
    /// Every component of every field is correlated with every other; `amplitude` scales them all.
    pub fn new(toys: &[Toy], edges: &[usize], signal_lmax: usize, amplitude: f64) -> Self {
        let count = |a: usize| components(toys[a].spin);
        let spectrum = |[a, i]: [usize; 2], [b, j]: [usize; 2], ell: usize| {
            let loading = |x: usize, k: usize| ((1 + x * x + 3 * k) as f64).sin();
            let shared: f64 = (0..8).map(|k| loading(2 * a + i, k) * loading(2 * b + j, k)).sum();
            f64::from(ell >= toys[a].spin.max(toys[b].spin)) * amplitude * shared
                / (ell as f64 + 3.0).powf(1.5)
        };
        let y: Vec<_> = toys.iter().map(|toy| toy.harmonics(signal_lmax)).collect();
        let outer = |[a, i]: [usize; 2], [b, j]: [usize; 2], f: &dyn Fn(usize) -> f64| {
            (&y[a][i].t()
                * &(0..y[a][i].nrows()).map(|mode| f(mode.isqrt())).collect::<Array1<f64>>())
                .dot(&y[b][j])
        };
        let pairs_of = |a: usize, b: usize| {
            (0..count(a)).flat_map(move |i| (0..count(b)).map(move |j| ([a, i], [b, j])))
        };
        let weighting: Vec<_> = toys.iter().map(Toy::weighting).collect();
        let zeros = |a: usize, b: usize| Array2::<f64>::zeros((toys[a].len(), toys[b].len()));
        let seen = |a: usize, b: usize, s: Array2<f64>| weighting[a].dot(&s).dot(&weighting[b].t());
        let signal = |a, b| {
            seen(
                a,
                b,
                pairs_of(a, b)
                    .fold(zeros(a, b), |sum, (p, q)| sum + outer(p, q, &|ell| spectrum(p, q, ell))),
            )
        };
        let noise = |a: usize, b: usize| match a == b {
            true => seen(a, a, Array2::from_diag(&Array1::from(toys[a].variance.repeat(count(a))))),
            false => zeros(a, b),
        };
        let total: Vec<Vec<_>> = (0..toys.len())
            .map(|a| (0..toys.len()).map(|b| signal(a, b) + noise(a, b)).collect())
            .collect();

        let names: Vec<String> = (0..toys.len()).map(|a| format!("f{a}")).collect();
        let (mut theory, mut forms) = (Theory::default(), Vec::new());
        for (a, b) in (0..toys.len()).flat_map(|a| (a..toys.len()).map(move |b| (a, b))) {
            let rows = pairs_of(a, b)
                .map(|(p, q)| (0..=signal_lmax).map(|ell| spectrum(p, q, ell)).collect());
            theory = theory.with([&names[a], &names[b]], rows.collect());
            let items: Vec<_> = pairs_of(a, b)
                .flat_map(|(p, q)| edges.windows(2).map(move |e| (p, q, e[0]..e[1])))
                .collect();
            let [wa, wb] = [a, b].map(|f| Array1::from(toys[f].weights.repeat(count(f))));
            let (mut kernels, mut steps) = (Vec::new(), Vec::new());
            for (p, q, ells) in &items {
                let mut k = outer(*p, *q, &|ell| {
                    f64::from(ells.contains(&ell)) / (ells.len() * (2 * ell + 1)) as f64
                });
                let n = toys[a].weights.len();
                k.indexed_iter_mut()
                    .filter(|((i, j), _)| toys[a].catalog == toys[b].catalog && i % n == j % n)
                    .for_each(|(_, k)| *k = 0.0);
                kernels.push(k);
                steps.push(
                    outer(*p, *q, &|ell| f64::from(ells.contains(&ell)))
                        * &wb
                        * wa.view().insert_axis(Axis(1)),
                );
            }
            // B M U is the mean of each form for a unit step in each bin.
            let decoupling =
                inverse(&Array2::from_shape_fn((items.len(), items.len()), |(i, j)| {
                    (&kernels[i] * &steps[j]).sum()
                }));
            for (row, _) in items.iter().enumerate().filter(|(_, (p, q, _))| a != b || p[1] <= q[1])
            {
                forms.push((
                    a,
                    b,
                    kernels
                        .iter()
                        .zip(decoupling.row(row))
                        .fold(zeros(a, b), |sum, (k, &d)| sum + k * d),
                ));
            }
        }
        let x: Vec<_> = toys
            .iter()
            .zip(&weighting)
            .map(|(toy, w)| w.dot(&Array1::from(toy.values.concat())))
            .collect();
        let row = |(a, b, k): &(usize, usize, Array2<f64>)| {
            let pushed: Vec<Vec<_>> = (0..toys.len())
                .map(|c| (0..toys.len()).map(|d| total[c][*a].dot(k).dot(&total[*b][d])).collect())
                .collect();
            forms
                .iter()
                .map(|(c, d, other)| (other * &(&pushed[*c][*d] + &pushed[*d][*c].t())).sum())
                .collect::<Array1<f64>>()
                .insert_axis(Axis(0))
        };
        let rows: Vec<_> = forms.iter().map(row).collect();
        let fields = names.iter().cloned().zip(toys.iter().map(Toy::field));
        Self {
            analysis: Analysis::new(fields, Bins::from_edges(edges).unwrap())
                .unwrap()
                .epsilon(1e-11)
                .unwrap(),
            theory,
            bandpowers: forms.iter().map(|(a, b, k)| x[*a].dot(&k.dot(&x[*b]))).collect(),
            from_signal: forms.iter().map(|(a, b, k)| (k * &signal(*a, *b)).sum()).collect(),
            from_noise: forms.iter().map(|(a, b, k)| (k * &noise(*a, *b)).sum()).collect(),
            covariance: concatenate(
                Axis(0),
                &rows.iter().map(|row| row.slice(s![.., ..])).collect::<Vec<_>>(),
            )
            .unwrap(),
        }
    }

    /// The largest |got − want|, in σ.
    pub fn off(&self, got: &[f64], want: &[f64]) -> f64 {
        assert_eq!(got.len(), want.len());
        (0..got.len())
            .map(|i| (got[i] - want[i]).abs() / self.covariance[[i, i]].sqrt())
            .fold(0.0, f64::max)
    }
}
