//! One source for both precisions and every instruction set.

use std::ops::{AddAssign, MulAssign};

use bytemuck::Pod;
use pulp::Simd;
use rustfft::FftNum;

/// Compiles `$body` once per instruction set, and runs the copy that suits this thread.
/// Whatever it calls must be `#[inline(always)]` to get the wide instructions too.
macro_rules! vectorised {
    (|$simd:ident| $body:expr) => {
        match $crate::workers::arch() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $crate::simd::vectorised!(@with $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::simd::vectorised!(@with $simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::simd::vectorised!(@with $simd, $body),
            _ => {
                let $simd = pulp::Scalar;
                $crate::simd::vectorised!(@with $simd, $body)
            }
        }
    };
    (@with $simd:ident, $body:expr) => {
        pulp::Simd::vectorize($simd, $crate::simd::once(#[inline(always)] || $body))
    };
}
pub(crate) use vectorised;

/// Makes a closure `FnOnce`. Any other kind is called through a shim that is not inlined, and would
/// lose the instruction set.
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(body: F) -> F {
    body
}

/// Runs plain loops with this thread's widest instructions. `body`, and whatever it calls, must be
/// `#[inline(always)]` to get them.
#[doc(hidden)]
#[inline(always)]
pub fn with_wide_vectors<R>(body: impl FnOnce() -> R) -> R {
    vectorised!(|simd| body())
}

/// Tolerances from here up are met in single precision.
pub(crate) const SINGLE_PRECISION: f64 = 4e-6;

/// `f32` or `f64`, with its vector type.
pub(crate) trait Real: FftNum + Pod + Default + AddAssign + MulAssign {
    type Lanes<S: Simd>: Pod;
    const SINGLE: bool = size_of::<Self>() == 4;

    fn of(value: f64) -> Self;
    fn widen(self) -> f64;
    /// `self · b + c`, fused where the instruction set can.
    fn times_plus<S: Simd>(self, simd: S, b: Self, c: Self) -> Self;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Lanes<S>;
    fn sum<S: Simd>(simd: S, a: Self::Lanes<S>, b: Self::Lanes<S>) -> Self::Lanes<S>;
    /// `a · b + c` in each lane.
    fn fma<S: Simd>(
        simd: S,
        a: Self::Lanes<S>,
        b: Self::Lanes<S>,
        c: Self::Lanes<S>,
    ) -> Self::Lanes<S>;
    /// Shuffles four vectors so that, in memory, element `i` comes from vector `i mod 4`.
    fn interleave<S: Simd>(simd: S, vectors: [Self::Lanes<S>; 4]) -> [Self::Lanes<S>; 4];
}

macro_rules! real {
    ($real:ty, $lanes:ident, $splat:ident, $add:ident, $fma:ident, $interleave:ident) => {
        impl Real for $real {
            type Lanes<S: Simd> = S::$lanes;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $real
            }
            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn times_plus<S: Simd>(self, _: S, b: Self, c: Self) -> Self {
                if S::IS_SCALAR { self * b + c } else { self.mul_add(b, c) }
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$lanes {
                simd.$splat(value)
            }
            #[inline(always)]
            fn sum<S: Simd>(simd: S, a: S::$lanes, b: S::$lanes) -> S::$lanes {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn fma<S: Simd>(simd: S, a: S::$lanes, b: S::$lanes, c: S::$lanes) -> S::$lanes {
                simd.$fma(a, b, c)
            }
            #[inline(always)]
            fn interleave<S: Simd>(simd: S, vectors: [S::$lanes; 4]) -> [S::$lanes; 4] {
                simd.$interleave(vectors)
            }
        }
    };
}
real!(f32, f32s, splat_f32s, add_f32s, mul_add_e_f32s, interleave_shfl_f32s);
real!(f64, f64s, splat_f64s, add_f64s, mul_add_e_f64s, interleave_shfl_f64s);

/// Views reals as whole vectors.
#[inline(always)]
pub(crate) fn lanes<S: Simd, T: Real>(values: &[T]) -> &[T::Lanes<S>] {
    bytemuck::cast_slice(values)
}

#[inline(always)]
pub(crate) fn lanes_mut<S: Simd, T: Real>(values: &mut [T]) -> &mut [T::Lanes<S>] {
    bytemuck::cast_slice_mut(values)
}

/// Reals in one vector.
pub(crate) const fn width<S: Simd, T: Real>() -> usize {
    size_of::<T::Lanes<S>>() / size_of::<T>()
}

/// The sum of each of four vectors. Interleaving them first shares the shuffles.
#[inline(always)]
pub(crate) fn totals<S: Simd, T: Real>(simd: S, vectors: [T::Lanes<S>; 4]) -> [T; 4] {
    let mixed = T::interleave(simd, vectors);
    let folded = [T::sum(simd, T::sum(simd, mixed[0], mixed[1]), T::sum(simd, mixed[2], mixed[3]))];
    let rest: &[T::Lanes<S>] = if width::<S, T>() >= 4 { &folded } else { &mixed };
    let quads: &[[T; 4]] = bytemuck::cast_slice(rest);
    let mut total = quads[0];
    for quad in &quads[1..] {
        for i in 0..4 {
            total[i] += quad[i];
        }
    }
    total
}

/// The power of two at or just below the largest magnitude: dividing by it is exact, and brings
/// any values into the range of `f32`. It is zero if all are zero, and `None` if one is not finite.
pub(crate) fn magnitude(values: &[f64]) -> Option<f64> {
    let exponent = f64::INFINITY.to_bits();
    let largest = vectorised!(|simd| {
        let mut largest = 0;
        for value in values {
            largest = largest.max(value.to_bits() & exponent);
        }
        largest
    });
    (largest != exponent).then(|| f64::from_bits(largest))
}

/// `1 / scale`, or zero for the scale of a column of zeros.
pub(crate) fn reciprocal(scale: f64) -> f64 {
    if scale == 0.0 { 0.0 } else { scale.recip() }
}

/// For each column, the largest [`magnitude`] among the columns of its field.
pub(crate) fn field_scales(spins: &[usize], columns: &[&[f64]]) -> crate::Result<Vec<f64>> {
    use rayon::prelude::*;
    scales_of(spins, |column| {
        let pieces = columns[column].par_chunks(1 << 19).map(magnitude);
        pieces.try_reduce(|| 0.0, |a, b| Some(a.max(b)))
    })
}

/// The same from the magnitude of each column.
pub(crate) fn scales_of(
    spins: &[usize],
    magnitude: impl Fn(usize) -> Option<f64>,
) -> crate::Result<Vec<f64>> {
    let mut scales = Vec::new();
    for (_, field) in crate::fields(spins) {
        let mut scale: f64 = 0.0;
        for column in field.clone() {
            scale = scale.max(magnitude(column).ok_or(crate::Error::NotFinite(column))?);
        }
        scales.resize(field.end, scale);
    }
    Ok(scales)
}
