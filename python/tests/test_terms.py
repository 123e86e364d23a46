"""A covariance as a sum of named terms: calibration, and the user's own."""

import json
import pickle

import h5py
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from skies import box, gaussian, power_law

import catell
from catell import Analysis, Bins, Catalog, Field, InputError, Pair

BINS = Bins([2, 8, 16, 24])
PAIRS = [Pair("s0", "s0", min_ell=8), Pair("s1", "s0"), Pair("g", "s1", max_ell=15), Pair("g", "g")]
SIZE, UNCUT = 3 * 2 + 4 * 3 + 2 * 2 + 3, 3 * (3 + 4 + 2 + 1)
CL = power_law(40, -1.5)
THEORY = {("*", "*"): 0.5 * CL} | {(name, name): CL for name in ("s0", "s1", "g")}


def analysis(errors=None, of_g=None, **options):
    rng = np.random.default_rng(0)
    positions = box(rng, 4000, lat=(-20, 90))
    shear, catalog = gaussian(rng, CL, positions, 2), Catalog(*positions)
    split = catell.Split(np.arange(4000) % 2, values=[0, 1])
    fields = {
        "s": Field.sampled(
            catalog, shear, split=split, calibration_error=errors, quantity="galaxy_shear"
        ),
        "g": Field.sampled(
            catalog, gaussian(rng, CL, positions), calibration_error=of_g, quantity="galaxy_density"
        ),
    }
    return Analysis(fields, BINS, pairs=PAIRS, **options)


def matrix(size, seed=0):
    root = 1e-4 * np.random.default_rng(seed).normal(size=(size, 3))
    return root @ root.T


@pytest.fixture(scope="module")
def plain():
    return analysis().run("nka", THEORY)


@pytest.fixture(scope="module")
def summed():
    return analysis(0.05, added={"mine <b>": matrix(SIZE)}).run("nka", THEORY)


def theory_vector(result):
    def of(point):
        spectrum = result.spectrum(*point.fields)
        return spectrum.theory[point.components][list(spectrum.ell).index(point.ell)]

    return np.array([of(point) for point in result.data_points()])


def test_terms_sum_to_the_whole(plain, summed):
    assert list(plain.covariance_terms()) == ["gaussian"]
    terms = summed.covariance_terms()
    assert list(terms) == ["gaussian", "calibration", "mine <b>"]
    assert_array_equal(terms["gaussian"], plain.joint_covariance())
    assert_allclose(terms["mine <b>"], matrix(SIZE), 1e-15)
    assert_array_equal(sum(terms.values()), summed.joint_covariance())
    # BE is EB, in every term.
    block = summed.covariance(("s0", "s0"), ("g", "g"))
    assert_array_equal(block[0, 1], block[1, 0])
    assert_array_equal(block[1, 1, :, 0, 0], summed.joint_covariance()[4:6, -3:])


def test_calibration_is_the_scatter_of_rescaled_theories():
    errors, correlations = np.array([0.01, 0.02, 0.005]), np.eye(3)
    correlations[0, 1] = correlations[1, 0] = 0.6
    correlations[2, :2] = correlations[:2, 2] = [0.2, -0.3]
    entries = {("s*", "*"): 0.2, ("s*", "s*"): 0.6, ("g", "s1"): -0.3}
    result = analysis(errors[:2], errors[2], calibration_correlations=entries).run("nka", THEORY)
    m = np.random.default_rng(0).multivariate_normal(
        [0] * 3, correlations * np.outer(errors, errors), 200_000
    )
    factors = dict(zip(["s0", "s1", "g"], 1 + m.T, strict=True))
    draws = np.array([factors[p.fields[0]] * factors[p.fields[1]] for p in result.data_points()])
    expected = np.cov(draws * theory_vector(result)[:, None])
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert (np.abs(result.covariance_terms()["calibration"] - expected) <= 0.015 * scale).all()


def test_without_a_theory_calibration_takes_the_fitted_signal():
    result = analysis(of_g=0.05).run("nka")
    errors = np.sqrt(np.diag(result.covariance_terms()["calibration"]))[-3:]
    assert_allclose(errors, 0.1 * result.bandpowers("g", "g")[0, 0], 0.3)


def test_an_added_term_follows_the_scale_cuts():
    kept = [1, 2, 4, 5, 7, 8, *range(9, 21), 21, 22, 24, 25, 27, 28, 29]
    result = analysis(added={"x": matrix(UNCUT)}).run("nka", THEORY)
    assert_allclose(result.covariance_terms()["x"], matrix(UNCUT)[np.ix_(kept, kept)], 1e-15)


def test_terms_follow_d_ell_and_pickles(summed):
    ell = np.array([point.ell for point in summed.data_points()])
    factors = ell * (ell + 1) / (2 * np.pi)
    scaled = pickle.loads(pickle.dumps(summed)).to_d_ell()
    for name, term in summed.covariance_terms().items():
        assert_allclose(scaled.covariance_terms()[name], term * np.outer(factors, factors), 1e-14)


def test_files_have_the_sum_and_each_term(plain, summed, tmp_path):
    assert tmp_path / "spectra_covariance.fits" in summed.write(tmp_path, d_ell=True)
    with fits.open(tmp_path / "spectra_covariance.fits") as hdus:
        stored = {hdu.header["TERM"]: hdu.data.copy() for hdu in hdus[1:]}
    for name, term in summed.to_d_ell().covariance_terms().items():
        assert_array_equal(stored[name], term)
    with fits.open(tmp_path / "spectra_covariance.fits") as hdus:
        hdus[:2].writeto(tmp_path / "one.fits")
    with pytest.raises(InputError, match="without `d_ell`"):
        analysis(added={"back": tmp_path / "one.fits"})
    report = (tmp_path / "report.html").read_text()
    assert "share of the variance" in report and "mine <b>" not in report
    export, kept = (
        summed.to_sacc(likelihood=True),
        [p.components == (0, 0) for p in summed.data_points()],
    )
    assert_array_equal(export.covariance.dense, summed.joint_covariance()[np.ix_(kept, kept)])
    assert json.loads(export.metadata["covariance_terms"]) == list(stored)
    plain.write(tmp_path)
    assert not (tmp_path / "spectra_covariance.fits").exists()


def test_the_plot_has_each_terms_share(summed):
    from matplotlib.figure import Figure

    lines = summed.plot_terms("s0", "s1", "EB", ax=Figure().subplots()).lines
    assert_allclose(sum(line.get_ydata() for line in lines), 1)
    variances = summed.errors("s0", "s1")[0, 1] ** 2
    assert_allclose(lines[2].get_ydata(), np.diag(matrix(SIZE))[12:15] / variances)


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["covariance"] = values


@pytest.mark.parametrize(
    "name, write",
    [
        ("m.npy", np.save),
        ("m.npy", lambda path, values: np.save(path, np.asfortranarray(values, ">f4"))),
        ("m.txt", np.savetxt),
        ("m.csv", lambda path, values: np.savetxt(path, values, delimiter=",")),
        ("m.fits", fits.writeto),
        ("m.h5", write_hdf5),
    ],
)
@pytest.mark.parametrize("bins", [1, 3, 1100])
def test_a_term_comes_from_a_file(tmp_path, name, write, bins):
    write(tmp_path / name, matrix(bins))
    options = {"mask_lmax": 1, "added": {"x": tmp_path / name}}
    field = Field.sampled(Catalog(*box(np.random.default_rng(0), 100)), np.arange(100.0))
    result = Analysis({"f": field}, Bins(np.arange(bins + 1)), **options).run(
        "nka", {("f", "f"): np.zeros(bins)}
    )
    assert_allclose(result.covariance_terms()["x"], matrix(bins), 1e-6)


def lopsided():
    values = matrix(SIZE)
    values[3, 5] *= 1.01
    return values


@pytest.mark.parametrize(
    "options, words",
    [
        (
            {"added": {"x": matrix(7)}},
            f"is 7 × 7, but the data vector has {SIZE} bandpowers, or {UNCUT}",
        ),
        ({"added": {"x": np.ones((SIZE, 2))}}, "must be square"),
        ({"added": {"x": lopsided()}}, r"symmetric.*\[3, 5\]"),
        ({"added": {"x": np.full((SIZE, SIZE), np.nan)}}, "finite"),
        ({"added": {"gaussian": matrix(SIZE)}}, "rename"),
        ({"added": {"calibration": matrix(SIZE)}, "errors": 0.01}, "rename"),
        ({"added": {"x": "absent.npy"}}, "absent.npy"),
        ({"errors": -0.01}, "fraction"),
        ({"errors": 1}, "0.01 for 1%"),
        ({"errors": [0.01] * 3}, "each of the 2 parts"),
        ({"errors": 0.01, "calibration_correlations": {("s0", "s1"): 1.1}}, "from −1 to 1"),
        ({"errors": 0.01, "calibration_correlations": {("s0", "g"): 0.5}}, "each have"),
        (
            {"errors": 0.01, "calibration_correlations": {("s0", "s1"): 0.5, ("s1", "s0"): 0.2}},
            "twice",
        ),
        (
            {"errors": 0.01, "of_g": 0.01, "calibration_correlations": {("*", "*"): -0.9}},
            "eigenvalue",
        ),
    ],
)
def test_bad_terms_are_refused_before_any_work(options, words):
    with pytest.raises(InputError, match=words):
        analysis(**options).plan("nka")


def test_a_term_that_makes_the_sum_negative_is_named_as_a_cause():
    result = analysis(added={"x": -np.eye(SIZE)}).run("nka", THEORY)
    assert any("Check the added terms" in warning for warning in result.warnings)


def test_simulations_check_the_gaussian_term_alone(plain):
    simulated = analysis(0.05, added={"x": matrix(SIZE)}).simulate(10, "nka", THEORY)
    assert_array_equal(simulated.results.joint_covariance(), plain.joint_covariance())
    assert any(note.endswith("leave out: calibration, x") for note in simulated.results.notes)


def test_without_a_covariance_there_are_no_terms():
    result = analysis(0.05).run("none")
    assert any(note.endswith("left out too: calibration") for note in result.notes)
    with pytest.raises(InputError, match="no covariance"):
        result.covariance_terms()


@pytest.mark.parametrize(
    "kind", ["diagonal", "banded", "blocks", "ill-conditioned", "singular", "indefinite"]
)
def test_the_lowest_eigenvalue_of_a_large_matrix_is_numpys(kind):
    size, rng = 1200, np.random.default_rng(0)
    root, apart = rng.normal(size=(size, size + 20)), np.abs(np.subtract.outer(*[range(size)] * 2))
    added = {
        "diagonal": np.eye(size),
        "banded": 0.4**apart,
        "blocks": np.kron(np.eye(size // 2), [[1, 0.3], [0.3, 1]]),
        "ill-conditioned": root @ root.T,
        "singular": root[:, 50:] @ root[:, 50:].T,
        "indefinite": np.eye(size) + 0.6 * (apart == 1),
    }[kind]
    catalog = Catalog(*box(rng, 2000, lat=(-90, 90)))
    fields = {f"f{i}": Field.sampled(catalog, 1e-9 * rng.normal(size=2000)) for i in range(15)}
    result = Analysis(fields, Bins.linear(2, 22, 2), added={"x": added}).run("nka")
    covariance = result.joint_covariance()
    errors = np.sqrt(np.diag(covariance))
    expected = np.linalg.eigvalsh(covariance / errors / errors[:, None])[0]
    assert result.covariance_summary.lowest_eigenvalue == pytest.approx(expected, 1e-4, 1e-13)
