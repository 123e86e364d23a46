//! HEALPix's pixel window. Its square is the mean of d^ℓ_ss(γ) over all pairs of points that share a
//! pixel, where γ is the angle between them.

use std::sync::OnceLock;

use catell_sht::{MAX_LMAX, MAX_SPIN, Quadrature, Wigner};

use super::error::{Result, check_limit, refuse};
use super::healpix::within_pixel;

/// Finer pixels have the shapes of these, and are only smaller.
const FINEST: usize = 64;
/// The histogram of γ · nside has so many steps up to this width, which no pixel reaches.
const STEPS: usize = 2048;
const WIDEST: f64 = 2.4;

/// The share of the pairs at each step.
fn separations(nside: usize) -> Vec<f64> {
    let rule = Quadrature::exact_to(13);
    let line: Vec<[f64; 2]> =
        rule.nodes.iter().zip(&rule.weights).map(|(x, w)| [0.5 + 0.5 * x, 0.5 * w]).collect();
    // One pixel for each set of equal ones: a quarter of each polar ring, and one of each other.
    let of_caps = (1..=nside).flat_map(|i| (0..i).map(move |j| ([i, j], 8)));
    let of_belt = (nside + 1..=2 * nside)
        .map(|i| ([i, 0], if i == 2 * nside { 4 * nside } else { 8 * nside }));
    let mut shares = vec![0.0; STEPS + 1];
    for (pixel, count) in of_caps.chain(of_belt) {
        let point = |[u, first]: [f64; 2], [v, second]: [f64; 2]| {
            let [(sin, cos), (y, x)] = within_pixel(nside, pixel, [u, v]).map(f64::sin_cos);
            ([sin * x, sin * y, cos], first * second)
        };
        let points: Vec<_> =
            line.iter().flat_map(|&u| line.iter().map(move |&v| point(u, v))).collect();
        for (a, first) in &points {
            for (b, second) in &points {
                let chord = (0..3).map(|i| (a[i] - b[i]).powi(2)).sum::<f64>().sqrt();
                let place = 2.0 * (0.5 * chord).asin() * nside as f64 / WIDEST * STEPS as f64;
                let share = first * second * count as f64 / (12 * nside * nside) as f64;
                shares[place as usize] += share * (1.0 - place.fract());
                shares[place as usize + 1] += share * place.fract();
            }
        }
    }
    shares
}

/// The window of HEALPix pixels for a field of this spin, from ℓ = 0 to `lmax` ≤ 4 nside.
pub fn pixel_window(nside: usize, spin: usize, lmax: usize) -> Result<Vec<f64>> {
    static OF_FINEST: OnceLock<Vec<f64>> = OnceLock::new();
    check_limit("the spin", spin, MAX_SPIN)?;
    check_limit("lmax", lmax, MAX_LMAX)?;
    if nside == 0 || lmax > nside.saturating_mul(4) {
        refuse!("a pixel window goes up to ℓ = 4 nside, but nside is {nside} and lmax is {lmax}");
    }
    let shares = match nside {
        FINEST.. => OF_FINEST.get_or_init(|| separations(FINEST)).clone(),
        _ => separations(nside),
    };
    let cosine = |step: usize| (step as f64 / STEPS as f64 * WIDEST / nside as f64).cos();
    let nodes: Vec<f64> = (0..=STEPS).map(cosine).collect();
    let squares =
        Wigner::new(spin as isize, spin as isize, lmax).sum_over_nodes(&nodes, &[&shares]);
    Ok(squares[0].iter().map(|square| square.max(0.0).sqrt()).collect())
}
