"""Runs that follow the footprint, and maps that end early, against runs that do neither."""

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skies import at, box, centres, gaussian, power_law, shift

import catell.pymaster as nmt
from catell import Analysis, Auto, Bins, Catalog, Exact, Field, InputError, Jackknife

LMAX = 600
BINS = Bins([2, 100, 200, 300, 400, 500, LMAX + 1])
CL = power_law(LMAX, -1.5, 1e-2)
SHAPES = {
    "a patch across RA = 0": [((-12, 10), (10, 30))],
    "a cap on the south pole": [((0, 360), (-90, -76))],
    "a stripe": [((20, 32), (-50, 60))],
    "two patches": [((10, 24), (35, 47)), ((120, 132), (-25, -13))],
}


def scattered(rng, boxes, count):
    return np.hstack([box(rng, count // len(boxes), *ends) for ends in boxes])


def both_ways(fields, bins=BINS):
    """An analysis that turns, and one that a map on rings keeps from it, though in no pair."""
    pairs = [(a, b) for a in fields for b in fields if a <= b]
    anchor = Field.map(np.resize([1.0, -1.0], 12 * 256**2), np.ones(12 * 256**2))
    return Analysis(fields, bins, pairs=pairs), Analysis({**fields, "z": anchor}, bins, pairs=pairs)


def assert_same(got, want, tolerance=1e-4):
    sigma = np.sqrt(np.diag(want.joint_covariance()))
    # Only a turn changes the rounding.
    assert 0 < shift(want, got) < 1e-3
    difference = (got.joint_covariance() - want.joint_covariance()) / np.outer(sigma, sigma)
    assert np.abs(difference).max() < tolerance


def shear(rng, boxes, count, **options):
    """It has rows of no weight all over the sky."""
    sky = np.hstack([scattered(rng, boxes, count), box(rng, 50)])
    weights = np.r_[rng.uniform(0.5, 1.5, count), np.zeros(50)]
    values = gaussian(rng, CL, sky, 2) + rng.normal(0.05, 0.3, (2, len(weights)))
    return Field.sampled(Catalog(*sky), values, weights=weights, subtract_mean=True, **options)


@pytest.mark.parametrize("shape", SHAPES)
def test_turning_changes_no_result(shape):
    rng, boxes = np.random.default_rng(0), SHAPES[shape]
    completeness = np.zeros(12 * 32**2)
    lenses = scattered(rng, boxes, 20_000)
    completeness[hp.ang2pix(32, *lenses, lonlat=True)] = 1
    template = [np.sin(np.radians(20 * centres(32)[1]))]
    fields = {
        "g": Field.clustering(Catalog(*lenses), completeness=completeness, templates=template),
        "s": shear(rng, boxes, 30_000, templates=[rng.normal(size=(2, 30_050))]),
    }
    got, want = (own.run("nka", {("s", "s"): CL}) for own in both_ways(fields))
    assert_same(got, want)
    assert got.warnings == want.warnings
    assert_array_equal(got.fields["s"].footprint, want.fields["s"].footprint)


@pytest.fixture(scope="module")
def patch():
    return shear(np.random.default_rng(1), SHAPES["a patch across RA = 0"], 100_000)


def test_catalogues_in_two_frames_turn_together():
    rng = np.random.default_rng(2)
    sky = box(rng, 10_000, (100, 120), (20, 40))
    galactic = hp.Rotator(coord="CG")(*sky, lonlat=True)
    catalogs = Catalog(*sky, frame="equatorial"), Catalog(*galactic, frame="galactic")
    fields = {
        name: Field.sampled(own, rng.normal(size=(2, 10_000)))
        for name, own in zip("ab", catalogs, strict=True)
    }
    assert_same(*(own.run("nka") for own in both_ways(fields)))


def test_the_dense_solver_turns():
    field = shear(np.random.default_rng(3), SHAPES["a patch across RA = 0"], 300)
    analyses = both_ways({"s": field}, Bins([2, 300, LMAX + 1]))
    assert_same(*(own.run(Exact(solver="dense"), {("s", "s"): CL}) for own in analyses))


def test_draws_turn(patch):
    got, want = (
        own.run(Auto(tolerance=0.02, budget=4), {("s", "s"): CL}) for own in both_ways({"s": patch})
    )
    assert got.covariance_summary.exact_lmax >= 99
    error = np.hypot(got.covariance_summary.error, want.covariance_summary.error)
    assert_allclose(np.diag(got.joint_covariance()), np.diag(want.joint_covariance()), 4 * error)


def test_turned_draws_agree_with_the_dense_solver():
    field = shear(np.random.default_rng(3), SHAPES["a patch across RA = 0"], 300)
    analysis, theory = Analysis({"s": field}, Bins([200, 400, LMAX + 1])), {("s", "s"): 30 * CL}
    assert "cap around the data" in analysis.plan(Exact(solver="probe"), theory).text
    got = analysis.run(Exact(solver="probe", tolerance=0.05), theory)
    want = analysis.run(Exact(solver="dense"), theory)
    error = got.covariance_summary.error
    assert_allclose(np.diag(got.joint_covariance()), np.diag(want.joint_covariance()), 4 * error)


def test_the_jackknife_keeps_its_regions(patch):
    method = Jackknife(regions=8, analytic=Auto(budget=1e-9))
    got, want = (own.run(method) for own in both_ways({"s": patch}))
    assert_same(got, want, 1e-3)
    assert_array_equal(got.jackknife.points, want.jackknife.points)


def test_a_cache_and_new_values_keep_their_frames_apart(patch, tmp_path):
    turned, plain = both_ways({"s": patch})
    want = plain.run("nka", cache=tmp_path)
    for _ in range(2):
        assert_same(turned.run("nka", cache=tmp_path), want)
    values = np.random.default_rng(4).normal(size=(2, 100_050))
    assert_same(*(own.with_values("s", values).run("nka") for own in (turned, plain)))


def test_the_pass_for_the_footprint_names_a_bad_row():
    lon, lat = box(np.random.default_rng(5), 1000, (0, 5), (0, 5))
    lat[7] = 95
    with pytest.raises(InputError, match="row 7 .* is 95"):
        Analysis({"f": Field.sampled(Catalog(lon, lat), lon)}, BINS).plan()


def test_a_deep_field_is_planned_within_a_few_gigabytes():
    lon, lat = box(np.random.default_rng(6), 1000, (30, 33), (0, 3))
    analysis = Analysis({"f": Field.sampled(Catalog(lon, lat), [lon, lat])}, Bins([2, 30_001]))
    plan = analysis.plan("nka")
    assert plan.memory[0] < 8e9 and "cap around the data" in plan.text


def test_the_least_memory_leaves_out_long_products_of_masks():
    rng, lmax, count = np.random.default_rng(7), 1100, 16
    skies = [box(rng, 1000, (0, 360), (-90, 90)) for _ in range(count)]
    fields = {f"f{i}": Field.sampled(Catalog(*sky), sky[1]) for i, sky in enumerate(skies)}
    pairs = [(name, name) for name in fields]
    plan = Analysis(fields, Bins([2, lmax + 1]), pairs=pairs).plan("nka")
    products = count * (count + 1) // 2 * 8 * lmax**2
    assert plan.memory[0] < products < plan.memory[1]


def with_holes(rng, nside, share):
    """A patch without this share of its pixels, or with none missing."""
    lon, lat = centres(nside)
    return 1.0 * (lon < 70) * (np.abs(lat - 20) < 30) * (rng.random(len(lon)) >= share)


@pytest.mark.parametrize("noise", [0.01, 3])
@pytest.mark.parametrize(
    "nside, share, clumps", [(64, 0, 1), (64, 0.2, 1), (256, 0.2, 1), (512, 0.05, 1), (64, 0, 20)]
)
def test_maps_that_end_early_keep_the_variances(nside, share, clumps, noise):
    """catell.pymaster takes its maps as far as its masks."""
    rng = np.random.default_rng(7)
    sky = np.repeat(box(rng, 300_000 // clumps, (0, 70), (-10, 50)), clumps, 1)
    sky += rng.normal(0, 0.05, sky.shape)
    sky[0] %= 360
    sky = sky[:, at(with_holes(rng, nside, share), sky) > 0]
    weights, values = rng.uniform(0.5, 1.5, sky.shape[1]), rng.normal(0, noise, sky.shape[1])
    field = Field.sampled(Catalog(*sky), values, weights=weights)
    got = Analysis({"f": field}, BINS, mask_lmax=2 * LMAX).run("nka", {("f", "f"): CL})

    options = {"lmax_mask": 2 * LMAX, "lonlat": True, "retain_catalog": True}
    field = nmt.NmtFieldCatalog(sky, weights, [values], LMAX, **options)
    bins = nmt.NmtBin.from_edges(BINS.edges[:-1], BINS.edges[1:])
    coupling = nmt.NmtWorkspace.from_fields(field, field, bins)
    signal = nmt.get_iNKA_cell(field, field, CL[None], coupling)
    legs = nmt.NmtCovarianceWorkspace.from_fields(field, field)
    want = legs.gaussian_covariance(*[signal] * 4, coupling)
    scale = np.sqrt(np.outer(np.diag(want), np.diag(want)))
    assert np.abs((got.joint_covariance() - want) / scale).max() < 2e-3
