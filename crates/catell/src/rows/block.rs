//! Checks a block of rows, and evaluates expressions on it while it is in the cache.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use num_complex::Complex64;

use super::computed;
use super::directions::{Directions, LATITUDES, LONGITUDES, every, turn, within};
use super::expr::{Formula, Region, RowExpr, Weight};
use super::reader::Round;
use super::set::{Origin, POSITIONS, RowCheck};
use crate::base::error::{Result, refuse};
use crate::base::healpix::{centre, has_weight, is_unseen};
use crate::base::key::Key;
use crate::base::sums::complex_dot;

/// Numbers that catalogues write for a missing value.
const SENTINELS: [f64; 7] = [-99.0, -999.0, -9999.0, -99999.0, 9999.0, 99999.0, -999.9];

/// The components of an expression on each row.
pub(super) type Values<'a> = Rc<Vec<Cow<'a, [f64]>>>;

/// Some rows of a round, with the expressions evaluated on them so far.
pub(super) struct Block<'a> {
    pub round: &'a Round<'a>,
    rows: Range<usize>,
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    turns: Vec<Complex64>,
    inputs: Vec<Cow<'a, [f64]>>,
    /// Per input, whether nothing is missing.
    whole: Vec<bool>,
    synthesised: &'a HashMap<Key, Vec<Vec<f64>>>,
    known: HashMap<Key, Values<'a>>,
    /// For some regions, the rows of each.
    members: HashMap<Key, Vec<Rc<[usize]>>>,
    /// Each row's cell in the census.
    pub cells: OnceCell<Vec<u32>>,
}

impl<'a> Block<'a> {
    pub fn new(
        round: &'a Round,
        rows: Range<usize>,
        synthesised: &'a HashMap<Key, Vec<Vec<f64>>>,
    ) -> Result<Self> {
        catell_sht::checkpoint();
        let Directions { theta, phi, turns } = Directions::of(round, rows.clone());
        let (mut inputs, mut whole) = (Vec::new(), Vec::new());
        for (index, input) in round.set.inputs.iter().enumerate() {
            let mut values: Cow<[f64]> = match &input.origin {
                Origin::Constant(value) => vec![*value; rows.len()].into(),
                Origin::Lookup(map, rotation) => {
                    let positions = theta.iter().zip(&phi);
                    positions.map(|(&theta, &phi)| map.at_turned(*rotation, theta, phi)).collect()
                }
                Origin::Computed(term) => {
                    computed::values(round.set, term, rows.len(), (&inputs, &whole)).into()
                }
                Origin::Mean(_) => Cow::Borrowed(&[]),
                _ => Cow::Borrowed(&round.column(index)[rows.clone()]),
            };
            if input.is_negated {
                values.to_mut().iter_mut().filter(|v| !is_unseen(**v)).for_each(|v| *v = -*v);
            }
            // UNSEEN is huge, so this quick test passes only columns with nothing missing.
            whole.push(every(&values, |value| value.abs() < 1e30));
            inputs.push(values);
        }
        let (known, members, cells) = Default::default();
        let mut block = Self {
            round,
            rows,
            theta,
            phi,
            turns,
            inputs,
            whole,
            synthesised,
            known,
            members,
            cells,
        };
        round.set.checks.iter().try_for_each(|check| block.check(check))?;
        Ok(block)
    }

    /// The index of its first row in the round.
    pub fn start(&self) -> usize {
        self.rows.start
    }

    pub fn input(&self, input: usize) -> &[f64] {
        &self.inputs[input]
    }

    /// Names one value, for a message.
    pub fn describe(&self, input: usize, row: usize) -> String {
        self.round.describe(input, self.rows.start + row)
    }

    /// θ and φ of any row, also of a pixel on rings.
    pub fn position(&self, row: usize) -> [f64; 2] {
        match self.round.set.id.nside {
            Some(nside) if self.theta.is_empty() => {
                centre(nside, self.round.rows.start + self.rows.start + row)
            }
            _ => [self.theta[row], self.phi[row]],
        }
    }

    /// The rows that some field gives weight to, or that some mask covers.
    pub fn covered(&mut self) -> Vec<usize> {
        let (used, masks) = (self.used(), &self.round.set.masks);
        let is_covered = |row: usize| {
            masks.is_empty() || masks.iter().any(|&mask| has_weight(self.inputs[mask][row]))
        };
        (0..used.len()).filter(|&row| used[row] && is_covered(row)).collect()
    }

    /// θ and φ of those.
    pub fn covered_positions(&mut self) -> [Cow<'_, [f64]>; 2] {
        let set = self.round.set;
        let weighs_all = |check: &RowCheck| every(&self.values(&check.weight)[0], |w| w != 0.0);
        if set.id.has_sources() && set.checks.iter().any(weighs_all) {
            return [&self.theta, &self.phi].map(Cow::from);
        }
        let positions = self.covered().into_iter().map(|row| self.position(row).into());
        let (theta, phi): (Vec<f64>, Vec<f64>) = positions.unzip::<f64, f64, _, _>();
        [theta.into(), phi.into()]
    }

    /// The rows of a region that some field gives weight to.
    fn rows_in(&mut self, (regions, region): &Region) -> Rc<[usize]> {
        if !self.members.contains_key(&regions.key) {
            let mut members = vec![Vec::new(); regions.count];
            for row in self.covered() {
                let own =
                    regions.rule.region(|| self.position(row), |input| self.inputs[input][row]);
                own.into_iter().for_each(|own| members[own].push(row));
            }
            self.members.insert(regions.key, members.into_iter().map(Rc::from).collect());
        }
        self.members[&regions.key][*region].clone()
    }

    /// θ and φ of the rows that [`Self::packed`] keeps of an expression.
    pub fn packed_positions(&mut self, expr: &RowExpr) -> [Cow<'_, [f64]>; 2] {
        let rows = expr.region().map(|region| self.rows_in(region));
        [&self.theta, &self.phi].map(|all| match &rows {
            Some(rows) => rows.iter().map(|&row| all[row]).collect(),
            None => Cow::Borrowed(&all[..]),
        })
    }

    /// [`Self::summand`], without the rows outside an expression's region. All regions together
    /// then cost what the whole does.
    pub fn packed(&mut self, expr: &RowExpr, scale: f64) -> Values<'a> {
        let Formula::Within(inner, region) = &*expr.formula else {
            return self.summand(expr, scale);
        };
        let (rows, values, shares) = (self.rows_in(region), self.values(inner), self.shares());
        let packed = |column: &Cow<[f64]>| {
            rows.iter()
                .map(|&row| scale * shares.map_or(1.0, |own| own[row]) * column[row])
                .collect()
        };
        Rc::new(values.iter().map(packed).collect())
    }

    /// Σ z_a z*_b over its rows.
    pub fn dot(&mut self, [a, b]: &[RowExpr; 2]) -> Complex64 {
        if a.region().is_some() && a.region_key() == b.region_key() && self.shares().is_none() {
            return complex_dot(&self.packed(a, 1.0), &self.packed(b, 1.0));
        }
        complex_dot(&self.summand(a, 1.0), &self.values(b))
    }

    /// The pixels that each row counts for, if the rows are not whole pixels.
    pub fn shares(&self) -> Option<&'a [f64]> {
        Some(&self.round.inner.as_ref()?.shares[self.rows.clone()])
    }

    /// An expression as it enters a sum over the rows: times `scale` and any [`Self::shares`].
    fn summand(&mut self, expr: &RowExpr, scale: f64) -> Values<'a> {
        let (values, shares) = (self.values(expr), self.shares());
        if shares.is_none() && scale == 1.0 {
            return values;
        }
        let scaled = |column: &Cow<[f64]>| match shares {
            Some(shares) => column.iter().zip(shares).map(|(x, share)| scale * share * x).collect(),
            None => column.iter().map(|x| scale * x).collect(),
        };
        Rc::new(values.iter().map(scaled).collect())
    }

    /// Which rows some field gives weight to. Where no field checks them, as for pixels, all.
    pub fn used(&mut self) -> Vec<bool> {
        let mut used = vec![self.round.set.checks.is_empty(); self.rows.len()];
        for check in &self.round.set.checks {
            used.iter_mut()
                .zip(self.values(&check.weight)[0].iter())
                .for_each(|(used, &w)| *used |= w != 0.0);
        }
        used
    }

    /// The selected rows of non-zero weight that lack one of `inputs`, each with the first it lacks.
    pub fn incomplete(
        &self,
        weight: &Weight,
        inputs: &[usize],
    ) -> impl Iterator<Item = (usize, usize)> {
        let own: Vec<usize> = weight.select.into_iter().chain(weight.weight).collect();
        let holed: Vec<usize> =
            own.iter().chain(inputs).copied().filter(|&input| !self.whole[input]).collect();
        let rows = 0..if holed.is_empty() { 0 } else { self.rows.len() };
        let selected = rows.filter(move |&i| own.iter().all(|&input| self.inputs[input][i] != 0.0));
        selected.filter_map(move |i| {
            Some((i, *holed.iter().find(|&&input| is_unseen(self.inputs[input][i]))?))
        })
    }

    /// Refuses an expression that has no value on a row that counts.
    fn check_computed(&self, weight: &Weight, present: &[usize]) -> Result<()> {
        let own: Vec<usize> = weight.select.into_iter().chain(weight.weight).collect();
        for &input in own.iter().chain(present).filter(|&&input| !self.whole[input]) {
            if !matches!(self.round.set.inputs[input].origin, Origin::Computed(_)) {
                continue;
            }
            let counts = |&i: &usize| {
                own.iter().map(|&own| self.inputs[own][i]).all(|x| x != 0.0 && !x.is_nan())
            };
            let mut invalid = (0..self.rows.len()).filter(|&i| self.inputs[input][i].is_infinite());
            if let Some(i) = invalid.find(counts) {
                refuse!(
                    "{} has no finite value, as for 1/0, log(0), or the bits of a number that is not whole. Leave such rows out with `select`, or guard it with `and` or `where`",
                    self.describe(input, i)
                );
            }
        }
        Ok(())
    }

    fn check(&mut self, check: &RowCheck) -> Result<()> {
        let Formula::Weight(weight) = &*check.weight.formula else {
            unreachable!("checks are on weights")
        };
        let (round, first) = (self.round, self.rows.start);
        self.check_computed(weight, &check.present)?;
        if weight.drop_unless.is_empty()
            && let Some((i, input)) = self.incomplete(weight, &check.present).next()
        {
            let place = round.describe(input, first + i);
            refuse!(
                "{place} is missing or not finite. Leave the row out with `select`, or set missing = \"drop\""
            );
        }
        let weights = self.values(&check.weight);
        let ranges = [
            (
                Some(POSITIONS[0]),
                LONGITUDES,
                "a longitude must lie from −360° to 720°. Check its unit, or list it in `missing_values`",
            ),
            (
                Some(POSITIONS[1]),
                LATITUDES,
                "a latitude must lie from −90° to 90°. Check that lon and lat are not swapped, or list it in `missing_values`",
            ),
            (check.non_negative, [0.0, f64::INFINITY], "a variance cannot be negative"),
        ];
        for (input, range, advice) in ranges {
            let Some(input) =
                input.filter(|&input| !every(&self.inputs[input], |value| within(value, range)))
            else {
                continue;
            };
            let values = &self.inputs[input];
            if let Some(i) =
                (0..values.len()).find(|&i| weights[0][i] != 0.0 && !within(values[i], range))
            {
                refuse!("{} is {}, but {advice}", round.describe(input, first + i), values[i]);
            }
        }
        Ok(())
    }

    pub fn values(&mut self, expr: &RowExpr) -> Values<'a> {
        if let Some(values) = self.known.get(&expr.key) {
            return values.clone();
        }
        let values = Rc::new(self.evaluate(expr));
        self.known.insert(expr.key, values.clone());
        values
    }

    /// An input, with zero where it is missing.
    fn filled(&self, input: usize) -> Cow<'a, [f64]> {
        match self.whole[input] {
            true => self.inputs[input].clone(),
            false => self.inputs[input]
                .iter()
                .map(|&value| if is_unseen(value) { 0.0 } else { value })
                .collect(),
        }
    }

    fn evaluate(&mut self, expr: &RowExpr) -> Vec<Cow<'a, [f64]>> {
        let times = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).collect::<Cow<_>>();
        match &*expr.formula {
            Formula::Weight(weight) => {
                let mut values = weight
                    .weight
                    .map_or_else(|| vec![1.0; self.rows.len()].into(), |input| self.filled(input));
                if let Some(select) = weight.select {
                    let select = self.filled(select);
                    values = values
                        .iter()
                        .zip(select.iter())
                        .map(|(&w, &s)| if s == 0.0 { 0.0 } else { w })
                        .collect();
                }
                self.incomplete(weight, &weight.drop_unless)
                    .for_each(|(i, _)| values.to_mut()[i] = 0.0);
                vec![values]
            }
            Formula::Inputs(inputs) => {
                let mut values: Vec<_> = inputs.iter().map(|&input| self.filled(input)).collect();
                match &self.round.set.inputs[inputs[0]].origin {
                    Origin::Lookup(_, Some(rotation)) if expr.spin > 0 => {
                        let back = |(&theta, &phi)| rotation.apply(theta, phi).2.conj();
                        let turns: Vec<_> = self.theta.iter().zip(&self.phi).map(back).collect();
                        turn(&mut values, expr.spin, &turns);
                    }
                    Origin::Lookup(..) => {}
                    _ => turn(&mut values, expr.spin, &self.turns),
                }
                values
            }
            Formula::Unit(component) => {
                let constant = |i| vec![f64::from(i == *component); self.rows.len()].into();
                let mut values: Vec<_> =
                    (0..catell_sht::components(expr.spin)).map(constant).collect();
                turn(&mut values, expr.spin, &self.turns);
                values
            }
            Formula::Given(columns) => {
                let rows = self.round.rows.start + self.rows.start..;
                let share =
                    |column: &Vec<f64>| column[rows.clone()][..self.rows.len()].to_vec().into();
                columns.iter().map(share).collect()
            }
            Formula::Combination(terms) => {
                let mut sums = vec![vec![0.0; self.rows.len()]; catell_sht::components(expr.spin)];
                for (factor, term) in terms {
                    for (sums, values) in sums.iter_mut().zip(self.values(term).iter()) {
                        sums.iter_mut()
                            .zip(values.iter())
                            .for_each(|(sum, value)| *sum += factor * value);
                    }
                }
                sums.into_iter().map(Cow::Owned).collect()
            }
            Formula::Product([a, b]) => match (&self.values(a)[..], &self.values(b)[..]) {
                ([scalar], other) | (other, [scalar]) => {
                    other.iter().map(|column| times(scalar, column)).collect()
                }
                (a, b) => {
                    let (q, u) = (a[0].iter().zip(b[0].iter()), a[1].iter().zip(b[1].iter()));
                    vec![q.zip(u).map(|((qa, qb), (ua, ub))| 0.5 * (qa * qb + ua * ub)).collect()]
                }
            },
            Formula::Synthesised(_) => self.synthesised[&expr.key]
                .iter()
                .map(|column| Cow::Borrowed(&column[self.rows.clone()]))
                .collect(),
            Formula::NonZero(inner) => {
                vec![self.values(inner)[0].iter().map(|&value| f64::from(value != 0.0)).collect()]
            }
            Formula::Within(inner, region) => {
                let (rows, values) = (self.rows_in(region), self.values(inner));
                let confined = |column: &Cow<[f64]>| {
                    let mut kept = vec![0.0; column.len()];
                    rows.iter().for_each(|&row| kept[row] = column[row]);
                    kept.into()
                };
                values.iter().map(confined).collect()
            }
            Formula::Sentinel(input) => {
                // A column whose sign was flipped holds +999 for −999.
                let is_sentinel = |value: f64| {
                    value.abs() >= 99.0
                        && SENTINELS.iter().any(|&s| value == s || (value == -s && s < -99.0))
                };
                vec![
                    self.inputs[*input]
                        .iter()
                        .map(|&value| f64::from(is_sentinel(value)))
                        .collect(),
                ]
            }
        }
    }
}
