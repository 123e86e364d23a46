//! `catell inspect`: what a file holds.

mod starter;
mod suggestions;

use std::path::Path;

use catell::Result;
use catell_io::{ColumnSummary, FileKind, Summary, TableOptions, holds_alm};

use crate::plot::brief;
use crate::tables::TextTable;
use crate::terminal::printable;

const HEADER: [&str; 8] = ["column", "type", "unit", "min", "max", "mean", "missing", ""];

/// Describes a file in TOML comments, followed by a starter configuration. For a catalogue or a
/// map the whole text is an analysis.toml that runs.
pub fn inspect(path: impl AsRef<Path>, options: &TableOptions) -> Result<String> {
    Ok(inspect_with_table(path.as_ref(), options)?.0)
}

/// [`inspect`], and the columns as a table.
#[doc(hidden)]
pub fn inspect_with_table(path: &Path, options: &TableOptions) -> Result<(String, TextTable)> {
    let summary = catell_io::inspect(path, options)?;
    let is_alm = holds_alm(path, summary.hdu.as_deref());
    let lines = describe(path, &summary, is_alm);
    let comments: String = lines
        .iter()
        .map(|line| format!("# {}", printable(line)).trim_end().to_string() + "\n")
        .collect();
    let table = TextTable {
        lead: Vec::from_iter(lines.into_iter().take_while(|line| !line.is_empty())).join(". "),
        header: HEADER.into(),
        rows: summary.columns.iter().map(|column| (cells(column).into(), false)).collect(),
    };
    Ok((comments + &starter::config(path, &summary, options, is_alm), table))
}

fn describe(path: &Path, summary: &Summary, is_alm: bool) -> Vec<String> {
    let kind = match summary.kind {
        _ if is_alm => "harmonic coefficients",
        FileKind::Map => "a HEALPix map",
        FileKind::Theory => "a table of functions of ℓ",
        FileKind::Sacc => {
            let advice = "It holds spectra, not data to measure them from: open it with the sacc package, or name it as a theory.";
            return vec![format!("{}: a SACC file", path.display()), advice.into()];
        }
        _ => "a catalogue",
    };
    let Summary { format, rows, columns, .. } = summary;
    let mut lines = vec![format!(
        "{}: {kind} ({format}), {rows} rows, {} columns",
        path.display(),
        columns.len()
    )];
    if let (Some(hdu), [_, _, ..]) = (&summary.hdu, &summary.tables[..]) {
        lines.push(format!("This is table {hdu}; --hdu picks among {}", summary.tables.join(", ")));
    }
    match &summary.map {
        Some(Ok(map)) => {
            let frame = map.frame.map_or("not declared".into(), |frame| format!("{frame:?}"));
            lines.push(format!("nside {}, {:?} order, frame {frame}", map.nside, map.ordering));
        }
        Some(Err(message)) => lines.push(message.clone()),
        None => {}
    }
    lines.extend(summary.unknown_frame.clone());
    lines.push(String::new());

    let header = HEADER.map(String::from);
    let rows: Vec<[String; 8]> = [header].into_iter().chain(columns.iter().map(cells)).collect();
    let width = |i: usize| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0).min(40);
    let widths: [usize; 8] = std::array::from_fn(width);
    for row in &rows {
        let cells = row.iter().zip(widths).enumerate().map(|(i, (cell, width))| match i {
            3..7 => format!("{cell:>width$}"),
            _ => format!("{cell:width$}"),
        });
        lines.push(cells.collect::<Vec<_>>().join("  "));
    }
    lines
}

fn cells(summary: &ColumnSummary) -> [String; 8] {
    let ColumnSummary { column, range, mean, missing, .. } = summary;
    let kind = format!("{:?}", column.kind).to_lowercase();
    let spell = |value: f64| {
        if value.fract() == 0.0 && value.abs() < 1e12 { value.to_string() } else { brief(value, 6) }
    };
    let [min, max, mean] = [range.map(|range| range.0), range.map(|range| range.1), *mean]
        .map(|value| value.map_or(String::new(), spell));
    let mut remarks = Vec::from_iter(summary.refusal().map(|why| format!("not read: {why}")));
    if let Some((value, count)) = summary.sentinel {
        remarks.push(format!("{value} × {count}: a sentinel?"));
    }
    if let Some(example) = &summary.example {
        remarks.push(format!("{} not numbers, like {example}", summary.not_numbers));
    }
    [
        column.name.clone(),
        match column.width {
            Some(1) => kind,
            Some(width) => format!("{kind}[{width}]"),
            None => format!("{kind}[]"),
        },
        column.unit.clone().unwrap_or_default(),
        min,
        max,
        mean,
        missing.to_string(),
        remarks.join("; "),
    ]
}
