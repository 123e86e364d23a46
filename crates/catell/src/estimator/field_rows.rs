//! The columns of one field on one row set, as they are registered and checked.

use catell_sht::components;

use super::field::{RowMean, Variance};
use crate::base::error::{Result, refuse};
use crate::base::healpix::{has_weight, is_unseen};
use crate::base::key::{Key, key};
use crate::base::sky_map::SkyMap;
use crate::input::catalog::{Column, Request};
use crate::input::expression::{Expression, Function, Leaf, Names, Term};
use crate::input::field::{Completeness, Field, Sample};
use crate::input::split::Part;
use crate::rows::{
    Formula, MeanInputs, Origin, POSITIONS, Registry, RowCheck, RowExpr, RowSetId, Weight,
};

pub(super) struct FieldRows<'a> {
    pub id: RowSetId,
    field: &'a str,
    constants: &'a [(String, f64)],
    sample: Option<&'a Sample>,
    /// A key of all that decides which rows its means are over, and with what weights.
    scope: Key,
    means: Vec<MeanInputs>,
    /// The inputs that must be present wherever there is weight.
    present: Vec<usize>,
    non_negative: Option<usize>,
    /// The files whose U was flipped.
    pub flipped_u: Vec<String>,
    /// Warnings about its expressions.
    pub doubts: Vec<String>,
}

fn scope(registry: &mut Registry, field: &Field, sample: &Sample, role: &str) -> Key {
    let mut keys_of = |columns: Vec<&Column>| {
        Vec::from_iter(columns.into_iter().map(|column| registry.column_key(column)))
    };
    let map =
        if let Completeness::Map(map) = &field.mask { Some(map.clone().into()) } else { None };
    let columns = [
        keys_of(sample.weights.iter().collect()),
        keys_of(sample.columns().collect()),
        keys_of(map.iter().collect()),
        keys_of(field.columns().filter(|_| sample.catalog.drop_missing).collect()),
    ];
    let parts: Vec<_> = sample.parts.iter().map(|part| part.1.tests()).collect();
    key(&(role, columns, parts, &field.constants))
}

/// One where none of some conditions is zero.
fn all(conditions: impl Iterator<Item = Term<usize>>) -> Term<usize> {
    let both = |a, b| Term::Call(Function::And, vec![a, b]);
    conditions.reduce(both).unwrap_or(Term::Number(1.0.into()))
}

impl<'a> FieldRows<'a> {
    pub fn of_sample(
        registry: &mut Registry,
        (name, field): (&'a str, &'a Field),
        sample: &'a Sample,
        role: &str,
    ) -> Result<Self> {
        let id = registry.sources(&sample.catalog, &format!("{role} of field {name}"))?;
        let has_table = sample.catalog.table().is_some();
        Ok(Self {
            sample: Some(sample),
            constants: &field.constants,
            scope: if has_table { scope(registry, field, sample, role) } else { 0 },
            present: POSITIONS.to_vec(),
            ..Self::of_pixels(id, name)
        })
    }

    pub fn of_pixels(id: RowSetId, field: &'a str) -> Self {
        let (constants, sample, scope, means, present, non_negative, flipped_u, doubts) =
            Default::default();
        Self {
            id,
            field,
            constants,
            sample,
            scope,
            means,
            present,
            non_negative,
            flipped_u,
            doubts,
        }
    }

    /// What a column means, if it is text on a table.
    fn expression(&self, column: &Column) -> Result<Option<Expression>> {
        match self.sample.and_then(|sample| sample.catalog.table()) {
            Some(table) => Names { table: &**table, constants: self.constants }.column(column),
            None => Ok(None),
        }
    }

    fn is_iau(&self, file: &str, declared: Option<String>) -> Result<bool> {
        match declared.map(|text| text.to_uppercase()).as_deref() {
            None | Some("COSMO" | "HEALPIX") => Ok(false),
            Some("IAU") => Ok(true),
            Some(other) => refuse!(
                "{file} declares POLCCONV = {other:?}, so the sign of U in field {} is unknown: set it to 'COSMO' or 'IAU' in the file",
                self.field
            ),
        }
    }

    /// The file of a column of U, if that declares the IAU's sign. An expression keeps its own.
    fn file_with_iau_sign(&mut self, u: &Column) -> Result<Option<String>> {
        if let Column::Map(map) = u {
            let file = map.name.clone().unwrap_or("a map".into());
            return Ok(self.is_iau(&file, map.polarisation.clone())?.then_some(file));
        }
        let table = self.sample.and_then(|sample| sample.catalog.table());
        let Some((expression, table)) = self.expression(u)?.zip(table) else { return Ok(None) };
        let file = table.name();
        for request in expression.requests() {
            let Request::Number(name) = request else { continue };
            if !self.is_iau(&file, table.polarisation(name)?)? {
                continue;
            }
            if matches!(expression, Term::Leaf(Leaf::Read(_))) {
                return Ok(Some(file));
            }
            self.doubts.push(format!("{file} declares POLCCONV = 'IAU', but the U of field {} is an expression, which is taken as it is written: check that it flips the sign", self.field));
            break;
        }
        Ok(None)
    }

    fn register(
        &mut self,
        registry: &mut Registry,
        expression: &Expression,
        label: String,
    ) -> usize {
        let table = self.sample.and_then(|sample| sample.catalog.table());
        let rows = (self.id, table.expect("an expression is on a table"));
        registry.expression(rows, expression, label, (self.scope, &mut self.means))
    }

    pub fn input(&mut self, registry: &mut Registry, column: &Column, what: &str) -> Result<usize> {
        let label = match column {
            Column::Name(text) => format!("the expression {text:?}"),
            Column::Conditions(texts) => format!("select = {texts:?}"),
            _ => String::new(),
        };
        match self.expression(column)? {
            Some(expression) => Ok(self.register(registry, &expression, label)),
            None => registry.input(self.id, column, format!("{what} of field {}", self.field)),
        }
    }

    /// One in a part of a split.
    fn part(&mut self, registry: &mut Registry, column: &Column, part: Part) -> Result<usize> {
        let label = format!("the split of field {}", self.field);
        if let Some(expression) = self.expression(column)? {
            return Ok(self.register(registry, &part.of(&expression), label));
        }
        let input = Term::Leaf(self.input(registry, column, "the split")?);
        let test = |(function, number): (_, f64)| {
            Term::Call(function, vec![input.clone(), Term::Number(number.into())])
        };
        Ok(registry.sets[self.id.index].computed(all(part.tests().into_iter().map(test)), label))
    }

    /// Its means, each with the weights of its rows.
    pub fn means(&self, registry: &Registry, weight: &RowExpr) -> Vec<RowMean> {
        let set = &registry.sets[self.id.index];
        let of_inputs = |&MeanInputs { mean, of }: &MeanInputs| RowMean {
            input: mean,
            of: set.columns(0, &[of], set.inputs[mean].label.clone()),
            weight: weight.clone(),
        };
        self.means.iter().map(of_inputs).collect()
    }

    /// An expression that must be present wherever there is weight.
    pub fn columns(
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
    pub fn templates(&mut self, registry: &mut Registry, field: &Field) -> Result<Vec<RowExpr>> {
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
    pub fn sentinels(&self, registry: &Registry, exprs: &[RowExpr]) -> Vec<RowExpr> {
        let set = &registry.sets[self.id.index];
        let mut inputs: Vec<usize> = self.means.iter().map(|own| own.of).collect();
        for expr in exprs {
            if let Formula::Inputs(own) = &*expr.formula {
                inputs.extend(own);
            }
        }
        let read = inputs.iter().flat_map(|input| match &set.inputs[*input].origin {
            Origin::Computed(term) => term.leaves(),
            _ => vec![input],
        });
        let is_column = |&&input: &&usize| !matches!(set.inputs[input].origin, Origin::Mean(_));
        read.filter(is_column).map(|&input| set.sentinels(input)).collect()
    }

    pub fn variance(&mut self, registry: &mut Registry, column: &Column) -> Result<Variance> {
        if let Column::Constant(value) = column {
            return Ok(Variance::Constant(*value));
        }
        let variance = self.columns(registry, 0, std::slice::from_ref(column), "noise_variance")?;
        self.non_negative = self.present.last().copied();
        Ok(Variance::Column(variance))
    }

    /// The weights of a sample, once all its columns are known.
    pub fn weights(
        &mut self,
        registry: &mut Registry,
        sample: &Sample,
        what: &str,
    ) -> Result<RowExpr> {
        for column in sample.columns() {
            if self.expression(column)?.is_some_and(|expression| expression.has_mean()) {
                refuse!(
                    "field {} has a mean() in its weight, select or split, but those decide what a mean is over: give the number as a constant",
                    self.field
                );
            }
        }
        let weight =
            sample.weights.as_ref().map(|own| self.input(registry, own, what)).transpose()?;
        let mut tests = Vec::new();
        if let Some(select) = &sample.select {
            tests.push(self.input(registry, select, "select")?);
        }
        for (column, part) in &sample.parts {
            tests.push(self.part(registry, column, *part)?);
        }
        let set = &mut registry.sets[self.id.index];
        let labels: Vec<&str> = tests.iter().map(|&test| &*set.inputs[test].label).collect();
        let label = labels.join(" or ");
        let select = (!tests.is_empty())
            .then(|| set.computed(all(tests.into_iter().map(Term::Leaf)), label));
        let mut present = self.present.clone();
        present.extend(self.means.iter().map(|own| own.of));
        let drop_unless = if sample.catalog.drop_missing { present.clone() } else { Vec::new() };
        let weight =
            set.weight(Weight { weight, select, drop_unless }, format!("{}.{what}", self.field));
        set.checks.push(RowCheck {
            weight: weight.clone(),
            present,
            non_negative: self.non_negative,
        });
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
    pub fn without_missing(&self, registry: &Registry, mask: &SkyMap) -> (SkyMap, usize) {
        let is_dropped = |weight: f64, value: f64| is_unseen(value) && has_weight(weight);
        let (mut mask, mut dropped) = (mask.clone(), 0);
        for (_, map) in self.maps(registry) {
            dropped += mask.count_with(&map, is_dropped);
            mask = mask.combined(&map, |w, value| if is_dropped(w, value) { 0.0 } else { w });
        }
        (mask, dropped)
    }

    /// A mask, once all maps under it are known. They are in memory, so they are checked at once.
    pub fn mask(&self, registry: &mut Registry, mask: &SkyMap) -> Result<RowExpr> {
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
