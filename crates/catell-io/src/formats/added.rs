//! Columns that a file has without storing them: the keys of its partition, or a range as index.

use std::ops::Range;
use std::path::PathBuf;

use super::{Cells, Column, ColumnType, Numbers, Pick, RowCount, Scan, Source, Texts};
use crate::error::Result;
use crate::header::Header;

/// What such a column holds.
#[derive(Clone, Debug)]
pub enum Filling {
    /// The same text in every row; empty if it is missing.
    Constant(String),
    Range {
        start: f64,
        step: f64,
    },
}

impl Filling {
    fn cells(&self, rows: Range<u64>) -> Cells {
        match self {
            Self::Constant(text) => {
                let mut texts = Texts::default();
                rows.for_each(|_| texts.push(text.as_bytes()));
                Cells::Texts(texts)
            }
            Self::Range { start, step } => {
                let values = rows.map(|row| start + step * row as f64);
                Cells::Numbers(Numbers::from_values(values.collect()))
            }
        }
    }
}

pub struct Added {
    source: Box<dyn Source>,
    columns: Vec<Column>,
    fillings: Vec<Filling>,
}

impl Added {
    /// A table with these columns after its own, but for those whose names it has.
    pub fn to(source: Box<dyn Source>, mut added: Vec<(String, Filling)>) -> Box<dyn Source> {
        added.retain(|(name, _)| !source.names().contains(&name.as_str()));
        if added.is_empty() {
            return source;
        }
        let mut columns = source.columns().to_vec();
        columns.extend(added.iter().map(|(name, filling)| match filling {
            Filling::Constant(text) if text.parse::<i64>().is_err() => {
                Column::new(name, ColumnType::Text)
            }
            _ => Column::new(name, ColumnType::Integer),
        }));
        Box::new(Self { source, columns, fillings: added.into_iter().map(|own| own.1).collect() })
    }
}

impl Source for Added {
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
        let stored = self.source.columns().len();
        let own: Vec<Pick> = picks.iter().copied().filter(|pick| pick.column < stored).collect();
        let filling = |pick: &Pick| Some(self.fillings[pick.column.checked_sub(stored)?].clone());
        let fillings: Vec<Option<Filling>> = picks.iter().map(filling).collect();
        let (mut next, mut scan) = (rows.start, self.source.scan(&own, rows)?);
        Ok(Box::new(move |most| {
            let mut batch = scan(most)?;
            let rows = next..next + batch.rows as u64;
            next = rows.end;
            for (place, filling) in fillings.iter().enumerate().filter(|_| !rows.is_empty()) {
                filling.iter().for_each(|own| batch.cells.insert(place, own.cells(rows.clone())));
            }
            Ok(batch)
        }))
    }
}
