//! An array as every stored format holds it. The layout is fixed for good.

use ndarray::{Array, Dim, Dimension, IntoDimension};
use serde::{Deserialize, Serialize};

use super::error::{Result, refuse};

/// The shape `D`, such as `[usize; 3]`, and the values in row-major order.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredArray<D> {
    v: u8,
    dim: D,
    data: Vec<f64>,
}

impl<const N: usize> StoredArray<[usize; N]>
where
    [usize; N]: IntoDimension<Dim = Dim<[usize; N]>>,
    Dim<[usize; N]>: Dimension,
{
    pub fn new(array: &Array<f64, Dim<[usize; N]>>) -> Self {
        let dim = std::array::from_fn(|axis| array.shape()[axis]);
        Self { v: 1, dim, data: array.iter().copied().collect() }
    }

    pub fn load(self) -> Result<Array<f64, Dim<[usize; N]>>> {
        Array::from_shape_vec(self.dim, self.data)
            .or_else(|_| refuse!("a stored array is damaged: its shape does not fit its length"))
    }
}
