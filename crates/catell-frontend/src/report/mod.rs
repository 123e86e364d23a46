//! The report of a run.

mod covariance;
mod spectra;

use catell::{DataPoint, FieldSummary, Kind, PairSpectrum, Results};

use crate::page::{Html, Page};
use crate::plot::{self, brief};

/// The results as one self-contained HTML page. `config` is the text of their analysis.toml.
pub fn report(results: &Results, config: Option<&str>) -> String {
    let (points, edges) = (results.data_vector(), results.bins.edges());
    let covariance = results.covariance_of(&points);
    let lead = [
        counted(results.fields.len(), "field", "fields"),
        counted(results.spectra.len(), "spectrum", "spectra"),
        format!(
            "{} from ℓ = {} to {}",
            counted(results.bins.count(), "bin", "bins"),
            edges[0],
            results.bins.lmax()
        ),
        counted(points.len(), "bandpower", "bandpowers"),
        counted(results.warnings.len(), "warning", "warnings"),
    ];
    let mut page = Page::new("Angular power spectra", &lead.join(" · "));
    if !results.warnings.is_empty() {
        page.section("Warnings", [Html::messages("warnings", &results.warnings)]);
    }
    let variances = covariance.as_ref().map(|matrix| matrix.diag().to_vec());
    page.section("Bandpowers", spectra::figures(results, &points, variances.as_deref()));

    if let Some((joint, matrix)) = results.joint.as_ref().zip(covariance) {
        let blocks = blocks(results, &points);
        let svg = plot::correlation_matrix(matrix.view(), &blocks, "Correlation matrix");
        let figure = Html::figure(
            &svg,
            "correlation",
            "Within each spectrum, ℓ rises to the right and downwards.",
        );
        page.section(
            "Covariance",
            [covariance::table(results, joint)]
                .into_iter()
                .chain(covariance::ratios(results))
                .chain([figure]),
        );
    }

    page.section(
        "Fields",
        [field_table(results), Html::grid(results.fields.iter().map(footprint))],
    );
    if !results.notes.is_empty() {
        page.section("Notes", [Html::messages("notes", &results.notes)]);
    }
    let text = config.map(|text| Html::folded("The analysis.toml", Html::code(text)));
    page.section("Settings", settings(results).into_iter().chain(text));
    page.finish()
}

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

fn pair_name(results: &Results, spectrum: &PairSpectrum) -> String {
    spectrum.fields.map(|field| results.fields[field].name.as_str()).join(" × ")
}

/// Names and sizes for runs of the data vector, as finely as there is room for: bins, pairs of
/// components, or pairs of fields.
fn blocks(results: &Results, points: &[DataPoint]) -> Vec<(String, usize)> {
    let by_components =
        |a: &DataPoint, b: &DataPoint| (a.spectrum, a.components) == (b.spectrum, b.components);
    let (runs, ell) = (points.chunk_by(by_components).count(), results.ell());
    if runs == 1 {
        return points.iter().map(|point| (format!("ℓ = {}", ell[point.bin]), 1)).collect();
    }
    let few = runs <= 24;
    let block = |run: &[DataPoint]| {
        let spectrum = &results.spectra[run[0].spectrum];
        let modes =
            if few { spectra::modes(results, spectrum, run[0].components) } else { String::new() };
        (format!("{} {modes}", pair_name(results, spectrum)).trim_end().into(), run.len())
    };
    points
        .chunk_by(|a, b| if few { by_components(a, b) } else { a.spectrum == b.spectrum })
        .map(block)
        .collect()
}

fn field_table(results: &Results) -> Html {
    let row = |field: &FieldSummary| {
        let amplitudes: Vec<String> =
            field.template_amplitudes.iter().map(|&a| brief(a, 4)).collect();
        [
            field.name.clone(),
            format!("{}{}", field.kind.name(), if field.has_data { "" } else { ", mask only" }),
            field.spin.to_string(),
            format!(
                "{} {}",
                field.count,
                if field.kind == Kind::Map { "pixels" } else { "sources" }
            ),
            field.quantity.clone().unwrap_or("–".into()),
            if amplitudes.is_empty() { "–".into() } else { amplitudes.join(", ") },
        ]
    };
    let header =
        ["field", "kind", "spin", "with weight", "quantity", "fitted templates, then mean"];
    Html::table(&header, results.fields.iter().map(row))
}

fn footprint(field: &FieldSummary) -> Html {
    let nside = (field.footprint.len() / 12).isqrt();
    let unit = match field.kind {
        Kind::Map => "mask".into(),
        _ => format!("sources per pixel (nside {nside})"),
    };
    let svg = plot::sky(&field.footprint, &format!("Footprint of {}", field.name), &unit);
    Html::figure(&svg, &format!("footprint {}", field.name), "")
}

fn settings(results: &Results) -> [Html; 2] {
    let edges = results.bins.edges();
    let method = results.joint.as_ref().map_or("none", |joint| &joint.method);
    let rows = [
        ("bin edges", edges.iter().map(usize::to_string).collect::<Vec<_>>().join(", ")),
        ("bins weighted by", results.bins.weighting().name().into()),
        ("mask_lmax", results.mask_lmax.to_string()),
        (
            "longest windows end at ℓ",
            results.spectra.iter().map(|s| s.window_lmax()).fold(0, usize::max).to_string(),
        ),
        ("epsilon", format!("{:e}", results.epsilon)),
        ("covariance", method.into()),
        ("d_ell", results.d_ell.to_string()),
    ];
    let pair = |spectrum: &PairSpectrum| {
        [
            pair_name(results, spectrum),
            format!("{} to {}", edges[spectrum.bins.start], edges[spectrum.bins.end] - 1),
            if spectrum.theory.is_some() { "given" } else { "none" }.into(),
            brief(spectrum.condition_number, 3),
        ]
    };
    let header = ["pair", "ℓ", "theory", "condition number of the coupling"];
    [
        Html::table(&[], rows.map(|(key, value)| [key.into(), value])),
        Html::folded("The pairs", Html::table(&header, results.spectra.iter().map(pair))),
    ]
}
