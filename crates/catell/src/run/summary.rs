//! A field, as the results know it.

use std::f64::consts::PI;

use super::origins;
use super::prepared::Prepared;
use crate::base::healpix::is_unseen;
use crate::estimator::field::{ResolvedField, RowMean};
use crate::estimator::masks::Masks;
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::results::FieldSummary;
use crate::rows::CELLS_NSIDE;

pub(super) fn summary(
    prepared: &Prepared,
    field: &ResolvedField,
    index: usize,
    statistics: &FieldStatistics,
    masks: &Masks,
) -> FieldSummary {
    let (given, census) = (&prepared.setup.fields[index].1, &statistics.data);
    let footprint = match &field.mask_map {
        Some(mask) if field.kind == Kind::Map => {
            mask.sampled_in(CELLS_NSIDE, prepared.survey.frame)
        }
        _ => census.footprint(),
    };
    let area =
        masks.0.get(&[index; 2]).map(|own| 4.0 * PI * own.sky_fraction().to_degrees().to_degrees());
    let effective_count = census.total.powi(2) / census.squares;
    let mean =
        |mean: &RowMean| Some((mean.of.label.clone(), *prepared.survey.place_of(mean).get()?));
    FieldSummary {
        name: field.name.clone(),
        kind: field.kind,
        spin: field.spin,
        count: census.count,
        has_data: field.has_data(),
        footprint: footprint
            .into_iter()
            .map(|value| if is_unseen(value) { 0.0 } else { value })
            .collect(),
        template_amplitudes: field
            .masked
            .fit
            .as_ref()
            .map_or(Vec::new(), |fit| fit.amplitudes.to_vec()),
        beam: field.beam.clone(),
        quantity: given.quantity.clone(),
        redshifts: given.redshifts.clone(),
        columns: origins::of_field(given, &field.flipped_u),
        means: field.means.iter().filter_map(mean).collect(),
        area,
        density: area
            .filter(|_| field.kind != Kind::Map)
            .map(|area| effective_count / (3600.0 * area)),
    }
}
