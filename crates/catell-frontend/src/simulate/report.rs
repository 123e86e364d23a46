//! The report of `catell simulate`.

use catell::{Check, Simulated};

use super::figures::{bins, chi2, histogram, ks, largest_pull, percent, range};
use crate::page::{Html, Page};

const MOST_FIGURES: usize = 60;

/// What the panels of [`bins`] and [`histogram`] show.
pub(super) const PANELS: &str = "From the top: the variance of each bin; analytic over sample variance, with ±10% shaded; the correlation of each bin with the next, analytic as a line; and the mean less the windowed theory, over the error of the mean. Error bars are 1σ, from the fourth moments. χ² is taken about the mean of the simulations.";

/// A line for each check, with its name and its verdict.
pub fn verdicts(checks: &[Check]) -> Vec<String> {
    checks.iter().map(|check| format!("{}: {}", check.name, check.verdict())).collect()
}

/// A self-contained HTML page. `config` is the text of the analysis.toml.
pub(super) fn simulation_report(simulated: &Simulated, config: Option<&str>) -> String {
    let (results, checks) = (&simulated.results, simulated.checks());
    let (count, size) = simulated.bandpowers.dim();
    let method = results.joint.as_ref().map_or("", |joint| &joint.method);
    let faulty = checks.iter().filter(|check| !check.faults.is_empty()).count();
    let outcome = match faulty {
        0 => "Every spectrum agrees.".into(),
        _ => format!("{faulty} of {} checks disagree.", checks.len()),
    };
    let lead = format!(
        "The {method} covariance of {size} bandpowers, against {count} simulations. {outcome}"
    );
    let mut page = Page::new("Simulations", &lead);

    let header = [
        "spectrum",
        "analytic / sample variance",
        "χ² / dof",
        "past the 5% tail",
        "with the sample covariance",
        "KS probability",
        "largest pull of the mean",
    ];
    let row = |check: &Check| {
        let [tail, sample_tail] = [Some(check.tail()), check.sample_tail()].map(percent);
        [
            check.name.clone(),
            range(&check.variance),
            chi2(check),
            tail,
            sample_tail,
            ks(check),
            largest_pull(&check.mean),
        ]
    };
    let about = "The KS probability compares χ² from the analytic covariance with χ² from the sample covariance, which needs twice as many simulations as bins.";
    page.section("Summary", [Html::table(&header, checks.iter().map(row)), Html::paragraph(about)]);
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

    let listed = |class, is_faulty: bool| {
        let lines = verdicts(&checks).into_iter().zip(&checks);
        let lines: Vec<String> =
            lines.filter(|line| line.1.faults.is_empty() != is_faulty).map(|line| line.0).collect();
        (!lines.is_empty()).then(|| Html::messages(class, &lines))
    };
    page.section(
        "Verdict",
        [listed("warnings", true), listed("notes", false)].into_iter().flatten(),
    );
    page.finish()
}
