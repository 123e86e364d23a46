//! The oversampled grid, chosen from the band limit and the tolerance.

use std::f64::consts::PI;
use std::sync::Arc;

use super::kernel::Kernel;
use crate::alm::last_polar_order;
use crate::azimuth::{STRIP, fast_length};
use crate::error::{Result, check_accuracy};
use crate::simd::SINGLE_PRECISION;

/// Cells along the side of a tile, without its margin. A tile stays in the first-level cache.
pub(super) const TILE: usize = 64;

/// Runs `$body` with the grid's real type and kernel width.
macro_rules! with_kernel {
    ($grid:expr, |$real:ident, $width:ident| $body:expr) => {
        match $grid.kernel.width {
            8 => with_kernel!(@ $real = f32, $width = 8, $body),
            12 => with_kernel!(@ $real = f64, $width = 12, $body),
            _ => with_kernel!(@ $real = f64, $width = 16, $body),
        }
    };
    (@ $real:ident = $type:ty, $width:ident = $value:literal, $body:expr) => {{
        type $real = $type;
        const $width: usize = $value;
        $body
    }};
}
pub(super) use with_kernel;

/// The plan for transforms on points. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct Grid {
    lmax: usize,
    /// No point has a larger θ, or sin θ, so no order past `mmax` matters.
    pub(super) radius: f64,
    pub(super) widest: f64,
    pub(super) mmax: usize,
    pub(super) epsilon: f64,
    /// Cells round a full circle through the poles, and round a ring.
    pub(super) meridian: usize,
    pub(super) parallel: usize,
    pub(super) kernel: Arc<Kernel>,
    /// One over the kernel's transform: in θ for all that the cells resolve, and in φ up to `mmax`.
    pub(super) corrections: Arc<[Vec<f64>; 2]>,
}

impl Grid {
    /// Plans transforms up to `lmax`, to a tolerance from 1e-11 to 1e-2.
    pub fn new(lmax: usize, epsilon: f64) -> Result<Self> {
        Self::polar(lmax, epsilon, PI)
    }

    /// The same for points with θ ≤ `radius`. Their a_ℓm hold only the harmonics that reach them.
    #[doc(hidden)]
    pub fn polar(lmax: usize, epsilon: f64, radius: f64) -> Result<Self> {
        check_accuracy(lmax, epsilon)?;
        let widest = radius.min(PI / 2.0).sin();
        // Widths that fill vectors; the oversampling σ then makes up the tolerance.
        let width = match epsilon {
            SINGLE_PRECISION.. => 8,
            1e-8.. => 12,
            _ => 16,
        };
        // The aliasing error at the band limit is about 4 exp(−π W √(1 − 1/σ)).
        let root = (4.0 / epsilon).ln() / (PI * width as f64);
        let oversampling = (1.0 / (1.0 - root * root)).max(1.2);
        let (mmax, modes) = (last_polar_order(lmax, widest), |last: usize| (2 * last + 1) as f64);
        let cells =
            |last, factor: f64| fast_length(((factor * modes(last)).ceil() as usize).max(32));
        let meridian = cells(lmax, oversampling);
        let oversampling = (meridian as f64 / modes(lmax)).min(2.0);
        let parallel = if mmax == lmax { meridian } else { cells(mmax, oversampling) };
        let kernel = Arc::new(Kernel::new(width, oversampling));
        let corrections = Arc::new([
            kernel.correction(meridian, meridian / 2),
            kernel.correction(parallel, mmax),
        ]);
        Ok(Self { lmax, radius, widest, mmax, epsilon, meridian, parallel, kernel, corrections })
    }

    /// The band limit.
    pub fn lmax(&self) -> usize {
        self.lmax
    }

    /// The best number of points for one [`super::Batch`]: few enough to sort in the cache, and
    /// enough to bring several to each tile.
    pub fn batch_len(&self) -> usize {
        (self.tiles() * 8).next_power_of_two().clamp(1 << 15, 1 << 18)
    }

    /// Bytes of working memory for one column over the whole sky, beside its a_ℓm.
    /// A smaller footprint takes less.
    pub fn bytes_per_column(&self) -> usize {
        self.tiles() * self.tile_bytes()
    }

    /// Bytes of the real numbers that transforms to this tolerance work in.
    #[doc(hidden)]
    pub fn real_bytes(&self) -> usize {
        if self.kernel.width == 8 { 4 } else { 8 }
    }

    pub(super) fn tile_bytes(&self) -> usize {
        self.real_bytes() * (TILE + self.kernel.width).pow(2)
    }

    pub(super) fn strip_bytes(&self) -> usize {
        2 * self.real_bytes() * STRIP * (self.mmax + 1)
    }

    /// Rows from pole to pole, with the kernel's overhang.
    pub(super) fn rows(&self) -> usize {
        self.meridian / 2 + self.kernel.width
    }

    /// The first row of the kernel at any θ, with a fraction. No row lies on a pole.
    pub(super) fn row_of(&self) -> impl Fn(f64) -> f64 + Copy + use<> {
        let per_radian = self.meridian as f64 * 0.5 / PI;
        move |theta| theta * per_radian + 0.5
    }

    /// The θ of a row.
    pub(super) fn colatitude(&self, row: usize) -> f64 {
        (row as f64 - 0.5 * (self.kernel.width - 1) as f64) * 2.0 * PI / self.meridian as f64
    }

    pub(super) fn tiles_across(&self) -> usize {
        self.parallel.div_ceil(TILE)
    }

    pub(super) fn tiles(&self) -> usize {
        (self.row_of()(self.radius) as usize / TILE + 1) * self.tiles_across()
    }

    /// The strips of rows that the occupied tiles, with their margins, touch.
    pub(super) fn strips(&self, occupied: impl Fn(usize) -> bool) -> Vec<usize> {
        let across = self.tiles_across();
        let row = |first: usize| (first..first + across).any(&occupied);
        let rows: Vec<bool> = (0..self.tiles()).step_by(across).map(row).collect();
        let touched = |strip: &usize| self.tile_rows(*strip).any(|(tile_row, _)| rows[tile_row]);
        (0..self.rows().div_ceil(STRIP)).filter(touched).collect()
    }

    /// The rows of tiles that reach into a strip, each with the strip's first row within them.
    pub(super) fn tile_rows(&self, strip: usize) -> impl Iterator<Item = (usize, usize)> {
        let (own, offset) = (strip * STRIP / TILE, strip * STRIP % TILE);
        let margin = (offset == 0 && own > 0).then(|| (own - 1, TILE));
        let count = self.tiles() / self.tiles_across();
        margin.into_iter().chain([(own, offset)]).filter(move |row| row.0 < count)
    }
}
