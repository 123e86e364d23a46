"""Bandpowers average to the windowed theory, and what should change nothing changes nothing."""

import pickle

import healpy as hp
import numpy as np
import pytest
import sacc
import skies
from astropy.io import fits
from skies import box, centres, following, power_law, run, shift, with_holes

import catell
import catell.pymaster as nmt
from catell import Analysis, Bins, Catalog, Field


def exact_mean(describe, draws, theory, bins, **options):
    """A result, and the mean of its data vector where the values are Σ z_k draws[k].

    `draws` is [k, value], and z has unit variance. Bandpowers are quadratic in the values, so their
    mean is a sum over the singular vectors of `draws`.
    """
    _, sizes, vectors = np.linalg.svd(draws, full_matrices=False)

    def results(values, covariance="none"):
        return Analysis(describe(values), bins, **options).run(covariance, theory)

    # Values that are exactly zero would stand for a forecast.
    offset = results(1e-9 * draws.sum(0)).data_vector()
    kept = (sizes[:, None] * vectors)[sizes > 1e-6 * sizes[0]]
    mean = offset + sum(results(values).data_vector() - offset for values in kept)
    return results(np.random.default_rng(0).normal(size=len(draws)) @ draws, "nka"), mean


def off(result, mean, long=True, cl=None):
    """The most σ between a mean data vector and the windowed theory."""
    predicted = []
    for point in result.data_points():
        theory = result.spectrum(*point.fields).theory
        if not long:
            windows = result.windows(*point.fields)[:, :, :, 0, 0]
            theory = windows @ cl[: windows.shape[-1]]
        predicted.append(theory[(*point.components, point.bin)])
    return np.abs((mean - predicted) / np.sqrt(np.diag(result.joint_covariance()))).max()


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("edges", [[2, 5, 8, 12], [2, 6]], ids=["to 3 nside", "below"])
def test_a_map_under_a_rough_mask_with_a_sky_past_3_nside(spin, edges):
    rng, cl = np.random.default_rng(1), power_law(26, -2)
    mask = (np.arange(192) < 90) * rng.random(192)
    draws = skies.modes(cl, centres(4), spin) * (mask > 0)

    def describe(values):
        return {"f": Field.map(values.reshape(-1, 192), mask)}

    arguments = describe, draws.reshape(len(draws), -1), {("f", "f"): cl}, Bins(edges)
    result, mean = exact_mean(*arguments)
    assert off(result, mean) < 0.02
    assert off(result, mean, long=False, cl=cl) > 1
    assert (
        off(
            Analysis(describe(draws[0]), Bins(edges), window_lmax=26).run(theory=arguments[2]), mean
        )
        < 1e-4
    )


@pytest.mark.parametrize("weighting", ["c_ell", "d_ell"])
def test_sources_that_repeat_couple_power_from_far_above(weighting):
    rng, cl = np.random.default_rng(2), power_law(45, -1)
    positions = np.tile(box(rng, 40, lat=(0, 90)), 2)
    draws = skies.modes(cl, positions, 0)[:, 0]
    result, mean = exact_mean(
        lambda values: {"f": Field.sampled(Catalog(*positions), values)},
        draws,
        {("f", "f"): cl},
        Bins([2, 4, 7], weighting=weighting),
    )
    assert off(result, mean) < 0.02 and off(result, mean, long=False, cl=cl) > 0.3


FITS = {
    "mean": lambda templates: dict(subtract_mean=True),
    "templates": lambda templates: dict(templates=templates),
    "both, with known noise": lambda templates: dict(
        templates=templates, subtract_mean=True, noise_variance=0.01
    ),
}


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("fit", FITS)
def test_the_signal_that_a_fit_to_a_catalogue_takes_is_restored(fit, spin):
    """Beside a map of the same sky, without noise unless that is known."""
    rng, cl, count = np.random.default_rng(3), np.r_[power_law(9, -3, 100), 0], 100
    positions, mask = box(rng, count, (0, 150), (0, 70)), 1.0 * (np.arange(192) < 40)
    draws = np.concatenate([skies.modes(cl, p, spin) for p in (positions, centres(4))], axis=-1)
    shape, weights = draws.shape[1:], rng.uniform(0.5, 1.5, count)
    options = FITS[fit]([skies.gaussian(rng, cl, positions, spin) for _ in range(2)])
    draws = draws.reshape(len(draws), -1)
    if "noise_variance" in options:
        on_sources = np.broadcast_to(np.arange(shape[1]) < count, shape).ravel()
        draws = np.r_[draws, 0.1 * np.eye(draws.shape[1])[on_sources]]

    def describe(values):
        at_sources, on_pixels = np.split(values.reshape(shape), [count], axis=1)
        field = Field.sampled(Catalog(*positions), at_sources, weights=weights, **options)
        return {"s": field, "m": Field.map(on_pixels, mask)}

    pairs = [("s", "s"), ("s", "m"), ("m", "m")]
    result, mean = exact_mean(
        describe, draws, dict.fromkeys(pairs, cl), Bins([2, 6, 10]), window_lmax=9
    )
    assert off(result, mean) < 0.01
    assert off(result, mean + bias_vector(result)) > 0.05


def bias_vector(result):
    points = result.data_points()
    return np.array(
        [result.spectrum(*p.fields).deprojection_bias[(*p.components, p.bin)] for p in points]
    )


def pulls(residuals):
    """Means over their standard errors."""
    return np.mean(residuals, 0) / np.std(residuals, 0) * np.sqrt(len(residuals))


@pytest.mark.parametrize("footprint", ["completeness", "randoms"])
@pytest.mark.parametrize("kind", ["clustering", "clustering with a template", "momentum"])
def test_the_mean_and_the_signal_that_a_density_loses_are_restored(kind, footprint):
    rng, cl = np.random.default_rng(4), np.r_[power_law(11, -3, 30), 0]
    mask = 1.0 * (centres(4)[1] > 35)
    template = catell.SkyMap(skies.gaussian(rng, cl, centres(4))[0] + 1)
    residuals, biases = [], []
    for _ in range(500):
        positions = following(rng, mask, 5000)
        sky = skies.gaussian(rng, cl, positions)[0]
        given = mask if footprint == "completeness" else Catalog(*following(rng, mask, 5000))
        options = {footprint: given, "templates": None if kind == "clustering" else [template]}
        if kind == "momentum":
            field = Field.momentum(Catalog(*positions), sky + 3, subtract_mean=True, **options)
        else:
            kept = 2 * rng.random(len(sky)) < 1 + sky
            field = Field.clustering(Catalog(*positions[:, kept]), **options)
        spectrum = run(field, [0, 4, 12], cl, "none").spectrum("f", "f")
        residuals.append((spectrum.bandpowers - spectrum.theory).ravel())
        biases.append(spectrum.deprojection_bias.ravel())
    print(pulls(residuals), pulls(np.add(residuals, biases)))
    assert np.abs(pulls(residuals)).max() < 3.5
    assert np.abs(pulls(np.add(residuals, biases))).max() > 4


def test_taking_alpha_from_the_data_costs_the_masks_spectrum_over_the_count():
    rng = np.random.default_rng(5)
    cap = 1.0 * (np.arange(3072) < 600)
    sources = Catalog(*following(rng, cap, 1_000_000))
    result = run(Field.clustering(sources, completeness=cap), [2, 6, 12], np.zeros(12))
    masks = hp.anafast(hp.ud_grade(cap, 256), lmax=22, iter=0)
    matrix = catell.coupling_matrix(masks, Bins([2, 6, 12]))[0, 0, :, 0, 0]
    lost = (
        np.linalg.solve(matrix, [masks[2:6].mean(), masks[6:12].mean()]) / result.fields["f"].count
    )
    np.testing.assert_allclose(bias_vector(result), -lost, atol=0.01 * np.abs(lost).max())


def test_poisson_sources_in_coarse_steps_have_no_power():
    rng = np.random.default_rng(6)
    mask = with_holes(rng)
    field = Field.clustering(Catalog(*following(rng, mask, 3_000_000)), completeness=mask)
    result = run(field, Bins.linear(2, 202, 20), np.zeros(202))
    assert np.abs(result.data_vector() / result.errors("f", "f").ravel()).max() < 3.5
    assert result.warnings == []


def test_steps_take_no_memory_before_the_run():
    mask = with_holes(np.random.default_rng(6))
    field = Field.clustering(Catalog([10, 20], [40, 50]), completeness=mask)
    plan = Analysis({"f": field}, Bins([2, 10_001])).plan()
    assert [read.rows for read in plan.reads] == [3072, 2]


# What changes nothing


def survey(kind, *, offset=0.0, template_offset=0.0, outside=0, factor=1):
    """One field of this kind, with a template and a mean to fit."""
    rng, cl = np.random.default_rng(7), power_law(40, -2)
    kind, spin, footprint = kind
    mask = with_holes(rng, 4) * rng.uniform(0.5, 1, 192)
    positions, randoms = following(rng, mask, 8000), following(rng, mask, 30_000)
    template = skies.gaussian(rng, cl, centres(4), spin) + template_offset
    mask, *template = hp.ud_grade([mask, *template], 4 * factor)
    options = {"templates": [[catell.SkyMap(column) for column in template]]}
    if kind == "map":
        values = skies.gaussian(rng, cl, centres(4), spin) + offset
        return Field.map(values, mask, subtract_mean=True, **options)
    values = skies.gaussian(rng, cl, positions, spin) + offset
    positions = np.c_[positions, np.array(box(rng, outside, lat=(-80, -20)))]
    sources, values = Catalog(*positions), np.c_[values, np.ones((len(values), outside))]
    if kind == "sampled":
        return Field.sampled(sources, values, subtract_mean=True, **options)
    options[footprint] = mask if footprint == "completeness" else Catalog(*randoms)
    if kind == "momentum":
        return Field.momentum(sources, values, subtract_mean=True, **options)
    return Field.clustering(sources, **options)


FOOTPRINTS = ["completeness", "randoms"]
CLUSTERING = [("clustering", 0, footprint) for footprint in FOOTPRINTS]
MOMENTUM = [("momentum", spin, footprint) for spin in (0, 2) for footprint in FOOTPRINTS]
VALUED = [(kind, spin, None) for kind in ("sampled", "map") for spin in (0, 2)] + MOMENTUM
STEPPED = [kind for kind in CLUSTERING + MOMENTUM if kind[2] == "completeness"]
CHANGES = [
    *[(kind, {"offset": 500.0}) for kind in VALUED],
    *[(kind, {"template_offset": 9.0}) for kind in VALUED + CLUSTERING],
    *[(kind, {"outside": 300}) for kind in STEPPED],
    *[(kind, {"factor": factor}) for kind in STEPPED for factor in (2, 32)],
]


@pytest.mark.parametrize(("kind", "change"), CHANGES, ids=str)
def test_nothing_changes(kind, change):
    plain, changed = (run(survey(kind, **given), [2, 6, 12]) for given in ({}, change))
    assert shift(plain, changed) < 1e-3
    np.testing.assert_allclose(changed.errors("f", "f"), plain.errors("f", "f"), rtol=1e-3)
    if "outside" in change:
        assert changed.fields["f"].count == plain.fields["f"].count
        assert any("dropped 300 of" in warning for warning in changed.warnings)


@pytest.mark.parametrize("kind", STEPPED, ids=str)
def test_the_exact_covariance_resolves_steps(kind):
    exact = catell.Exact(tolerance=0.05)
    cl = power_law(20, -2)
    coarse, fine = (run(survey(kind, factor=factor), [2, 4, 7], cl, exact) for factor in (1, 4))
    np.testing.assert_allclose(coarse.errors("f", "f"), fine.errors("f", "f"), rtol=0.01)


def test_a_constant_template_of_clustering_is_left_out():
    rng = np.random.default_rng(8)
    mask = with_holes(rng, 4)
    sources = Catalog(*following(rng, mask, 5000))
    plain, constant = (
        run(
            Field.clustering(sources, completeness=mask, templates=templates),
            [2, 6, 12],
            np.zeros(12),
        )
        for templates in (None, [np.full(192, 0.9)])
    )
    assert shift(plain, constant) < 1e-4
    assert constant.warnings == ["only 0 of the 1 templates of field f are independent"]


# Weighting


def test_d_ell_weighting_is_pymasters():
    rng, mask = np.random.default_rng(9), 1.0 * (np.arange(3072) < 800)
    sky = skies.gaussian(rng, power_law(47, -3), centres(16))
    bins = Bins.linear(2, 32, 10, weighting="d_ell")
    result = run(Field.map(sky, mask, iterations=3), bins, mask_lmax=31, epsilon=1e-11)
    field, bands = (
        nmt.NmtField(mask, sky, lmax=31, lmax_mask=31),
        nmt.NmtBin.from_lmax_linear(31, 10, is_Dell=True),
    )
    want = nmt.compute_full_master(field, field, bands)[0]
    np.testing.assert_allclose(result.to_d_ell().data_vector(), want, rtol=1e-8)
    assert pickle.loads(pickle.dumps(result)).bins == bins != Bins.linear(2, 32, 10)


def test_every_covariance_follows_the_weighting():
    """For pure noise the narrow kernel is exact, so all three must agree."""
    sources = Catalog(*box(np.random.default_rng(10), 150, lat=(0, 90)))
    field, bins = (
        Field.sampled(sources, None, spin=2, noise_variance=1.0),
        Bins([2, 5, 8], weighting="d_ell"),
    )
    methods = "nka", catell.Exact(solver="dense"), catell.Exact(solver="probe", tolerance=0.002)
    narrow, dense, probe = (
        run(field, bins, np.zeros(8), method).errors("f", "f") for method in methods
    )
    np.testing.assert_allclose(dense, narrow, rtol=1e-4)
    np.testing.assert_allclose(probe, narrow, rtol=5e-3)
    assert np.abs(run(field, bins.edges, np.zeros(8)).errors("f", "f") / narrow - 1).max() > 0.05


def test_bad_weightings_and_window_limits_are_refused():
    with pytest.raises(catell.InputError, match="must start at ℓ = 1"):
        Bins([0, 5], weighting="d_ell")
    with pytest.raises(catell.InputError, match='"c_ell" or "d_ell"'):
        Bins([2, 5], weighting="flat")
    with pytest.raises(catell.InputError, match="at least the bins' lmax, 11"):
        run(Field.map(np.ones(192), np.ones(192)), [2, 12], window_lmax=10)


# Long windows, wherever they go


@pytest.fixture(scope="module")
def rough():
    rng, cl = np.random.default_rng(11), power_law(150, -2)
    mask = (np.arange(3072) < 1500) * rng.random(3072)
    return Field.map(skies.gaussian(rng, cl, centres(16), 2), mask), cl


def test_long_windows_are_in_results_pickles_and_files(rough, tmp_path):
    field, cl = rough
    result = run(field, [2, 10, 20, 30], cl, pairs=[catell.Pair("f", "f", min_ell=10)])
    long, theory = result.windows("f", "f", long=True), result.spectrum("f", "f").theory
    assert result.windows("f", "f").shape == (2, 2, 2, 2, 2, 30) and 100 < long.shape[-1] <= 151
    np.testing.assert_array_equal(long[..., :30], result.windows("f", "f"))
    np.testing.assert_allclose(long[:, :, :, 0, 0] @ cl[: long.shape[-1]], theory, rtol=1e-10)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(result)).windows("f", "f", long=True), long
    )
    scaled = result.to_d_ell()
    np.testing.assert_allclose(
        scaled.windows("f", "f", long=True)[0, 0, :, 0, 0] @ cl[: long.shape[-1]],
        scaled.spectrum("f", "f").theory[0, 0],
        rtol=1e-10,
    )

    result.write(tmp_path)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "spectra_windows.fits", "f x f"), long)
    data = sacc.Sacc.load_fits(str(tmp_path / "spectra.sacc"))
    window = data.get_bandpower_windows(data.indices("cl_ee"))
    np.testing.assert_allclose(cl[window.values] @ window.weight, theory[0, 0], rtol=1e-10)


def test_windows_stop_where_the_rest_is_negligible():
    rng, cl = np.random.default_rng(12), power_law(3000, -2)
    field = Field.sampled(
        Catalog(*box(rng, 20_000, lat=(0, 60))), None, spin=0, noise_variance=10.0
    )
    default, whole = (run(field, [2, 20, 40], cl, window_lmax=end) for end in (None, 3000))
    assert 40 < default.windows("f", "f", long=True).shape[-1] < 300
    assert whole.windows("f", "f", long=True).shape[-1] == 3001
    assert shift(default, whole) < 0.02


def test_simulations_and_covariances_have_the_power_from_above(rough):
    field, cl = rough
    analysis = Analysis({"f": field}, Bins([2, 16, 32, 48]))
    simulated = analysis.simulate(2000, catell.Exact(tolerance=0.02), {("f", "f"): cl})
    errors = np.sqrt(np.diag(simulated.covariance()))
    assert np.abs(simulated.leak / errors).max() < 0.02
    assert np.abs(pulls(simulated.bandpowers - simulated.theory)).max() < 3.5
    np.testing.assert_allclose(
        np.sqrt(np.diag(simulated.results.joint_covariance())), errors, rtol=0.07
    )
    # The narrow kernel is rough for such a mask, but without the aliased power it is far lower.
    narrow, short = (
        run(field, [2, 16, 32, 48], cl, window_lmax=end).errors("f", "f")[0, 0, -1]
        for end in (None, 47)
    )
    assert abs(narrow / errors[2] - 1) < 0.15 and short < 0.6 * errors[2]
