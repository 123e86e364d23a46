//! A matrix, such as a term of a covariance.

use std::path::Path;

use catell::ndarray::Array2;

use crate::TableOptions;
use crate::error::{Result, bad, in_file};
use crate::formats::{self, Pick};
use crate::theory::whole;

/// Reads a matrix: a NumPy array, a FITS image, an HDF5 dataset, or all columns of a table. Every
/// value must be finite.
pub fn read_matrix(path: impl AsRef<Path>, options: &TableOptions) -> Result<Array2<f64>> {
    let path = path.as_ref();
    in_file(path, || {
        let source = formats::open_matrix(path, options)?;
        let count = source.own_columns().len();
        let picks: Vec<Pick> = (0..count).map(|column| Pick { column, element: None }).collect();
        let mut columns = whole(&*source, &picks, options)?;
        let matrix = match source.own_columns() {
            [] => return Err(bad!("the table has no columns")),
            // Each cell of it is a row.
            [only] => {
                let (values, width) = (columns.remove(0), only.width.unwrap_or(1).max(1));
                Array2::from_shape_vec((values.len() / width, width), values)
            }
            _ => Array2::from_shape_vec((count, columns[0].len()), columns.concat())
                .map(Array2::reversed_axes),
        };
        matrix.map_err(|_| bad!("the rows differ in length"))
    })
}
