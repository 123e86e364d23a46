//! The paper's validation (its §IV), and a few harder cases.
//!
//! Nothing else in the crate uses this module. It is here because [`Validation`] is a released
//! name of this crate, which cannot import from the crates above it.

mod cases;
mod scenes;
mod stand_ins;

use std::str::FromStr;

use ndarray::{Array1, Array2};

use crate::base::error::{Error, Result, mismatch, refuse};
use crate::base::healpix::SkyMap;
use crate::base::progress::Progress;
use crate::input::catalog::Catalog;
use crate::input::method::Method;
use crate::results::Simulated;
use crate::run::{Cache, Context, Executor, Output, Task};
use crate::simulate::Ensemble;
use crate::simulate::check::{Check, Compared, limit, worst};
pub use cases::Case;
use cases::Target;
use scenes::Scene;

/// The blocks and the cases of the whole validation, among which the false alarms are shared.
const BLOCKS: usize = 19;
const CASES: usize = 50;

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

/// How a case went.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The case.
    pub case: Case,
    /// The sizes of its mock survey, in words.
    pub sizes: String,
    /// How its covariance was made.
    pub method: String,
    /// The checks of its spectrum, or of its two spectra as one data vector.
    pub check: Check,
    /// For two spectra, every element of the block between them, row by row.
    pub block: Option<Compared>,
    /// For two spectra, the block's diagonal as one number: its weighted sum.
    pub amplitude: Option<Compared>,
    /// The targets that it misses.
    pub misses: Vec<String>,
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
            let mut done: Vec<(Method, Simulated)> = Vec::new();
            for (case, outcome) in
                cases.iter().zip(&mut outcomes).filter(|entry| entry.0.scene == scene)
            {
                let method = self.method.unwrap_or(case.method);
                if !done.iter().any(|entry| entry.0 == method) {
                    // Means are judged against the windowed theory alone.
                    let mut simulated = ensemble.beside(&context, method)?;
                    simulated.leak.fill(0.0);
                    done.push((method, simulated));
                }
                let simulated = done.iter().find(|entry| entry.0 == method).map(|entry| &entry.1);
                *outcome = simulated.map(|simulated| Outcome::new(case, simulated, &staged.sizes));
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

/// Every element of the block between two spectra, and its diagonal weighted by signal over noise.
fn block(
    simulated: &Simulated,
    covariance: &Array2<f64>,
    [first, second]: [&[usize]; 2],
) -> [Compared; 2] {
    let (x, y) = (simulated.deviations(first), simulated.deviations(second));
    let (mut elements, mut amplitude) = (Compared::default(), Compared::default());
    let (mut predicted, mut sums) = (0.0, Array1::zeros(x.nrows()));
    for (i, &p) in first.iter().enumerate() {
        for (j, &q) in second.iter().enumerate() {
            let (analytic, products) = (covariance[[p, q]], &x.column(i) * &y.column(j));
            elements.push(analytic, products.view());
            if i == j {
                let weight =
                    analytic / (covariance[[p, p]] * covariance[[q, q]] + analytic * analytic);
                predicted += weight * analytic;
                sums.scaled_add(weight, &products);
            }
        }
    }
    amplitude.push(predicted, sums.view());
    [elements, amplitude]
}

impl Outcome {
    fn new(case: &Case, simulated: &Simulated, sizes: &str) -> Self {
        let (spectra, covariance) = (simulated.spectra(), simulated.analytic());
        let find = |name: &String| spectra.iter().find(|spectrum| spectrum.0 == *name);
        let points: Vec<&[usize]> = case
            .spectra
            .iter()
            .map(|name| &find(name).expect("a scene has its cases' pairs").1[..])
            .collect();
        let all = points.concat();
        let [block, amplitude] = match points[..] {
            [first, second] => block(simulated, &covariance, [first, second]).map(Some),
            _ => [None, None],
        };
        let mut outcome = Self {
            case: case.clone(),
            sizes: sizes.into(),
            method: simulated
                .results
                .joint
                .as_ref()
                .map(|joint| joint.method.clone())
                .unwrap_or_default(),
            check: simulated.check(
                case.spectra.join(", "),
                &all,
                covariance.view(),
                [all.len(), 1],
            ),
            block,
            amplitude,
            misses: Vec::new(),
        };
        outcome.misses = case.targets.iter().filter_map(|&target| outcome.miss(target)).collect();
        let (bin, pull) = worst(outcome.check.mean.pulls());
        if pull > limit(CASES * all.len(), outcome.sims()) {
            let (bias, ell) = (pull / (outcome.sims() as f64).sqrt(), outcome.check.ell[bin]);
            outcome.misses.push(format!("mean {bias:.2}σ off at ℓ = {ell}"));
        }
        outcome
    }

    /// The number of simulations.
    pub fn sims(&self) -> usize {
        self.check.chi2.len()
    }

    /// The largest pull of a variance, or of an element of the block if there is one.
    pub fn worst_pull(&self) -> f64 {
        worst(self.block.as_ref().unwrap_or(&self.check.variance).pulls()).1
    }

    /// With too few simulations to resolve a tolerance, sampling error takes its place.
    fn miss(&self, target: Target) -> Option<String> {
        let (check, sims, pull) = (&self.check, self.sims(), self.worst_pull());
        match target {
            Target::Chi2(tolerance) => {
                let [chi2, error] = check.chi2_per_dof();
                ((chi2 - 1.0).abs() > tolerance.max(3.0 * error))
                    .then(|| format!("χ²/dof {chi2:.3}"))
            }
            Target::Block => {
                let (block, amplitude) = self.block.as_ref().zip(self.amplitude.as_ref())?;
                if pull > limit(BLOCKS * block.sample.len(), sims) {
                    return Some(format!("an element {pull:.1}σ off"));
                }
                let is_off = worst(amplitude.pulls()).1 > limit(BLOCKS, sims);
                is_off.then(|| format!("block {:.3} times the simulations'", amplitude.ratios()[0]))
            }
            Target::Tail => {
                let (ours, theirs) = (check.tail(), check.sample_tail()?);
                let error = (theirs.max(0.05) * (1.0 - theirs) / sims as f64).sqrt();
                ((ours - theirs).abs() > 2.0 * error)
                    .then(|| format!("tail {:.1}σ off", (ours - theirs).abs() / error))
            }
            Target::Variances(tolerance) => {
                let ratios = check.variance.ratios();
                let (bin, off) = worst(ratios.iter().map(|ratio| ratio - 1.0));
                let noise = 3.0 * (2.0 / sims as f64).sqrt();
                (off > tolerance.max(noise))
                    .then(|| format!("variance {:.2}× at ℓ = {}", ratios[bin], check.ell[bin]))
            }
            Target::Exact => (pull > 3.5).then(|| format!("a variance {pull:.1}σ off")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::scenes::Staged;
    use super::*;

    #[test]
    fn a_mock_of_each_scene_draws_no_warning() {
        let validation = Validation { size: Size::Quick, ..Validation::default() };
        let mut scenes: Vec<Scene> = Validation::cases().iter().map(|case| case.scene).collect();
        scenes.sort_by_key(|&scene| scene as usize);
        scenes.dedup();
        for scene in scenes {
            let mut staged = validation.stage(scene).unwrap();
            (staged.options.count, staged.options.mock_data) = (10, true);
            let Staged { analysis, theory, options, .. } = &staged;
            let ensemble = Ensemble::new(analysis, &Context::default(), theory, options, None);
            assert_eq!(ensemble.unwrap().warnings_of_mock(Method::None), [""; 0], "{scene:?}");
        }
    }
}
