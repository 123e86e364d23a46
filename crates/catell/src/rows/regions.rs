//! The region of the sky that each row lies in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::frame::Rotation;
use crate::base::healpix::{centre, pixel};
use crate::base::key::{Key, key};
use crate::base::partition::Partition;

/// Pixels that no border may cut: their nside, and the rotation from their frame to the analysis's.
///
/// A completeness map is integrated by points within its pixels, which cannot follow a border. Its
/// pixels therefore stay whole, for it and for its sources alike.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct WholePixels(pub usize, pub Option<Rotation>);

impl WholePixels {
    /// Pixels that keep those of both whole, if there are any.
    pub fn with(self, other: Self) -> Option<Self> {
        let (coarse, fine) = (self.0.min(other.0), self.0.max(other.0));
        (self.1 == other.1 && fine.is_multiple_of(coarse)).then_some(Self(coarse, self.1))
    }

    fn centre_near(self, position: [f64; 2]) -> [f64; 2] {
        let turned = |rotation: Option<Rotation>, [theta, phi]: [f64; 2]| {
            rotation.map(|own| own.apply(theta, phi)).map_or([theta, phi], |new| [new.0, new.1])
        };
        let Self(nside, rotation) = self;
        let [theta, phi] = turned(rotation.map(Rotation::inverse), position);
        turned(rotation, centre(nside, pixel(nside, theta, phi)))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum RegionRule {
    ByPosition(Arc<Partition>, Option<WholePixels>),
    /// By the place of an input among some ascending labels.
    ByLabel(usize, Vec<f64>),
}

/// The regions of one row set.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Regions {
    pub key: Key,
    pub count: usize,
    pub(super) rule: RegionRule,
}

impl Regions {
    pub fn by_position(
        partition: Arc<Partition>,
        whole: Option<WholePixels>,
        count: usize,
    ) -> Self {
        Self {
            key: key(&(&partition, whole)),
            count,
            rule: RegionRule::ByPosition(partition, whole),
        }
    }

    /// `content` is the key of the input.
    pub fn by_label(input: usize, content: Key, labels: Vec<f64>) -> Self {
        Self {
            key: key(&(content, &labels)),
            count: labels.len(),
            rule: RegionRule::ByLabel(input, labels),
        }
    }
}

impl RegionRule {
    /// That of one row, given its position and its inputs. A row with an unknown label has none.
    pub(super) fn region(
        &self,
        position: impl Fn() -> [f64; 2],
        input: impl Fn(usize) -> f64,
    ) -> Option<usize> {
        match self {
            Self::ByPosition(partition, whole) => {
                let [theta, phi] =
                    whole.map_or_else(&position, |whole| whole.centre_near(position()));
                Some(partition.region(theta, phi))
            }
            Self::ByLabel(index, labels) => {
                let label = input(*index);
                let place = labels.partition_point(|&known| known < label);
                (labels.get(place) == Some(&label)).then_some(place)
            }
        }
    }
}
