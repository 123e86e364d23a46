//! The rings that a footprint needs.
//!
//! Cut sharply at lmax, rows ring over the whole sphere. A filter that instead falls smoothly over
//! the next Δ wavenumbers keeps them within 2β/Δ of where they are, to e^−β. That takes a circle of
//! 2 lmax + Δ rings, so that what lies past lmax aliases to nothing below it.

use std::f64::consts::PI;

use super::grid::Grid;
use super::kernel::semicircle;
use crate::azimuth::{STRIP, fast_length};

/// What a ring costs beside its sums, which go as sin θ.
const OVERHEAD: f64 = 0.02;

pub(super) struct Reach {
    /// Equidistant rings round a full circle through the poles.
    pub circle: usize,
    /// The northern rings that are kept, each with its mirror image.
    pub pairs: Vec<usize>,
    /// Δ.
    tail: usize,
    beta: f64,
}

impl Reach {
    /// The cheapest for these strips of rows.
    pub fn new(grid: &Grid, strips: &[usize]) -> Self {
        let (lmax, beta) = (grid.lmax(), 2.0 - grid.epsilon.ln());
        let ends =
            |run: &[usize]| [run[0], run[run.len() - 1] + 1].map(|s| grid.colatitude(s * STRIP));
        let bands: Vec<[f64; 2]> = strips.chunk_by(|a, b| a + 1 == *b).map(ends).collect();
        let tapered = |circle: usize| {
            let tail = (circle - 2 * lmax - 1).min(grid.meridian / 2 - lmax - 1);
            let margin = 2.0 * beta / (tail + 1) as f64;
            let is_near = |theta: f64| {
                let next = bands.partition_point(|band| band[1] + margin < theta);
                bands.get(next).is_some_and(|band| band[0] - margin <= theta)
            };
            let is_kept = |&p: &usize| is_near(theta(p, circle)) || is_near(PI - theta(p, circle));
            Self { circle, pairs: (0..circle / 4).filter(is_kept).collect(), tail, beta }
        };
        let circle = fast_length(2 * lmax + 2);
        let whole = Self { circle, pairs: (0..circle / 4).collect(), tail: 0, beta };
        let circles = std::iter::successors(Some(circle), |&own| Some(fast_length(own + 1)));
        let others = circles.take_while(|&own| own <= grid.meridian / 2 + lmax).map(tapered);
        let all = std::iter::once(whole).chain(others).map(|own| (own.cost(), own));
        all.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is the whole sphere").1
    }

    fn cost(&self) -> f64 {
        self.rings().map(|ring| ring.1 + OVERHEAD).sum()
    }

    /// (cos θ, sin θ) of the kept rings.
    pub fn rings(&self) -> impl Iterator<Item = (f64, f64)> {
        self.pairs.iter().map(|&p| theta(p, self.circle).sin_cos()).map(|(sin, cos)| (cos, sin))
    }

    /// The filter for k = 0…lmax + Δ.
    pub fn taper(&self, lmax: usize) -> Vec<f64> {
        let steps = (self.tail + 1) as f64;
        let fall = |i: usize| semicircle(self.beta, (2 * i + 1) as f64 / steps - 1.0);
        let total: f64 = (0..=self.tail).map(fall).sum();
        let mut taper = vec![1.0; lmax + 1];
        for i in 0..self.tail {
            taper.push(taper[lmax + i] - fall(i) / total);
        }
        taper
    }
}

fn theta(ring: usize, circle: usize) -> f64 {
    (ring as f64 + 0.5) * 2.0 * PI / circle as f64
}
