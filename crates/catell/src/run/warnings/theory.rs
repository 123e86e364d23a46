//! A theory that the data contradict.

use std::ops::{Add, Range};

use ndarray::Array3;

use super::figure;
use super::spectra::{CONTRADICTED, Evidence};
use crate::base::progress::Progress;
use crate::base::spectra::sorted;
use crate::input::field::Kind;

/// A theory matters if it changes errors by this fraction, or if it is off by this factor.
const ERRORS_OFF: f64 = 0.1;
const FAR_OFF: f64 = 2.0;
/// Even a few modes contradict one that is off by this factor.
const ABSURD: f64 = 30.0;

/// Sums over some bins of one component.
#[derive(Clone, Copy, Default)]
struct Comparison {
    bins: f64,
    /// Over the σ of the larger of data and theory, so that a chance low in a few modes does not
    /// count as precise.
    data: f64,
    theory: f64,
    /// The same with the noise.
    whole_data: f64,
    whole_theory: f64,
    /// Data times theory, and theory squared, over the variance that the data alone suggest.
    product: f64,
    square: f64,
}

impl Add for Comparison {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bins: self.bins + other.bins,
            data: self.data + other.data,
            theory: self.theory + other.theory,
            whole_data: self.whole_data + other.whole_data,
            whole_theory: self.whole_theory + other.whole_theory,
            product: self.product + other.product,
            square: self.square + other.square,
        }
    }
}

impl Comparison {
    fn sigmas(&self) -> f64 {
        (self.data - self.theory).abs() / self.bins.sqrt()
    }

    fn changes_errors(&self) -> bool {
        (self.data - self.theory).abs() > ERRORS_OFF * self.whole_data.max(self.whole_theory)
    }

    fn is_far_off(&self) -> bool {
        !(1.0 / FAR_OFF..FAR_OFF).contains(&(self.data / self.theory))
    }

    fn is_absurd(&self) -> bool {
        (self.whole_data / self.whole_theory).max(self.whole_theory / self.whole_data) > ABSURD
    }

    /// The best multiple of the theory, unless that is zero.
    fn ratio(&self) -> Option<f64> {
        (self.theory.abs() > 1e-15 * self.data.abs()).then(|| self.product / self.square)
    }

    /// How clearly the ratio differs from one.
    fn clarity(&self) -> f64 {
        self.ratio().map_or(self.sigmas(), |ratio| (ratio - 1.0).abs() * self.square.sqrt())
    }
}

struct Contradiction {
    component: usize,
    bins: Range<usize>,
    sums: Comparison,
}

impl Evidence<'_> {
    /// One for each kept bin.
    fn comparisons(&self, theory: &Array3<f64>, component: usize) -> Vec<Comparison> {
        let ([a, b], edges) = (self.pair(), self.prepared.setup.bins.edges());
        let powers =
            [a, b].map(|field| self.powers.0[field].binned(&self.prepared.binning, component));
        let of_bin = |bin: usize| {
            let at = [component, component, bin];
            let (data, theory, own_error) =
                (self.spectrum.bandpowers[at], theory[at], self.errors[at]);
            let beams = self.beams(edges[bin].midpoint(edges[bin + 1] - 1)).abs();
            let whole_data = (powers[0][bin] * powers[1][bin]).sqrt() / beams;
            let whole_theory =
                (theory + self.powers.0[a].noise / beams).max(whole_data + theory - data);
            let error = match a == b {
                true => own_error * (whole_theory / whole_data).max(1.0),
                false => own_error * (data.abs().max(theory.abs()) / whole_data).hypot(1.0),
            };
            Comparison {
                bins: 1.0,
                data: data / error,
                theory: theory / error,
                whole_data: whole_data / error,
                whole_theory: whole_theory / error,
                product: data * theory / own_error.powi(2),
                square: (theory / own_error).powi(2),
            }
        };
        self.kept.clone().map(of_bin).collect()
    }

    /// Among all runs of 1, 2, 4, … bins. B modes and cross-spectra may be far from a theory that is
    /// near zero, and still do no harm.
    fn contradictions(&self, theory: &Array3<f64>) -> Vec<Contradiction> {
        let (is_auto, mut found) = (self.pair()[0] == self.pair()[1], Vec::new());
        for component in 0..if is_auto { self.fields()[0].components() } else { 1 } {
            let all = self.comparisons(theory, component);
            for length in (0..=all.len().next_power_of_two().ilog2()).map(|power| 1 << power) {
                for (index, run) in all.rchunks(length).enumerate() {
                    let sums = run.iter().copied().fold(Comparison::default(), Add::add);
                    let matters =
                        (is_auto && sums.changes_errors()) || (component == 0 && sums.is_far_off());
                    let is_absurd =
                        is_auto && component == 0 && run.len() == all.len() && sums.is_absurd();
                    if is_absurd || (matters && sums.sigmas() > CONTRADICTED) {
                        let end = self.kept.end - index * length;
                        found.push(Contradiction { component, bins: end - run.len()..end, sums });
                    }
                }
            }
        }
        found
    }

    pub(super) fn of_theory(&self, log: &dyn Progress) {
        let found = self.spectrum.theory.iter().flat_map(|theory| self.contradictions(theory));
        let clearest = found.max_by(|a, b| a.sums.clarity().total_cmp(&b.sums.clarity()));
        let Some(Contradiction { component, bins, sums }) = clearest else { return };
        let (field, edges) = (self.fields()[0], self.prepared.setup.bins.edges());
        let is_auto = self.pair()[0] == self.pair()[1];
        let which = if is_auto && field.spin > 0 { ["EE ", "BB "][component] } else { "" };
        let ratio = sums.ratio().map_or("not zero".into(), |ratio| {
            format!("{} times the windowed theory", figure(ratio))
        });
        let mut message = format!(
            "the data contradict the theory for {}: from ℓ = {} to {}, the {which}bandpowers are {ratio}.",
            self.name(),
            edges[bins.start],
            edges[bins.end] - 1
        );
        if is_auto {
            message += &format!(
                " Its errors there are about {} times what the data suggest.",
                figure(sums.whole_theory / sums.whole_data)
            );
        }
        if is_auto && field.kind == Kind::Map && field.variance.is_none() && sums.data > sums.theory
        {
            message += " If the map has noise, give its noise_variance or its noise_spectrum.";
        }
        let suspects = if self.prepared.predicted.contains(&sorted(self.pair())) {
            "the cosmology, and the fields' `quantity`, n(z), `bias` and calibration"
        } else {
            "the theory's units (`scale`), and whether it holds D_ℓ (`d_ell`)"
        };
        log.warn(&format!("{message} Check {suspects}"));
    }
}
