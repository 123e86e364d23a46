//! Plots of many cells. The cells are a PNG within the SVG, so that their number costs little.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use catell::ndarray::ArrayView2;

use super::axis::signed;
use super::svg::{Anchor, Area, INK, Svg};
use super::{Label, brief};
use crate::page::data_url;

/// Matrices are reduced to at most this many cells a side.
const MOST_CELLS: usize = 800;
/// The palette index of a cell without a value. Those below it run through the colours.
const BLANK: u8 = 255;

type Colours = [[u8; 3]; 5];
const DIVERGING: Colours =
    [[16, 64, 130], [103, 169, 207], [255, 255, 255], [239, 138, 98], [150, 15, 35]];
const SEQUENTIAL: Colours =
    [[247, 249, 251], [170, 214, 205], [64, 170, 190], [34, 94, 168], [12, 28, 84]];

fn index(share: f64) -> u8 {
    if share.is_nan() { BLANK } else { (share.clamp(0.0, 1.0) * 254.0).round() as u8 }
}

fn image(svg: &mut Svg, area: Area, cells: &[u8], columns: usize, colours: &Colours) {
    let colour = |index: u8| {
        let position = f64::from(index) / 254.0 * 4.0;
        let below = (position as usize).min(3);
        [0, 1, 2].map(|channel| {
            let [low, high] = [below, below + 1].map(|stop| f64::from(colours[stop][channel]));
            (low + (high - low) * (position - below as f64)).round() as u8
        })
    };
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, columns as u32, (cells.len() / columns) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_compression(png::Compression::Default);
    encoder.set_palette((0..BLANK).flat_map(colour).chain([255; 3]).collect::<Vec<u8>>());
    let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(cells));
    written.expect("the cells fill the image");
    // Sharp edges suit cells that are enlarged; shrinking that way would skip some.
    let style = if (columns as f64) < area.width / 2.0 { "pixelated" } else { "auto" };
    svg.0 += &format!(
        "<image {} preserveAspectRatio=\"none\" style=\"image-rendering:{style}\" href=\"{}\"/>",
        area.attributes(),
        data_url("image/png", &bytes)
    );
}

fn colour_bar(svg: &mut Svg, area: Area, colours: &Colours, [low, high]: [f64; 2], name: &str) {
    image(svg, area, &(0..BLANK).collect::<Vec<u8>>(), BLANK.into(), colours);
    svg.outline(area);
    let (y, number) = (area.bottom(), |value| Label::from(&*signed(&brief(value, 3))));
    svg.text([area.left - 8.0, y], 16.0, Anchor::End, &number(low));
    svg.text([area.right() + 8.0, y], 16.0, Anchor::Start, &number(high));
    svg.text([area.left + area.width / 2.0, y + 21.0], 16.0, Anchor::Middle, &name.into());
}

/// The correlation matrix of a covariance, whose rows come in named blocks of the given sizes.
/// Where a cell stands for several elements, it shows the largest in magnitude.
pub(crate) fn correlation_matrix(
    covariance: ArrayView2<f64>,
    blocks: &[(String, usize)],
    title: &str,
) -> String {
    let size = covariance.nrows();
    let (side, errors) = (size.min(MOST_CELLS), covariance.diag().mapv(f64::sqrt));
    let mut cells = vec![f64::NAN; side * side];
    for ((i, j), value) in covariance.indexed_iter() {
        let cell = &mut cells[i * side / size * side + j * side / size];
        let correlation = value / errors[i] / errors[j];
        if cell.is_nan() || correlation.abs() > cell.abs() {
            *cell = correlation;
        }
    }
    let cells: Vec<u8> = cells.iter().map(|correlation| index(0.5 + 0.5 * correlation)).collect();

    let font = if blocks.len() > 24 { 11.0 } else { 15.0 };
    let labels: Vec<Label> = blocks.iter().map(|block| Label::clipped(&block.0, 30)).collect();
    let margin =
        16.0 + 0.56 * font * labels.iter().map(|label| label.length).max().unwrap_or(0) as f64;
    let area = Area { left: margin, top: 44.0, width: 640.0, height: 640.0 };
    let mut svg = Svg::default();
    svg.text([area.left, 30.0], 21.0, Anchor::Start, &title.into());
    image(&mut svg, area, &cells, side, &DIVERGING);
    let (mut start, mut last_label, mut rules) = (0.0, f64::NEG_INFINITY, Vec::new());
    for ((_, rows), label) in blocks.iter().zip(&labels) {
        let end = start + *rows as f64 / size as f64 * area.width;
        let middle = 0.5 * (start + end) + 0.35 * font;
        if middle - last_label >= font {
            svg.text([area.left - 7.0, area.top + middle], font, Anchor::End, label);
            svg.turned([area.left + middle, area.bottom() + 10.0], font, Anchor::End, 45.0, label);
            last_label = middle;
        }
        if blocks.len() <= 100 {
            rules.push([[area.left + end, area.top], [area.left + end, area.bottom()]]);
            rules.push([[area.left, area.top + end], [area.right(), area.top + end]]);
        }
        start = end;
    }
    svg.lines(rules, "#8b94a3", 0.4);
    svg.outline(area);
    let bar = Area {
        left: area.left + 170.0,
        top: area.bottom() + 0.72 * margin + 16.0,
        width: 300.0,
        height: 14.0,
    };
    colour_bar(&mut svg, bar, &DIVERGING, [-1.0, 1.0], "correlation");
    svg.finish((area.right() + 16.0).ceil(), (bar.bottom() + 32.0).ceil(), title)
}

/// A HEALPix map in RING order, in Mollweide's projection, with longitude rising to the left.
pub(crate) fn sky(map: &[f64], title: &str, unit: &str) -> String {
    const COLUMNS: usize = 900;
    let nside = (map.len() / 12).isqrt() as u32;
    let mut filled: Vec<f64> = map.iter().copied().filter(|&value| value > 0.0).collect();
    filled.sort_by(f64::total_cmp);
    // A few crowded pixels must not wash out the rest.
    let top = filled.get(filled.len() * 99 / 100).copied().unwrap_or(1.0);

    // With an auxiliary angle t: x = (lon/π) cos t, y = sin t, and π sin(lat) = 2t + sin 2t.
    let latitude = |t: f64| ((2.0 * t + (2.0 * t).sin()) / PI).clamp(-1.0, 1.0).asin();
    let cell = |i: usize| {
        let x = 1.0 - 2.0 * ((i % COLUMNS) as f64 + 0.5) / COLUMNS as f64;
        let t = (1.0 - 4.0 * ((i / COLUMNS) as f64 + 0.5) / COLUMNS as f64).asin();
        let lon = PI * x / t.cos();
        if lon.abs() > PI {
            return BLANK;
        }
        index(map[cdshealpix::ring::hash(nside, lon.rem_euclid(TAU), latitude(t)) as usize] / top)
    };
    let area = Area { left: 40.0, top: 44.0, width: 580.0, height: 290.0 };
    let mut svg = Svg::default();
    svg.text([area.left, 28.0], 21.0, Anchor::Start, &Label::clipped(title, 44));
    image(
        &mut svg,
        area,
        &(0..COLUMNS * COLUMNS / 2).map(cell).collect::<Vec<_>>(),
        COLUMNS,
        &SEQUENTIAL,
    );

    let place = |lon: f64, t: f64| {
        [
            area.left + area.width * (0.5 - lon / 360.0 * t.cos()),
            area.top + area.height * (0.5 - 0.5 * t.sin()),
        ]
    };
    let meridian = |lon: f64| {
        (-24..=24).map(|i| place(lon, f64::from(i) / 24.0 * FRAC_PI_2)).collect::<Vec<_>>()
    };
    let longitudes = [-120.0, -60.0, 0.0, 60.0, 120.0];
    let parallels = [(-60, -0.86699), (-30, -0.41586), (0, 0.0), (30, 0.41586), (60, 0.86699)];
    svg.lines(longitudes.map(meridian), "#8b94a3", 0.5);
    svg.lines(parallels.map(|(_, t)| [place(180.0, t), place(-180.0, t)]), "#8b94a3", 0.5);
    svg.lines([-180.0, 180.0].map(meridian), INK, 1.2);
    for (lat, t) in parallels {
        let [x, y] = place(180.0, t);
        let at = [x - 5.0, y + 5.0 - f64::from(lat) / 8.0];
        svg.text(at, 14.0, Anchor::End, &Label::from(&*signed(&format!("{lat}°"))));
    }
    for lon in longitudes {
        let [x, y] = place(lon, 0.0);
        svg.fill(Area { left: x - 17.0, top: y - 18.0, width: 34.0, height: 16.0 }, "#fff", 0.8);
        svg.text(
            [x, y - 5.0],
            14.0,
            Anchor::Middle,
            &Label::from(&*format!("{}°", lon.rem_euclid(360.0))),
        );
    }
    let bar = Area { left: 200.0, top: area.bottom() + 14.0, width: 260.0, height: 12.0 };
    colour_bar(&mut svg, bar, &SEQUENTIAL, [0.0, top], unit);
    svg.finish(640.0, bar.bottom() + 30.0, title)
}
