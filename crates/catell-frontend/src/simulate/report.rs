//! The report of `catell simulate`.

use catell::{Check, Simulated};

use super::figures::{bins, chi2, histogram, ks, largest_pull, percent, range};
use crate::page::{Html, Page};
use crate::tables::TextTable;

const MOST_FIGURES: usize = 60;

/// What the panels of [`bins`] and [`histogram`] show.
pub(super) const PANELS: &str = "From the top: the variance of each bin; analytic over sample variance, with ±10% shaded; the correlation of each bin with the next, analytic as a line; and the mean less the windowed theory, over the error of the mean. Error bars are 1σ, from the fourth moments. χ² is taken about the mean of the simulations.";

/// A line for each check, with its name and its verdict.
pub fn verdicts(checks: &[Check]) -> Vec<String> {
    checks.iter().map(|check| format!("{}: {}", check.name, check.verdict())).collect()
}

/// A row for each check.
#[doc(hidden)]
pub fn check_table(checks: &[Check]) -> TextTable {
    let lead = match checks.iter().filter(|check| !check.faults.is_empty()).count() {
        0 => "Every spectrum agrees.".into(),
        faulty => format!("{faulty} of {} checks disagree.", checks.len()),
    };
    let header = vec![
        "spectrum",
        "analytic / sample variance",
        "χ² / bins",
        "past the 5% tail",
        "the same, with the sample covariance",
        "probability of one distribution",
        "largest shift of a mean, over its error",
        "verdict",
    ];
    let row = |check: &Check| {
        let [tail, sample_tail] = [Some(check.tail()), check.sample_tail()].map(percent);
        let fails = !check.faults.is_empty();
        let cells = vec![
            check.name.clone(),
            range(&check.variance),
            chi2(check),
            tail,
            sample_tail,
            ks(check),
            largest_pull(&check.mean),
            if fails { "DISAGREES" } else { "agrees" }.into(),
        ];
        (cells, fails)
    };
    TextTable { lead, header, rows: checks.iter().map(row).collect() }
}

/// A self-contained HTML page. `config` is the text of the analysis.toml.
pub(super) fn simulation_report(simulated: &Simulated, config: Option<&str>) -> String {
    let (results, checks) = (&simulated.results, simulated.checks());
    let ((count, size), table) = (simulated.bandpowers.dim(), check_table(&checks));
    let method = results.joint.as_ref().map_or("", |joint| &joint.method);
    let lead =
        format!("The {method} covariance of {size} bandpowers, against {count} simulations.");
    let mut page = Page::new("Simulations", &lead);

    let lines = verdicts(&checks).into_iter().zip(&checks);
    let (faulty, right): (Vec<_>, Vec<_>) = lines.partition(|line| !line.1.faults.is_empty());
    let [faulty, right] =
        [faulty, right].map(|lines| Vec::from_iter(lines.into_iter().map(|line| line.0)));
    let about = "The probability of one distribution is that of a Kolmogorov–Smirnov test, between χ² from the analytic covariance and χ² from the sample covariance. It needs twice as many simulations as bins.";
    let parts = [
        Some(Html::verdict(&table.lead, !faulty.is_empty())),
        (!faulty.is_empty()).then(|| Html::messages("warnings", &faulty)),
        Some(table.html()),
        Some(Html::paragraph(about)),
        (!right.is_empty())
            .then(|| Html::folded("Those that agree, in words", Html::messages("notes", &right))),
    ];
    page.section("Verdict", parts.into_iter().flatten());
    for (title, class, messages) in
        [("Warnings", "warnings", &results.warnings), ("Notes", "notes", &results.notes)]
    {
        if !messages.is_empty() {
            page.section(title, [Html::messages(class, messages)]);
        }
    }

    let spectra = &checks[..(checks.len() - 1).clamp(1, MOST_FIGURES)];
    let figure = |check: &Check| Html::figure(&bins(&check.name, check).svg(), &check.name, "");
    let mut about = PANELS.to_string();
    if checks.len() > MOST_FIGURES + 1 {
        about +=
            &format!(" Only the first {MOST_FIGURES} spectra are drawn; simulations.csv has all.");
    }
    page.section("Bin by bin", [Html::paragraph(&about), Html::grid(spectra.iter().map(figure))]);
    let figure = |check: &Check| {
        Html::figure(&histogram(&check.name, check).svg(), &format!("chi2 {}", check.name), "")
    };
    page.section(
        "Distribution of χ²",
        [Html::grid(spectra.iter().chain(checks[1..].last()).map(figure))],
    );
    if let Some(config) = config {
        page.section("Configuration", [Html::folded("analysis.toml", Html::code(config))]);
    }
    page.finish()
}
