//! Where random numbers start. What a seed gives is fixed for good, whatever else changes.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) type Generator = Xoshiro256PlusPlus;

/// The root of a tree of independent streams. What one stream gives depends on its path alone, and
/// so not on threads, batches or workers.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Seed(pub u64);

impl Seed {
    pub fn child(self, name: &str, index: usize) -> Self {
        let bytes = [&(index as u64).to_le_bytes(), name.as_bytes()].concat();
        Self(xxh3_64_with_seed(&bytes, self.0))
    }

    pub fn generator(self) -> Generator {
        Generator::seed_from_u64(self.0)
    }
}

pub(crate) fn normal(random: &mut Generator) -> f64 {
    random.sample(StandardNormal)
}
