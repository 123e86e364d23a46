//! Plots as SVG text: charts of series, matrices, and the sky.

mod axis;
mod chart;
mod raster;
mod svg;

pub(crate) use axis::{Scale, brief};
pub(crate) use chart::{Chart, Mark, Panel, Point, Series};
pub(crate) use raster::{correlation_matrix, sky};
pub(crate) use svg::Label;

/// Colours that stay distinct with colour blindness (Okabe and Ito): blue, vermilion, green, purple.
pub(crate) const COLOURS: [&str; 4] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];
/// The colour of models and guides.
pub(crate) const GREY: &str = "#3c4452";
/// Those, and then more, for many series. Their number is prime, so that the halves of regions differ.
pub(crate) const PALETTE: [&str; 11] = [
    COLOURS[0], COLOURS[1], COLOURS[2], COLOURS[3], "#e69f00", "#56b4e9", GREY, "#999933",
    "#882255", "#8ad4b8", "#a58cdb",
];
