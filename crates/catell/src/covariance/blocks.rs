//! A symmetric matrix with a block for each two pairs of fields.

use catell_sht::checkpoint;
use ndarray::{Array2, s};
use rayon::prelude::*;

/// The blocks on and above the diagonal, as indices of pairs.
pub(super) fn upper_triangle(count: usize) -> Vec<[usize; 2]> {
    (0..count).flat_map(|p| (p..count).map(move |q| [p, q])).collect()
}

/// The matrix whose pairs have so many rows each. `block` gives those of the [`upper_triangle`],
/// from their place in it and their pairs.
pub(super) fn assemble(
    sizes: &[usize],
    block: impl Fn(usize, [usize; 2]) -> Array2<f64> + Sync,
) -> Array2<f64> {
    let blocks = upper_triangle(sizes.len());
    let one = |(index, &pairs)| {
        checkpoint();
        block(index, pairs)
    };
    let values: Vec<Array2<f64>> = blocks.par_iter().enumerate().with_max_len(1).map(one).collect();

    let start = |index: usize| sizes[..index].iter().sum::<usize>();
    let mut matrix = Array2::zeros((start(sizes.len()), start(sizes.len())));
    for (&[p, q], block) in blocks.iter().zip(values) {
        let (rows, columns) = (start(p)..start(p + 1), start(q)..start(q + 1));
        // A block on the diagonal is averaged with its transpose.
        let factor = if p == q { 0.5 } else { 1.0 };
        matrix.slice_mut(s![rows.clone(), columns.clone()]).scaled_add(factor, &block);
        matrix.slice_mut(s![columns, rows]).scaled_add(factor, &block.t());
    }
    matrix
}
