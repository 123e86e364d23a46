//! The cases of the validation, with the paper's figures.

use super::scenes::Scene;
use crate::input::method::{Exact, Method};

/// What a case must show, beside an unbiased mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Target {
    /// χ²/dof this near to 1.
    Chi2(f64),
    /// No element of the block between two spectra off beyond sampling error.
    Block,
    /// The share past the 5% tail within sampling error of the sample covariance's.
    Tail,
    /// Every variance this near to the simulations'.
    Variances(f64),
    /// Every variance within 3.5σ of the simulations'.
    Exact,
    /// χ²/dof as near to 1 as a signal that is fitted to this fraction of the sky allows.
    Fitted(f64),
    /// A known limit: χ²/dof, and then each variance over the simulations', stay within these.
    Bounded([f64; 2], [f64; 2]),
}

/// One test of the covariance.
#[derive(Debug, Clone, PartialEq)]
pub struct Case {
    /// Its name, such as `table1-07-auto`.
    pub name: String,
    /// What it tests.
    pub about: String,
    /// What the paper found, or nothing.
    pub paper: String,
    /// Its default number of simulations.
    pub sims: usize,
    pub(super) scene: Scene,
    /// One spectrum or two, as the checks name them.
    pub(super) spectra: Vec<String>,
    pub(super) method: Method,
    /// Whether its covariance comes from one mock, with no theory.
    pub(super) lacks_theory: bool,
    pub(super) targets: Vec<Target>,
}

impl Case {
    fn new(name: &str, about: &str, scene: Scene, spectrum: &str, targets: &[Target]) -> Self {
        Self {
            name: name.into(),
            about: about.into(),
            paper: String::new(),
            sims: match scene {
                Scene::Chime | Scene::EModes => 2000,
                Scene::Sparse => 5000,
                _ => 1000,
            },
            scene,
            spectra: vec![spectrum.into()],
            method: Method::default(),
            lacks_theory: false,
            targets: targets.into(),
        }
    }

    fn tail(self, share: &str) -> Self {
        Self {
            paper: if share.is_empty() { String::new() } else { format!("tail {share}%") },
            ..self
        }
    }

    fn exact(self) -> Self {
        Self { method: Method::Exact(Exact::default()), ..self }
    }

    fn narrow_kernel(self) -> Self {
        Self { method: Method::NarrowKernel, ..self }
    }

    /// The fields of each spectrum.
    pub(super) fn pairs(&self) -> impl Iterator<Item = [&str; 2]> {
        self.spectra.iter().map(|spectrum| {
            let words: Vec<&str> = spectrum.split(' ').collect();
            [words[0], words[2]]
        })
    }
}

/// Table I: the four fields, their modes, and the paper's KS probabilities for one catalogue and
/// for several. Gm has a mask for its completeness, and Mv is a map of the velocity.
const TABLE: [([&str; 4], &str, [&str; 2]); 16] = [
    (["C0", "C0", "C0", "C0"], "0000", ["0.45", "0.43"]),
    (["C0", "M0", "C0", "M0"], "0000", ["0.71", "0.97"]),
    (["G0", "C0", "G0", "C0"], "0000", ["0.75", "0.63"]),
    (["Gm", "M0", "Gm", "M0"], "0000", ["0.94", "0.19"]),
    (["G0", "G0", "G0", "G0"], "0000", ["0.12", "0.00013"]),
    (["P0", "Mv", "P0", "Mv"], "0000", ["0.51", "0.46"]),
    (["C2", "C2", "C2", "C2"], "EEEE", ["0.63", "0.93"]),
    (["C2", "C2", "C2", "C2"], "EBEB", ["0.06", "0.28"]),
    (["C2", "C2", "C2", "C2"], "BBBB", ["0.56", "0.50"]),
    (["P2", "P2", "P2", "P2"], "EEEE", ["0.97", "0.97"]),
    (["P2", "P2", "P2", "P2"], "EBEB", ["0.81", "0.38"]),
    (["P2", "P2", "P2", "P2"], "BBBB", ["0.21", "0.17"]),
    (["C0", "C0", "C0", "C2"], "000E", ["0.81", "0.54"]),
    (["C0", "C0", "C2", "C2"], "00EE", ["0.20", "0.83"]),
    (["C0", "C2", "C0", "C2"], "0E0E", ["0.51", "0.71"]),
    (["C2", "C2", "C0", "C2"], "EE0E", ["0.79", "0.63"]),
];

const NOT_GAUSSIAN: Target = Target::Bounded([0.9, 1.12], [0.75, 1.2]);

fn table_case(row: usize, is_cross: bool) -> Case {
    let (kinds, modes, paper) = TABLE[row];
    let mut catalogs = ["a", "b", "c", "d"].into_iter();
    let fields = kinds.map(|kind| match kind.starts_with('M') {
        true => kind.to_string(),
        false => format!("{kind}_{}", catalogs.next().filter(|_| is_cross).unwrap_or("a")),
    });
    let spectrum = |i: usize| {
        let modes = &modes[i..i + 2];
        format!("{} × {} {}", fields[i], fields[i + 1], if modes == "00" { "" } else { modes })
            .trim_end()
            .into()
    };
    let mut spectra: Vec<String> = vec![spectrum(0), spectrum(2)];
    spectra.dedup();
    let targets: &[Target] = match (is_cross, spectra.len()) {
        // B modes of (1 + δ) v are products of two fields, and far from Gaussian.
        _ if row == 10 || row == 11 => &[NOT_GAUSSIAN],
        (true, _) => &[Target::Block],
        (false, 1) => &[Target::Chi2(0.05)],
        (false, _) => &[Target::Chi2(0.05), Target::Block],
    };
    let scene = if kinds[0].starts_with('C') { Scene::Sampled } else { Scene::Densities };
    let name = format!("table1-{:02}-{}", row + 1, if is_cross { "cross" } else { "auto" });
    let legs = kinds.join(" ").replace('P', "Π").replace(['m', 'v'], "0");
    let about = if modes == "0000" { legs } else { format!("{legs}, {modes}") };
    let paper = format!("KS {}", paper[usize::from(is_cross)]);
    Case { spectra, paper, ..Case::new(&name, &about, scene, "", targets) }
}

pub(super) fn all() -> Vec<Case> {
    use Target::{Bounded, Chi2, Exact, Fitted, Tail, Variances};
    let rows =
        (0..TABLE.len()).flat_map(|row| [false, true].map(|is_cross| table_case(row, is_cross)));
    let mut cases: Vec<Case> = rows.collect();
    for (name, scene, tails) in
        [("CHIME", Scene::Chime, ["7", "5.8"]), ("DSA", Scene::Dsa, ["4.9", "4.7"])]
    {
        let case = |method: &str, about: &str, targets: &[Target]| {
            let (about, name) = (format!("{name}-like bursts, {about}"), name.to_lowercase());
            Case::new(&format!("{name}-{method}"), &about, scene, "dm × dm", targets)
        };
        cases.push(case("auto", "default", &[Tail, Exact]));
        cases.push(case("nka", "narrow kernel", &[Tail]).narrow_kernel().tail(tails[0]));
        cases.push(case("exact", "exact", &[Tail, Exact]).exact().tail(tails[1]));
    }
    for (field, tail) in [("noisy", "4"), ("noiseless", "5.9")] {
        for modes in ["EE", "BB"] {
            let (name, about) = (
                format!("shear-{field}-{}", modes.to_lowercase()),
                format!("DES-like shear, {field}, {modes}"),
            );
            cases.push(
                Case::new(
                    &name,
                    &about,
                    Scene::Shear,
                    &format!("{field} × {field} {modes}"),
                    &[Tail],
                )
                .tail(tail),
            );
        }
    }
    for field in ["randoms", "mask"] {
        let (name, about) =
            (format!("lrg-{field}"), format!("lognormal LRG-like clustering, with {field}"));
        cases.push(
            Case::new(&name, &about, Scene::Galaxies, &format!("{field} × {field}"), &[Tail])
                .tail("6.8–6.9"),
        );
    }
    cases.push(Case::new(
        "sparse",
        "sparse Poisson sources",
        Scene::Sparse,
        "counts × counts",
        &[Variances(0.1)],
    ));
    // The narrow kernel fails where E is far above B, as the paper says.
    let limits = [
        ("EE", Bounded([0.95, 1.2], [0.7, 1.1])),
        ("EB", Bounded([0.5, 1.0], [0.9, 7.0])),
        ("BB", Bounded([1.0, 1.4], [0.65, 1.1])),
    ];
    for (modes, limit) in limits {
        let case = |method: &str, about: &str, targets: &[Target]| {
            let (name, about) = (
                format!("e-only-{method}-{}", modes.to_lowercase()),
                format!("E-only signal, {about}, {modes}"),
            );
            Case::new(&name, &about, Scene::EModes, &format!("shear × shear {modes}"), targets)
        };
        cases.extend([
            case("exact", "exact", &[Exact]).exact(),
            case("auto", "default", &[Exact]),
            case("nka", "narrow kernel", &[limit]).narrow_kernel(),
        ]);
    }
    let about = "two fields with correlated noise on one catalogue";
    cases.push(Case::new(
        "shared-noise",
        about,
        Scene::SharedNoise,
        "first × second",
        &[Chi2(0.07)],
    ));
    for (modes, row) in [("EB", 11), ("BB", 12)] {
        let name = format!("gaussian-momentum-{}", modes.to_lowercase());
        let (about, spectrum) =
            (format!("row {row} with a Gaussian Π2, {modes}"), format!("P2 × P2 {modes}"));
        cases.push(Case::new(
            &name,
            &about,
            Scene::GaussianMomentum,
            &spectrum,
            &[Chi2(0.05), Exact],
        ));
    }
    for (name, about, scene, spectrum, sky_fraction) in [
        ("shear-ee", "DES-like shear, noisy, EE", Scene::Shear, "noisy × noisy EE", 0.12),
        ("shear-bb", "DES-like shear, noisy, BB", Scene::Shear, "noisy × noisy BB", 0.12),
        ("lrg", "LRG-like clustering", Scene::Galaxies, "randoms × randoms", 0.4),
        ("e-only", "E-only signal, EE", Scene::EModes, "shear × shear EE", 0.2),
    ] {
        let (name, about) = (format!("no-theory-{name}"), format!("{about}, signal from the data"));
        cases.push(Case {
            lacks_theory: true,
            ..Case::new(&name, &about, scene, spectrum, &[Fitted(sky_fraction)])
        });
    }
    cases
}
