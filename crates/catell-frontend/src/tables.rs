//! Tables of text, which pages, terminals and notebooks all show.

use catell::{Results, Verdict};

use crate::page::{Html, pair_name};
use crate::plot::brief;
use crate::terminal::printable;

/// Rows of text under a heading. Some are marked as failing.
#[doc(hidden)]
#[derive(Debug, Clone, Default)]
pub struct TextTable {
    /// A sentence that sums it up.
    pub lead: String,
    /// The name of each column.
    pub header: Vec<&'static str>,
    /// The cells of each row, and whether it fails.
    pub rows: Vec<(Vec<String>, bool)>,
}

impl TextTable {
    /// In aligned columns, for a terminal.
    pub fn text(&self) -> String {
        let header = self.header.iter().map(|name| name.to_string()).collect();
        let rows = self.rows.iter().map(|row| row.0.iter().map(|cell| printable(cell)).collect());
        let rows: Vec<Vec<String>> = [header].into_iter().chain(rows).collect();
        let width = |i: usize| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.header.len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
            cells.collect::<String>().trim_end().to_string() + "\n"
        };
        rows.iter().map(line).collect::<String>() + &printable(&self.lead)
    }

    pub(crate) fn html(&self) -> Html {
        Html::marked_table(&self.header, self.rows.iter().map(|(cells, fails)| (cells, *fails)))
    }
}

fn probability(verdict: &Verdict) -> String {
    match verdict.probability {
        None => "–".into(),
        Some(p) if p >= 0.01 => format!("{p:.2}"),
        Some(p) if p >= 1e-99 => brief(p, 1),
        Some(_) => "< 1e-99".into(),
    }
}

fn chi2(verdict: &Verdict) -> String {
    verdict.chi2.map_or("–".into(), |chi2| format!("{chi2:.1} / {}", verdict.dof))
}

/// The modes that a verdict's name ends with, like `BB`.
fn modes(verdict: &Verdict) -> &str {
    verdict.name.rsplit(' ').next().unwrap_or_default()
}

/// The row of one pair, or of all: its first spectrum in full, and its B modes in brief.
fn row(name: String, verdicts: &[Verdict]) -> (Vec<String>, bool) {
    let (first, failed) = (&verdicts[0], verdicts.iter().filter(|own| own.fails));
    let b_modes = verdicts[1..].iter().filter(|own| own.probability.is_some());
    let b_modes = b_modes.map(|own| format!("{} {}", modes(own), probability(own)));
    let which: Vec<&str> = failed.clone().filter(|_| verdicts.len() > 1).map(modes).collect();
    let (fails, is_tested) =
        (failed.count() > 0, verdicts.iter().any(|own| own.probability.is_some()));
    let cells = vec![
        name,
        match first.signal_to_noise {
            Some(ratio) => format!("{ratio:.1}"),
            None => if first.is_null { "null test" } else { "–" }.into(),
        },
        chi2(first),
        probability(first),
        b_modes.collect::<Vec<_>>().join(", "),
        match (fails, is_tested) {
            (true, _) => format!("FAILS {}", which.join(", ")).trim_end().into(),
            (false, true) => "passes".into(),
            (false, false) => "not tested".into(),
        },
    ];
    (cells, fails)
}

/// The verdicts, with the whole first and then a row for each pair. Results without a covariance
/// have no rows.
#[doc(hidden)]
pub fn verdict_table(results: &Results) -> TextTable {
    if results.joint.is_none() {
        let lead = "No covariance was computed, so nothing is tested.".into();
        return TextTable { lead, ..TextTable::default() };
    }
    let verdicts = results.verdicts();
    let (of_pairs, of_all) =
        verdicts.split_at(verdicts.partition_point(|own| own.spectrum.is_some()));
    let of_all = of_all.chunks(1).map(|own| row(own[0].name.clone(), own));
    let of_pairs = of_pairs.chunk_by(|a, b| a.spectrum == b.spectrum).zip(&results.spectra);
    let of_pairs = of_pairs.map(|(own, spectrum)| row(pair_name(results, spectrum), own));
    let tests = verdicts.iter().filter(|own| own.probability.is_some()).count();
    let failed: Vec<&str> = verdicts.iter().filter(|own| own.fails).map(|own| &*own.name).collect();
    let lead = match (tests, failed.len()) {
        (0, _) => {
            "Nothing is tested: a test compares data with a theory, or B modes with zero.".into()
        }
        (1, 0) => "The one test passes.".into(),
        (_, 0) => format!("All {tests} tests pass."),
        (_, count @ ..=5) => format!("Tests that fail, {count} of {tests}: {}.", failed.join("; ")),
        (_, count) => format!("{count} of {tests} tests fail."),
    };
    let header = vec![
        "pair",
        "signal / noise",
        "χ² / bins",
        "probability",
        "probability of the B modes",
        "verdict",
    ];
    TextTable { lead, header, rows: of_all.chain(of_pairs).collect() }
}
