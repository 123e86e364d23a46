//! The pass that finds each `mean(x)` of the fields' expressions.

use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings::Counts;
use crate::base::error::{Result, refuse};
use crate::estimator::field::RowMean;
use crate::rows::{Pending, Requests};

/// For each field that has means: its index, its counts, and the value of each.
type Means = Vec<(usize, Pending<Counts>, Pending<Vec<f64>>)>;

pub(super) fn request(requests: &mut Requests, prepared: &Prepared) -> Means {
    let mut all = Vec::new();
    for (index, field) in prepared.survey.fields.iter().enumerate() {
        let value = |RowMean { of, weight, .. }: &RowMean| {
            let (sum, total) = (requests.real_dot([weight, of]), requests.integral(weight));
            Pending::new(move |done| sum.get(done) / total.get(done))
        };
        let values = field.means.iter().map(value).collect();
        if !field.means.is_empty() {
            all.push((index, Counts::request(requests, field), values));
        }
    }
    all
}

/// Gives the survey its means.
pub(super) fn find(prepared: &Prepared, reducer: &mut Reducer) -> Result<()> {
    let mut requests = Requests::default();
    let means = request(&mut requests, prepared);
    let done = reducer.meet(requests)?;
    for (index, counts, values) in means {
        let field = &prepared.survey.fields[index];
        counts.get(done).refuse_empty(prepared, field)?;
        for (mean, value) in field.means.iter().zip(values.get(done)) {
            if !value.is_finite() {
                refuse!(
                    "{} of field {} is {value}: check that its weights do not sum to zero",
                    mean.of.label,
                    field.name
                );
            }
            prepared.survey.place_of(mean).get_or_init(|| value);
        }
    }
    Ok(())
}
