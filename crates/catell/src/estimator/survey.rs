//! All fields of an analysis, resolved on the distinct row sets that they name.

use super::field::ResolvedField;
use super::resolve::resolve;
use crate::base::error::{Result, refuse};
use crate::base::frame::Frame;
use crate::base::key::{Key, key};
use crate::input::catalog::Catalog;
use crate::input::setup::Setup;
use crate::rows::{Registry, RowSet, TableKeys, glance};

#[derive(Debug)]
pub(crate) struct Survey {
    pub sets: Vec<RowSet>,
    /// The fields, before any template is subtracted.
    pub fields: Vec<ResolvedField>,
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
        let fields = fields.collect::<Result<_>>()?;
        Ok(Self { sets: registry.sets, fields, table_keys, frame })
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

/// The frame of the maps, or else of the first catalogue that declares one.
fn common_frame(setup: &Setup) -> Result<Option<Frame>> {
    let (mut of_maps, mut of_catalogs) = (None::<(Frame, &str)>, None);
    for (name, field) in &setup.fields {
        let mut data_first = field.data.iter().chain(field.samples());
        of_catalogs = of_catalogs.or(data_first.find_map(|sample| sample.catalog.frame));
        for frame in field.maps().filter_map(|map| map.frame) {
            let (first, owner) = *of_maps.get_or_insert((frame, name));
            if first != frame {
                refuse!(
                    "a map of field {owner} is in the {first:?} frame, but one of field {name} is in the {frame:?} frame: rotate one of them"
                );
            }
        }
    }
    let common = of_maps.map(|(frame, _)| frame).or(of_catalogs);
    // Spectra are the same in every frame, so an unknown one matters only beside another.
    match common.and(catalogs(setup).into_iter().find_map(Catalog::unknown_frame)) {
        Some(error) => Err(error),
        None => Ok(common),
    }
}
