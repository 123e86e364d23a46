//! An analysis: fields, bins, and the pairs to correlate.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::error::{Result, check_limit, refuse};
use crate::estimate::{MaskWork, Run};
use crate::{Bins, Column, Context, Field, Method, Plan, Results, Theory};

const MAX_FIELDS: usize = 200;

/// Two fields to correlate, with a scale cut.
#[derive(Debug, Clone)]
pub struct Pair {
    fields: [String; 2],
    min_ell: usize,
    max_ell: usize,
}

impl Pair {
    /// Keeps all bins.
    pub fn new(first: &str, second: &str) -> Self {
        Self { fields: [first.into(), second.into()], min_ell: 0, max_ell: usize::MAX }
    }

    /// Keeps only bins that hold no ℓ below this. All bins still take part in decoupling.
    #[must_use]
    pub fn min_ell(self, min_ell: usize) -> Self {
        Self { min_ell, ..self }
    }

    /// Keeps only bins that hold no ℓ above this.
    #[must_use]
    pub fn max_ell(self, max_ell: usize) -> Self {
        Self { max_ell, ..self }
    }
}

/// A pair of field indices, with the bins that its cut keeps.
#[derive(Debug, Clone)]
pub(crate) struct Chosen {
    pub fields: [usize; 2],
    pub bins: Range<usize>,
}

/// Named fields and bins. The bins set the band limit of every transform.
#[derive(Debug, Clone)]
pub struct Analysis {
    pub(crate) fields: Vec<(String, Field)>,
    pub(crate) bins: Bins,
    pub(crate) chosen: Vec<Chosen>,
    mask_lmax: Option<usize>,
    pub(crate) epsilon: f64,
    /// The mask work of the last run of this analysis or a copy of it. It is keyed by content, so
    /// it is never stale.
    pub(crate) mask_work: Arc<Mutex<MaskWork>>,
}

impl Analysis {
    /// Correlates every pair of fields, in their order.
    pub fn new(
        fields: impl IntoIterator<Item = (impl Into<String>, Field)>,
        bins: Bins,
    ) -> Result<Self> {
        let fields: Vec<(String, Field)> =
            fields.into_iter().map(|(name, field)| (name.into(), field)).collect();
        if fields.is_empty() {
            refuse!("an analysis needs at least one field");
        }
        check_limit("the number of fields", fields.len(), MAX_FIELDS)?;
        for (i, (name, field)) in fields.iter().enumerate() {
            if name.is_empty() || fields[..i].iter().any(|other| other.0 == *name) {
                refuse!("each field needs a name of its own, but {name:?} is empty or used twice");
            }
            if bins.edges()[1] <= field.true_spin() {
                let spin = field.true_spin();
                refuse!(
                    "field {name} has spin {spin}, so no modes in the first bin: start the bin edges at ℓ = {spin}"
                );
            }
        }
        let pairs = (0..fields.len()).flat_map(|a| (a..fields.len()).map(move |b| [a, b]));
        let chosen = pairs.map(|fields| Chosen { fields, bins: 0..bins.count() }).collect();
        Ok(Self { fields, bins, chosen, mask_lmax: None, epsilon: 1e-5, mask_work: Arc::default() })
    }

    /// Correlates only these pairs, in this order.
    pub fn pairs(mut self, pairs: impl IntoIterator<Item = Pair>) -> Result<Self> {
        self.chosen.clear();
        for Pair { fields: [first, second], min_ell, max_ell } in pairs {
            let [a, b] = [self.index(&first)?, self.index(&second)?];
            if self.chosen.iter().any(|chosen| chosen.fields == [a, b] || chosen.fields == [b, a]) {
                refuse!("the pair {first} × {second} is listed twice");
            }
            let start = self.bins.ranges().take_while(|ells| ells.start < min_ell).count();
            let end = self.bins.ranges().take_while(|ells| ells.end - 1 <= max_ell).count();
            if start >= end {
                refuse!("the scale cut of {first} × {second} leaves no whole bin: widen it");
            }
            self.chosen.push(Chosen { fields: [a, b], bins: start..end });
        }
        if self.chosen.is_empty() {
            refuse!("the list of pairs is empty");
        }
        Ok(self)
    }

    /// The band limit of the masks. The default, 2 lmax, makes the coupling exact.
    pub fn mask_lmax(mut self, mask_lmax: usize) -> Result<Self> {
        check_limit("mask_lmax", mask_lmax, catell_sht::MAX_LMAX)?;
        if mask_lmax == 0 {
            refuse!("mask_lmax must be at least 1");
        }
        self.mask_lmax = Some(mask_lmax);
        Ok(self)
    }

    /// The tolerance of the transforms; 1e-5 by default.
    pub fn epsilon(mut self, epsilon: f64) -> Result<Self> {
        catell_sht::Grid::new(0, epsilon)?;
        self.epsilon = epsilon;
        Ok(self)
    }

    /// The same analysis with new values for one field. The two share their mask work, so that
    /// once either has run, bandpowers cost only the transforms of the values.
    pub fn with_values(
        &self,
        field: &str,
        values: impl IntoIterator<Item: Into<Column>>,
    ) -> Result<Self> {
        let (mut copy, index) = (self.clone(), self.index(field)?);
        let old = &self.fields[index].1;
        copy.fields[index].1 = old.clone().spin(old.true_spin()).values(values);
        Ok(copy)
    }

    /// The bins.
    pub fn bins(&self) -> &Bins {
        &self.bins
    }

    /// What [`Self::run`] would do, with its memory and time. It transforms nothing.
    pub fn plan(&self, method: Method, theory: &Theory) -> Result<Plan> {
        Run::new(self, method, theory, &Context::default()).map(|run| run.plan())
    }

    /// Bandpowers, windows and covariance.
    pub fn run(&self, method: Method, theory: &Theory) -> Result<Results> {
        self.run_in(&Context::default(), method, theory)
    }

    /// [`Self::run`], with progress, a cache, workers or a memory limit.
    pub fn run_in(&self, context: &Context, method: Method, theory: &Theory) -> Result<Results> {
        Run::new(self, method, theory, context)?.finish()
    }

    pub(crate) fn true_mask_lmax(&self) -> usize {
        self.mask_lmax.unwrap_or(2 * self.bins.lmax()).max(1)
    }

    pub(crate) fn index(&self, name: &str) -> Result<usize> {
        index_of(self.fields.iter().map(|field| field.0.as_str()), name)
    }
}

pub(crate) fn index_of<'a>(names: impl Iterator<Item = &'a str>, name: &str) -> Result<usize> {
    let names: Vec<&str> = names.collect();
    match names.iter().position(|known| *known == name) {
        Some(index) => Ok(index),
        None => refuse!("there is no field named {name:?}: the fields are {}", names.join(", ")),
    }
}
