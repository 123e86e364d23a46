//! What a run will do, as plain data, with its memory and time.

use std::fmt;

use catell_sht::{Grid, components};
use serde::Serialize;

use super::context::Context;
use super::covariance::CovarianceRows;
use super::fits;
use super::mask_work::MaskWork;
use super::pipeline::MainPass;
use super::prepared::Prepared;
use crate::base::cost::{Cost, alm_bytes, duration, gigabytes, out_of_memory, transform_seconds};
use crate::base::error::{Result, refuse};
use crate::covariance::exact::Ladder;
use crate::covariance::narrow_kernel;
use crate::input::method::Method;
use crate::rows::{Requests, RowSet, RowShape, points_per_pixel};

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
    /// Bytes at the peak, for a small footprint and for the whole sky, beside the input arrays.
    pub memory: [u64; 2],
    /// A rough wall time on the current threads, in seconds.
    pub seconds: f64,
}

/// The cost of one pass.
struct PassCost {
    /// Bytes of the coefficients that it leaves.
    kept: f64,
    /// Bytes while it runs, for a small footprint and for the whole sky.
    working: [f64; 2],
    core_seconds: f64,
}

fn describe_pass(set: &RowSet, requests: Requests) -> (PlannedRead, PassCost) {
    let highest = requests.transforms.values().map(|entry| entry.1).max().unwrap_or(0);
    let steps = set.id.nside.filter(|_| set.id.shape == RowShape::Steps);
    let rows =
        set.count as f64 * steps.map_or(1.0, |nside| points_per_pixel(nside, highest, set.epsilon));
    let buffers =
        rows.min(4e6) * (32 + 8 * set.inputs.len() + 4 * requests.transforms.len()) as f64;
    let (mut kept, mut core_seconds, mut grids, mut maps) = (0.0, 5e-8 * rows, 0.0, 0.0f64);
    let mut transforms = Vec::new();
    for (expr, lmax) in requests.transforms.into_values() {
        let columns = components(expr.spin) as f64;
        kept += columns * alm_bytes(lmax);
        core_seconds += columns * transform_seconds(rows, lmax) * (1 + 2 * set.iterations) as f64;
        if !set.id.has_sources() && steps.is_none() {
            maps = maps.max(24.0 * columns * rows);
        } else if let Ok(grid) = Grid::new(lmax, set.epsilon) {
            grids += columns * grid.bytes_per_column() as f64;
        }
        transforms.push(PlannedTransform { quantity: expr.label, spin: expr.spin, lmax });
    }
    transforms.sort_by(|a, b| (b.lmax, &a.quantity).cmp(&(a.lmax, &b.quantity)));
    let read = PlannedRead { source: set.name.clone(), rows: set.count, transforms };
    (read, PassCost { kept, working: [buffers + maps, buffers + maps + grids], core_seconds })
}

/// The plan of a run. It makes the same requests as the run does, and meets none of them.
pub(super) fn plan(prepared: &Prepared) -> Plan {
    let ([of_means, of_modes], fields) = fits::pretend(prepared);
    let [mut main, mut of_covariance] = <[Requests; 2]>::default();
    MainPass::request(&mut main, prepared, &fields, &MaskWork::default());
    if let (Some(window_lmax), false) =
        (prepared.setup.window_lmax, prepared.setup.is_mask_lmax_fixed)
    {
        for &field in &prepared.used_fields {
            main.alms(&fields[field].mask, prepared.lmax() + window_lmax);
        }
    }
    CovarianceRows::request(&mut of_covariance, prepared, &fields);
    let work = prepared.workload();
    let narrow = narrow_kernel::cost(&work, of_covariance.transforms.len());
    let ladder = |options| {
        Ladder::new(prepared.workload(), options, prepared.theory.lmax().max(prepared.lmax()))
    };
    let covariance = match prepared.method {
        Method::None => Cost::default(),
        Method::NarrowKernel => narrow,
        Method::Exact(options) => {
            let ladder = ladder(options);
            Ladder::cost(&ladder.levels(0, ladder.last()))
        }
        // Only the data can tell how much further it must go.
        Method::Auto(options) => {
            let ladder = ladder(options.exact());
            let exact = Ladder::cost(&ladder.levels(0, ladder.first_comparison()));
            let core_seconds = exact.core_seconds.min(options.budget.unwrap_or(f64::INFINITY));
            Cost {
                bytes: narrow.bytes.max(exact.bytes),
                core_seconds: narrow.core_seconds + core_seconds,
            }
        }
    };
    main.extend(of_covariance);
    main.transforms
        .retain(|key, (_, lmax)| of_modes.transforms.get(key).is_none_or(|done| done.1 < *lmax));

    let (mut reads, mut kept, mut peak) = (Vec::new(), 0.0, [0.0f64; 2]);
    let mut core_seconds = covariance.core_seconds;
    for (index, requests) in [of_means, of_modes, main].into_iter().flat_map(Requests::by_row_set) {
        let (read, cost) = describe_pass(&prepared.survey.sets[index], requests);
        kept += cost.kept;
        peak = [0, 1].map(|i| peak[i].max(kept + cost.working[i]));
        core_seconds += cost.core_seconds;
        reads.push(read);
    }
    let (spectra, legs) = (prepared.pairs.len(), prepared.legs.len());
    let coupled =
        prepared.theory.lmax().clamp(prepared.lmax(), prepared.lmax() + prepared.setup.mask_lmax);
    let window_lmax = prepared.setup.window_lmax.unwrap_or(coupled);
    let per_window = 16.0 * (prepared.binning.count * (window_lmax + 1)) as f64;
    let windows: f64 =
        prepared.pairs.iter().map(|&pair| per_window * work.spectra(pair).powi(2)).sum();
    let matrix = if legs == 0 { 0.0 } else { 32.0 * work.bandpowers(work.bins.count()).powi(2) };
    Plan {
        lmax: prepared.lmax(),
        mask_lmax: prepared.setup.mask_lmax,
        reads,
        spectra,
        legs,
        blocks: if legs == 0 { 0 } else { spectra * (spectra + 1) / 2 },
        memory: peak.map(|peak| peak.max(windows + matrix + covariance.bytes) as u64),
        seconds: Cost { core_seconds, ..covariance }.seconds(),
    }
}

/// Refuses a run that cannot fit in the context's memory.
pub(crate) fn check_memory(prepared: &Prepared, context: &Context) -> Result<()> {
    let Some(limit) = context.memory else { return Ok(()) };
    let [least, most] = plan(prepared).memory;
    if least > limit {
        refuse!("{}", out_of_memory("this analysis", least, limit));
    }
    if most > limit {
        let [most, limit] = [most, limit].map(gigabytes);
        context.progress.warn(&format!("on the whole sky this analysis would need {most}, past the memory limit of {limit}; a smaller footprint may fit"));
    }
    Ok(())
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
        let [least, most] = self.memory.map(gigabytes);
        writeln!(f, "memory: from {least} for a small footprint to {most} for the whole sky")?;
        write!(f, "time: {}", duration(self.seconds))
    }
}
