//! Cubic B-splines.

use ndarray::Array2;

/// `count` splines at each of the points `x`, as `[point, spline]`. They sum to one. Their knots
/// part the ascending `edges` into equal runs, and fewer than four are plain polynomials.
pub(super) fn basis(count: usize, edges: &[f64], x: &[f64]) -> Array2<f64> {
    let (degree, last) = ((count - 1).min(3), edges.len() - 1);
    let pieces = count - degree;
    let knot =
        |i: usize| edges[(i.saturating_sub(degree).min(pieces) * last + pieces / 2) / pieces];
    let knots: Vec<f64> = (0..=count + degree).map(knot).collect();
    let mut basis = Array2::zeros((x.len(), count));
    for (mut values, &x) in basis.rows_mut().into_iter().zip(x) {
        let piece = knots.partition_point(|&knot| knot <= x).clamp(degree + 1, count) - 1;
        values[piece] = 1.0;
        // De Boor's recurrence: each spline hands a share of itself to the one before.
        for order in 1..=degree {
            for i in piece + 1 - order..=piece {
                let share = (knots[i + order] - x) / (knots[i + order] - knots[i]);
                values[i - 1] += share * values[i];
                values[i] *= 1.0 - share;
            }
        }
    }
    basis
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splines_have_their_textbook_values() {
        let edges: Vec<f64> = (0..=8).map(f64::from).collect();
        let close = |got: Array2<f64>, want: &[f64]| {
            got.iter().zip(want).all(|(got, want)| (got - want).abs() < 1e-14)
        };
        assert!(close(basis(1, &edges, &[3.0]), &[1.0]));
        assert!(close(basis(3, &edges, &[4.0]), &[0.25, 0.5, 0.25]));
        let at_a_knot = [0.0, 0.0, 0.0, 0.0, 1.0, 4.0, 1.0, 0.0, 0.0, 0.0, 0.0];
        assert!(close(basis(11, &edges, &[4.0]), &at_a_knot.map(|value| value / 6.0)));
    }
}
