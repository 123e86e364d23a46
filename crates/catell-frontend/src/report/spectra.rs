//! The figures of the bandpowers.

use catell::{DataPoint, PairSpectrum, Results};
use catell_io::component_names;

use super::mosaic;
use crate::page::{Html, pair_name};
use crate::plot::{COLOURS, Chart, GREY, Label, Mark, Panel, Point, Scale, Series};

/// Spectra beyond this many are not drawn, so that a browser can open the page.
const MOST_FIGURES: usize = 300;
/// Beyond this many, they are drawn small, and in groups.
const MOST_ALONE: usize = 6;

/// The bandpowers of one pair of components.
struct Curve {
    modes: String,
    colour: &'static str,
    data: Vec<Point>,
    theory: Option<Vec<Point>>,
}

/// Like `EB`, or `0E` for a scalar with E; nothing for two scalars.
pub(super) fn modes(results: &Results, spectrum: &PairSpectrum, components: [usize; 2]) -> String {
    let names =
        [0, 1].map(|i| component_names(results.fields[spectrum.fields[i]].spin)[components[i]]);
    if names == ["0", "0"] { String::new() } else { names.concat().to_uppercase() }
}

pub(super) fn figures(
    results: &Results,
    points: &[DataPoint],
    variances: Option<&[f64]>,
) -> Vec<Html> {
    let (ell, are_many) = (results.ell(), results.spectra.len() > MOST_ALONE);
    let error = |row: usize| variances.map_or(0.0, |all| all[row].max(0.0).sqrt());
    let rows: Vec<(usize, &DataPoint)> = points.iter().enumerate().collect();
    let (mut main, mut b_modes, mut pulls) = (Vec::new(), Vec::new(), Vec::new());
    for of_pair in rows.chunk_by(|a, b| a.1.spectrum == b.1.spectrum).take(MOST_FIGURES) {
        let spectrum = &results.spectra[of_pair[0].1.spectrum];
        let curve = |(run, colour): (&[(usize, &DataPoint)], &'static str)| {
            let [i, j] = run[0].1.components;
            let data: Vec<Point> = run
                .iter()
                .map(|&(row, p)| Point { x: ell[p.bin], y: p.value, error: error(row) })
                .collect();
            let theory = spectrum.theory.as_ref().map(|theory| {
                let model = |(bin, point): (usize, &Point)| Point {
                    y: theory[[i, j, bin]],
                    error: 0.0,
                    ..*point
                };
                data.iter().enumerate().map(model).collect()
            });
            Curve { modes: modes(results, spectrum, [i, j]), colour, data, theory }
        };
        let curves: Vec<Curve> = of_pair
            .chunk_by(|a, b| a.1.components == b.1.components)
            .zip(COLOURS)
            .map(curve)
            .collect();
        let has_data = spectrum.fields.iter().all(|&field| results.fields[field].has_data);
        let lower = deviations(&curves).filter(|_| has_data);
        pulls.extend(lower.iter().flat_map(|p| &p.series).flat_map(|s| &s.points).map(|p| p.y));
        main.push((
            spectrum.fields,
            chart(results, spectrum, &curves[..1], lower.filter(|_| !are_many)),
        ));
        if curves.len() > 1 {
            b_modes.push((spectrum.fields, chart(results, spectrum, &curves[1..], None)));
        }
    }
    let show = |charts: Vec<([usize; 2], Chart)>, suffix: &str| match are_many {
        true => mosaic::figures(results, charts),
        false => Html::grid(charts.iter().map(|(_, chart)| {
            Html::figure(&chart.svg(), &(chart.title.replace('×', "x") + suffix), "")
        })),
    };

    let mut about = match variances {
        Some(_) => "Error bars are 1σ.",
        None => "No covariance was computed, so there are no error bars.",
    }
    .to_string();
    if results.spectra.iter().any(|spectrum| spectrum.theory.is_some()) {
        about += " Lines are the theory, through the bandpower windows.";
    }
    about += " On a logarithmic axis, hollow points are negative.";
    if !pulls.is_empty() && !are_many {
        about += " Lower panels show each bandpower less its theory, over σ.";
    }
    if !pulls.is_empty() && !b_modes.is_empty() {
        about += " B modes without a theory are compared with zero.";
    }
    if results.spectra.len() > MOST_FIGURES {
        about += &format!(" Only the first {MOST_FIGURES} spectra are drawn; spectra.csv has all.");
    }
    let b_modes = (!b_modes.is_empty()).then(|| Html::folded("B modes", show(b_modes, " B modes")));
    let pulls = (pulls.len() >= 50).then(|| {
        let svg =
            Chart::against_unit_normal("All bandpowers less their theory", "Δ / σ".into(), &pulls)
                .svg();
        Html::folded(
            "Distribution of the deviations",
            Html::figure(&svg, "deviations", "The end bars hold all that lies beyond."),
        )
    });
    [Html::paragraph(&about), show(main, "")].into_iter().chain(b_modes).chain(pulls).collect()
}

/// Logarithmic where the values span decades, and nearly all are positive.
fn scale_of(curves: &[Curve]) -> Scale {
    let [Curve { data, theory, .. }] = curves else { return Scale::Linear };
    let positive = data.iter().filter(|point| point.y > 0.0).count();
    let sizes = || data.iter().map(|point| point.y.abs().max(point.error));
    let is_wide = sizes().fold(0.0, f64::max) > 12.0 * sizes().fold(f64::INFINITY, f64::min);
    let is_positive =
        5 * positive >= 4 * data.len() && theory.iter().flatten().all(|point| point.y > 0.0);
    if is_wide && is_positive { Scale::Log } else { Scale::Linear }
}

/// Moves the points of curve `index` sideways by a share of their spacing, so that none hides another.
fn staggered(points: &[Point], index: usize, count: usize) -> Vec<Point> {
    let shift = 0.16 * (index as f64 - 0.5 * (count - 1) as f64);
    let moved = |(i, point): (usize, &Point)| {
        let neighbour = points[if i > 0 { i - 1 } else { 1.min(points.len() - 1) }];
        Point { x: point.x + shift * (point.x - neighbour.x).abs().min(point.x), ..*point }
    };
    points.iter().enumerate().map(moved).collect()
}

fn deviations(curves: &[Curve]) -> Option<Panel> {
    let mut series = Vec::new();
    for (index, curve) in curves.iter().enumerate().filter(|(i, c)| *i > 0 || c.theory.is_some()) {
        let deviation = |(bin, point): (usize, &Point)| {
            let expected = curve.theory.as_ref().map_or(0.0, |theory| theory[bin].y);
            Point { x: point.x, y: (point.y - expected) / point.error, error: 0.0 }
        };
        let points: Vec<Point> = curve.data.iter().enumerate().map(deviation).collect();
        if points.iter().any(|point| point.y.is_finite()) {
            let points = staggered(&points, index, curves.len());
            series.push(Series {
                name: curve.modes.clone(),
                mark: Mark::Dots,
                colour: curve.colour,
                points,
            });
        }
    }
    (!series.is_empty()).then(|| Panel {
        label: "Δ / σ".into(),
        height: 130.0,
        guide: Some(0.0),
        bands: vec![[-2.0, 2.0], [-1.0, 1.0]],
        series,
        ..Panel::default()
    })
}

/// The bandpowers of `shown`, above a `lower` panel.
fn chart(
    results: &Results,
    spectrum: &PairSpectrum,
    shown: &[Curve],
    lower: Option<Panel>,
) -> Chart {
    let has_data = spectrum.fields.iter().all(|&field| results.fields[field].has_data);
    let mut series = Vec::new();
    for (index, Curve { modes, colour, data, theory }) in shown.iter().enumerate() {
        let (name, line) = if shown.len() == 1 { ("theory", GREY) } else { ("", *colour) };
        series.extend(theory.clone().map(|points| Series {
            name: name.into(),
            mark: Mark::Line,
            colour: line,
            points,
        }));
        let name = match (has_data, modes.as_str()) {
            (false, _) => format!("{modes} forecast").trim_start().into(),
            (true, "") => "data".into(),
            (true, _) => modes.clone(),
        };
        series.push(Series {
            name,
            mark: Mark::Dots,
            colour,
            points: staggered(data, index, shown.len()),
        });
    }
    let (scale, is_small) = (scale_of(shown), results.spectra.len() > MOST_ALONE);
    if is_small && shown.len() == 1 {
        series.iter_mut().for_each(|series| series.name.clear());
    }
    let upper = Panel {
        label: Label::default().symbol(if results.d_ell { "D" } else { "C" }).subscript("ℓ"),
        scale,
        height: match (is_small, &lower) {
            (true, _) => 180.0,
            (false, Some(_)) => 280.0,
            (false, None) => 350.0,
        },
        guide: (scale == Scale::Linear).then_some(0.0),
        series,
        ..Panel::default()
    };
    let ells = &shown[0].data;
    let modes = if is_small && shown.len() == 1 { &shown[0].modes } else { "" };
    Chart {
        title: format!("{} {modes}", pair_name(results, spectrum)).trim_end().into(),
        x_label: "multipole ℓ".into(),
        x_scale: Scale::for_multipoles(&ells.iter().map(|point| point.x).collect::<Vec<_>>()),
        panels: [upper].into_iter().chain(lower).collect(),
    }
}
