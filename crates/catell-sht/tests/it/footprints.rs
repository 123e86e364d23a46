//! Transforms that keep only the rings and orders of a footprint, against those of the whole sphere.

use std::f64::consts::PI;

use catell_sht::{
    Accumulator, Alm, Grid, Points, Rings, cross_spectra, footprint_products, products,
};

use crate::direct::{self, Random, error, reals, refs, slices};

/// Points in these bands of θ, each as its middle and half its width.
fn in_bands(bands: &[[f64; 2]], count: usize) -> (Vec<f64>, Vec<f64>) {
    let (mut random, mut theta) = (Random::new(1), Vec::new());
    for (i, [middle, half]) in bands.iter().cycle().take(count).enumerate() {
        theta.push(middle + half * (2.0 * (i as f64 * 0.618_034).fract() - 1.0));
    }
    (theta, random.points(count).1)
}

#[test]
fn bands_and_caps_meet_each_tolerance() {
    let lmax = 700;
    for (bands, radius, spin) in [
        (&[[0.05, 0.05]][..], 0.1, 2),
        (&[[0.2, 0.2]], 0.4, 0),
        (&[[0.02, 0.02]], 0.04, 5),
        (&[[PI - 0.05, 0.05]], PI, 1),
        (&[[PI / 2.0, 0.03]], 1.61, 2),
        (&[[0.4, 0.02], [2.0, 0.02]], PI, 0),
    ] {
        let ((theta, phi), mut random) = (in_bands(bands, 8), Random::new(2));
        let (columns, alms) = (random.columns(&[spin], 8), random.alms(&[spin], lmax));
        let want_alms = reals(&direct::analyse(spin, &columns, lmax, &theta, &phi));
        let want_values = direct::synthesise(spin, &alms, &theta, &phi);
        for epsilon in [1e-3, 1e-5, 4e-6, 1e-8, 1e-10] {
            let grid = Grid::polar(lmax, epsilon, radius).unwrap();
            let points = Points::new(&grid, &theta, &phi).unwrap();
            let got = points.analyse(&[spin], &slices(&columns)).unwrap();
            assert_eq!(got[0].as_slice().len() < Alm::count(lmax), radius < 1.0);
            let errors = [
                error(&reals(&whole(&got)), &want_alms),
                error(&points.synthesise(&[spin], &refs(&alms)).unwrap(), &want_values),
            ];
            assert!(errors.iter().all(|&own| own < epsilon), "{bands:?} {epsilon:e}: {errors:?}");
        }
    }
}

/// With all their orders.
fn whole(alms: &[Alm]) -> Vec<Alm> {
    let one = |alm: &Alm| {
        let mut whole = Alm::zeros(alm.lmax());
        whole.add_scaled(1.0, alm);
        whole
    };
    alms.iter().map(one).collect()
}

#[test]
fn a_point_beyond_a_polar_grid_is_refused() {
    assert!(Points::new(&Grid::polar(300, 1e-5, 0.1).unwrap(), &[0.11], &[0.0]).is_err());
}

#[test]
fn polar_coefficients_act_as_whole_ones() {
    let of_cap = |(lmax, radius): (usize, f64)| {
        let (theta, phi) = in_bands(&[[0.5 * radius; 2]], 5);
        let points = Points::new(&Grid::polar(lmax, 1e-5, radius).unwrap(), &theta, &phi).unwrap();
        points.analyse(&[0], &[&[1.0; 5]]).unwrap().remove(0)
    };
    let mut all = Vec::from([(500, 0.1), (300, 0.3), (600, 0.2), (150, PI)].map(of_cap));
    all.push(Alm::empty(400));
    let wholes = whole(&all);
    for (i, j) in (0..25).map(|pair| (pair / 5, pair % 5)) {
        let [got, want] = [&all, &wholes].map(|alms| {
            let mut sum = alms[i].resized(450);
            sum.add_filtered(|ell| ell as f64, &alms[j]);
            sum.filter(|ell| 1.0 + ell as f64);
            let spectra = cross_spectra(&[&alms[i], &alms[j]], &[[0, 1]], 550);
            (sum.get(420, 70), whole(&[sum]), spectra)
        });
        assert!(got == want, "{i} {j}");
    }
}

#[test]
fn compact_coefficients_act_as_their_doubles() {
    for radius in [0.2, PI] {
        let (theta, phi) = in_bands(&[[0.5 * radius; 2]], 50);
        let mut columns = Random::new(3).columns(&[2], 50);
        columns.iter_mut().flatten().for_each(|value| *value *= 1e60);
        let grid = Grid::polar(400, 1e-5, radius).unwrap();
        let sum = || {
            let mut sum = Accumulator::new(&grid, &[2]).unwrap();
            sum.add(&theta, &phi, &slices(&columns)).unwrap();
            sum
        };
        let (compact, unrounded) = (sum().finish_compact(), sum().finish());
        assert!(2 * compact[0].bytes() <= unrounded[0].bytes());
        assert!(error(&reals(&compact), &reals(&unrounded)) < f64::from(f32::EPSILON));
        let [got, want] = [compact.clone(), whole(&compact)].map(|mut alms| {
            let points = Points::new(&grid, &theta, &phi).unwrap();
            let values = points.synthesise(&[2], &refs(&alms)).unwrap();
            let spectra = cross_spectra(&refs(&alms), &[[0, 1]], 420);
            let (one, other) = (alms[1].get(300, 20), alms[1].resized(350));
            alms[0].add_filtered(|ell| 0.1 * ell as f64, &other);
            (values, spectra, one, whole(&alms))
        });
        assert!(got == want);
    }
}

#[test]
fn products_of_smooth_masks_are_those_of_the_whole_sphere() {
    let lmax = 400;
    let mask = |bands: &[[f64; 2]]| {
        let (theta, phi) = in_bands(bands, 3000);
        let points = Points::new(&Grid::new(lmax, 1e-7).unwrap(), &theta, &phi).unwrap();
        let mut alm = points.analyse(&[0], &[&[1.0; 3000]]).unwrap().remove(0);
        alm.filter(|ell| (-0.5 * (PI / lmax as f64).powi(2) * (ell * (ell + 1)) as f64).exp());
        alm
    };
    let [cap, stripe, patches] =
        [&[[0.1, 0.1]][..], &[[1.6, 0.1]], &[[0.2, 0.05], [2.2, 0.1]]].map(mask);
    for masks in [[&cap, &cap], [&stripe, &stripe], [&cap, &patches]] {
        let pairs = [[0, 0], [0, 1], [1, 1]];
        let got = whole(&footprint_products(&masks, &pairs, lmax, 1e-7).unwrap());
        let want = products(&masks, &pairs, lmax, 1e-7).unwrap();
        for i in 0..3 {
            let off = error(&reals(&got[i..=i]), &reals(&want[i..=i]));
            assert!(off < 1e-5, "{i}: {off:e}");
        }
    }
    assert!(footprint_products(&[&cap], &[[0, 0]], lmax, 1e-5).unwrap()[0].order(300).is_empty());
    let none = footprint_products(&[&Alm::zeros(20)], &[[0, 0]], 20, 1e-5).unwrap();
    assert_eq!(whole(&none), [Alm::zeros(20)]);
}

#[test]
fn empty_rings_of_a_map_change_nothing() {
    let (rings, lmax) = (Rings::healpix(16, 1e-11).unwrap(), 40);
    let (theta, phi): (Vec<f64>, Vec<f64>) = rings.positions().unzip();
    for band in [0.0..0.0, 0.0..0.3, 1.5..1.7, 2.0..2.2] {
        let mut maps = Random::new(4).columns(&[2], theta.len());
        for map in &mut maps {
            map.iter_mut().zip(&theta).for_each(|(f, theta)| *f *= f64::from(band.contains(theta)));
        }
        let mut want = direct::analyse(2, &maps, lmax, &theta, &phi);
        want.iter_mut().for_each(|alm| alm.filter(|_| 4.0 * PI / theta.len() as f64));
        let got = rings.analyse(&[2], &slices(&maps), lmax, 0).unwrap();
        assert!(got == want || error(&reals(&got), &reals(&want)) < 1e-11);
    }
}

#[test]
fn a_polar_grid_of_rings_integrates_a_field_within_it() {
    let (lmax, (theta, phi)) = (300, in_bands(&[[0.1, 0.1]], 20));
    let points = Points::new(&Grid::new(lmax, 1e-11).unwrap(), &theta, &phi).unwrap();
    let mut alms = points.analyse(&[0], &slices(&Random::new(5).columns(&[0], 20))).unwrap();
    for alm in &mut alms {
        alm.filter(|ell| (-25.0 * (ell * (ell + 1)) as f64 / (lmax * lmax) as f64).exp());
    }
    let rings = Rings::polar(2 * lmax, 1e-5, 0.6).unwrap();
    assert!(rings.pixels() < Rings::gauss_legendre(2 * lmax, 1e-5).unwrap().pixels() / 5);
    let maps = rings.synthesise(&[0], &refs(&alms)).unwrap();
    let back = rings.analyse(&[0], &slices(&maps), lmax, 0).unwrap();
    let off = error(&reals(&back), &reals(&alms));
    assert!(off < 1e-5, "{off:e}");
}
