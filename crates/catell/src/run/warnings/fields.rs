//! What the rows of one field show.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::figure;
use crate::base::error::{Result, refuse};
use crate::base::progress::Progress;
use crate::base::spectra::point_variance;
use crate::estimator::field::ResolvedField;
use crate::estimator::statistics::{FieldStatistics, Mean, Variances};
use crate::input::field::Kind;
use crate::rows::{Census, Pending, Requests, RowExpr, RowShape};
use crate::run::Prepared;

/// A noise variance may be off by this fraction.
const NOISE_TOLERANCE: f64 = 0.15;

pub(super) fn rows_name<'a>(prepared: &'a Prepared, weight: &RowExpr) -> &'a str {
    &prepared.survey.sets[weight.rows.index].name
}

/// The censuses of a field's data and of its mask.
pub(in crate::run) struct Counts([Arc<Census>; 2]);

impl Counts {
    pub fn request(requests: &mut Requests, field: &ResolvedField) -> Pending<Self> {
        let censuses = [&field.weight, &field.mask].map(|weight| requests.census(weight));
        Pending::new(move |done| Self(censuses.each_ref().map(|census| census.get(done))))
    }

    /// Refuses a field with nothing in it.
    pub fn refuse_empty(&self, prepared: &Prepared, field: &ResolvedField) -> Result<()> {
        for (weight, census) in [&field.weight, &field.mask].into_iter().zip(&self.0).rev() {
            let (name, rows, Census { count, dropped, total, .. }) =
                (&field.name, rows_name(prepared, weight), &**census);
            if *count < 1 + u64::from(weight.rows.has_sources()) {
                let has_footprint =
                    weight.key != field.selected.key && weight.key == field.weight.key;
                let place = if has_footprint { " inside its completeness map" } else { "" };
                refuse!(
                    "field {name} has {count} rows of non-zero weight in {rows}{place}, and {dropped} were dropped: check its weights, mask and selection"
                );
            }
            if field.kind.is_density() && *total <= 0.0 {
                refuse!(
                    "the weights of field {name} in {rows} sum to {total}, but must be positive"
                );
            }
        }
        Ok(())
    }
}

pub(in crate::run) fn of_field(
    prepared: &Prepared,
    index: usize,
    field: &ResolvedField,
    statistics: &FieldStatistics,
    log: &dyn Progress,
) {
    let name = &field.name;
    if field.dropped_pixels > 0 {
        log.warn(&format!(
            "field {name}: masked {} pixels with missing values",
            field.dropped_pixels
        ));
    }
    for (weight, census) in [(&field.weight, &statistics.data), (&field.mask, &statistics.mask)] {
        of_weights(name, rows_name(prepared, weight), census, log);
        if weight.rows.has_sources() {
            of_radians(rows_name(prepared, weight), census, log);
        }
    }
    for (flags, count) in
        field.sentinels.iter().zip(&statistics.sentinels).filter(|entry| *entry.1 > 0.0)
    {
        log.warn(&format!("field {name}: {} has {count} values like −999, which often mean missing. If so, list them in `missing_values`, or in a map set them to NaN", flags.label));
    }
    if let outside @ 1.. = statistics.outside {
        log.warn(&format!("field {name}: dropped {outside} of {} sources, which lie where the completeness map is zero. If that is more than you expect, check the frames of both, and the map's ordering", outside + statistics.data.count));
    }
    if field.kind.is_density() && field.mask.rows.has_sources() {
        of_missing_randoms(&format!("field {name}"), &statistics.data, &statistics.mask, log);
    }
    if let Some(mean) =
        statistics.mean.filter(|mean| mean.value.abs() > (0.5 * mean.scatter).max(4.0 * mean.error))
    {
        of_mean(name, mean, log);
    }
    if let Some(variances) = statistics.variances {
        let signal = prepared.theory.get([index; 2]).map(|theory| point_variance(theory, 0));
        of_noise_variance(name, variances, signal, log);
    }
    if let (Kind::Map, RowShape::Iterated, Some(nside)) =
        (field.kind, field.mask.rows.shape, field.mask.rows.nside)
        && prepared.lmax() > 2 * nside
    {
        log.warn(&format!("field {name} has nside {nside}, and with `iterations` its bandpowers are biased by several per cent or more above ℓ = {}: leave `iterations` out", 2 * nside));
    }
}

fn of_weights(
    name: &str,
    rows: &str,
    &Census { count, dropped, negative, .. }: &Census,
    log: &dyn Progress,
) {
    if dropped > 0 {
        log.warn(&format!(
            "field {name}: dropped {dropped} rows of {rows} with missing values, and kept {count}"
        ));
    }
    if negative > 0 {
        log.warn(&format!("field {name}: {negative} of the weights in {rows} are negative"));
    }
}

pub(crate) fn of_radians(rows: &str, census: &Census, log: &dyn Progress) {
    if census.reach[0] <= TAU + 1e-6 && census.reach[1] <= PI + 1e-6 {
        log.warn(&format!("all positions in {rows} would fit in radians, but are read as degrees: check their `unit`"));
    }
}

pub(crate) fn of_missing_randoms(field: &str, data: &Census, randoms: &Census, log: &dyn Progress) {
    if let beyond @ 1.. = data.beyond(randoms) {
        log.warn(&format!("{field}: at least {beyond} of {} sources lie in regions that have no randoms, and count as a huge overdensity. Cut both to one footprint, and check their frames", data.count));
    }
}

pub(super) fn of_mean(name: &str, Mean { value, scatter, .. }: Mean, log: &dyn Progress) {
    log.warn(&format!("field {name} has mean {value:.4e} and scatter {scatter:.4e}. The mask spreads a mean to every multipole: set subtract_mean = true"));
}

/// `signal` is the variance of the theory. That of one sky may be anything up to a few times it.
fn of_noise_variance(
    name: &str,
    Variances { given, measured, count }: Variances,
    signal: Option<f64>,
    log: &dyn Progress,
) {
    let margin = 1.0 + NOISE_TOLERANCE + 5.0 * (2.0 / count).sqrt();
    let is_high = signal.is_some_and(|signal| measured > margin * given + 3.0 * signal);
    if is_high || measured * margin < given {
        let ratio = figure(measured / (given + signal.unwrap_or(0.0)));
        let and_theory = if signal.is_some() { " and theory" } else { "" };
        log.warn(&format!("the values of field {name} have {ratio} times the variance that its noise_variance{and_theory} give, so its errors are wrong. Give the variance, not its root, of one component in the units of the values; or leave it out"));
    }
}

pub(in crate::run) fn of_weak_templates(field: &ResolvedField, weak: &[usize], log: &dyn Progress) {
    for &t in weak {
        log.warn(&format!("{} has no clear power up to lmax_deproj beyond the shot noise of the randoms, so its fit only adds noise, which the covariance lacks: remove it, or lower lmax_deproj", field.templates[t].label));
    }
}

pub(in crate::run) fn of_rank(
    field: &ResolvedField,
    rank: usize,
    count: usize,
    log: &dyn Progress,
) {
    if rank < count {
        log.warn(&format!(
            "only {rank} of the {count} templates of field {} are independent",
            field.name
        ));
    }
}
