//! How the covariance was made, and how accurate it is.

use catell::{Covariance, Results};

use crate::page::Html;
use crate::plot::{COLOURS, Chart, Mark, Panel, Point, Scale, Series, brief};

pub(super) fn table(results: &Results, joint: &Covariance) -> Html {
    let method = match &joint.comparison {
        Some(own) if own.exact_lmax == results.bins.lmax() => "auto: exact throughout".into(),
        Some(own) if own.disagreement.is_none() && own.exact_lmax == 0 => {
            "auto: the narrow kernel throughout".into()
        }
        Some(own) => {
            format!("auto: exact up to ℓ = {}, and the narrow kernel above", own.exact_lmax)
        }
        None if joint.method == "nka" => "narrow-kernel approximation".into(),
        None => joint.method.clone(),
    };
    let verdict =
        if joint.lowest_eigenvalue > 0.0 { "positive definite" } else { "not positive definite" };
    let lowest = format!("{} ({verdict})", brief(joint.lowest_eigenvalue, 3));
    let percent = |fraction: f64| format!("{}%", brief(100.0 * fraction, 2));
    let disagreement = joint.comparison.as_ref().and_then(|own| own.disagreement);
    let error = match joint.jackknife {
        Some(_) => "typical random error of a variance",
        None => "largest random error of a variance",
    };
    let rows = [
        ("method", Some(method)),
        ("terms", Some(joint.term_names().join(", "))),
        (error, joint.error.map(percent)),
        (
            "share of the analytic correlations",
            joint.jackknife.as_ref().map(|own| percent(own.shrinkage)),
        ),
        ("narrow kernel against exact, in the last exact octave", disagreement.map(percent)),
        ("lowest eigenvalue of the correlation matrix", Some(lowest)),
    ];
    Html::table(&[], rows.into_iter().filter_map(|(name, value)| Some([name.into(), value?])))
}

/// Narrow kernel over exact, coloured by the number of B modes in a spectrum.
pub(super) fn ratios(results: &Results) -> Option<Html> {
    let (ell, mut points) = (results.ell(), [const { Vec::new() }; 3]);
    for spectrum in &results.spectra {
        let names = spectrum.fields.map(|field| results.fields[field].name.as_str());
        for ((i, j, bin), &y) in results.narrow_kernel_ratio(names).ok()?.indexed_iter() {
            let point = Point { x: ell[spectrum.bins.start + bin], y, error: 0.0 };
            if y.is_finite() {
                points[i + j].push(point);
            }
        }
    }
    let series = ["without B", "with one B", "BB"]
        .into_iter()
        .zip(points)
        .zip(COLOURS)
        .filter(|own| !own.0.1.is_empty());
    let series: Vec<_> = series
        .map(|((name, points), colour)| Series {
            name: name.into(),
            mark: Mark::Dots,
            colour,
            points,
        })
        .collect();
    let is_wide = series.iter().flat_map(|own| &own.points).any(|point| point.y > 4.0);
    let panel = Panel {
        label: "ratio of variances".into(),
        scale: if is_wide { Scale::Log } else { Scale::Linear },
        height: 220.0,
        guide: Some(1.0),
        bands: vec![[0.97, 1.03]],
        series: Some(series).filter(|series| !series.is_empty())?,
    };
    let x_scale = if ell[0] > 0.0 { Scale::Log } else { Scale::Linear };
    let chart = Chart {
        title: "Narrow kernel over exact".into(),
        x_label: "ℓ".into(),
        x_scale,
        panels: vec![panel],
    };
    let caption = "Each dot is a bandpower that has its exact variance. The band is ±3%.";
    Some(Html::grid([Html::figure(&chart.svg(), "narrow kernel over exact", caption)]))
}
