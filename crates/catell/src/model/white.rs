//! The covariance of each row with itself: noise, shot noise, and signal past the band limit.

use std::f64::consts::PI;

use catell_sht::components;

use crate::Kind;
use crate::estimate::Run;
use crate::quantity::{Quantity, Sum};
use crate::store::Needs;
use crate::theory::{Spectra, point_variance};
use crate::tracer::{Tracer, Variance};

/// Noise of two fields counts as correlated once the data show it at this many σ.
const SIGNIFICANT: f64 = 4.0;

/// The weighted values of a field on sources, less its fit where that is made row by row.
fn weighted(run: &Run, tracer: &Tracer) -> Option<Quantity> {
    tracer.values.as_ref().map(|_| tracer.by_rows(&run.store).remove(0).1)
}

/// Whether two fields have values, or could have, on the same sources with the same spin.
fn share_values([a, c]: [&Tracer; 2]) -> bool {
    let measured =
        [a, c].iter().all(|tracer| matches!(tracer.kind, Kind::Sampled | Kind::Momentum));
    measured && a.weight.home == c.weight.home && a.spin == c.spin
}

pub(crate) fn needs(run: &Run, needs: &mut Needs) {
    for [a, c] in
        run.legs().into_iter().map(|leg| run.tracers(leg)).filter(|&tracers| share_values(tracers))
    {
        let both = a.weight.times(&c.weight);
        needs.dot([&a.weight, &c.weight]);
        needs.dot([&both, &both]);
        if let (Some(x), Some(y)) = (weighted(run, a), weighted(run, c)) {
            needs.dot([&x, &y]);
        }
        if let (Some(Variance::Column(variance)), true) = (&a.variance, a.name == c.name) {
            needs.dot([&both, variance]);
        }
    }
}

/// The weighted mean of a_i c_i per component, from the data.
fn observed(run: &Run, [a, c]: [&Tracer; 2]) -> Option<f64> {
    let (x, y, weights) =
        (weighted(run, a)?, weighted(run, c)?, run.store.dot([&a.weight, &c.weight]).re);
    (weights != 0.0).then(|| run.store.dot([&x, &y]).re / (weights * components(a.spin) as f64))
}

fn signal_variance(spectra: &Spectra, leg: [usize; 2]) -> f64 {
    spectra.get(leg).map_or(0.0, |spectrum| point_variance(spectrum, 0))
}

/// The mean of the given noise variance; and what the data have beyond it and the signal, unless
/// both of those are given.
fn noise(run: &Run, field: usize, whole: &Spectra) -> [f64; 2] {
    let tracer = &run.survey.tracers[field];
    let given = match &tracer.variance {
        None => 0.0,
        Some(Variance::Constant(variance)) => *variance,
        Some(Variance::Column(variance)) => {
            run.store.dot([&tracer.weight.times(&tracer.weight), variance]).re
                / run.census(&tracer.weight).squares
        }
    };
    let all_given = tracer.variance.is_some() && run.theory.get([field; 2]).is_some();
    let total = observed(run, [tracer; 2]).filter(|_| !all_given);
    [
        given,
        total.map_or(0.0, |total| (total - given - signal_variance(whole, [field; 2])).max(0.0)),
    ]
}

/// The covariance of the noise of two fields on one catalogue, if the data show one.
fn shared_noise(run: &Run, leg: [usize; 2], whole: &Spectra) -> f64 {
    let [a, c] = run.tracers(leg);
    let Some(total) = observed(run, [a, c]) else { return 0.0 };
    let excess = total - signal_variance(whole, leg);
    let own = leg.map(|field| noise(run, field, whole).iter().sum::<f64>());
    let totals = [0, 1].map(|i| own[i] + signal_variance(whole, [leg[i]; 2]));
    // The error of the mean product: from the finite number of sources, and of modes.
    let both = a.weight.times(&c.weight);
    let sources =
        run.store.dot([&a.weight, &c.weight]).re.powi(2) / run.store.dot([&both, &both]).re;
    let modes = whole.get([leg[0]; 2]).zip(whole.get([leg[1]; 2])).map_or(0.0, |(x, y)| {
        let power =
            |ell: usize| (0..x.dim().0).map(|i| x[[i, i, ell]] * y[[i, i, ell]]).sum::<f64>();
        (0..x.dim().2.min(y.dim().2))
            .map(|ell| 2.0 * (2 * ell + 1) as f64 * power(ell))
            .sum::<f64>()
            / (4.0 * PI).powi(2)
    });
    let error = (totals[0] * totals[1] / sources + modes / run.masks(leg).sky_fraction()).sqrt();
    let most = (own[0] * own[1]).sqrt();
    if excess.abs() < SIGNIFICANT * error || most == 0.0 {
        return 0.0;
    }
    let shared = excess.max(-most).min(most);
    run.log.note(format!(
        "the noise of {} is correlated in the data, with coefficient {:.3}",
        run.name(leg),
        shared / most
    ));
    shared
}

/// ⟨ã_i c̃_i⟩ on shared rows, less the part that the `kept` signal gives. `whole` has all the signal.
pub(super) fn covariance(run: &Run, leg: [usize; 2], whole: &Spectra, kept: &Spectra) -> Sum {
    let [a, c] = run.tracers(leg);
    if a.kind == Kind::Map || c.kind == Kind::Map {
        return run.map_noise(leg).unwrap_or_default();
    }
    let signal = signal_variance(whole, leg);
    let mut sum = if a.kind == Kind::Clustering && c.kind == Kind::Clustering {
        a.observed_products(c, &run.store)
    } else if !share_values([a, c]) {
        Sum::new()
    } else {
        let scale = a.normalisation(&run.store) * c.normalisation(&run.store);
        let uniform = |variance: f64| vec![(scale * variance, a.weight.times(&c.weight))];
        if leg[0] == leg[1] {
            let [_, excess] = noise(run, leg[0], whole);
            if a.has_data() && a.variance.is_none() {
                run.log.note(format!("field {} has no noise_variance, so the covariance takes {excess:.4e} from the data", a.name));
            }
            a.expected_squares(&run.store, signal + excess)
                .unwrap_or_else(|| uniform(signal + excess))
        } else {
            uniform(signal + shared_noise(run, leg, whole))
        }
    };
    if a.mask.home == c.mask.home && a.mask.on_points() && a.spin == c.spin {
        sum.push((-signal_variance(kept, leg), a.mask.times(&c.mask)));
    }
    sum
}
