"""Theory and covariance terms from a cosmology, against pyccl's own projections."""

import re
import subprocess
import sys

import numpy as np
import pyccl as ccl
import pytest
from examples import ROOT
from halos import COSMOLOGY, NSIDE, PARAMETERS, Reference, block, cap, fields, peak, tracer
from numpy.testing import assert_allclose, assert_array_equal
from skies import centres
from tomography import Survey

import catell
from catell import Analysis, Bins, Field, InputError
from catell.ccl import Model

BINS = Bins([2, 30, 60, 110, 170, 250])
TERMS = ["ssc", "connected"]
FOOTPRINTS = ["one cap", "three footprints"]
BLOCKS = [("ss", "ss"), ("gg", "gg"), ("ss", "sg"), ("sk", "gk")]
SKY = np.ones(12 * 32**2)


def run_beside_pyccl(footprints, radii, bins, **options):
    masks = dict.fromkeys("sgk", cap(0, 50, radii[0]))
    if footprints != "one cap":
        uneven = masks["s"] * (1 + centres(NSIDE)[1] / 90) / 2
        masks = {"s": uneven, "g": cap(40, 35, radii[1]), "k": cap(20, 40, radii[2])}
    own = fields(masks)
    result = Analysis(own, bins, **options).run("nka", Model(COSMOLOGY, TERMS))
    return result, Reference(own, masks)


@pytest.fixture(scope="module", params=FOOTPRINTS)
def projected(request):
    return run_beside_pyccl(request.param, [40, 30, 70], BINS)


@pytest.fixture(scope="module", params=FOOTPRINTS)
def unwindowed(request):
    """On more than half of the sky single multipoles decouple, and their windows are one."""
    return run_beside_pyccl(request.param, [100, 110, 130], Bins(range(2, 101)), window_lmax=99)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("first, second", BLOCKS)
def test_terms_are_those_of_pyccl(projected, term, first, second):
    (result, reference), pairs = projected, (tuple(first), tuple(second))
    assert_allclose(block(result, term, *pairs), reference.windowed(term, result, *pairs), 0.03)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("first, second", BLOCKS)
def test_single_multipoles_are_those_of_pyccl(unwindowed, term, first, second):
    # The lowest still hold some of the monopole and the dipole, which are in no bin.
    (result, reference), ell = unwindowed, np.array([8, 12, 20, 45, 99])
    found = block(result, term, tuple(first), tuple(second))[np.ix_(ell - 2, ell - 2)]
    assert_allclose(found, getattr(reference, term)((*first, *second), 1.0 * ell), 0.03)


def test_the_lowest_multipoles_of_shear_are_a_direct_sum(unwindowed):
    """They come from the nearest few Mpc, where pyccl's own steps are too long."""
    result, reference = unwindowed
    reference.connected("ssss", np.array([2.0]))
    shear, squares = reference.tracers["s"], reference.masks["s"] ** 2
    chi = np.geomspace(0.02, shear.chi_max, 1000)
    scales, kernel = COSMOLOGY.scale_factor_of_chi(chi), shear.get_kernel(chi)[0]
    area = 4 * np.pi * squares.mean() ** 2 / np.mean(squares**2)
    for ell in (2, 3, 4):
        nodes = zip((ell + 0.5) / chi[:, None], scales, strict=True)
        trispectrum = np.ravel([reference.trispectrum(k, a) for k, a in nodes])
        kernels = (kernel * shear.get_f_ell(ell)[0] / (ell + 0.5) ** 2) ** 4
        direct = np.trapezoid(kernels * trispectrum / chi**6, chi) / area
        found = block(result, "connected", ("s", "s"), ("s", "s"))[ell - 2, ell - 2]
        assert_allclose(found, direct, 0.03)


def whole_sky(quantity, redshifts=None, mask=SKY, **options):
    spin = 2 * (quantity == "galaxy_shear")
    return Field.map(None, mask, spin=spin, quantity=quantity, redshifts=redshifts, **options)


def test_the_theory_is_that_of_pyccl():
    rng, coarse, z = np.random.default_rng(0), np.linspace(0, 2, 21), peak(0, 1)[0]
    redshifts = {
        "wide": peak(0.8, 0.25),
        "thin": peak(0.3, 0.015),
        "rough": (z, peak(0.6, 0.1)[1] * rng.uniform(0.7, 1.3, len(z))),
        "coarse": (coarse, coarse**2 * np.exp(-3 * coarse)),
        "top-hat": (np.linspace(0.4, 0.55, 30), np.ones(30)),
        "near": (z, np.exp(-z / 0.1)),
    }
    sky = np.ones(12 * 512**2)
    own = {"k": whole_sky("cmb_convergence", None, sky)}
    for name, nz in redshifts.items():
        own[f"g {name}"] = whole_sky("galaxy_density", nz, sky, bias=2)
        own[f"s {name}"] = whole_sky("galaxy_shear", nz, sky)
    bins = Bins([2, 3, 10, 11, 100, 101, 1000, 1001])
    result = Analysis(own, bins, mask_lmax=1, window_lmax=1000).run("none", Model(COSMOLOGY))
    tracers, ell = {name: tracer(field) for name, field in own.items()}, [2, 10, 100, 1000]
    expected = {
        (a, b): ccl.angular_cl(COSMOLOGY, tracers[a], tracers[b], ell) for a, b in result.pairs
    }
    for a, b in result.pairs:
        found, size = (
            result.spectrum(a, b).theory[0, 0, ::2],
            np.sqrt(expected[a, a] * expected[b, b]),
        )
        assert (np.abs(found - expected[a, b]) < 1e-3 * size).all(), (a, b)
    # pyccl leaves out the tails of kernels, which matter where two samples hardly overlap.
    chi = np.linspace(1e-3, tracers["g wide"].chi_max, 4000)
    a = COSMOLOGY.scale_factor_of_chi(chi)
    power = [
        COSMOLOGY.nonlin_matter_power((np.array(ell) + 0.5) / x, y)
        for x, y in zip(chi, a, strict=True)
    ]
    kernels = 4 * tracers["g wide"].get_kernel(chi)[0] * tracers["g near"].get_kernel(chi)[0]
    direct = (chi[1] - chi[0]) * (kernels / chi**2) @ power
    assert_allclose(result.spectrum("g wide", "g near").theory[0, 0, ::2], direct, 3e-4)


@pytest.fixture(scope="module")
def small():
    shear = whole_sky("galaxy_shear", peak(0.8, 0.25), noise_variance=1e-6)
    other = Field.map(np.random.default_rng(0).normal(size=len(SKY)), SKY)
    return Analysis({"s": shear, "x": other}, Bins([2, 20, 40]))


def test_other_fields_keep_their_tables_and_get_no_terms(small):
    model = Model(COSMOLOGY, "ssc", spectra={("x", "x"): np.full(50, 1e-3)})
    result = small.run("nka", model)
    assert_allclose(result.spectrum("x", "x").theory, 1e-3, 1e-3)
    assert result.spectrum("s", "x").theory is None
    assert block(result, "ssc", ("s", "s"), ("s", "s")).min() > 0
    assert not block(result, "ssc", ("x", "x"), ("x", "x")).any()
    assert any("has no ssc for s × x, x × x" in warning for warning in result.warnings)


def test_a_table_replaces_a_prediction(small):
    result = small.run("none", Model(COSMOLOGY, spectra={("s", "s"): np.full(50, 1e-3)}))
    assert_allclose(result.spectrum("s", "s").theory[0, 0], 1e-3, 1e-3)


def test_a_contradicted_prediction_is_blamed_on_the_cosmology():
    sky = np.random.default_rng(0).normal(size=len(SKY))
    field = Field.map(sky, SKY, quantity="cmb_convergence")
    result = Analysis({"k": field}, Bins([2, 20, 40])).run("nka", Model(COSMOLOGY))
    assert any("Check the cosmology" in warning for warning in result.warnings)


def test_a_halo_model_of_ones_own(small):
    def term(halo_model):
        model = Model(COSMOLOGY, "connected", halo_model=halo_model)
        return small.run("nka", model).covariance_terms()["connected"][0, 0]

    parts = {"mass_function": "Tinker10", "halo_bias": "Tinker10", "mass_def": "200m"}
    profile = ccl.halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
    named = term({"mass_function": "Tinker10"})
    assert named == term((ccl.halos.HMCalculator(**parts), profile))
    assert 0.01 < abs(named / term(None) - 1) < 0.5


def test_galaxies_at_no_distance_draw_a_warning():
    z = np.linspace(0, 2, 200)

    def run(nz):
        field = whole_sky("galaxy_density", (z, nz * np.exp(-50 * (z - 0.2) ** 2)), bias=1.5)
        result = Analysis({"g": field}, Bins([8, 16, 24])).run("nka", Model(COSMOLOGY, TERMS))
        terms, warnings = result.covariance_terms(), " ".join(result.warnings)
        share = 1 - np.diag(terms["gaussian"]) / np.diag(result.joint_covariance())
        return 100 * share.max(), re.findall(r"up to (\d+)% of a variance of g × g", warnings)

    (share, [stated]), (far_share, nothing) = run(1), run(z > 0.02)
    assert not nothing and float(stated) == pytest.approx(share - far_share, abs=1.5)


def test_thin_slices_draw_a_warning_about_limber():
    field = whole_sky("galaxy_density", peak(0.5, 0.02), bias=1)
    for min_ell, is_doubted in [(2, True), (40, False)]:
        pairs = [catell.Pair("g", "g", min_ell=min_ell)]
        result = Analysis({"g": field}, Bins([2, 40, 60]), pairs=pairs).run(
            "none", Model(COSMOLOGY)
        )
        assert any("Limber" in warning for warning in result.warnings) == is_doubted


@pytest.mark.parametrize(
    "field, words",
    [
        (whole_sky("galaxy_shear"), "n\\(z\\) of field f"),
        (whole_sky("galaxy_density", peak(0.5, 0.1)), "`bias` of field f"),
        (whole_sky("galaxy_shear", ([0, 2, 1, 3, 4], [1] * 5)), "redshifts that rise"),
        (whole_sky("galaxy_shear", (range(5), [0] * 5)), "sums to 0"),
        (whole_sky("galaxy_shear", peak(0.5, 0.1), bias=2), "needs quantity"),
        (whole_sky("galaxy_shaer"), "predicts none of the fields"),
        (Field.map(None, np.ones(3072), quantity="galaxy_shear"), "has spin 0"),
        (whole_sky("galaxy_shear", (np.arange(5) * 1e4, [1] * 5)), "pyccl refuses field f"),
    ],
)
def test_what_a_cosmology_cannot_predict_is_refused(field, words):
    with pytest.raises(InputError, match=words):
        Analysis({"f": field}, Bins([2, 20])).run("none", Model(COSMOLOGY))


def test_bad_models_are_refused(small, monkeypatch):
    for arguments in [
        {"terms": ["cng"]},
        {"halo_model": {"hmf": "Tinker08"}},
        {"halo_model": {"halo_bias": "Nobody"}},
    ]:
        with pytest.raises(InputError):
            Model(COSMOLOGY, **arguments)
    gravity = ccl.modified_gravity.MuSigmaMG(sigma_0=0.1)
    modified = ccl.Cosmology(
        **PARAMETERS, matter_power_spectrum="linear", mg_parametrization=gravity
    )
    with pytest.raises(InputError, match="modified gravity|pyccl refuses"):
        small.run("none", Model(modified))
    monkeypatch.setitem(sys.modules, "pyccl", None)
    with pytest.raises(ImportError, match=re.escape("catell[ccl]")):
        Model(COSMOLOGY)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """The survey of 44 pairs, with a cosmology for its tables."""
    survey = Survey(tmp_path_factory.mktemp("cosmology"), 20_000, 63, 21)
    text = survey.text[: survey.text.index("[[theory]]")]
    text = text.replace('"galaxy_shear"', '"galaxy_shear"\ncalibration_error = 0.01')
    text = text.replace('"galaxy_density"', '"galaxy_density"\nbias = [1.4, 1.5, 1.6, 1.7, 1.8]')
    text += '[covariance]\nmethod = "nka"\nterms = ["ssc", "connected"]\n[cosmology]\n'
    text += "".join(f"{key} = {value!r}\n" for key, value in PARAMETERS.items())
    z, means = peak(0, 1)[0], [0.5, 0.7, 0.9, 1.1, 0.3, 0.47, 0.62, 0.77, 0.92]
    rows = [peak(mean, 0.2 if i < 4 else 0.06)[1] for i, mean in enumerate(means)]
    header = "z," + ",".join([f"src{i}" for i in range(4)] + [f"lens{i}" for i in range(5)])
    table = np.transpose([z, *rows])
    np.savetxt(survey.folder / "nz.csv", table, delimiter=",", header=header, comments="")
    (survey.folder / "analysis.toml").write_text(text)
    return survey.folder / "analysis.toml"


def program(*arguments, before=""):
    script = f"import sys; {before}from catell.__main__ import main; sys.exit(main())"
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )


def test_44_pairs_are_positive_and_the_program_gives_the_same(config):
    from astropy.io import fits

    analysis = Analysis.from_toml(config)
    result = analysis.run()
    terms = result.covariance_terms()
    assert len(result.pairs) == 44 and list(terms) == ["gaussian", *TERMS, "calibration"]
    assert result.covariance_summary.lowest_eigenvalue > 0
    for name in TERMS:
        errors = np.sqrt(np.diag(terms[name])) + 1e-300
        assert np.linalg.eigvalsh(terms[name] / errors / errors[:, None])[0] > -1e-8
    assert result.fields["lens3"].columns["bias"] == ["1.7"]
    assert_array_equal(
        analysis.run(theory=Model(COSMOLOGY, TERMS)).joint_covariance(), sum(terms.values())
    )
    done = program("run", config)
    assert done.returncode == 0, done.stderr
    for name, term in terms.items():
        assert_array_equal(fits.getdata(config.parent / "spectra_covariance.fits", name), term)
    with pytest.warns(catell.CatellWarning, match="replaces the \\[cosmology\\]"):
        analysis.plan(theory={})


@pytest.mark.parametrize(
    "old, new, before, words",
    [
        ("", "", "sys.modules['pyccl'] = None; ", "install catell[ccl]"),
        ("sigma8", "sigma_8", "", "'sigma8'"),
        ("h = 0.68", "h = 68", "", "over 100"),
        ("h = 0.68", "", "", "pyccl refuses the cosmology"),
        ("transfer_function", "#", "sys.modules['camb'] = None; ", "pyccl needs camb"),
    ],
)
def test_the_program_says_what_is_missing(config, old, new, before, words):
    changed = config.with_name("changed.toml")
    changed.write_text(config.read_text().replace(old, new))
    done = program("run", changed, "--dry-run", before=before)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr


def test_the_example_recovers_sigma8():
    command = [sys.executable, ROOT / "examples" / "sigma8.py", "20"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    values, errors = np.array([re.findall(r"\d\.\d+", line) for line in lines[:-1]], float).T
    assert len(values) == 20 and errors.max() < 0.02
    assert abs(values.mean() - 0.8) < 3 * values.std(ddof=1) / np.sqrt(20)
    assert 0.5 < values.std(ddof=1) / errors.mean() < 1.4
