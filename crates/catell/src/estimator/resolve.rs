//! From a field as the user describes it to expressions on rows.

use catell_sht::components;

use super::field::{ResolvedField, Variance};
use super::masked::MaskedValue;
use crate::base::error::{Result, refuse};
use crate::base::healpix::{has_weight, is_unseen};
use crate::base::sky_map::SkyMap;
use crate::input::catalog::Column;
use crate::input::field::{Completeness, Field, Kind, Sample};
use crate::input::options::check_options;
use crate::rows::{
    Factor, Formula, Origin, POSITIONS, Registry, RowCheck, RowExpr, RowSetId, RowShape, Weight,
};

/// The columns of one field that lie on one row set.
struct FieldRows<'a> {
    id: RowSetId,
    field: &'a str,
    sample: Option<&'a Sample>,
    /// The inputs that must be present wherever there is weight.
    present: Vec<usize>,
    non_negative: Option<usize>,
    /// The files whose U was flipped.
    flipped_u: Vec<String>,
}

impl<'a> FieldRows<'a> {
    fn of_sample(
        registry: &mut Registry,
        field: &'a str,
        sample: &'a Sample,
        role: &str,
    ) -> Result<Self> {
        let id = registry.sources(&sample.catalog, &format!("{role} of field {field}"))?;
        Ok(Self { sample: Some(sample), present: POSITIONS.to_vec(), ..Self::of_pixels(id, field) })
    }

    fn of_pixels(id: RowSetId, field: &'a str) -> Self {
        let (present, flipped_u) = Default::default();
        Self { id, field, sample: None, present, non_negative: None, flipped_u }
    }

    /// The file of a column of U, if that declares the IAU's sign.
    fn file_with_iau_sign(&self, u: &Column) -> Result<Option<String>> {
        let (file, declared) = match (u, self.sample.and_then(|sample| sample.catalog.table())) {
            (Column::Map(map), _) => {
                (map.name.clone().unwrap_or("a map".into()), map.polarisation.clone())
            }
            (Column::Name(name), Some(table)) => (table.name(), table.polarisation(name)?),
            _ => return Ok(None),
        };
        match declared.map(|text| text.to_uppercase()).as_deref() {
            None | Some("COSMO" | "HEALPIX") => Ok(None),
            Some("IAU") => Ok(Some(file)),
            Some(other) => refuse!(
                "{file} declares POLCCONV = {other:?}, so the sign of U in field {} is unknown: set it to 'COSMO' or 'IAU' in the file",
                self.field
            ),
        }
    }

    fn input(&self, registry: &mut Registry, column: &Column, what: &str) -> Result<usize> {
        let catalog = self.sample.map(|sample| &sample.catalog);
        registry.input(self.id, catalog, column, format!("{what} of field {}", self.field))
    }

    /// An expression that must be present wherever there is weight.
    fn columns(
        &mut self,
        registry: &mut Registry,
        spin: usize,
        columns: &[Column],
        what: &str,
    ) -> Result<RowExpr> {
        let (field, wanted) = (self.field, components(spin));
        if columns.len() != wanted {
            refuse!(
                "field {field} has spin {spin}, so `{what}` needs {wanted} column(s), but has {}",
                columns.len()
            );
        }
        let first = self.present.len();
        for (i, column) in columns.iter().enumerate() {
            let what = if spin == 0 { what.to_string() } else { format!("{what}[{i}]") };
            let mut input = self.input(registry, column, &what)?;
            if i == 1
                && let Some(file) = self.file_with_iau_sign(column)?
            {
                input = registry.sets[self.id.index].negated(input);
                self.flipped_u.push(file);
            }
            self.present.push(input);
        }
        Ok(registry.sets[self.id.index].columns(
            spin,
            &self.present[first..],
            format!("{field}.{what}"),
        ))
    }

    /// The user's templates, and then a constant for each component of a mean that is fitted
    /// beside them.
    fn templates(&mut self, registry: &mut Registry, field: &Field) -> Result<Vec<RowExpr>> {
        let (spin, mut templates) = (field.true_spin(), Vec::new());
        for (t, columns) in field.templates.iter().enumerate() {
            templates.push(self.columns(registry, spin, columns, &format!("templates[{t}]"))?);
        }
        if field.subtract_mean && !field.kind.is_density() {
            for unit in 0..components(spin) {
                let columns: Vec<Column> =
                    (0..components(spin)).map(|i| f64::from(i == unit).into()).collect();
                templates.push(self.columns(registry, spin, &columns, "mean")?);
            }
        }
        Ok(templates)
    }

    /// Flags for values like −999 in each column of these expressions.
    fn sentinels(&self, registry: &Registry, exprs: &[RowExpr]) -> Vec<RowExpr> {
        let inputs = exprs.iter().flat_map(|expr| match &*expr.formula {
            Formula::Inputs(inputs) => &inputs[..],
            _ => &[],
        });
        inputs.map(|&input| registry.sets[self.id.index].sentinels(input)).collect()
    }

    fn variance(&mut self, registry: &mut Registry, column: &Column) -> Result<Variance> {
        if let Column::Constant(value) = column {
            return Ok(Variance::Constant(*value));
        }
        let variance = self.columns(registry, 0, std::slice::from_ref(column), "noise_variance")?;
        self.non_negative = self.present.last().copied();
        Ok(Variance::Column(variance))
    }

    /// The weights of a sample, once all its columns are known.
    fn weights(self, registry: &mut Registry, sample: &Sample, what: &str) -> Result<RowExpr> {
        let mut optional = |column: &Option<Column>, what| {
            column.as_ref().map(|column| self.input(registry, column, what)).transpose()
        };
        let weight = optional(&sample.weights, what)?;
        let select = optional(&sample.select, "select")?;
        let drop_unless =
            if sample.catalog.drop_missing { self.present.clone() } else { Vec::new() };
        let set = &mut registry.sets[self.id.index];
        let weight =
            set.weight(Weight { weight, select, drop_unless }, format!("{}.{what}", self.field));
        let Self { present, non_negative, .. } = self;
        set.checks.push(RowCheck { weight: weight.clone(), present, non_negative });
        Ok(weight)
    }

    /// The maps under the mask so far, by their indices among the inputs.
    fn maps(&self, registry: &Registry) -> Vec<(usize, SkyMap)> {
        let map = |&index: &usize| match &registry.sets[self.id.index].inputs[index].origin {
            Origin::Array(values) => Some((index, SkyMap::new(values.clone()).ok()?)),
            Origin::Tiles(map) => Some((index, map.clone())),
            _ => None,
        };
        self.present.iter().filter_map(map).collect()
    }

    /// The mask with zero wherever a map under it is missing, and the number of such pixels.
    fn without_missing(&self, registry: &Registry, mask: &SkyMap) -> (SkyMap, usize) {
        let is_dropped = |weight: f64, value: f64| is_unseen(value) && has_weight(weight);
        let (mut mask, mut dropped) = (mask.clone(), 0);
        for (_, map) in self.maps(registry) {
            dropped += mask.count_with(&map, is_dropped);
            mask = mask.combined(&map, |w, value| if is_dropped(w, value) { 0.0 } else { w });
        }
        (mask, dropped)
    }

    /// A mask, once all maps under it are known. They are in memory, so they are checked at once.
    fn mask(self, registry: &mut Registry, mask: &SkyMap) -> Result<RowExpr> {
        let label = format!("the mask of field {}", self.field);
        let weight = Some(registry.mask(self.id, mask, label)?);
        let set = &registry.sets[self.id.index];
        for (index, map) in self.maps(registry) {
            let is_variance = self.non_negative == Some(index);
            let is_bad = |value: f64| is_unseen(value) || (is_variance && value < 0.0);
            let count = mask.count_with(&map, |weight, value| is_bad(value) && has_weight(weight));
            if count > 0 {
                let what = if is_variance { "UNSEEN, NaN or negative" } else { "UNSEEN or NaN" };
                refuse!(
                    "{} has {count} {what} pixels where the mask is not zero: mask them, or fill them in",
                    set.inputs[index].label
                );
            }
        }
        Ok(set.weight(Weight { weight, ..Weight::default() }, format!("{}.mask", self.field)))
    }
}

/// Registers all that a field reads, for an analysis up to `lmax`.
pub(crate) fn resolve(
    registry: &mut Registry,
    name: &str,
    field: &Field,
    lmax: usize,
) -> Result<ResolvedField> {
    check_options(name, field, lmax)?;
    let field = &refined(field, lmax);
    let (kind, spin) = (field.kind, field.true_spin());
    let mut on_mask = match &field.mask {
        Completeness::Map(map) => {
            let shape = if kind.is_density() { RowShape::Steps } else { RowShape::Points };
            FieldRows::of_pixels(registry.pixels(map, shape, field.iterations), name)
        }
        Completeness::Randoms(sample) => {
            let role = if kind.is_density() { "randoms" } else { "catalogue" };
            FieldRows::of_sample(registry, name, sample, role)?
        }
    };
    // Only the data of a density field lie apart from its mask.
    let data = field.data.as_ref().filter(|_| kind.is_density());
    let mut apart =
        data.map(|data| FieldRows::of_sample(registry, name, data, "catalogue")).transpose()?;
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
    flipped_u.append(&mut on_mask.flipped_u);

    let (mut mask_map, mut completeness, mut dropped_pixels) = (None, None, 0);
    let mask = match &field.mask {
        Completeness::Randoms(sample) => on_mask.weights(
            registry,
            sample,
            if kind.is_density() { "randoms.weight" } else { "weight" },
        )?,
        Completeness::Map(map) => {
            let map = mask_map.insert(map.clone());
            if field.drop_missing {
                (*map, dropped_pixels) = on_mask.without_missing(registry, map);
            }
            if let Some(rows) = &apart {
                let input = rows.input(registry, &map.clone().into(), "the completeness")?;
                let set = &registry.sets[rows.id.index];
                completeness = Some(set.columns(0, &[input], format!("{name}.completeness")));
            }
            on_mask.mask(registry, map)?
        }
    };
    let selected = match apart.zip(data) {
        Some((rows, data)) => rows.weights(registry, data, "weight")?,
        None => mask.clone(),
    };
    // A source where none is expected would be an infinite overdensity.
    let weight = match completeness {
        Some(map) => RowExpr { label: selected.label.clone(), ..selected.times(&map.non_zero()) },
        None => selected.clone(),
    };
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
        beam: match (&field.beam, &field.pixel_window) {
            (Some(beam), Some(window)) => beam.iter().zip(window).map(|(b, p)| b * p).collect(),
            (beam, window) => beam.clone().or(window.clone()).unwrap_or_default(),
        },
        sentinels,
        dropped_pixels,
    })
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
