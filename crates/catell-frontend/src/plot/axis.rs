//! Linear and logarithmic axes, with their ticks.

use super::Label;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) enum Scale {
    #[default]
    Linear,
    Log,
}

impl Scale {
    /// Logarithmic where most bins crowd at low ℓ.
    pub fn for_multipoles(ell: &[f64]) -> Self {
        let is_log = ell.len() > 2 && ell[0] > 0.0 && ell[ell.len() / 2] < 0.3 * ell[ell.len() - 1];
        if is_log { Self::Log } else { Self::Linear }
    }
}

/// A number to at most `digits` significant digits.
pub(crate) fn brief(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

pub(super) fn signed(text: &str) -> String {
    text.replace('-', "−")
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    scale: Scale,
    /// The ends: values, or their logarithms.
    low: f64,
    high: f64,
}

impl Axis {
    /// An axis that holds `values`, with a share `margin` of their span beyond each end.
    pub fn around(scale: Scale, values: impl Iterator<Item = f64>, margin: [f64; 2]) -> Self {
        let values = values.map(|v| if scale == Scale::Log { v.log10() } else { v });
        let ends = values.filter(|v| v.is_finite()).map(|v| (v, v));
        let (low, high) = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 0.0));
        if high - low <= 1e-6 * high.abs() {
            let half = if low == 0.0 || scale == Scale::Log { 0.5 } else { 0.5 * low.abs() };
            return Self { scale, low: low - half, high: high + half };
        }
        Self { scale, low: low - margin[0] * (high - low), high: high + margin[1] * (high - low) }
    }

    /// Where a value lies, from 0 to 1. What is off the axis lies at its end.
    pub fn share(self, value: f64) -> f64 {
        let value = if self.scale == Scale::Log { value.max(0.0).log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    /// The power of ten that the labels of a linear axis leave out.
    pub fn exponent(self) -> i32 {
        let exponent = self.low.abs().max(self.high.abs()).log10().floor() as i32;
        if self.scale == Scale::Log || (-2..5).contains(&exponent) { 0 } else { exponent }
    }

    /// Ticks as shares of the axis. Those that are at least `margin` from its ends have about `most`
    /// labels at most, and never fewer than two.
    pub fn ticks(self, most: usize, margin: f64) -> Vec<(f64, Option<Label>)> {
        let attempt = |most: usize| {
            let mut ticks = self.candidates(most);
            ticks
                .iter_mut()
                .filter(|tick| (tick.0 - 0.5).abs() > 0.5 - margin)
                .for_each(|tick| tick.1 = None);
            (ticks.iter().filter(|tick| tick.1.is_some()).count() >= 2).then_some(ticks)
        };
        (most..most + 8).find_map(attempt).unwrap_or_else(|| self.plain_ticks())
    }

    /// For a logarithmic axis with no two round numbers on it.
    fn plain_ticks(self) -> Vec<(f64, Option<Label>)> {
        let digits = 2.0 - (self.high - self.low).log10().min(0.0);
        let tick = |share: f64| {
            let text =
                brief(10f64.powf(self.low + share * (self.high - self.low)), digits as usize);
            (self.share(text.parse().unwrap_or(f64::NAN)), Some(signed(&text).as_str().into()))
        };
        [0.2, 0.8].map(tick).into()
    }

    fn candidates(self, most: usize) -> Vec<(f64, Option<Label>)> {
        let span = self.high - self.low;
        let at = |position: f64| (position - self.low) / span;
        let mut ticks = Vec::new();
        if self.scale == Scale::Linear {
            let rough = span / most as f64;
            let decade = 10f64.powf(rough.log10().floor());
            let digit =
                [1.0, 2.0, 5.0].into_iter().find(|digit| digit * decade >= rough).unwrap_or(10.0);
            let parts = if digit == 2.0 { 4 } else { 5 };
            let minor = digit * decade / parts as f64;
            for i in (self.low / minor).ceil() as i64..=(self.high / minor).floor() as i64 {
                let label = || signed(&brief(i as f64 * minor / 10f64.powi(self.exponent()), 9));
                ticks.push((
                    at(i as f64 * minor),
                    (i % parts == 0).then(|| label().as_str().into()),
                ));
            }
            return ticks;
        }
        let stride = (span / most as f64).ceil() as i32;
        let labelled: &[i32] = match span {
            ..0.7 => &[1, 2, 3, 4, 5, 6, 8],
            ..1.7 => &[1, 2, 5],
            ..2.8 => &[1, 3],
            _ => &[1],
        };
        let plain = self.low >= -2.5 && self.high <= 4.5;
        for exponent in self.low.floor() as i32..=self.high.floor() as i32 {
            for digit in 1..if span < 9.0 { 10 } else { 2 } {
                let label = || match digit {
                    _ if plain => brief(f64::from(digit) * 10f64.powi(exponent), 1).as_str().into(),
                    1 => Label::from("10").superscript(&signed(&exponent.to_string())),
                    _ => Label::from(&*format!("{digit}×10"))
                        .superscript(&signed(&exponent.to_string())),
                };
                let is_labelled = labelled.contains(&digit) && exponent % stride == 0;
                ticks.push((
                    at(f64::from(exponent) + f64::from(digit).log10()),
                    is_labelled.then(label),
                ));
            }
        }
        ticks.retain(|tick| (-1e-9..=1.0 + 1e-9).contains(&tick.0));
        ticks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_range_gets_a_few_labels_in_order() {
        let linear: [&[f64]; 6] =
            [&[], &[0.0], &[f64::NAN, 3.0], &[-2e-30, 5e-30], &[1.0, 1.001], &[0.0, 1e200]];
        let log: [&[f64]; 7] = [
            &[11.0, 14.0],
            &[1.2e-9, 7e-8],
            &[1.01, 1.02],
            &[-1.0, 0.0],
            &[2.0, 9.0],
            &[1e-9, 3e-8],
            &[1e-40, 1e40],
        ];
        for (scale, ranges) in [(Scale::Linear, &linear[..]), (Scale::Log, &log[..])] {
            for values in ranges {
                let ticks = Axis::around(scale, values.iter().copied(), [0.05; 2]).ticks(4, 0.08);
                let labels = ticks.iter().filter(|tick| tick.1.is_some()).count();
                assert!((2..=8).contains(&labels), "{labels} labels for {values:?}");
                assert!(ticks.is_sorted_by(|a, b| a.0 < b.0));
            }
        }
        assert_eq!(
            [brief(0.1 + 0.2, 9), brief(-1.23456e-7, 3), brief(-0.0, 2)],
            ["0.3", "-1.23e-7", "0"]
        );
    }
}
