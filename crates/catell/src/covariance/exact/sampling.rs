//! The probe solver: how many probes each bin gets, and the error that is left.
//!
//! For bins p and q, Cov = X[p,q] − y[p] − y[q] + Z (see [`super::probe`]), with X taken from the probes of the bin with
//! fewer modes. Decoupling amplifies the noise of these terms, so each probe's share is decoupled
//! before its scatter is measured.

use ndarray::{Array2, Array3, ArrayView3, s};

use super::Inverse;
use super::probe::{Batch, Family};
use crate::base::error::{Result, mismatch};
use crate::base::linalg::{correlation_scales, product};
use crate::base::progress::Progress;
use crate::base::spectra::modes;
use crate::covariance::Workload;
use crate::input::method::Exact;
use crate::model::Model;

/// Random probes that a family starts with: enough for a fair estimate of their scatter.
const FIRST: usize = 32;
/// Real columns that go through a transform together. More would outgrow the cache.
const COLUMNS: usize = 16;

/// The decoupled shares of one family's probes.
struct Tally {
    family: Family,
    /// The modes of its bin.
    modes: usize,
    count: usize,
    wanted: usize,
    sum: Array2<f64>,
    squares: Array2<f64>,
}

impl Tally {
    fn is_exact(&self) -> bool {
        matches!(self.family, Family::Modes(_))
    }

    fn estimate(&self) -> Array2<f64> {
        &self.sum / if self.is_exact() { 1.0 } else { self.count as f64 }
    }

    /// The standard deviation of one probe's share, over `scale`.
    fn scatter(&self, scale: &Array2<f64>) -> Array2<f64> {
        let n = self.count as f64;
        let scatter = ((&self.squares - self.sum.pow2() / n) / (n - 1.0))
            .mapv(|variance| variance.max(0.0).sqrt());
        if self.is_exact() { Array2::zeros(scale.dim()) } else { scatter * scale }
    }

    /// Asks for probes. If that is as many as the bin has modes, it takes the modes instead.
    fn want(&mut self, count: usize) {
        match self.family {
            Family::Random(bin) if 5 * count >= 4 * self.modes => {
                (self.family, self.count, self.wanted) = (Family::Modes(bin), 0, self.modes);
                self.sum.fill(0.0);
            }
            Family::Modes(_) => {}
            _ => self.wanted = count.max(self.count),
        }
    }
}

/// Turns a probe's numbers into its share of the decoupled covariance.
struct Shares<'a> {
    inverse: &'a Inverse,
    /// For each bin, its number of modes and its index. X of two bins comes from the probes of the
    /// one that sorts first.
    ranks: Vec<(usize, usize)>,
    /// `[spectrum, bin]`: the fraction of the bin from which self-pairs are removed.
    resolved: Array2<f64>,
    /// The inverse as one matrix, with columns `[spectrum, bin]`.
    columns: Array3<f64>,
}

impl Shares<'_> {
    fn of(&self, family: Family, values: &[f64]) -> Result<Array2<f64>> {
        let (spectra, bins) = self.resolved.dim();
        let values =
            ArrayView3::from_shape((spectra, spectra, bins + 1), values).map_err(|_| mismatch())?;
        let entry = |p: usize, bin: usize, q: usize| match family {
            Family::Sources => 0.5 * self.resolved[[p, bin]] * values[[p, q, bins]],
            Family::Modes(own) | Family::Random(own) => {
                let share = 0.5 + 0.5 * f64::from(self.ranks[bin].cmp(&self.ranks[own]) as i8);
                share * values[[p, q, bin]] - self.resolved[[p, bin]] * values[[p, q, bins]]
            }
        };
        let left = self.inverse.times(
            Array2::from_shape_fn((spectra * bins, spectra), |(i, q)| entry(i / bins, i % bins, q))
                .view(),
        );
        let right = match family {
            Family::Sources => (&self.columns * &self.resolved).sum_axis(ndarray::Axis(2)),
            Family::Modes(own) | Family::Random(own) => {
                self.columns.slice(s![.., .., own]).to_owned()
            }
        };
        let half = product(left.view(), right.t());
        Ok(&half + &half.t())
    }
}

/// Bytes that one probe holds while its batch runs.
pub(super) fn bytes_per_probe(work: &Workload, signal_lmax: usize) -> f64 {
    let (rows, components) = (work.most(|field| field.rows), work.total(|field| field.components));
    (components * components + 3.0) * (8.0 * rows + 24.0 * (signal_lmax * signal_lmax) as f64)
}

/// Runs batches of probes, here or on workers.
pub(crate) trait ProbeRunner {
    /// How many batches it should get at once.
    fn capacity(&self) -> usize;

    /// See [`super::run_batches`].
    fn run(&self, batches: &[Batch]) -> Result<Vec<Vec<f64>>>;
}

/// The decoupled covariance by the probe solver, and its largest relative error.
pub(crate) fn probed(
    model: &Model,
    inverse: &Inverse,
    work: &Workload,
    options: Exact,
    runner: &dyn ProbeRunner,
    progress: &dyn Progress,
) -> Result<(Array2<f64>, f64)> {
    let (spectra, bins): (_, Vec<_>) = (model.spectra(), model.bins.ranges().collect());
    let size = spectra.len() * bins.len();
    let resolved = |(p, bin): (usize, usize)| {
        let [a, b] = spectra[p].map(|[field, _]| &model.fields[field]);
        let shared = a.spin == b.spin
            && a.row_sets.iter().any(|rows| rows.has_sources() && b.row_sets.contains(rows));
        let with_modes = bins[bin].clone().filter(|&ell| ell >= a.spin);
        f64::from(shared) * with_modes.map(|ell| model.bins.weight(&bins[bin], ell)).sum::<f64>()
    };
    let shares = Shares {
        inverse,
        ranks: bins.iter().map(modes).zip(0..).collect(),
        resolved: Array2::from_shape_fn((spectra.len(), bins.len()), resolved),
        columns: inverse
            .times(Array2::eye(size).view())
            .into_shape_with_order((size, spectra.len(), bins.len()))
            .expect("the same size"),
    };
    let families = shares.ranks.iter().map(|&(modes, bin)| (Family::Random(bin), modes));
    let families = families
        .chain(shares.resolved.iter().any(|&share| share > 0.0).then_some((Family::Sources, 0)));
    let zeros = Array2::zeros((size, size));
    let tally = |(family, modes)| Tally {
        family,
        modes,
        count: 0,
        wanted: 0,
        sum: zeros.clone(),
        squares: zeros.clone(),
    };
    let mut tallies: Vec<Tally> = families.map(tally).collect();
    tallies.iter_mut().for_each(|tally| tally.want(FIRST));

    let fitting =
        options.memory as f64 / bytes_per_probe(work, model.signal.lmax().max(model.bins.lmax()));
    let together = (fitting as usize).clamp(
        1,
        COLUMNS / model.used_fields().iter().map(|&f| model.components(f)).max().unwrap_or(1),
    );
    let mut stage = "covariance: probes".to_string();
    loop {
        let batches = |(index, tally): (usize, &Tally)| {
            let (family, end) = (tally.family, tally.wanted);
            (tally.count..end).step_by(together).map(move |first| {
                (
                    index,
                    Batch { family, probes: first..end.min(first + together), seed: options.seed },
                )
            })
        };
        let batches: Vec<(usize, Batch)> = tallies.iter().enumerate().flat_map(batches).collect();
        progress.stage(&stage, Some(batches.iter().map(|batch| batch.1.probes.len() as u64).sum()));
        for wave in batches.chunks(runner.capacity()) {
            let owners =
                wave.iter().flat_map(|(index, batch)| batch.probes.clone().map(move |_| *index));
            for (index, values) in
                owners.zip(runner.run(&Vec::from_iter(wave.iter().map(|entry| entry.1.clone())))?)
            {
                let (share, tally) =
                    (shares.of(tallies[index].family, &values)?, &mut tallies[index]);
                tally.sum += &share;
                tally.squares += &share.pow2();
                tally.count += 1;
                progress.advance(1);
            }
        }
        let matrix = tallies.iter().fold(zeros.clone(), |sum, tally| sum + tally.estimate());
        let scale = correlation_scales(matrix.diag());
        let errors = tallies
            .iter()
            .fold(zeros.clone(), |sum, tally| {
                sum + tally.scatter(&scale).pow2() / tally.count as f64
            })
            .sqrt();
        let error = errors.fold(0.0, |most: f64, &error| most.max(error));
        let random: usize =
            tallies.iter().filter(|tally| !tally.is_exact()).map(|tally| tally.count).sum();
        if error <= options.tolerance || !error.is_finite() || random >= options.max_probes {
            let exact = tallies.iter().filter(|tally| tally.is_exact()).count();
            progress.note(&format!("the probe solver summed every mode in {exact} of {} bins, and used {random} random probes; its largest error is {:.2}% of √(C_ii C_jj)", bins.len(), 100.0 * error));
            if error > options.tolerance {
                progress.warn(&format!("the probe solver reached its limit of {} probes with an error of {:.2}%, above the tolerance of {}%: raise max_probes, or use the dense solver", options.max_probes, 100.0 * error, 100.0 * options.tolerance));
            }
            return Ok((matrix, error));
        }
        allocate(&mut tallies, &scale, &errors, options.tolerance, options.max_probes - random);
        stage = format!("covariance: more probes, from an error of {:.1}%", 100.0 * error);
    }
}

/// Raises each family's count towards the least that meets the tolerance: for one element with
/// scatters σ_k, that is n_k = σ_k Σσ / tolerance².
fn allocate(
    tallies: &mut [Tally],
    scale: &Array2<f64>,
    errors: &Array2<f64>,
    tolerance: f64,
    left: usize,
) {
    let total = tallies
        .iter()
        .fold(Array2::<f64>::zeros(scale.dim()), |sum, tally| sum + tally.scatter(scale));
    let failing =
        total * errors.mapv(|error| f64::from(error > tolerance)) / (0.97 * tolerance).powi(2);
    // Scatters are rough at first, so no family more than triples in a round.
    let extra = |tally: &Tally| {
        let best = (tally.scatter(scale) * &failing).fold(0.0, |most: f64, &count| most.max(count));
        (best.ceil() as usize).saturating_sub(tally.count).min(2 * tally.count).next_multiple_of(8)
    };
    let extras: Vec<usize> = tallies.iter().map(extra).collect();
    let share = (left as f64 / extras.iter().sum::<usize>() as f64).min(1.0);
    for (tally, extra) in tallies.iter_mut().zip(extras) {
        tally.want(tally.count + (extra as f64 * share).ceil() as usize);
    }
}
