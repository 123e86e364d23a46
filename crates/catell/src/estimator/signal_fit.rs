//! The signal of a pair without a theory: the stiffest curve that its data allow.
//!
//! A covariance that follows the data's scatter gives low bandpowers more weight. With k free
//! parameters and N modes, a fitted amplitude is then low by about 2.8 (k − 1)/√N σ. So the curve is
//! a spline in ln ℓ, fitted to the pseudo-spectrum through the coupling, with the k that the Bayesian
//! information criterion picks. It has no parameter where nothing is detected, and dozens where the
//! data show acoustic peaks.

use ndarray::{Array1, Array2, Array3, ArrayView1, Axis, Zip, s};
use rayon::prelude::*;

use super::binning::{BinEntry, Binning};
use super::coupling::{BlockMatrix, Coupling};
use super::field::Measured;
use super::spline::basis;
use crate::base::linalg::{product, pseudo_inverse};

/// The fit has bins of its own, a quarter as wide as their ℓ, but no wider than lmax over this.
const LINEAR_BINS: usize = 64;
/// The numbers of parameters that are tried.
const SIZES: [usize; 13] = [1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 27, 36, 48];
/// The splines are in ln(ℓ + knee). Most spectra flatten at the lowest multipoles, where there are
/// too few modes to pay for a parameter, and a power law would overshoot them several times.
const KNEES: [f64; 3] = [0.5, 5.0, 20.0];
const MOST_STEPS: usize = 40;

/// The data of one pair of fields.
pub(crate) struct PairData<'a> {
    pub measured: &'a Measured,
    /// M, without beams.
    pub coupling: Coupling,
    /// ⟨w̄_a w̄_b⟩, and the fraction of the sky that the fields share.
    pub overlap: f64,
    pub sky_fraction: f64,
    /// The first multipole of the fit, and the first at which both fields have modes.
    pub first_ell: usize,
    pub spin: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct FittedSignal {
    /// As the rows see it, beams included.
    pub signal: Array3<f64>,
    /// For a field with itself: its white power, and its mean pseudo-spectrum with that, as
    /// `[component, bin]`. Both are over ⟨w̄²⟩.
    pub noise: f64,
    totals: Array2<f64>,
}

/// One pseudo-spectrum in the bins of the fit: data = rows · C + offset, on average.
struct Problem<'a> {
    fit: &'a PairFit,
    rows: &'a Array2<f64>,
    data: Array1<f64>,
    offset: Array1<f64>,
}

/// A spectrum, and −2 ln of its likelihood over that of a perfect fit.
struct Candidate {
    spectrum: Array1<f64>,
    deviance: f64,
}

/// What the spectra of one pair share. All is over ⟨w̄_a w̄_b⟩.
struct PairFit {
    coupling: BlockMatrix,
    /// As `[spectrum, bin]`, and the part of a white power of one that each bin has.
    data: Array2<f64>,
    white: Array1<f64>,
    /// The modes of each bin inside the footprint.
    modes: Array1<f64>,
    edges: Vec<usize>,
    /// One where there is signal.
    support: Array1<f64>,
}

impl PairFit {
    fn new(pair: &PairData) -> Self {
        let (m, n, length) = pair.measured.coupled.dim();
        let mut edges = vec![pair.first_ell];
        while let Some(&edge) = edges.last().filter(|&&edge| edge < length) {
            edges.push(length.min(edge + (edge / 4).min(length / LINEAR_BINS).max(1)));
        }
        let mut modes = Array1::zeros(edges.len() - 1);
        let mut entries = Vec::new();
        for (bin, ends) in edges.windows(2).enumerate() {
            let ells = ends[0].max(pair.spin)..ends[1];
            let count: f64 = ells.clone().map(|ell| (2 * ell + 1) as f64).sum();
            let entry = |ell| BinEntry { bin, ell, b: (2 * ell + 1) as f64 / count, u: 1.0 };
            entries.extend(ells.map(entry));
            modes[bin] = count * pair.sky_fraction;
        }
        let binning = Binning::new(modes.len(), length - 1, entries);
        let mut coupling = pair.coupling.binned_rows(&binning);
        coupling.parts.iter_mut().for_each(|part| *part /= pair.overlap);
        let data = binning.bin(pair.measured.coupled.view()) / pair.overlap;
        Self {
            edges,
            coupling,
            data: data.into_shape_with_order((m * n, modes.len())).expect("the same size"),
            white: modes.mapv(|modes| f64::from(modes > 0.0)),
            modes,
            support: (0..length)
                .map(|ell| f64::from(ell >= pair.first_ell.max(pair.spin)))
                .collect(),
        }
    }

    /// Spectrum `p`, given this white power and what the other `spectra` leak into it.
    fn problem(&self, p: usize, spectra: &Array2<f64>, white: f64) -> Problem<'_> {
        let (mut rows, mut offset) = (&self.coupling.parts[0], &self.white * white);
        for placement in self.coupling.placements.iter().filter(|at| at.spectra[0] == p) {
            let (part, q) = (&self.coupling.parts[placement.part], placement.spectra[1]);
            if q == p {
                rows = part;
            } else {
                offset.scaled_add(placement.sign, &part.dot(&spectra.row(q)));
            }
        }
        Problem { fit: self, rows, data: &self.data.row(p) + &(&self.white * white), offset }
    }

    /// Splines in ln(ℓ + knee), as `[ℓ, spline]`.
    fn basis(&self, size: usize, knee: f64) -> Array2<f64> {
        let log = |ell: usize| (ell.max(self.edges[0]) as f64 + knee).ln();
        let edges = Vec::from_iter(self.edges.iter().copied().map(log));
        basis(size, &edges, &Vec::from_iter((0..self.support.len()).map(log)))
    }

    /// The best of no signal, and of what `fit` makes of each basis.
    fn stiffest(
        &self,
        deviance_of_none: f64,
        fit: impl Fn(&Array2<f64>) -> Option<Candidate> + Sync,
    ) -> Array1<f64> {
        let bins = self.white.sum().max(1.0);
        // Counting modes understates the scatter of an uneven survey. Above its expected value the
        // deviance therefore counts as if that scatter were fitted too.
        let score = |deviance: f64, size: usize| {
            let misfit =
                if deviance < bins { deviance } else { bins * (1.0 + (deviance / bins).ln()) };
            misfit + size as f64 * bins.ln()
        };
        let (mut best, mut least) = (Array1::zeros(self.support.len()), score(deviance_of_none, 0));
        let allowed = SIZES.partition_point(|&size| size == 1 || 3 * size <= 2 * bins as usize);
        // A size with no hope cannot win if it is tried, so the number of threads changes nothing.
        for sizes in SIZES[..allowed].chunks(rayon::current_num_threads()) {
            let hopeful = sizes.iter().filter(|&&size| score(0.0, size) < least);
            let tries = Vec::from_iter(hopeful.flat_map(|&size| KNEES.map(|knee| (size, knee))));
            let one = |(size, knee)| Some((size, fit(&self.basis(size, knee))?));
            for (size, candidate) in
                Vec::from_par_iter(tries.into_par_iter().with_max_len(1).filter_map(one))
            {
                if score(candidate.deviance, size) < least {
                    (least, best) = (score(candidate.deviance, size), candidate.spectrum);
                }
            }
        }
        best
    }
}

/// The θ that minimises Σ weights (design · θ − targets)².
fn least_squares(
    design: &Array2<f64>,
    weights: &Array1<f64>,
    targets: &Array1<f64>,
) -> Option<Array1<f64>> {
    let weighted = design * &weights.view().insert_axis(Axis(1));
    let (inverse, _) = pseudo_inverse(product(weighted.t(), design.view()).view(), 1e-10)?;
    Some(inverse.dot(&targets.dot(&weighted)))
}

/// a / b, or zero where b is not positive.
fn over(a: &Array1<f64>, b: &Array1<f64>) -> Array1<f64> {
    Zip::from(a).and(b).map_collect(|a, &b| if b > 0.0 { a / b } else { 0.0 })
}

impl Problem<'_> {
    /// How the bins respond to each spline times `shape`.
    fn design(&self, basis: &Array2<f64>, shape: ArrayView1<f64>) -> Array2<f64> {
        product(self.rows.view(), (basis * &shape.insert_axis(Axis(1))).view())
    }

    fn mean(&self, spectrum: &Array1<f64>) -> Array1<f64> {
        self.rows.dot(spectrum) + &self.offset
    }

    /// The power d of ν modes with mean m is a χ², with deviance ν (d/m − 1 − ln(d/m)).
    fn deviance(&self, mean: &Array1<f64>) -> f64 {
        let bins = self.data.iter().zip(mean).zip(&self.fit.modes).filter(|((d, _), _)| **d > 0.0);
        let sum: f64 = bins.map(|((d, m), modes)| modes * (d / m - 1.0 - (d / m).ln())).sum();
        if sum.is_nan() { f64::INFINITY } else { sum }
    }

    /// C = exp(spline), by Fisher's scoring from a fit to the logarithm of the data.
    fn power(&self, basis: &Array2<f64>) -> Option<Candidate> {
        let (modes, support) = (&self.fit.modes, &self.fit.support);
        // A bin counts for at least its own error, so that it has a logarithm.
        let errors = over(&self.data, &(modes + 1.0).sqrt());
        let excess =
            Zip::from(&(&self.data - &self.offset)).and(&errors).map_collect(|a, b| a.max(*b));
        let design = self.design(basis, support.view());
        let gain = design.sum_axis(Axis(1)).mapv(|gain| gain.abs().max(1e-3));
        let mut theta = least_squares(
            &(design / gain.view().insert_axis(Axis(1))),
            &(over(&excess, &self.data).pow2() * modes),
            &(&excess / &gain).mapv(|value| if value > 0.0 { value.ln() } else { 0.0 }),
        )?;
        let at = |theta: &Array1<f64>| {
            let spectrum = basis.dot(theta).exp() * support;
            Candidate { deviance: self.deviance(&self.mean(&spectrum)), spectrum }
        };
        let mut best = at(&theta);
        for _ in 0..MOST_STEPS {
            let mean = self.mean(&best.spectrum);
            let design = self.design(basis, best.spectrum.view());
            let design = design * over(&self.fit.white, &mean).insert_axis(Axis(1));
            let step = least_squares(&design, modes, &over(&(&self.data - &mean), &mean))?;
            let shorter = (0..8).map(|halvings| {
                let most = 4.0 * 0.5f64.powi(halvings);
                &theta + &step.mapv(|step| (step * most / 4.0).clamp(-most, most))
            });
            let mut tries = shorter.map(|theta| (at(&theta), theta));
            let Some((next, next_theta)) = tries.find(|next| next.0.deviance < best.deviance)
            else {
                break;
            };
            let gain = best.deviance - next.deviance;
            (best, theta) = (next, next_theta);
            if gain < 0.01 {
                break;
            }
        }
        Some(best)
    }

    fn stiffest_power(&self) -> Array1<f64> {
        self.fit.stiffest(self.deviance(&self.offset), |basis| self.power(basis))
    }

    /// C = spline × one of some `shapes`, for Gaussian bins. `products` are those of the two
    /// fields' total powers.
    fn stiffest_cross(&self, shapes: &[Array1<f64>; 2], products: &Array1<f64>) -> Array1<f64> {
        let (weights, targets) = (over(&self.fit.modes, products), &self.data - &self.offset);
        let with_shape = |basis: &Array2<f64>, shape: &Array1<f64>| {
            let theta = least_squares(&self.design(basis, shape.view()), &weights, &targets)?;
            let spectrum = basis.dot(&theta) * shape;
            let deviance = (self.mean(&spectrum) - &self.data).pow2().dot(&weights);
            Some(Candidate { spectrum, deviance })
        };
        self.fit.stiffest(targets.pow2().dot(&weights), |basis| {
            let candidates = shapes.iter().filter_map(|shape| with_shape(basis, shape));
            candidates.min_by(|a, b| a.deviance.total_cmp(&b.deviance))
        })
    }
}

/// E and B leak into each other, so each is fitted again once the other is known.
fn sweeps(spectra: usize) -> usize {
    if spectra == 4 { 2 } else { 1 }
}

impl FittedSignal {
    /// That of a field with itself.
    pub fn of_field(data: &PairData) -> Self {
        let (fit, (count, _, length)) = (PairFit::new(data), data.measured.coupled.dim());
        let noise = data.measured.white / data.overlap;
        let mut spectra = Array2::zeros((count * count, length));
        let mut totals = Array2::zeros((count, fit.modes.len()));
        for i in (0..count).cycle().take(count * sweeps(count * count)) {
            let problem = fit.problem(i * count + i, &spectra, noise);
            let power = problem.stiffest_power();
            totals.row_mut(i).assign(&problem.mean(&power));
            spectra.row_mut(i * count + i).assign(&power);
        }
        let signal = spectra.into_shape_with_order((count, count, length)).expect("the same size");
        let mut own = Self { signal, noise, totals };
        if count == 2 {
            let mixed = own.cross(&own, &fit, &[1, 2]).slice_move(s![0, 1, ..]);
            own.signal.slice_mut(s![0, 1, ..]).assign(&mixed);
            own.signal.slice_mut(s![1, 0, ..]).assign(&mixed);
        }
        own
    }

    /// That of two fields, given their own.
    pub fn of_pair(data: &PairData, [a, b]: [&Self; 2]) -> Self {
        let all = Vec::from_iter(0..a.totals.nrows() * b.totals.nrows());
        Self {
            signal: a.cross(b, &PairFit::new(data), &all),
            noise: 0.0,
            totals: Array2::zeros((0, 0)),
        }
    }

    /// Some of the spectra of this field with another. Each follows the geometric mean of the two
    /// signals, or of the two total powers, since a field may show in a cross-spectrum alone.
    fn cross(&self, other: &Self, fit: &PairFit, wanted: &[usize]) -> Array3<f64> {
        let (m, n, length) = (self.totals.nrows(), other.totals.nrows(), fit.support.len());
        let mut spectra = Array2::zeros((m * n, length));
        for &p in wanted.iter().cycle().take(wanted.len() * sweeps(m * n)) {
            let (i, j) = (p / n, p % n);
            let [a, b] = [self.signal.slice(s![i, i, ..]), other.signal.slice(s![j, j, ..])];
            let shape =
                |[x, y]: [f64; 2]| (&a + x).abs().sqrt() * (&b + y).abs().sqrt() * &fit.support;
            let shapes = [[0.0; 2], [self.noise, other.noise]].map(shape);
            let products = &self.totals.row(i) * &other.totals.row(j);
            let cross = fit.problem(p, &spectra, 0.0).stiffest_cross(&shapes, &products);
            spectra.row_mut(p).assign(&cross);
        }
        spectra.into_shape_with_order((m, n, length)).expect("the same size")
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;
    use std::sync::Arc;

    use rand_distr::{ChiSquared, Distribution};

    use super::*;
    use crate::base::seed::Seed;
    use crate::estimator::integrals::Nodes;

    /// The fit to one realisation of a spectrum and white noise, on the whole sky.
    fn fitted(lmax: usize, spectrum: impl Fn(f64) -> f64, white: f64) -> Vec<f64> {
        let random = &mut Seed(1).generator();
        let coupled = Array3::from_shape_fn((1, 1, lmax + 1), |(.., ell)| {
            let modes = (2 * ell + 1) as f64;
            (spectrum(ell as f64) + white) * ChiSquared::new(modes).unwrap().sample(random) / modes
                - white
        });
        let masks = ndarray::array![4.0 * PI];
        let data = PairData {
            measured: &Measured { coupled, white },
            coupling: Coupling::new(Arc::new(Nodes::new(lmax, 0)), [0, 0], masks.view()),
            overlap: 1.0,
            sky_fraction: 1.0,
            first_ell: 2,
            spin: 0,
        };
        FittedSignal::of_field(&data).signal.into_iter().collect()
    }

    #[test]
    fn a_power_law_comes_back_without_its_scatter() {
        let spectrum = |ell: f64| (ell + 0.5).powf(-1.5);
        for (ell, got) in fitted(300, spectrum, 1e-4).into_iter().enumerate().skip(2) {
            // Ten multipoles at ℓ = 10 alone would scatter by 10%.
            assert!((got / spectrum(ell as f64) - 1.0).abs() < 0.05, "{ell}");
        }
    }

    #[test]
    fn acoustic_peaks_are_followed() {
        let spectrum =
            |ell: f64| (1.0 - 0.5 * (2.0 * PI * ell / 300.0).cos()) / (ell + 10.0).powi(2);
        for (ell, got) in fitted(2000, spectrum, 0.0).into_iter().enumerate().take(1950).skip(50) {
            assert!((got / spectrum(ell as f64) - 1.0).abs() < 0.06, "{ell}");
        }
    }

    #[test]
    fn noise_alone_has_no_signal() {
        assert!(fitted(300, |_| 0.0, 1.0).iter().all(|&power| power == 0.0));
    }
}
