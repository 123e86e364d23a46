//! Analysis and then synthesis, from rings to rings, with no Legendre stage.
//!
//! For each order m, that is the kernel K(x, x′) = Σ_{ℓ≤L} λ_ℓ(x) λ_ℓ(x′), where x = cos θ. By the
//! formula of Christoffel and Darboux it needs only ℓ = L. With d = d^L_{ms}, w = sin θ c_{m+1} d^L_{m+1,s}
//! and c_m² = (L + m)(L + 1 − m),
//!
//! ```text
//! 4π K = (w d′ − d w′) / (x − x′) + (L + 1 + m) d d′
//! ```
//!
//! The sums over x′ are then [`Cauchy`] sums, which are the same for every order.

use std::f64::consts::PI;
use std::ops::Range;

use pulp::Simd;
use rayon::prelude::*;

use super::cauchy::{Cauchy, Row};
use super::{Ring, Rings};
use crate::alm::last_order;
use crate::legendre::sweep::BLOCK;
use crate::simd::{lanes, lanes_mut, width};

/// Orders that are projected together. Each has two complex sums.
pub(super) const ORDERS: usize = BLOCK / 4;

/// Their real parts on one ring, and their imaginary parts.
pub(super) type Orders = [[f64; ORDERS]; 2];

/// For one spin, on all rings from north to south.
pub(super) struct Projection<'a> {
    cauchy: &'a Cauchy,
    lmax: usize,
    spin: usize,
    /// cos θ, sin θ, and d^L_{ms} from m = 0 for as long as it matters.
    rings: Vec<(f64, f64, Vec<f64>)>,
}

/// d, w, and the limit of the first term at x = x′, for some orders.
type Factors = [[f64; ORDERS]; 3];

/// The kernel of some orders, and a thread's working space.
#[derive(Default)]
pub(super) struct Panel {
    first: usize,
    /// The rings that those orders reach.
    pub reached: Range<usize>,
    factors: Vec<Factors>,
    space: Vec<Row>,
}

fn ladder(lmax: usize, m: usize) -> f64 {
    ((lmax + m) as f64 * (lmax + 1).saturating_sub(m) as f64).sqrt()
}

/// d^L_{ms}, up to a factor, for `count` orders from `top` down. Beyond `top` it is taken as zero.
///
/// ```text
/// c_m d_{m−1} = 2 (s − m x) / sin θ · d_m − c_{m+1} d_{m+1}
/// ```
fn descend(
    ladder: &[[f64; 2]],
    spin: f64,
    [x, sin]: [f64; 2],
    top: usize,
    count: usize,
) -> Vec<f64> {
    const LARGE: f64 = 1e100;
    let (mut values, mut above, mut value) = (Vec::with_capacity(count), 0.0, 1.0);
    let (start, twice) = (ladder.len() / 2 - top, 2.0 / sin);
    for (k, [inverse, ratio]) in ladder[start..start + count].iter().enumerate() {
        values.push(value);
        let m = top as f64 - k as f64;
        (above, value) = (value, (spin - m * x) * twice * inverse * value - ratio * above);
        if value.abs() > LARGE {
            values.iter_mut().chain([&mut above, &mut value]).for_each(|own| *own /= LARGE);
        }
    }
    values
}

/// d^L_{ms} from m = 0, on a northern ring and on its mirror image. The recurrence is stable towards
/// the peak at m = s x, so it runs there from both ends, and Σ_m d² = 1 gives the scale.
fn wigner(ladder: &[[f64; 2]], spin: usize, [x, sin]: [f64; 2]) -> [Vec<f64>; 2] {
    let lmax = ladder.len() / 2;
    if spin > lmax || lmax == 0 {
        return [vec![f64::from(spin == 0)], vec![f64::from(spin == 0)]];
    }
    let top = last_order(lmax, spin, sin, false).min(lmax);
    // Orders count from −top here. Both runs have `join` and the one above it.
    let join = ((top as f64 + spin as f64 * x) as usize).min(2 * top - 1);
    let mut upper = descend(ladder, spin as f64, [x, sin], top, 2 * top + 1 - join);
    // d_{−m} obeys the same recurrence at −x.
    let mut all = descend(ladder, spin as f64, [-x, sin], top, join + 2);
    upper.reverse();
    let shared = all.split_off(join);
    let [a, b] = [&shared, &upper].map(|own| own[0].hypot(own[1]).recip());
    let between = (shared[0] * a * upper[0] + shared[1] * a * upper[1]).signum();
    all.iter_mut().for_each(|value| *value *= between * a);
    all.extend(upper.iter().map(|value| value * b));
    // d_L has one sign on all rings. In the north those below it alternate, and in the south not.
    let scale = all.iter().map(|value| value * value).sum::<f64>().sqrt().recip();
    let north = if (lmax - top) % 2 == 1 { -scale } else { scale };
    [
        all[top..].iter().map(|value| value * north).collect(),
        all[..=top].iter().rev().map(|value| value * between * scale).collect(),
    ]
}

impl<'a> Projection<'a> {
    pub fn new(rings: &Rings, cauchy: &'a Cauchy, lmax: usize, spin: usize) -> Self {
        // 1/c_m and c_{m+1}/c_m for m = L…−L, where c_m = c_{1−m}.
        let c = |k: usize| ladder(lmax, if k < lmax { lmax - k } else { k + 1 - lmax });
        let step = |k: usize| match c(k) {
            0.0 => [0.0; 2],
            own => [own.recip(), k.checked_sub(1).map_or(0.0, c) / own],
        };
        let steps = Vec::from_iter((0..=2 * lmax).map(step));
        let of_ring = |ring: &Ring| {
            let [north, south] = wigner(&steps, spin, [ring.cos, ring.sin]);
            (
                (ring.cos, ring.sin, north),
                (!ring.is_equator).then_some((-ring.cos, ring.sin, south)),
            )
        };
        let (mut rings, southern): (Vec<_>, Vec<_>) =
            rings.northern.par_iter().map(of_ring).unzip();
        rings.extend(southern.into_iter().rev().flatten());
        Self { cauchy, lmax, spin, rings }
    }

    /// Prepares the orders from `first` on.
    #[inline(always)]
    pub fn select(&self, first: usize, panel: &mut Panel) {
        let start = self.rings.iter().position(|ring| ring.2.len() > first).unwrap_or(0);
        (panel.first, panel.reached) = (first, start..self.rings.len() - start);
        let m: [f64; ORDERS] = std::array::from_fn(|k| (first + k) as f64);
        let c: [f64; ORDERS] = std::array::from_fn(|k| ladder(self.lmax, first + k + 1));
        panel.factors.resize(panel.reached.len(), Factors::default());
        for (factors, (x, sin, values)) in panel.factors.iter_mut().zip(&self.rings[start..]) {
            let (held, mut d) = (values.get(first..).unwrap_or_default(), [0.0; ORDERS + 1]);
            match held.first_chunk() {
                Some(all) => d = *all,
                None => d[..held.len()].copy_from_slice(held),
            }
            let (twice, mut own) = (2.0 / sin, Factors::default());
            for k in 0..ORDERS {
                let (q, slope) = (c[k] * d[k + 1], (self.spin as f64 - m[k] * x) * twice);
                (own[0][k], own[1][k]) = (d[k], sin * q);
                own[2][k] = (c[k] * d[k]).powi(2) + q * (q - slope * d[k]);
            }
            *factors = own;
        }
    }

    /// Applies the kernel of a panel to the rings that it reaches, in place.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, panel: &mut Panel, values: &mut [Orders]) {
        let Panel { first, reached, factors, space } = panel;
        let (mut total, count) = (Orders::default(), ORDERS / width::<S, f64>());
        let sources = self.cauchy.sources(reached, space);
        for ((row, f), factors) in sources.iter_mut().zip(&*values).zip(&*factors) {
            let (row, total) =
                (lanes_mut::<S, f64>(&mut row.0), lanes_mut::<S, f64>(total.as_flattened_mut()));
            let (f, factors) =
                (lanes::<S, f64>(f.as_flattened()), lanes::<S, f64>(factors.as_flattened()));
            for v in 0..2 * count {
                let (d, w) = (factors[v % count], factors[count + v % count]);
                (row[v], row[2 * count + v]) = (simd.mul_f64s(d, f[v]), simd.mul_f64s(w, f[v]));
                total[v] = simd.add_f64s(total[v], row[v]);
            }
        }
        for (i, total) in total.as_flattened_mut().iter_mut().enumerate() {
            *total *= (self.lmax + 1 + *first + i % ORDERS) as f64;
        }
        let (total, scale) = (lanes::<S, f64>(total.as_flattened()), simd.splat_f64s(0.25 / PI));
        let sums = self.cauchy.sums(simd, reached, space);
        for ((f, row), factors) in values.iter_mut().zip(sums).zip(&*factors) {
            let (f, row) = (lanes_mut::<S, f64>(f.as_flattened_mut()), lanes::<S, f64>(&row.0));
            let factors = lanes::<S, f64>(factors.as_flattened());
            for v in 0..2 * count {
                let [d, w, limit] = [
                    factors[v % count],
                    factors[count + v % count],
                    factors[2 * count + v % count],
                ];
                let own = simd.mul_add_e_f64s(w, row[v], simd.mul_f64s(limit, f[v]));
                let sum = simd.mul_add_e_f64s(d, simd.sub_f64s(total[v], row[2 * count + v]), own);
                f[v] = simd.mul_f64s(sum, scale);
            }
        }
    }
}
