//! A case against its targets.

use ndarray::{Array1, Array2};

use super::cases::{Case, Target};
use crate::base::spectra::modes;
use crate::input::bins::Bins;
use crate::results::{Covariance, Simulated};
use crate::simulate::check::{Check, Compared, limit, worst};

/// The blocks and the cases of the whole validation, among which the false alarms are shared.
const BLOCKS: usize = 19;
const CASES: usize = 61;

/// How a case went.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The case.
    pub case: Case,
    /// The sizes of its mock survey, in words.
    pub sizes: String,
    /// How its covariance was made.
    pub method: String,
    /// The checks of its spectrum, or of its two spectra as one data vector.
    pub check: Check,
    /// The same with the narrow kernel, which is the paper's method.
    pub narrow_kernel: Check,
    /// For two spectra, every element of the block between them, row by row.
    pub block: Option<Compared>,
    /// For two spectra, the block's diagonal as one number: its weighted sum.
    pub amplitude: Option<Compared>,
    /// The targets that it misses.
    pub misses: Vec<String>,
}

/// Every element of the block between two spectra, and its diagonal weighted by signal over noise.
fn block(
    simulated: &Simulated,
    covariance: &Array2<f64>,
    [first, second]: [&[usize]; 2],
) -> [Compared; 2] {
    let (x, y) = (simulated.deviations(first), simulated.deviations(second));
    let (mut elements, mut amplitude) = (Compared::default(), Compared::default());
    let (mut predicted, mut sums) = (0.0, Array1::zeros(x.nrows()));
    for (i, &p) in first.iter().enumerate() {
        for (j, &q) in second.iter().enumerate() {
            let (analytic, products) = (covariance[[p, q]], &x.column(i) * &y.column(j));
            elements.push(analytic, products.view());
            if i == j {
                let weight =
                    analytic / (covariance[[p, p]] * covariance[[q, q]] + analytic * analytic);
                predicted += weight * analytic;
                sums.scaled_add(weight, &products);
            }
        }
    }
    amplitude.push(predicted, sums.view());
    [elements, amplitude]
}

impl Outcome {
    pub(super) fn new(case: &Case, [simulated, narrow]: [&Simulated; 2], sizes: &str) -> Self {
        let (spectra, covariance) = (simulated.spectra(), simulated.analytic());
        let find = |name: &String| spectra.iter().find(|spectrum| spectrum.0 == *name);
        let points: Vec<&[usize]> = case
            .spectra
            .iter()
            .map(|name| &find(name).expect("a scene has its cases' pairs").1[..])
            .collect();
        let all = points.concat();
        let [block, amplitude] = match points[..] {
            [first, second] => block(simulated, &covariance, [first, second]).map(Some),
            _ => [None, None],
        };
        let check = |own: &Simulated, covariance: Array2<f64>| {
            own.check(case.spectra.join(", "), &all, covariance.view(), [all.len(), 1])
        };
        let describe = |joint: &Covariance| match &joint.comparison {
            Some(own) => format!("{}, exact to ℓ = {}", joint.method, own.exact_lmax),
            None => joint.method.clone(),
        };
        let mut outcome = Self {
            case: case.clone(),
            sizes: sizes.into(),
            method: simulated.results.joint.as_ref().map(describe).unwrap_or_default(),
            check: check(simulated, covariance),
            narrow_kernel: check(narrow, narrow.analytic()),
            block,
            amplitude,
            misses: Vec::new(),
        };
        outcome.misses = case
            .targets
            .iter()
            .filter_map(|&target| outcome.miss(target, &simulated.results.bins))
            .collect();
        let (bin, pull) = worst(outcome.check.mean.pulls());
        if pull > limit(CASES * all.len(), outcome.sims()) {
            let (bias, ell) = (pull / (outcome.sims() as f64).sqrt(), outcome.check.ell[bin]);
            outcome.misses.push(format!("mean {bias:.2}σ off at ℓ = {ell}"));
        }
        outcome
    }

    /// The number of simulations.
    pub fn sims(&self) -> usize {
        self.check.chi2.len()
    }

    /// The largest pull of a variance, or of an element of the block if there is one.
    pub fn worst_pull(&self) -> f64 {
        worst(self.block.as_ref().unwrap_or(&self.check.variance).pulls()).1
    }

    /// With too few simulations to resolve a tolerance, sampling error takes its place.
    fn miss(&self, target: Target, bins: &Bins) -> Option<String> {
        let (check, sims, pull) = (&self.check, self.sims(), self.worst_pull());
        match target {
            Target::Chi2(tolerance) => {
                let [chi2, error] = check.chi2_per_dof();
                ((chi2 - 1.0).abs() > tolerance.max(3.0 * error))
                    .then(|| format!("χ²/dof {chi2:.3}"))
            }
            Target::Block => {
                let (block, amplitude) = self.block.as_ref().zip(self.amplitude.as_ref())?;
                if pull > limit(BLOCKS * block.sample.len(), sims) {
                    return Some(format!("an element {pull:.1}σ off"));
                }
                let is_off = worst(amplitude.pulls()).1 > limit(BLOCKS, sims);
                is_off.then(|| format!("block {:.3} times the simulations'", amplitude.ratios()[0]))
            }
            Target::Tail => {
                let (ours, theirs) = (check.tail(), check.sample_tail()?);
                let error = (theirs.max(0.05) * (1.0 - theirs) / sims as f64).sqrt();
                ((ours - theirs).abs() > 2.0 * error)
                    .then(|| format!("tail {:.1}σ off", (ours - theirs).abs() / error))
            }
            Target::Variances(tolerance) => {
                let ratios = check.variance.ratios();
                let (bin, off) = worst(ratios.iter().map(|ratio| ratio - 1.0));
                let noise = 3.0 * (2.0 / sims as f64).sqrt();
                (off > tolerance.max(noise))
                    .then(|| format!("variance {:.2}× at ℓ = {}", ratios[bin], check.ell[bin]))
            }
            Target::Fitted(sky_fraction) => {
                // Each variance goes as the square of a power that is known to √(2/ν) at worst.
                let squares: f64 =
                    bins.ranges().map(|ells| 8.0 / (sky_fraction * modes(&ells) as f64)).sum();
                self.miss(Target::Chi2(0.05 + 2.0 * squares.sqrt() / bins.count() as f64), bins)
            }
            Target::Bounded(chi2_range, variance_range) => {
                let is_outside = |value: f64, error: f64, [least, most]: [f64; 2]| {
                    value < least * (1.0 - 3.0 * error) || value > most * (1.0 + 3.0 * error)
                };
                let [chi2, error] = check.chi2_per_dof();
                if is_outside(chi2, error, chi2_range) {
                    return Some(format!("χ²/dof {chi2:.3}, past its known limit"));
                }
                let Compared { sample, error, .. } = &check.variance;
                let mut ratios = check.variance.ratios().into_iter().enumerate();
                let (bin, ratio) = ratios
                    .find(|&(i, ratio)| is_outside(ratio, error[i] / sample[i], variance_range))?;
                Some(format!(
                    "variance {ratio:.2}× at ℓ = {}, past its known limit",
                    check.ell[bin]
                ))
            }
            Target::Exact => (pull > 3.5).then(|| format!("a variance {pull:.1}σ off")),
        }
    }
}
