//! The passes that fit means and templates: see [`crate::estimator::deprojection`].

use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings;
use crate::base::error::{Error, Result};
use crate::base::linalg::pseudo_inverse;
use crate::base::progress::Progress;
use crate::estimator::deprojection::AfterMean;
use crate::estimator::field::ResolvedField;
use crate::estimator::fit::{Fit, NormalEquations};
use crate::input::field::Kind;
use crate::rows::{Pending, Reductions, Requests, RowExpr};

/// Templates that are degenerate to this relative tolerance are fitted as one.
const DEGENERATE: f64 = 1e-10;

/// What one field takes from one of the passes.
struct Step<T> {
    field: usize,
    value: T,
    counts: Pending<warnings::Counts>,
}

impl<T> Step<T> {
    fn new(requests: &mut Requests, fields: &[ResolvedField], field: usize, value: T) -> Self {
        Self { field, value, counts: warnings::Counts::request(requests, &fields[field]) }
    }

    /// The field, unless it has nothing to fit.
    fn checked<'a>(
        &self,
        prepared: &Prepared,
        fields: &'a mut [ResolvedField],
        done: &Reductions,
    ) -> Result<&'a mut ResolvedField> {
        self.counts.get(done).refuse_empty(prepared, &fields[self.field])?;
        Ok(&mut fields[self.field])
    }
}

struct InRows {
    equations: Option<Pending<NormalEquations>>,
    centred: Option<Pending<Vec<RowExpr>>>,
}

type InModes = Pending<(NormalEquations, Option<AfterMean>)>;

fn request_in_rows(requests: &mut Requests, fields: &[ResolvedField]) -> Vec<Step<InRows>> {
    let mut steps = Vec::new();
    for (index, field) in fields.iter().enumerate() {
        let step = InRows {
            equations: field.row_equations(requests),
            centred: field.centred_templates(requests),
        };
        if step.equations.is_some() || step.centred.is_some() {
            steps.push(Step::new(requests, fields, index, step));
        }
    }
    steps
}

fn request_in_modes(
    requests: &mut Requests,
    prepared: &Prepared,
    fields: &[ResolvedField],
) -> Vec<Step<InModes>> {
    let mut steps = Vec::new();
    for (index, field) in fields.iter().enumerate().filter(|(_, field)| field.has_mode_fit()) {
        // The mask is transformed now to its full band limit, so that it is done only once.
        if field.kind == Kind::Clustering {
            requests.alms(&field.mask, prepared.setup.mask_lmax);
        }
        let equations = field.mode_equations(requests, prepared.lmax());
        steps.push(Step::new(requests, fields, index, equations));
    }
    steps
}

fn solve(
    field: &ResolvedField,
    equations: NormalEquations,
    progress: &dyn Progress,
) -> Result<Fit> {
    warnings::of_weak_templates(field, &equations.weak_templates(), progress);
    equations.solve(|matrix| {
        let (inverse, rank) = pseudo_inverse(matrix, DEGENERATE).ok_or(Error::NotFinite)?;
        warnings::of_rank(field, rank, matrix.nrows(), progress);
        Ok(inverse)
    })
}

/// The fields, with their means and templates subtracted.
pub(super) fn subtract(
    prepared: &Prepared,
    reducer: &mut Reducer,
    progress: &dyn Progress,
) -> Result<Vec<ResolvedField>> {
    let (mut fields, mut requests) = (prepared.survey.fields.clone(), Requests::default());
    let steps = request_in_rows(&mut requests, &fields);
    let done = reducer.meet(requests)?;
    for step in steps {
        let field = step.checked(prepared, &mut fields, done)?;
        if let Some(equations) = step.value.equations {
            field.subtract_in_rows(solve(field, equations.get(done), progress)?);
        }
        if let Some(centred) = step.value.centred {
            field.templates = centred.get(done);
        }
    }

    let mut requests = Requests::default();
    let steps = request_in_modes(&mut requests, prepared, &fields);
    let done = reducer.meet(requests)?;
    for step in steps {
        let field = step.checked(prepared, &mut fields, done)?;
        let (equations, after_mean) = step.value.get(done);
        field.subtract_in_modes(solve(field, equations, progress)?, after_mean);
    }
    Ok(fields)
}

/// The requests of [`subtract`], and fields that ask for the same work as its own would.
pub(super) fn pretend(prepared: &Prepared) -> ([Requests; 2], Vec<ResolvedField>) {
    let (mut fields, [mut first, mut second]) =
        (prepared.survey.fields.clone(), <[Requests; 2]>::default());
    for step in request_in_rows(&mut first, &fields) {
        fields[step.field].pretend_in_rows();
    }
    for step in request_in_modes(&mut second, prepared, &fields) {
        fields[step.field].pretend_in_modes();
    }
    ([first, second], fields)
}
