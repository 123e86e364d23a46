//! Simple sums over the rows of a field, for costs, summaries and warnings.

use std::sync::Arc;

use super::field::ResolvedField;
use crate::rows::{Census, Pending, Requests};

/// The weighted mean of a scalar, with the scatter of its values and the error of that mean.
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
    /// The number of sources where the completeness map is zero.
    pub outside: f64,
    /// For a scalar whose mean is still in it.
    pub mean: Option<Mean>,
}

impl FieldStatistics {
    pub fn request(requests: &mut Requests, field: &ResolvedField) -> Pending<Self> {
        let (data, mask) = (requests.census(&field.weight), requests.census(&field.mask));
        let normalisation = requests.factor(&field.normalisation());
        let used = field.weight.non_zero();
        let sentinels: Pending<Vec<f64>> =
            field.sentinels.iter().map(|flags| requests.real_dot([&used, flags])).collect();
        let inside =
            field.completeness.as_ref().map(|map| requests.real_dot([&used, &map.non_zero()]));
        let keeps_mean = field.spin == 0 && field.templates.is_empty();
        let moments = field.values.as_ref().filter(|_| keeps_mean).map(|values| {
            [&field.weight, &field.weight.times(values)]
                .map(|other| requests.real_dot([other, values]))
        });
        Pending::new(move |done| {
            let data = data.get(done);
            let mean = moments.as_ref().map(|[first, second]| {
                let value = first.get(done) / data.total;
                let scatter = (second.get(done) / data.total - value * value).max(0.0).sqrt();
                Mean { value, scatter, error: scatter * data.squares.sqrt() / data.total }
            });
            Self {
                mask: mask.get(done),
                normalisation: normalisation.get(done),
                sentinels: sentinels.get(done),
                outside: inside.as_ref().map_or(0.0, |inside| data.count as f64 - inside.get(done)),
                mean,
                data,
            }
        })
    }
}
