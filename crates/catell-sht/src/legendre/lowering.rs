//! Spin harmonics from scalar ones, at a third of the cost of their own recurrence.
//!
//! By the Clebsch–Gordan series, with λ^s_ℓ = √((2ℓ+1)/4π) d^ℓ_{ms} and the scalar ε_ℓ,
//!
//! ```text
//! −sin θ λ^s_ℓ = ε_{ℓ+1} up_ℓ λ^{s−1}_{ℓ+1} + m mid_ℓ λ^{s−1}_ℓ − ε_ℓ down_ℓ λ^{s−1}_{ℓ−1}
//! ```
//!
//! So E and B are three-point stencils, applied s times, of the scalar transforms of Q / sin^s θ
//! and U / sin^s θ. The division costs digits near the poles: those rings belong to the caps.

use num_complex::Complex64;

use super::sweep::STEPS;

/// Higher spins would have caps that cover most of the sky.
pub(super) const MAX_LOWERED: usize = 2;

/// Per ℓ, the factors of the neighbours at ℓ − 1, ℓ and ℓ + 1, without ε and m.
type Stencil = Vec<[f64; 3]>;

pub(super) struct Lowering {
    /// For s = 1…depth, the stencil from s − 1 to s, and its adjoint.
    stencils: Vec<[Stencil; 2]>,
}

impl Lowering {
    pub fn new(spins: &[usize], lmax: usize) -> Self {
        let depth = spins.iter().copied().filter(|&spin| spin <= MAX_LOWERED).max().unwrap_or(0);
        let ells = lmax + depth + 2 * STEPS + 2;
        let stencils = |spin: usize| {
            let factors = |ell: usize| {
                let (l, s) = (ell as f64, spin as f64);
                if ell < spin {
                    return [0.0; 3];
                }
                let down = ((l + s) * (l + s - 1.0)).sqrt() / l;
                let mid = ((l - s + 1.0) * (l + s)).sqrt() / (l * (l + 1.0));
                let up = ((l - s + 1.0) * (l - s + 2.0)).sqrt() / (l + 1.0);
                [down, mid, -up]
            };
            let forward: Stencil = (0..=ells).map(factors).collect();
            let adjoint =
                |l: usize| [forward[l.saturating_sub(1)][2], forward[l][1], forward[l + 1][0]];
            let adjoint = (0..ells).map(adjoint).collect();
            [forward, adjoint]
        };
        Self { stencils: (1..=depth).map(stencils).collect() }
    }

    /// How far past lmax the scalar transforms must go.
    pub fn depth(&self) -> usize {
        self.stencils.len()
    }

    /// Scalar transforms of (Q, U) / sin^s θ → (E, B), for one field and order.
    #[inline(always)]
    pub fn raise(
        &self,
        spin: usize,
        m: usize,
        epsilon: &[f64],
        field: &mut [Order],
        spare: &mut [Order; 2],
    ) {
        if spin <= MAX_LOWERED {
            for level in 0..spin {
                let sign = if level == 0 { -1.0 } else { 1.0 };
                apply(&self.stencils[level][0][m..], sign, m, epsilon, field, spare);
            }
        }
    }

    /// The adjoint of [`Self::raise`].
    #[inline(always)]
    pub fn lower(
        &self,
        spin: usize,
        m: usize,
        epsilon: &[f64],
        field: &mut [Order],
        spare: &mut [Order; 2],
    ) {
        if spin <= MAX_LOWERED {
            for level in (0..spin).rev() {
                let sign = if level == 0 { -1.0 } else { 1.0 };
                apply(&self.stencils[level][1][m..], sign, m, epsilon, field, spare);
            }
        }
    }
}

/// Coefficients for ℓ = m, m + 1…
type Order = Vec<Complex64>;

#[inline(always)]
fn apply(
    stencil: &[[f64; 3]],
    sign: f64,
    m: usize,
    epsilon: &[f64],
    field: &mut [Order],
    padded: &mut [Order; 2],
) {
    let [e, b] = field else { unreachable!("a field with spin has two columns") };
    let count = e.len();
    for (padded, values) in padded.iter_mut().zip([&*e, &*b]) {
        padded.clear();
        padded.push(Complex64::ZERO);
        padded.extend_from_slice(values);
        padded.push(Complex64::ZERO);
    }
    let (q, u) = (&padded[0][..count + 2], &padded[1][..count + 2]);
    let (stencil, epsilon, b) = (&stencil[..count], &epsilon[..count + 1], &mut b[..count]);
    for i in 0..count {
        let below = sign * stencil[i][0] * epsilon[i];
        let mid = sign * stencil[i][1] * m as f64;
        let above = sign * stencil[i][2] * epsilon[i + 1];
        let times_i = |z: Complex64| Complex64::new(-z.im, z.re);
        e[i] = q[i] * below + q[i + 2] * above + times_i(u[i + 1]) * mid;
        b[i] = u[i] * below + u[i + 2] * above - times_i(q[i + 1]) * mid;
    }
}
