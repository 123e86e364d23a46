//! Many pairs, as one plot for each group: a triangle for the bins of one sample, and a rectangle
//! for those of two.

use catell::Results;

use crate::page::Html;
use crate::plot::Chart;

/// The pixels that a chart takes on the page, and the charts to a row where they have no places.
const CELL_PIXELS: f64 = 285.0;
const ACROSS: usize = 5;

/// The stems of two samples, with their pairs and the chart of each.
type Group<'a> = ([&'a str; 2], Vec<[usize; 2]>, Vec<Chart>);

/// A name without the number of its bin.
fn stem(name: &str) -> &str {
    name.trim_end_matches(|c: char| c.is_ascii_digit())
}

/// The place of each pair of fields. Within one sample the later field gives the row.
fn places(pairs: &[[usize; 2]], is_one_sample: bool) -> Vec<[usize; 2]> {
    let ordered = |&[a, b]: &[usize; 2]| if is_one_sample { [a.max(b), a.min(b)] } else { [a, b] };
    let pairs: Vec<[usize; 2]> = pairs.iter().map(ordered).collect();
    let [rows, columns] = [0, 1].map(|side| {
        Vec::from_iter(
            pairs.iter().map(|pair| pair[side]).collect::<std::collections::BTreeSet<_>>(),
        )
    });
    if rows.len() == 1 || columns.len() == 1 || pairs.iter().all(|[a, b]| a == b) {
        return in_rows(pairs.len());
    }
    let rank = |all: &[usize], field: usize| all.partition_point(|&other| other < field);
    pairs.iter().map(|&[a, b]| [rank(&rows, a), rank(&columns, b)]).collect()
}

fn in_rows(count: usize) -> Vec<[usize; 2]> {
    (0..count).map(|i| [i / ACROSS, i % ACROSS]).collect()
}

fn figure(title: &str, places: Vec<[usize; 2]>, charts: Vec<Chart>) -> Html {
    let columns = places.iter().map(|place| place[1] + 1).max().unwrap_or(1);
    let svg = Chart::mosaic(&Vec::from_iter(places.into_iter().zip(charts)), title);
    Html::figure(&svg, &title.replace('×', "x"), title).wide(columns as f64 * CELL_PIXELS)
}

/// The charts of these pairs of fields. Pairs that are alone in their group come last, together.
pub(super) fn figures(results: &Results, charts: Vec<([usize; 2], Chart)>) -> Html {
    let mut groups: Vec<Group> = Vec::new();
    for ([a, b], chart) in charts {
        let [first, second] = [a, b].map(|field| stem(&results.fields[field].name));
        match groups
            .iter_mut()
            .find(|group| group.0 == [first, second] || group.0 == [second, first])
        {
            Some((stems, pairs, charts)) => {
                pairs.push(if stems[0] == first { [a, b] } else { [b, a] });
                charts.push(chart);
            }
            None => groups.push(([first, second], vec![[a, b]], vec![chart])),
        }
    }
    let (alone, groups): (Vec<_>, Vec<_>) =
        groups.into_iter().partition(|group| group.1.len() == 1);
    let alone: Vec<Chart> = alone.into_iter().flat_map(|group| group.2).collect();
    let others = (!alone.is_empty()).then(|| figure("other pairs", in_rows(alone.len()), alone));
    let of_group = |([a, b], pairs, charts): Group| {
        figure(&format!("{a} × {b}"), places(&pairs, a == b), charts)
    };
    groups.into_iter().map(of_group).chain(others).collect()
}
