//! Simulations of an analysis, and its covariance checked against them.

mod check;
mod engine;
mod fixed;
mod mock;
mod poisson;
mod recipe;
mod sky;
mod spectra;
mod validation;

use std::str::FromStr;

use ndarray::{Array1, Array2, ArrayView1};
use serde::{Deserialize, Serialize};

use crate::encoding::{Key, key};
use crate::error::{Error, Result, check_limit, refuse};
use crate::estimate::Run;
use crate::survey::Survey;
use crate::tracer::{Tracer, Variance};
use crate::{Analysis, Cache, Context, Method, Results, SkyMap, Theory};
pub use check::{Check, Compared};
pub(crate) use recipe::Recipe;
pub(crate) use validation::Scene;
pub use validation::{Case, Outcome, Size, Validation};

/// Raise this whenever a seed would give other realisations than those that users have stored.
const FORMAT: u32 = 1;
const FEWEST: usize = 10;
const MOST: usize = 1_000_000;

/// The density that the sources of clustering fields follow.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Density {
    /// 1 + δ = exp(g − σ²/2), with the Gaussian field g chosen so that δ has the theory's spectrum.
    #[default]
    Lognormal,
    /// A Gaussian δ. Its scatter must be small.
    Gaussian,
}

impl FromStr for Density {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "lognormal" => Ok(Self::Lognormal),
            "gaussian" => Ok(Self::Gaussian),
            _ => refuse!("the density is {name:?}, but must be lognormal or gaussian"),
        }
    }
}

/// What to simulate. Start from [`Simulations::new`].
#[derive(Debug, Clone)]
pub struct Simulations {
    /// The number of realisations. A larger number gives the same ones, and then more.
    pub count: usize,
    /// The seed; 0 by default.
    pub seed: u64,
    /// The density of clustering fields.
    pub density: Density,
    /// Signal past this multipole counts as white variance on each source. The default is
    /// 1.5 lmax + 32.
    pub signal_lmax: Option<usize>,
    /// What all density fields follow, where that is known better than their masks tell.
    completeness: Option<SkyMap>,
    /// Whether a mock stands for the data even where no source moves.
    mock_data: bool,
}

impl Simulations {
    /// This many realisations, with the defaults.
    pub fn new(count: usize) -> Self {
        let density = Density::default();
        Self { count, seed: 0, density, signal_lmax: None, completeness: None, mock_data: false }
    }

    fn check(&self, analysis: &Analysis) -> Result<()> {
        if self.count < FEWEST {
            refuse!("{} simulations check nothing: ask for at least {FEWEST}", self.count);
        }
        check_limit("the number of simulations", self.count, MOST)?;
        if self.signal_lmax.is_some_and(|lmax| lmax < analysis.bins.lmax()) {
            refuse!("signal_lmax must be at least the bins' lmax, {}", analysis.bins.lmax());
        }
        check_limit("signal_lmax", self.signal_lmax.unwrap_or(0), catell_sht::MAX_LMAX / 2)
    }

    /// The key of all that the realisations depend on. That is neither their number, nor the method
    /// of the covariance.
    fn key(&self, run: &Run) -> Key {
        let tracer = |(t, field): (&Tracer, &(String, crate::Field))| {
            let variance = t.variance.as_ref().map(|variance| match variance {
                Variance::Constant(value) => key(value),
                Variance::Column(column) => column.key,
            });
            let templates: Vec<Key> = t.templates.iter().map(|template| template.key).collect();
            let columns = (t.weight.key, t.mask.key, t.values.as_ref().map(|values| values.key));
            key(&(
                t.kind,
                t.spin,
                columns,
                variance,
                templates,
                field.1.subtract_mean,
                t.lmax_deproj,
                &t.beam,
            ))
        };
        let (analysis, survey) = (run.analysis, &run.survey);
        let fields: Vec<Key> = survey.tracers.iter().zip(&analysis.fields).map(tracer).collect();
        let pairs: Vec<_> = analysis.chosen.iter().map(|pair| (pair.fields, &pair.bins)).collect();
        let accuracy = (survey.mask_lmax, survey.epsilon, self.signal_lmax);
        let draws = (self.seed, self.density, self.completeness.as_ref().map(SkyMap::values));
        key(&("simulations", FORMAT, fields, pairs, &analysis.bins, &run.theory, accuracy, draws))
    }
}

/// Simulated bandpowers, beside the analytic covariance. Vectors and matrices run over
/// [`Results::data_vector`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Simulated {
    /// The run whose covariance is checked: that of the data, or of one mock survey where the
    /// simulations draw their own sources. Its warnings and notes include the simulations'.
    pub results: Results,
    /// `[realisation, point]`.
    pub bandpowers: Array2<f64>,
    /// The spectra that were drawn, through the windows.
    pub theory: Array1<f64>,
    /// What the signal past the bins' lmax adds to the mean. The windows end before it.
    pub leak: Array1<f64>,
}

impl Simulated {
    /// Versioned bytes, like [`Results::to_bytes`].
    pub fn to_bytes(&self) -> Vec<u8> {
        crate::results::to_lasting_bytes(self)
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        crate::results::from_lasting_bytes(bytes)
    }

    /// Scales everything as [`Results::into_d_ell`] does.
    #[must_use]
    pub fn into_d_ell(mut self) -> Self {
        if !self.results.d_ell {
            let all = self.results.d_ell_factors();
            let factors: Array1<f64> =
                self.results.data_vector().iter().map(|point| all[point.bin]).collect();
            self.bandpowers *= &factors;
            self.theory *= &factors;
            self.leak *= &factors;
        }
        Self { results: self.results.into_d_ell(), ..self }
    }
}

/// Simulations whose analytic covariance is yet to come.
struct Ensemble {
    /// The analysis and theory that give it, and whether they are those of a mock.
    subject: (Analysis, Theory, bool),
    bandpowers: Array2<f64>,
    expected: recipe::Expected,
    messages: [Vec<String>; 2],
}

impl Ensemble {
    fn new(
        analysis: &Analysis,
        context: &Context,
        theory: &Theory,
        options: &Simulations,
        archive: Option<&dyn Cache>,
    ) -> Result<Self> {
        options.check(analysis)?;
        context.progress.stage("preparing the simulations", None);
        // The run of the covariance will tell of the data.
        let silent = Context { progress: Context::default().progress, ..*context };
        let mut run = Run::new(analysis, Method::NarrowKernel, theory, &silent)?;
        let estimate = run.estimate()?;
        let (recipe, expected) = Recipe::new(&mut run, &estimate, options)?;
        let is_mock = options.mock_data || recipe.whole_runs;
        if is_mock {
            run.log.note("the simulations are mock surveys, so the analytic covariance is that of one more mock".into());
        }
        let has_randoms = |p: &recipe::Population| run.survey.tracers[p.fields[0]].mask.on_points();
        if options.completeness.is_none() && recipe.populations.iter().any(has_randoms) {
            run.log.note("mock sources and randoms follow a map of the real randoms, with 200 or more in a pixel: finer structure in the footprint is not simulated".into());
        }
        let messages = run.log.messages();
        messages[0].iter().for_each(|warning| context.progress.warn(warning));
        messages[1].iter().for_each(|note| context.progress.note(note));

        let survey = std::mem::replace(&mut run.survey, Survey::new(analysis, archive.is_some())?);
        let key = options.key(&run);
        drop(run);
        let archive = Context { cache: archive, ..Context::default() };
        let rows = engine::residuals(
            (analysis, &survey, &recipe),
            options.count,
            context,
            (archive, key),
        )?;
        let bandpowers =
            Array2::from_shape_vec((rows.len(), expected.windowed.len()), rows.concat());
        let bandpowers =
            bandpowers.map_err(|_| crate::task::mismatch())? + ArrayView1::from(&expected.windowed);
        let subject = if is_mock {
            let mocks = recipe.mocks(analysis, &survey)?;
            (mocks.data()?, mocks.theory().clone(), true)
        } else {
            (analysis.clone(), theory.clone(), false)
        };
        Ok(Self { subject, bandpowers, expected, messages })
    }

    fn beside(&self, context: &Context, method: Method) -> Result<Simulated> {
        let (analysis, theory, is_mock) = &self.subject;
        let once = Unheard(context.progress, &self.messages);
        let mut context = Context { progress: &once, ..*context };
        if *is_mock {
            // The workers hold the real analysis, and a mock's transforms serve no later run.
            (context.executor, context.cache) = (None, None);
        }
        let method = if method == Method::None { Method::NarrowKernel } else { method };
        let mut results = analysis.run_in(&context, method, theory)?;
        for (list, earlier) in
            [&mut results.warnings, &mut results.notes].into_iter().zip(&self.messages)
        {
            list.retain(|message| !earlier.contains(message));
            list.splice(0..0, earlier.clone());
        }
        let (theory, leak) =
            (self.expected.windowed.clone().into(), self.expected.leak.clone().into());
        Ok(Simulated { results, bandpowers: self.bandpowers.clone(), theory, leak })
    }
}

/// Passes on all but the warnings and notes that were told already.
struct Unheard<'a>(&'a dyn crate::Progress, &'a [Vec<String>; 2]);

impl crate::Progress for Unheard<'_> {
    fn stage(&self, name: &str, total: Option<u64>) {
        self.0.stage(name, total);
    }

    fn advance(&self, steps: u64) {
        self.0.advance(steps);
    }

    fn note(&self, message: &str) {
        if !self.1[1].iter().any(|told| told == message) {
            self.0.note(message);
        }
    }

    fn warn(&self, message: &str) {
        if !self.1[0].iter().any(|told| told == message) {
            self.0.warn(message);
        }
    }
}

impl Analysis {
    /// Simulates the analysis, and computes its covariance by `method` (the narrow kernel for
    /// [`Method::None`]).
    ///
    /// Sampled and map fields keep their positions, weights and masks, and get Gaussian signal and
    /// noise. Clustering and momentum fields get new sources and randoms, by Poisson sampling. A
    /// pair without theory takes its signal from the data.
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
        // A method that cannot run should say so before the simulations, not after them.
        Run::new(self, method, theory, &Context::default())?;
        Ensemble::new(self, context, theory, options, archive)?.beside(context, method)
    }
}
