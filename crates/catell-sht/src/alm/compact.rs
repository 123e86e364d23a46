//! Coefficients that keep the single precision they were computed in, at half the memory.

use std::sync::OnceLock;

use num_complex::{Complex32, Complex64};

/// They are only read. Any change to an [`super::Alm`] widens it first, so holding it like this
/// rounds nothing but the transform's own output.
#[derive(Debug, Clone)]
pub(super) struct Compact {
    /// The last multipoles of each order, over `scale`. The thread that computes an order allocates it.
    pub orders: Vec<Vec<Complex32>>,
    /// A power of two.
    pub scale: f64,
    /// For callers that need a slice of doubles.
    pub widened: OnceLock<Vec<Complex64>>,
}

impl Compact {
    pub fn order(&self, m: usize) -> &[Complex32] {
        self.orders.get(m).map_or(&[], Vec::as_slice)
    }

    #[inline(always)]
    pub fn widen(&self, value: Complex32) -> Complex64 {
        Complex64::new(value.re.into(), value.im.into()) * self.scale
    }
}

/// How a transform holds its output.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Room {
    /// No ring has a larger sin θ.
    pub widest: f64,
    pub is_compact: bool,
}

/// Where one order of a transform's output goes.
pub(crate) enum Slot<'a> {
    /// With the scale of its column.
    Double(&'a mut [Complex64], f64),
    /// With the number of multipoles that it takes.
    Single(&'a mut Vec<Complex32>, usize),
}

impl Slot<'_> {
    /// Takes the last of these values, which are in units of the column's scale.
    #[inline(always)]
    pub fn fill(&mut self, values: &[Complex64]) {
        match self {
            Self::Double(out, scale) => {
                let values = &values[values.len() - out.len()..];
                for (out, value) in out.iter_mut().zip(values) {
                    *out = value * *scale;
                }
            }
            Self::Single(out, count) => {
                let narrow = |z: &Complex64| Complex32::new(z.re as f32, z.im as f32);
                **out = values[values.len() - *count..].iter().map(narrow).collect();
            }
        }
    }
}
