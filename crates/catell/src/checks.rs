//! Warnings about likely mistakes in the data.

use std::f64::consts::{PI, TAU};

use crate::Kind;
use crate::error::{Result, refuse};
use crate::estimate::Run;
use crate::quantity::Quantity;
use crate::store::Needs;
use crate::tracer::Tracer;

/// The share of sources outside their completeness map that draws a warning.
const OUTSIDE: f64 = 0.01;

/// The weighted values of a scalar field whose mean is still in it.
fn with_mean(tracer: &Tracer) -> Option<(Quantity, &Quantity)> {
    let values =
        tracer.values.as_ref().filter(|_| tracer.spin == 0 && tracer.templates.is_empty())?;
    Some((tracer.weight.times(values), values))
}

pub(crate) fn needs(run: &Run, needs: &mut Needs) {
    for tracer in &run.survey.tracers {
        needs.census(&tracer.weight);
        needs.census(&tracer.mask);
        let used = tracer.weight.non_zero();
        tracer.sentinels.iter().for_each(|flags| needs.dot([&used, flags]));
        tracer.completeness.iter().for_each(|map| needs.dot([&used, &map.non_zero()]));
        if let Some((weighted, values)) = with_mean(tracer) {
            needs.dot([&tracer.weight, values]);
            needs.dot([&weighted, values]);
        }
    }
}

/// Refuses a field with nothing in it.
pub(crate) fn has_weight(run: &Run, tracer: &Tracer) -> Result<()> {
    for weight in [&tracer.weight, &tracer.mask] {
        let (census, source) = (run.census(weight), &run.survey.sources[weight.home.source].name);
        if census.count < 1 + u64::from(weight.on_points()) {
            let (name, count, dropped) = (&tracer.name, census.count, census.dropped);
            refuse!(
                "field {name} has {count} rows of non-zero weight in {source}, and {dropped} were dropped: check its weights, mask and selection"
            );
        }
        if tracer.is_density() && census.total <= 0.0 {
            refuse!(
                "the weights of field {} in {source} sum to {}, but must be positive",
                tracer.name,
                census.total
            );
        }
    }
    Ok(())
}

pub(crate) fn run(run: &Run) -> Result<()> {
    for tracer in &run.survey.tracers {
        has_weight(run, tracer)?;
        weights(run, tracer, &tracer.weight);
        if tracer.is_density() {
            weights(run, tracer, &tracer.mask);
        }
        values(run, tracer);
        let nside = tracer.mask.home.nside.filter(|_| tracer.kind == Kind::Map);
        if let Some(nside) = nside.filter(|nside| run.survey.lmax > 2 * nside) {
            run.log.warn(format!(
                "field {} has nside {nside}, and pixels can bias its bandpowers by several per cent above ℓ = {}: cut those bins, or use a finer map",
                tracer.name,
                2 * nside
            ));
        }
    }
    Ok(())
}

fn weights(run: &Run, tracer: &Tracer, weight: &Quantity) {
    let (census, source, name) =
        (run.census(weight), &run.survey.sources[weight.home.source].name, &tracer.name);
    if census.dropped > 0 {
        run.log.warn(format!(
            "field {name}: dropped {} rows of {source} with missing values, and kept {}",
            census.dropped, census.count
        ));
    }
    if census.negative > 0 {
        run.log.warn(format!(
            "field {name}: {} of the weights in {source} are negative",
            census.negative
        ));
    }
    if !weight.on_points() {
        return;
    }
    if census.reach[0] <= TAU + 1e-6 && census.reach[1] <= PI + 1e-6 {
        run.log.warn(format!("all positions in {source} would fit in radians, but are read as degrees: check their `unit`"));
    }
    if let (repeats @ 1.., exact) = census.repeats() {
        let about = if exact { "" } else { "about " };
        run.log.warn(format!("field {name}: {about}{repeats} of {} sources in {source} repeat the position of another. They count as distinct sources, so noise that they share biases the spectrum", census.count));
    }
}

fn values(run: &Run, tracer: &Tracer) {
    let (census, name, used) = (run.census(&tracer.weight), &tracer.name, tracer.weight.non_zero());
    for flags in &tracer.sentinels {
        let count = run.store.dot([&used, flags]).re;
        if count > 0.0 {
            run.log.warn(format!("field {name}: {} has {count} values like −999, which often mean missing. If so, list them in `missing_values`", flags.label));
        }
    }
    if let Some(map) = &tracer.completeness {
        let outside = census.count as f64 - run.store.dot([&used, &map.non_zero()]).re;
        if outside > OUTSIDE * census.count as f64 {
            run.log.warn(format!("field {name}: {outside} of {} sources lie where the completeness map is zero. Check the frames of both, and the map's ordering", census.count));
        }
    }
    if let Some((weighted, values)) = with_mean(tracer) {
        let mean = run.store.dot([&tracer.weight, values]).re / census.total;
        let scatter =
            (run.store.dot([&weighted, values]).re / census.total - mean * mean).max(0.0).sqrt();
        let error = scatter * census.squares.sqrt() / census.total;
        if mean.abs() > (0.5 * scatter).max(4.0 * error) {
            run.log.warn(format!("field {name} has mean {mean:.4e} and scatter {scatter:.4e}. The mask spreads a mean to every multipole: set subtract_mean = true"));
        }
    }
}
