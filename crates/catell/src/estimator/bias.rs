//! The bias that a fit of templates leaves in a pseudo-spectrum.
//!
//! A fit also removes noise and signal that look like its templates. With the symbols of
//! [`super::fit`], let V^{a→b}_t = ⟨p^a_t b̃⟩ be the *response* of field b to a's template t. The
//! bias is
//!
//! ```text
//! − Σ G⁺_a C(T^a, V^{a→b}) − Σ G⁺_b C(V^{b→a}, T^b) + Σ G⁺_a ⟨p^a p^b⟩ G⁺_bᵀ C(T^a, T^b)
//! ```

use catell_sht::{Alm, components};
use ndarray::{Array2, Array3, ArrayView3};

use super::fit::Fit;
use super::self_pairs::SelfPairRule;
use super::spectra::Correlations;
use crate::rows::{Alms, Factor, Pending, Requests, RowExpr, Sum};

/// One of the two fields of a spectrum.
pub(crate) struct Deprojected<'a> {
    pub spin: usize,
    pub fit: Option<&'a Fit>,
    /// The other field's response to each of this one's templates. Empty if it has none.
    pub responses: Vec<Sum>,
}

/// V = ⟨ã_i b̃_i⟩ d(i), for `noise` that is uncorrelated between rows.
pub(crate) fn noise_responses(fit: Option<&Fit>, noise: &Sum) -> Vec<Sum> {
    let Some(fit) = fit.filter(|_| !noise.is_empty()) else { return Vec::new() };
    let response = |t: usize| {
        noise.iter().map(|(factor, n)| (factor.clone(), n.times(&fit.dual(t, n.rows)))).collect()
    };
    (0..fit.duals.len()).map(response).collect()
}

/// The transform of w d for each dual of a fit. [`signal_response`] takes them.
pub(crate) fn masked_duals(
    requests: &mut Requests,
    fit: Option<&Fit>,
    mask: &RowExpr,
    lmax: usize,
) -> Pending<Vec<Alms>> {
    let duals = fit.iter().flat_map(|fit| (0..fit.duals.len()).map(|t| fit.dual(t, mask.rows)));
    duals.map(|dual| requests.alms(&mask.times(&dual), lmax)).collect()
}

/// The field with coefficients C^{ba} (w_a d)_ℓm / Ω, on the rows of b's mask. V^{a→b} is that
/// times the mask. `signal` is C^{ab}, and `area` is Ω for a fit to a's pixels, or else 1.
pub(crate) fn signal_response(
    masked_dual: &Alms,
    signal: ArrayView3<f64>,
    area: f64,
    mask: &RowExpr,
    spin: usize,
) -> RowExpr {
    let mut alms = vec![Alm::empty(signal.dim().2 - 1); components(spin)];
    for (j, to) in alms.iter_mut().enumerate() {
        for (i, from) in masked_dual.iter().enumerate() {
            to.add_filtered(|ell| signal[[i, j, ell]] / area, from);
        }
    }
    RowExpr::synthesised(mask.rows, spin, alms, "the signal in a template".into())
}

/// The bias of the pseudo-spectrum of two fields, as `[component, component, ℓ]`.
pub(crate) fn bias(
    requests: &mut Requests,
    [a, b]: [Deprojected; 2],
    lmax: usize,
    rule: SelfPairRule,
) -> Pending<Array3<f64>> {
    // One list of sums: T^a, T^b, V^{a→b} and V^{b→a}.
    let mut sums: Vec<Sum> = Vec::new();
    let mut list = |new: Vec<Sum>| {
        sums.extend_from_slice(&new);
        sums.len() - new.len()..sums.len()
    };
    let templates = |fit: Option<&Fit>| {
        fit.map_or(Vec::new(), |fit| fit.templates.iter().map(RowExpr::alone).collect())
    };
    let [ta, tb] = [a.fit, b.fit].map(|fit| list(templates(fit)));
    let [va, vb] = [&a, &b].map(|field| list(field.responses.clone()));

    // The pairs of each term, in the order of its matrix of coefficients.
    let mut pairs = Vec::new();
    pairs.extend(ta.clone().flat_map(|t| va.clone().map(move |v| [t, v])));
    pairs.extend(tb.clone().flat_map(|t| vb.clone().map(move |v| [v, t])));
    pairs.extend(ta.take(va.len()).flat_map(|t| tb.clone().map(move |u| [t, u])));
    let correlations = Correlations::request(requests, &sums, &pairs, lmax, rule);

    // ⟨p^a_t p^b_u⟩ = Σ_i V^{a→b}_t(i) d^b_u(i)
    let mut moments = Vec::new();
    for response in &a.responses {
        let Some(fit) = b.fit else { continue };
        let measured = |(factor, term): &(Factor, RowExpr)| {
            (factor.times(&fit.measure(term.rows).into()), term.clone())
        };
        let response: Sum = response.iter().map(measured).collect();
        for u in 0..fit.duals.len() {
            moments.push(requests.weighted_total(&response, |term| fit.dual(u, term.rows)));
        }
    }
    let moments = Pending::from_iter(moments);

    let inverses =
        [a.fit, b.fit].map(|fit| Pending::from(fit.map(|fit| fit.request_inverse(requests))));
    let shape = (components(a.spin), components(b.spin), lmax + 1);
    Pending::new(move |done| {
        let [ga, gb] = inverses.each_ref().map(|inverse| inverse.get(done).unwrap_or_default());
        let mut coefficients: Vec<f64> = Vec::new();
        for (inverse, responses) in [(&ga, &va), (&gb, &vb)] {
            coefficients.extend(inverse.iter().take(responses.len().pow(2)).map(|g| -g));
        }
        if !va.is_empty() {
            let moments = Array2::from_shape_vec((va.len(), tb.len()), moments.get(done));
            coefficients
                .extend(&ga.dot(&moments.expect("one for each two templates")).dot(&gb.t()));
        }
        let mut total = Array3::zeros(shape);
        for (spectrum, coefficient) in correlations.get(done).one_by_one().zip(coefficients) {
            total.scaled_add(coefficient, &spectrum);
        }
        total
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimator::fit::NormalEquations;
    use crate::rows::testing::{TenSources, assert_close};

    /// Unit noise minus its fit has the covariance 𝟙 − T Tᵀ / |T|².
    #[test]
    fn a_fit_anticorrelates_the_noise_of_distinct_sources() {
        let (sources, t) = (TenSources::new(), |i: usize| 1.0 + i as f64);
        let templates = vec![sources.column(t)];
        let equations = sources.get(|requests| {
            NormalEquations::in_rows(requests, &Sum::new(), templates.clone(), templates)
        });
        let fit = equations.solve(|matrix| Ok(matrix.recip())).unwrap();
        let side = || Deprojected {
            spin: 0,
            fit: Some(&fit),
            responses: noise_responses(Some(&fit), &sources.column(|_| 1.0).alone()),
        };
        let got =
            sources.get(|requests| bias(requests, [side(), side()], 4, SelfPairRule::FromSpin));
        for ell in 0..=4 {
            assert_close(
                got[[0, 0, ell]],
                sources.over_pairs(|i, j, p| -t(i) * t(j) / 385.0 * p(ell)),
            );
        }
    }
}
