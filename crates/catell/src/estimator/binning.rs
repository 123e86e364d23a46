//! The binning matrix B, which averages over a bin, and U, which spreads a bandpower over its bin.

use ndarray::{Array2, Array3, ArrayView2, ArrayView3};
use serde::{Deserialize, Serialize};

use crate::input::bins::Bins;

/// One multipole of one bin, with `B[bin, ℓ]` and `U[ℓ, bin]`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BinEntry {
    pub bin: usize,
    pub ell: usize,
    pub b: f64,
    pub u: f64,
}

/// Entries of B and U by ℓ, where each ℓ is in one bin at most.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Layer {
    pub bin_of: Vec<Option<usize>>,
    pub b: Vec<f64>,
    pub u: Vec<f64>,
}

/// B and U, as sums of layers. There is one layer, unless bins overlap.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Binning {
    pub count: usize,
    pub layers: Vec<Layer>,
}

impl Binning {
    pub fn new(count: usize, lmax: usize, entries: impl IntoIterator<Item = BinEntry>) -> Self {
        let zeros = vec![0.0; lmax + 1];
        let empty = Layer { bin_of: vec![None; lmax + 1], b: zeros.clone(), u: zeros };
        let (mut layers, mut depths) = (Vec::new(), vec![0; lmax + 1]);
        for BinEntry { bin, ell, b, u } in entries {
            depths[ell] += 1;
            layers.resize_with(layers.len().max(depths[ell]), || empty.clone());
            let layer = &mut layers[depths[ell] - 1];
            (layer.bin_of[ell], layer.b[ell], layer.u[ell]) = (Some(bin), b, u);
        }
        Self { count, layers }
    }

    pub fn of(bins: &Bins) -> Self {
        let entries = bins.ranges().enumerate().flat_map(|(bin, ells)| {
            ells.clone().map(move |ell| BinEntry {
                bin,
                ell,
                b: bins.weight(&ells, ell),
                u: bins.shape(&ells, ell),
            })
        });
        Self::new(bins.count(), bins.lmax(), entries)
    }

    /// Each multipole as a bin of its own.
    pub fn each_ell(lmax: usize) -> Self {
        Self::new(lmax + 1, lmax, (0..=lmax).map(|ell| BinEntry { bin: ell, ell, b: 1.0, u: 1.0 }))
    }

    /// B C, for each pair of components. The spectrum must reach the last bin.
    pub fn bin(&self, spectrum: ArrayView3<f64>) -> Array3<f64> {
        let (m, n, _) = spectrum.dim();
        let mut binned = Array3::zeros((m, n, self.count));
        for (mut binned, spectrum) in binned.rows_mut().into_iter().zip(spectrum.rows()) {
            self.entries().for_each(|entry| binned[entry.bin] += entry.b * spectrum[entry.ell]);
        }
        binned
    }

    /// B times a matrix whose rows are multipoles.
    pub fn bin_rows(&self, matrix: ArrayView2<f64>) -> Array2<f64> {
        let mut sums = Array2::zeros((self.count, matrix.ncols()));
        self.entries()
            .for_each(|entry| sums.row_mut(entry.bin).scaled_add(entry.b, &matrix.row(entry.ell)));
        sums
    }

    /// A matrix whose columns are multipoles, times U.
    pub fn sum_columns(&self, matrix: ArrayView2<f64>) -> Array2<f64> {
        let mut sums = Array2::zeros((matrix.nrows(), self.count));
        for BinEntry { bin, ell, u, .. } in self.entries() {
            sums.column_mut(bin).scaled_add(u, &matrix.column(ell));
        }
        sums
    }

    pub fn entries(&self) -> impl Iterator<Item = BinEntry> {
        self.layers.iter().flat_map(|Layer { bin_of, b, u }| {
            (0..b.len())
                .filter_map(|ell| Some(BinEntry { bin: bin_of[ell]?, ell, b: b[ell], u: u[ell] }))
        })
    }
}
