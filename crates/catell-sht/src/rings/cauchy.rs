//! Σ_{j≠i} f_j / (cos θ_i − cos θ_j) for all i, in a time that grows only as the number of nodes.
//!
//! This is a fast multipole method. Nodes lie in a binary tree of intervals. Between two intervals
//! that are well apart the kernel is smooth, so each is replaced by a few Chebyshev points.

use std::f64::consts::PI;
use std::ops::Range;

use bytemuck::Zeroable;
use pulp::Simd;
use rayon::prelude::*;

use crate::legendre::sweep::{BLOCK, Block};
use crate::simd::{lanes, lanes_mut, width};

/// Nodes in a leaf of the tree.
const LEAF: usize = 24;
/// Chebyshev points in an interval, and the least gap between two as a share of the longer. Each point
/// then gains a factor of 9 or more, and the sums are good to about 10⁻¹².
const POINTS: usize = 12;
const APART: f64 = 0.8;
/// Rows of a matrix that are multiplied together.
const ROWS: usize = 6;

/// The values of many sums at one node or point.
pub(super) type Row = Block<f64>;

/// Nodes, or the points that stand for them, with the rows that hold their values.
#[derive(Clone)]
struct Sites {
    nodes: Range<usize>,
    theta: Vec<f64>,
    row: usize,
}

impl Sites {
    /// Its rows among the sums, where there are so many of sources.
    fn as_sums(&self, sources: usize) -> Self {
        Self { row: sources + self.row, ..self.clone() }
    }
}

struct Interval {
    points: Sites,
    /// Its two parts, or for a leaf its own nodes.
    parts: Vec<Interval>,
}

#[derive(Clone, Copy)]
enum Kind {
    /// Sources to the points of a longer interval.
    Gather,
    Kernel,
    /// Sums at the points of an interval to the sites within it.
    Scatter,
}

/// The values at some sites, from all that adds to them.
struct Step {
    nodes: Range<usize>,
    rows: Range<usize>,
    /// The nodes and the rows of each term.
    terms: Vec<[Range<usize>; 2]>,
    /// For each group of rows, the columns of all terms.
    matrix: Vec<[f64; ROWS]>,
}

pub(super) struct Cauchy {
    /// Rows of sources. As many of sums follow them.
    sources: usize,
    steps: Vec<Step>,
}

impl Interval {
    /// `rows` counts those that are taken.
    fn new(theta: &[f64], nodes: Range<usize>, rows: &mut usize) -> Self {
        let own = &theta[nodes.clone()];
        let parts = if nodes.len() > LEAF {
            // Intervals of one size have the fewest neighbours.
            let middle = nodes.start + LEAF * nodes.len().div_ceil(LEAF).next_power_of_two() / 2;
            [nodes.start..middle, middle..nodes.end].map(|half| Self::new(theta, half, rows)).into()
        } else {
            let points = Sites { nodes: nodes.clone(), theta: own.to_vec(), row: nodes.start };
            vec![Self { points, parts: Vec::new() }]
        };
        // Points must differ, even around a single node.
        let length = (own[own.len() - 1] - own[0]).max(1e-7);
        let point = |k: usize| {
            own[0] + length * (0.5 * PI * (k as f64 + 0.5) / POINTS as f64).sin().powi(2)
        };
        let points = Sites { nodes, theta: (0..POINTS).map(point).collect(), row: *rows };
        *rows += POINTS;
        Self { points, parts }
    }

    /// For the nodes of a leaf, those themselves.
    fn parts_or_self(&self) -> &[Self] {
        if self.parts.is_empty() { std::slice::from_ref(self) } else { &self.parts }
    }
}

/// The steps in order, before their matrices are filled.
struct Outline<'a> {
    theta: &'a [f64],
    sources: usize,
    steps: Vec<(Sites, Vec<(Kind, Sites)>)>,
}

impl Outline<'_> {
    fn gather(&mut self, interval: &Interval) {
        if !interval.parts.is_empty() {
            interval.parts.iter().for_each(|part| self.gather(part));
            let terms = interval.parts.iter().map(|part| (Kind::Gather, part.points.clone()));
            self.steps.push((interval.points.clone(), terms.collect()));
        }
    }

    fn are_apart(&self, pair: [&Interval; 2]) -> bool {
        let [a, b] = pair
            .map(|own| [own.points.nodes.start, own.points.nodes.end - 1].map(|i| self.theta[i]));
        (a[0] - b[1]).max(b[0] - a[1]) > APART * (a[1] - a[0]).max(b[1] - b[0])
    }

    /// The sums at an interval and within it. Those at its `parent` have all sources but the `near`.
    fn scatter(&mut self, to: &Interval, parent: Option<&Sites>, mut near: Vec<&Interval>) {
        let mut terms = Vec::from_iter(parent.map(|own| (Kind::Scatter, own.clone())));
        let mut nearer = Vec::new();
        while let Some(from) = near.pop() {
            let are_nodes = from.parts.is_empty() && to.parts.is_empty();
            if are_nodes || self.are_apart([from, to]) {
                terms.push((Kind::Kernel, from.points.clone()));
            } else {
                if to.parts.is_empty() { &mut near } else { &mut nearer }
                    .extend(from.parts_or_self());
            }
        }
        terms.sort_by_key(|term| term.1.row);
        let sums = to.points.as_sums(self.sources);
        self.steps.push((sums.clone(), terms));
        to.parts.iter().for_each(|part| self.scatter(part, Some(&sums), nearer.clone()));
    }
}

/// The rational function that is 1 at point `k` and 0 at the others. Its poles are the images of the
/// points among the intervals that are apart, where the kernel has its own. A polynomial would gain
/// only a factor of 5 from each point.
fn cardinal(points: &[f64], k: usize, theta: f64) -> f64 {
    let (first, last) = (points[0], points[POINTS - 1]);
    let half = 0.5 * (last - first) / (0.5 * PI / POINTS as f64).cos();
    let scaled = |theta: f64| (theta - 0.5 * (first + last)) / half;
    let factor = |(j, &point): (usize, &f64)| {
        let from_pole = |theta| 1.0 + 2.0 * APART - scaled(point) * scaled(theta);
        let zero = if j == k { 1.0 } else { (theta - point) / (points[k] - point) };
        zero * from_pole(points[k]) / from_pole(theta)
    };
    points.iter().enumerate().map(factor).product()
}

/// The difference of the cosines is a product, which keeps its digits next to a pole.
fn kernel(a: f64, b: f64) -> f64 {
    if a == b { 0.0 } else { 0.5 / ((0.5 * (a + b)).sin() * (0.5 * (b - a)).sin()) }
}

impl Step {
    fn new(to: Sites, terms: &[(Kind, Sites)]) -> Self {
        let mut matrix = Vec::new();
        for first in (0..to.theta.len()).step_by(ROWS) {
            for (kind, from) in terms {
                let entry = |i: usize, j: usize| match kind {
                    _ if i >= to.theta.len() => 0.0,
                    Kind::Gather => cardinal(&to.theta, i, from.theta[j]),
                    Kind::Kernel => kernel(to.theta[i], from.theta[j]),
                    Kind::Scatter => cardinal(&from.theta, j, to.theta[i]),
                };
                matrix.extend(
                    (0..from.theta.len()).map(|j| std::array::from_fn(|i| entry(first + i, j))),
                );
            }
        }
        let rows = |own: &Sites| own.row..own.row + own.theta.len();
        let terms = terms.iter().map(|(_, from)| [from.nodes.clone(), rows(from)]).collect();
        Self { rows: rows(&to), nodes: to.nodes, terms, matrix }
    }

    /// The first column and the rows of each run of terms that have any `wanted` node.
    fn runs(&self, wanted: &Range<usize>, runs: &mut Vec<(usize, Range<usize>)>) {
        runs.clear();
        let mut column = 0;
        for [nodes, rows] in &self.terms {
            match runs.last_mut() {
                _ if !meet(nodes, wanted) => {}
                Some((_, last)) if last.end == rows.start => last.end = rows.end,
                _ => runs.push((column, rows.clone())),
            }
            column += rows.len();
        }
    }

    /// On `V` vectors of each row at a time.
    #[inline(always)]
    fn take<S: Simd, const V: usize>(
        &self,
        simd: S,
        runs: &[(usize, Range<usize>)],
        space: &mut [Row],
    ) {
        let columns = self.matrix.len() / self.rows.len().div_ceil(ROWS);
        for (group, to) in self.rows.clone().step_by(ROWS).enumerate() {
            for first in (0..BLOCK / width::<S, f64>()).step_by(V) {
                let mut sums = [[S::f64s::zeroed(); V]; ROWS];
                for (column, rows) in runs {
                    let own = &self.matrix[group * columns + column..];
                    for (column, row) in own.iter().zip(&space[rows.clone()]) {
                        let row = &lanes::<S, f64>(&row.0)[first..first + V];
                        for i in 0..ROWS {
                            let entry = simd.splat_f64s(column[i]);
                            for v in 0..V {
                                sums[i][v] = simd.mul_add_e_f64s(entry, row[v], sums[i][v]);
                            }
                        }
                    }
                }
                let out = &mut space[to..to + ROWS];
                for i in 0..ROWS {
                    lanes_mut::<S, f64>(&mut out[i].0)[first..first + V].copy_from_slice(&sums[i]);
                }
            }
        }
    }
}

#[inline(always)]
fn meet(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

impl Cauchy {
    /// For nodes at these ascending colatitudes.
    pub fn new(theta: &[f64]) -> Self {
        let mut sources = theta.len().next_multiple_of(LEAF);
        let tree = Interval::new(theta, 0..theta.len(), &mut sources);
        let mut outline = Outline { theta, sources, steps: Vec::new() };
        outline.gather(&tree);
        outline.scatter(&tree, None, vec![&tree]);
        let steps = outline.steps.into_par_iter().map(|(to, terms)| Step::new(to, &terms));
        Self { sources, steps: steps.collect() }
    }

    /// The rows of a working space that take the sources of the `wanted` nodes. All others are zero.
    pub fn sources<'a>(&self, wanted: &Range<usize>, space: &'a mut Vec<Row>) -> &'a mut [Row] {
        space.resize(2 * self.sources, Row::default());
        // Only leaves with a wanted node are read.
        space[wanted.start / LEAF * LEAF..wanted.start].fill(Row::default());
        space[wanted.end..wanted.end.next_multiple_of(LEAF)].fill(Row::default());
        &mut space[wanted.clone()]
    }

    /// The sums at those nodes.
    #[inline(always)]
    pub fn sums<'a, S: Simd>(
        &self,
        simd: S,
        wanted: &Range<usize>,
        space: &'a mut [Row],
    ) -> &'a [Row] {
        let mut runs = Vec::new();
        for step in self.steps.iter().filter(|step| meet(&step.nodes, wanted)) {
            step.runs(wanted, &mut runs);
            if S::REGISTER_COUNT >= 32 {
                step.take::<S, 4>(simd, &runs, space);
            } else {
                step.take::<S, 2>(simd, &runs, space);
            }
        }
        &space[self.sources..][wanted.clone()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_direct_sum_on_any_nodes() {
        let even =
            |count: usize| Vec::from_iter((0..count).map(|i| PI * (i as f64 + 0.5) / count as f64));
        let with_gap = even(900).into_iter().filter(|theta| theta.sin() < 0.6).collect();
        for theta in [even(1), even(33), even(257), even(1000), with_gap] {
            let (cauchy, mut space) = (Cauchy::new(&theta), Vec::new());
            let source = |j: usize| ((j * j) as f64).sin();
            for wanted in [0..theta.len(), theta.len() / 5..theta.len() - theta.len() / 3] {
                for (j, row) in wanted.clone().zip(cauchy.sources(&wanted, &mut space)) {
                    row.0[5] = source(j);
                }
                for (i, sum) in wanted.clone().zip(cauchy.sums(pulp::Scalar, &wanted, &mut space)) {
                    let terms = wanted.clone().map(|j| source(j) * kernel(theta[i], theta[j]));
                    let size: f64 = terms.clone().map(f64::abs).sum();
                    let off = (sum.0[5] - terms.sum::<f64>()).abs();
                    assert!(off <= 1e-12 * size, "{i} of {}", theta.len());
                }
            }
        }
    }
}
