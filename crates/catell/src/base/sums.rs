//! Sums over long columns.

use catell_sht::with_wide_vectors;

/// Running sums that let a long sum vectorise.
const SUMS: usize = 32;

/// Σ f(a_i, b_i).
#[inline(always)]
fn sum_of(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<SUMS>(), b.as_chunks::<SUMS>());
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, &b)| f(a, b)).sum();
    if a.is_empty() {
        return rest;
    }
    let sums = with_wide_vectors(
        #[inline(always)]
        || {
            let mut sums = [0.0; SUMS];
            for (a, b) in a.iter().zip(b) {
                for i in 0..SUMS {
                    sums[i] += f(a[i], b[i]);
                }
            }
            sums
        },
    );
    sums.iter().sum::<f64>() + rest
}

/// Σ a_i b_i, of two lists of one length.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of(a, b, |a, b| a * b)
}

pub(crate) fn total(values: &[f64]) -> f64 {
    sum_of(values, values, |value, _| value)
}

/// Σ z_a z*_b, where z is the one column, or Q + iU of two.
pub(crate) fn complex_dot(
    a: &[impl AsRef<[f64]>],
    b: &[impl AsRef<[f64]>],
) -> num_complex::Complex64 {
    let term = |i: usize, j: usize| dot(a[i].as_ref(), b[j].as_ref());
    match a.len() {
        1 => term(0, 0).into(),
        _ => num_complex::Complex64::new(term(0, 0) + term(1, 1), term(1, 0) - term(0, 1)),
    }
}
