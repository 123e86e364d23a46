//! The table and figures of the validation.

use std::path::Path;

use catell::{Outcome, Result};
use catell_io::Outputs;

use super::figures::{self, chi2, ks, largest_pull, percent, range};
use super::{report::PANELS, write_bins};
use crate::page::{Html, Page};
use crate::plot::{COLOURS, Chart};

const HEADER: [&str; 13] = [
    "case",
    "fields",
    "sims",
    "χ²/dof",
    "tail",
    "sample tail",
    "KS",
    "narrow kernel: χ²/dof, tail, KS",
    "paper",
    "analytic / sample",
    "worst pull",
    "mean pull",
    "result",
];

/// Figures that set cases side by side: file name, title, and each case with its label.
const FIGURES: [(&str, &str, &[[&str; 2]]); 8] = [
    ("spin0", "Table I, spin 0", &[["table1-01-auto", "row 1"], ["table1-02-auto", "row 2"]]),
    (
        "spin2",
        "Table I, spin 2",
        &[["table1-07-auto", "EE"], ["table1-08-auto", "EB"], ["table1-15-auto", "0E"]],
    ),
    (
        "densities",
        "Table I, densities",
        &[["table1-03-auto", "row 3"], ["table1-05-auto", "row 5"], ["table1-10-auto", "row 10"]],
    ),
    ("chime", "CHIME-like bursts", &[["chime-auto", "default"], ["chime-nka", "narrow kernel"]]),
    ("dsa", "DSA-like bursts", &[["dsa-auto", "default"], ["dsa-nka", "narrow kernel"]]),
    (
        "shear",
        "DES-like shear",
        &[
            ["shear-noisy-ee", "EE"],
            ["shear-noisy-bb", "BB"],
            ["shear-noiseless-ee", "EE, no noise"],
        ],
    ),
    ("lrg", "LRG-like clustering", &[["lrg-randoms", "randoms"], ["lrg-mask", "mask"]]),
    (
        "e-only",
        "E-only signal: EB",
        &[["e-only-auto-eb", "default"], ["e-only-nka-eb", "narrow kernel"]],
    ),
];

fn row(outcome: &Outcome) -> [String; 13] {
    let Outcome { case, check, narrow_kernel: narrow, amplitude, misses, .. } = outcome;
    let ratio = amplitude.as_ref().map_or_else(
        || range(&check.variance),
        |block| {
            format!(
                "block {:.3} ± {:.3}",
                block.ratios()[0],
                (block.ratios()[0] * block.error[0] / block.sample[0]).abs()
            )
        },
    );
    [
        case.name.clone(),
        case.about.clone(),
        outcome.sims().to_string(),
        chi2(check),
        percent(Some(check.tail())),
        percent(check.sample_tail()),
        ks(check),
        format!(
            "{:.3}, {}, {}",
            narrow.chi2_per_dof()[0],
            percent(Some(narrow.tail())),
            ks(narrow)
        ),
        case.paper.clone(),
        ratio,
        format!("{:.1}", outcome.worst_pull()),
        largest_pull(&check.mean),
        if misses.is_empty() { "pass".into() } else { format!("MISS: {}", misses.join("; ")) },
    ]
}

/// Each mock survey's sizes, after the cases that use it.
fn sizes(outcomes: &[Outcome]) -> Vec<String> {
    let mut lines = Vec::new();
    for outcome in outcomes {
        let users = outcomes.iter().filter(|other| other.sizes == outcome.sizes);
        let names: Vec<&str> = users.map(|other| other.case.name.as_str()).collect();
        if names[0] == outcome.case.name {
            let more = if names.len() > 1 {
                format!(" and {} more", names.len() - 1)
            } else {
                String::new()
            };
            lines.push(format!("{}{more}: {}; {}", names[0], outcome.sizes, outcome.method));
        }
    }
    lines
}

fn tally(outcomes: &[Outcome]) -> String {
    let passed = outcomes.iter().filter(|outcome| outcome.misses.is_empty()).count();
    format!("{passed} of {} cases meet their targets.", outcomes.len())
}

/// The outcomes as a Markdown table, with the sizes below it.
pub fn validation_table(outcomes: &[Outcome]) -> String {
    let head = [HEADER.join(" | "), HEADER.map(|_| "---").join(" | ")];
    let rows = head.into_iter().chain(outcomes.iter().map(|outcome| row(outcome).join(" | ")));
    let table: String = rows.map(|row| format!("| {row} |\n")).collect();
    let sizes: String = sizes(outcomes).iter().map(|line| format!("- {line}\n")).collect();
    format!("{table}\n{sizes}\n{}\n", tally(outcomes))
}

/// Variances and their ratios, for those of `cases` that were run.
fn side_by_side(title: &str, cases: &[[&str; 2]], outcomes: &[Outcome]) -> Option<Chart> {
    let found = |[name, label]: &[&str; 2]| {
        Some((label.to_string(), &outcomes.iter().find(|o| o.case.name == *name)?.check))
    };
    let checks: Vec<_> = cases.iter().filter_map(found).zip(COLOURS).collect();
    let (mut variances, mut ratios) = (Vec::new(), Vec::new());
    for ((label, check), colour) in &checks {
        variances.extend(figures::variances([label, ""], colour, &check.ell, &check.variance));
        ratios.push(figures::ratios("", colour, &check.ell, &check.variance));
    }
    let panels =
        vec![figures::variance_panel(variances, 220.0), figures::ratio_panel(ratios, 180.0)];
    Some(figures::over_ell(title, &checks.first()?.0.1.ell, panels))
}

/// Writes validation.md, .csv and .html, and SVG figures, whole or not at all.
pub fn write_validation(outcomes: &[Outcome], directory: impl AsRef<Path>) -> Result<()> {
    let (directory, mut outputs, mut overview) = (directory.as_ref(), Outputs::new(), Vec::new());
    let first =
        outcomes.first().map(|o| figures::histogram(&format!("χ² of {}", o.case.name), &o.check));
    let charts =
        FIGURES.iter().map(|(name, title, cases)| (*name, side_by_side(title, cases, outcomes)));
    for (name, chart) in charts.chain([("chi2", first)]) {
        let path = directory.join(format!("validation-{name}.svg"));
        let Some(svg) = chart.map(|chart| chart.svg()) else {
            outputs.remove(path);
            continue;
        };
        outputs.stage(path, |out| out.write_all(svg.as_bytes()))?;
        overview.push(Html::figure(&svg, name, ""));
    }
    let mut page = Page::new("Validation", &tally(outcomes));
    page.section(
        "Table",
        [Html::table(&HEADER, outcomes.iter().map(row)), Html::messages("notes", &sizes(outcomes))],
    );
    let about = "Lines are analytic variances, and dots those of the simulations.";
    page.section("Figures", [Html::paragraph(about), Html::grid(overview)]);
    let details = outcomes.iter().map(|Outcome { case, check, block, .. }| {
        let charts = match block {
            None => figures::bins(&case.name, check),
            Some(block) => {
                Chart::against_unit_normal("Elements of the block", "pull".into(), &block.pulls())
            }
        };
        let charts = [charts, figures::histogram(&case.name, check)];
        let figures = charts.map(|chart| Html::figure(&chart.svg(), &case.name, &check.name));
        Html::folded(&format!("{}: {}", case.name, case.about), Html::grid(figures))
    });
    page.section("Each case", [Html::paragraph(PANELS)].into_iter().chain(details));

    let checks = outcomes.iter().map(|outcome| (outcome.case.name.as_str(), &outcome.check));
    outputs.stage(directory.join("validation.csv"), |out| write_bins(out, "case", checks))?;
    for (name, text) in
        [("validation.md", validation_table(outcomes)), ("validation.html", page.finish())]
    {
        outputs.stage(directory.join(name), |out| out.write_all(text.as_bytes()))?;
    }
    Ok(outputs.commit()?)
}
