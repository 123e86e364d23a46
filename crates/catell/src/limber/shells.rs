//! Integrals along the line of sight.
//!
//! What depends on matter is taken as linear in ln χ between shells. Kernels may be narrow or rough,
//! so their products are integrated on their own knots. No weight of a square is then negative, and a
//! covariance stays positive.

use ndarray::Array1;

use super::Kernel;
use crate::base::interpolation::Stencil;

/// Nearer than this, in Mpc, every multipole has k above 250/Mpc.
const NEAREST: f64 = 2e-3;

/// A point of the quadrature.
struct Point {
    chi: f64,
    /// χ² dχ.
    volume: f64,
    /// The shell below it, and the share of the one above.
    shell: usize,
    upper: f64,
}

pub(crate) struct Shells {
    /// Their distances, evenly spaced in ln χ.
    pub chi: Vec<f64>,
    points: Vec<Point>,
    /// b W / χ² of each field at each point; empty for a field without a kernel.
    kernels: Vec<Vec<f64>>,
}

impl Shells {
    pub fn new(kernels: &[Option<Kernel>], step: f64) -> Self {
        let knots = kernels.iter().flatten().flat_map(|kernel| &kernel.table[0]);
        let mut edges: Vec<f64> = knots.map(|chi| chi.max(NEAREST)).collect();
        let first = edges.iter().copied().fold(f64::INFINITY, f64::min);
        let last = edges.iter().copied().fold(0.0, f64::max);
        let steps = ((last / first).ln() / step).ceil().max(1.0);
        let step = (last / first).ln() / steps;
        let shell = |n: usize| (first * (n as f64 * step).exp()).min(last);
        let chi: Vec<f64> = (0..=steps as usize).map(shell).collect();
        edges.extend(&chi);
        edges.sort_by(f64::total_cmp);
        edges.dedup();

        // Two Gauss–Legendre points between each two edges.
        let mut points = Vec::new();
        for ends in edges.windows(2) {
            let (middle, half) = (0.5 * (ends[0] + ends[1]), 0.5 * (ends[1] - ends[0]));
            for at in [-half, half].map(|side| middle + side / 3f64.sqrt()) {
                let place = (at / first).ln() / step;
                let shell = (place as usize).min(chi.len() - 2);
                points.push(Point {
                    chi: at,
                    volume: half * at * at,
                    shell,
                    upper: place - shell as f64,
                });
            }
        }
        let on_points = |Kernel { table, bias, .. }: &Kernel| {
            let value = |&Point { chi, .. }: &Point| {
                let kernel = Stencil::new(&table[0], chi).map_or(0.0, |at| at.of(|i| table[1][i]));
                bias * kernel / (chi * chi)
            };
            points.iter().map(value).collect()
        };
        let kernels =
            kernels.iter().map(|own| own.as_ref().map_or(Vec::new(), on_points)).collect();
        Self { chi, points, kernels }
    }

    /// The weight of each shell in ∫ χ² dχ Π (W/χ²) f(χ), with a factor for each of these fields.
    pub fn weights<const N: usize>(&self, fields: &[usize; N]) -> Array1<f64> {
        let kernels = fields.map(|field| &self.kernels[field][..]);
        let mut weights = vec![0.0; self.chi.len()];
        for (i, point) in self.points.iter().enumerate() {
            let weight = kernels.iter().fold(point.volume, |all, kernel| all * kernel[i]);
            weights[point.shell] += weight * (1.0 - point.upper);
            weights[point.shell + 1] += weight * point.upper;
        }
        weights.into()
    }
}
