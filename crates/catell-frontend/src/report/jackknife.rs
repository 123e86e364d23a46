//! The regions of a jackknife, and its errors over the analytic ones.

use catell::{DataPoint, JackknifeSummary, Results};

use super::terms::by_pair;
use crate::page::Html;
use crate::plot::{COLOURS, Chart, Mark, PALETTE, Panel, Point, Scale, Series};

/// The longitude in the middle of the widest gap, where the chart is cut open.
fn cut(points: &[([f64; 2], usize)]) -> f64 {
    let mut lon: Vec<f64> = points.iter().map(|point| point.0[0]).collect();
    lon.sort_by(f64::total_cmp);
    let gaps = lon.windows(2).map(|pair| (pair[1] - pair[0], 0.5 * (pair[0] + pair[1])));
    let round_zero = lon.first().zip(lon.last()).map_or(0.0, |(first, last)| first + 360.0 - last);
    let widest = gaps.filter(|gap| gap.0 > round_zero.max(10.0)).max_by(|a, b| a.0.total_cmp(&b.0));
    widest.map_or(360.0, |gap| gap.1)
}

fn regions(jackknife: &JackknifeSummary) -> Html {
    let cut = cut(&jackknife.points);
    let of_colour = |(index, &colour): (usize, &&'static str)| {
        let own = jackknife.points.iter().filter(|point| point.1 % PALETTE.len() == index);
        let point = |&([lon, y], _): &([f64; 2], usize)| Point {
            x: if lon > cut { lon - 360.0 } else { lon },
            y,
            error: 0.0,
        };
        Series { name: String::new(), mark: Mark::Dots, colour, points: own.map(point).collect() }
    };
    let series = PALETTE.iter().enumerate().map(of_colour).collect();
    let chart = Chart {
        title: format!("The {} regions", jackknife.regions),
        x_label: "longitude in degrees".into(),
        x_scale: Scale::Linear,
        panels: vec![Panel { label: "latitude".into(), height: 340.0, series, ..Panel::default() }],
    };
    Html::grid([Html::figure(&chart.svg(), "regions", "A sample of the rows. Colours repeat.")])
}

/// Nothing, for any other method.
pub(super) fn section(results: &Results, points: &[DataPoint]) -> Vec<Html> {
    let Some(joint) = &results.joint else { return Vec::new() };
    let (Some(jackknife), Ok(terms)) = (&joint.jackknife, results.covariance_terms()) else {
        return Vec::new();
    };
    let (ell, edges, measured) = (results.ell(), results.bins.edges(), terms[0].1.diag());
    let is_low = |i: usize| (edges[points[i].bin] as f64) < jackknife.min_ell[points[i].spectrum];
    let point = |&i: &usize| {
        let y = (measured[i] / jackknife.analytic_variances[i]).sqrt();
        Point { x: ell[points[i].bin], y, error: 0.0 }
    };
    let spread = 0.5 * joint.error.unwrap_or(0.0);
    let panel = |places: &[usize]| {
        let kinds =
            [("within a region", false, COLOURS[0]), ("larger than a region", true, COLOURS[1])];
        let series = kinds.map(|(name, low, colour)| {
            let points = places.iter().filter(|&&i| is_low(i) == low).map(point).collect();
            Series { name: name.into(), mark: Mark::Dots, colour, points }
        });
        Panel {
            label: "jackknife / analytic".into(),
            height: 260.0,
            guide: Some(1.0),
            bands: vec![[1.0 - spread, 1.0 + spread]],
            series: series.into_iter().filter(|own| !own.points.is_empty()).collect(),
            ..Panel::default()
        }
    };
    vec![
        regions(jackknife),
        Html::paragraph(
            "The jackknife's errors over the analytic ones, for the scalars and E modes. The band is their typical scatter. Where the modes of a bin are larger than a region, the jackknife is low.",
        ),
        by_pair(results, points, "errors", panel),
    ]
}
