//! a_ℓm → the grid's rows → values at the points.

use pulp::Simd;
use rayon::prelude::*;
use rustfft::FftPlanner;

use super::grid::{Grid, TILE};
use super::sort::{Footprint, Places, clipped};
use super::{Block, colatitude};
use crate::azimuth::{LINES, Lines, STRIP};
use crate::legendre::alm_scales;
use crate::simd::{Real, vectorised};
use crate::workers::{checkpoint, share, shared_zeros, timed};
use crate::{Alm, Result};

/// Points whose kernel weights are computed once, and then used for every column.
const RUN: usize = 2048;

pub(super) fn synthesise<T: Real, const W: usize>(
    grid: &Grid,
    blocks: &[Block],
    spins: &[usize],
    alms: &[&Alm],
) -> Result<Vec<Vec<f64>>> {
    let scales = alm_scales(spins, alms)?;
    // Where each block's run starts among the points of each tile.
    let mut counts = vec![0; grid.tiles()];
    let mut offsets = Vec::new();
    for block in blocks {
        offsets.push(counts.clone());
        counts
            .iter_mut()
            .enumerate()
            .for_each(|(tile, count)| *count += block.sorted.run(tile).len());
    }
    let strips = grid.strips(|tile| counts[tile] > 0);
    let orders = colatitude::synthesise::<T>(grid, spins, &strips, alms, &scales);
    let tiles: Vec<_> =
        orders.into_iter().map(|orders| tiles::<T, W>(grid, &counts, &strips, &orders)).collect();
    Ok(timed("interpolate", || {
        let values = |(tile, &count): (usize, &usize)| {
            let cells: Vec<&[T]> = tiles.iter().map(|tiles| tiles[tile].as_slice()).collect();
            at_points::<T, W>(grid, blocks, tile, count, &cells)
        };
        let by_tile: Vec<Vec<T>> =
            counts.par_iter().enumerate().with_max_len(16).map(values).collect();
        drop(tiles);
        let unsort = |(column, &scale): (usize, &f64)| {
            let mut out = shared_zeros(counts.iter().sum());
            out.par_chunks_mut(grid.batch_len()).zip(blocks).zip(&offsets).for_each(
                |((out, block), offsets)| {
                    for (tile, values) in by_tile.iter().enumerate() {
                        let values = values.iter().skip(offsets[tile] * scales.len() + column);
                        let indices = &block.order[block.sorted.run(tile)];
                        for (&index, value) in indices.iter().zip(values.step_by(scales.len())) {
                            out[index as usize] = scale * value.widen();
                        }
                    }
                },
            );
            out
        };
        scales.par_iter().enumerate().map(unsort).collect()
    }))
}

/// One column's occupied tiles, with their margins.
fn tiles<T: Real, const W: usize>(
    grid: &Grid,
    counts: &[usize],
    strips: &[usize],
    orders: &[Vec<num_complex::Complex<T>>],
) -> Vec<Vec<T>> {
    let (side, across) = (TILE + W, grid.tiles_across());
    let fft = FftPlanner::new().plan_fft_inverse(grid.parallel);
    let mut tiles: Vec<Vec<T>> = vec![Vec::new(); grid.tiles()];
    timed("FFTs in φ", || {
        let cells = |(tile, &count): (&mut Vec<T>, &usize)| {
            tile.resize(side * side * count.min(1), T::zero())
        };
        tiles.par_iter_mut().zip(counts).with_min_len(across).for_each(cells);
        // Each strip fills its own rows of the tiles that it crosses, so threads never meet.
        let mut pieces: Vec<Vec<(usize, &mut [T])>> = strips.iter().map(|_| Vec::new()).collect();
        for (tile, cells) in tiles.iter_mut().enumerate() {
            let first = tile / across * (TILE / STRIP);
            for (strip, rows) in (first..).zip(cells.chunks_mut(STRIP * side)) {
                if let Ok(slot) = strips.binary_search(&strip) {
                    pieces[slot].push((tile % across * TILE, rows));
                }
            }
        }
        let scratch = || Lines::new(grid.parallel + side);
        share(pieces.into_iter().enumerate(), scratch, |lines, (slot, mut pieces)| {
            lines.merge(grid.parallel, orders, slot * STRIP);
            for p in 0..LINES {
                lines.fft(p, &fft);
                let line = lines.line_mut(p);
                // φ is periodic.
                line.copy_within(..W, grid.parallel);
                vectorised!(|simd| for (start, rows) in &mut pieces {
                    let Some(rows) = rows.get_mut(2 * p * side..(2 * p + 2) * side) else {
                        continue;
                    };
                    let ((even, odd), line) = (rows.split_at_mut(side), &line[*start..][..side]);
                    for i in 0..side {
                        (even[i], odd[i]) = (line[i].re, line[i].im);
                    }
                });
            }
        });
    });
    tiles
}

/// The values of a tile's points, as `[point][column]`.
fn at_points<T: Real, const W: usize>(
    grid: &Grid,
    blocks: &[Block],
    tile: usize,
    count: usize,
    cells: &[&[T]],
) -> Vec<T> {
    if count == 0 || cells.is_empty() {
        return Vec::new();
    }
    let kernel = grid.kernel.narrowed::<T, W>();
    let mut values = vec![T::zero(); count * cells.len()];
    let runs = Vec::from_iter(blocks.iter().map(|block| block.sorted.run(tile)));
    values.par_chunks_mut(RUN * cells.len()).enumerate().for_each(|(task, values)| {
        checkpoint();
        let mut places = Places::with_capacity(values.len() / cells.len());
        for (block, run) in blocks.iter().zip(clipped(&runs, task * RUN..(task + 1) * RUN)) {
            places.extend(&block.sorted.places, run);
        }
        let footprints = places.footprints(&kernel);
        vectorised!(|simd| {
            for (column, own) in cells.iter().enumerate() {
                for (values, footprint) in values.chunks_exact_mut(cells.len()).zip(&footprints) {
                    values[column] = read(simd, footprint, own);
                }
            }
        });
    });
    values
}

/// Σ cells · down ⊗ across, one row of a footprint to a vector.
#[inline(always)]
fn read<S: Simd, T: Real, const W: usize>(simd: S, footprint: &Footprint<T, W>, cells: &[T]) -> T {
    let cells = &cells[footprint.cell..][..(W - 1) * (TILE + W) + W];
    let mut sum = [T::zero(); W];
    for j in 0..W {
        let row = &cells[j * (TILE + W)..][..W];
        for i in 0..W {
            sum[i] = row[i].times_plus(simd, footprint.down[j], sum[i]);
        }
    }
    for i in 0..W {
        sum[i] *= footprint.across[i];
    }
    // Opaque, so that the compiler keeps the rows in vectors, and does not follow the sum below.
    let sum = std::hint::black_box(sum);
    let mut quad = [sum[0], sum[1], sum[2], sum[3]];
    for i in 4..W {
        quad[i % 4] += sum[i];
    }
    (quad[0] + quad[2]) + (quad[1] + quad[3])
}
