//! The sums of a pass, while it goes on.

use std::sync::Arc;

use num_complex::Complex64;

use super::block::Block;
use super::census::Census;
use super::reductions::Reductions;
use super::requests::Requests;

/// In the order of their requests.
pub(super) struct Tally {
    dots: Vec<Complex64>,
    censuses: Vec<Census>,
}

impl Tally {
    pub fn zeros(requests: &Requests) -> Self {
        let dots = vec![Complex64::ZERO; requests.dots.len()];
        Self { dots, censuses: vec![Census::default(); requests.censuses.len()] }
    }

    pub fn count(&mut self, requests: &Requests, block: &mut Block) {
        for (sum, pair) in self.dots.iter_mut().zip(requests.dots.values()) {
            *sum += block.dot(pair);
        }
        for (census, weight) in self.censuses.iter_mut().zip(requests.censuses.values()) {
            census.count_rows(block, weight);
        }
    }

    /// Adds those of later rows. They are summed in halves, so the number of threads changes no bit.
    pub fn add(&mut self, mut later: Vec<Self>) {
        let mut second = later.split_off(later.len() / 2).into_iter();
        let Some(mut middle) = second.next() else { return };
        rayon::join(|| self.add(later), || middle.add(second.collect()));
        self.dots.iter_mut().zip(middle.dots).for_each(|(sum, more)| *sum += more);
        self.censuses.iter_mut().zip(&middle.censuses).for_each(|(sum, more)| sum.add(more));
    }

    pub fn into_reductions(self, requests: &Requests) -> Reductions {
        let censuses = self.censuses.into_iter().map(Arc::new);
        Reductions {
            dots: requests.dots.keys().copied().zip(self.dots).collect(),
            censuses: requests.censuses.keys().copied().zip(censuses).collect(),
            ..Reductions::default()
        }
    }
}
