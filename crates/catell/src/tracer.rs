//! A field as sums of quantities: its masked value ã, its mask w, and its noise.

use catell_sht::{MAX_SPIN, components};

use crate::deprojection::Fit;
use crate::error::{Result, check_limit, refuse};
use crate::healpix::{is_unseen, pixel_area};
use crate::quantity::{Home, Quantity, Sum, Weight, shared_terms};
use crate::store::Store;
use crate::survey::{Check, Origin, POSITIONS, Survey};
use crate::{Catalog, Column, Completeness, Field, Kind, Sample, SkyMap};

const MAX_TEMPLATES: usize = 1000;

#[derive(Debug, Clone)]
pub(crate) enum Variance {
    Constant(f64),
    Column(Quantity),
}

#[derive(Debug, Clone)]
pub(crate) struct Tracer {
    pub name: String,
    pub kind: Kind,
    pub spin: usize,
    /// The weights of the data. For a sampled or map field they are the mask too.
    pub weight: Quantity,
    pub mask: Quantity,
    /// The mask as the user gave it, if it is a map.
    pub mask_map: Option<SkyMap>,
    /// The values, not yet weighted. Clustering and mask-only fields have none.
    pub values: Option<Quantity>,
    pub variance: Option<Variance>,
    /// Templates on the mask's rows, not yet weighted. Constants stand for the mean.
    pub templates: Vec<Quantity>,
    /// Whether the only templates are those of the mean.
    pub mean_only: bool,
    pub lmax_deproj: usize,
    /// The beam times the pixel window; empty if there is neither.
    pub beam: Vec<f64>,
    /// The completeness map at each source.
    pub completeness: Option<Quantity>,
    /// Flags for likely sentinels, in each column of the data.
    pub sentinels: Vec<Quantity>,
    /// The templates' fit, once it is made.
    pub fit: Option<Fit>,
}

/// Registers the columns of one field that lie on one set of rows.
struct Rows<'a> {
    home: Home,
    field: &'a str,
    sample: Option<&'a Sample>,
    present: Vec<usize>,
    non_negative: Option<usize>,
}

impl<'a> Rows<'a> {
    fn of_sample(
        survey: &mut Survey,
        field: &'a str,
        sample: &'a Sample,
        role: &str,
    ) -> Result<Self> {
        let home = survey.points(&sample.catalog, &format!("{role} of field {field}"))?;
        Ok(Self {
            home,
            field,
            sample: Some(sample),
            present: POSITIONS.to_vec(),
            non_negative: None,
        })
    }

    fn of_pixels(survey: &mut Survey, field: &'a str, nside: usize, iterations: usize) -> Self {
        Self {
            home: survey.pixels(nside, iterations),
            field,
            sample: None,
            present: Vec::new(),
            non_negative: None,
        }
    }

    fn input(&self, survey: &mut Survey, column: &Column, what: &str) -> Result<usize> {
        let catalog: Option<&Catalog> = self.sample.map(|sample| &sample.catalog);
        survey.input(self.home, catalog, column, format!("{what} of field {}", self.field))
    }

    /// A quantity that must be present wherever there is weight.
    fn quantity(
        &mut self,
        survey: &mut Survey,
        spin: usize,
        columns: &[Column],
        what: &str,
    ) -> Result<Quantity> {
        if columns.len() != components(spin) {
            let (field, wanted) = (self.field, components(spin));
            refuse!(
                "field {field} has spin {spin}, so `{what}` needs {wanted} column(s), but has {}",
                columns.len()
            );
        }
        let first = self.present.len();
        for (i, column) in columns.iter().enumerate() {
            let what = if spin == 0 { what.to_string() } else { format!("{what}[{i}]") };
            self.present.push(self.input(survey, column, &what)?);
        }
        Ok(survey.columns(
            self.home,
            spin,
            &self.present[first..],
            format!("{}.{what}", self.field),
        ))
    }

    /// The weights of a sample, once all its columns are known.
    fn weights(self, survey: &mut Survey, what: &str) -> Result<Quantity> {
        let Some(sample) = self.sample else { unreachable!("pixels have a mask") };
        let mut optional = |column: &Option<Column>, what| {
            column.as_ref().map(|c| self.input(survey, c, what)).transpose()
        };
        let (weight, select) =
            (optional(&sample.weights, what)?, optional(&sample.select, "select")?);
        let drop_unless =
            if sample.catalog.drop_missing { self.present.clone() } else { Vec::new() };
        let weight = survey.weight(
            self.home,
            Weight { weight, select, drop_unless },
            format!("{}.{what}", self.field),
        );
        let check = Check {
            weight: weight.clone(),
            present: self.present,
            non_negative: self.non_negative,
        };
        survey.sources[self.home.source].checks.push(check);
        Ok(weight)
    }

    /// A mask, once all maps under it are known. They are in memory, so they are checked at once.
    fn mask(self, survey: &mut Survey, mask: &SkyMap) -> Result<Quantity> {
        let weight = self.input(survey, &mask.clone().into(), "the mask")?;
        for &index in &self.present {
            let input = &survey.sources[self.home.source].inputs[index];
            let Origin::Array(values) = &input.origin else { continue };
            let bad =
                |value: f64| is_unseen(value) || (self.non_negative == Some(index) && value < 0.0);
            let count = values
                .iter()
                .zip(mask.values())
                .filter(|&(&v, &w)| bad(v) && w != 0.0 && !is_unseen(w))
                .count();
            if count > 0 {
                let what = if self.non_negative == Some(index) {
                    "UNSEEN, NaN or negative"
                } else {
                    "UNSEEN or NaN"
                };
                refuse!(
                    "{} has {count} {what} pixels where the mask is not zero: mask them, or fill them in",
                    input.label
                );
            }
        }
        let weight = Weight { weight: Some(weight), select: None, drop_unless: Vec::new() };
        Ok(survey.weight(self.home, weight, format!("{}.mask", self.field)))
    }
}

impl Tracer {
    pub fn new(survey: &mut Survey, name: &str, field: &Field) -> Result<Self> {
        check_options(name, field, survey.lmax)?;
        let spin = field.true_spin();
        let field = &refined(field, survey.lmax);
        let mut on_mask = match &field.mask {
            Completeness::Map(map) => Rows::of_pixels(survey, name, map.nside(), field.iterations),
            Completeness::Randoms(sample) if field.kind == Kind::Sampled => {
                Rows::of_sample(survey, name, sample, "catalogue")?
            }
            Completeness::Randoms(sample) => Rows::of_sample(survey, name, sample, "randoms")?,
        };
        let apart = field.data.as_ref().filter(|_| field.kind != Kind::Sampled);
        let mut apart =
            apart.map(|sample| Rows::of_sample(survey, name, sample, "catalogue")).transpose()?;

        let mut templates = Vec::new();
        for (t, columns) in field.templates.iter().enumerate() {
            templates.push(on_mask.quantity(survey, spin, columns, &format!("templates[{t}]"))?);
        }
        for unit in (0..components(spin)).filter(|_| field.subtract_mean) {
            let columns: Vec<Column> =
                (0..components(spin)).map(|i| f64::from(i == unit).into()).collect();
            templates.push(on_mask.quantity(survey, spin, &columns, "mean")?);
        }

        let on_data = apart.as_mut().unwrap_or(&mut on_mask);
        let first = on_data.present.len();
        let values = (!field.values.is_empty())
            .then(|| on_data.quantity(survey, spin, &field.values, "values"))
            .transpose()?;
        let watched = on_data.present[first..].iter().filter(|_| on_data.sample.is_some());
        let sentinels = watched.map(|&input| survey.sentinels(on_data.home, input)).collect();
        let variance = match &field.noise_variance {
            None => None,
            Some(Column::Constant(value)) => Some(Variance::Constant(*value)),
            Some(column) => {
                let variance =
                    on_data.quantity(survey, 0, std::slice::from_ref(column), "noise_variance")?;
                on_data.non_negative = on_data.present.last().copied();
                Some(Variance::Column(variance))
            }
        };

        let mask_map =
            if let Completeness::Map(map) = &field.mask { Some(map.clone()) } else { None };
        let completeness = match (&apart, &mask_map) {
            (Some(rows), Some(map)) => {
                let input = rows.input(survey, &map.clone().into(), "the completeness")?;
                Some(survey.columns(rows.home, 0, &[input], format!("{name}.completeness")))
            }
            _ => None,
        };
        let mask = match &mask_map {
            Some(map) => on_mask.mask(survey, map)?,
            None => on_mask
                .weights(survey, if apart.is_some() { "randoms.weight" } else { "weight" })?,
        };
        let weight = apart.map_or(Ok(mask.clone()), |rows| rows.weights(survey, "weight"))?;
        Ok(Self {
            name: name.into(),
            kind: field.kind,
            spin,
            weight,
            mask,
            mask_map,
            values,
            variance,
            templates,
            mean_only: field.templates.is_empty(),
            lmax_deproj: field.lmax_deproj.unwrap_or(survey.lmax),
            beam: match (&field.beam, &field.pixel_window) {
                (Some(beam), Some(window)) => beam.iter().zip(window).map(|(b, p)| b * p).collect(),
                (beam, window) => beam.clone().or(window.clone()).unwrap_or_default(),
            },
            completeness,
            sentinels,
            fit: None,
        })
    }

    pub fn has_data(&self) -> bool {
        self.values.is_some() || self.kind == Kind::Clustering
    }

    /// Whether the mask is an expected density, apart from the data.
    pub fn is_density(&self) -> bool {
        matches!(self.kind, Kind::Clustering | Kind::Momentum)
    }

    /// b_ℓ, which is zero past the end of its table.
    pub fn beam(&self, ell: usize) -> f64 {
        self.beam.get(ell).copied().unwrap_or(f64::from(self.beam.is_empty()))
    }

    /// 1/α = ∫w / Σ w_d. It is 1 until the rows are counted, which serves to list the work.
    pub fn normalisation(&self, store: &Store) -> f64 {
        let integral =
            |q: &Quantity| Some(store.census(q)?.total * q.home.nside.map_or(1.0, pixel_area));
        integral(&self.mask).zip(integral(&self.weight)).map_or(1.0, |(mask, data)| mask / data)
    }

    /// ã before any template is subtracted; empty for a mask alone.
    pub fn raw(&self, store: &Store) -> Sum {
        let scale = self.normalisation(store);
        match &self.values {
            Some(values) => vec![(scale, self.weight.times(values))],
            None if self.kind == Kind::Clustering => {
                vec![(scale, self.weight.clone()), (-1.0, self.mask.clone())]
            }
            None => Vec::new(),
        }
    }

    /// ã.
    pub fn masked(&self, store: &Store) -> Sum {
        let Some(fit) = &self.fit else { return self.raw(store) };
        let fitted = fit.amplitudes.iter().copied().zip(self.templates.iter().cloned());
        match &self.values {
            // Row by row, so that a large contaminant costs no digits in the transform.
            Some(values) if !self.is_density() => self.weight.times(&values.less(fitted)).alone(),
            _ if self.has_data() => self
                .raw(store)
                .into_iter()
                .chain(fitted.map(|(c, t)| (-c, self.mask.times(&t))))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// ã less its fit, where that is made row by row. Noise is modelled on this.
    pub fn by_rows(&self, store: &Store) -> Sum {
        if self.is_density() { self.raw(store) } else { self.masked(store) }
    }

    /// The variance of ã on each row, given that of the signal and the noise on it.
    pub fn expected_squares(&self, store: &Store, signal: f64) -> Option<Sum> {
        let (scale, squares) = (self.normalisation(store).powi(2), self.weight.times(&self.weight));
        Some(match self.variance.as_ref()? {
            Variance::Constant(noise) => vec![(scale * (signal + noise), squares)],
            Variance::Column(noise) if signal == 0.0 => vec![(scale, squares.times(noise))],
            Variance::Column(noise) => {
                vec![(scale, squares.times(noise)), (scale * signal, squares)]
            }
        })
    }

    /// ã_i c̃_i on each catalogue that two fields share, from their data.
    pub fn observed_products(&self, other: &Self, store: &Store) -> Sum {
        let [a, c] = [self, other].map(|tracer| tracer.by_rows(store));
        shared_terms(&a, &c).map(|(factor, [p, q])| (factor, p.times(q))).collect()
    }
}

fn check_options(name: &str, field: &Field, lmax: usize) -> Result<()> {
    let (kind, spin) = (field.kind, field.true_spin());
    check_limit(&format!("the spin of field {name}"), spin, MAX_SPIN)?;
    check_limit(
        &format!("the number of templates of field {name}"),
        field.templates.len(),
        MAX_TEMPLATES,
    )?;
    check_limit(&format!("the number of iterations of field {name}"), field.iterations, 100)?;
    if field.values.len() > 2 {
        refuse!(
            "field {name} has {} columns of values: give one for spin 0, or two",
            field.values.len()
        );
    }
    let density = matches!(kind, Kind::Clustering | Kind::Momentum);
    let misplaced = [
        ("values", kind == Kind::Clustering && !field.values.is_empty()),
        ("spin", kind == Kind::Clustering && spin != 0),
        ("noise_variance", kind == Kind::Clustering && field.noise_variance.is_some()),
        ("subtract_mean", kind == Kind::Clustering && field.subtract_mean),
        ("lmax_deproj", !density && field.lmax_deproj.is_some()),
        ("beam", kind != Kind::Map && field.beam.is_some()),
        ("pixel_window", kind != Kind::Map && field.pixel_window.is_some()),
    ];
    if let Some((option, _)) = misplaced.iter().find(|(_, wrong)| *wrong) {
        refuse!("field {name} is a {} field, which takes no `{option}`", kind.name());
    }
    if let Some(deproj) = field.lmax_deproj.filter(|&deproj| deproj > lmax) {
        refuse!("field {name} has lmax_deproj = {deproj}, but the bins end at ℓ = {lmax}");
    }
    if let Some(Column::Constant(variance)) = field.noise_variance
        && !(variance.is_finite() && variance >= 0.0)
    {
        refuse!("field {name} has noise_variance = {variance}: it must be zero or more");
    }
    for (what, table) in [("beam", &field.beam), ("pixel_window", &field.pixel_window)] {
        if table
            .as_ref()
            .is_some_and(|table| table.len() <= lmax || table.iter().any(|b| !b.is_finite()))
        {
            refuse!(
                "the {what} of field {name} must be finite, and run from ℓ = 0 to at least ℓ = {lmax}"
            );
        }
    }
    if let Some([z, nz]) = &field.redshifts
        && (z.len() != nz.len() || z.is_empty() || z.iter().chain(nz).any(|x| !x.is_finite()))
    {
        refuse!("the n(z) of field {name} needs finite z and nz of one length");
    }
    if let (Kind::Map, Completeness::Map(mask)) = (kind, &field.mask)
        && lmax >= 3 * mask.nside()
    {
        let nside = mask.nside();
        refuse!(
            "field {name} has nside {nside}, which resolves ℓ ≤ {}, but the bins reach ℓ = {lmax}: lower them, or use a finer map",
            3 * nside - 1
        );
    }
    Ok(())
}

/// Sources follow a completeness map pixel by pixel, so one that is too coarse for the band limit
/// is split into finer pixels.
fn refined(field: &Field, lmax: usize) -> Field {
    let mut field = field.clone();
    if let Completeness::Map(mask) = &mut field.mask
        && lmax >= 3 * mask.nside()
    {
        let (pixels, factor) =
            (mask.values().len(), lmax.div_ceil(2 * mask.nside()).next_power_of_two());
        *mask = mask.refined(factor);
        for column in field.templates.iter_mut().flatten() {
            let map = match &*column {
                Column::Map(map) => Some(map.clone()),
                Column::Array(array) => SkyMap::new(array.clone()).ok(),
                _ => None,
            };
            if let Some(map) = map.filter(|map| map.values().len() == pixels) {
                *column = map.refined(factor).into();
            }
        }
    }
    field
}
