//! A symmetric matrix with a block for each two pairs of fields.

use catell_sht::checkpoint;
use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use crate::base::large::large_zeros;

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
    let mut matrix = large_zeros(start(sizes.len()), start(sizes.len()));
    let (mut bands, mut rest) = (Vec::new(), matrix.view_mut());
    for &size in sizes {
        let (band, below) = rest.split_at(Axis(0), size);
        bands.push(band);
        rest = below;
    }
    bands.into_par_iter().enumerate().for_each(|(own, mut band)| {
        for (&[p, q], block) in blocks.iter().zip(&values) {
            // A block on the diagonal is averaged with its transpose.
            let factor = if p == q { 0.5 } else { 1.0 };
            if own == p {
                band.slice_mut(s![.., start(q)..start(q + 1)]).scaled_add(factor, block);
            }
            if own == q {
                band.slice_mut(s![.., start(p)..start(p + 1)]).scaled_add(factor, &block.t());
            }
        }
    });
    matrix
}
