//! Simple sums over the rows of a field, for costs, summaries and warnings.

use std::sync::Arc;

use super::field::{ResolvedField, Variance};
use crate::base::sums::dot;
use crate::rows::{Census, Pending, Requests, RowExpr};

/// The weighted mean of one component, with the scatter of the values and the error of that mean.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mean {
    pub value: f64,
    pub scatter: f64,
    pub error: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct FieldStatistics {
    /// Of the weights of the data, and of the mask.
    pub data: Arc<Census>,
    pub mask: Arc<Census>,
    /// 1/α.
    pub normalisation: f64,
    /// The number of values like −999, for each of [`ResolvedField::sentinels`].
    pub sentinels: Vec<f64>,
    /// The number of sources that were dropped, since the completeness map is zero there.
    pub outside: u64,
    /// For values whose mean is still in them: that of the component where it is largest, once any
    /// fit to the rows is subtracted.
    pub mean: Option<Mean>,
    /// For sources that have both values and a noise variance.
    pub variances: Option<Variances>,
}

/// Means over the sources, with the weights w².
#[derive(Debug, Clone, Copy)]
pub(crate) struct Variances {
    /// Of the noise variance, and of the squared values.
    pub given: f64,
    pub measured: f64,
    /// The effective number of values in them.
    pub count: f64,
}

impl Variances {
    fn request(requests: &mut Requests, field: &ResolvedField) -> Option<Pending<Self>> {
        let (variance, (_, values)) = (field.variance.as_ref()?, field.masked.on_rows.first()?);
        if !values.rows.has_sources() {
            return None;
        }
        let squares = field.weight.times(&field.weight);
        let (given, column) = match variance {
            Variance::Constant(value) => (*value, RowExpr::unit(values.rows, 0, 0)),
            Variance::Column(column) => (1.0, column.clone()),
        };
        let sums = [[&field.weight; 2], [&squares; 2], [&squares, &column], [values; 2]];
        let (sums, components) =
            (sums.map(|pair| requests.real_dot(pair)), field.components() as f64);
        Some(Pending::new(move |done| {
            let [total, fourth, noise, measured] = sums.each_ref().map(|sum| sum.get(done));
            Self {
                given: given * noise / total,
                measured: measured / (total * components),
                count: components * total * total / fourth,
            }
        }))
    }
}

impl Mean {
    fn request(requests: &mut Requests, field: &ResolvedField) -> Option<Pending<Self>> {
        let values = field.values.as_ref().filter(|_| !field.loses_mean)?;
        let residuals = match &field.masked.fit {
            Some(fit) if !field.kind.is_density() => {
                values.minus(fit.amplitudes.iter().copied().zip(field.templates.clone()))
            }
            _ => values.clone(),
        };
        let (weighted, census) = (&field.masked.on_rows[0].1, requests.census(&field.weight));
        let units = RowExpr::units(weighted.rows, field.spin);
        let sums: Pending<Vec<f64>> =
            units.iter().map(|unit| requests.real_dot([weighted, unit])).collect();
        let squares = requests.real_dot([weighted, &residuals]);
        Some(Pending::new(move |done| {
            let census = census.get(done);
            let means: Vec<f64> = sums.get(done).iter().map(|sum| sum / census.total).collect();
            let variance = squares.get(done) / census.total - dot(&means, &means);
            let scatter = (variance / means.len() as f64).max(0.0).sqrt();
            let value = means.into_iter().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
            Self { value, scatter, error: scatter * census.squares.sqrt() / census.total }
        }))
    }
}

impl FieldStatistics {
    pub fn request(requests: &mut Requests, field: &ResolvedField) -> Pending<Self> {
        let (data, mask) = (requests.census(&field.weight), requests.census(&field.mask));
        let normalisation = requests.factor(&field.normalisation());
        let count = |flags: &RowExpr| {
            let weight = if flags.rows == field.weight.rows { &field.weight } else { &field.mask };
            requests.real_dot([&weight.non_zero(), flags]).map(f64::round)
        };
        let sentinels: Pending<Vec<f64>> = field.sentinels.iter().map(count).collect();
        let (selected, has_footprint) =
            (field.selected.non_zero(), field.selected.key != field.weight.key);
        let selected = Pending::from(has_footprint.then(|| requests.real_dot([&selected; 2])));
        let mean = Pending::from(Mean::request(requests, field));
        let variances = Pending::from(Variances::request(requests, field));
        Pending::new(move |done| {
            let data = data.get(done);
            Self {
                mask: mask.get(done),
                normalisation: normalisation.get(done),
                sentinels: sentinels.get(done),
                outside: selected.get(done).map_or(0, |count| count as u64 - data.count),
                mean: mean.get(done),
                variances: variances.get(done),
                data,
            }
        })
    }
}
