//! CSV that a spreadsheet cannot take for formulas.

use std::io::{self, Write};

/// A cell of a CSV file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CsvCell<'a> {
    /// Text. An apostrophe is put before text that starts like a formula, or with one.
    Text(&'a str),
    /// An integer.
    Integer(i64),
    /// A number, in the shortest form that reads back exactly.
    Float(f64),
    /// Nothing.
    Empty,
}

fn spell(cell: CsvCell) -> String {
    match cell {
        CsvCell::Text(text)
            if text.trim_start().starts_with(['=', '+', '-', '@'])
                || text.starts_with(['\t', '\r', '\'']) =>
        {
            format!("'{text}")
        }
        CsvCell::Text(text) => text.into(),
        CsvCell::Integer(integer) => integer.to_string(),
        CsvCell::Float(number) => format!("{number:?}"),
        CsvCell::Empty => String::new(),
    }
}

/// Writes a header and rows of the same length.
pub fn write_csv<'a, Row: IntoIterator<Item = CsvCell<'a>>>(
    mut out: impl Write,
    header: &[&str],
    rows: impl IntoIterator<Item = Row>,
) -> io::Result<()> {
    let mut write_row = |cells: &mut dyn Iterator<Item = String>| {
        let cells: Vec<_> = cells.collect();
        super::ensure(cells.len() == header.len(), || {
            format!("a row has {} cells for {} columns", cells.len(), header.len())
        })?;
        writeln!(out, "{}", cells.join(","))
    };
    write_row(&mut header.iter().map(|name| quote(CsvCell::Text(name))))?;
    rows.into_iter().try_for_each(|row| write_row(&mut row.into_iter().map(quote)))
}

/// Quotes text that any reader could split, whichever separator it expects.
fn quote(cell: CsvCell) -> String {
    match spell(cell) {
        text if text.contains([',', ';', '\t', ' ', '|', '"', '\n', '\r', '#']) => {
            format!("\"{}\"", text.replace('"', "\"\""))
        }
        text => text,
    }
}
