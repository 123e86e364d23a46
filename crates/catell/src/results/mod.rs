//! Bandpowers, windows and covariance, with what is needed to read them.

mod simulated;
mod stored;
mod terms;
mod verdict;

use std::f64::consts::PI;
use std::ops::Range;

use catell_sht::components;
use ndarray::{Array1, Array2, Array3, Array6, ArrayView3, ArrayView6, Axis, s};
use serde::{Deserialize, Serialize};

use crate::base::error::{Result, refuse};
use crate::base::large::square_from;
use crate::input::bins::Bins;
use crate::input::field::Kind;
use crate::input::patterns::index_of;

pub use simulated::Simulated;
pub use terms::JackknifeSummary;
pub(crate) use terms::Term;
pub use verdict::Verdict;

const NO_COVARIANCE: &str = "these results have no covariance: run with a method other than none";

/// A field, as the results know it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FieldSummary {
    /// Its name.
    pub name: String,
    /// Its kind.
    pub kind: Kind,
    /// Its spin.
    pub spin: usize,
    /// Sources, or pixels, of non-zero weight.
    pub count: u64,
    /// False for a mask alone.
    pub has_data: bool,
    /// A HEALPix map in RING order, for plots: sources per pixel, or the mask of a map.
    pub footprint: Vec<f64>,
    /// The fitted amplitude of each template, and then of each component of the mean.
    pub template_amplitudes: Vec<f64>,
    /// The beam times the pixel window and the transfer, from ℓ = 0; empty if there is none.
    pub beam: Vec<f64>,
    /// See [`crate::Field::quantity`].
    pub quantity: Option<String>,
    /// z and n(z): see [`crate::Field::redshifts`].
    pub redshifts: Option<[Vec<f64>; 2]>,
    /// What it was made from, by the keys of an analysis.toml: `("values", ["e1", "-e2"])`.
    #[serde(default)]
    pub columns: Vec<(String, Vec<String>)>,
    /// The value of each `mean(x)` in its expressions.
    #[serde(default)]
    pub means: Vec<(String, f64)>,
    /// (∫w)² / ∫w² of its mask w, in deg². Sources do not resolve holes smaller than their spacing.
    #[serde(default)]
    pub area: Option<f64>,
    /// (Σw)² / Σw² of its sources, per arcmin² of that area.
    #[serde(default)]
    pub density: Option<f64>,
}

/// The spectrum of one pair of fields. Arrays start `[component, component, …]`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PairSpectrum {
    /// Indices into [`Results::fields`].
    pub fields: [usize; 2],
    /// The bins that the scale cut keeps.
    pub bins: Range<usize>,
    /// The bandpowers. For a field without data they are the windowed theory, or zero.
    pub bandpowers: Array3<f64>,
    /// `[.., .., bin, component, component, ℓ ≤ lmax]`: the start of [`Self::long_windows`].
    pub windows: Array6<f64>,
    /// The rest of them.
    #[serde(default)]
    pub(crate) windows_above: Array6<f64>,
    /// The theory through the long windows, if there is one.
    pub theory: Option<Array3<f64>>,
    /// The bias of deprojection, which is already subtracted from the bandpowers.
    pub deprojection_bias: Array3<f64>,
    /// The pseudo-spectrum by ℓ, without self-pairs or a map's `noise_variance`.
    pub coupled: Array3<f64>,
    /// The condition number of the binned coupling matrix.
    pub condition_number: f64,
    /// Whether the pair is a null test.
    #[serde(default)]
    pub is_null: bool,
}

impl PairSpectrum {
    /// The last multipole of [`Self::long_windows`].
    pub fn window_lmax(&self) -> usize {
        self.windows.dim().5 + self.windows_above.dim().5 - 1
    }

    /// The windows as far as they go: bandpowers = long windows · C_ℓ, on average.
    pub fn long_windows(&self) -> Array6<f64> {
        let ((m, n, bins, .., length), end) = (self.windows.dim(), self.window_lmax());
        let mut long = Array6::zeros((m, n, bins, m, n, end + 1));
        long.slice_mut(s![.., .., .., .., .., ..length]).assign(&self.windows);
        if end >= length {
            long.slice_mut(s![.., .., .., .., .., length..]).assign(&self.windows_above);
        }
        long
    }

    /// The mean bandpowers of a spectrum, from its multipole `first` on.
    pub(crate) fn windowed(&self, spectrum: ArrayView3<f64>, first: usize) -> Array3<f64> {
        let mut sums = Array3::zeros(self.bandpowers.dim());
        for (windows, start) in [(&self.windows, 0), (&self.windows_above, self.windows.dim().5)] {
            let ells = first.max(start)..spectrum.dim().2.min(start + windows.dim().5);
            if ells.is_empty() {
                continue;
            }
            for ((i, j, bin), sum) in sums.indexed_iter_mut() {
                for (k, l) in ndarray::indices((spectrum.dim().0, spectrum.dim().1)) {
                    let window =
                        windows.slice(s![i, j, bin, k, l, ells.start - start..ells.end - start]);
                    *sum += window.dot(&spectrum.slice(s![k, l, ells.clone()]));
                }
            }
        }
        sums
    }

    /// Takes what a spectrum gives from the bandpowers, and from their theory.
    pub(crate) fn subtract(&mut self, spectrum: ArrayView3<f64>) {
        let share = self.windowed(spectrum, 0);
        self.theory.iter_mut().chain([&mut self.bandpowers]).for_each(|values| *values -= &share);
    }

    /// Keeps only these of all bins.
    pub(crate) fn cut(mut self, bins: Range<usize>) -> Self {
        if bins != self.bins {
            for values in [&mut self.bandpowers, &mut self.deprojection_bias]
                .into_iter()
                .chain(&mut self.theory)
            {
                *values = values.slice(s![.., .., bins.clone()]).to_owned();
            }
            for windows in [&mut self.windows, &mut self.windows_above] {
                *windows = windows.slice(s![.., .., bins.clone(), .., .., ..]).to_owned();
            }
        }
        Self { bins, ..self }
    }
}

/// The covariance of all spectra.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Covariance {
    /// How it was made: `auto`, `nka`, `exact (dense)`, `exact (probe)` or `jackknife`.
    pub method: String,
    /// The lowest eigenvalue of the data vector's correlation matrix.
    pub lowest_eigenvalue: f64,
    /// Where draws were used, the largest relative standard error of a variance. For a jackknife,
    /// the typical one.
    pub error: Option<f64>,
    /// For `auto`, where it switched and what it found.
    #[serde(default)]
    pub comparison: Option<Comparison>,
    /// For `jackknife`, its regions.
    #[serde(default)]
    pub jackknife: Option<JackknifeSummary>,
    /// Empty if there is only one.
    #[serde(default)]
    pub(crate) terms: Vec<Term>,
    /// Over every element of every [`PairSpectrum::bandpowers`], in order.
    pub(crate) matrix: Array2<f64>,
}

/// The narrow kernel against the exact covariance, as `auto` measured them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The bins are exact up to this multipole, and have the narrow kernel above it. It is 0 if the
    /// budget allowed no exact bin.
    pub exact_lmax: usize,
    /// The largest relative difference between the two in the last exact octave, for the mean
    /// variance of a spectrum. It includes random error.
    pub disagreement: Option<f64>,
    /// Narrow kernel over exact, for each variance of [`Covariance::matrix`] that is exact.
    pub(crate) ratios: Vec<Option<f64>>,
}

/// One element of the data vector.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct DataPoint {
    /// An index into [`Results::spectra`].
    pub spectrum: usize,
    /// For each field, 0 for the scalar or E, and 1 for B.
    pub components: [usize; 2],
    /// An index into [`Results::bins`].
    pub bin: usize,
    /// The bandpower.
    pub value: f64,
}

/// What an analysis gives.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Results {
    /// All bins, before any scale cut.
    pub bins: Bins,
    /// The fields, in order.
    pub fields: Vec<FieldSummary>,
    /// The pairs, in order.
    pub spectra: Vec<PairSpectrum>,
    /// The covariance, if one was asked for.
    pub joint: Option<Covariance>,
    /// The band limit of the masks, but for the long windows, which may take them further.
    pub mask_lmax: usize,
    /// The tolerance of the transforms.
    pub epsilon: f64,
    /// Whether [`Self::into_d_ell`] was applied.
    pub d_ell: bool,
    /// Likely mistakes, and limits that apply.
    pub warnings: Vec<String>,
    /// Choices that were made.
    pub notes: Vec<String>,
}

impl Results {
    /// The mean multipole of each bin, before any scale cut.
    pub fn ell(&self) -> Vec<f64> {
        self.bins.ell()
    }

    /// The index of a pair's spectrum, and whether its fields are stored the other way round.
    pub fn find(&self, pair: [&str; 2]) -> Result<(usize, bool)> {
        let index = |name| index_of(self.fields.iter().map(|field| field.name.as_str()), name);
        let [a, b] = [index(pair[0])?, index(pair[1])?];
        match self
            .spectra
            .iter()
            .position(|spectrum| spectrum.fields == [a, b] || spectrum.fields == [b, a])
        {
            Some(found) => Ok((found, self.spectra[found].fields != [a, b])),
            None => refuse!("{} × {} is not among the pairs of this analysis", pair[0], pair[1]),
        }
    }

    /// `[component, component, bin]`, for the bins that the pair's scale cut keeps.
    pub fn bandpowers(&self, pair: [&str; 2]) -> Result<ArrayView3<'_, f64>> {
        let (index, swapped) = self.find(pair)?;
        Ok(self.spectra[index].bandpowers.view().permuted_axes(order(swapped)))
    }

    /// `[component, component, bin, component, component, ℓ]`, up to the bins' lmax. To compare
    /// with a theory that goes on, use [`Self::long_windows`].
    pub fn windows(&self, pair: [&str; 2]) -> Result<ArrayView6<'_, f64>> {
        let (index, swapped) = self.find(pair)?;
        Ok(self.spectra[index].windows.view().permuted_axes(orders([swapped; 2])))
    }

    /// The same, as far as the masks couple power down: see [`crate::Analysis::window_lmax`].
    pub fn long_windows(&self, pair: [&str; 2]) -> Result<Array6<f64>> {
        let (index, swapped) = self.find(pair)?;
        Ok(self.spectra[index].long_windows().permuted_axes(orders([swapped; 2])))
    }

    /// The covariance of two spectra: `[component, component, bin]` of the first, then the second.
    pub fn covariance(&self, first: [&str; 2], second: [&str; 2]) -> Result<Array6<f64>> {
        let Some(joint) = &self.joint else { refuse!("{NO_COVARIANCE}") };
        let [(p, p_swapped), (q, q_swapped)] = [self.find(first)?, self.find(second)?];
        let block = joint.matrix.slice(s![self.rows(p), self.rows(q)]);
        let [(a, b, m), (c, d, n)] = [p, q].map(|index| self.spectra[index].bandpowers.dim());
        let block =
            block.to_shape((a, b, m, c, d, n)).expect("a block has the size of its spectra");
        Ok(block.permuted_axes(orders([p_swapped, q_swapped])).as_standard_layout().into_owned())
    }

    /// For `auto`, the narrow kernel's variance over the exact one, shaped like
    /// [`Self::bandpowers`]. It is NaN in the bins that are not exact.
    pub fn narrow_kernel_ratio(&self, pair: [&str; 2]) -> Result<Array3<f64>> {
        let Some(comparison) = self.joint.as_ref().and_then(|joint| joint.comparison.as_ref())
        else {
            refuse!("only the method \"auto\" compares the narrow kernel with the exact covariance")
        };
        let (index, swapped) = self.find(pair)?;
        let (ratios, shape) =
            (&comparison.ratios[self.rows(index)], self.spectra[index].bandpowers.dim());
        let ratios = ArrayView3::from_shape(shape, ratios).expect("one for each bandpower");
        Ok(ratios
            .permuted_axes(order(swapped))
            .mapv(|ratio| ratio.unwrap_or(f64::NAN))
            .as_standard_layout()
            .into_owned())
    }

    /// Like `shear × density E0`: the spectrum that a point is in.
    pub(crate) fn name_of(&self, point: &DataPoint) -> String {
        let fields = self.spectra[point.spectrum].fields.map(|field| &self.fields[field]);
        let modes =
            [0, 1].map(|i| if fields[i].spin == 0 { "0" } else { ["E", "B"][point.components[i]] });
        let modes =
            if modes == ["0", "0"] { String::new() } else { format!(" {}", modes.concat()) };
        format!("{} × {}{modes}", fields[0].name, fields[1].name)
    }

    /// The rows of one spectrum in the full matrix.
    fn rows(&self, spectrum: usize) -> Range<usize> {
        let start = self.spectra[..spectrum].iter().map(|spectrum| spectrum.bandpowers.len()).sum();
        start..start + self.spectra[spectrum].bandpowers.len()
    }

    /// The data vector: pairs in order, then components, then bins. An auto-spectrum leaves out BE,
    /// which repeats EB.
    pub fn data_vector(&self) -> Vec<DataPoint> {
        let mut points = Vec::new();
        for (spectrum, PairSpectrum { fields, bins, bandpowers, .. }) in
            self.spectra.iter().enumerate()
        {
            for ((i, j, bin), value) in in_data_vector(*fields, bandpowers.view()) {
                points.push(DataPoint {
                    spectrum,
                    components: [i, j],
                    bin: bins.start + bin,
                    value,
                });
            }
        }
        points
    }

    /// The covariance of any points of [`Self::data_vector`], if there is a covariance.
    pub fn covariance_of(&self, points: &[DataPoint]) -> Option<Array2<f64>> {
        let starts: Vec<usize> =
            (0..self.spectra.len()).map(|index| self.rows(index).start).collect();
        let row = |point: &DataPoint| {
            let PairSpectrum { fields, bins, .. } = &self.spectra[point.spectrum];
            let pair =
                point.components[0] * components(self.fields[fields[1]].spin) + point.components[1];
            starts[point.spectrum] + pair * bins.len() + point.bin - bins.start
        };
        let (rows, matrix): (Vec<usize>, _) =
            (points.iter().map(row).collect(), &self.joint.as_ref()?.matrix);
        Some(square_from(rows.len(), |i, j| matrix[[rows[i], rows[j]]]))
    }

    pub(crate) fn d_ell_factors(&self) -> Array1<f64> {
        self.ell().iter().map(|ell| ell * (ell + 1.0) / (2.0 * PI)).collect()
    }

    /// Multiplies each bin by ℓ(ℓ+1)/2π at its mean ℓ: bandpowers, windows and covariance together.
    /// The windows then take C_ℓ to D_b. A second call changes nothing.
    #[must_use]
    pub fn into_d_ell(mut self) -> Self {
        if std::mem::replace(&mut self.d_ell, true) {
            return self;
        }
        let factors = self.d_ell_factors();
        let mut all: Vec<f64> = Vec::new();
        for spectrum in &mut self.spectra {
            let factors = factors.slice(s![spectrum.bins.clone()]);
            let by_bin = [&mut spectrum.bandpowers, &mut spectrum.deprojection_bias].into_iter();
            by_bin.chain(&mut spectrum.theory).for_each(|values| *values *= &factors);
            for windows in [&mut spectrum.windows, &mut spectrum.windows_above] {
                windows
                    .axis_iter_mut(Axis(2))
                    .zip(factors)
                    .for_each(|(mut window, &factor)| window *= factor);
            }
            all.extend(factors.iter().cycle().take(spectrum.bandpowers.len()));
        }
        let of_points: Vec<f64> =
            self.data_vector().iter().map(|point| factors[point.bin]).collect();
        let scale = |matrix: &mut Array2<f64>, by: &[f64]| {
            matrix.indexed_iter_mut().for_each(|((i, j), value)| *value *= by[i] * by[j]);
        };
        if let Some(joint) = &mut self.joint {
            scale(&mut joint.matrix, &all);
            joint.terms.iter_mut().for_each(|term| scale(&mut term.1, &of_points));
            let variances = joint.jackknife.iter_mut().flat_map(|own| &mut own.analytic_variances);
            variances.zip(&of_points).for_each(|(variance, factor)| *variance *= factor * factor);
        }
        self
    }
}

/// The elements of one pair's bandpowers that are in the data vector, with their indices.
pub(crate) fn in_data_vector(
    fields: [usize; 2],
    bandpowers: ArrayView3<f64>,
) -> Vec<((usize, usize, usize), f64)> {
    let all = bandpowers.indexed_iter().map(|(index, &value)| (index, value));
    all.filter(|((i, j, _), _)| fields[0] != fields[1] || i <= j).collect()
}

fn order(swapped: bool) -> [usize; 3] {
    if swapped { [1, 0, 2] } else { [0, 1, 2] }
}

fn orders(swapped: [bool; 2]) -> [usize; 6] {
    std::array::from_fn(|axis| axis / 3 * 3 + order(swapped[axis / 3])[axis % 3])
}
