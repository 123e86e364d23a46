//! Fields, as users describe them. They have no band limit, and hold no results.

use serde::{Deserialize, Serialize};

use super::catalog::{Catalog, Column};
use super::expression::Constants;
use super::response::{Beam, PixelWindow};
use super::split::{Part, Split};
use crate::base::error::{Result, refuse};
use crate::base::frame::Frame;
use crate::base::sky_alm::SkyAlm;
use crate::base::sky_map::SkyMap;

/// Weighted sources from a catalogue.
#[derive(Debug, Clone)]
pub struct Sample {
    pub(crate) catalog: Catalog,
    pub(crate) weights: Option<Column>,
    pub(crate) select: Option<Column>,
    /// The part of each split that it is.
    pub(crate) parts: Vec<(Column, Part)>,
}

impl Sample {
    /// Every source, with unit weight.
    pub fn new(catalog: &Catalog) -> Self {
        Self { catalog: catalog.clone(), weights: None, select: None, parts: Vec::new() }
    }

    /// Weights the sources.
    #[must_use]
    pub fn weights(mut self, weights: impl Into<Column>) -> Self {
        self.weights = Some(weights.into());
        self
    }

    /// Keeps the sources where this column is not zero.
    #[must_use]
    pub fn select(mut self, select: impl Into<Column>) -> Self {
        self.select = Some(select.into());
        self
    }

    /// All that decides the weight of a source.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Column> {
        self.weights.iter().chain(&self.select).chain(self.parts.iter().map(|part| &part.0))
    }

    fn columns_mut(&mut self) -> impl Iterator<Item = &mut Column> {
        let of_parts = self.parts.iter_mut().map(|part| &mut part.0);
        self.weights.iter_mut().chain(&mut self.select).chain(of_parts)
    }
}

impl From<&Catalog> for Sample {
    fn from(catalog: &Catalog) -> Self {
        Self::new(catalog)
    }
}

/// The density of sources that a universe without clustering would give, up to a factor.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Completeness {
    /// Random points that follow it.
    Randoms(Sample),
    /// A map of it.
    Map(SkyMap),
}

impl From<Sample> for Completeness {
    fn from(randoms: Sample) -> Self {
        Self::Randoms(randoms)
    }
}

impl From<&Catalog> for Completeness {
    fn from(randoms: &Catalog) -> Self {
        Self::Randoms(randoms.into())
    }
}

impl From<SkyMap> for Completeness {
    fn from(map: SkyMap) -> Self {
        Self::Map(map)
    }
}

/// How a field's masked value ã and mask w come from its data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// ã = Σ w_i a_i δ_i and w = Σ w_i δ_i.
    Sampled,
    /// ã = Σ (w_i/α) δ_i − w, where w is the completeness and α = Σ w_i / ∫w.
    Clustering,
    /// ã = Σ (w_i/α) a_i δ_i, with w and α as for clustering.
    Momentum,
    /// ã = w · a, both maps.
    Map,
}

impl Kind {
    /// Whether the mask is an expected density, apart from the data (§III.D).
    pub(crate) fn is_density(self) -> bool {
        matches!(self, Self::Clustering | Self::Momentum)
    }

    /// The name that configuration files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sampled => "sampled",
            Self::Clustering => "clustering",
            Self::Momentum => "momentum",
            Self::Map => "map",
        }
    }
}

/// A quantity on the sky, with its mask. One column of values is spin 0, and two are spin 2 unless
/// [`Field::spin`] says otherwise. With no values it is a mask alone, for forecasts.
#[derive(Debug, Clone)]
pub struct Field {
    pub(crate) kind: Kind,
    /// The sources; a map field has none.
    pub(crate) data: Option<Sample>,
    /// The mask; for a sampled field, its own sources.
    pub(crate) mask: Completeness,
    pub(crate) values: Vec<Column>,
    pub(crate) spin: Option<usize>,
    pub(crate) noise_variance: Option<Column>,
    pub(crate) subtract_mean: bool,
    pub(crate) drop_missing: bool,
    pub(crate) templates: Vec<Vec<Column>>,
    pub(crate) lmax_deproj: Option<usize>,
    pub(crate) constants: Constants,
    /// Coefficients that are yet to become its values, and the last multipole of those that have.
    pub(crate) alms: Vec<SkyAlm>,
    pub(crate) band_limit: Option<usize>,
    pub(crate) beam: Option<Beam>,
    pub(crate) pixel_window: Option<PixelWindow>,
    pub(crate) transfer: Option<Vec<f64>>,
    pub(crate) noise_spectrum: Option<Vec<f64>>,
    pub(crate) iterations: Option<usize>,
    pub(crate) quantity: Option<String>,
    pub(crate) redshifts: Option<[Vec<f64>; 2]>,
    pub(crate) bias: Option<f64>,
    pub(crate) calibration_error: Option<f64>,
}

fn columns(columns: impl IntoIterator<Item: Into<Column>>) -> Vec<Column> {
    columns.into_iter().map(Into::into).collect()
}

impl Field {
    fn new(kind: Kind, data: Option<Sample>, mask: Completeness, values: Vec<Column>) -> Self {
        Self {
            kind,
            data,
            mask,
            values,
            spin: None,
            noise_variance: None,
            subtract_mean: false,
            drop_missing: false,
            templates: Vec::new(),
            lmax_deproj: None,
            constants: Vec::new(),
            alms: Vec::new(),
            band_limit: None,
            transfer: None,
            noise_spectrum: None,
            beam: None,
            pixel_window: None,
            iterations: None,
            quantity: None,
            redshifts: None,
            bias: None,
            calibration_error: None,
        }
    }

    /// Values measured at sources, such as shear or dispersion measure.
    pub fn sampled(
        sources: impl Into<Sample>,
        values: impl IntoIterator<Item: Into<Column>>,
    ) -> Self {
        let sources = sources.into();
        Self::new(Kind::Sampled, Some(sources.clone()), sources.into(), columns(values))
    }

    /// The overdensity of sources.
    pub fn clustering(sources: impl Into<Sample>, completeness: impl Into<Completeness>) -> Self {
        Self::new(Kind::Clustering, Some(sources.into()), completeness.into(), Vec::new())
    }

    /// Values weighted by the density of their sources: (1 + δ) a.
    pub fn momentum(
        sources: impl Into<Sample>,
        values: impl IntoIterator<Item: Into<Column>>,
        completeness: impl Into<Completeness>,
    ) -> Self {
        Self::new(Kind::Momentum, Some(sources.into()), completeness.into(), columns(values))
    }

    /// HEALPix maps under a mask, which is taken to their pixels and their frame.
    pub fn map(maps: impl IntoIterator<Item: Into<Column>>, mask: SkyMap) -> Self {
        Self::new(Kind::Map, None, mask.into(), columns(maps))
    }

    /// A map that is given by its harmonic coefficients: one set for spin 0, or E and B.
    pub fn from_alms(alms: impl IntoIterator<Item = SkyAlm>, mask: SkyMap) -> Self {
        Self {
            alms: alms.into_iter().collect(),
            ..Self::new(Kind::Map, None, mask.into(), Vec::new())
        }
    }

    /// Names a number, for the expressions of this field.
    #[must_use]
    pub fn constant(mut self, name: impl Into<String>, value: f64) -> Self {
        let name = name.into();
        self.constants.retain(|known| known.0 != name);
        self.constants.push((name, value));
        self
    }

    /// Keeps only the sources in one part of a split, counted from 0. Randoms stay whole. In names
    /// and expressions, `{i}` becomes the number of the part.
    pub fn part(mut self, split: &Split, index: usize) -> Result<Self> {
        let (Some(data), Some(&part)) = (&mut self.data, split.parts.get(index)) else {
            match self.kind {
                Kind::Map => refuse!("a map field has no sources to split"),
                _ => refuse!("there is no part {index} of {}: parts count from 0", split.count()),
            }
        };
        data.parts.push((split.column.clone(), part));
        if self.kind == Kind::Sampled {
            self.mask = data.clone().into();
        }
        for column in self.columns_mut() {
            let texts = match column {
                Column::Name(text) => std::slice::from_mut(text),
                Column::Conditions(texts) => texts,
                _ => continue,
            };
            texts.iter_mut().for_each(|text| *text = text.replace("{i}", &index.to_string()));
        }
        Ok(self)
    }

    /// Replaces the values.
    #[must_use]
    pub fn values(mut self, values: impl IntoIterator<Item: Into<Column>>) -> Self {
        (self.values, self.alms) = (columns(values), Vec::new());
        self
    }

    /// Sets the spin.
    #[must_use]
    pub fn spin(mut self, spin: usize) -> Self {
        self.spin = Some(spin);
        self
    }

    /// The variance of the noise in each component of each source or pixel.
    /// A map's noise is subtracted from its auto-spectrum.
    #[must_use]
    pub fn noise_variance(mut self, variance: impl Into<Column>) -> Self {
        self.noise_variance = Some(variance.into());
        self
    }

    /// Subtracts the weighted mean of each component. A constant added to the values, or to a
    /// template, then changes nothing.
    #[must_use]
    pub fn subtract_mean(mut self, subtract: bool) -> Self {
        self.subtract_mean = subtract;
        self
    }

    /// For a map field, masks and counts pixels that are UNSEEN or NaN in any of its maps, which
    /// are otherwise an error. For sources, see [`Catalog::drop_missing`].
    #[must_use]
    pub fn drop_missing(mut self, drop: bool) -> Self {
        self.drop_missing = drop;
        self
    }

    /// Adds a contaminant to fit and subtract, with one column per component. It lives where the
    /// mask does: on the sources of a sampled field, on the randoms, or in a map.
    #[must_use]
    pub fn template(mut self, components: impl IntoIterator<Item: Into<Column>>) -> Self {
        self.templates.push(columns(components));
        self
    }

    /// The highest multipole in the template fit of a clustering or momentum field.
    #[must_use]
    pub fn lmax_deproj(mut self, lmax: usize) -> Self {
        self.lmax_deproj = Some(lmax);
        self
    }

    /// A map's beam b_ℓ, from ℓ = 0.
    #[must_use]
    pub fn beam(mut self, beam: Vec<f64>) -> Self {
        self.beam = Some(Beam::Table(beam));
        self
    }

    /// A Gaussian beam, by its full width at half maximum in arcminutes.
    #[must_use]
    pub fn beam_fwhm(mut self, arcminutes: f64) -> Self {
        self.beam = Some(Beam::Gaussian(arcminutes));
        self
    }

    /// A pixel window, from ℓ = 0: that of a map, or of the one that a sampled field's values were
    /// taken from. It multiplies the beam.
    #[must_use]
    pub fn pixel_window(mut self, window: Vec<f64>) -> Self {
        self.pixel_window = Some(PixelWindow::Table(window));
        self
    }

    /// HEALPix's own [pixel window](Self::pixel_window). By default it has the nside of the maps that
    /// give the values.
    #[must_use]
    pub fn healpix_window(mut self, nside: Option<usize>) -> Self {
        self.pixel_window = Some(PixelWindow::Healpix(nside));
        self
    }

    /// The factor by which a map has the signal at each ℓ from 0. Like a beam it is divided out, but
    /// past its end it keeps its last value.
    #[must_use]
    pub fn transfer(mut self, transfer: Vec<f64>) -> Self {
        self.transfer = Some(transfer);
        self
    }

    /// N_ℓ of a map as it is given, from ℓ = 0, in the scalar or in each of E and B. It is subtracted
    /// from the auto-spectrum, and enters the covariance and the simulations.
    #[must_use]
    pub fn noise_spectrum(mut self, spectrum: Vec<f64>) -> Self {
        self.noise_spectrum = Some(spectrum);
        self
    }

    /// Transforms this field's maps as pymaster does: with so many Jacobi iterations, and up to
    /// ℓ = 3 nside − 1. By default a map's pixels are points, and a completeness map is constant
    /// within each pixel. Both of those are exact at every ℓ.
    #[must_use]
    pub fn iterations(mut self, iterations: usize) -> Self {
        self.iterations = Some(iterations);
        self
    }

    /// What the field measures, such as `galaxy_shear`, for the results and for a
    /// [`Cosmology`](crate::Cosmology).
    #[must_use]
    pub fn quantity(mut self, quantity: impl Into<String>) -> Self {
        self.quantity = Some(quantity.into());
        self
    }

    /// The redshift distribution n(z), for the same.
    #[must_use]
    pub fn redshifts(mut self, z: Vec<f64>, nz: Vec<f64>) -> Self {
        self.redshifts = Some([z, nz]);
        self
    }

    /// The linear bias of a `galaxy_density`, for a [`Cosmology`](crate::Cosmology).
    #[must_use]
    pub fn bias(mut self, bias: f64) -> Self {
        self.bias = Some(bias);
        self
    }

    /// The standard deviation of m, where the field is known only up to a factor 1 + m. It adds the
    /// term `calibration` to the covariance.
    #[must_use]
    pub fn calibration_error(mut self, error: f64) -> Self {
        self.calibration_error = Some(error);
        self
    }

    /// The randoms, or the sources of a sampled field, and then the data.
    pub(crate) fn samples(&self) -> impl Iterator<Item = &Sample> {
        let on_mask = match &self.mask {
            Completeness::Randoms(sample) => Some(sample),
            Completeness::Map(_) => None,
        };
        on_mask.into_iter().chain(&self.data)
    }

    /// The values, the templates and the noise variance.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Column> {
        self.values.iter().chain(self.templates.iter().flatten()).chain(&self.noise_variance)
    }

    pub(crate) fn true_spin(&self) -> usize {
        self.spin.unwrap_or(if self.values.len() + self.alms.len() == 2 { 2 } else { 0 })
    }

    /// Every map that it names.
    pub(crate) fn maps(&self) -> impl Iterator<Item = &SkyMap> {
        let of_samples = self.samples().flat_map(Sample::columns);
        let columns = self.columns().chain(of_samples);
        let maps =
            columns.filter_map(|own| if let Column::Map(map) = own { Some(map) } else { None });
        maps.chain(if let Completeness::Map(mask) = &self.mask { Some(mask) } else { None })
    }

    /// The frame of the pixels that its mask lies on, if any of the maps there declares one.
    pub(crate) fn pixel_frame(&self) -> Option<Frame> {
        let Completeness::Map(mask) = &self.mask else { return None };
        let of_map = |column: &Column| if let Column::Map(map) = column { map.frame } else { None };
        let of_values = self.values.iter().filter(|_| self.kind == Kind::Map).find_map(of_map);
        let of_rest = || match self.kind {
            Kind::Map => self.columns().find_map(of_map),
            _ => self.templates.iter().flatten().find_map(of_map),
        };
        of_values.or(mask.frame).or_else(of_rest)
    }

    /// Every column, those of its samples too.
    fn columns_mut(&mut self) -> impl Iterator<Item = &mut Column> {
        let randoms = match &mut self.mask {
            Completeness::Randoms(sample) => Some(sample),
            Completeness::Map(_) => None,
        };
        let of_samples = randoms.into_iter().chain(&mut self.data).flat_map(Sample::columns_mut);
        let own = self.values.iter_mut().chain(self.templates.iter_mut().flatten());
        own.chain(&mut self.noise_variance).chain(of_samples)
    }

    /// Puts every pixel of the sky in memory, for each of its maps.
    pub(crate) fn make_maps_whole(&mut self) {
        if let Completeness::Map(mask) = &mut self.mask {
            *mask = mask.whole();
        }
        for column in self.columns_mut() {
            if let Column::Map(map) = column {
                *map = map.whole();
            }
        }
    }
}
