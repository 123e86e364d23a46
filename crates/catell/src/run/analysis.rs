//! An analysis: fields, bins, and the pairs to correlate.

use std::sync::{Arc, Mutex};

use ndarray::Array2;

use super::context::Context;
use super::mask_work::MaskWork;
use super::plan::{Plan, plan};
use super::prepared::Prepared;
use crate::base::error::{Result, check_limit, refuse};
use crate::base::progress::{Log, Messages};
use crate::input::alignment::aligned;
use crate::input::bins::Bins;
use crate::input::catalog::Column;
use crate::input::cosmology::Tracer;
use crate::input::field::Field;
use crate::input::method::Method;
use crate::input::setup::{Pair, Setup, fields_in};
use crate::input::terms::{AddedTerm, calibration_correlations};
use crate::input::theory::Theory;
use crate::results::Results;

/// Named fields and bins. The bins set the band limit of every transform.
#[derive(Debug, Clone)]
pub struct Analysis {
    pub(crate) setup: Setup,
    /// The mask work of the last run of this analysis or a copy of it. It is keyed by content, so
    /// it is never stale.
    mask_work: Arc<Mutex<MaskWork>>,
}

impl Analysis {
    /// Correlates every pair of fields, in their order.
    ///
    /// # Errors
    ///
    /// If there is no field, a name is empty or used twice, or the first bin lies below a spin.
    pub fn new(
        fields: impl IntoIterator<Item = (impl Into<String>, Field)>,
        bins: Bins,
    ) -> Result<Self> {
        let fields = fields.into_iter().map(|(name, field)| (name.into(), field)).collect();
        Setup::new(fields, bins).map(Self::of)
    }

    /// An analysis that shares its mask work with no other.
    pub(crate) fn of(setup: Setup) -> Self {
        Self { setup, mask_work: Arc::default() }
    }

    /// The same with a Gaussian covariance alone.
    pub(crate) fn without_terms(&self) -> Self {
        Self { setup: self.setup.without_terms(), ..self.clone() }
    }

    /// Correlates only these pairs, in this order.
    pub fn pairs(mut self, pairs: impl IntoIterator<Item = Pair>) -> Result<Self> {
        self.setup.choose(pairs)?;
        Ok(self)
    }

    /// The band limit of the masks. By default it is 2 lmax, which makes the coupling exact, and
    /// more where the windows need that.
    pub fn mask_lmax(mut self, mask_lmax: usize) -> Result<Self> {
        check_limit("mask_lmax", mask_lmax, catell_sht::MAX_LMAX)?;
        if mask_lmax == 0 {
            refuse!("mask_lmax must be at least 1");
        }
        (self.setup.mask_lmax, self.setup.is_mask_lmax_fixed) = (mask_lmax, true);
        Ok(self)
    }

    /// The last multipole of every pair's [long windows](Results::long_windows). By default they
    /// go as far as the pair's theory, or until the rest of it would add under 0.02σ.
    pub fn window_lmax(mut self, window_lmax: usize) -> Result<Self> {
        let lmax = self.bins().lmax();
        check_limit("window_lmax", window_lmax, catell_sht::MAX_LMAX - lmax)?;
        if window_lmax < lmax {
            refuse!("window_lmax is {window_lmax}, but must be at least the bins' lmax, {lmax}");
        }
        self.setup.window_lmax = Some(window_lmax);
        Ok(self)
    }

    /// The tolerance of the transforms; 1e-5 by default.
    pub fn epsilon(mut self, epsilon: f64) -> Result<Self> {
        catell_sht::Grid::new(0, epsilon)?;
        self.setup.epsilon = epsilon;
        Ok(self)
    }

    /// Adds a matrix of the user's to the covariance, as a term of this name. It runs over
    /// [`Results::data_vector`], before or after scale cuts, and is for C_ℓ and never D_ℓ.
    ///
    /// # Errors
    ///
    /// If it is not square, finite and symmetric. A run refuses a wrong size before any work.
    pub fn added(mut self, name: &str, matrix: Array2<f64>) -> Result<Self> {
        self.setup.added.push(AddedTerm::new(name, matrix)?);
        Ok(self)
    }

    /// Correlates the [errors of calibration](Field::calibration_error) of pairs of fields, which are
    /// otherwise independent. A name may be a pattern, as in a [`Pair`].
    ///
    /// # Errors
    ///
    /// If no errors can have all these correlations.
    pub fn calibration_correlations(mut self, entries: &[([&str; 2], f64)]) -> Result<Self> {
        self.setup.calibration_correlations = Some(calibration_correlations(&self.setup, entries)?);
        Ok(self)
    }

    /// Labels that give the regions of a [`Method::Jackknife`]. They are a column of the first
    /// catalogue or map that can have it. Other rows take the label of one nearby.
    #[must_use]
    pub fn regions(mut self, labels: impl Into<Column>) -> Self {
        self.setup.regions = Some(labels.into());
        self
    }

    /// The fields that a [`Cosmology`](crate::Cosmology) needs kernels for.
    ///
    /// # Errors
    ///
    /// If there is none, or one lacks its n(z) or its bias.
    pub fn tracers(&self) -> Result<Vec<Tracer>> {
        Tracer::all(&self.setup)
    }

    /// The same analysis with new values for one field. The two share their mask work, so that
    /// once either has run, bandpowers cost only the transforms of the values.
    pub fn with_values(
        &self,
        field: &str,
        values: impl IntoIterator<Item: Into<Column>>,
    ) -> Result<Self> {
        let (mut copy, index) = (self.clone(), self.setup.index(field)?);
        let old = &self.setup.fields[index].1;
        let new = old.clone().spin(old.true_spin()).values(values);
        copy.setup.fields[index].1 = aligned(field, new, self.bins().lmax())?;
        Ok(copy)
    }

    /// The bins.
    pub fn bins(&self) -> &Bins {
        &self.setup.bins
    }

    /// The names of the fields, in order.
    pub fn field_names(&self) -> Vec<&str> {
        self.setup.fields.iter().map(|field| field.0.as_str()).collect()
    }

    /// The fields that some pair has which is no null test.
    #[doc(hidden)]
    pub fn measured_fields(&self) -> Vec<usize> {
        let pairs = self.setup.chosen.iter().filter(|pair| !pair.is_null);
        fields_in(&Vec::from_iter(pairs.map(|pair| pair.fields)))
    }

    /// What [`Self::run`] would do, with its memory and time. It transforms nothing, but at high
    /// lmax it reads the rows for their footprint.
    pub fn plan(&self, method: Method, theory: &Theory) -> Result<Plan> {
        Ok(plan(&self.prepare_turned(method, theory, &Context::default())?))
    }

    /// Bandpowers, windows and covariance.
    ///
    /// # Errors
    ///
    /// [`Error::Input`](crate::Error::Input) names any input that is wrong, and the way out.
    pub fn run(&self, method: Method, theory: &Theory) -> Result<Results> {
        self.run_in(&Context::default(), method, theory)
    }

    /// [`Self::run`], with progress, a cache, workers or a memory limit.
    pub fn run_in(&self, context: &Context, method: Method, theory: &Theory) -> Result<Results> {
        self.run_after(Messages::default(), context, method, theory)
    }

    /// [`Self::run_in`], after the context's progress was `told` some messages. The results list
    /// those first, and they are not told again.
    pub(crate) fn run_after(
        &self,
        told: Messages,
        context: &Context,
        method: Method,
        theory: &Theory,
    ) -> Result<Results> {
        let (prepared, log) =
            (self.prepare_turned(method, theory, context)?, Log::new(context.progress, told));
        let results = super::pipeline::run(&prepared, &context.progress(&log));
        let Messages { warnings, notes } = log.messages();
        Ok(Results { warnings, notes, ..results.map_err(|error| prepared.explain(error))? })
    }

    /// [`Self::prepare`], with the view that makes its transforms cheapest.
    fn prepare_turned(
        &self,
        method: Method,
        theory: &Theory,
        context: &Context,
    ) -> Result<Prepared<'_>> {
        let mut prepared = self.prepare(method, theory, context)?;
        let view = super::view::choose(&prepared, context.progress)?;
        prepared.survey.set_view(view);
        Ok(prepared)
    }

    pub(crate) fn prepare(
        &self,
        method: Method,
        theory: &Theory,
        context: &Context,
    ) -> Result<Prepared<'_>> {
        let has_iterations = |field: &Field| field.iterations.is_some();
        self.setup.check_whole_maps(has_iterations, "`iterations`", context.memory)?;
        Prepared::new(&self.setup, &self.mask_work, method, theory, context.cache.is_some())
    }
}
