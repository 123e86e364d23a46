//! Local cubic interpolation.

/// The fewest knots of any table.
pub(crate) const FEWEST_KNOTS: usize = 4;

/// The weights of the four knots nearest to one point.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stencil {
    first: usize,
    weights: [f64; FEWEST_KNOTS],
}

impl Stencil {
    /// Lagrange's cubic through ascending `knots`; `None` outside them.
    pub fn new(knots: &[f64], x: f64) -> Option<Self> {
        if !(knots[0]..=knots[knots.len() - 1]).contains(&x) {
            return None;
        }
        let above = knots.partition_point(|&knot| knot <= x);
        let first = above.saturating_sub(2).min(knots.len() - FEWEST_KNOTS);
        let near = &knots[first..first + FEWEST_KNOTS];
        let weight = |i: usize| {
            let others = (0..FEWEST_KNOTS).filter(|&j| j != i);
            others.map(|j| (x - near[j]) / (near[i] - near[j])).product()
        };
        Some(Self { first, weights: std::array::from_fn(weight) })
    }

    /// Each knot, by its index, with its weight.
    pub fn terms(self) -> impl Iterator<Item = (usize, f64)> {
        (self.first..).zip(self.weights)
    }

    /// The interpolated value, given that at each knot.
    pub fn of(self, value: impl Fn(usize) -> f64) -> f64 {
        self.terms().map(|(knot, weight)| weight * value(knot)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_is_exact_up_to_both_ends() {
        let (knots, cubic) = ([0.0, 0.3, 1.0, 1.1, 2.5, 4.0], |x: f64| 2.0 - x + 0.5 * x.powi(3));
        for x in [0.0, 0.1, 1.0, 1.7, 3.9, 4.0] {
            let value = Stencil::new(&knots, x).unwrap().of(|i| cubic(knots[i]));
            assert!((value - cubic(x)).abs() < 1e-12);
        }
        assert!(Stencil::new(&knots, 4.1).is_none());
    }
}
