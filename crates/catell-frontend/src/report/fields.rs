//! The fields of a run: their sizes, what was found in them, and their footprints.

use catell::{FieldSummary, Kind};

use crate::page::Html;
use crate::plot::{self, brief};

/// More footprints than this open on a click.
const MOST_SHOWN: usize = 3;

fn row(field: &FieldSummary) -> [String; 7] {
    let size = |value: Option<f64>| value.map_or("–".into(), |value| brief(value, 3));
    [
        field.name.clone(),
        format!("{}{}", field.kind.name(), if field.has_data { "" } else { ", mask only" }),
        field.spin.to_string(),
        format!("{} {}", field.count, if field.kind == Kind::Map { "pixels" } else { "sources" }),
        size(field.area),
        size(field.density),
        field.quantity.clone().unwrap_or("–".into()),
    ]
}

/// Its means and fits, unless it has none.
fn findings(field: &FieldSummary) -> Option<[String; 3]> {
    let means = field.means.iter().map(|(text, mean)| format!("{text} = {}", brief(*mean, 5)));
    let amplitudes = field.template_amplitudes.iter().map(|&amplitude| brief(amplitude, 4));
    let [means, amplitudes] =
        [Vec::from_iter(means), amplitudes.collect()].map(|all| all.join(", "));
    (!means.is_empty() || !amplitudes.is_empty()).then(|| [field.name.clone(), means, amplitudes])
}

fn footprint(field: &FieldSummary) -> Html {
    let nside = (field.footprint.len() / 12).isqrt();
    let unit = match field.kind {
        Kind::Map => "mask".into(),
        _ => format!("sources per pixel (nside {nside})"),
    };
    let svg = plot::sky(&field.footprint, &format!("Footprint of {}", field.name), &unit);
    Html::figure(&svg, &format!("footprint {}", field.name), "")
}

pub(super) fn section(fields: &[FieldSummary]) -> Vec<Html> {
    let header =
        ["field", "kind", "spin", "size", "area in deg²", "sources per arcmin²", "quantity"];
    let about = "Areas and densities allow for the weights: they are (∫w)² / ∫w² of the mask, and (Σw)² / Σw² of the sources over that.";
    let mut parts = vec![Html::table(&header, fields.iter().map(row)), Html::paragraph(about)];
    let found: Vec<_> = fields.iter().filter_map(findings).collect();
    let header = [
        "field",
        "means in its expressions",
        "fitted amplitudes: of each template, and then of any mean that is left",
    ];
    parts.extend((!found.is_empty()).then(|| Html::table(&header, found)));
    let footprints = Html::grid(fields.iter().map(footprint));
    parts.push(if fields.len() > MOST_SHOWN {
        Html::folded("Footprints", footprints)
    } else {
        footprints
    });
    parts
}
