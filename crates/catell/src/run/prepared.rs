//! A run's inputs, resolved and checked before any row is read.

use std::sync::{Arc, Mutex};

use catell_sht::timed;

use super::mask_work::MaskWork;
use super::{noise, prediction};
use crate::base::error::{Error, Result, check_magnitude, largest, refuse};
use crate::base::spectra::{FieldPair, Spectra};
use crate::covariance::Workload;
use crate::estimator::binning::Binning;
use crate::estimator::field::{Variance, pair_name};
use crate::estimator::integrals::Nodes;
use crate::estimator::survey::Survey;
use crate::input::field::Kind;
use crate::input::method::{Jackknife, Method, Solver};
use crate::input::setup::{Setup, fields_in, pairs_among};
use crate::input::theory::Theory;
use crate::limber::LightCone;
use crate::rows::check_magnitudes;

pub(crate) struct Prepared<'a> {
    pub setup: &'a Setup,
    /// That of the Gaussian covariance, and the jackknife that may follow it.
    pub method: Method,
    pub jackknife: Option<Jackknife>,
    /// The cosmology, and the pairs whose theory comes from it.
    pub cone: Option<LightCone>,
    pub predicted: Vec<FieldPair>,
    /// The user's theory, plus the [`noise`] of maps; and that noise alone.
    pub theory: Spectra,
    pub noise: Spectra,
    /// The pairs whose theory was given as two rows.
    pub with_two_rows: Vec<FieldPair>,
    pub survey: Survey,
    /// The chosen pairs, and the fields that they have.
    pub pairs: Vec<FieldPair>,
    pub used_fields: Vec<usize>,
    /// The pairs a ≤ c whose signal enters the covariance.
    pub legs: Vec<FieldPair>,
    pub binning: Arc<Binning>,
    pub nodes: Arc<Nodes>,
    pub(super) mask_work: &'a Mutex<MaskWork>,
}

impl<'a> Prepared<'a> {
    /// With `by_content`, tables are keyed by all their bytes, as a cache needs.
    pub(super) fn new(
        setup: &'a Setup,
        mask_work: &'a Mutex<MaskWork>,
        method: Method,
        theory: &Theory,
        by_content: bool,
    ) -> Result<Self> {
        let pairs = setup.pairs();
        let used_fields = fields_in(&pairs);
        let mut signal = theory.resolve(setup)?;
        let survey = timed("content keys", || Survey::new(setup, by_content))?;
        setup.check_terms(theory.cosmology.as_ref())?;
        let cone = theory.cosmology.as_ref().map(|own| LightCone::new(own, setup)).transpose()?;
        let predicted =
            cone.as_ref().map(|own| prediction::add(&mut signal, own, setup, &survey.fields));
        let noise = noise::spectra(setup, &survey.fields);
        let with_two_rows = theory.of_pairs(setup)?.into_iter().filter(|own| own.1.len() == 2);
        let prepared = Self {
            theory: noise::added(&signal, &noise),
            with_two_rows: with_two_rows.map(|own| own.0).collect(),
            noise,
            survey,
            legs: if method == Method::None { Vec::new() } else { pairs_among(&used_fields) },
            binning: Arc::new(Binning::of(&setup.bins)),
            nodes: Arc::new(Nodes::new(setup.bins.lmax(), setup.mask_lmax)),
            setup,
            method: method.gaussian(),
            jackknife: if let Method::Jackknife(options) = method { Some(options) } else { None },
            cone,
            predicted: predicted.unwrap_or_default(),
            pairs,
            used_fields,
            mask_work,
        };
        prepared.check_method()?;
        Ok(prepared)
    }

    /// Refuses what the method cannot do.
    fn check_method(&self) -> Result<()> {
        for &index in &self.used_fields {
            let field = &self.survey.fields[index];
            let name = &field.name;
            if self.method != Method::None && !field.has_data() && !self.theory.has([index; 2]) {
                refuse!(
                    "field {name} has no values, so its covariance needs a theory for {name} × {name}"
                );
            }
            if self.jackknife.is_some() && !field.has_data() {
                refuse!(
                    "field {name} has no values, so it has no jackknife: use method = \"auto\""
                );
            }
            let is_dense =
                matches!(self.method, Method::Exact(exact) if exact.solver == Solver::Dense);
            if is_dense && field.kind != Kind::Sampled {
                refuse!(
                    "the dense solver takes only sampled fields, but {name} is a {} field: set solver = \"probe\"",
                    field.kind.name()
                );
            }
        }
        self.jackknife.iter().try_for_each(|options| Jackknife::check_count(options.count()))?;
        match self.method {
            Method::Exact(exact) => exact.check(self.lmax()),
            Method::Auto(auto) => auto.check(self.lmax()),
            _ => Ok(()),
        }
    }

    pub fn lmax(&self) -> usize {
        self.setup.bins.lmax()
    }

    /// Like `shear × density`.
    pub fn name(&self, pair: FieldPair) -> String {
        pair_name(&self.survey.fields, pair)
    }

    pub fn spins(&self) -> Vec<usize> {
        self.survey.fields.iter().map(|field| field.spin).collect()
    }

    pub fn workload(&self) -> Workload {
        Workload::new(self.setup, &self.survey.sets, &self.survey.fields)
    }

    /// For a number that is not finite, names the input whose size explains it. If there is none,
    /// the error stays as it is, and says that the fault is ours.
    pub fn explain(&self, error: Error) -> Error {
        if error == Error::NotFinite {
            self.check_magnitudes().err().unwrap_or(error)
        } else {
            error
        }
    }

    fn check_magnitudes(&self) -> Result<()> {
        self.survey.sets.iter().try_for_each(check_magnitudes)?;
        for (pair, spectrum) in self.theory.entries() {
            check_magnitude(&format!("the theory for {}", self.name(*pair)), largest(spectrum))?;
        }
        for field in &self.survey.fields {
            check_magnitude(&format!("the beam of field {}", field.name), largest(&field.beam))?;
            if let Some(Variance::Constant(variance)) = field.variance {
                check_magnitude(&format!("the noise_variance of field {}", field.name), variance)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::bins::Bins;
    use crate::input::catalog::Catalog;
    use crate::input::field::Field;

    #[test]
    fn a_nan_is_our_fault_unless_an_input_explains_it() {
        let explained = |value: f64| {
            let catalog = Catalog::new(vec![0.0, 50.0], vec![0.0, 20.0]).unwrap();
            let field = Field::sampled(&catalog, [vec![value, 0.0]]);
            let setup =
                Setup::new(vec![("a".into(), field)], Bins::from_edges(&[0, 3]).unwrap()).unwrap();
            let work = Mutex::default();
            Prepared::new(&setup, &work, Method::None, &Theory::default(), false)
                .unwrap()
                .explain(Error::NotFinite)
                .to_string()
        };
        assert!(explained(1e5).starts_with("a fault in catell"));
        assert!(explained(1e200).starts_with("values of field a reaches 1.0e200"));
        assert!(explained(1e-200).starts_with("values of field a is at most 1.0e-200"));
    }
}
