//! Panels of lines, points and histograms, stacked on one x axis.

use super::axis::{Axis, signed};
use super::svg::{Anchor, Area, INK, Svg};
use super::{COLOURS, GREY, Label, Scale};

const WIDTH: f64 = 640.0;
/// That of a chart in a mosaic.
const CELL_WIDTH: f64 = 400.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    /// Half the length of the error bar; 0 for none.
    pub error: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    /// Dots with error bars. On a log axis a negative value is a hollow dot at its magnitude.
    Dots,
    /// A histogram: each bar runs from a point's x to the next one's, at the first one's y.
    Bars,
}

#[derive(Debug, Clone)]
pub(crate) struct Series {
    /// For the legend; empty for no entry.
    pub name: String,
    pub mark: Mark,
    pub colour: &'static str,
    pub points: Vec<Point>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Panel {
    pub label: Label,
    pub scale: Scale,
    /// The height, of a chart 640 wide.
    pub height: f64,
    /// A line at this y.
    pub guide: Option<f64>,
    /// Shaded ranges of y.
    pub bands: Vec<[f64; 2]>,
    pub series: Vec<Series>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Chart {
    pub title: String,
    pub x_label: Label,
    pub x_scale: Scale,
    pub panels: Vec<Panel>,
}

impl Series {
    /// The density of `values` in `bins` equal bars. The end bars hold all that lies beyond.
    pub fn histogram(name: &str, values: &[f64], [low, high]: [f64; 2], bins: usize) -> Self {
        let width = (high - low) / bins as f64;
        let edge = |i: usize| Point { x: low + i as f64 * width, y: 0.0, error: 0.0 };
        let mut points: Vec<Point> = (0..=bins).map(edge).collect();
        for value in values.iter().filter(|value| !value.is_nan()) {
            points[(((value - low) / width) as usize).min(bins - 1)].y +=
                1.0 / (values.len() as f64 * width);
        }
        Self { name: name.into(), mark: Mark::Bars, colour: COLOURS[0], points }
    }

    /// The line y = f(x).
    pub fn function(name: &str, [low, high]: [f64; 2], f: impl Fn(f64) -> f64) -> Self {
        let xs = (0..=120).map(|i| low + (high - low) * f64::from(i) / 120.0);
        let points = xs.map(|x| Point { x, y: f(x), error: 0.0 }).collect();
        Self { name: name.into(), mark: Mark::Line, colour: GREY, points }
    }
}

impl Chart {
    /// A histogram of `values` under the density that they should have.
    pub fn against_unit_normal(title: &str, x_label: Label, values: &[f64]) -> Self {
        let (range, normal) =
            ([-5.0, 5.0], |x: f64| (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt());
        let series = vec![
            Series::histogram("measured", values, range, 20),
            Series::function("unit normal", range, normal),
        ];
        let panel = Panel { label: "density".into(), height: 320.0, series, ..Panel::default() };
        Self { title: title.into(), x_label, x_scale: Scale::Linear, panels: vec![panel] }
    }

    pub fn svg(&self) -> String {
        let (svg, height) = self.draw(WIDTH);
        svg.finish(WIDTH, height, &self.title)
    }

    /// The chart at this width, and its height.
    fn draw(&self, width: f64) -> (Svg, f64) {
        let mut svg = Svg::default();
        let points = self.panels.iter().flat_map(|p| &p.series).flat_map(|s| &s.points);
        let x = Axis::around(self.x_scale, points.map(|point| point.x), [0.05; 2]);
        let mut area = Area { left: 100.0, top: 40.0, width: width - 116.0, height: 0.0 };
        let title = Label::clipped(&self.title, (area.width / 11.9) as usize);
        svg.text([area.left, 28.0], 21.0, Anchor::Start, &title);
        for panel in &self.panels {
            area = Area { top: area.bottom(), height: panel.height, ..area };
            panel.draw(&mut svg, area, x);
        }
        for (share, label) in ticks_across(x, area) {
            let at = [area.left + share * area.width, area.bottom() + 22.0];
            label.iter().for_each(|label| svg.text(at, 17.0, Anchor::Middle, label));
        }
        let at = [area.left + area.width / 2.0, area.bottom() + 49.0];
        svg.text(at, 20.0, Anchor::Middle, &with_exponent(&self.x_label, x));
        (svg, area.bottom() + 60.0)
    }

    /// Small charts of one height, each at its `[row, column]`.
    pub fn mosaic(cells: &[([usize; 2], Self)], title: &str) -> String {
        let (mut svg, mut size) = (Svg::default(), [0.0f64; 2]);
        for ([row, column], chart) in cells {
            let (own, height) = chart.draw(CELL_WIDTH);
            let (x, y) = (*column as f64 * CELL_WIDTH, *row as f64 * height);
            svg.0 += &format!("<g transform=\"translate({x} {y})\">{}</g>", own.0);
            size = [size[0].max(x + CELL_WIDTH), size[1].max(y + height)];
        }
        svg.finish(size[0], size[1], title)
    }
}

fn ticks_across(x: Axis, area: Area) -> Vec<(f64, Option<Label>)> {
    x.ticks((area.width / 72.0) as usize, 0.0)
}

fn with_exponent(label: &Label, axis: Axis) -> Label {
    match axis.exponent() {
        0 => label.clone(),
        exponent => label.clone().text(" / 10").superscript(&signed(&exponent.to_string())),
    }
}

impl Panel {
    fn height_of(&self, point: &Point) -> f64 {
        if self.scale == Scale::Log { point.y.abs() } else { point.y }
    }

    fn axis(&self, has_legend: bool) -> Axis {
        let ends = self.series.iter().flat_map(|series| &series.points).flat_map(|point| {
            let y = self.height_of(point);
            // On a log axis a point that is consistent with zero must not set the range.
            let low = match self.scale {
                Scale::Log => (y - point.error).max(0.3 * y.max(point.error)),
                Scale::Linear => y - point.error,
            };
            [low, y + point.error]
        });
        let guides = self.guide.into_iter().chain(self.bands.iter().flatten().copied());
        let room = if has_legend { 36.0 / (self.height - 36.0) } else { 0.06 };
        Axis::around(self.scale, ends.chain(guides), [0.06 + 4.0 / self.height, room])
    }

    fn draw(&self, svg: &mut Svg, area: Area, x: Axis) {
        let named: Vec<&Series> = self.series.iter().filter(|s| !s.name.is_empty()).collect();
        let y = self.axis(!named.is_empty());
        let across = |value: f64| area.left + x.share(value) * area.width;
        let up = |value: f64| area.bottom() - y.share(value) * area.height;
        for &[low, high] in &self.bands {
            svg.fill(Area { top: up(high), height: up(low) - up(high), ..area }, GREY, 0.08);
        }
        svg.lines(
            self.guide.map(|at| [[area.left, up(at)], [area.right(), up(at)]]),
            "#8b94a3",
            1.0,
        );

        for Series { mark, colour, points, .. } in &self.series {
            let points: Vec<&Point> =
                points.iter().filter(|p| (p.x + p.y + p.error).is_finite()).collect();
            let place = |point: &Point| [across(point.x), up(self.height_of(point))];
            match mark {
                Mark::Line => {
                    svg.lines([points.iter().map(|p| place(p)).collect::<Vec<_>>()], colour, 2.0)
                }
                Mark::Dots => {
                    let bar = |p: &&Point| {
                        [-p.error, p.error].map(|e| [across(p.x), up(self.height_of(p) + e)])
                    };
                    let (radius, width) = if points.len() > 50 { (1.6, 1.0) } else { (3.4, 1.8) };
                    svg.lines(
                        points.iter().filter(|point| point.error > 0.0).map(bar),
                        colour,
                        width,
                    );
                    for point in points {
                        svg.dot(place(point), radius, colour, self.height_of(point) != point.y);
                    }
                }
                Mark::Bars => {
                    for pair in points.windows(2) {
                        let ([left, top], base) = (place(pair[0]), up(0.0));
                        let (width, height) = (across(pair[1].x) - left, (base - top).abs());
                        svg.fill(Area { left, top: top.min(base), width, height }, colour, 0.45);
                    }
                }
            }
        }

        let mut ticks = Vec::new();
        let length = |label: &Option<Label>| if label.is_some() { 7.0 } else { 3.5 };
        for (share, label) in ticks_across(x, area) {
            let (at, length) = (area.left + share * area.width, length(&label));
            ticks.push([[at, area.top], [at, area.top + length]]);
            ticks.push([[at, area.bottom()], [at, area.bottom() - length]]);
        }
        // A label at an edge would meet that of the next panel.
        for (share, label) in y.ticks((area.height / 42.0).max(4.0) as usize, 8.0 / area.height) {
            let (at, length) = (area.bottom() - share * area.height, length(&label));
            ticks.push([[area.left, at], [area.left + length, at]]);
            ticks.push([[area.right(), at], [area.right() - length, at]]);
            if let Some(label) = label {
                svg.text([area.left - 7.0, at + 6.0], 17.0, Anchor::End, &label);
            }
        }
        svg.lines(ticks, INK, 1.0);
        svg.outline(area);
        let middle = [24.0, area.top + area.height / 2.0];
        svg.turned(middle, 20.0, Anchor::Middle, 90.0, &with_exponent(&self.label, y));
        legend(svg, area, &named);
    }
}

/// One row at the top right, in the room that the axis leaves.
fn legend(svg: &mut Svg, area: Area, series: &[&Series]) {
    let (mut right, y) = (area.right() - 8.0, area.top + 20.0);
    for Series { name, mark, colour, .. } in series.iter().rev() {
        let label = Label::clipped(name, 24);
        let left = right - 8.5 * label.length as f64 - 12.0;
        svg.text([left, y + 5.5], 16.0, Anchor::Start, &label);
        match mark {
            Mark::Line => svg.lines([[[left - 24.0, y], [left - 6.0, y]]], colour, 2.0),
            Mark::Dots => svg.dot([left - 10.0, y], 3.4, colour, false),
            Mark::Bars => svg.fill(
                Area { left: left - 20.0, top: y - 6.0, width: 14.0, height: 12.0 },
                colour,
                0.45,
            ),
        }
        right = left - 24.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_stand_side_by_side_with_heights_in_proportion() {
        let series = Series {
            colour: "red",
            ..Series::histogram("", &[-7.0, 1.2, 1.9, 30.0], [0.0, 2.0], 2)
        };
        let panel = Panel { height: 300.0, series: vec![series], ..Panel::default() };
        let svg = Chart { panels: vec![panel], ..Chart::default() }.svg();
        let bars: Vec<Vec<f64>> = svg
            .split("<rect ")
            .filter(|rect| rect.contains("fill=\"red\""))
            .map(|rect| {
                rect.split('"').skip(1).step_by(2).take(4).map(|n| n.parse().unwrap()).collect()
            })
            .collect();
        assert_eq!(bars.len(), 2);
        assert!((bars[0][0] + bars[0][2] - bars[1][0]).abs() < 0.2);
        assert!((bars[1][3] / bars[0][3] - 3.0).abs() < 0.01);
    }
}
