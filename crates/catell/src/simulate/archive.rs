//! Stored realisations: the name of their file, and its bytes. Both are fixed for good.

use crate::base::envelope::{open, seal};
use crate::base::error::Result;
use crate::base::key::{Key, key};
use crate::base::spectra::Spectra;
use crate::base::stored_array::StoredArray;
use crate::estimator::field::{ResolvedField, Variance};
use crate::estimator::survey::Survey;
use crate::input::bins::Weighting;
use crate::input::field::{Field, Kind};
use crate::input::setup::Setup;
use crate::rows::RowShape;
use crate::run::Cache;

use super::options::{Density, Simulations};
use super::plan::SimulationPlan;

/// The version of the bytes: the name again, and then a list of rows of numbers.
const VERSION: u32 = 1;
/// Part of the name. Raise it only if a seed would give other realisations of *every* analysis. If
/// a change touches some analyses, add to the names of those alone.
const DRAWS: u32 = 1;

/// The realisations of one analysis so far. Each is a data vector minus its windowed theory up
/// to lmax.
pub(super) struct Archive<'a> {
    store: &'a dyn Cache,
    name: Key,
}

fn field_key(field: &ResolvedField, given: &Field) -> Key {
    let kind: u32 = match field.kind {
        Kind::Sampled => 0,
        Kind::Clustering => 1,
        Kind::Momentum => 2,
        Kind::Map => 3,
    };
    let columns =
        (field.weight.key, field.mask.key, field.values.as_ref().map(|values| values.key));
    let variance = field.variance.as_ref().map(|variance| match variance {
        Variance::Constant(value) => key(value),
        Variance::Column(column) => column.key,
    });
    let templates: Vec<Key> = field.templates.iter().map(|template| template.key).collect();
    key(&(
        kind,
        field.spin,
        columns,
        variance,
        templates,
        given.subtract_mean,
        field.lmax_deproj,
        &field.beam,
    ))
}

/// What only some analyses add to their names.
fn additions(
    fields: &[ResolvedField],
    setup: &Setup,
    theory: &Spectra,
    plan: &SimulationPlan,
) -> Vec<(&'static str, usize)> {
    let used: Vec<_> = plan.model.used_fields().into_iter().map(|field| &fields[field]).collect();
    let has_fit = used.iter().any(|field| field.loses_mean || !field.mean_only);
    let has_points = used
        .iter()
        .any(|field| field.kind == Kind::Map && field.mask.rows.shape == RowShape::Points);
    let all = [
        (setup.bins.weighting() == Weighting::DEll, ("d_ell", 0)),
        // A whole run restores what its own fits take, which no later step can add.
        (plan.whole_runs && has_fit && !plan.defers_bias, ("restored", 0)),
        // Their default signal_lmax follows their windows.
        (has_points, ("drawn to", plan.drawn.lmax())),
        // Their signal is a spline, and no longer their bandpowers.
        (plan.model.signal.entries().iter().any(|(leg, _)| !theory.has(*leg)), ("fitted", 0)),
    ];
    all.into_iter().filter(|entry| entry.0).map(|entry| entry.1).collect()
}

impl<'a> Archive<'a> {
    /// The name holds all that the realisations depend on. That is neither their number, nor the
    /// method of the covariance, nor the release.
    pub fn new(
        store: &'a dyn Cache,
        setup: &Setup,
        theory: &Spectra,
        options: &Simulations,
        plan: &SimulationPlan,
    ) -> Result<Self> {
        let fields = Survey::new(setup, true)?.fields;
        let additions = additions(&fields, setup, theory, plan);
        let fields: Vec<Key> = fields
            .iter()
            .zip(&setup.fields)
            .map(|(field, given)| field_key(field, &given.1))
            .collect();
        let pairs: Vec<_> =
            setup.chosen.iter().map(|pair| (pair.fields, pair.bins.start, pair.bins.end)).collect();
        let theory: Vec<_> = theory
            .entries()
            .iter()
            .map(|(pair, spectrum)| (pair, StoredArray::new(spectrum)))
            .collect();
        let accuracy = (setup.mask_lmax, setup.epsilon, options.signal_lmax);
        let density: u32 = match options.density {
            Density::Lognormal => 0,
            Density::Gaussian => 1,
        };
        let draws = (options.seed, density, options.completeness.as_ref().map(|map| map.values()));
        let name = key(&(
            "simulations",
            DRAWS,
            fields,
            pairs,
            setup.bins.edges(),
            theory,
            accuracy,
            draws,
        ));
        Ok(Self { store, name: if additions.is_empty() { name } else { key(&(name, additions)) } })
    }

    /// The realisations, or none if there is no whole file of them.
    pub fn read(&self) -> Vec<Vec<f64>> {
        let stored =
            self.store.get(self.name).map(|bytes| open::<(Key, Vec<Vec<f64>>)>(VERSION, &bytes));
        match stored {
            Some(Ok((name, rows))) if name == self.name => rows,
            _ => Vec::new(),
        }
    }

    pub fn write(&self, rows: &[Vec<f64>]) -> Result<()> {
        self.store.put(self.name, &seal(VERSION, &(self.name, rows)))
    }
}
