//! Large matrices, which all threads write.

use catell_sht::shared_zeros;
use ndarray::Array2;
use rayon::prelude::*;

pub(crate) fn large_zeros(rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_vec((rows, columns), shared_zeros(rows * columns)).expect("of this shape")
}

/// A copy in standard layout.
pub(crate) fn large_copy(matrix: &Array2<f64>) -> Array2<f64> {
    let rows = matrix.as_standard_layout();
    let values = rows.as_slice().expect("contiguous rows").par_iter().with_min_len(1 << 16);
    Array2::from_shape_vec(matrix.dim(), values.copied().collect()).expect("of this shape")
}

/// The square matrix with these entries.
pub(crate) fn square_from(size: usize, entry: impl Fn(usize, usize) -> f64 + Sync) -> Array2<f64> {
    let mut values = shared_zeros(size * size);
    values.par_chunks_mut(size.max(1)).enumerate().with_min_len(64).for_each(|(i, row)| {
        row.iter_mut().enumerate().for_each(|(j, value)| *value = entry(i, j));
    });
    Array2::from_shape_vec((size, size), values).expect("of this shape")
}
