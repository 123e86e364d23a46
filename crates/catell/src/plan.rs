//! What a run will do, as plain data, with its memory and time.

use std::fmt;

use catell_sht::{Alm, Grid, components};
use serde::Serialize;

use crate::deprojection::fit_needs;
use crate::error::{Result, refuse};
use crate::estimate::Run;
use crate::store::Needs;
use crate::{Method, covariance};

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

pub(crate) fn gigabytes(bytes: u64) -> String {
    format!("{:.2} GB", bytes as f64 / 1e9)
}

pub(crate) fn out_of_memory(what: &str, bytes: u64, limit: u64) -> String {
    format!(
        "{what} needs {}, past the memory limit of {}. Lower the bins' lmax or mask_lmax, list fewer fields or pairs, or use a larger machine",
        gigabytes(bytes),
        gigabytes(limit)
    )
}

pub(crate) fn duration(seconds: f64) -> String {
    match seconds {
        ..1.0 => "under a second".into(),
        ..120.0 => format!("about {seconds:.0} s"),
        ..7200.0 => format!("about {:.0} minutes", seconds / 60.0),
        _ => format!("about {:.0} hours", seconds / 3600.0),
    }
}

/// Core-seconds for one column through a transform of points, on a core with AVX-512.
pub(crate) fn transform_seconds(rows: f64, lmax: usize) -> f64 {
    let lmax = lmax as f64;
    1.2e-8 * rows + 2e-8 * lmax * lmax + 5e-12 * lmax.powi(3)
}

/// Wall time for so many core-seconds.
pub(crate) fn wall(core_seconds: f64) -> f64 {
    core_seconds / rayon::current_num_threads() as f64
}

impl Run<'_> {
    pub fn plan(mut self) -> Plan {
        self.store = Default::default();
        self.forget_mask_work();
        self.describe()
    }

    fn describe(&mut self) -> Plan {
        let first = fit_needs(self);
        self.survey.tracers.iter_mut().for_each(|tracer| tracer.fit = tracer.placeholder_fit());
        let mut second = self.needs();
        self.survey.tracers.iter_mut().for_each(|tracer| tracer.fit = None);
        second
            .transforms
            .retain(|key, (_, lmax)| first.transforms.get(key).is_none_or(|done| done.1 < *lmax));

        let alm_bytes = |lmax: usize| 16.0 * Alm::count(lmax) as f64;
        let (mut reads, mut kept, mut peak, mut seconds) = (Vec::new(), 0.0, [0.0f64; 2], 0.0);
        for (source, needs) in [first, second].into_iter().flat_map(Needs::by_source) {
            let source = &self.survey.sources[source];
            let (rows, mut working) = (source.rows as f64, [0.0; 2]);
            let mut transforms = Vec::new();
            for (quantity, lmax) in needs.transforms.into_values() {
                let columns = components(quantity.spin) as f64;
                kept += columns * alm_bytes(lmax);
                seconds +=
                    columns * transform_seconds(rows, lmax) * (1 + 2 * source.iterations) as f64;
                match Grid::new(lmax, self.survey.epsilon).ok().filter(|_| quantity.on_points()) {
                    Some(grid) => working[1] += columns * grid.bytes_per_column() as f64,
                    None => working = [working[0].max(24.0 * columns * rows); 2],
                }
                transforms.push(PlannedTransform {
                    quantity: quantity.label,
                    spin: quantity.spin,
                    lmax,
                });
            }
            transforms.sort_by(|a, b| (b.lmax, &a.quantity).cmp(&(a.lmax, &b.quantity)));
            let buffers =
                rows.min(4e6) * (32 + 8 * source.inputs.len() + 4 * transforms.len()) as f64;
            peak = [0, 1].map(|i| peak[i].max(kept + working[i] + buffers));
            seconds += 5e-8 * rows;
            reads.push(PlannedRead { source: source.name.clone(), rows: source.rows, transforms });
        }

        let sizes: Vec<f64> = self
            .chosen()
            .map(|pair| self.tracers(pair).iter().map(|t| components(t.spin) as f64).product())
            .collect();
        let (bins, length) = (self.binning.count as f64, (self.survey.lmax + 1) as f64);
        let windows: f64 = sizes.iter().map(|size| 16.0 * size * size * bins * length).sum();
        let (legs, spectra) = (self.legs().len(), sizes.len());
        let matrix = if self.method == Method::None {
            0.0
        } else {
            32.0 * (sizes.iter().sum::<f64>() * bins).powi(2)
        };
        let [bytes, core_seconds] = covariance::cost(self);
        Plan {
            lmax: self.survey.lmax,
            mask_lmax: self.survey.mask_lmax,
            reads,
            spectra,
            legs,
            blocks: if legs == 0 { 0 } else { spectra * (spectra + 1) / 2 },
            memory: peak.map(|peak| peak.max(windows + matrix + bytes) as u64),
            seconds: wall(seconds + core_seconds),
        }
    }

    /// Refuses a run that cannot fit in the context's memory.
    pub fn check_memory(&mut self) -> Result<()> {
        let Some(limit) = self.context.memory else { return Ok(()) };
        let [least, most] = self.describe().memory;
        if least > limit {
            refuse!("{}", out_of_memory("this analysis", least, limit));
        }
        if most > limit {
            self.log.warn(format!("on the whole sky this analysis would need {}, past the memory limit of {}; a smaller footprint may fit", gigabytes(most), gigabytes(limit)));
        }
        Ok(())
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
        let [least, most] = self.memory.map(gigabytes);
        writeln!(f, "memory: from {least} for a small footprint to {most} for the whole sky")?;
        write!(f, "time: {}", duration(self.seconds))
    }
}
