//! The exact Gaussian covariance of the decoupled bandpowers, and the choice of its solver.

mod dense;
mod kernel;
mod probe;
mod sampling;

use catell_sht::{components, timed};
use ndarray::{Array2, ArrayView2, s};

use super::Solution;
use crate::Kind;
use crate::error::{Result, check_limit, refuse};
use crate::estimate::Run;
use crate::linalg::add_product;
pub(super) use crate::model::needs;
use crate::model::{Model, Resident};
use crate::plan::{duration, transform_seconds, wall};
use crate::quantity::Quantity;
use crate::theory::point_variance;
pub(crate) use probe::Batch;
pub(crate) use sampling::run_batches;

/// Core-seconds below which the dense solver wins anyway, since it has no random error.
const QUICK: f64 = 30.0;

/// How the exact covariance is computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Solver {
    /// Whichever is expected to be faster.
    #[default]
    Auto,
    /// Matrices over pairs of sources. It has no random error, and takes only sampled fields.
    Dense,
    /// Transforms of probe vectors. It takes every field and any number of sources.
    Probe,
}

/// Settings of the exact covariance. Start from `Exact::default()`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Exact {
    /// The solver.
    pub solver: Solver,
    /// The probe solver stops once no element has a standard error above this share of
    /// √(C_ii C_jj); 0.01 by default.
    pub tolerance: f64,
    /// It stops sooner, with a warning, after this many random probes; 100,000 by default.
    pub max_probes: usize,
    /// The seed of the probes.
    pub seed: u64,
    /// Bytes for the dense solver's blocks, or for a batch of probes; 10⁹ by default.
    pub memory: u64,
    /// Signal past this multipole counts as white variance on each source. The default is
    /// max(4096, 2 lmax) for the dense solver, and 1.5 lmax + 32 for the probe solver.
    pub signal_lmax: Option<usize>,
}

impl Default for Exact {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            tolerance: 0.01,
            max_probes: 100_000,
            seed: 0,
            memory: 1_000_000_000,
            signal_lmax: None,
        }
    }
}

/// (B M U)⁻¹ of every pair: the blocks of one block-diagonal matrix.
struct Inverse(Vec<Array2<f64>>);

impl Inverse {
    fn times(&self, matrix: ArrayView2<f64>) -> Array2<f64> {
        let (mut out, mut first) = (Array2::zeros(matrix.dim()), 0);
        for block in &self.0 {
            let rows = s![first..first + block.nrows(), ..];
            add_product(out.slice_mut(rows), 1.0, block.view(), matrix.slice(rows));
            first += block.nrows();
        }
        out
    }
}

/// A field that the dense solver cannot take.
fn not_sampled(run: &Run) -> Option<usize> {
    run.fields().into_iter().find(|&field| run.survey.tracers[field].kind != Kind::Sampled)
}

pub(super) fn check(run: &Run, options: Exact) -> Result<()> {
    if let Some(field) = not_sampled(run).filter(|_| options.solver == Solver::Dense) {
        let tracer = &run.survey.tracers[field];
        refuse!(
            "the dense solver takes only sampled fields, but {} is a {} field: set solver = \"probe\"",
            tracer.name,
            tracer.kind.name()
        );
    }
    if !(options.tolerance > 0.0 && options.tolerance < 1.0) {
        refuse!(
            "the covariance's tolerance is {}, but must lie between 0 and 1",
            options.tolerance
        );
    }
    if options.max_probes == 0 {
        refuse!("max_probes must be at least 1");
    }
    if options.signal_lmax.is_some_and(|lmax| lmax < run.survey.lmax) {
        refuse!("signal_lmax must be at least the bins' lmax, {}", run.survey.lmax);
    }
    check_limit("signal_lmax", options.signal_lmax.unwrap_or(0), catell_sht::MAX_LMAX)
}

fn signal_lmax(run: &Run, options: Exact, solver: Solver) -> usize {
    let lmax = run.survey.lmax;
    options.signal_lmax.unwrap_or(if solver == Solver::Dense {
        (2 * lmax).max(4096)
    } else {
        lmax + lmax / 2 + 32
    })
}

/// The rows of non-zero weight, or all rows until they are counted.
fn count(run: &Run, weight: &Quantity) -> f64 {
    run.store
        .census(weight)
        .map_or(run.survey.sources[weight.home.source].rows, |census| census.count) as f64
}

/// The most rows of any field, and the components of all fields.
fn sizes(run: &Run) -> [f64; 2] {
    let tracers = || run.fields().into_iter().map(|field| &run.survey.tracers[field]);
    let rows = |weight: &Quantity| run.survey.sources[weight.home.source].rows as f64;
    let most = tracers()
        .map(|t| rows(&t.mask) + if t.is_density() { rows(&t.weight) } else { 0.0 })
        .fold(0.0, f64::max);
    [most, tracers().map(|tracer| components(tracer.spin) as f64).sum()]
}

fn dense_cost(run: &Run, options: Exact) -> [f64; 2] {
    let parts = |field: usize| components(run.survey.tracers[field].spin) as f64;
    let length = |field: usize| parts(field) * count(run, &run.survey.tracers[field].weight);
    let (all, longest) = (
        run.fields().into_iter().map(length).sum::<f64>(),
        run.fields().into_iter().map(length).fold(0.0, f64::max),
    );
    let forms =
        run.chosen().map(|[a, b]| parts(a) * parts(b)).sum::<f64>() * run.binning.count as f64;
    let side = dense::tile_side(options.memory as f64, forms, longest).min(longest);
    let mut seconds = 0.0;
    for [a, b] in run.chosen() {
        for ells in run.analysis.bins.ranges() {
            let columns = if dense::is_narrow(&ells, side as usize) {
                1.5 * (ells.end.pow(2) - ells.start.pow(2)) as f64 / side
            } else {
                1.0
            };
            // Products at 50 GFlop/s, and the kernel's table once for each row of tiles.
            let each = all * length(a) * length(b) * columns * (4e-11 + 6e-9 / side);
            seconds += each * parts(a) * parts(b) * if a == b { 1.0 } else { 2.0 };
        }
    }
    [(options.memory as f64).min(8.0 * (forms + 3.0) * longest * longest), seconds]
}

fn probe_cost(run: &Run, options: Exact) -> [f64; 2] {
    let ([rows, parts], lmax) = (sizes(run), run.survey.lmax);
    let signal = signal_lmax(run, options, Solver::Probe).min(run.theory.lmax().max(lmax));
    let tracers = || run.fields().into_iter().map(|field| &run.survey.tracers[field]);
    // Decoupling amplifies the probes' noise once there are fewer sources than modes.
    let fewest = tracers().map(|tracer| count(run, &tracer.weight)).fold(f64::INFINITY, f64::min);
    let per_bin =
        0.015 / options.tolerance.powi(2) * (1.0 + 0.1 * ((lmax * lmax) as f64 / fewest).powi(2));
    let probes = run
        .analysis
        .bins
        .ranges()
        .map(|ells| per_bin.min((ells.end.pow(2) - ells.start.pow(2)) as f64))
        .sum::<f64>()
        + per_bin;
    let iterations = tracers()
        .map(|tracer| run.survey.sources[tracer.mask.home.source].iterations)
        .max()
        .unwrap_or(0);
    let each = parts
        * (parts + 1.0)
        * (transform_seconds(rows, signal)
            + (1 + 2 * iterations) as f64 * transform_seconds(rows, lmax));
    let size = run
        .chosen()
        .map(|pair| run.tracers(pair).iter().map(|t| components(t.spin)).product::<usize>())
        .sum::<usize>()
        * run.binning.count;
    let held = sampling::bytes_per_probe(rows, parts, signal);
    let bytes = (16.0 * held).min(options.memory as f64).max(held)
        + (16 * (run.binning.count + 4) * size * size) as f64;
    [
        bytes + rows * (24.0 * parts + 12.0 * run.binning.count as f64),
        probes.min(options.max_probes as f64) * each,
    ]
}

/// The solver, with its bytes and core-seconds.
fn choose(run: &Run, options: Exact) -> (Solver, [f64; 2]) {
    let (dense, probe) = (dense_cost(run, options), probe_cost(run, options));
    match options.solver {
        Solver::Dense => (Solver::Dense, dense),
        Solver::Auto if not_sampled(run).is_none() && dense[1] <= probe[1].max(QUICK) => {
            (Solver::Dense, dense)
        }
        _ => (Solver::Probe, probe),
    }
}

pub(super) fn cost(run: &Run, options: Exact) -> [f64; 2] {
    choose(run, options).1
}

/// Says how much signal counts as white. Sources at one position share it, so for them it is not.
fn describe_tail(run: &Run, top: usize) {
    for field in run.fields() {
        let (tracer, Some(theory)) = (&run.survey.tracers[field], run.theory.get([field; 2]))
        else {
            continue;
        };
        let share = point_variance(theory, top + 1) / point_variance(theory, 0);
        if !(tracer.weight.on_points() && share > 0.0) {
            continue;
        }
        let tail = format!(
            "the exact covariance treats the signal of field {} past ℓ = {top}, {:.0}% of its variance, as white on each source",
            tracer.name,
            100.0 * share
        );
        let census = run.census(&tracer.weight);
        if share * census.repeats().0 as f64 > 1e-3 * census.count as f64 {
            run.log.warn(format!("{tail}. Repeated positions share that signal, so variances may be several per cent low, beyond any stated error: raise signal_lmax"));
        } else {
            run.log.note(tail);
        }
    }
}

pub(super) fn solve(run: &mut Run, options: Exact) -> Result<Solution> {
    let (solver, [_, seconds]) = choose(run, options);
    let (name, method) = if solver == Solver::Dense {
        ("dense", "exact (dense)")
    } else {
        ("probe", "exact (probe)")
    };
    run.log.note(format!(
        "the exact covariance uses the {name} solver, and should take {}",
        duration(wall(seconds))
    ));
    let top = signal_lmax(run, options, solver);
    describe_tail(run, top);
    if run.fields().into_iter().any(|field| run.survey.tracers[field].is_density()) {
        run.log.note("for clustering and momentum fields, the exact covariance is that of a Gaussian model: signal through the mask, plus shot noise".into());
    }
    run.store.alms.clear();
    let model = Model::new(run, top)?;
    let inverse = Inverse(
        model
            .pairs
            .iter()
            .map(|&pair| Ok(run.decoupling(pair)?.inverse.clone()))
            .collect::<Result<_>>()?,
    );
    if solver == Solver::Probe {
        let (matrix, error) = sampling::solve(run, &model, &inverse, options)?;
        return Ok(Solution { matrix, method, error: Some(error) });
    }
    let resident = Resident::load(&model, &run.survey)?;
    let coupled =
        timed("dense products", || dense::solve(&resident, options.memory, run.context.progress));
    let matrix = inverse.times(inverse.times(coupled.view()).t());
    Ok(Solution { matrix: (&matrix + &matrix.t()) * 0.5, method, error: None })
}
