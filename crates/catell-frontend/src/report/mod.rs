//! The report of a run.

mod covariance;
mod fields;
mod jackknife;
mod mosaic;
mod spectra;
mod terms;

use catell::{DataPoint, PairSpectrum, Results, Weighting};

use crate::page::{Html, Page, pair_name};
use crate::plot::{self, brief};
use crate::tables::verdict_table;

const ABOUT_VERDICTS: &str = "χ² is against the theory through the windows. Null tests are every B mode and the pairs that are marked so; without a theory they are held against zero. The probability is that of a larger χ². A test fails if that is below 1% over the number of tests.";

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
    let verdicts = verdict_table(results);
    let lead = Html::verdict(&verdicts.lead, verdicts.rows.iter().any(|row| row.1));
    let table =
        (!verdicts.rows.is_empty()).then(|| [verdicts.html(), Html::paragraph(ABOUT_VERDICTS)]);
    page.section("Verdict", [lead].into_iter().chain(table.into_iter().flatten()));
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
        let more = [
            ("Terms", terms::section(results, &points, &matrix)),
            ("Jackknife", jackknife::section(results, &points)),
        ];
        for (title, parts) in more.into_iter().filter(|own| !own.1.is_empty()) {
            page.section(title, parts);
        }
    }

    page.section("Fields", fields::section(&results.fields));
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

fn settings(results: &Results) -> [Html; 2] {
    let edges = results.bins.edges();
    let method = results.joint.as_ref().map_or("none", |joint| &joint.method);
    let rows = [
        ("bin edges", edges.iter().map(usize::to_string).collect::<Vec<_>>().join(", ")),
        (
            "bins average",
            if results.bins.weighting() == Weighting::DEll { "ℓ(ℓ+1)C_ℓ" } else { "C_ℓ" }.into(),
        ),
        ("masks end at ℓ", results.mask_lmax.to_string()),
        (
            "longest windows end at ℓ",
            results.spectra.iter().map(|s| s.window_lmax()).fold(0, usize::max).to_string(),
        ),
        ("tolerance of the transforms", format!("{:e}", results.epsilon)),
        ("covariance", method.into()),
        ("bandpowers are", if results.d_ell { "ℓ(ℓ+1)C_ℓ/2π" } else { "C_ℓ" }.into()),
    ];
    let pair = |spectrum: &PairSpectrum| {
        [
            pair_name(results, spectrum),
            format!("{} to {}", edges[spectrum.bins.start], edges[spectrum.bins.end] - 1),
            if spectrum.theory.is_some() { "given" } else { "none" }.into(),
            brief(spectrum.condition_number, 3),
        ]
    };
    let header = ["pair", "multipoles", "theory", "condition number of the coupling"];
    [
        Html::table(&[], rows.map(|(key, value)| [key.into(), value])),
        Html::folded("The pairs", Html::table(&header, results.spectra.iter().map(pair))),
    ]
}
