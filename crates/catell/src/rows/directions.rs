//! The positions of rows, in the frame of the analysis and in its [`View`].

use std::borrow::Cow;
use std::ops::Range;

use catell_sht::with_wide_vectors;
use num_complex::Complex64;

use super::reader::Round;
use super::set::POSITIONS;
use crate::base::healpix::centre;
use crate::base::view::View;

/// Longitudes in this range wrap. Others are more likely sentinels than angles.
pub(super) const LONGITUDES: [f64; 2] = [-360.0, 720.0];
pub(super) const LATITUDES: [f64; 2] = [-90.0, 90.0];

#[inline(always)]
pub(super) fn within(value: f64, [low, high]: [f64; 2]) -> bool {
    (value >= low) & (value <= high)
}

/// Like `Iterator::all`, but with no early exit, so that it vectorises.
pub(super) fn every(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
    with_wide_vectors(
        #[inline(always)]
        || {
            let mut failures = 0u64;
            for &value in values {
                failures += u64::from(!test(value));
            }
            failures == 0
        },
    )
}

/// With `sign` = −1 it turns them back.
fn turn_columns([q, u]: [&mut [f64]; 2], spin: usize, turns: &[Complex64], sign: f64) {
    with_wide_vectors(
        #[inline(always)]
        || {
            for _ in 0..spin {
                for ((q, u), turn) in q.iter_mut().zip(u.iter_mut()).zip(turns) {
                    let turn = Complex64::new(turn.re, sign * turn.im);
                    Complex64 { re: *q, im: *u } = Complex64::new(*q, *u) * turn;
                }
            }
        },
    );
}

/// Takes (Q, U) to another frame, given e^{−iψ} of each row, or of none.
pub(super) fn turn(values: &mut [Cow<[f64]>], spin: usize, turns: &[Complex64]) {
    if let ([q, u], false) = (values, turns.is_empty()) {
        turn_columns([q.to_mut(), u.to_mut()], spin, turns, 1.0);
    }
}

/// Positions in the frame of the analysis. Bad ones, which can have no weight, are put on the pole.
pub(super) struct Directions {
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    /// e^{−iψ} of each row, if the rows are rotated.
    pub turns: Vec<Complex64>,
}

/// θ and φ in the frame of the rows themselves. Pixels on rings need none.
fn own_positions(round: &Round, rows: Range<usize>) -> (Vec<f64>, Vec<f64>) {
    match (&round.inner, round.set.id.nside) {
        (Some(inner), _) => (inner.theta[rows.clone()].to_vec(), inner.phi[rows].to_vec()),
        (None, Some(_)) if round.set.rotation.is_none() => Default::default(),
        (None, Some(nside)) => {
            rows.map(|row| centre(nside, round.rows.start + row).into()).unzip::<f64, f64, _, _>()
        }
        (None, None) => {
            let [lon, lat] = POSITIONS.map(|input| &round.column(input)[rows.clone()]);
            let (mut theta, mut phi) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
            with_wide_vectors(
                #[inline(always)]
                || {
                    for (theta, &lat) in theta.iter_mut().zip(lat) {
                        *theta =
                            if within(lat, LATITUDES) { (90.0 - lat).to_radians() } else { 0.0 };
                    }
                    for (phi, &lon) in phi.iter_mut().zip(lon) {
                        *phi = if within(lon, LONGITUDES) { lon.to_radians() } else { 0.0 };
                    }
                },
            );
            (theta, phi)
        }
    }
}

impl Directions {
    pub fn of(round: &Round, rows: Range<usize>) -> Self {
        let (mut theta, mut phi) = own_positions(round, rows);
        let turns =
            round.set.rotation.map_or(Vec::new(), |own| own.apply_all(&mut theta, &mut phi));
        Self { theta, phi, turns }
    }
}

/// Positions in a view.
pub(super) struct Viewed {
    pub theta: Vec<f64>,
    pub phi: Vec<f64>,
    turns: Vec<Complex64>,
    /// The rows beyond it. They have no weight, and are put on its pole.
    outside: Vec<usize>,
}

impl Viewed {
    pub fn new(view: &View, mut theta: Vec<f64>, mut phi: Vec<f64>) -> Self {
        let turns = view.rotation.apply_all(&mut theta, &mut phi);
        let mut outside = Vec::new();
        if !every(&theta, |theta| theta <= view.radius) {
            outside.extend((0..theta.len()).filter(|&i| theta[i] > view.radius));
        }
        outside.iter().for_each(|&i| theta[i] = 0.0);
        Self { theta, phi, turns, outside }
    }

    /// Whether a column is zero beyond the view.
    pub fn holds(&self, column: &[f64]) -> bool {
        self.outside.iter().all(|&i| column[i] == 0.0)
    }

    /// The components of a field, along the axes of the view.
    pub fn turned<'a>(&self, values: &'a [Cow<[f64]>], spin: usize) -> Vec<Cow<'a, [f64]>> {
        let mut values: Vec<_> = values.iter().map(|column| Cow::Borrowed(&column[..])).collect();
        turn(&mut values, spin, &self.turns);
        values
    }

    /// The reverse, in place.
    pub fn turn_back(&self, values: [&mut [f64]; 2], spin: usize) {
        turn_columns(values, spin, &self.turns, -1.0);
    }
}
