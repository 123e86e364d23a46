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
