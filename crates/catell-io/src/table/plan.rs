//! From requests to the cells that they need, and from those cells to numbers.

use std::borrow::Cow;
use std::sync::Arc;

use super::Request;
use crate::angle::Angle;
use crate::error::{Result, bad};
use crate::formats::sentinels::{BadCell, Sentinels, bad_cell, numbers};
use crate::formats::{Batch, Cells, Pick, Source};
use crate::number::{self, Number};
use crate::select::{Condition, Constant};

/// The sign before the name of a column, and that name.
pub fn signed<'a>(source: &dyn Source, name: &'a str) -> (f64, &'a str) {
    match name.trim().strip_prefix(['-', '−']) {
        Some(bare) if !source.names().contains(&name) => (-1.0, bare.trim()),
        _ => (1.0, name),
    }
}

/// A request with its columns found. The indices are into `Plan::picks`.
enum Step {
    Number(usize, f64),
    Angle(usize, Angle),
    Selection(Vec<(usize, Condition)>),
}

/// The requests, as they apply to one file.
pub struct Plan {
    pub picks: Vec<Pick>,
    labels: Vec<String>,
    /// The picks that are used more than once.
    shared: Vec<usize>,
    steps: Vec<Step>,
    sentinels: Arc<Sentinels>,
}

impl Plan {
    pub fn new(
        source: &dyn Source,
        requests: &[Request],
        sentinels: &Arc<Sentinels>,
    ) -> Result<Self> {
        let mut plan = Self {
            picks: Vec::new(),
            labels: Vec::new(),
            shared: Vec::new(),
            steps: Vec::new(),
            sentinels: sentinels.clone(),
        };
        for request in requests {
            let step = plan.step(source, request)?;
            plan.steps.push(step);
        }
        Ok(plan)
    }

    fn step(&mut self, source: &dyn Source, request: &Request) -> Result<Step> {
        match request {
            Request::Number(name) => {
                let (sign, bare) = signed(source, name);
                Ok(Step::Number(self.pick(source, bare)?, sign))
            }
            Request::Longitude(name, unit) | Request::Latitude(name, unit) => {
                let pick = self.pick(source, name)?;
                let declared = &source.columns()[self.picks[pick].column].unit;
                let unit = match (unit, declared) {
                    (None, Some(text)) => {
                        Some(text.parse().map_err(|e| bad!("column {name:?}: {e}"))?)
                    }
                    _ => *unit,
                };
                let is_longitude = matches!(request, Request::Longitude(..));
                if !is_longitude
                    && unit == Some(crate::AngleUnit::Hours)
                    && declared.as_ref().is_some_and(|d| d.parse().ok() == unit)
                {
                    return Err(bad!("column {name:?} is in hours, so it is no latitude"));
                }
                Ok(Step::Angle(pick, Angle { is_longitude, unit }))
            }
            Request::Selection(conditions) => {
                let tests =
                    conditions.iter().map(|c| Ok((self.pick(source, &c.column)?, c.clone())));
                tests.collect::<Result<_>>().map(Step::Selection)
            }
        }
    }

    fn pick(&mut self, source: &dyn Source, wanted: &str) -> Result<usize> {
        let pick = source.find(wanted)?;
        let column = &source.columns()[pick.column];
        let name = &column.name;
        if pick.element.is_none() && column.width != Some(1) {
            return Err(bad!("column {name:?} is a vector; pick an element, as in \"{name}[0]\""));
        }
        if let Some(known) = self.picks.iter().position(|&other| other == pick) {
            self.shared.push(known);
            return Ok(known);
        }
        let index = self.picks.len();
        self.picks.push(pick);
        self.labels.push(pick.element.map_or(name.clone(), |i| format!("{name}[{i}]")));
        Ok(index)
    }

    /// A column for each request.
    pub fn evaluate(&self, batch: Batch, first_row: u64) -> Result<Vec<Vec<f64>>> {
        let Batch { rows, mut cells, lines } = batch;
        let locate = |pick: usize| {
            let (label, lines) = (&self.labels[pick], &lines);
            move |BadCell(row, why)| {
                let line = lines.get(row).map_or(String::new(), |line| format!(" (line {line})"));
                bad!("column {label:?}, row {}{line}: {why}", first_row + row as u64)
            }
        };
        let column = |step: &Step| match *step {
            Step::Number(pick, sign) => {
                let mut values = self.take(pick, &mut cells[pick]).map_err(locate(pick))?;
                if sign < 0.0 {
                    values.iter_mut().for_each(|value| *value = -*value);
                }
                Ok(values)
            }
            Step::Angle(pick, angle) => {
                self.degrees(pick, &mut cells[pick], angle).map_err(locate(pick))
            }
            Step::Selection(ref tests) => {
                let mut kept = vec![1.0; rows];
                for (pick, condition) in tests {
                    let verdicts =
                        self.verdicts(&cells[*pick], condition).map_err(locate(*pick))?;
                    for (kept, verdict) in kept.iter_mut().zip(verdicts) {
                        *kept = if *kept == 0.0 || verdict == 0.0 { 0.0 } else { *kept * verdict };
                    }
                }
                Ok(kept)
            }
        };
        self.steps.iter().map(column).collect()
    }

    /// The values of a pick, moved out of its cells if nothing else needs them.
    fn take(&self, pick: usize, cells: &mut Cells) -> Result<Vec<f64>, BadCell> {
        let mut numbers = match cells {
            Cells::Numbers(numbers) if !self.shared.contains(&pick) => {
                Cow::Owned(std::mem::take(numbers))
            }
            _ => numbers(cells, &self.sentinels)?,
        };
        self.sentinels.apply(&mut numbers, None);
        Ok(numbers.into_owned().values)
    }

    fn degrees(&self, pick: usize, cells: &mut Cells, angle: Angle) -> Result<Vec<f64>, BadCell> {
        let mut values = match (self.take(pick, cells), &*cells) {
            (Err(_), Cells::Texts(texts)) => {
                let degrees = |cell| match number::parse(cell, texts.decimal_comma) {
                    Some(number) if self.sentinels.numbers.contains(&number) => Ok(f64::NAN),
                    Some(number) => angle.decimal(number.value),
                    None if self.sentinels.has_word(&number::decode(cell)) => Ok(f64::NAN),
                    None if number::parse(cell, !texts.decimal_comma).is_some() => Err(
                        "has an unexpected decimal mark; use one throughout, or set `decimal_comma`",
                    ),
                    None => angle.spelled(cell),
                };
                let each = |(row, cell)| degrees(cell).map_err(|why| bad_cell(row, cell, why));
                return texts.iter().enumerate().map(each).collect();
            }
            (values, _) => values?,
        };
        if angle.unit.is_some_and(|unit| unit != crate::AngleUnit::Degrees) {
            for (row, value) in values.iter_mut().enumerate() {
                *value =
                    angle.decimal(*value).map_err(|why| BadCell(row, format!("{value} {why}")))?;
            }
        }
        Ok(values)
    }

    /// A test for equality with a sentinel sees that sentinel, so `z != -999` means what it says.
    fn verdicts(&self, cells: &Cells, condition: &Condition) -> Result<Vec<f64>, BadCell> {
        let operator = condition.operator;
        match (&condition.constant, cells) {
            (&Constant::Number(constant), _) if condition.bits.is_some() => {
                let mut numbers = numbers(cells, &self.sentinels)?;
                self.sentinels.apply(&mut numbers, None);
                let verdict = |row| match numbers.get(row) {
                    Number { value, .. } if value.is_nan() => Ok(f64::NAN),
                    Number { value, rest } if value.fract() == 0.0 && value.abs() < 1e30 => {
                        let masked = Number::from(
                            (value as i128 + rest as i128) & condition.bits.unwrap_or(0),
                        );
                        Ok(operator.verdict(masked.partial_cmp(&constant)))
                    }
                    Number { value, .. } => Err(BadCell(
                        row,
                        format!("{value} is no integer, so it has no bits to test"),
                    )),
                };
                (0..numbers.values.len()).map(verdict).collect()
            }
            (&Constant::Number(constant), _) => {
                let mut numbers = numbers(cells, &self.sentinels)?;
                self.sentinels.apply(&mut numbers, operator.tests_equality().then_some(constant));
                let (numbers, constant) = (&*numbers, numbers.stored(constant));
                let verdict = |row| operator.verdict(numbers.get(row).partial_cmp(&constant));
                Ok((0..numbers.values.len()).map(verdict).collect())
            }
            (Constant::Text(word), Cells::Texts(texts)) => {
                let is_missing = |cell: &str| {
                    ["", "null", "nan"].iter().any(|w| cell.eq_ignore_ascii_case(w))
                        || self.sentinels.has_word(cell)
                };
                let seeks_missing = is_missing(word);
                let verdict = |cell| {
                    let cell = number::decode(cell);
                    let known = seeks_missing || !is_missing(cell.trim());
                    operator.verdict(known.then(|| cell.trim().cmp(word)))
                };
                Ok(texts.iter().map(verdict).collect())
            }
            (Constant::Text(_), Cells::Numbers(_)) => {
                Err(BadCell(0, format!("it holds numbers, so drop the quotes in \"{condition}\"")))
            }
        }
    }
}
