//! From arrays to fields: weights, fits and transforms.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use catell_sht::{Alm, MAX_LMAX, MAX_SPIN, checkpoint};
use ndarray::{Array1, Array2, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::field::{Alms, Field, Fit, harmonics};
use super::maps::Purifier;
use super::sources::{fetch, held, holding, take};
use super::{Columns, Pixels, Sources, pseudo_inverse, slices};
use crate::bins::MAX_ELL;
use crate::deprojection::sum_over_modes;
use crate::error::{Result, check_limit, refuse};
use crate::healpix::pixel_area;
use crate::linalg::dot;
use crate::quantity::{Quantity, Sum, shared_terms};
use crate::store::{Needs, Store, spectra_of};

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
pub enum Density<'a> {
    /// Randoms, with their weights.
    Randoms(Sources, &'a [f64]),
    /// A map.
    Map(&'a [f64]),
}

/// The quantity less Σ amplitude · template.
fn subtracted(values: &Quantity, amplitudes: &Array1<f64>, templates: &[Quantity]) -> Quantity {
    let mut columns = held(values).to_vec();
    for (amplitude, template) in amplitudes.iter().zip(templates) {
        for (column, template) in columns.iter_mut().zip(held(template)) {
            column.iter_mut().zip(template).for_each(|(value, t)| *value -= amplitude * t);
        }
    }
    holding(values.home, values.spin, columns)
}

/// Σ a · b over the rows, times the area of a pixel if they have one.
pub(super) fn integral(rows: &Quantity, b: &[Vec<f64>]) -> f64 {
    let sum: f64 = held(rows).iter().zip(b).map(|(a, b)| dot(a, b)).sum();
    sum * rows.home.nside.map_or(1.0, pixel_area)
}

fn shared(alms: Vec<Alm>) -> Alms {
    alms.into_iter().map(Arc::new).collect()
}

impl Fit {
    /// Solves the normal equations `[p | G]`. `entry` multiplies template t with ã, or with
    /// template u − 1.
    fn new(
        templates: Vec<Quantity>,
        tolerance: f64,
        entry: impl Fn(&[Quantity], [usize; 2]) -> f64 + Sync,
    ) -> Result<Self> {
        let count = templates.len();
        let row = |t: usize| {
            checkpoint();
            (0..t + 2).map(|u| entry(&templates, [t, u])).collect()
        };
        let lower: Vec<Vec<f64>> = (0..count).into_par_iter().map(row).collect();
        let sums = Array2::from_shape_fn((count, count + 1), |(t, u)| {
            if u < t + 2 { lower[t][u] } else { lower[u - 1][t + 1] }
        });
        let inverse = pseudo_inverse(sums.slice(s![.., 1..]), tolerance)?;
        Ok(Self {
            amplitudes: inverse.dot(&sums.column(0)),
            inverse,
            templates,
            alms: Vec::new(),
            lmax: None,
        })
    }
}

impl Field {
    fn of_mask(
        spin: usize,
        settings: Settings,
        catalogs: Vec<Sources>,
        mask: Quantity,
    ) -> Result<Self> {
        check_limit("spin", spin, MAX_SPIN)?;
        check_limit("lmax", settings.lmax, MAX_ELL)?;
        check_limit("lmax_mask", settings.mask_lmax, MAX_LMAX)?;
        if settings.is_pure() && spin != 2 {
            refuse!("only fields of spin 2 can be purified");
        }
        let (masked, noise, alms, store) = <(Sum, Sum, Alms, Store)>::default();
        let (mask_alm, own_leg) = (OnceLock::new(), OnceLock::new());
        Ok(Self {
            spin,
            settings,
            catalogs,
            mask,
            weights: None,
            masked,
            noise,
            alms,
            fit: None,
            store,
            mask_alm,
            own_leg,
        })
    }

    /// Takes columns on the rows of the mask, and multiplies them by it unless that is `done`.
    fn under_mask(&self, name: &str, columns: &[&[f64]], done: bool) -> Result<Quantity> {
        take(
            (self.mask.home, self.mask().len()),
            self.spin,
            name,
            columns,
            (!done).then(|| self.mask()),
        )
    }

    fn weighted_templates(&self, given: &Contaminants) -> Result<Vec<Quantity>> {
        let template = |(t, columns): (usize, &Columns)| {
            self.under_mask(&format!("templates[{t}]"), columns, given.weighted)
        };
        given.templates.iter().enumerate().map(template).collect()
    }

    /// Sets ã to the weighted values, less their least-squares fit.
    fn fit_rows(&mut self, mut values: Quantity, given: &Contaminants) -> Result<()> {
        if !given.templates.is_empty() {
            let entry = |templates: &[Quantity], [t, u]: [usize; 2]| {
                integral(&templates[t], held(if u == 0 { &values } else { &templates[u - 1] }))
            };
            let fit = Fit::new(self.weighted_templates(given)?, given.tolerance, entry)?;
            values = subtracted(&values, &fit.amplitudes, &fit.templates);
            self.fit = Some(fit);
        }
        self.masked = values.alone();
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
        let (mut values, mut templates) = (field.masked[0].1.clone(), Vec::new());
        let mut purifier = None;
        if settings.is_pure() {
            let bare = |name: &str, columns: &Columns, weighted: bool| {
                let given = take(pixels.rows(), 2, name, columns, None)?;
                let divided = |(value, &w): (&f64, &f64)| {
                    if weighted && w > 0.0 { value / w } else { *value }
                };
                let columns = held(&given)
                    .iter()
                    .map(|column| column.iter().zip(mask).map(divided).collect());
                Ok(holding(given.home, 2, columns.collect()))
            };
            let template = |columns| bare("templates", columns, contaminants.weighted);
            templates = contaminants.templates.iter().map(template).collect::<Result<_>>()?;
            values = bare("maps", maps, data.weighted)?;
            if let Some(fit) = &field.fit {
                values = subtracted(&values, &fit.amplitudes, &templates);
            }
            purifier = Some(Purifier::new(&pixels, mask, &*field.mask_alm()?, settings.pure)?);
        } else if let Some(fit) = &field.fit {
            templates.clone_from(&fit.templates);
        }
        let analyse = |maps: &Quantity| match &purifier {
            Some(purifier) => purifier.analyse(held(maps), lmax, iterations).map(shared),
            None => pixels.analyse(data.spin, &slices(held(maps)), lmax, iterations).map(shared),
        };
        field.alms = analyse(&values)?;
        if !retain {
            field.masked.clear();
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
        let templates =
            field.fit.as_ref().filter(|_| !field.noise.is_empty()).map(|fit| fit.templates.clone());
        let alms = field.transform(&templates.unwrap_or_default(), &[])?;
        field.fit.iter_mut().for_each(|fit| fit.alms.clone_from(&alms));
        Ok(field.lightened())
    }

    /// The momentum of sources, or without values their overdensity.
    pub fn density(
        (sources, weights): (Sources, &[f64]),
        density: Density,
        data: &Sampling,
        contaminants: &Contaminants,
        settings: Settings,
    ) -> Result<Self> {
        let (rows, mut catalogs) = (sources.rows(), vec![sources]);
        let mask = match density {
            Density::Map(map) => take(Pixels::new(map.len())?.rows(), 0, "mask", &[map], None)?,
            Density::Randoms(randoms, weights) => {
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
            field.masked = vec![(
                scale,
                take(rows, data.spin, "field", values, (!data.weighted).then_some(weights))?,
            )];
            field.noise = field.noise_of(&own, scale, data)?;
        } else {
            field.masked = vec![(scale, own), (-1.0, field.mask.clone())];
            field.noise = field.noise_map(&field);
        }
        let templates = field.weighted_templates(contaminants)?;
        let sums: Vec<Sum> = std::iter::once(field.masked.clone())
            .chain(templates.iter().map(Quantity::alone))
            .collect();
        let alms = field.transform(&templates, &sums)?;
        if !templates.is_empty() {
            field.fit_modes(templates, &sums, alms, contaminants)?;
        }
        Ok(field.lightened())
    }

    /// (scale · w)² σ², if the variance is given and will be used.
    fn noise_of(&self, weights: &Quantity, scale: f64, data: &Sampling) -> Result<Sum> {
        let Some(variance) = data.variance.filter(|_| self.settings.retain) else {
            return Ok(Vec::new());
        };
        let w = &held(weights)[0];
        let variance = take((weights.home, w.len()), 0, "noise_variance", &[variance], Some(w))?;
        Ok(vec![(scale * scale, weights.times(&variance))])
    }

    /// Transforms ã, the mask and these templates, with one pass over each catalogue, which also
    /// serves the covariance if the field retains it, and the self-pairs among `sums`.
    /// Returns the coefficients of the templates.
    fn transform(&mut self, templates: &[Quantity], sums: &[Sum]) -> Result<Vec<Alms>> {
        let Settings { lmax, mask_lmax, iterations, mask_iterations, retain, .. } = self.settings;
        let (mut lasting, mask) = (Needs::default(), self.mask.alone());
        if self.mask.on_points() {
            lasting.spectrum([&mask, &mask], mask_lmax);
            if retain {
                lasting.census(&self.mask);
                lasting.transform(&self.mask.times(&self.mask).alone(), mask_lmax);
            }
        }
        if retain {
            let noise = self.noise_map(self);
            lasting.spectrum([&noise, &noise], mask_lmax);
        }
        let mut needs = lasting.clone();
        let terms = self.masked.iter().map(|term| &term.1).chain(templates);
        terms.filter(|term| term.on_points()).for_each(|term| needs.transform(&term.alone(), lmax));
        for a in sums.iter().chain([&self.masked]) {
            sums.iter()
                .chain([a])
                .flat_map(|b| shared_terms(a, b))
                .for_each(|(_, pair)| needs.dot(pair));
        }
        fetch(&mut self.store, self.catalogs.iter(), needs)?;

        let of = |term: &Quantity, iterations: usize| -> Result<Alms> {
            if term.on_points() {
                let cut = |alm: Arc<Alm>| {
                    if alm.lmax() == lmax { alm } else { Arc::new(alm.resized(lmax)) }
                };
                Ok(self.store.harmonics(&term.alone(), lmax).alms.into_iter().map(cut).collect())
            } else if (term.key, lmax, iterations) == (self.mask.key, mask_lmax, mask_iterations) {
                Ok(vec![self.mask_alm()?])
            } else {
                self.pixels()?.analyse(term.spin, &slices(held(term)), lmax, iterations).map(shared)
            }
        };
        let templates =
            templates.iter().map(|template| of(template, iterations)).collect::<Result<_>>()?;
        self.alms = match &self.masked[..] {
            [] => Vec::new(),
            [(1.0, term)] => of(term, mask_iterations)?,
            terms => {
                let mut alms = vec![Alm::zeros(lmax); self.components()];
                for (factor, term) in terms {
                    alms.iter_mut()
                        .zip(of(term, mask_iterations)?)
                        .for_each(|(sum, alm)| sum.add_scaled(*factor, &alm));
                }
                shared(alms)
            }
        };
        self.store.keep_only(&lasting);
        Ok(templates)
    }

    /// Fits the templates to the modes up to a band limit, without self-pairs, and subtracts them.
    /// `sums` are ã and the templates.
    fn fit_modes(
        &mut self,
        templates: Vec<Quantity>,
        sums: &[Sum],
        alms: Vec<Alms>,
        given: &Contaminants,
    ) -> Result<()> {
        check_limit("lmax_deproj", given.lmax, self.settings.lmax)?;
        let all: Vec<_> =
            std::iter::once(&self.alms).chain(&alms).map(|alms| harmonics(alms)).collect();
        let entry = |_: &[Quantity], [t, u]: [usize; 2]| {
            let spectrum = spectra_of(&all, &[[t + 1, u]], given.lmax).remove(0);
            let self_pairs = self.store.self_pairs([&sums[t + 1], &sums[u]]).re / (4.0 * PI);
            sum_over_modes(spectrum.view(), given.lmax)
                - (given.lmax + 1).pow(2) as f64 * self_pairs
        };
        let fit = Fit::new(templates, given.tolerance, entry)?;
        for (amplitude, template) in fit.amplitudes.iter().zip(&alms) {
            self.alms
                .iter_mut()
                .zip(template)
                .for_each(|(alm, t)| Arc::make_mut(alm).add_scaled(-amplitude, t));
        }
        self.fit = Some(Fit { alms, lmax: Some(given.lmax), ..fit });
        Ok(())
    }
}
