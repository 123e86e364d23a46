//! Spreads points on tiles. Each tile has a margin of its own, so threads never meet, and exists
//! only where there are points, so empty sky costs nothing.

use std::ops::Range;

use num_complex::Complex;
use pulp::Simd;
use rayon::prelude::*;
use rustfft::FftPlanner;

use super::batch::{Batch, Reals};
use super::colatitude;
use super::grid::{Grid, TILE};
use super::kernel::Polynomials;
use super::sort::{Footprint, Places, clipped};
use crate::Alm;
use crate::azimuth::{LINES, Lines, Strip};
use crate::simd::{Real, reciprocal, vectorised};
use crate::workers::{checkpoint, share, timed};

/// Past this many points, a tile is summed in halves. That bounds the rounding error of `f32`
/// sums, and lets threads share a crowded tile.
const CROWDED: usize = 2048;
/// A column's scale follows its values only when they outgrow it by this much.
const HEADROOM: f64 = (1u64 << 20) as f64;

#[derive(Debug, Clone, Default)]
struct Tile {
    points: usize,
    /// Per column, (TILE + W)² cells, or none while they are zero.
    cells: Vec<Reals>,
}

#[derive(Debug)]
pub(super) struct Tiles {
    tiles: Vec<Tile>,
    scales: Vec<f64>,
}

/// The points of one tile.
struct Source<'a, T, const W: usize> {
    batches: &'a [Batch],
    /// Their indices in each batch.
    runs: Vec<Range<usize>>,
    kernel: &'a Polynomials<T, W>,
    /// Per batch and column, from the batch's scale to the tiles'.
    factors: &'a [Vec<T>],
}

impl Tiles {
    pub fn new(grid: &Grid, columns: usize) -> Self {
        Self { tiles: vec![Tile::default(); grid.tiles()], scales: vec![0.0; columns] }
    }

    pub fn columns(&self) -> usize {
        self.scales.len()
    }

    pub fn has_points(&self, tile: usize) -> bool {
        self.tiles[tile].points > 0
    }

    pub fn bytes(&self) -> usize {
        self.tiles
            .iter()
            .flat_map(|tile| &tile.cells)
            .map(|cells| size_of_val(cells.get::<f64>()))
            .sum()
    }

    pub fn spread<T: Real, const W: usize>(&mut self, grid: &Grid, batches: &[Batch]) {
        self.make_room::<T>(batches);
        let factors = |batch: &Batch| {
            let ratios = batch.scales.iter().zip(&self.scales);
            ratios.map(|(&own, &common)| T::of(own * reciprocal(common))).collect()
        };
        let factors: Vec<Vec<T>> = batches.iter().map(factors).collect();
        let (kernel, columns) = (grid.kernel.narrowed::<T, W>(), self.columns());
        self.tiles.par_iter_mut().enumerate().with_max_len(16).for_each(|(index, tile)| {
            let runs = Vec::from_iter(batches.iter().map(|batch| batch.sorted.run(index)));
            let count: usize = runs.iter().map(Range::len).sum();
            if count == 0 {
                return;
            }
            let source = Source { batches, runs, kernel: &kernel, factors: &factors };
            source.prefetch();
            tile.cells.resize(columns, Reals::default());
            tile.points += count;
            if tile.points <= CROWDED {
                source.spread(0..count, &mut tile.cells);
            } else {
                add::<T>(&mut tile.cells, source.in_halves(0..count, columns));
            }
        });
    }

    /// Raises the scale of columns whose new values would overflow.
    fn make_room<T: Real>(&mut self, batches: &[Batch]) {
        for (column, scale) in self.scales.iter_mut().enumerate() {
            let needed = batches.iter().map(|batch| batch.scales[column]).fold(0.0, f64::max);
            if needed > *scale * HEADROOM {
                let factor = T::of(*scale / needed);
                let cells = self.tiles.par_iter_mut().filter_map(|tile| tile.cells.get_mut(column));
                cells.for_each(|cells| {
                    cells.get_mut::<T>().iter_mut().for_each(|cell| *cell *= factor)
                });
                *scale = needed;
            }
        }
    }

    /// Tiles → Fourier coefficients of their rows → a_ℓm. Each column's tiles go once they are read.
    pub fn finish<T: Real, const W: usize>(
        mut self,
        grid: &Grid,
        spins: &[usize],
        is_compact: bool,
    ) -> Vec<Alm> {
        let fft = FftPlanner::new().plan_fft_forward(grid.parallel);
        let strips = grid.strips(|tile| self.tiles[tile].cells.iter().any(|own| !own.is_empty()));
        let mut columns: Vec<Vec<Strip<T>>> = Vec::new();
        // Fields of zeros, such as products of disjoint selections, are left out.
        let is_used = |column: &usize| self.scales[*column] != 0.0;
        let spins: Vec<usize> =
            crate::fields(spins).filter(|f| is_used(&f.1.start)).map(|f| f.0).collect();
        let used: Vec<usize> = (0..self.scales.len()).filter(is_used).collect();
        for &column in &used {
            let take = |tile: &mut Tile| {
                tile.cells.get_mut(column).map(std::mem::take).unwrap_or_default()
            };
            let cells: Vec<Reals> = self.tiles.iter_mut().map(take).collect();
            let mut out = vec![Strip::new(); strips.len()];
            timed("FFTs in φ", || {
                let scratch = || Lines::new(grid.parallel + TILE + W);
                share(strips.iter().zip(&mut out), scratch, |lines, (&strip, out)| {
                    vectorised!(|simd| gather::<T, W>(grid, &cells, strip, lines));
                    (0..LINES).for_each(|p| lines.fft(p, &fft));
                    *out = lines.split(grid.parallel, grid.mmax);
                });
            });
            columns.push(out);
        }
        let scales: Vec<f64> = used.iter().map(|&column| self.scales[column]).collect();
        let alms = (!used.is_empty())
            .then(|| colatitude::analyse(grid, &spins, &strips, &columns, &scales, is_compact));
        let mut alms = alms.into_iter().flatten();
        let alm = |column| {
            is_used(&column)
                .then(|| alms.next())
                .flatten()
                .unwrap_or_else(|| Alm::polar(grid.lmax(), grid.widest))
        };
        (0..self.scales.len()).map(alm).collect()
    }
}

impl<T: Real, const W: usize> Source<'_, T, W> {
    /// Touches the ends and the middle of each run. Runs are short and far apart, and in this plain
    /// loop their cache misses overlap.
    fn prefetch(&self) {
        let (mut fixed, mut sum) = (0, T::zero());
        for (batch, run) in self.batches.iter().zip(&self.runs).filter(|own| !own.1.is_empty()) {
            for index in [run.start, run.start.midpoint(run.end), run.end - 1] {
                fixed ^= batch.sorted.places.fixed[index][0];
                for column in &batch.values {
                    sum += column.get::<T>().get(index).copied().unwrap_or_default();
                }
            }
        }
        std::hint::black_box((fixed, sum));
    }

    fn in_halves(&self, points: Range<usize>, columns: usize) -> Vec<Reals> {
        if points.len() <= CROWDED {
            let mut cells = vec![Reals::default(); columns];
            self.spread(points, &mut cells);
            return cells;
        }
        let middle = points.start + points.len() / 2;
        let (mut first, second) = rayon::join(
            || self.in_halves(points.start..middle, columns),
            || self.in_halves(middle..points.end, columns),
        );
        add::<T>(&mut first, second);
        first
    }

    /// Adds a range of the tile's points, counted through the batches, to `cells`.
    fn spread(&self, points: Range<usize>, cells: &mut [Reals]) {
        checkpoint();
        let count = points.len();
        let mut places = Places::with_capacity(count);
        let mut values: Vec<Vec<T>> = cells.iter().map(|_| Vec::with_capacity(count)).collect();
        let parts = self.batches.iter().zip(self.factors).zip(clipped(&self.runs, points));
        for ((batch, factors), run) in parts.filter(|part| !part.1.is_empty()) {
            places.extend(&batch.sorted.places, run.clone());
            for ((out, column), &factor) in values.iter_mut().zip(&batch.values).zip(factors) {
                match column.get::<T>().get(run.clone()) {
                    Some(column) => out.extend(column.iter().map(|&value| value * factor)),
                    None => out.resize(places.fixed.len(), T::zero()),
                }
            }
        }
        let footprints = places.footprints(self.kernel);
        for (values, cells) in values.iter().zip(cells) {
            if values.iter().all(T::is_zero) {
                continue;
            }
            if cells.is_empty() {
                *cells = Reals::zeros::<T>((TILE + W).pow(2));
            }
            vectorised!(|simd| stamp(simd, &footprints, values, cells.get_mut()));
        }
    }
}

/// cells += value · down ⊗ across, one row of a footprint to a vector.
#[inline(always)]
fn stamp<S: Simd, T: Real, const W: usize>(
    simd: S,
    footprints: &[Footprint<T, W>],
    values: &[T],
    cells: &mut [T],
) {
    for (footprint, &value) in footprints.iter().zip(values) {
        if value.is_zero() {
            continue;
        }
        let mut across = footprint.across;
        for i in 0..W {
            across[i] *= value;
        }
        let cells = &mut cells[footprint.cell..][..(W - 1) * (TILE + W) + W];
        for j in 0..W {
            let (row, down) = (&mut cells[j * (TILE + W)..][..W], footprint.down[j]);
            let mut sum = across;
            for i in 0..W {
                sum[i] = across[i].times_plus(simd, down, row[i]);
            }
            row.copy_from_slice(&sum);
        }
    }
}

fn add<T: Real>(sums: &mut [Reals], terms: Vec<Reals>) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        if sum.is_empty() {
            *sum = term;
        } else {
            vectorised!(|simd| for (sum, &term) in sum.get_mut::<T>().iter_mut().zip(term.get()) {
                *sum += term;
            });
        }
    }
}

/// Sums the tiles and margins that cover a strip into its lines.
#[inline(always)]
fn gather<T: Real, const W: usize>(
    grid: &Grid,
    cells: &[Reals],
    strip: usize,
    lines: &mut Lines<T>,
) {
    let (side, across) = (TILE + W, grid.tiles_across());
    for p in 0..LINES {
        let line = lines.line_mut(p);
        line.fill(Complex::default());
        for (tile_row, first) in grid.tile_rows(strip) {
            let row = first + 2 * p;
            for (x, tile) in cells[tile_row * across..][..across].iter().enumerate() {
                let Some(rows) = tile.get::<T>().get(row * side..(row + 2) * side) else {
                    continue;
                };
                let out = &mut line[x * TILE..][..side];
                for i in 0..side {
                    out[i] = out[i] + Complex::new(rows[i], rows[side + i]);
                }
            }
        }
        // φ is periodic.
        for i in 0..W {
            line[i] = line[i] + line[grid.parallel + i];
        }
    }
}
