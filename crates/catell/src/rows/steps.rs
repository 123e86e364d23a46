//! Integrals of maps that are constant within each pixel.
//!
//! Sources resolve the steps of their completeness map, so its transform must be that of the stepped
//! function. Each pixel gets n × n Gauss–Legendre points, which are streamed as rows: the memory
//! does not grow with the band limit.

use std::f64::consts::PI;
use std::iter::repeat_n;

use catell_sht::Quadrature;
use rayon::prelude::*;

use super::reader::{InnerPoints, Round};
use super::set::{Input, Origin, RowSet};
use crate::base::error::Result;
use crate::base::healpix::{has_weight, northern_twin, within_pixel};

/// Points that are held at once.
pub(super) const ROUND: usize = 1 << 20;
/// The longest side of any pixel, in radians, times nside.
pub(super) const SIDE: f64 = 1.5;

/// The smallest n that integrates a wave of multipole `lmax` along any side, to this tolerance.
fn order(nside: usize, lmax: usize, tolerance: f64) -> usize {
    // For e^{ikx} on [−1, 1], the error is at most (2k)^{2n} n!⁴ / ((2n+1) (2n)!³).
    let k = 0.5 * SIDE * lmax as f64 / nside as f64;
    let (mut n, mut log_error) = (1.0f64, (k * k / 6.0).ln());
    while log_error > tolerance.ln() {
        log_error += (k * k * (n + 1.0) / (2.0 * (2.0 * n + 3.0) * (2.0 * n + 1.0).powi(2))).ln();
        n += 1.0;
    }
    n as usize
}

/// How many rows stand for one pixel, in a transform to `lmax` with the tolerance `epsilon`.
pub(super) fn points_per_pixel(nside: usize, lmax: usize, epsilon: f64) -> f64 {
    (order(nside, lmax, epsilon) as f64).powi(2)
}

/// A part of a pixel on which [`within_pixel`] is smooth. It is not so at the pole, nor across the
/// edge of the polar cap, so pixels there are cut along their ring.
#[derive(Clone, Copy)]
enum Part {
    Whole,
    Poleward,
    Equatorward,
}

impl Part {
    fn all(nside: usize, pixel: usize) -> &'static [Self] {
        let ([ring, _], _) = northern_twin(nside, pixel);
        if ring == 1 || ring == nside {
            &[Self::Poleward, Self::Equatorward]
        } else {
            &[Self::Whole]
        }
    }

    /// From the unit square to (u, v), with the Jacobian.
    fn place(self, r: f64, s: f64) -> ([f64; 2], f64) {
        match self {
            Self::Whole => ([r, s], 1.0),
            Self::Poleward => ([r * s, r * (1.0 - s)], r),
            Self::Equatorward => ([1.0 - r * s, 1.0 - r * (1.0 - s)], r),
        }
    }
}

/// The n points of a part that share their first coordinate.
#[derive(Clone, Copy)]
struct Line {
    pixel: usize,
    part: Part,
    index: usize,
}

impl Line {
    fn all(nside: usize, pixel: usize, n: usize) -> impl Iterator<Item = Self> {
        let of_part = move |&part| (0..n).map(move |index| Self { pixel, part, index });
        Part::all(nside, pixel).iter().flat_map(of_part)
    }

    /// θ, φ and the fraction of the pixel, for each of its points.
    fn points(self, nside: usize, rule: &Quadrature) -> impl Iterator<Item = [f64; 3]> {
        let (twin, is_southern) = northern_twin(nside, self.pixel);
        let (r, weight) = (0.5 + 0.5 * rule.nodes[self.index], rule.weights[self.index]);
        rule.nodes.iter().zip(&rule.weights).map(move |(node, own)| {
            let (uv, jacobian) = self.part.place(r, 0.5 + 0.5 * node);
            let [theta, phi] = within_pixel(nside, twin, uv);
            [if is_southern { PI - theta } else { theta }, phi, 0.25 * jacobian * weight * own]
        })
    }
}

/// The rule along each side of a pixel, for integrands of band limit `lmax`.
pub(super) fn rule(nside: usize, lmax: usize, tolerance: f64) -> Quadrature {
    Quadrature::exact_to(2 * order(nside, lmax, tolerance) - 1)
}

/// θ, φ and the fraction of the pixel, for each point of one RING pixel.
pub(super) fn points_of(
    nside: usize,
    pixel: usize,
    rule: &Quadrature,
) -> impl Iterator<Item = [f64; 3]> {
    Line::all(nside, pixel, rule.nodes.len()).flat_map(move |line| line.points(nside, rule))
}

fn points(nside: usize, rule: &Quadrature, lines: &[Line]) -> InnerPoints {
    let n = rule.nodes.len();
    let [mut theta, mut phi, mut shares] = [(); 3].map(|()| vec![0.0; n * lines.len()]);
    let on_lines =
        (lines, theta.par_chunks_mut(n), phi.par_chunks_mut(n), shares.par_chunks_mut(n));
    on_lines.into_par_iter().for_each(|(line, theta, phi, shares)| {
        for (j, point) in line.points(nside, rule).enumerate() {
            [theta[j], phi[j], shares[j]] = point;
        }
    });
    InnerPoints { theta, phi, shares }
}

/// Hands `work` rounds of points that integrate the set's maps times anything of band limit `lmax`.
/// Pixels outside all masks get none.
pub(super) fn for_each_round(
    set: &RowSet,
    lmax: usize,
    tolerance: f64,
    mut work: impl FnMut(&Round) -> Result<()>,
) -> Result<()> {
    let nside = set.id.nside.expect("steps are pixels");
    let rule = rule(nside, lmax, tolerance);
    let n = rule.nodes.len();
    let is_inside = |&pixel: &usize| {
        set.masks.iter().any(|&mask| match &set.inputs[mask].origin {
            Origin::Array(values) => has_weight(values[pixel]),
            _ => true,
        })
    };
    let mut lines =
        (0..set.count as usize).filter(is_inside).flat_map(|pixel| Line::all(nside, pixel, n));
    loop {
        let next: Vec<Line> = lines.by_ref().take(ROUND.div_ceil(n)).collect();
        if next.is_empty() {
            return Ok(());
        }
        let column = |input: &Input| match &input.origin {
            Origin::Array(map) => next.iter().flat_map(|at| repeat_n(map[at.pixel], n)).collect(),
            _ => Vec::new(),
        };
        let columns = set.inputs.iter().map(column).collect();
        work(&Round::within_pixels(set, points(nside, &rule, &next), columns))?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::healpix::pixel;

    #[test]
    fn the_points_of_a_pixel_lie_in_it_and_share_its_area() {
        let rule = Quadrature::exact_to(5);
        for nside in [1, 2, 3, 8] {
            for p in 0..12 * nside * nside {
                let got = points(nside, &rule, &Vec::from_iter(Line::all(nside, p, 3)));
                assert!((got.shares.iter().sum::<f64>() - 1.0).abs() < 1e-14);
                assert!(
                    got.theta
                        .iter()
                        .zip(&got.phi)
                        .all(|(&theta, &phi)| pixel(nside, theta, phi) == p)
                );
            }
        }
    }

    #[test]
    fn the_order_integrates_the_fastest_wave() {
        for lmax in [1, 10, 100, 3000] {
            let rule = Quadrature::exact_to(2 * order(16, lmax, 1e-6) - 1);
            let k = 0.5 * SIDE * lmax as f64 / 16.0;
            let got: f64 =
                rule.nodes.iter().zip(&rule.weights).map(|(x, w)| 0.5 * w * (k * x).cos()).sum();
            assert!((got - k.sin() / k).abs() < 1e-6);
        }
    }
}
