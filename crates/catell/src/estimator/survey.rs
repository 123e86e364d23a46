//! All fields of an analysis, resolved on the distinct row sets that they name.

use std::sync::OnceLock;

use super::field::{ResolvedField, RowMean};
use super::resolve::{Labels, resolve, resolve_labels};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::key::{Key, key};
use crate::base::view::View;
use crate::input::catalog::Catalog;
use crate::input::setup::Setup;
use crate::rows::{Origin, Registry, RowSet, TableKeys, glance};

#[derive(Debug)]
pub(crate) struct Survey {
    pub sets: Vec<RowSet>,
    /// The fields, before any template is subtracted.
    pub fields: Vec<ResolvedField>,
    pub labels: Option<Labels>,
    pub table_keys: TableKeys,
    /// The frame that all are turned to, if any declares one.
    pub frame: Option<Frame>,
}

fn catalogs(setup: &Setup) -> Vec<&Catalog> {
    setup
        .fields
        .iter()
        .flat_map(|(_, field)| field.samples())
        .map(|sample| &sample.catalog)
        .collect()
}

impl Survey {
    /// With `by_content`, tables are keyed by all their bytes, as anything that lasts needs.
    pub fn new(setup: &Setup, by_content: bool) -> Result<Self> {
        Self::with_keys(setup, TableKeys::new(&catalogs(setup), by_content)?)
    }

    /// The survey that another process made with these keys.
    pub fn with_keys(setup: &Setup, table_keys: TableKeys) -> Result<Self> {
        let frame = common_frame(setup)?;
        let mut registry = Registry::new(&catalogs(setup), &table_keys, frame, setup.epsilon)?;
        let fields = setup
            .fields
            .iter()
            .map(|(name, field)| resolve(&mut registry, name, field, setup.bins.lmax()));
        let fields: Vec<_> = fields.collect::<Result<_>>()?;
        let labels = setup.regions.as_ref();
        let labels =
            labels.map(|own| resolve_labels(&mut registry, setup, &fields, own)).transpose()?;
        Ok(Self { sets: registry.sets, fields, labels, table_keys, frame })
    }

    /// The frame of its transforms, if that is not the frame of the analysis.
    pub fn view(&self) -> Option<View> {
        self.sets.first()?.view
    }

    pub fn set_view(&mut self, view: Option<View>) {
        self.sets.iter_mut().for_each(|set| set.view = view);
    }

    /// Where the value of a mean is kept, once a pass has found it.
    pub fn place_of(&self, mean: &RowMean) -> &OnceLock<f64> {
        match &self.sets[mean.of.rows.index].inputs[mean.input].origin {
            Origin::Mean(place) => place,
            _ => unreachable!("the input is a mean"),
        }
    }

    /// The places of all means, in an order that every process shares.
    pub fn means(&self) -> impl Iterator<Item = &OnceLock<f64>> {
        self.sets.iter().flat_map(RowSet::means)
    }

    /// A key of every row set and input, in order. Two processes for which it is equal mean the
    /// same by each index in an expression.
    pub fn layout(&self, setup: &Setup) -> Result<Key> {
        let of_set =
            |set: &RowSet| (set.id.key, Vec::from_iter(set.inputs.iter().map(|input| input.key)));
        Ok(key(&(
            Vec::from_iter(self.sets.iter().map(of_set)),
            glance(&catalogs(setup))?,
            setup.epsilon,
        )))
    }
}

/// The frame of the maps, or else of the first catalogue that declares one. Where maps differ, the
/// equatorial frame comes first, since most catalogues that declare none are in it.
fn common_frame(setup: &Setup) -> Result<Option<Frame>> {
    let fields = || setup.fields.iter().map(|field| &field.1);
    let of_maps = fields().flat_map(|field| field.maps()).filter_map(|map| map.frame);
    let mut samples = fields().flat_map(|field| field.data.iter().chain(field.samples()));
    let common = setup
        .mock_frame
        .or(of_maps.min_by_key(|&frame| frame != Frame::Equatorial))
        .or_else(|| samples.find_map(|sample| sample.catalog.frame));
    // Spectra are the same in every frame, so an unknown one matters only beside another.
    match common.and(catalogs(setup).into_iter().find_map(Catalog::unknown_frame)) {
        Some(error) => Err(error),
        None => Ok(common),
    }
}
