//! What a run will do, as plain data, with its memory and time.

use std::fmt;

use serde::Serialize;

use super::context::Context;
use super::covariance::{CovarianceRows, KEPT_LMAX};
use super::mask_work::MaskWork;
use super::narrow_kernel::usual_band_limit;
use super::pipeline::MainPass;
use super::prepared::Prepared;
use super::{auto, fits, means, windows};
use crate::base::cost::{Cost, alm_bytes, duration, gigabytes, out_of_memory, with_overhead};
use crate::base::error::{Result, refuse};
use crate::base::key::Key;
use crate::covariance::exact::Ladder;
use crate::covariance::{Workload, jackknife, narrow_kernel};
use crate::estimator::field::ResolvedField;
use crate::input::method::{Jackknife, Method};
use crate::rows::{PassCost, Requests, RowSet};

/// The allocator keeps freed memory for about a second. That is up to so many bytes of a pass's grids,
/// which the next pass may find still held.
const LINGERING: f64 = 5e8;

/// One transform.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PlannedTransform {
    /// What is transformed, such as `shear.weight · shear.values`.
    pub quantity: String,
    /// Its spin.
    pub spin: usize,
    /// Its band limit.
    pub lmax: usize,
}

/// One pass over a catalogue, or over the maps of one resolution.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PlannedRead {
    /// What is read.
    pub source: String,
    /// Its rows or pixels; an estimate for some files.
    pub rows: u64,
    /// The transforms that the pass makes together.
    pub transforms: Vec<PlannedTransform>,
}

/// The work of a run that starts with nothing cached. `Display` prints it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The band limit of the fields.
    pub lmax: usize,
    /// The band limit of the masks.
    pub mask_lmax: usize,
    /// The passes, in order.
    pub reads: Vec<PlannedRead>,
    /// The number of spectra.
    pub spectra: usize,
    /// Pairs of fields whose signal enters the covariance.
    pub legs: usize,
    /// Distinct blocks of the covariance.
    pub blocks: usize,
    /// Bytes at the peak, beside the input arrays: for a small footprint, and at most. The second
    /// is for the whole sky, or a cap around the data, and for all that the data may call for.
    pub memory: [u64; 2],
    /// Bytes for the whole sky, if the data call for no longer masks and no more exact bins.
    #[serde(skip)]
    usual_memory: u64,
    /// Whether the footprint has been found. The cap around it then stands for the whole sky.
    #[serde(skip)]
    has_view: bool,
    /// A rough wall time on the current threads, in seconds.
    pub seconds: f64,
}

fn describe_pass(set: &RowSet, requests: Requests) -> PlannedRead {
    let all = requests.transforms.into_values();
    let mut transforms: Vec<_> = all
        .map(|(expr, lmax)| PlannedTransform { quantity: expr.label, spin: expr.spin, lmax })
        .collect();
    transforms.sort_by(|a, b| (b.lmax, &a.quantity).cmp(&(a.lmax, &b.quantity)));
    PlannedRead { source: set.name.clone(), rows: set.count, transforms }
}

/// The passes so far.
#[derive(Clone, Default)]
struct Passes {
    reads: Vec<PlannedRead>,
    /// Bytes of the transforms that they leave.
    kept: f64,
    /// Bytes at their peak, for a small footprint and for the whole sky.
    least: f64,
    most: f64,
    core_seconds: f64,
}

impl Passes {
    fn add(&mut self, sets: &[RowSet], requests: Requests) {
        for (index, requests) in requests.by_row_set() {
            let cost = PassCost::new(&sets[index], &requests);
            self.kept += cost.kept;
            self.least = self.least.max(self.kept + cost.rows);
            self.most = self.most.max(self.kept + cost.rows + cost.grids);
            self.core_seconds += cost.core_seconds;
            self.reads.push(describe_pass(&sets[index], requests));
        }
    }
}

/// The exact part of a covariance: what it is sure to take, and the bytes that it cannot pass.
fn exact_cost(prepared: &Prepared) -> (Cost, f64) {
    let signal_end = prepared.theory.lmax().max(prepared.lmax());
    let ladder = |options| Ladder::new(prepared.workload(), options, signal_end);
    match prepared.method {
        Method::None | Method::NarrowKernel => Default::default(),
        Method::Exact(options) => {
            let ladder = ladder(options);
            (Ladder::cost(&ladder.levels(0, ladder.last())), ladder.most_bytes(signal_end))
        }
        // Only the data can tell how much further it must go.
        Method::Auto(options) | Method::Jackknife(Jackknife { analytic: options, .. }) => {
            let ladder = ladder(options.exact());
            let mut cost = Ladder::cost(&ladder.levels(0, ladder.first_comparison()));
            cost.core_seconds = cost.core_seconds.min(options.budget.unwrap_or(f64::INFINITY));
            (cost, ladder.most_bytes(signal_end).min(auto::most_bytes(options)))
        }
    }
}

/// Bytes of the windows, where the masks go to `mask_lmax`, and of a few copies of the covariance.
fn results_bytes(prepared: &Prepared, work: &Workload, mask_lmax: usize) -> f64 {
    let coupled = prepared.theory.lmax().clamp(prepared.lmax(), prepared.lmax() + mask_lmax);
    let window_lmax = prepared.setup.window_lmax.unwrap_or(coupled);
    let per_window = 24.0 * (prepared.binning.count * (window_lmax + 1)) as f64;
    let windows = prepared.pairs.iter().map(|&pair| per_window * work.spectra(pair).powi(2));
    let side = if prepared.legs.is_empty() { 0.0 } else { work.bandpowers(work.bins.count()) };
    let terms = prepared.setup.terms(prepared.cone.as_ref().map(|cone| &cone.cosmology)).len();
    windows.sum::<f64>() + (40 + 16 * terms) as f64 * side * side
}

/// The passes that a run is sure to make, its fields, and the requests of its main pass. They are
/// the same requests as the run makes, and none is met.
fn passes(prepared: &Prepared) -> (Passes, Vec<ResolvedField>, Requests) {
    let ([of_means, of_modes], fields) = fits::pretend(prepared);
    let mut main = Requests::default();
    MainPass::request(&mut main, prepared, &fields, &MaskWork::default());
    CovarianceRows::request(&mut main, prepared, &fields);
    main.transforms
        .retain(|key, (_, lmax)| of_modes.transforms.get(key).is_none_or(|done| done.1 < *lmax));
    let mut passes = Passes::default();
    let mut of_expressions = Requests::default();
    means::request(&mut of_expressions, prepared);
    [of_expressions, of_means, of_modes, main.clone()]
        .into_iter()
        .for_each(|requests| passes.add(&prepared.survey.sets, requests));
    (passes, fields, main)
}

pub(super) fn reads(prepared: &Prepared) -> Vec<PlannedRead> {
    passes(prepared).0.reads
}

pub(super) fn plan(prepared: &Prepared) -> Plan {
    let (setup, sets, work) = (prepared.setup, &prepared.survey.sets, prepared.workload());
    let (mut passes, fields, main) = passes(prepared);
    let scalars = main.transforms.values().filter(|(expr, _)| expr.spin == 0);
    let for_exact: f64 = scalars.map(|&(_, lmax)| alm_bytes(lmax.min(KEPT_LMAX))).sum();

    let (mut longest, farthest) = (passes.clone(), windows::farthest_needed(prepared));
    if farthest > setup.mask_lmax {
        let mut masks = Requests::default();
        for &field in &prepared.used_fields {
            masks.alms(&fields[field].mask, farthest);
        }
        longest.add(sets, masks);
    }
    if setup.window_lmax.is_some() {
        passes = longest.clone();
    }

    let (mut narrow, mut least_for_narrow, mut most_for_narrow) = (Cost::default(), 0.0, 0.0);
    if matches!(prepared.method, Method::NarrowKernel | Method::Auto(_)) {
        let bytes = |band_limit| super::narrow_kernel::bytes(prepared, &fields, band_limit);
        let core_seconds = narrow_kernel::core_seconds(&work);
        narrow = Cost { bytes: bytes(usual_band_limit(prepared)), core_seconds };
        least_for_narrow = bytes(narrow_kernel::least_band_limit(setup.mask_lmax));
        // Maps that have not converged go as far as the masks.
        let mut further = Requests::default();
        super::narrow_kernel::request(&mut further, prepared, &fields, setup.mask_lmax);
        let is_new = |key: &Key, lmax| main.transforms.get(key).is_some_and(|done| done.1 < lmax);
        further.transforms.retain(|key, (_, lmax)| is_new(key, *lmax));
        let kept = longest.kept;
        longest.add(sets, further);
        most_for_narrow = longest.kept - kept + bytes(setup.mask_lmax);
    }
    if longest.reads.len() > passes.reads.len() {
        longest.most += (passes.most - passes.least).min(LINGERING);
    }
    let (exact, most_for_exact) = exact_cost(prepared);
    let of_regions = |options: Jackknife| jackknife::cost(setup, &fields, options.count());
    let regions = prepared.jackknife.map(of_regions).unwrap_or_default();
    let peak = |of_passes: f64, [of_narrow, of_exact]: [f64; 2], mask_lmax: usize| {
        let of_covariance = (passes.kept + of_narrow).max(for_exact + of_exact);
        // The pass for the regions takes what the largest before it did.
        let of_regions = if prepared.jackknife.is_some() { regions.bytes + of_passes } else { 0.0 };
        let of_covariance = of_covariance.max(of_regions);
        with_overhead(of_passes.max(of_covariance + results_bytes(prepared, &work, mask_lmax)))
    };
    // The default covariance stops where memory ends, and says so.
    let is_optional = matches!(prepared.method, Method::Auto(_));
    let least = peak(
        passes.least,
        [least_for_narrow, if is_optional { 0.0 } else { exact.bytes }],
        setup.mask_lmax,
    );
    let core_seconds =
        passes.core_seconds + narrow.core_seconds + exact.core_seconds + regions.core_seconds;
    let (spectra, legs) = (prepared.pairs.len(), prepared.legs.len());
    Plan {
        lmax: prepared.lmax(),
        mask_lmax: setup.mask_lmax,
        spectra,
        legs,
        blocks: if legs == 0 { 0 } else { spectra * (spectra + 1) / 2 },
        memory: [
            least,
            peak(longest.most, [most_for_narrow, most_for_exact.max(exact.bytes)], farthest),
        ],
        usual_memory: peak(passes.most, [narrow.bytes, exact.bytes], setup.mask_lmax),
        has_view: work.view.is_some(),
        seconds: Cost { core_seconds, ..narrow }.seconds(),
        reads: passes.reads,
    }
}

/// Refuses a run that cannot fit in the context's memory.
pub(crate) fn check_memory(prepared: &Prepared, context: &Context) -> Result<()> {
    let Some(limit) = context.memory else { return Ok(()) };
    let plan = plan(prepared);
    let Plan { memory: [least, _], usual_memory: most, .. } = plan;
    if least > limit {
        refuse!("{}", out_of_memory("this analysis", least, limit));
    }
    if most > limit {
        let [most, limit] = [most, limit].map(gigabytes);
        context.progress.warn(&format!("on {} this analysis would need {most}, past the memory limit of {limit}; a smaller footprint may fit", plan.largest_area()));
    }
    Ok(())
}

impl Plan {
    fn largest_area(&self) -> &str {
        if self.has_view { "the whole cap around the data" } else { "the whole sky" }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "lmax {}, mask_lmax {}", self.lmax, self.mask_lmax)?;
        for read in &self.reads {
            writeln!(f, "read {} ({} rows)", read.source, read.rows)?;
            for PlannedTransform { quantity, spin, lmax } in &read.transforms {
                writeln!(f, "  transform {quantity} (spin {spin}, lmax {lmax})")?;
            }
        }
        writeln!(
            f,
            "{} spectra, {} legs, {} covariance blocks",
            self.spectra, self.legs, self.blocks
        )?;
        let ([least, most], usual) = (self.memory.map(gigabytes), gigabytes(self.usual_memory));
        let area = self.largest_area();
        writeln!(f, "memory: from {least} for a small footprint to {usual} for {area}")?;
        if most != usual {
            writeln!(f, "  at most {most}, if the data call for longer masks or more exact bins")?;
        }
        write!(f, "time: {}", duration(self.seconds))
    }
}
