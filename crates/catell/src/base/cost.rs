//! Rough costs of work, and how to say them.

use catell_sht::{Alm, Grid, last_polar_order};

use super::view::widest;

/// What a stage takes at its peak, and in all.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Cost {
    pub bytes: f64,
    pub core_seconds: f64,
}

impl Cost {
    /// The wall time on the current threads.
    pub fn seconds(self) -> f64 {
        self.core_seconds / rayon::current_num_threads() as f64
    }
}

/// Core-seconds for one column through a transform of points, on a core with AVX-512.
pub(crate) fn transform_seconds(rows: f64, lmax: usize) -> f64 {
    let lmax = lmax as f64;
    1.2e-8 * rows + 2e-8 * lmax * lmax + 5e-12 * lmax.powi(3)
}

/// Bytes of the reals that transforms to this tolerance work in, and leave their coefficients in.
pub(crate) fn real_bytes(epsilon: f64) -> f64 {
    Grid::new(0, epsilon).map_or(8, |grid| grid.real_bytes()) as f64
}

/// Bytes of the coefficients of a field within this distance of the pole, in double precision.
pub(crate) fn polar_alm_bytes(lmax: usize, radius: f64) -> f64 {
    let widest = widest(radius);
    16.0 * (0..=lmax).map(|ell| last_polar_order(ell, widest) + 1).sum::<usize>() as f64
}

pub(crate) fn alm_bytes(lmax: usize) -> f64 {
    16.0 * Alm::count(lmax) as f64
}

/// What a process takes for arrays of so many bytes. Its allocator keeps some of what was freed, its
/// code and read buffers take a fixed amount, and each thread has a stack and a block of rows.
pub(crate) fn with_overhead(bytes: f64) -> u64 {
    (1.2 * bytes + 8e7 + 8e6 * rayon::current_num_threads() as f64) as u64
}

pub(crate) fn gigabytes(bytes: u64) -> String {
    format!("{:.2} GB", bytes as f64 / 1e9)
}

pub(crate) fn out_of_memory(what: &str, bytes: u64, limit: u64) -> String {
    format!(
        "{what} needs {}, past the memory limit of {}. Lower the bins' lmax or mask_lmax, list fewer fields, pairs or regions, or use a larger machine",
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
