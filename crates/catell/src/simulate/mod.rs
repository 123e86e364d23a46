//! Simulations of an analysis, and its covariance checked against them.

mod archive;
pub mod check;
mod engine;
mod fixed;
mod mock;
mod nonlinear;
mod options;
mod plan;
pub mod poisson;
mod population;
pub mod spectra;

use ndarray::{Array1, Array2, Array3};

use crate::base::error::{Result, mismatch};
use crate::base::progress::{Log, Messages, Silent};
use crate::base::spectra::Spectra;
use crate::input::method::Method;
use crate::input::theory::Theory;
use crate::results::{Covariance, PairSpectrum, Simulated, in_data_vector};
use crate::run::{Analysis, Cache, Context, Prepared};
use archive::Archive;
pub(crate) use engine::run_realisations;
use mock::Mocks;
pub use options::{Density, Simulations};
use plan::{Expected, SimulationPlan};

/// Simulations whose analytic covariance is yet to come.
pub(crate) struct Ensemble {
    /// The analysis and theory that give it, and whether they are those of a mock.
    analysis: Analysis,
    theory: Theory,
    is_mock: bool,
    mock: Option<Analysis>,
    bandpowers: Array2<f64>,
    expected: Expected,
    drawn: Spectra,
    /// The part of `drawn` that is the noise of maps.
    noise: Spectra,
    messages: Messages,
}

impl Ensemble {
    pub fn new(
        analysis: &Analysis,
        context: &Context,
        theory: &Theory,
        options: &Simulations,
        archive: Option<&dyn Cache>,
    ) -> Result<Self> {
        options.check(analysis.bins().lmax())?;
        context.progress.stage("preparing the simulations", None);
        let prepared = analysis.prepare(Method::NarrowKernel, theory, context)?;
        let given = (analysis.clone(), theory.clone());
        Self::draw(&prepared, given, context, options, archive)
            .map_err(|error| prepared.explain(error))
    }

    fn draw(
        prepared: &Prepared,
        (mut analysis, mut theory): (Analysis, Theory),
        context: &Context,
        options: &Simulations,
        archive: Option<&dyn Cache>,
    ) -> Result<Self> {
        // The stages of this first run are not shown, since the run of the covariance has them too.
        let log = Log::new(&Silent, Messages::default());
        let (plan, expected) = SimulationPlan::new(prepared, &context.progress(&log), options)?;
        let messages = log.messages();
        messages.warnings.iter().for_each(|warning| context.progress.warn(warning));
        messages.notes.iter().for_each(|note| context.progress.note(note));

        let Prepared { setup, survey, .. } = prepared;
        let archive = archive
            .map(|store| Archive::new(store, setup, &prepared.theory, options, &plan))
            .transpose()?;
        let rows =
            engine::residuals(setup, survey, &plan, options.count, context, archive.as_ref())?;
        let residuals =
            Array2::from_shape_vec((rows.len(), expected.windowed.len()), rows.concat());
        let bandpowers = residuals.map_err(|_| mismatch())?
            + Array1::from(expected.windowed.clone())
            - Array1::from(expected.bias.clone());
        let is_mock = options.mock_data || plan.whole_runs;
        let mut mock = None;
        if is_mock || options.keeps_mock {
            let mocks = Mocks::new(setup, survey, &plan)?;
            let data = mock.insert(mocks.data()?);
            if is_mock {
                (analysis, theory) = (data.clone(), mocks.theory().clone());
            }
        }
        Ok(Self {
            analysis,
            theory,
            is_mock,
            mock,
            bandpowers,
            expected,
            drawn: plan.drawn,
            noise: prepared.noise.clone(),
            messages,
        })
    }

    /// The covariance that the kept mock gives without a theory.
    pub fn without_theory(&self, context: &Context, method: Method) -> Result<Option<Covariance>> {
        let context = Context { executor: None, cache: None, ..*context };
        Ok(self
            .mock
            .as_ref()
            .ok_or_else(mismatch)?
            .run_in(&context, method, &Theory::default())?
            .joint)
    }

    #[cfg(test)]
    pub fn warnings_of_mock(&self, method: Method) -> Vec<String> {
        self.analysis.run(method, &self.theory).unwrap().warnings
    }

    /// The simulations beside the covariance that `method` gives.
    pub fn beside(&self, context: &Context, method: Method) -> Result<Simulated> {
        let mut context = *context;
        if self.is_mock {
            // The workers hold the real analysis, and a mock's transforms serve no later run.
            (context.executor, context.cache) = (None, None);
        }
        let method = if method == Method::None { Method::default() } else { method };
        let mut results =
            self.analysis.run_after(self.messages.clone(), &context, method, &self.theory)?;
        let windowed = |spectra: &Spectra, first: usize| {
            let of_pair = |spectrum: &PairSpectrum| {
                let bandpowers = match spectra.get(spectrum.fields) {
                    Some(own) => spectrum.windowed(own, first),
                    None => Array3::zeros(spectrum.bandpowers.dim()),
                };
                in_data_vector(spectrum.fields, bandpowers.view())
            };
            Array1::from_iter(results.spectra.iter().flat_map(of_pair).map(|point| point.1))
        };
        let (in_windows, noise) =
            (windowed(&self.drawn, results.bins.lmax() + 1), windowed(&self.noise, 0));
        // A mock has the noise in its theory.
        for spectrum in results.spectra.iter_mut().filter(|_| self.is_mock) {
            self.noise.get(spectrum.fields).into_iter().for_each(|noise| spectrum.subtract(noise));
        }
        Ok(Simulated {
            bandpowers: &self.bandpowers - &noise,
            theory: Array1::from(self.expected.windowed.clone()) + &in_windows - noise,
            leak: Array1::from(self.expected.from_above.clone()) - in_windows,
            results,
        })
    }
}

impl Analysis {
    /// Simulates the analysis, and computes its covariance by `method` (the default one for
    /// [`Method::None`]).
    ///
    /// Sampled and map fields keep their positions, weights and masks, and get Gaussian signal and
    /// noise. Clustering and momentum fields get new sources and randoms, by Poisson sampling. A
    /// pair without theory takes its signal from the data. Only the Gaussian covariance is computed
    /// and checked, since no other term is drawn.
    pub fn simulate(
        &self,
        method: Method,
        theory: &Theory,
        options: &Simulations,
    ) -> Result<Simulated> {
        self.simulate_in(&Context::default(), method, theory, options, None)
    }

    /// [`Self::simulate`], with progress, workers or a memory limit. Realisations are kept in
    /// `archive` as they come, so that a later call resumes or extends them.
    pub fn simulate_in(
        &self,
        context: &Context,
        method: Method,
        theory: &Theory,
        options: &Simulations,
        archive: Option<&dyn Cache>,
    ) -> Result<Simulated> {
        if self.setup.has_sparse_maps() {
            self.setup.check_whole_maps(|_| true, "simulations", context.memory)?;
            let whole = Self::of(self.setup.with_whole_maps());
            return whole.simulate_in(context, method, theory, options, archive);
        }
        // A method that cannot run should say so before the simulations, not after them.
        self.prepare(method.gaussian(), theory, &Context::default())?;
        let (plain, spectra) = (self.without_terms(), theory.without_terms());
        let mut ensemble = Ensemble::new(&plain, context, &spectra, options, archive)?;
        let mut left_out = self.setup.terms(theory.cosmology.as_ref());
        left_out.extend(matches!(method, Method::Jackknife(_)).then_some("jackknife"));
        if !left_out.is_empty() {
            let note = format!(
                "the simulations check the Gaussian covariance alone, and leave out: {}",
                left_out.join(", ")
            );
            context.progress.note(&note);
            ensemble.messages.notes.push(note);
        }
        ensemble.beside(context, method.gaussian())
    }
}
