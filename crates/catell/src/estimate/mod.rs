//! One run of an analysis: rows → pseudo-spectra → bandpowers → covariance.

mod fetch;
mod masks;

use std::collections::BTreeSet;
use std::sync::{Arc, PoisonError};

use catell_sht::components;
use ndarray::{Array3, ArrayView3, s};

use crate::analysis::Chosen;
use crate::bins::Binning;
use crate::context::Log;
use crate::coupling::Nodes;
use crate::error::{Error, Result};
use crate::healpix::pixel_area;
use crate::quantity::Sum;
use crate::rows::CELLS_NSIDE;
use crate::store::{Needs, Store, remove_self_pairs, self_pair_spectrum};
use crate::survey::Survey;
use crate::theory::Spectra;
use crate::tracer::Tracer;
use crate::{Analysis, Context, FieldSummary, Kind, Method, PairSpectrum, Results, Theory};
use crate::{checks, covariance, deprojection};
pub(crate) use masks::{MaskWork, smoothed_overlap, smoothing};

pub(crate) struct Run<'a> {
    pub analysis: &'a Analysis,
    pub method: Method,
    pub theory: Spectra,
    pub context: Context<'a>,
    pub log: Log<'a>,
    pub survey: Survey,
    pub binning: Binning,
    pub nodes: Arc<Nodes>,
    pub store: Store,
    /// All that was fetched so far.
    asked: Needs,
    /// The mask work of the run before, and of this one.
    before: MaskWork,
    masks: MaskWork,
    /// The pseudo-spectra of [`Self::observed_pairs`], before any deprojection bias is removed.
    pub coupled: Spectra,
}

/// The pairs a ≤ c of a set of fields.
fn pairs_among(fields: &BTreeSet<usize>) -> Vec<[usize; 2]> {
    fields.iter().flat_map(|&a| fields.range(a..).map(move |&c| [a, c])).collect()
}

pub(crate) fn sorted([a, b]: [usize; 2]) -> [usize; 2] {
    [a.min(b), a.max(b)]
}

impl<'a> Run<'a> {
    pub fn new(
        analysis: &'a Analysis,
        method: Method,
        theory: &Theory,
        context: &Context<'a>,
    ) -> Result<Self> {
        let theory = theory.resolve(analysis)?;
        let survey =
            catell_sht::timed("content keys", || Survey::new(analysis, context.cache.is_some()))?;
        let before = analysis
            .mask_work
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .usable_at(survey.epsilon);
        let run = Self {
            analysis,
            method,
            theory,
            context: *context,
            log: Log::new(context),
            binning: analysis.bins.binning(),
            nodes: Arc::new(Nodes::new(survey.lmax, survey.mask_lmax)),
            store: before.store.clone(),
            asked: Needs::default(),
            masks: MaskWork::default(),
            coupled: Spectra::default(),
            before,
            survey,
        };
        covariance::check(&run)?;
        Ok(run)
    }

    pub fn tracers(&self, pair: [usize; 2]) -> [&Tracer; 2] {
        pair.map(|field| &self.survey.tracers[field])
    }

    pub fn name(&self, pair: [usize; 2]) -> String {
        let [a, b] = self.tracers(pair);
        format!("{} × {}", a.name, b.name)
    }

    pub fn chosen(&self) -> impl Iterator<Item = [usize; 2]> + use<'a> {
        self.analysis.chosen.iter().map(|chosen| chosen.fields)
    }

    /// The fields that some chosen pair has.
    pub fn fields(&self) -> BTreeSet<usize> {
        self.chosen().flatten().collect()
    }

    /// The pairs whose signal enters the covariance.
    pub fn legs(&self) -> Vec<[usize; 2]> {
        if self.method == Method::None { Vec::new() } else { pairs_among(&self.fields()) }
    }

    pub fn has_data(&self, pair: [usize; 2]) -> bool {
        self.tracers(pair).iter().all(|tracer| tracer.has_data())
    }

    /// The pairs whose pseudo-spectra are measured: the chosen ones, and legs without theory.
    fn observed_pairs(&self) -> Vec<[usize; 2]> {
        let estimated = self.legs().into_iter().filter(|&leg| self.theory.get(leg).is_none());
        let pairs: BTreeSet<_> = self
            .chosen()
            .map(sorted)
            .chain(estimated)
            .filter(|&pair| self.has_data(pair))
            .collect();
        pairs.into_iter().collect()
    }

    fn masked(&self) -> Vec<Sum> {
        self.survey.tracers.iter().map(|tracer| tracer.masked(&self.store)).collect()
    }

    /// The white noise of a map's auto-spectrum, as a variance on each pixel.
    pub fn map_noise(&self, [a, b]: [usize; 2]) -> Option<Sum> {
        let tracer = &self.survey.tracers[a];
        (a == b && tracer.kind == Kind::Map).then(|| tracer.expected_squares(&self.store, 0.0))?
    }

    /// All that the main pass over the rows must give.
    pub fn needs(&self) -> Needs {
        let (mut needs, masked) = (Needs::default(), self.masked());
        checks::needs(self, &mut needs);
        self.mask_needs(&mut needs);
        for [a, b] in self.observed_pairs() {
            needs.spectrum([&masked[a], &masked[b]], self.survey.lmax);
        }
        for a in self.fields() {
            for (_, noise) in self.map_noise([a, a]).unwrap_or_default() {
                needs.dot([&noise, &self.survey.tracers[a].mask.non_zero()]);
            }
        }
        self.chosen().for_each(|pair| deprojection::noise_bias(self, pair).needs(self, &mut needs));
        covariance::needs(self, &mut needs);
        needs
    }

    /// [`Self::map_noise`] as a sum of self-pairs: a pixel is a point of weight Ω.
    pub fn pixel_noise(&self, pair: [usize; 2]) -> f64 {
        let Tracer { mask, spin, .. } = &self.survey.tracers[pair[0]];
        let scale = mask.home.nside.map_or(1.0, pixel_area).powi(2) * components(*spin) as f64;
        let terms = self.map_noise(pair).unwrap_or_default();
        terms
            .iter()
            .map(|(factor, noise)| scale * factor * self.store.dot([noise, &mask.non_zero()]).re)
            .sum()
    }

    /// The white power in EE and BB of a pair's pseudo-spectrum, which the estimator takes out.
    pub fn white_power(&self, pair: [usize; 2]) -> f64 {
        let [a, b] = self.tracers(pair);
        let self_pairs = self.store.self_pairs([&a.by_rows(&self.store), &b.by_rows(&self.store)]);
        self_pair_spectrum(a.spin, self_pairs + self.pixel_noise(pair))[[0, 0]]
    }

    fn measure(&mut self) {
        let pairs = self.observed_pairs();
        let spectra = self.store.spectra(&self.masked(), &pairs, self.survey.lmax);
        for (pair, mut spectrum) in pairs.into_iter().zip(spectra) {
            remove_self_pairs(
                &mut spectrum,
                self.survey.tracers[pair[0]].spin,
                self.pixel_noise(pair).into(),
            );
            self.coupled.insert(pair, spectrum);
        }
    }

    /// Reads the rows, and does all but the covariance.
    pub fn estimate(&mut self) -> Result<Results> {
        self.check_memory()?;
        deprojection::fit(self)?;
        self.fetch(self.needs())?;
        checks::run(self)?;
        self.context.progress.stage("mode coupling", None);
        self.measure_masks();
        self.measure();
        let chosen = &self.analysis.chosen;
        let spectra = chosen.iter().map(|chosen| self.spectrum(chosen)).collect::<Result<_>>()?;
        self.keep_mask_work();
        Ok(Results {
            bins: self.analysis.bins.clone(),
            fields: (0..self.survey.tracers.len()).map(|field| self.summary(field)).collect(),
            spectra,
            joint: None,
            mask_lmax: self.survey.mask_lmax,
            epsilon: self.survey.epsilon,
            d_ell: false,
            warnings: Vec::new(),
            notes: Vec::new(),
        })
    }

    pub fn finish(mut self) -> Result<Results> {
        let mut results = self.estimate()?;
        covariance::add_to(&mut results, &mut self)?;
        if results
            .spectra
            .iter()
            .any(|spectrum| spectrum.bandpowers.iter().any(|value| !value.is_finite()))
        {
            return Err(Error::from(catell_sht::Error::NotFinite(0)));
        }
        [results.warnings, results.notes] = self.log.messages();
        Ok(results)
    }

    fn spectrum(&mut self, Chosen { fields: pair, bins }: &Chosen) -> Result<PairSpectrum> {
        let (pair, length) = (*pair, self.survey.lmax + 1);
        let decoupling = self.decoupling(pair)?;
        let [m, n] = self.tracers(pair).map(|tracer| components(tracer.spin));
        let theory = self.theory.get(pair).map(|theory| decoupling.windowed(theory));
        let coupled = self
            .coupled
            .get(pair)
            .map_or_else(|| Array3::zeros((m, n, length)), |c| c.as_standard_layout().into_owned());
        let bias = deprojection::bias(self, pair)?;
        let bias = decoupling.decouple(&self.binning, bias.view());
        let bandpowers = match &theory {
            Some(theory) if !self.has_data(pair) => theory.clone(),
            _ => decoupling.decouple(&self.binning, coupled.view()) - &bias,
        };
        let cut = |values: ArrayView3<f64>| values.slice(s![.., .., bins.clone()]).to_owned();
        let windows = decoupling
            .windows
            .to_shape((m, n, self.binning.count, m, n, length))
            .expect("windows have this size");
        Ok(PairSpectrum {
            fields: pair,
            bins: bins.clone(),
            bandpowers: cut(bandpowers.view()),
            windows: windows.slice(s![.., .., bins.clone(), .., .., ..]).to_owned(),
            theory: theory.map(|theory| cut(theory.view())),
            deprojection_bias: cut(bias.view()),
            coupled,
            condition_number: decoupling.condition,
        })
    }

    fn summary(&self, index: usize) -> FieldSummary {
        let (tracer, field) = (&self.survey.tracers[index], &self.analysis.fields[index].1);
        let census = self.census(&tracer.weight);
        let footprint = match &tracer.mask_map {
            Some(mask) if tracer.kind == Kind::Map => mask.sampled_at(CELLS_NSIDE),
            _ => census.footprint(),
        };
        FieldSummary {
            name: tracer.name.clone(),
            kind: tracer.kind,
            spin: tracer.spin,
            count: census.count,
            has_data: tracer.has_data(),
            footprint: footprint
                .into_iter()
                .map(|value| if crate::healpix::is_unseen(value) { 0.0 } else { value })
                .collect(),
            template_amplitudes: tracer
                .fit
                .as_ref()
                .map(|fit| fit.amplitudes.clone())
                .unwrap_or_default(),
            beam: tracer.beam.clone(),
            quantity: field.quantity.clone(),
            redshifts: field.redshifts.clone(),
        }
    }
}
