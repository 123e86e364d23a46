//! From arrays to fields: weights, fits and transforms.

use std::sync::OnceLock;

use catell_sht::{MAX_LMAX, MAX_SPIN};
use serde::{Deserialize, Serialize};

use super::columns::{held, take};
use super::field::{FieldReducer, KeptTemplates, NmtField};
use super::maps::{Purifier, shared};
use super::{Columns, Pixels, Sources, pseudo_inverse, slices};
use crate::base::error::{Result, check_limit, check_magnitude, largest, refuse};
use crate::estimator::fit::{Fit, NormalEquations};
use crate::estimator::masked::MaskedValue;
use crate::estimator::masks::mask_spectra;
use crate::estimator::self_pairs::{SelfPairRule, SelfPairs};
use crate::estimator::spectra::Correlations;
use crate::input::bins::MAX_ELL;
use crate::rows::{Alms, Harmonics, Pending, Requests, RowExpr, Sum, collect};

/// How a field is transformed.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Settings {
    /// The band limit of the field.
    pub lmax: usize,
    /// The band limit of the mask.
    pub mask_lmax: usize,
    /// Jacobi iterations for maps of the field and of templates.
    pub iterations: usize,
    /// Jacobi iterations for a map of the mask.
    pub mask_iterations: usize,
    /// Whether E, and B, are purified.
    pub pure: [bool; 2],
    /// Whether to keep what biases and covariances need.
    pub retain: bool,
}

impl Settings {
    pub(super) fn is_pure(&self) -> bool {
        self.pure != [false; 2]
    }
}

/// The values of a field.
#[derive(Debug, Clone)]
pub struct Sampling<'a> {
    /// The spin.
    pub spin: usize,
    /// The values; none for a mask alone, or for clustering.
    pub values: Option<Columns<'a>>,
    /// Whether they are multiplied by their weights already.
    pub weighted: bool,
    /// The variance of the noise on each source.
    pub variance: Option<&'a [f64]>,
}

/// Templates to fit and subtract.
#[derive(Debug, Clone)]
pub struct Contaminants<'a> {
    /// Each template, on the rows of the mask.
    pub templates: Vec<Columns<'a>>,
    /// Whether they are multiplied by the mask already.
    pub weighted: bool,
    /// The relative size of the eigenvalues that the fit drops.
    pub tolerance: f64,
    /// The band limit of the fit, for clustering and momentum.
    pub lmax: usize,
}

/// The expected density of sources.
#[derive(Debug, Clone)]
pub enum ExpectedDensity<'a> {
    /// Randoms, with their weights.
    Randoms(Sources, &'a [f64]),
    /// A map.
    Map(&'a [f64]),
}

impl Contaminants<'_> {
    fn solve(&self, equations: NormalEquations) -> Result<Fit> {
        equations.solve(|matrix| pseudo_inverse(matrix, self.tolerance)).or_else(|error| {
            check_magnitude(
                "a template",
                largest(self.templates.iter().flatten().copied().flatten()),
            )?;
            Err(error)
        })
    }
}

impl NmtField {
    fn of_mask(
        spin: usize,
        settings: Settings,
        catalogs: Vec<Sources>,
        mask: RowExpr,
    ) -> Result<Self> {
        check_limit("spin", spin, MAX_SPIN)?;
        check_limit("lmax", settings.lmax, MAX_ELL)?;
        check_limit("lmax_mask", settings.mask_lmax, MAX_LMAX)?;
        if settings.is_pure() && spin != 2 {
            refuse!("only fields of spin 2 can be purified");
        }
        let (weights, on_rows, noise, alms, fit, reductions) = Default::default();
        let (mask_alm, mask_square) = (OnceLock::new(), OnceLock::new());
        Ok(Self {
            spin,
            settings,
            catalogs,
            mask,
            weights,
            on_rows,
            noise,
            alms,
            fit,
            reductions,
            mask_alm,
            mask_square,
        })
    }

    /// Takes columns on the rows of the mask, and multiplies them by it unless that is `done`.
    fn under_mask(&self, name: &str, columns: &[&[f64]], done: bool) -> Result<RowExpr> {
        take(
            (self.mask.rows, self.mask().len()),
            self.spin,
            name,
            columns,
            (!done).then(|| self.mask()),
        )
    }

    pub(super) fn weighted_templates(&self, given: &Contaminants) -> Result<Vec<RowExpr>> {
        let template = |(t, columns): (usize, &Columns)| {
            self.under_mask(&format!("templates[{t}]"), columns, given.weighted)
        };
        given.templates.iter().enumerate().map(template).collect()
    }

    /// The values of an expression, as columns that the field can hold.
    fn evaluated(&self, expr: &RowExpr) -> Result<RowExpr> {
        let columns =
            collect(&FieldReducer::new(&[self]).row_set(expr.rows), &[expr])?.columns.remove(0);
        Ok(RowExpr::given(expr.rows, expr.spin, columns))
    }

    /// Sets ã to the weighted values, minus their least-squares fit.
    fn fit_rows(&mut self, values: RowExpr, given: &Contaminants) -> Result<()> {
        self.on_rows = values.alone();
        if given.templates.is_empty() {
            return Ok(());
        }
        let templates = self.weighted_templates(given)?;
        let equations = FieldReducer::new(&[self]).get(|requests| {
            NormalEquations::in_rows(requests, &self.on_rows, templates.clone(), templates.clone())
        })?;
        let fit =
            given.solve(equations).map_err(|error| FieldReducer::new(&[self]).explain(error))?;
        let (inverse, amplitudes) = (&fit.inverse / values.rows.area(), fit.amplitudes.clone());
        self.fit =
            Some(KeptTemplates { inverse, amplitudes, templates, alms: Vec::new(), lmax: None });
        self.on_rows = self.evaluated(&fit.subtracted_from(&values))?.alone();
        Ok(())
    }

    /// Drops the templates, unless the field is to keep them.
    fn lightened(mut self) -> Self {
        if let Some(fit) = self.fit.as_mut().filter(|_| !self.settings.retain) {
            (fit.templates, fit.alms) = Default::default();
        }
        self
    }

    /// A field on HEALPix pixels.
    pub fn map(
        mask: &[f64],
        data: &Sampling,
        contaminants: &Contaminants,
        settings: Settings,
    ) -> Result<Self> {
        let pixels = Pixels::new(mask.len())?;
        let mut field = Self::of_mask(
            data.spin,
            settings,
            Vec::new(),
            take(pixels.rows(), 0, "mask", &[mask], None)?,
        )?;
        let Some(maps) = &data.values else { return Ok(field) };
        field.fit_rows(field.under_mask("maps", maps, data.weighted)?, contaminants)?;
        let Settings { lmax, iterations, retain, .. } = settings;
        let (mut values, mut purifier) = (field.on_rows[0].1.clone(), None);
        let mut templates = field.fit.as_ref().map_or(Vec::new(), |fit| fit.templates.clone());
        if settings.is_pure() {
            // Purification starts from maps that are not masked.
            let template =
                |columns| unmasked(&pixels, mask, "templates", columns, contaminants.weighted);
            templates = contaminants.templates.iter().map(template).collect::<Result<_>>()?;
            values = unmasked(&pixels, mask, "maps", maps, data.weighted)?;
            if let Some(fit) = &field.fit {
                values = field.evaluated(
                    &values.minus(fit.amplitudes.iter().copied().zip(templates.clone())),
                )?;
            }
            purifier = Some(Purifier::new(&pixels, mask, &*field.mask_alm()?, settings.pure)?);
        }
        let analyse = |maps: &RowExpr| match &purifier {
            Some(purifier) => purifier.analyse(held(maps), lmax, iterations).map(shared),
            None => pixels.analyse(data.spin, &slices(held(maps)), lmax, iterations).map(shared),
        };
        field.alms = analyse(&values)?;
        if !retain {
            field.on_rows.clear();
        } else if let Some(fit) = &mut field.fit {
            fit.alms = templates.iter().map(analyse).collect::<Result<_>>()?;
        }
        Ok(field.lightened())
    }

    /// A field sampled at sources, whose weights are its mask.
    pub fn sampled(
        sources: Sources,
        weights: &[f64],
        data: &Sampling,
        contaminants: &Contaminants,
        settings: Settings,
    ) -> Result<Self> {
        let mask = take(sources.rows(), 0, "weights", &[weights], None)?;
        let mut field = Self::of_mask(data.spin, settings, vec![sources], mask)?;
        if let Some(values) = &data.values {
            field.fit_rows(field.under_mask("field", values, data.weighted)?, contaminants)?;
            field.noise = field.noise_of(&field.mask, 1.0, data)?;
        }
        // Only the bias from noise needs the coefficients of the templates.
        let templates = match &field.fit {
            Some(fit) if !field.noise.is_empty() => fit.templates.clone(),
            _ => Vec::new(),
        };
        let (alms, _) = field.transform(field.on_rows.clone(), &templates, |_| None.into())?;
        field.fit.iter_mut().for_each(|fit| fit.alms.clone_from(&alms));
        Ok(field.lightened())
    }

    /// The momentum of sources, or without values their overdensity.
    pub fn density(
        (sources, weights): (Sources, &[f64]),
        density: ExpectedDensity,
        data: &Sampling,
        contaminants: &Contaminants,
        settings: Settings,
    ) -> Result<Self> {
        let (rows, mut catalogs) = (sources.rows(), vec![sources]);
        let mask = match density {
            ExpectedDensity::Map(map) => {
                take(Pixels::new(map.len())?.rows(), 0, "mask", &[map], None)?
            }
            ExpectedDensity::Randoms(randoms, weights) => {
                catalogs.push(randoms);
                take(catalogs[1].rows(), 0, "weights_rand", &[weights], None)?
            }
        };
        let mut field = Self::of_mask(data.spin, settings, catalogs, mask)?;
        let own = take(rows, 0, "weights", &[weights], None)?;
        field.weights = Some(own.clone());
        let scale = field.alpha().recip();
        if !scale.is_normal() {
            refuse!(
                "the weights of the data, and of the randoms or the mask, must not sum to zero"
            );
        }
        if let Some(values) = &data.values {
            let values =
                take(rows, data.spin, "field", values, (!data.weighted).then_some(weights))?;
            field.on_rows = MaskedValue::weighted(scale.into(), values).on_rows;
            field.noise = field.noise_of(&own, scale, data)?;
        } else {
            field.on_rows = MaskedValue::overdensity(scale.into(), own, field.mask.clone()).on_rows;
            field.noise = field.products(&field);
        }
        field.fit_modes(contaminants)?;
        Ok(field.lightened())
    }

    /// Transforms a density field, and subtracts the fit of its templates to its modes.
    fn fit_modes(&mut self, given: &Contaminants) -> Result<()> {
        let (Settings { lmax, iterations, mask_iterations, .. }, kept) =
            (self.settings, self.weighted_templates(given)?);
        if !kept.is_empty() {
            check_limit("lmax_deproj", given.lmax, lmax)?;
        }
        let templates: Vec<_> =
            kept.iter().map(|t| self.with_map_transform(t, iterations)).collect::<Result<_>>()?;
        let mut value = self.on_rows.clone();
        for (_, term) in &mut value {
            *term = self.with_map_transform(term, mask_iterations)?;
        }
        let request = |requests: &mut Requests| {
            let rule = SelfPairRule::EveryEll;
            (!kept.is_empty())
                .then(|| {
                    NormalEquations::in_modes(
                        requests,
                        &value,
                        templates.clone(),
                        [given.lmax, lmax],
                        rule,
                    )
                })
                .into()
        };
        let (alms, Some(equations)) = self.transform(value.clone(), &templates, request)? else {
            return Ok(());
        };
        let Fit { inverse, amplitudes, .. } = given.solve(equations)?;
        let fitted = alms
            .iter()
            .zip(&amplitudes)
            .map(|(alms, amplitude)| Harmonics { factor: -amplitude, alms: alms.clone() });
        self.alms = Harmonics::total(
            &Vec::from_iter([self.alms.clone().into()].into_iter().chain(fitted)),
            lmax,
        )
        .alms;
        self.fit = Some(KeptTemplates {
            inverse,
            amplitudes,
            templates: kept,
            alms,
            lmax: Some(given.lmax),
        });
        Ok(())
    }

    /// An expression on the field's rows. If it is a map, it comes with its coefficients.
    fn with_map_transform(&self, expr: &RowExpr, iterations: usize) -> Result<RowExpr> {
        let Settings { lmax, mask_lmax, mask_iterations, .. } = self.settings;
        if expr.rows.has_sources() {
            return Ok(expr.clone());
        }
        if (expr.key, lmax, iterations) == (self.mask.key, mask_lmax, mask_iterations) {
            return self.transformed_mask();
        }
        let alms = self.pixels()?.analyse(expr.spin, &slices(held(expr)), lmax, iterations)?;
        Ok(expr.clone().with_transform(shared(alms)))
    }

    /// (scale · w)² σ², if the variance is given and will be used.
    fn noise_of(&self, weights: &RowExpr, scale: f64, data: &Sampling) -> Result<Sum> {
        let Some(variance) = data.variance.filter(|_| self.settings.retain) else {
            return Ok(Vec::new());
        };
        let w = &held(weights)[0];
        let variance = take((weights.rows, w.len()), 0, "noise_variance", &[variance], Some(w))?;
        Ok(vec![((scale * scale).into(), weights.times(&variance))])
    }

    /// Asks now for what workspaces will need of the catalogues, so that each is read only once.
    fn request_for_later(&self, requests: &mut Requests) {
        let Settings { mask_lmax, retain, .. } = self.settings;
        self.samples().for_each(|weight| _ = requests.census(weight));
        if self.mask.rows.has_sources() {
            mask_spectra(requests, std::slice::from_ref(&self.mask), &[[0, 0]], mask_lmax);
            if retain {
                requests.alms(&self.mask.times(&self.mask), mask_lmax);
            }
        }
        if retain {
            Correlations::request(
                requests,
                &[self.products(self)],
                &[[0, 0]],
                mask_lmax,
                SelfPairRule::FromSpin,
            );
        }
        SelfPairs::request(requests, [&self.on_rows; 2], SelfPairRule::EveryEll);
    }

    /// Sets the coefficients to those of `value`, in one pass over each catalogue. Returns those of
    /// the templates, and any equations that `request_fit` asks for.
    fn transform(
        &mut self,
        value: Sum,
        templates: &[RowExpr],
        request_fit: impl FnOnce(&mut Requests) -> Pending<Option<NormalEquations>>,
    ) -> Result<(Vec<Alms>, Option<NormalEquations>)> {
        let (lmax, mut later) = (self.settings.lmax, Requests::default());
        self.request_for_later(&mut later);
        let fields = [&*self];
        let mut reducer = FieldReducer::new(&fields);
        let (mut alms, equations) = reducer.get(|requests| {
            requests.extend(later.clone());
            let sums = [value].into_iter().chain(templates.iter().map(RowExpr::alone));
            let alms: Pending<Vec<Alms>> = sums
                .map(|sum| requests.transform(&sum, lmax).map(move |all| all.into_alms(lmax)))
                .collect();
            let equations = request_fit(requests);
            Pending::new(move |done| (alms.get(done), equations.get(done)))
        })?;
        self.reductions = reducer.done;
        self.reductions.alms.retain(|key, _| later.transforms.contains_key(key));
        self.alms = alms.remove(0);
        Ok((alms, equations))
    }
}

/// Checks and copies (Q, U). If they are `weighted`, they are divided by the mask.
fn unmasked(
    pixels: &Pixels,
    mask: &[f64],
    name: &str,
    columns: &Columns,
    weighted: bool,
) -> Result<RowExpr> {
    let given = take(pixels.rows(), 2, name, columns, None)?;
    let divided = |(value, &w): (&f64, &f64)| if weighted && w > 0.0 { value / w } else { *value };
    let columns = held(&given).iter().map(|column| column.iter().zip(mask).map(divided).collect());
    Ok(RowExpr::given(given.rows, 2, columns.collect()))
}
