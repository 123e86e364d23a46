//! Dense linear algebra: faer's kernels on ndarray's arrays.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};
use rayon::prelude::*;

use super::large::square_from;

/// Views a matrix whose rows or columns are contiguous.
fn borrow<'a>(matrix: ArrayView2<'a, f64>) -> Option<MatRef<'a, f64>> {
    let (rows, columns) = matrix.dim();
    let by_rows =
        matrix.to_slice().map(|values| MatRef::from_row_major_slice(values, rows, columns));
    by_rows.or_else(|| {
        Some(MatRef::from_column_major_slice(matrix.reversed_axes().to_slice()?, rows, columns))
    })
}

fn with_faer<R>(matrix: ArrayView2<f64>, work: impl FnOnce(MatRef<f64>) -> R) -> R {
    match borrow(matrix) {
        Some(matrix) => work(matrix),
        None => work(Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]]).as_ref()),
    }
}

fn to_array(matrix: MatRef<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape(), |(i, j)| matrix[(i, j)])
}

fn multiply(
    mut out: ArrayViewMut2<f64>,
    factor: f64,
    a: ArrayView2<f64>,
    b: ArrayView2<f64>,
    threads: Par,
) {
    let (rows, columns) = out.dim();
    let out = MatMut::from_row_major_slice_mut(
        out.as_slice_mut().expect("contiguous rows"),
        rows,
        columns,
    );
    with_faer(a, |a| {
        with_faer(b, |b| faer::linalg::matmul::matmul(out, Accum::Add, a, b, factor, threads))
    });
}

/// out += factor · a b, on the calling thread. The rows of `out` must be contiguous.
pub(crate) fn add_product(
    out: ArrayViewMut2<f64>,
    factor: f64,
    a: ArrayView2<f64>,
    b: ArrayView2<f64>,
) {
    multiply(out, factor, a, b, Par::Seq);
}

/// out += a b, shared among the threads.
pub(crate) fn add_shared_product(out: ArrayViewMut2<f64>, a: ArrayView2<f64>, b: ArrayView2<f64>) {
    multiply(out, 1.0, a, b, Par::rayon(0));
}

/// a b, on the calling thread.
pub(crate) fn product(a: ArrayView2<f64>, b: ArrayView2<f64>) -> Array2<f64> {
    let mut out = Array2::zeros((a.nrows(), b.ncols()));
    add_product(out.view_mut(), 1.0, a, b);
    out
}

/// a diag(w) bᵀ, for a few long rows. The threads take fixed runs of columns, so their number changes
/// no bit.
pub(crate) fn weighted_product(a: &Array2<f64>, weights: &[f64], b: &Array2<f64>) -> Array2<f64> {
    const COLUMNS: usize = 512;
    let (a, b, shape) = (a.as_standard_layout(), b.as_standard_layout(), (a.nrows(), b.nrows()));
    let b = borrow(b.view()).expect("contiguous rows");
    let of_run = |(index, weights): (usize, &[f64])| {
        let (first, mut scaled) = (index * COLUMNS, Vec::with_capacity(shape.0 * weights.len()));
        for row in a.rows() {
            let row = &row.to_slice().expect("contiguous rows")[first..];
            scaled.extend(row.iter().zip(weights).map(|(a, w)| a * w));
        }
        let scaled = MatRef::from_row_major_slice(&scaled, shape.0, weights.len());
        let mut out = vec![0.0; shape.0 * shape.1];
        let into = MatMut::from_row_major_slice_mut(&mut out, shape.0, shape.1);
        let right = b.subcols(first, weights.len()).transpose();
        faer::linalg::matmul::matmul(into, Accum::Replace, scaled, right, 1.0, Par::Seq);
        Array2::from_shape_vec(shape, out).expect("of this shape")
    };
    // A large result is made in one run, since each run has a copy of it.
    if shape.0.min(shape.1) > COLUMNS / 2 {
        return of_run((0, weights));
    }
    let runs = Vec::from_par_iter(weights.par_chunks(COLUMNS).enumerate().map(of_run));
    runs.into_iter().reduce(|sum, run| sum + run).unwrap_or_else(|| Array2::zeros(shape))
}

/// a b cᵀ.
pub(crate) fn sandwich(a: ArrayView2<f64>, b: ArrayView2<f64>, c: ArrayView2<f64>) -> Array2<f64> {
    product(product(a, b).view(), c.t())
}

/// The inverse, and the condition number in the 1-norm once each column is scaled to unit sum.
/// The condition number is infinite for a singular matrix.
pub(crate) fn inverse(matrix: ArrayView2<f64>) -> (Array2<f64>, f64) {
    let inverse = with_faer(matrix, |matrix| to_array(matrix.partial_piv_lu().inverse().as_ref()));
    let sums = matrix.abs().sum_axis(Axis(0));
    let norms = sums.dot(&inverse.abs());
    let finite = norms.iter().all(|norm| norm.is_finite());
    (inverse, if finite { norms.fold(0.0, |a, &b| b.max(a)) } else { f64::INFINITY })
}

/// The eigenvalues of a symmetric matrix, ascending, and its eigenvectors as columns.
/// `None` if it is not finite.
pub(crate) fn eigen(matrix: ArrayView2<f64>) -> Option<(Vec<f64>, Array2<f64>)> {
    let eigen = with_faer(matrix, |matrix| matrix.self_adjoint_eigen(Side::Lower)).ok()?;
    Some((eigen.S().column_vector().iter().copied().collect(), to_array(eigen.U())))
}

/// The pseudo-inverse of a symmetric matrix, and its rank. Eigenvalues below `tolerance` times the
/// largest are dropped, after scaling the diagonal to one, so that units do not matter.
pub(crate) fn pseudo_inverse(
    matrix: ArrayView2<f64>,
    tolerance: f64,
) -> Option<(Array2<f64>, usize)> {
    let errors = inverse_errors(matrix.diag().mapv(|value| value.max(0.0)).view());
    let scales = square_from(errors.len(), |i, j| errors[i] * errors[j]);
    let (inverse, rank) = truncated_inverse((&matrix * &scales).view(), tolerance)?;
    Some((inverse * scales, rank))
}

/// Takes a covariance to its correlations, which are zero where a variance is.
pub(crate) fn into_correlations(mut matrix: Array2<f64>) -> Array2<f64> {
    let scales = inverse_errors(matrix.diag());
    let rows = Vec::from_iter(matrix.rows_mut().into_iter().zip(&scales));
    rows.into_par_iter().with_min_len(64).for_each(|(mut row, own)| {
        row.zip_mut_with(&scales, |value, other| *value *= own * other);
    });
    matrix
}

fn inverse_errors(variances: ArrayView1<f64>) -> Array1<f64> {
    variances.mapv(|value| if value == 0.0 { 0.0 } else { value.abs().sqrt().recip() })
}

/// [`pseudo_inverse`] without the scaling.
pub(crate) fn truncated_inverse(
    matrix: ArrayView2<f64>,
    tolerance: f64,
) -> Option<(Array2<f64>, usize)> {
    let (values, vectors) = eigen(matrix)?;
    let kept = |value: f64| value > tolerance * values[values.len() - 1].abs();
    let inverted: Array1<f64> =
        values.iter().map(|&v| if kept(v) { v.recip() } else { 0.0 }).collect();
    let inverse = product((&vectors * &inverted).view(), vectors.t());
    Some((inverse, values.iter().filter(|&&value| kept(value)).count()))
}

/// L and U in one matrix, without the unit diagonal of L, and the row of `matrix` that each row of
/// L U equals.
pub(crate) fn lu(matrix: ArrayView2<f64>) -> (Array2<f64>, Vec<usize>) {
    let lu = with_faer(matrix, |matrix| matrix.partial_piv_lu());
    let entry = |(i, j)| if i > j { lu.L()[(i, j)] } else { lu.U()[(i, j)] };
    (Array2::from_shape_fn(matrix.dim(), entry), lu.P().arrays().0.to_vec())
}

/// out += a bᵀ in single precision, on the calling thread. With `lower`, only on and below the
/// diagonal. The rows of all three must be contiguous.
pub(crate) fn add_single_products(
    mut out: ArrayViewMut2<f32>,
    a: ArrayView2<f32>,
    b: ArrayView2<f32>,
    lower: bool,
) {
    use faer::linalg::matmul::triangular::{BlockStructure, matmul};
    fn view<'a>(matrix: ArrayView2<'a, f32>) -> MatRef<'a, f32> {
        let (rows, columns) = matrix.dim();
        MatRef::from_row_major_slice(matrix.to_slice().expect("contiguous rows"), rows, columns)
    }
    let ((rows, columns), whole) = (out.dim(), BlockStructure::Rectangular);
    let out = out.as_slice_mut().expect("contiguous rows");
    let out = MatMut::from_row_major_slice_mut(out, rows, columns);
    let part = if lower { BlockStructure::TriangularLower } else { whole };
    matmul(out, part, Accum::Add, view(a), whole, view(b).transpose(), whole, 1.0, Par::Seq);
}

/// a b. The threads take fixed runs of rows, so their number changes no bit.
pub(crate) fn parallel_product(a: ArrayView2<f64>, b: ArrayView2<f64>) -> Array2<f64> {
    const ROWS: usize = 96;
    let (mut out, b) = (Array2::zeros((a.nrows(), b.ncols())), b.as_standard_layout());
    let runs = out.axis_chunks_iter_mut(Axis(0), ROWS).zip(a.axis_chunks_iter(Axis(0), ROWS));
    Vec::from_iter(runs).into_par_iter().for_each(|(out, a)| add_product(out, 1.0, a, b.view()));
    out
}

/// The eigenvalues of a symmetric matrix, ascending; none if it is not finite.
pub(crate) fn eigenvalues(matrix: ArrayView2<f64>) -> Vec<f64> {
    with_faer(matrix, |matrix| matrix.self_adjoint_eigenvalues(Side::Lower)).unwrap_or_default()
}

/// The lowest eigenvalue of a symmetric matrix; zero if it is empty or not finite.
///
/// Finding all of them is bound by memory, and gains little from threads. A large positive matrix is
/// therefore inverted, and Lanczos's method finds the top of that spectrum to 10⁻⁴.
pub(crate) fn lowest_eigenvalue(matrix: ArrayView2<f64>) -> f64 {
    const LARGE: usize = 1000;
    let quick = (matrix.nrows() > LARGE).then(|| with_faer(matrix, lowest_from_inverse)).flatten();
    quick.or_else(|| eigenvalues(matrix).first().copied()).unwrap_or(0.0)
}

/// faer's own Lanczos (0.24) never returns where a matrix has few distinct eigenvalues.
fn lowest_from_inverse(matrix: MatRef<f64>) -> Option<f64> {
    const STEPS: usize = 300;
    let inverse = matrix.llt(Side::Lower).ok()?.inverse();
    // A start with no pattern, so that no symmetry hides an eigenvector from it.
    let mut next = faer::Col::from_fn(matrix.nrows(), |i| ((i * i + 1) as f64).sin());
    let mut basis = Mat::<f64>::zeros(matrix.nrows(), STEPS);
    let mut projected = Mat::<f64>::zeros(STEPS, STEPS);
    for count in 1..=STEPS {
        catell_sht::checkpoint();
        basis.col_mut(count - 1).copy_from(&next / next.norm_l2());
        let known = basis.subcols(0, count);
        next = &inverse * known.col(count - 1);
        let overlaps = known.transpose() * &next;
        projected.col_mut(count - 1).subrows_mut(0, count).copy_from(&overlaps);
        // The second pass removes the rounding of the first.
        next -= known * &overlaps;
        next -= known * (known.transpose() * &next);
        if count % 10 == 0 || next.norm_l2() <= 1e-10 * overlaps.norm_l2() {
            let ritz =
                projected.submatrix(0, 0, count, count).self_adjoint_eigen(Side::Upper).ok()?;
            let (largest, share) = (ritz.S()[count - 1], ritz.U()[(count - 1, count - 1)]);
            if next.norm_l2() * share.abs() <= 1e-4 * largest {
                return Some(largest.recip());
            }
        }
    }
    None
}

/// A symmetric matrix without the negative eigenvalues of its correlations.
pub(crate) fn without_negative_part(matrix: Array2<f64>) -> Array2<f64> {
    let correlations = into_correlations(matrix.clone());
    let Some((values, mut vectors)) = eigen(correlations.view()) else { return matrix };
    for ((i, k), element) in vectors.indexed_iter_mut() {
        *element *= (values[k].max(0.0) * matrix[[i, i]].abs()).sqrt();
    }
    product(vectors.view(), vectors.t())
}

/// xᵀ C⁻¹ x, unless C is not positive definite.
pub(crate) fn quadratic_form(matrix: ArrayView2<f64>, vector: &[f64]) -> Option<f64> {
    let (scales, size) = (matrix.diag().mapv(|variance| variance.sqrt().recip()), vector.len());
    if !scales.sum().is_finite() {
        return None;
    }
    let correlations = Mat::from_fn(size, size, |i, j| matrix[[i, j]] * scales[i] * scales[j]);
    let factor = correlations.llt(Side::Lower).ok()?;
    let mut whitened = Mat::from_fn(size, 1, |i, _| vector[i] * scales[i]);
    factor.L().solve_lower_triangular_in_place(&mut whitened);
    Some(whitened.col(0).iter().map(|x| x * x).sum())
}
