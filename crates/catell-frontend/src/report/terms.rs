//! The terms of a covariance, side by side.

use catell::ndarray::{Array1, Array2};
use catell::{DataPoint, Results};

use crate::page::{Html, pair_name};
use crate::plot::{Chart, Mark, PALETTE, Panel, Point, Scale, Series, brief};

/// More charts than this open on a click.
const MOST_SHOWN: usize = 4;

/// A chart for each pair, of its scalars or E modes. `panel` gets their places in the data vector.
pub(super) fn by_pair(
    results: &Results,
    points: &[DataPoint],
    what: &str,
    panel: impl Fn(&[usize]) -> Panel,
) -> Html {
    let x_scale = if results.ell()[0] > 0.0 { Scale::Log } else { Scale::Linear };
    let figures = results.spectra.iter().enumerate().map(|(index, spectrum)| {
        let is_own = |&i: &usize| points[i].spectrum == index && points[i].components == [0, 0];
        let panels = vec![panel(&Vec::from_iter((0..points.len()).filter(is_own)))];
        let chart =
            Chart { title: pair_name(results, spectrum), x_label: "ℓ".into(), x_scale, panels };
        Html::figure(&chart.svg(), &format!("{what} {}", chart.title), "")
    });
    let grid = Html::grid(figures);
    if results.spectra.len() > MOST_SHOWN {
        Html::folded(&format!("Each pair's {what}"), grid)
    } else {
        grid
    }
}

fn row(name: &str, shares: &Array1<f64>) -> [String; 3] {
    let percent = |share: f64| format!("{}%", brief(100.0 * share, 3));
    let largest = shares.fold(f64::NEG_INFINITY, |most, &share| most.max(share));
    [name.into(), percent(shares.mean().unwrap_or(0.0)), percent(largest)]
}

/// Nothing, if there is only one term.
pub(super) fn section(results: &Results, points: &[DataPoint], whole: &Array2<f64>) -> Vec<Html> {
    if results.joint.as_ref().is_none_or(|joint| joint.term_names().len() < 2) {
        return Vec::new();
    }
    let share = |(name, term): (String, Array2<f64>)| (name, &term.diag() / &whole.diag());
    let shares: Vec<_> =
        results.covariance_terms().unwrap_or_default().into_iter().map(share).collect();
    let (ell, without_b) = (results.ell(), |&i: &usize| points[i].components == [0, 0]);
    let places: Vec<usize> = (0..points.len()).filter(without_b).collect();
    let rows =
        shares.iter().map(|(name, all)| row(name, &places.iter().map(|&i| all[i]).collect()));
    let panel = |places: &[usize]| {
        let series = shares.iter().zip(PALETTE.iter().cycle()).map(|((name, shares), &colour)| {
            let point = |&i: &usize| Point { x: ell[points[i].bin], y: shares[i], error: 0.0 };
            let mark = if places.len() > 1 { Mark::Line } else { Mark::Dots };
            Series { name: name.clone(), mark, colour, points: places.iter().map(point).collect() }
        });
        Panel {
            label: "share of the variance".into(),
            height: 260.0,
            guide: Some(0.0),
            series: series.collect(),
            ..Panel::default()
        }
    };
    vec![
        Html::paragraph(
            "The covariance is the sum of these terms. Shares are for the scalars and E modes. A term that correlates all bins matters more to a fit than its share suggests.",
        ),
        Html::table(&["term", "mean share of a variance", "largest share"], rows),
        by_pair(results, points, "terms", panel),
    ]
}
