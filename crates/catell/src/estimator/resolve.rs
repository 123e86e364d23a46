//! From a field as the user describes it to expressions on rows.

use std::collections::BTreeMap;

use super::field::ResolvedField;
use super::field_rows::FieldRows;
use super::masked::MaskedValue;
use crate::base::error::{Result, refuse};
use crate::base::sky_map::SkyMap;
use crate::input::catalog::Column;
use crate::input::expression::Names;
use crate::input::field::{Completeness, Field, Kind};
use crate::input::options::check_options;
use crate::input::response::response;
use crate::input::setup::{Setup, fields_in};
use crate::rows::{Factor, Registry, RowExpr, RowSetId, RowShape};

/// Registers all that a field reads, for an analysis up to `lmax`.
pub(crate) fn resolve(
    registry: &mut Registry,
    name: &str,
    field: &Field,
    lmax: usize,
) -> Result<ResolvedField> {
    check_options(name, field, lmax)?;
    let (mut field, mut doubts) = (refined(field, lmax), Vec::new());
    match centred_components(&field)? {
        0 => {}
        count if count == field.values.len() => field.subtract_mean = true,
        _ if field.subtract_mean => {}
        _ => doubts.push(format!("only one component of field {name} has its mean subtracted, so the power that this takes from the largest scales is not restored: subtract both means, or neither")),
    }
    let field = &field;
    let (kind, spin) = (field.kind, field.true_spin());
    let mut on_mask = match &field.mask {
        Completeness::Map(map) => {
            let shape = if kind.is_density() { RowShape::Steps } else { RowShape::Points };
            let rows = registry.pixels((map, field.pixel_frame()), shape, field.iterations);
            if field.iterations.is_some() && registry.sets[rows.index].rotation.is_some() {
                refuse!(
                    "the maps of field {name} must be rotated to the frame of the others, which `iterations` cannot do: leave those out"
                );
            }
            FieldRows::of_pixels(rows, name)
        }
        Completeness::Randoms(sample) => {
            let role = if kind.is_density() { "randoms" } else { "catalogue" };
            FieldRows::of_sample(registry, (name, field), sample, role)?
        }
    };
    // Only the data of a density field lie apart from its mask.
    let data = field.data.as_ref().filter(|_| kind.is_density());
    let mut apart = data
        .map(|data| FieldRows::of_sample(registry, (name, field), data, "catalogue"))
        .transpose()?;
    let templates = on_mask.templates(registry, field)?;
    let mut sentinels = on_mask.sentinels(registry, &templates[..field.templates.len()]);

    let on_data = apart.as_mut().unwrap_or(&mut on_mask);
    let mut values = None;
    if !field.values.is_empty() {
        values = Some(on_data.columns(registry, spin, &field.values, "values")?);
        sentinels.extend(on_data.sentinels(registry, values.as_slice()));
    }
    let variance = field
        .noise_variance
        .as_ref()
        .map(|column| on_data.variance(registry, column))
        .transpose()?;

    let mut flipped_u = std::mem::take(&mut on_data.flipped_u);
    doubts.append(&mut on_data.doubts);
    flipped_u.append(&mut on_mask.flipped_u);
    doubts.append(&mut on_mask.doubts);

    let (mut mask_map, mut completeness, mut dropped_pixels) = (None, None, 0);
    let mask = match &field.mask {
        Completeness::Randoms(sample) => on_mask.weights(
            registry,
            sample,
            if kind.is_density() { "randoms.weight" } else { "weight" },
        )?,
        Completeness::Map(map) => {
            let map =
                mask_map.insert(field.pixel_frame().into_iter().fold(map.clone(), SkyMap::frame));
            if field.drop_missing {
                (*map, dropped_pixels) = on_mask.without_missing(registry, map);
            }
            if let Some(rows) = &mut apart {
                let input = rows.input(registry, &map.clone().into(), "the completeness")?;
                let set = &registry.sets[rows.id.index];
                completeness = Some(set.columns(0, &[input], format!("{name}.completeness")));
            }
            on_mask.mask(registry, map)?
        }
    };
    let selected = match apart.as_mut().zip(data) {
        Some((rows, data)) => rows.weights(registry, data, "weight")?,
        None => mask.clone(),
    };
    // A source where none is expected would be an infinite overdensity.
    let weight = match completeness {
        Some(map) => RowExpr { label: selected.label.clone(), ..selected.times(&map.non_zero()) },
        None => selected.clone(),
    };
    let mut means = on_mask.means(registry, &mask);
    means.extend(apart.iter().flat_map(|rows| rows.means(registry, &weight)));
    let mut seen = std::collections::HashSet::new();
    sentinels.retain(|flags| seen.insert(flags.key));
    let scale = Factor::normalisation(&mask, &weight);
    let masked = match &values {
        Some(values) => MaskedValue::weighted(scale, weight.times(values)),
        None if kind == Kind::Clustering => {
            MaskedValue::overdensity(scale, weight.clone(), mask.clone())
        }
        None => MaskedValue::default(),
    };
    Ok(ResolvedField {
        name: name.into(),
        kind,
        spin,
        weight,
        selected,
        mask,
        masked,
        mask_map,
        flipped_u,
        values,
        variance,
        templates,
        mean_only: field.templates.is_empty(),
        loses_mean: field.subtract_mean || kind == Kind::Clustering,
        lmax_deproj: field.lmax_deproj.unwrap_or(lmax),
        beam: response(name, field, lmax)?,
        means,
        doubts,
        sentinels,
        dropped_pixels,
    })
}

/// The column of labels for the jackknife: an input on the data of one field.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Labels {
    pub rows: RowSetId,
    pub input: usize,
}

/// Registers labels on the first field of any pair whose data can have that column.
pub(crate) fn resolve_labels(
    registry: &mut Registry,
    setup: &Setup,
    resolved: &[ResolvedField],
    column: &Column,
) -> Result<Labels> {
    // The reason why not, for each row set.
    let mut reasons = BTreeMap::new();
    for index in fields_in(&setup.pairs()) {
        let ((name, field), rows) = (&setup.fields[index], resolved[index].weight.rows);
        let length = rows.nside.map_or(registry.sets[rows.index].count as usize, |n| 12 * n * n);
        if matches!(column, Column::Array(array) if array.len() != length) {
            continue;
        }
        let mut on_data = match &field.data {
            Some(sample) => FieldRows::of_sample(registry, (name, field), sample, "catalogue")?,
            None => FieldRows::of_pixels(rows, name),
        };
        match on_data.input(registry, column, "the region") {
            Ok(input) => return Ok(Labels { rows, input }),
            Err(error) => reasons.entry(rows.index).or_insert(error.to_string()),
        };
    }
    if reasons.is_empty() {
        refuse!(
            "`regions` needs a label for each row of one catalogue or map, but none has that length"
        );
    }
    let reasons = Vec::from_iter(reasons.into_values()).join(". ");
    refuse!("no field has the labels that `regions` names. {reasons}")
}

/// How many of a field's values are expressions like `e1 - mean(e1)`.
fn centred_components(field: &Field) -> Result<usize> {
    let Some(table) = field.data.as_ref().and_then(|data| data.catalog.table()) else {
        return Ok(0);
    };
    let names = Names { table: &**table, constants: &field.constants };
    let values =
        field.values.iter().map(|column| names.column(column)).collect::<Result<Vec<_>>>()?;
    Ok(values.iter().flatten().filter(|expression| expression.is_centred()).count())
}

/// Jacobi iterations take whole skies. They end at ℓ = 3 nside − 1, so a completeness map that is
/// too coarse for them is split into finer pixels.
fn refined(field: &Field, lmax: usize) -> Field {
    let mut field = field.clone();
    if field.iterations.is_some() {
        field.make_maps_whole();
    }
    if let Completeness::Map(mask) = &mut field.mask
        && field.iterations.is_some()
        && lmax >= 3 * mask.nside()
    {
        let (pixels, factor) = (mask.pixels(), lmax.div_ceil(2 * mask.nside()).next_power_of_two());
        *mask = mask.refined(factor);
        for column in field.templates.iter_mut().flatten() {
            let map = match &*column {
                Column::Map(map) => Some(map.clone()),
                Column::Array(array) => SkyMap::new(array.clone()).ok(),
                _ => None,
            };
            if let Some(map) = map.filter(|map| map.pixels() == pixels) {
                *column = map.refined(factor).into();
            }
        }
    }
    field
}
