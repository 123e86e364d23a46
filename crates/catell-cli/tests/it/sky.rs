//! Frames, and the signs of e1 and e2. The geometry here uses vectors alone.

use super::*;

type Vector = [f64; 3];

fn dot(a: Vector, b: Vector) -> f64 {
    (0..3).map(|i| a[i] * b[i]).sum()
}

/// The direction, and the unit vectors to the east and to the north there.
fn compass(lon: f64, lat: f64) -> [Vector; 3] {
    let ((y, x), (sin, cos)) = (lon.to_radians().sin_cos(), lat.to_radians().sin_cos());
    [[cos * x, cos * y, sin], [-y, x, 0.0], [-sin * x, -sin * y, cos]]
}

/// (e1, e2) of an ellipse whose long axis is `axis`, with angles from `x` towards `y`.
fn ellipticity(size: f64, axis: Vector, x: Vector, y: Vector) -> [f64; 2] {
    let angle = dot(axis, y).atan2(dot(axis, x));
    [size * (2.0 * angle).cos(), size * (2.0 * angle).sin()]
}

fn replaced(sources: &Columns, names: &[&str], rows: &[Vec<f64>]) -> Columns {
    names
        .iter()
        .enumerate()
        .fold(sources.clone(), |all, (i, name)| all.with(name, |row, _| rows[row][i]))
}

/// From the Hipparcos catalogue's introduction (ESA 1997).
const TO_GALACTIC: [Vector; 3] = [
    [-0.0548755604, -0.8734370902, -0.4838350155],
    [0.4941094279, -0.4448296300, 0.7469822445],
    [-0.8676661490, -0.1980763734, 0.4559837762],
];

#[test]
fn a_catalogue_in_another_frame_gives_the_same_spectra() {
    let (project, pixels) = (Project::new(), Columns::random(PIXELS, 2));
    project.map("m.fits", &[("T", &pixels.get("e1"))], Some(Frame::Equatorial));
    let config = |frame: &str| {
        let shear = FIELD.replace("'e1'", "'e1', 'e2'");
        format!("{BINS}{CATALOG}frame = '{frame}'\n{shear}[fields.m]\nkind = 'map'\nmap = 'm.fits'")
    };
    let expected = [project.bandpowers(&config("equatorial")), project.column("error")];

    let [ra, dec, e1, e2] = ["ra", "dec", "e1", "e2"].map(|name| project.sources.get(name));
    let rotated = |i: usize| {
        let [at, east, north] = compass(ra[i], dec[i]).map(|v| TO_GALACTIC.map(|row| dot(row, v)));
        let (sin, cos) = (0.5 * e2[i].atan2(e1[i])).sin_cos();
        let axis = [0, 1, 2].map(|k| -cos * north[k] + sin * east[k]);
        let (lon, lat) = (at[1].atan2(at[0]).to_degrees(), at[2].asin().to_degrees());
        let [_, east, north] = compass(lon, lat);
        [[lon, lat], ellipticity(e1[i].hypot(e2[i]), axis, north.map(|x| -x), east)].concat()
    };
    let rows: Vec<_> = (0..ra.len()).map(rotated).collect();
    project.write("c.csv", replaced(&project.sources, &["ra", "dec", "e1", "e2"], &rows).csv());
    assert_close(&project.bandpowers(&config("galactic")), &expected[0], 1e-4, "bandpowers");
    assert_close(&project.column("error"), &expected[1], 1e-4, "errors");
}

#[test]
fn a_mask_is_rotated_if_its_file_or_its_setting_gives_another_frame() {
    let (project, pixels) = (Project::new(), Columns::random(PIXELS, 2));
    let north = Vec::from_iter((0..PIXELS).map(|pixel| f64::from(pixel < PIXELS / 2)));
    project.map("c.fits", &[("T", &pixels.get("e1"))], Some(Frame::Equatorial));
    project.map("g.fits", &[("T", &north)], Some(Frame::Galactic));
    project.map("bare.fits", &[("T", &north)], None);
    let config = |mask| format!("{BINS}[fields.m]\nkind = 'map'\nmap = 'c.fits'\nmask = {mask}");
    let [declared, set, bare] =
        ["'g.fits'", "{ path = 'bare.fits', frame = 'galactic' }", "'bare.fits'"]
            .map(|mask| project.bandpowers(&config(mask)));
    assert_eq!(declared, set);
    assert_ne!(declared, bare);
    let contradicted = config("{ path = 'g.fits', frame = 'equatorial' }");
    project.refuses(&contradicted, &["Equatorial", "Galactic", "frame"]);
}

/// The table of conventions in docs/configuration.md. Each lens has κ = exp(−θ²/2σ²), and so
/// stretches sources tangentially by γ_t = κ̄(<θ) − κ. Then C^{δE} is the transform of κ.
#[test]
fn tangential_shear_is_a_positive_e_mode() {
    const SIGMA: f64 = 0.1;
    let (project, sources, lenses) =
        (Project::new(), Columns::random(30_000, 2), Columns::random(2, 3));
    let lenses = lenses.with("ra", |i, _| [40.0, 220.0][i]).with("dec", |i, _| [25.0, -25.0][i]);
    project.write("lenses.csv", lenses.csv());
    project.map("sky.fits", &[("T", &[1.0; PIXELS])], None);
    let (ra, dec, lens) = (sources.get("ra"), sources.get("dec"), compass(40.0, 25.0)[0]);
    let cross = |axes: fn(Vector, Vector) -> [Vector; 2], values: &str| {
        let shear = |i: usize| {
            let [at, east, north] = compass(ra[i], dec[i]);
            let u = 0.5 * (dot(at, lens).abs().acos() / SIGMA).powi(2);
            let tangent =
                [0, 1, 2].map(|k| dot(lens, north) * east[k] - dot(lens, east) * north[k]);
            let [x, y] = axes(east, north);
            ellipticity(-(-u).exp_m1() / u - (-u).exp(), tangent, x, y).to_vec()
        };
        let rows: Vec<_> = (0..ra.len()).map(shear).collect();
        project.write("c.csv", replaced(&sources, &["e1", "e2"], &rows).fits());
        let more = "[fields.g]\nkind = 'clustering'\ncatalog = 'l'\ncompleteness = 'sky.fits'
            [catalogs.l]\npath = 'lenses.csv'\nlon = 'ra'\nlat = 'dec'
            [[pairs]]\nfields = ['g', 'f']\n[covariance]\nmethod = 'none'";
        project
            .bandpowers(&basic(more).replace("'e1'", values).replace("2, 10, 20, 30", "6, 12, 18"))
    };
    // Two opposite lenses double the even multipoles, and cancel the odd ones.
    let power = |ell: u32| {
        2.0 * std::f64::consts::TAU
            * SIGMA.powi(2)
            * (-0.5 * f64::from(ell * (ell + 1)) * SIGMA.powi(2)).exp()
    };
    let [low, high] =
        [[6, 8, 10], [12, 14, 16]].map(|ells| ells.map(power).iter().sum::<f64>() / 6.0);
    fn minus(v: Vector) -> Vector {
        v.map(|x| -x)
    }
    let expected = [low, high, 0.0, 0.0];
    assert_close(
        &cross(|east, north| [minus(north), east], "'e1', 'e2'"),
        &expected,
        0.1,
        "HEALPix",
    );
    assert_close(&cross(|east, north| [north, east], "'e1', '-e2'"), &expected, 0.1, "IAU");
    assert_close(
        &cross(|east, north| [minus(east), north], "'-e1', 'e2'"),
        &expected,
        0.1,
        "images",
    );
    assert_close(&cross(|east, north| [east, north], "'-e1', '-e2'"), &expected, 0.1, "RA and Dec");

    let both_wrong = cross(|east, north| [east, north], "'e1', 'e2'");
    assert_close(&both_wrong, &expected.map(|c| -c), 0.1, "both signs wrong");
    let one_wrong = cross(|east, north| [north, east], "'e1', 'e2'");
    assert!(one_wrong[0].abs() < 0.3 * low, "{one_wrong:?}");
}
