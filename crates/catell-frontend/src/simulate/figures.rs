//! Figures and figures of merit of a check.

use catell::{Check, Compared};

use crate::plot::{COLOURS, Chart, GREY, Label, Mark, Panel, Point, Scale, Series};

pub(super) fn percent(share: Option<f64>) -> String {
    share.map_or("–".into(), |share| format!("{:.1}%", 100.0 * share))
}

pub(super) fn chi2(check: &Check) -> String {
    let [chi2, error] = check.chi2_per_dof();
    format!("{chi2:.3} ± {error:.3}")
}

pub(super) fn ks(check: &Check) -> String {
    check.ks().map_or("–".into(), |p| {
        if p < 0.005 { format!("{:.0e}", p.max(1e-99)) } else { format!("{p:.2}") }
    })
}

/// The lowest and the highest of analytic over sample.
pub(super) fn range(compared: &Compared) -> String {
    let ratios = compared.ratios().into_iter();
    format!(
        "{:.2}–{:.2}",
        ratios.clone().fold(f64::INFINITY, f64::min),
        ratios.fold(f64::NEG_INFINITY, f64::max)
    )
}

pub(super) fn largest_pull(compared: &Compared) -> String {
    format!("{:.1}", compared.pulls().into_iter().map(f64::abs).fold(0.0, f64::max))
}

fn series(
    name: &str,
    mark: Mark,
    colour: &'static str,
    ell: &[f64],
    at: impl Fn(usize) -> [f64; 2],
) -> Series {
    let point = |(i, &x): (usize, &f64)| Point { x, y: at(i)[0], error: at(i)[1] };
    Series { name: name.into(), mark, colour, points: ell.iter().enumerate().map(point).collect() }
}

/// Analytic over sample, with the error of the sample.
pub(super) fn ratios(name: &str, colour: &'static str, ell: &[f64], compared: &Compared) -> Series {
    let ratios = compared.ratios();
    series(name, Mark::Dots, colour, ell, |i| {
        [ratios[i], (ratios[i] * compared.error[i] / compared.sample[i]).abs()]
    })
}

pub(super) fn ratio_panel(series: Vec<Series>, height: f64) -> Panel {
    Panel {
        label: "analytic / sample".into(),
        height,
        guide: Some(1.0),
        bands: vec![[0.9, 1.1]],
        series,
        ..Panel::default()
    }
}

/// The analytic variance as a line, and the simulations' as dots.
pub(super) fn variances(
    names: [&str; 2],
    colour: &'static str,
    ell: &[f64],
    compared: &Compared,
) -> [Series; 2] {
    [
        series(names[0], Mark::Line, colour, ell, |i| [compared.analytic[i], 0.0]),
        series(names[1], Mark::Dots, colour, ell, |i| [compared.sample[i], compared.error[i]]),
    ]
}

pub(super) fn variance_panel(series: Vec<Series>, height: f64) -> Panel {
    let is_positive = series.iter().flat_map(|series| &series.points).all(|point| point.y > 0.0);
    let scale = if is_positive { Scale::Log } else { Scale::Linear };
    Panel { label: "variance".into(), scale, height, series, ..Panel::default() }
}

pub(super) fn over_ell(title: &str, ell: &[f64], panels: Vec<Panel>) -> Chart {
    Chart {
        title: title.into(),
        x_label: "multipole ℓ".into(),
        x_scale: Scale::for_multipoles(ell),
        panels,
    }
}

/// The variances, their ratio, the correlation of neighbouring bins, and the mean.
pub(super) fn bins(title: &str, check: &Check) -> Chart {
    let Check { ell, variance, neighbours, mean, .. } = check;
    let scale = |of: &[f64], i: usize| (of[i] * of[i + 1]).sqrt();
    let between: Vec<f64> = ell.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
    let correlations = vec![
        series("", Mark::Line, GREY, &between, |i| {
            [neighbours.analytic[i] / scale(&variance.analytic, i), 0.0]
        }),
        series("", Mark::Dots, COLOURS[2], &between, |i| {
            [neighbours.sample[i], neighbours.error[i]]
                .map(|value| value / scale(&variance.sample, i))
        }),
    ];
    let pulls = mean.pulls();
    let pulls = vec![series("", Mark::Dots, COLOURS[1], ell, |i| [pulls[i], 0.0])];
    let small = |label: &str, bands, series| Panel {
        label: label.into(),
        height: 130.0,
        guide: Some(0.0),
        bands,
        series,
        ..Panel::default()
    };
    let panels = vec![
        variance_panel(
            variances(["analytic", "simulations"], COLOURS[0], ell, variance).into(),
            170.0,
        ),
        ratio_panel(vec![ratios("", COLOURS[0], ell, variance)], 170.0),
        small("next bin", Vec::new(), correlations),
        small("mean: pull", vec![[-2.0, 2.0], [-1.0, 1.0]], pulls),
    ];
    over_ell(title, ell, panels)
}

/// χ² with the analytic covariance and with the sample's, under the χ² distribution.
pub(super) fn histogram(title: &str, check: &Check) -> Chart {
    const BARS: usize = 24;
    let (dof, mean) = (check.dof.max(1) as f64, check.chi2_per_dof()[0] * check.dof as f64);
    let width = (2.0 * dof).sqrt();
    let span = [(dof.min(mean) - 4.0 * width).max(0.0), dof.max(mean) + 5.0 * width];
    let mut series = vec![Series::histogram("analytic", &check.chi2, span, BARS)];
    if !check.sample_chi2.is_empty() {
        let bars = Series::histogram("sample", &check.sample_chi2, span, BARS);
        let steps =
            bars.points.windows(2).flat_map(|pair| [pair[0], Point { x: pair[1].x, ..pair[0] }]);
        series.push(Series {
            mark: Mark::Line,
            colour: COLOURS[1],
            points: steps.collect(),
            ..bars
        });
    }
    let law = format!("χ² of {} dof", check.dof);
    series
        .push(Series::function(&law, [span[0].max(0.2), span[1]], |chi2| check.chi2_density(chi2)));
    let panel = Panel { label: "density".into(), height: 300.0, series, ..Panel::default() };
    let x_label = Label::default().symbol("χ").superscript("2");
    Chart { title: title.into(), x_label, x_scale: Scale::Linear, panels: vec![panel] }
}
