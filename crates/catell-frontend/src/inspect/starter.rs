//! A first analysis.toml for a file. Its guesses are marked as such.

use std::collections::BTreeSet;
use std::path::Path;

use catell_io::{
    ColumnSummary, ColumnType, FileKind, Position, Request, Summary, Table, TableOptions,
};

use super::suggestions::{self, quoted};

pub(super) fn config(
    path: &Path,
    summary: &Summary,
    options: &TableOptions,
    is_alm: bool,
) -> String {
    let absolute = std::path::absolute(path).unwrap_or(path.into());
    let mut file = vec![format!("path = {}", quoted(&absolute.to_string_lossy()))];
    let hdu = summary.hdu.as_ref().filter(|_| summary.tables.len() > 1);
    file.extend(hdu.map(|hdu| format!("hdu = {}", quoted(hdu))));
    if summary.kind != FileKind::Map {
        file.extend(options.delimiter.map(|c| format!("delimiter = {}", quoted(&c.to_string()))));
        file.extend(options.decimal_comma.map(|comma| format!("decimal_comma = {comma}")));
    }
    let lines = match summary.kind {
        _ if is_alm => alm(summary, file),
        FileKind::Catalog => {
            let options = TableOptions { hdu: summary.hdu.clone(), ..options.clone() };
            let area = |position| sky_fraction(&Table::open(&[path], &options).ok()?, position);
            catalog(summary, file, summary.position.as_ref().and_then(area).unwrap_or(1.0))
        }
        FileKind::Map => map(summary, file),
        FileKind::Theory => theory(summary, file),
        _ => return String::new(),
    };
    format!("\n{}\n", lines.join("\n"))
}

fn list(columns: &[&ColumnSummary]) -> String {
    let names: Vec<String> = columns.iter().map(|c| quoted(&c.column.name)).collect();
    format!("[{}]", names.join(", "))
}

/// The share of the sky in occupied cells, of the finest size that holds five sources on average.
fn sky_fraction(table: &Table, Position { lon, lat, unit, .. }: &Position) -> Option<f64> {
    const FINEST: u8 = 14;
    let requests = [Request::longitude(lon, Some(*unit)), Request::latitude(lat, Some(*unit))];
    let stride = (table.rows().count / 100_000 + 1) as usize;
    let mut cells = BTreeSet::new();
    for chunk in table.read(&requests).ok()? {
        let columns = chunk.ok()?.columns;
        let positions = columns[0].iter().zip(&columns[1]).step_by(stride);
        for (lon, lat) in positions.filter(|(lon, lat)| lon.abs() <= 720.0 && lat.abs() <= 90.0) {
            let lon = lon.rem_euclid(360.0).to_radians();
            cells.insert(cdshealpix::nested::hash(FINEST, lon, lat.to_radians()));
        }
    }
    (0..=FINEST).rev().find_map(|depth| {
        let coarse: BTreeSet<u64> = cells.iter().map(|c| c >> (2 * (FINEST - depth))).collect();
        let fraction = coarse.len() as f64 / cdshealpix::nested::n_hash(depth) as f64;
        (!cells.is_empty() && cells.len() >= 5 * coarse.len()).then_some(fraction)
    })
}

/// Bins that a footprint can resolve, towards `wanted` and never past `most`.
fn bins(sky_fraction: f64, wanted: f64, most: usize) -> Vec<String> {
    let narrowest = 8.0 / sky_fraction.max(1e-5).sqrt();
    let max = (wanted.min(1000.0).max(4.0 * narrowest) as usize).min(most).max(3);
    let width = (narrowest as usize).max(max / 12).min(max - 2);
    let max = 2 + (max - 2) / width * width;
    vec![
        "[bins]".into(),
        format!(
            "linear = {{ min = 2, max = {max}, width = {width} }}   # or edges = [...], or log = {{ min, max, count }}"
        ),
        String::new(),
    ]
}

fn is_numeric(summary: &ColumnSummary) -> bool {
    summary.not_numbers == 0 && summary.range.is_some_and(|(low, high)| low < high)
}

/// The likeliest columns of values: a pair of shears, a quantity known by name, or else the first
/// complete column that is no position, error or label.
fn likely_values<'a>(columns: &[&'a ColumnSummary]) -> Vec<&'a ColumnSummary> {
    let plain = |c: &ColumnSummary| c.column.name.to_lowercase();
    let named = |name: &str| columns.iter().copied().find(|c| plain(c).replace('_', "") == name);
    let pairs = [["e1", "e2"], ["g1", "g2"], ["gamma1", "gamma2"], ["q", "u"]];
    if let Some(pair) = pairs.iter().find_map(|[a, b]| Some(vec![named(a)?, named(b)?])) {
        return pair;
    }
    let has_word = |c: &ColumnSummary, words: &[&str]| {
        plain(c).split(|c: char| !c.is_alphanumeric()).any(|word| words.contains(&word))
    };
    let others = [
        "err", "error", "id", "flag", "w", "weight", "ra", "dec", "l", "b", "gl", "gb", "glon",
        "glat",
    ];
    let rank = |c: &&ColumnSummary| {
        let is_known = ["dm", "rm"].iter().any(|start| plain(c).starts_with(start))
            || has_word(c, &["dm", "rm", "kappa", "value", "velocity"]);
        let is_incomplete = c.missing > 0 || c.sentinel.is_some();
        (!is_known, !has_word(c, &["exc"]), is_incomplete, c.column.kind != ColumnType::Float)
    };
    columns.iter().copied().filter(|c| !has_word(c, &others)).min_by_key(rank).into_iter().collect()
}

fn catalog(summary: &Summary, file: Vec<String>, sky_fraction: f64) -> Vec<String> {
    let spacing = (summary.rows as f64 / sky_fraction).sqrt();
    let mut lines = bins(sky_fraction, 2.0 * spacing, 10_000);
    lines.push("[catalogs.sources]".into());
    lines.extend(file);
    let position = summary.position.as_ref();
    match position {
        Some(Position { lon, lat, unit, frame, .. }) => {
            lines.push(format!(
                "lon = {}\nlat = {}\nunit = {:?}",
                quoted(lon),
                quoted(lat),
                unit.name()
            ));
            lines.extend(frame.map(|frame| format!("frame = \"{frame:?}\"").to_lowercase()));
        }
        None => lines.push(
            "# No columns are named like positions: set both.\n# lon = \"\"\n# lat = \"\"".into(),
        ),
    }
    let is_position =
        |c: &&ColumnSummary| position.is_some_and(|p| [&p.lon, &p.lat].contains(&&c.column.name));
    let (positions, mut rest): (Vec<_>, Vec<_>) = summary.columns.iter().partition(is_position);
    let is_mask = |c: &ColumnSummary| c.column.name.ends_with(".mask");
    rest.retain(|c| is_numeric(c) && c.column.width == Some(1) && !is_mask(c));
    let values = likely_values(&rest);
    let is_weight =
        |c: &&ColumnSummary| ["w", "weight"].contains(&c.column.name.to_lowercase().as_str());
    let weight = rest.iter().copied().find(is_weight);

    let used = [&positions[..], &values, weight.as_slice()].concat();
    let sentinels: BTreeSet<String> =
        used.iter().filter_map(|c| Some(c.sentinel?.0.to_string())).collect();
    if !sentinels.is_empty() {
        lines.push(format!("missing_values = [{}]", Vec::from_iter(sentinels).join(", ")));
    }
    if used.iter().any(|c| c.missing > 0 || c.sentinel.is_some()) {
        lines.push("missing = \"drop\"".into());
    }

    lines.push("\n[fields.signal]\nkind = \"sampled\"\ncatalog = \"sources\"".into());
    lines.push(match values.len() {
        0 => "# No column looks like a value. For the clustering of the sources, set kind = \"clustering\",\n# and give `randoms` or a `completeness` map.".into(),
        1 => format!("values = {}   # a guess: pick your own\nsubtract_mean = true", list(&values)),
        _ => format!("values = {}   # a guess: check their signs, and flip one with \"-\"", list(&values)),
    });
    lines.extend(weight.map(|weight| format!("weight = {}", quoted(&weight.column.name))));
    let may_be_zero = |c: &ColumnSummary| c.range.is_some_and(|(least, _)| least == 0.0);
    let flag =
        rest.iter().find(|c| c.column.name.to_lowercase().contains("flag") && may_be_zero(c));
    lines.extend(
        flag.map(|flag| format!("# select = [{}]", quoted(&format!("{} == 0", flag.column.name)))),
    );
    lines.extend(suggestions::of(&rest, &values));
    let method = if values.is_empty() { "none" } else { "auto" };
    lines.push(format!("\n[covariance]\nmethod = {method:?}   # \"auto\" is exact where that matters; \"nka\" is quicker"));
    lines
}

fn map(summary: &Summary, mut file: Vec<String>) -> Vec<String> {
    let info = summary.map.as_ref().and_then(|info| info.as_ref().ok());
    let is_value =
        |c: &&ColumnSummary| info.is_some_and(|info| info.names.contains(&c.column.name));
    let column = summary.columns.iter().filter(is_value).find(|c| c.not_numbers == 0);
    file.extend(column.map(|c| format!("columns = {}", list(&[c]))));
    let nside = info.map_or(64, |info| info.nside);
    let observed = column.map_or(1.0, |c| {
        let pixels = 12 * (nside * nside) as u64;
        let listed = c.column.width.map_or(pixels, |width| summary.rows * width as u64);
        listed.saturating_sub(c.missing) as f64 / pixels as f64
    });
    let mut lines = bins(observed, 2.0 * nside as f64, (3 * nside).min(1024));
    lines.push("[fields.signal]\nkind = \"map\"".into());
    if info.is_none() {
        lines.push(
            "# Add the setting that is asked for above, like nside = 512 or ordering = \"ring\"."
                .into(),
        );
    }
    lines.push(format!("map = {{ {} }}", file.join(", ")));
    lines.push("# mask = \"mask.fits\"   # the whole sky by default".into());
    if observed < 1.0 || info.is_none() {
        lines.push("missing = \"drop\"   # masks the pixels that have no value".into());
    }
    lines.push("subtract_mean = true\n\n# A mask or a selection function goes under another field's `mask` or `completeness`.".into());
    lines
}

fn alm(summary: &Summary, file: Vec<String>) -> Vec<String> {
    let lmax = (2 * summary.rows as usize).isqrt().saturating_sub(1);
    let mut lines = bins(1.0, lmax as f64, lmax);
    lines.push(format!("[fields.signal]\nkind = \"map\"\nmap = {{ {} }}", file.join(", ")));
    lines.push(
        "# mask = \"mask.fits\"   # the whole sky by default\n# noise_spectrum = \"noise.txt\""
            .into(),
    );
    lines
}

fn theory(summary: &Summary, file: Vec<String>) -> Vec<String> {
    let is_spectrum = |c: &&ColumnSummary| is_numeric(c) && c.column.kind == ColumnType::Float;
    let first: Vec<_> = summary.columns.iter().skip(1).filter(is_spectrum).take(1).collect();
    let mut lines = vec![
        "# Add this to an analysis.toml.\n[[theory]]\nfields = [\"signal\", \"signal\"]".into(),
    ];
    lines.extend(file);
    lines.push(format!("columns = {}   # a guess: one for each pair of components", list(&first)));
    lines.push(
        "# d_ell = true   # if it holds ℓ(ℓ+1)C_ℓ/2π, as tables from CAMB, CLASS and Planck do"
            .into(),
    );
    lines
}
