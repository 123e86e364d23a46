//! The range, the mean and the gaps of each column.

use std::ops::Range;

use super::ColumnSummary;
use crate::Table;
use crate::error::{Result, in_file};
use crate::formats::{Cells, Column, ColumnType, Pick, Source};
use crate::map::{self, MapFile, Sink};
use crate::number::{self, excerpt};

struct Tally {
    summary: ColumnSummary,
    count: u64,
    sum: f64,
    /// The least and greatest value, and how often each occurs.
    ends: [(f64, u64); 2],
}

impl Tally {
    fn new(column: Column) -> Self {
        let summary = ColumnSummary {
            column,
            range: None,
            mean: None,
            missing: 0,
            not_numbers: 0,
            example: None,
            sentinel: None,
        };
        Self { summary, count: 0, sum: 0.0, ends: [(f64::INFINITY, 0), (f64::NEG_INFINITY, 0)] }
    }

    fn number(&mut self, value: f64, times: u64) {
        if value.is_nan() || map::is_unseen(value) {
            self.summary.missing += times;
            return;
        }
        self.count += times;
        self.sum += times as f64 * value;
        let beyond = [value < self.ends[0].0, value > self.ends[1].0];
        for (end, beyond) in self.ends.iter_mut().zip(beyond) {
            if beyond {
                *end = (value, 0);
            }
            end.1 += times * u64::from(value == end.0);
        }
    }

    fn add(&mut self, cells: &Cells) {
        match cells {
            Cells::Numbers(numbers) => {
                numbers.values.iter().for_each(|&value| self.number(value, 1))
            }
            Cells::Texts(texts) => {
                for cell in texts.iter() {
                    if let Some(number) = number::parse(cell, texts.decimal_comma) {
                        self.number(number.value, 1);
                    } else {
                        self.summary.not_numbers += 1;
                        self.summary.example.get_or_insert_with(|| excerpt(cell));
                    }
                }
            }
        }
    }

    fn finish(mut self) -> ColumnSummary {
        let [low, high] = self.ends;
        // −99, −999.9, 9999 and the like; 99 itself only if it recurs.
        let is_nines = |&(value, count): &(f64, u64)| {
            let digits = (value.abs() as f32).to_string().replace('.', "");
            value.abs() >= 99.0
                && digits.bytes().all(|digit| digit == b'9')
                && (value < 0.0 || count > 1)
        };
        if self.count > 0 {
            self.summary.range = Some((low.0, high.0));
            self.summary.mean = Some(self.sum / self.count as f64);
            self.summary.sentinel = self.ends.into_iter().find(is_nines);
        }
        if self.summary.not_numbers > 0 {
            self.summary.column.kind = ColumnType::Text;
        }
        self.summary
    }
}

/// Adds the rows of one file to the tallies of these of its columns, and returns their number.
fn add_rows(source: &dyn Source, columns: &[(usize, usize)], tallies: &mut [Tally]) -> Result<u64> {
    let picks: Vec<_> = columns.iter().map(|&(_, column)| Pick { column, element: None }).collect();
    let mut rows = 0;
    source.for_each(&picks, &mut |batch| {
        rows += batch.rows as u64;
        columns.iter().zip(&batch.cells).for_each(|(own, cells)| tallies[own.0].add(cells));
        Ok(())
    })?;
    Ok(rows)
}

/// The rows of a table, and its columns. One that cannot be read does not stop the others.
pub fn of_table(table: &Table) -> Result<(u64, Vec<ColumnSummary>)> {
    let all = table.columns();
    let read = |wanted: &[usize]| {
        let (mut rows, mut tallies) = (0, Vec::from_iter(all.iter().cloned().map(Tally::new)));
        for (path, source) in table.sources() {
            let place = |&i: &usize| {
                let has_place = source.columns().get(i).is_some_and(|own| own.name == all[i].name);
                let own = if has_place {
                    i
                } else {
                    source.names().iter().position(|name| *name == all[i].name)?
                };
                source.readable(own).ok().map(|_| (i, own))
            };
            let columns: Vec<_> = wanted.iter().filter_map(place).collect();
            rows += match (&columns[..], source.rows()) {
                ([], rows) if rows.exact => rows.count,
                _ => in_file(path, || add_rows(source, &columns, &mut tallies))?,
            };
        }
        Ok((rows, tallies.into_iter().map(Tally::finish).collect::<Vec<_>>()))
    };
    let readable: Vec<usize> =
        (0..all.len()).filter(|&i| all[i].kind != ColumnType::Other).collect();
    read(&readable).or_else(|error: crate::Error| {
        let ((rows, mut columns), mut is_any_read) = (read(&[])?, false);
        for &i in &readable {
            match read(&[i]) {
                Ok(mut own) => (columns[i], is_any_read) = (own.1.swap_remove(i), true),
                Err(why) => columns[i].column.refuse(why),
            }
        }
        if is_any_read { Ok((rows, columns)) } else { Err(error) }
    })
}

impl Sink for Vec<Tally> {
    fn set(&mut self, column: usize, _: u64, values: &[f64]) -> Result<()> {
        values.iter().for_each(|&value| self[column].number(value, 1));
        Ok(())
    }

    fn fill(&mut self, column: usize, pixels: Range<u64>, value: f64) -> Result<()> {
        self[column].number(value, pixels.end - pixels.start);
        Ok(())
    }
}

/// The pixels of a map's sky, and its columns.
pub fn of_map(file: &MapFile) -> Result<(u64, Vec<ColumnSummary>)> {
    let column = |name: &str| Tally::new(Column::new(name, ColumnType::Float));
    let mut tallies: Vec<Tally> = file.picked.iter().map(|own| column(&own.name)).collect();
    file.read(&mut tallies)?;
    let pixels = 12 * (file.info.nside * file.info.nside) as u64;
    tallies.iter_mut().for_each(|tally| tally.summary.missing = pixels - tally.count);
    Ok((pixels, tallies.into_iter().map(Tally::finish).collect()))
}
