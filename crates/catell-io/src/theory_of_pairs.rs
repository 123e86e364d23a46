//! The theory of many pairs of fields from one file: a SACC file, or a table with columns like
//! `src0_lens1`.

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::{Result, bad, in_file};
use crate::formats::{self, Cells, Format, Source};
use crate::theory::{at_every_ell, check_ells, whole};
use crate::write::hdu::ascii;
use crate::{Spectra, SpectraOptions, fits, names, number, read_spectra};

/// Whether a file is a SACC file in FITS.
pub(crate) fn is_sacc(path: &Path) -> bool {
    let has_type = |hdu: &fits::Hdu| hdu.header.text("SACCTYPE").is_some();
    matches!(formats::sniff(path), Ok(Format::Fits)) && fits::readable(path).iter().any(has_type)
}

/// Whether the spectra of a file are found by the names of their fields.
#[doc(hidden)]
pub fn goes_by_fields(path: &Path, columns: &[String]) -> bool {
    columns.iter().any(|column| column.contains("{a}") || column.contains("{b}")) || is_sacc(path)
}

/// Reads the spectra of each pair that a file has, in either order. They come with whether the file
/// has the pair the other way round, and then their components are in that order too.
///
/// In a table, `{a}` and `{b}` in the names of `options.columns` stand for the two fields. In a SACC
/// file the tracers have the fields' names, and the spectra come in the order EE, EB, BE, BB.
pub fn read_theory(
    path: impl AsRef<Path>,
    pairs: &[[&str; 2]],
    options: &SpectraOptions,
) -> Result<Vec<Option<(Spectra, bool)>>> {
    let path = path.as_ref();
    let either_order = |of_pair: &dyn Fn([&str; 2]) -> Result<Option<Spectra>>| {
        let read = |&[a, b]: &[&str; 2]| match of_pair([a, b])? {
            Some(spectra) => Ok(Some((spectra, false))),
            None => Ok(of_pair([b, a])?.map(|spectra| (spectra, true))),
        };
        pairs.iter().map(read).collect::<Result<Vec<_>>>()
    };
    let (found, holds) = if is_sacc(path) {
        let points = in_file(path, || sacc_points(path, options))?;
        let tracers = points.keys().flatten().cloned().collect::<std::collections::BTreeSet<_>>();
        let of_pair = |pair: [&str; 2]| {
            let own = points.get(&pair.map(ascii));
            in_file(path, || own.map(|own| of_points(path, pair, own, options)).transpose())
        };
        (either_order(&of_pair)?, Vec::from_iter(tracers))
    } else {
        if options.columns.is_empty() {
            return Err(bad!(
                "{}: say which columns hold the pairs, like \"{{a}}_{{b}}\"",
                path.display()
            ));
        }
        let source = in_file(path, || formats::open(path, &options.table, options.ell.as_deref()))?;
        let all = source.names();
        let of_pair = |[a, b]: [&str; 2]| {
            let filled = |column: &String| {
                Vec::from_iter(column.split("{a}").map(|part| part.replace("{b}", b))).join(a)
            };
            let columns: Vec<String> = options.columns.iter().map(filled).collect();
            let first = in_file(path, || names::lookup(&all, columns[0].trim_start_matches('-')))?;
            first
                .map(|_| read_spectra(path, &SpectraOptions { columns, ..options.clone() }))
                .transpose()
        };
        (either_order(&of_pair)?, all.iter().map(|name| name.to_string()).collect())
    };
    match pairs.first().filter(|_| found.iter().all(Option::is_none)) {
        Some([a, b]) => Err(bad!(
            "{}: it has no spectrum for {a} × {b}, nor for any other of these pairs; its names start with {}",
            path.display(),
            names::list(&holds[..holds.len().min(8)])
        )),
        None => Ok(found),
    }
}

/// ℓ and the value of each point, by its tracers and then by its place among EE, EB, BE and BB.
type Points = BTreeMap<[String; 2], BTreeMap<usize, Vec<[f64; 2]>>>;

/// That place, for a type like `cl_eb` or `galaxy_shearDensity_cl_e`. Other statistics have none.
fn place(data_type: &str) -> Option<usize> {
    let mut words = data_type.split('_').skip_while(|&word| word != "cl");
    words.next()?;
    match words.next() {
        None | Some("00" | "0e" | "e0" | "e" | "ee") => Some(0),
        Some("0b" | "b0" | "b" | "eb") => Some(1),
        Some("be") => Some(2),
        Some("bb") => Some(3),
        Some(_) => None,
    }
}

fn sacc_points(path: &Path, options: &SpectraOptions) -> Result<Points> {
    if !options.columns.is_empty() || options.ell.is_some() {
        return Err(bad!(
            "a SACC file names its spectra by their tracers, so it takes no columns or ℓ column"
        ));
    }
    let (mut hdus, mut points) = (Vec::new(), Points::new());
    fits::walk(path, &mut hdus, |_| false)?;
    for hdu in hdus.iter().filter(|hdu| hdu.header.text("SACCTYPE") == Some("data")) {
        let Some(place) = hdu.header.text("SACCNAME").and_then(place) else { continue };
        let table = formats::fits::table(path, hdu)?;
        let numbers = whole(&table, &[table.find("ell")?, table.find("value")?], &options.table)?;
        let mut tracers = [Vec::new(), Vec::new()];
        table.for_each(&[table.find("tracer_0")?, table.find("tracer_1")?], &mut |batch| {
            for (names, cells) in tracers.iter_mut().zip(&batch.cells) {
                let Cells::Texts(texts) = cells else {
                    return Err(bad!("its tracers are not text"));
                };
                names.extend(texts.iter().map(|text| number::decode(text).into_owned()));
            }
            Ok(())
        })?;
        let [first, second] = tracers;
        for (pair, (&ell, &value)) in
            first.into_iter().zip(second).zip(numbers[0].iter().zip(&numbers[1]))
        {
            points.entry(pair.into()).or_default().entry(place).or_default().push([ell, value]);
        }
    }
    Ok(points)
}

fn of_points(
    path: &Path,
    [a, b]: [&str; 2],
    points: &BTreeMap<usize, Vec<[f64; 2]>>,
    options: &SpectraOptions,
) -> Result<Spectra> {
    let mut rows = BTreeMap::new();
    for (&place, points) in points {
        let mut points = points.clone();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let (ells, values): (Vec<f64>, Vec<f64>) = points.iter().map(|&point| point.into()).unzip();
        let lmax = check_ells(&ells, 4).map_err(|error| {
            bad!("{a} × {b}: {error}. A theory is C_ℓ at single multipoles, and not bandpowers")
        })?;
        rows.insert(place, Vec::from_iter(at_every_ell(&ells, &values, lmax, options.d_ell)));
    }
    let length = rows.values().map(Vec::len).min().unwrap_or(1);
    // With itself, a field has EB = BE.
    let mixed = rows.get(&1).or(rows.get(&2)).filter(|_| a == b);
    let count = if mixed.is_some() { 4 } else { rows.keys().max().map_or(1, |last| last + 1) };
    let row = |place: usize| match rows.get(&place).or(mixed.filter(|_| place == 1 || place == 2)) {
        Some(row) => row[..length].to_vec(),
        None => vec![0.0; length],
    };
    let names = (0..count).map(|place| place.to_string()).collect();
    Ok(Spectra {
        path: path.into(),
        names,
        values: (0..count).map(row).collect(),
        lmax: length - 1,
    })
}
