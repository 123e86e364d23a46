//! Coefficients and starting values of the three-term recurrences.
//!
//! With λ_ℓ = √((2ℓ+1)/4π) d^ℓ_{ms}(θ) and x = cos θ,
//!
//! ```text
//! x λ_ℓ = ε_{ℓ+1} λ_{ℓ+1} + ms/(ℓ(ℓ+1)) λ_ℓ + ε_ℓ λ_{ℓ−1},    ε_ℓ² = (ℓ²−m²)(ℓ²−s²) / (ℓ²(4ℓ²−1))
//! ```
//!
//! Any recurrence `y f_k = e_{k+1} f_{k+1} + g_k f_k + e_k f_{k−1}` becomes, with `f_k = c_k p_k`,
//! `p_{k+1} = (a_k y + b_k) p_k − p_{k−1}`: two fused multiply-adds a step.

use std::f64::consts::PI;

use super::sweep::STEPS;

/// p_0 = sign · 2^log_norm · sin^a θ · (1+x)^b · (1−x)^c.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Start {
    pub sign: f64,
    pub log_norm: f64,
    /// The exponents a, b and c.
    pub powers: [f64; 3],
}

impl Start {
    /// λ_ℓ at the lowest ℓ = max(m, |s|). `central` is the table of [`central_binomials`].
    fn wigner(central: &[f64], m: usize, s: isize) -> Self {
        let (ell, lesser) = (m.max(s.unsigned_abs()), m.min(s.unsigned_abs()));
        let ratios = (1..=lesser).map(|j| (ell - j + 1) as f64 / (ell + j) as f64);
        let square = central[ell] * ratios.product::<f64>() * (2 * ell + 1) as f64 / (4.0 * PI);
        let difference = m as isize - s;
        let [plus, minus] = if s > 0 { [lesser, 0] } else { [0, lesser] };
        Self {
            sign: if difference > 0 && difference % 2 == 1 { -1.0 } else { 1.0 },
            log_norm: 0.5 * square.log2(),
            powers: [(ell - lesser) as f64, plus as f64, minus as f64],
        }
    }
}

/// C(2ℓ, ℓ) / 4^ℓ for ℓ = 0…lmax.
pub(crate) fn central_binomials(lmax: usize) -> Vec<f64> {
    let mut table = vec![1.0; lmax + 1];
    for ell in 1..=lmax {
        table[ell] = table[ell - 1] * (2 * ell - 1) as f64 / (2 * ell) as f64;
    }
    table
}

/// One recurrence, padded to a whole number of [`STEPS`].
#[derive(Debug, Default)]
pub(crate) struct Recurrence {
    pub start: Start,
    pub a: Vec<f64>,
    pub b: Vec<f64>,
    pub c: Vec<f64>,
    /// ε_ℓ, from the lowest ℓ on.
    pub epsilon: Vec<f64>,
    e: Vec<f64>,
}

impl Recurrence {
    pub fn steps(&self) -> usize {
        self.a.len()
    }

    /// f_k = λ_{ℓ₀+k} with y = x, from ℓ₀ = max(m, |s|) ≤ lmax.
    #[inline(always)]
    pub fn set_wigner(&mut self, central: &[f64], m: usize, s: isize, lmax: usize) {
        let first = m.max(s.unsigned_abs());
        let steps = (lmax + 1 - first).next_multiple_of(STEPS);
        self.start = Start::wigner(central, m, s);
        self.set_epsilon(m, s, steps + 1);
        self.e.clone_from(&self.epsilon);
        self.b.resize(steps, 0.0);
        let ms = m as f64 * s as f64;
        for (k, g) in self.b.iter_mut().enumerate() {
            let ell = ((first + k) as i32 as f64).max(1.0);
            *g = ms / (ell * (ell + 1.0));
        }
        self.normalise();
    }

    /// Ishioka's recurrence for s = 0, which takes two ℓ a step: f_k = λ_{m+2k+1} / x with y = x².
    /// The other parity follows from λ_{m+2k} = ε_{m+2k+1} f_k + ε_{m+2k} f_{k−1}.
    #[inline(always)]
    pub fn set_scalar(&mut self, central: &[f64], m: usize, lmax: usize) {
        let steps = ((lmax - m) / 2 + 1).next_multiple_of(STEPS);
        self.set_epsilon(m, 0, 2 * steps + 2);
        self.start = Start::wigner(central, m, 0);
        self.start.log_norm -= self.epsilon[1].log2();
        self.e.resize(steps + 1, 0.0);
        for (e, [even, odd]) in self.e.iter_mut().zip(self.epsilon.as_chunks().0) {
            *e = even * odd;
        }
        self.b.resize(steps, 0.0);
        for (g, [odd, even]) in self.b.iter_mut().zip(self.epsilon[1..].as_chunks().0) {
            *g = odd * odd + even * even;
        }
        self.normalise();
    }

    #[inline(always)]
    fn set_epsilon(&mut self, m: usize, s: isize, count: usize) {
        let first = m.max(s.unsigned_abs());
        let (m, s) = (m as f64, s as f64);
        self.epsilon.resize(count, 0.0);
        for (k, epsilon) in self.epsilon.iter_mut().enumerate() {
            let square = ((first + k) as i32 as f64).powi(2);
            *epsilon =
                ((square - m * m) * (square - s * s) / (square * (4.0 * square - 1.0))).sqrt();
        }
        self.epsilon[0] = 0.0;
    }

    /// From e and g (held in `b`): c_{k+1} = c_{k−1} e_k / e_{k+1}, a_k = c_k / (e_{k+1} c_{k+1})
    /// and b_k = −g_k a_k.
    #[inline(always)]
    fn normalise(&mut self) {
        let steps = self.b.len();
        self.a.resize(steps, 0.0);
        self.c.resize(steps + 1, 0.0);
        let (a, b) = (&mut self.a[..steps], &mut self.b[..steps]);
        let (c, e) = (&mut self.c[..=steps], &self.e[..=steps]);
        // The divisions are vectorised; only the running product is serial.
        for k in 0..steps {
            a[k] = e[k] / e[k + 1];
        }
        let (mut before, mut last) = (1.0, 1.0);
        c[..2].fill(1.0);
        for k in 1..steps {
            (before, last) = (last, before * a[k]);
            c[k + 1] = last;
        }
        for k in 0..steps {
            a[k] = c[k] / (e[k + 1] * c[k + 1]);
            b[k] *= -a[k];
        }
    }
}
