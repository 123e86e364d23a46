//! The masks, scales and nulls that a file keeps beside its columns, applied once for every reader.

use std::ops::Range;
use std::path::PathBuf;

use super::sentinels::{Sentinels, numbers};
use super::{Cells, Column, ColumnType, Numbers, Pick, RowCount, Scan, Source};
use crate::error::{Result, bad};
use crate::header::Header;
use crate::meaning::{self, Packing};

struct Decoded {
    source: Box<dyn Source>,
    columns: Vec<Column>,
    /// For each column: its packing, and the column that masks it.
    rules: Vec<(Option<Packing>, Option<usize>)>,
}

/// A table with its numbers as their writer meant them.
pub fn decoded(source: Box<dyn Source>) -> Box<dyn Source> {
    let (mut columns, mut rules) = (source.columns().to_vec(), Vec::new());
    let named = source.columns().iter().enumerate().filter(|own| own.1.kind != ColumnType::Other);
    // astropy may keep the mask of a column beside it, with any values left underneath.
    let masks: Vec<_> = named.filter(|(_, column)| column.name.ends_with(".mask")).collect();
    for column in &mut columns {
        column.unit = column.unit.take().or_else(|| meaning::unit(&column.keys));
        let holds_numbers = !matches!(column.kind, ColumnType::Text | ColumnType::Other);
        let packing = if holds_numbers { meaning::packing(&column.keys) } else { Ok(None) };
        let packing = packing.unwrap_or_else(|why| {
            column.refuse(why);
            None
        });
        if packing.as_ref().is_some_and(|own| (own.scale, own.zero) != (1.0, 0.0)) {
            column.kind = ColumnType::Float;
        }
        let filled = usize::from(column.keys.text("_FILLVALUE").is_some());
        column.was_misread |= packing.as_ref().is_some_and(|own| !own.has_only_nulls(filled));
        let is_own = |mask: &Column| {
            mask.name.strip_suffix(".mask") == Some(&column.name) && mask.width == column.width
        };
        rules.push((packing, masks.iter().find(|mask| is_own(mask.1)).map(|mask| mask.0)));
    }
    Box::new(Decoded { source, columns, rules })
}

fn as_numbers(cells: &Cells, name: &str) -> Result<Numbers> {
    let read = numbers(cells, &Sentinels::default());
    read.map(|own| own.into_owned()).map_err(|cell| bad!("in column {name:?}, {}", cell.1))
}

fn unpack(numbers: &mut Numbers, &Packing { scale, zero, ref nulls, valid }: &Packing) {
    let stored = |value: f64| numbers.stored(value.into()).value;
    let ([low, high], nulls) =
        (valid.map(stored), Vec::from_iter(nulls.iter().map(|&n| stored(n))));
    for value in &mut numbers.values {
        if nulls.contains(value) || *value < low || *value > high {
            *value = f64::NAN;
        }
    }
    if (scale, zero) != (1.0, 0.0) {
        let values = numbers.values.iter().map(|value| zero + scale * value).collect();
        *numbers = Numbers::from_values(values);
    }
}

impl Source for Decoded {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn rows(&self) -> RowCount {
        self.source.rows()
    }

    fn header(&self) -> &Header {
        self.source.header()
    }

    fn linked_files(&self) -> &[PathBuf] {
        self.source.linked_files()
    }

    fn is_seekable(&self) -> bool {
        self.source.is_seekable()
    }

    fn scan(&self, picks: &[Pick], rows: Range<u64>) -> Result<Scan> {
        let (mut all, mut steps) = (picks.to_vec(), Vec::new());
        for pick in picks {
            let (packing, mask) = self.rules[pick.column].clone();
            let place = mask.map(|_| all.len());
            all.extend(mask.map(|column| Pick { column, ..*pick }));
            steps.push((self.columns[pick.column].name.clone(), packing, place));
        }
        let mut scan = self.source.scan(&all, rows)?;
        Ok(Box::new(move |most| {
            let mut batch = scan(most)?;
            for (i, (name, packing, mask)) in steps.iter().enumerate().filter(|_| batch.rows > 0) {
                if let Some(packing) = packing {
                    let mut numbers = as_numbers(&batch.cells[i], name)?;
                    unpack(&mut numbers, packing);
                    batch.cells[i] = Cells::Numbers(numbers);
                }
                if let &Some(mask) = mask {
                    let mask = as_numbers(&batch.cells[mask], &format!("{name}.mask"))?;
                    batch.cells[i].hide(&mask.values);
                }
            }
            batch.cells.truncate(steps.len());
            Ok(batch)
        }))
    }
}
