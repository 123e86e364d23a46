//! What each exact solver would cost, and the choice between them.

use super::{dense, sampling};
use crate::base::cost::{Cost, transform_seconds};
use crate::base::spectra::modes;
use crate::covariance::workload::{FieldSize, Workload};
use crate::input::method::{Exact, Solver, default_signal_lmax};

/// Core-seconds below which the dense solver wins anyway, since it has no random error.
const QUICK: f64 = 30.0;

/// The multipole past which a solver takes the signal as white.
pub(crate) fn signal_lmax(options: Exact, solver: Solver, lmax: usize) -> usize {
    let default =
        if solver == Solver::Dense { (2 * lmax).max(4096) } else { default_signal_lmax(lmax) };
    options.signal_lmax.unwrap_or(default)
}

fn dense_cost(work: &Workload, options: Exact) -> Cost {
    let length = |field: &FieldSize| field.components * field.sources;
    let (all, longest, forms) = (work.total(length), work.most(length), work.bandpowers());
    let side = dense::tile_side(options.memory as f64, forms, longest).min(longest);
    let mut core_seconds = 0.0;
    for &[a, b] in &work.pairs {
        for ells in work.bins.ranges() {
            let is_narrow = dense::is_narrow(&ells, side as usize);
            let columns = if is_narrow { 1.5 * modes(&ells) as f64 / side } else { 1.0 };
            let elements = all * length(&work.fields[&a]) * length(&work.fields[&b]) * columns;
            // Products at 50 GFlop/s, and the kernel's table once for each row of tiles.
            let each = elements * (4e-11 + 6e-9 / side);
            core_seconds += each * work.spectra([a, b]) * if a == b { 1.0 } else { 2.0 };
        }
    }
    Cost {
        bytes: (options.memory as f64).min(8.0 * (forms + 3.0) * longest * longest),
        core_seconds,
    }
}

fn probe_cost(work: &Workload, options: Exact) -> Cost {
    let (lmax, bins) = (work.bins.lmax(), work.bins.count() as f64);
    let (rows, components) = (work.most(|field| field.rows), work.total(|field| field.components));
    let signal = signal_lmax(options, Solver::Probe, lmax).min(work.theory_lmax.max(lmax));
    // Decoupling amplifies the probes' noise once there are fewer sources than modes.
    let modes_per_source = work.most(|field| (lmax * lmax) as f64 / field.sources);
    let per_bin = 0.015 / options.tolerance.powi(2) * (1.0 + 0.1 * modes_per_source.powi(2));
    let probes =
        work.bins.ranges().map(|ells| per_bin.min(modes(&ells) as f64)).sum::<f64>() + per_bin;
    let analyses = 1.0 + 2.0 * work.most(|field| field.iterations as f64);
    let transforms = transform_seconds(rows, signal) + analyses * transform_seconds(rows, lmax);
    let one_probe = sampling::bytes_per_probe(work, signal);
    let batch = (16.0 * one_probe).min(options.memory as f64).max(one_probe);
    let tallies = 16.0 * (bins + 4.0) * work.bandpowers().powi(2);
    Cost {
        bytes: batch + tallies + rows * (24.0 * components + 12.0 * bins),
        core_seconds: probes.min(options.max_probes as f64)
            * (components * (components + 1.0) * transforms),
    }
}

/// The solver to use, with its cost.
pub(crate) fn choose(work: &Workload, options: Exact) -> (Solver, Cost) {
    let (dense, probe) = (dense_cost(work, options), probe_cost(work, options));
    let is_dense = match options.solver {
        Solver::Auto => {
            work.fields.values().all(|field| field.is_sampled)
                && dense.core_seconds <= probe.core_seconds.max(QUICK)
        }
        solver => solver == Solver::Dense,
    };
    if is_dense { (Solver::Dense, dense) } else { (Solver::Probe, probe) }
}
