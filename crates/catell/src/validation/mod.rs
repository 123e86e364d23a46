//! The paper's validation (its §IV), and a few harder cases.
//!
//! Nothing else in the crate uses this module. It is here because [`Validation`] is a released
//! name of this crate, which cannot import from the crates above it.

mod cases;
mod outcome;
mod scenes;
mod stand_ins;

use std::rc::Rc;
use std::str::FromStr;

use crate::base::error::{Error, Result, mismatch, refuse};
use crate::base::progress::Progress;
use crate::base::sky_map::SkyMap;
use crate::input::catalog::Catalog;
use crate::input::method::Method;
use crate::results::Simulated;
use crate::run::{Cache, Context, Executor, Output, Task};
use crate::simulate::Ensemble;
pub use cases::Case;
pub use outcome::Outcome;
use scenes::Scene;

/// How large the mock surveys are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Size {
    /// Small ones, for a test of the installation.
    Quick,
    /// The paper's for sampled fields and bursts, and smaller ones for the rest.
    #[default]
    Standard,
    /// The paper's.
    Full,
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "quick" => Ok(Self::Quick),
            "standard" => Ok(Self::Standard),
            "full" => Ok(Self::Full),
            _ => refuse!("the size is {name:?}, but must be quick, standard or full"),
        }
    }
}

/// The settings of a validation. Start from `Validation::default()`, which has stand-ins for every
/// input.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Validation {
    /// Simulations for each case, in place of [`Case::sims`].
    pub sims: Option<usize>,
    /// The seed of positions and realisations.
    pub seed: u64,
    /// The size of the mock surveys.
    pub size: Size,
    /// The method of every covariance, in place of each case's own.
    pub method: Option<Method>,
    /// The completeness of Table I, and of the sparse and shared-noise cases.
    pub selection: Option<SkyMap>,
    /// The density of sources in the shear cases.
    pub shear_footprint: Option<SkyMap>,
    /// The completeness in the LRG cases.
    pub galaxy_footprint: Option<SkyMap>,
    /// The positions of the CHIME-like bursts.
    pub chime: Option<Catalog>,
    /// The positions of the DSA-like bursts.
    pub dsa: Option<Catalog>,
    /// The bursts' C_ℓ, from ℓ = 0.
    pub dispersion: Option<Vec<f64>>,
}

/// Sends a scene's tasks to workers that hold the validation.
struct InScene<'a>(&'a dyn Executor, Scene);

impl Executor for InScene<'_> {
    fn workers(&self) -> usize {
        self.0.workers()
    }

    fn run(&self, tasks: Vec<Task>) -> Result<Output> {
        let wrapped = |mut task: Task| {
            task.scene = Some(self.1 as usize);
            task
        };
        self.0.run(tasks.into_iter().map(wrapped).collect())
    }
}

impl Validation {
    /// Every case.
    pub fn cases() -> Vec<Case> {
        cases::all()
    }

    /// The cases with these names, or whose names start so, like `table1` or `chime`. No names
    /// means all.
    pub fn find(names: &[impl AsRef<str>]) -> Result<Vec<Case>> {
        let matches = |case: &Case, name: &str| {
            case.name == name || case.name.starts_with(&format!("{name}-"))
        };
        let mut cases = Self::cases();
        if let Some(name) =
            names.iter().map(AsRef::as_ref).find(|name| !cases.iter().any(|c| matches(c, name)))
        {
            let mut groups: Vec<&str> = cases.iter().map(|case| case.name.as_str()).collect();
            groups.dedup_by_key(|name| name.split('-').next());
            refuse!(
                "there is no case named {name:?}: `catell validate --list` names them, such as {}",
                groups.join(", ")
            );
        }
        cases.retain(|case| {
            names.is_empty() || names.iter().any(|name| matches(case, name.as_ref()))
        });
        Ok(cases)
    }

    /// Runs cases. Realisations are kept in `archive` as they come, so that a later call resumes or
    /// extends them. An executor's workers must call [`Self::execute`].
    pub fn run(
        &self,
        cases: &[Case],
        context: &Context,
        archive: Option<&dyn Cache>,
    ) -> Result<Vec<Outcome>> {
        let mut outcomes: Vec<Option<Outcome>> = vec![None; cases.len()];
        while let Some(next) = outcomes.iter().position(Option::is_none) {
            let (scene, sims) = (cases[next].scene, self.sims.unwrap_or(cases[next].sims));
            context.progress.stage(&format!("drawing the survey of {}", cases[next].name), None);
            let mut staged = self.stage(scene)?;
            staged.options.count = sims;
            staged.options.keeps_mock =
                cases.iter().any(|case| case.scene == scene && case.lacks_theory);
            let executor = context.executor.map(|executor| InScene(executor, scene));
            // The scenes are hard on purpose, so their warnings are no news.
            let context = Context {
                executor: executor.as_ref().map(|executor| executor as &dyn Executor),
                progress: &Stages(context.progress),
                ..*context
            };
            let ensemble = Ensemble::new(
                &staged.analysis,
                &context,
                &staged.theory,
                &staged.options,
                archive,
            )?;
            let mut covariances = Covariances { ensemble, context, done: Vec::new() };
            for (case, outcome) in
                cases.iter().zip(&mut outcomes).filter(|entry| entry.0.scene == scene)
            {
                let own = covariances.get(self.method.unwrap_or(case.method), case.lacks_theory)?;
                let narrow = covariances.get(Method::NarrowKernel, case.lacks_theory)?;
                *outcome = Some(Outcome::new(case, [&own, &narrow], &staged.sizes));
            }
        }
        Ok(outcomes.into_iter().flatten().collect())
    }

    /// Does one task of [`Self::run`], for an [`Executor`].
    pub fn execute(&self, task: &Task) -> Result<Output> {
        let mut scenes = Self::cases().into_iter().map(|case| case.scene);
        let scene =
            scenes.find(|&scene| task.scene == Some(scene as usize)).ok_or_else(mismatch)?;
        crate::worker::execute(&self.stage(scene)?.analysis.setup, task)
    }
}

/// The simulations of one scene beside each covariance, which is made once.
struct Covariances<'a> {
    ensemble: Ensemble,
    context: Context<'a>,
    done: Vec<((Method, bool), Rc<Simulated>)>,
}

impl Covariances<'_> {
    fn get(&mut self, method: Method, lacks_theory: bool) -> Result<Rc<Simulated>> {
        if let Some((_, known)) = self.done.iter().find(|entry| entry.0 == (method, lacks_theory)) {
            return Ok(known.clone());
        }
        let mut simulated;
        if lacks_theory {
            simulated = Simulated::clone(&*self.get(Method::NarrowKernel, false)?);
            let method = if method == Method::None { Method::default() } else { method };
            simulated.results.joint = self.ensemble.without_theory(&self.context, method)?;
        } else {
            simulated = self.ensemble.beside(&self.context, method)?;
            // Means are judged against the windowed theory alone.
            simulated.leak.fill(0.0);
        }
        let simulated = Rc::new(simulated);
        self.done.push(((method, lacks_theory), simulated.clone()));
        Ok(simulated)
    }
}

/// Passes on stages and steps alone.
struct Stages<'a>(&'a dyn Progress);

impl Progress for Stages<'_> {
    fn stage(&self, name: &str, total: Option<u64>) {
        if !name.starts_with("reading") && !name.starts_with("transforming") {
            self.0.stage(name, total);
        }
    }

    fn advance(&self, steps: u64) {
        self.0.advance(steps);
    }
}

#[cfg(test)]
mod tests {
    use super::scenes::Staged;
    use super::*;
    use crate::input::method::Auto;

    #[test]
    fn a_mock_of_each_scene_draws_no_false_warning() {
        let validation = Validation { size: Size::Quick, ..Validation::default() };
        let mut scenes: Vec<Scene> = Validation::cases().iter().map(|case| case.scene).collect();
        scenes.sort_by_key(|&scene| scene as usize);
        scenes.dedup();
        let method = Method::Auto(Auto { tolerance: 0.1, ..Auto::default() });
        for scene in scenes {
            let mut staged = validation.stage(scene).unwrap();
            (staged.options.count, staged.options.mock_data) = (10, true);
            let Staged { analysis, theory, options, .. } = &staged;
            let ensemble = Ensemble::new(analysis, &Context::default(), theory, options, None);
            let warnings = ensemble.unwrap().warnings_of_mock(method);
            // At this size, the two momentum fields of spin 2 do have few randoms.
            let expected = if scene == Scene::Densities { 2 } else { 0 };
            let is_expected = warnings.iter().all(|warning| warning.contains("few randoms and"));
            assert!(warnings.len() == expected && is_expected, "{scene:?}: {warnings:?}");
        }
    }
}
