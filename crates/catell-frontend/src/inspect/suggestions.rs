//! Lines for a starter configuration that the names of a catalogue's columns invite. They come as
//! comments, since only the survey can say that they are right.

use catell_io::ColumnSummary;

/// A TOML string on one line.
pub(super) fn quoted(text: &str) -> String {
    let spell = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04x}", c as u32),
        _ => c.to_string(),
    };
    format!("\"{}\"", text.chars().map(spell).collect::<String>())
}

/// The first column with any of these names, whatever its case, its `_` and a prefix like `mcal_`.
fn named<'a>(columns: &[&'a ColumnSummary], names: &[&str]) -> Option<&'a ColumnSummary> {
    let has_name = |column: &ColumnSummary, name: &str| {
        let own = column.column.name.to_lowercase();
        let starts = [0].into_iter().chain(own.match_indices(['_', '/']).map(|found| found.0 + 1));
        starts.map(|start| own[start..].replace('_', "")).any(|rest| rest == name)
    };
    names.iter().find_map(|name| columns.iter().copied().find(|column| has_name(column, name)))
}

/// A column as an expression names it.
fn spelled(column: &ColumnSummary) -> String {
    let name = &column.column.name;
    let is_plain = name.starts_with(char::is_alphabetic)
        && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_plain { name.clone() } else { format!("`{name}`") }
}

fn split(columns: &[&ColumnSummary]) -> Option<String> {
    let bins = named(columns, &["zbin", "tomobin", "bhat", "bin", "tomo"]);
    let of_bins = bins.and_then(|column| {
        let (low, high) = column
            .range
            .filter(|range| range.1.fract() == 0.0 && (1.0..=20.0).contains(&range.1))?;
        let values = Vec::from_iter(low.max(0.0) as usize..=high as usize);
        Some((column, format!("values = {values:?}")))
    });
    let of_redshifts = || {
        let column = named(columns, &["z", "redshift", "zphot", "photoz", "zmean", "zb"])?;
        let (low, high) = column.range.filter(|range| range.0 >= 0.0 && range.1 < 20.0)?;
        let (low, high) = ((10.0 * low).floor(), (10.0 * high).floor() + 1.0);
        let edges =
            [0.0, 1.0, 2.0, 3.0].map(|i| (10.0 * (low + (high - low) * i / 3.0)).round() / 100.0);
        Some((column, format!("edges = {edges:?}")))
    };
    let (column, parts) = of_bins.or_else(of_redshifts)?;
    Some(format!(
        "# split = {{ column = {}, {parts} }}   # tomographic bins",
        quoted(&column.column.name)
    ))
}

fn calibration(columns: &[&ColumnSummary], shapes: [&ColumnSummary; 2]) -> Option<String> {
    let find = |names: &[&str]| named(columns, names).map(spelled);
    let response = match (find(&["r11"]), find(&["r22"])) {
        (Some(first), Some(second)) => Some(format!("mean(({first} + {second}) / 2)")),
        _ => find(&["response", "r"])
            .filter(|_| named(columns, &["g", "i"]).is_none())
            .map(|r| format!("mean({r})")),
    };
    let (divisor, method) = match (response, find(&["rmse", "erms"]), find(&["m", "biasm"])) {
        (Some(response), ..) => (response, "metacalibration"),
        (None, Some(rms), Some(m)) => {
            (format!("(2 * (1 - mean({rms} ** 2))) / (1 + mean({m}))"), "distortions, as HSC's")
        }
        (None, None, Some(m)) => (format!("(1 + mean({m}))"), "a multiplicative bias"),
        _ => return None,
    };
    let [first, second] =
        shapes.map(spelled).map(|e| quoted(&format!("({e} - mean({e})) / {divisor}")));
    Some(format!("# values = [{first}, {second}]   # in place of those above, for {method}"))
}

/// For the numeric `columns` of a catalogue, of which these are its `values`.
pub(super) fn of(columns: &[&ColumnSummary], values: &[&ColumnSummary]) -> Vec<String> {
    let calibration = values.try_into().ok().and_then(|shapes| calibration(columns, shapes));
    split(columns).into_iter().chain(calibration).collect()
}
