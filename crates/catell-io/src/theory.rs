//! Small tables: theory spectra, beams, pixel windows and n(z).

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use crate::error::{Result, bad, in_file};
use crate::formats::sentinels::{Sentinels, numbers};
use crate::formats::{self, Format, Pick, Source};
use crate::{Table, TableOptions, names};

/// The limit on ℓ in a table.
const MAX_ELL: f64 = 1e6;
/// The limit on the values of a table that is read whole.
const MAX_VALUES: usize = 100_000_000;

/// How to read a table of functions of ℓ.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpectraOptions {
    /// The ℓ column, by name or by number from 0. By default the one named like `ell`, or else
    /// the first. A single column, or a FITS table whose first column does not rise, has a row
    /// for each ℓ from 0.
    pub ell: Option<String>,
    /// The columns to read, by name or number, with `-` to flip the sign. By default all but ℓ.
    pub columns: Vec<String>,
    /// Whether they hold D_ℓ = ℓ(ℓ+1)C_ℓ/2π. Unset means no, but refuses a column named so.
    pub d_ell: Option<bool>,
    /// Where the table is in the file, and how it is written.
    pub table: TableOptions,
}

/// Functions of ℓ.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectra {
    /// The file.
    pub path: PathBuf,
    /// The names of the columns.
    pub names: Vec<String>,
    /// For each column, C_ℓ from ℓ = 0 to `lmax`; zero below the table's first ℓ.
    pub values: Vec<Vec<f64>>,
    /// The last ℓ of the table.
    pub lmax: usize,
}

impl Spectra {
    /// Refuses a table that ends before `lmax`.
    pub fn require(&self, lmax: usize) -> Result<()> {
        if self.lmax >= lmax {
            return Ok(());
        }
        Err(bad!(
            "{}: the table ends at ℓ = {}, but ℓ = {lmax} is needed; extend it, or end the bins earlier",
            self.path.display(),
            self.lmax
        ))
    }
}

/// Reads whole columns of a small table, such as n(z), by name or by number from 0. Every value
/// must be finite.
pub fn read_columns(
    path: impl AsRef<Path>,
    columns: &[impl AsRef<str>],
    options: &TableOptions,
) -> Result<Vec<Vec<f64>>> {
    let table = Table::with_column(&[path], options, columns.first().map(AsRef::as_ref))?;
    let mut all = vec![Vec::new(); columns.len()];
    let has_rows = table.rows().count > 0;
    for (path, source) in table.sources().filter(|own| own.1.rows().count > 0 || !has_rows) {
        let read = in_file(path, || {
            let picks: Vec<_> =
                columns.iter().map(|name| source.find(name.as_ref())).collect::<Result<_>>()?;
            whole(source, &picks, options)
        })?;
        all.iter_mut().zip(read).for_each(|(column, more)| column.extend(more));
    }
    Ok(all)
}

pub(crate) fn whole(
    source: &dyn Source,
    picks: &[Pick],
    options: &TableOptions,
) -> Result<Vec<Vec<f64>>> {
    let sentinels = Sentinels::new(&options.missing_values);
    let mut columns = vec![Vec::new(); picks.len()];
    source.for_each(picks, &mut |batch| {
        for ((pick, cells), column) in picks.iter().zip(&batch.cells).zip(&mut columns) {
            let (name, first_row) = (&source.columns()[pick.column].name, column.len() + 1);
            let refuse = |row, why: &str| bad!("column {name:?}, row {}: {why}", first_row + row);
            let mut numbers = numbers(cells, &sentinels).map_err(|cell| refuse(cell.0, &cell.1))?;
            sentinels.apply(&mut numbers, None);
            if let Some(row) = numbers.values.iter().position(|value| !value.is_finite()) {
                return Err(refuse(row, "the value is missing or infinite"));
            }
            column.extend_from_slice(&numbers.values);
            if column.len() * picks.len() > MAX_VALUES {
                return Err(bad!("the table is past the limit of {MAX_VALUES} values"));
            }
        }
        Ok(())
    })?;
    match columns.first().map(Vec::len) {
        Some(0) => Err(bad!("the table has no rows")),
        Some(rows) if columns.iter().any(|c| c.len() != rows) => {
            Err(bad!("the columns differ in length"))
        }
        _ => Ok(columns),
    }
}

/// The column that is named like a multipole. CLASS writes `1:l`.
pub(crate) fn ell_column(all: &[&str]) -> Option<usize> {
    const NAMES: [&str; 8] = ["ell", "l", "ℓ", "ells", "ls", "multipole", "\\ell", "1:l"];
    NAMES.iter().find_map(|known| all.iter().position(|name| names::bare(name) == *known))
}

fn is_named_d_ell(name: &str) -> bool {
    let name = names::fold(name).replace(['_', '\\'], "");
    ["dl", "dell", "dℓ"].iter().any(|start| name.starts_with(start))
}

/// Reads functions of ℓ, interpolated to every ℓ.
pub fn read_spectra(path: impl AsRef<Path>, options: &SpectraOptions) -> Result<Spectra> {
    let path = path.as_ref();
    in_file(path, || {
        let anchor = options.columns.first().map(|name| name.trim_start_matches('-'));
        let source = formats::open(path, &options.table, anchor.or(options.ell.as_deref()))?;
        let all = source.names();
        if all.is_empty() {
            return Err(bad!("the table has no columns"));
        }
        let rises = || {
            let first = whole(&*source, &[source.find(all[0])?], &options.table)?;
            Ok::<_, crate::Error>(first[0].is_sorted_by(|a, b| a < b))
        };
        let is_unnamed = options.ell.is_none() && ell_column(&all).is_none();
        let by_row =
            all.len() == 1 || is_unnamed && formats::sniff(path)? == Format::Fits && !rises()?;
        let ell = match (&options.ell, ell_column(&all).or((!by_row).then_some(0))) {
            (Some(name), _) => Some(source.find(name)?),
            (None, column) => column.map(|column| Pick { column, element: None }),
        };
        let mut wanted = options.columns.clone();
        if wanted.is_empty() {
            let is_mask =
                |i: usize| all[i].strip_suffix(".mask").is_some_and(|own| all.contains(&own));
            let others =
                (0..all.len()).filter(|&i| ell.is_none_or(|ell| ell.column != i) && !is_mask(i));
            wanted.extend(others.map(|i| all[i].to_string()));
        }
        let mut picks: Vec<_> = wanted
            .iter()
            .map(|name| source.find(name.strip_prefix('-').unwrap_or(name)))
            .collect::<Result<_>>()?;
        let names: Vec<String> =
            picks.iter().map(|pick| source.columns()[pick.column].name.clone()).collect();
        if names.is_empty() {
            return Err(bad!("the table has no column besides ℓ"));
        } else if ell.is_some_and(|ell| picks.contains(&ell)) {
            return Err(bad!("the ℓ column is picked as a spectrum too; columns count from 0"));
        } else if let Some(name) =
            names.iter().find(|name| options.d_ell.is_none() && is_named_d_ell(name))
        {
            return Err(bad!(
                "column {name:?} is named like D_ℓ; set `d_ell` to true, or to false for C_ℓ"
            ));
        }
        picks.extend(ell);
        let mut columns = whole(&*source, &picks, &options.table)?;
        let ells = match ell {
            Some(_) => columns.remove(names.len()),
            None => (0..columns[0].len()).map(|l| l as f64).collect(),
        };
        let lmax = check_ells(&ells, columns.len())?;
        let dense = |(column, name): (&Vec<f64>, &String)| {
            let sign = if name.starts_with('-') { -1.0 } else { 1.0 };
            at_every_ell(&ells, column, lmax, options.d_ell).map(|value| sign * value).collect()
        };
        let values = columns.iter().zip(&wanted).map(dense).collect();
        Ok(Spectra { path: path.into(), names, values, lmax })
    })
}

/// C_ℓ from ℓ = 0 to `lmax`.
pub(crate) fn at_every_ell(
    ells: &[f64],
    values: &[f64],
    lmax: usize,
    d_ell: Option<bool>,
) -> impl Iterator<Item = f64> {
    (0..=lmax).map(|l| l as f64).map(move |l| match d_ell {
        Some(true) if l == 0.0 => 0.0,
        Some(true) => interpolate(ells, values, l) * TAU / (l * (l + 1.0)),
        _ => interpolate(ells, values, l),
    })
}

/// The last whole ℓ of a valid ℓ column.
pub(crate) fn check_ells(ells: &[f64], columns: usize) -> Result<usize> {
    let (first, last) = (ells[0], ells[ells.len() - 1] + ROUNDING);
    if let Some(i) = ells.windows(2).position(|pair| pair[0] >= pair[1]) {
        Err(bad!(
            "ℓ must increase, but row {} has {} after {}; is `ell` the right column?",
            i + 2,
            ells[i + 1],
            ells[i]
        ))
    } else if !(0.0..=2.0 + ROUNDING).contains(&first) {
        Err(bad!(
            "the table starts at ℓ = {first}; it must start at 0, 1 or 2, since the mask couples low ℓ to all bins"
        ))
    } else if last >= MAX_ELL + 1.0 {
        Err(bad!("ℓ = {} is past the limit of {MAX_ELL}", last.floor()))
    } else if last as usize * columns > MAX_VALUES {
        Err(bad!("the table is past the limit of {MAX_VALUES} values"))
    } else {
        Ok(last as usize)
    }
}

/// The ends of a logarithmic grid may miss a whole ℓ by this much.
const ROUNDING: f64 = 1e-6;

/// A power law between neighbours of one sign, and a straight line between others.
fn interpolate(ells: &[f64], values: &[f64], l: f64) -> f64 {
    let Some(i) = ells.partition_point(|&x| x <= l + ROUNDING).checked_sub(1) else {
        return 0.0;
    };
    let (l0, v0) = (ells[i], values[i]);
    if l <= l0 || i + 1 == ells.len() {
        return v0;
    }
    let (l1, ratio) = (ells[i + 1], values[i + 1] / v0);
    if l0 > 0.0 && ratio > 0.0 && ratio.is_finite() {
        v0 * ratio.powf((l / l0).ln() / (l1 / l0).ln())
    } else {
        v0 + (values[i + 1] - v0) * (l - l0) / (l1 - l0)
    }
}
