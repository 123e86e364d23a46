"""The analysis and its results, through the Python API."""

import matplotlib.figure
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import eval_legendre

import catell
from catell import Analysis, Bins, Catalog, Field

SHEAR, CROSS = ("shear", "shear"), ("density", "shear")
CL = 1e-3 / (np.arange(60) + 10.0)


def test_bins():
    assert Bins.linear(2, 11, 4) == Bins.from_edges([2.0, 6.0, 10.0, 11.0])
    bins = Bins.log(10, 1000, 2)
    assert (bins.edges.tolist(), bins.ell.tolist()) == ([10, 100, 1000], [54.5, 549.5])
    assert (len(bins), bins.lmax) == (2, 999)


def test_the_pseudo_spectrum_is_a_sum_over_distinct_pairs(survey):
    s, keep = survey, survey.zbin[:300] == 1
    sources = Catalog(s.ra[:300], s.dec[:300])
    field = Field.sampled(sources, s.e1[:300], weights=s.w[:300], select=keep)
    got = Analysis({"a": field}, s.bins, epsilon=1e-10).run("none").spectrum("a", "a").coupled

    lon, lat = np.radians([s.ra[:300], s.dec[:300]])
    n = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    v = (s.e1 * s.w)[:300] * keep
    want = [(v @ eval_legendre(ell, n.T @ n) @ v - v @ v) / (4 * np.pi) for ell in range(24)]
    assert_allclose(got[0, 0], want, atol=1e-8)


def test_axes_follow_the_order_of_the_names(result):
    assert result.windows(*SHEAR).shape == (2, 2, 3, 2, 2, 24)
    assert result.covariance(SHEAR, CROSS).shape == (2, 2, 3, 1, 2, 3)
    assert_array_equal(result.bandpowers(*CROSS), result.bandpowers(*CROSS[::-1]).swapaxes(0, 1))
    assert len(result.pairs) == 10 and result.fields["density"].count == 2000


def test_the_data_vector_and_its_covariance_agree_with_the_blocks(result):
    points, joint = result.data_points(), result.joint_covariance()
    where = [(*point.components, point.bin) for point in points]
    assert len(points) == 3 * (3 + 3 * 2 + 6)
    for p, point in enumerate(points):
        assert result.data_vector()[p] == result.bandpowers(*point.fields)[where[p]]
        assert joint[p, 4] == result.covariance(point.fields, SHEAR)[where[p] + where[4]]
        assert np.sqrt(joint[p, p]) == result.errors(*point.fields)[where[p]]


def test_d_ell_scales_everything_together(result):
    d_ell, factor = result.to_d_ell(), result.ell * (result.ell + 1) / (2 * np.pi)
    assert d_ell.d_ell and not result.d_ell
    assert_allclose(d_ell.bandpowers(*SHEAR), factor * result.bandpowers(*SHEAR))
    assert_allclose(d_ell.errors(*SHEAR), factor * result.errors(*SHEAR))


def test_pairs_and_scale_cuts(survey, fields, result):
    pairs = [catell.Pair(*CROSS, min_ell=8), catell.Pair(*SHEAR, max_ell=20), ("ksz", "ksz")]
    cut = Analysis(fields, survey.bins, pairs=pairs).run("none")
    assert cut.pairs == [CROSS, SHEAR, ("ksz", "ksz")]
    assert_allclose(cut.bandpowers(*CROSS), result.bandpowers(*CROSS)[..., 1:], atol=1e-8)
    assert cut.spectrum(*SHEAR).edges == [2, 8, 16]
    with pytest.raises(catell.InputError, match="not among the pairs"):
        cut.bandpowers("kappa", "ksz")
    with pytest.raises(catell.InputError, match="no covariance"):
        cut.joint_covariance()


def test_a_full_sky_forecast_has_knox_errors():
    field = Field.map(None, np.ones(12 * 32**2))
    result = Analysis({"a": field}, Bins.linear(2, 12, 1)).run("nka", {("a", "a"): CL})
    assert_allclose(result.bandpowers("a", "a")[0, 0], CL[2:12], rtol=1e-4)
    assert_allclose(result.errors("a", "a")[0, 0], CL[2:12] / np.sqrt(result.ell + 0.5), rtol=1e-3)


def test_theory_takes_rows_or_a_matrix(survey, fields):
    analysis, matrix = Analysis({"shear": fields["shear"]}, survey.bins), np.zeros((2, 2, 60))
    matrix[0, 0, 2:] = CL[2:]
    for cl in (CL, [CL, 0 * CL], matrix):
        result = analysis.run("none", {SHEAR: cl})
        windows = result.windows(*SHEAR, long=True)
        want = np.tensordot(windows, matrix[..., : windows.shape[-1]], 3)
        assert_allclose(result.spectrum(*SHEAR).theory, want, atol=1e-18)
    with pytest.raises(catell.InputError, match="need it up to ℓ = 23"):
        analysis.run(theory={SHEAR: CL[:20]})
    with pytest.raises(TypeError, match="each key of theory"):
        analysis.run(theory={"shear": CL})


def test_templates_and_the_mean_are_fitted(survey):
    s, template = survey, np.sin(np.radians(survey.ra))
    field = Field.sampled(
        Catalog(s.ra, s.dec),
        s.e1 + 5 * template + 2,
        templates=[template],
        subtract_mean=True,
        quantity="dm",
        redshifts=([0, 1], [3, 4]),
    )
    summary = Analysis({"a": field}, s.bins).run("none").fields["a"]
    extra = np.polyfit(template, s.e1, 1)
    assert_allclose(summary.template_amplitudes, extra + [5, 2], rtol=1e-6)
    assert summary.quantity == "dm" and summary.redshifts[1].tolist() == [3, 4]


def test_the_options_of_a_map(survey, bandpowers):
    s, flat = survey, np.ones(24)
    plain = bandpowers(Field.map(s.kappa, s.mask))
    smoothed = bandpowers(Field.map(s.kappa, s.mask, beam=flat / 2, pixel_window=flat / 3))
    assert_allclose(smoothed, 36 * plain)
    sky = np.ones(3072)
    noise = bandpowers(Field.map(s.kappa, sky)) - bandpowers(
        Field.map(s.kappa, sky, noise_variance=2)
    )
    assert_allclose(noise, 2 * 4 * np.pi / 3072, rtol=1e-3)
    assert_allclose(bandpowers(Field.map(s.kappa, s.mask, iterations=0)), plain)
    assert not np.allclose(bandpowers(Field.map(s.kappa, s.mask, iterations=3)), plain, atol=0)


def test_weighted_randoms_are_their_selection(survey, bandpowers):
    lenses, keep = Catalog(*survey.lenses), np.arange(20000) % 2 == 0
    half = Catalog(*(angle[keep] for angle in survey.randoms))
    sample = catell.Sample(Catalog(*survey.randoms), weights=3, select=keep)
    want = bandpowers(Field.clustering(lenses, randoms=half))
    assert_allclose(bandpowers(Field.clustering(lenses, randoms=sample)), want, atol=1e-7)


def test_a_catalogue_is_rotated_to_the_frame_of_its_map(survey, bandpowers):
    from astropy.coordinates import SkyCoord

    sky = SkyCoord(*survey.lenses, unit="deg", frame="galactic").icrs
    depth = catell.SkyMap(survey.mask, frame="galactic")
    turned = Field.clustering(Catalog(sky.ra, sky.dec, frame="equatorial"), completeness=depth)
    want = bandpowers(Field.clustering(Catalog(*survey.lenses), completeness=survey.mask))
    assert_allclose(bandpowers(turned), want, atol=1e-6)


def test_new_values_reuse_the_mask_work(survey, fields):
    s, analysis = survey, Analysis({"shear": fields["shear"]}, survey.bins)
    first = analysis.run("none")
    turned = analysis.with_values("shear", [-s.e2, s.e1]).run("none")
    assert_allclose(turned.bandpowers(*SHEAR)[0, 0], first.bandpowers(*SHEAR)[1, 1], atol=1e-8)
    assert "coupling" in first.timings and "coupling" not in turned.timings


def test_the_exact_solvers_agree(survey):
    s = survey
    field = Field.sampled(Catalog(s.ra[:200], s.dec[:200]), s.e1[:200], noise_variance=0.09)
    analysis, theory = Analysis({"a": field}, s.bins), {("a", "a"): 100 * CL[:24]}
    dense = analysis.run(catell.Exact(solver="dense"), theory)
    probe = analysis.run(catell.Exact(solver="probe", tolerance=0.02, seed=3), theory)
    assert dense.covariance_summary.method == "exact (dense)"
    assert probe.covariance_summary.method == "exact (probe)"
    assert probe.covariance_summary.error <= 0.02
    assert_allclose(probe.errors("a", "a") ** 2, dense.errors("a", "a") ** 2, rtol=4 * 0.02)


def test_the_plan_and_the_memory_limit(survey, fields):
    analysis = Analysis({"shear": fields["shear"]}, survey.bins, mask_lmax=30)
    plan = analysis.plan("none")
    assert (plan.lmax, plan.mask_lmax, plan.spectra, plan.blocks) == (23, 30, 1, 0)
    assert {(t.spin, t.lmax) for t in plan.reads[0].transforms} == {(0, 30), (2, 23)}
    assert "3000 rows" in str(plan)
    with pytest.raises(catell.InputError, match="past the memory limit"):
        analysis.run(memory=1e3)


def test_plots_draw_the_results(result):
    first, second, third = matplotlib.figure.Figure().subplots(3)
    assert result.plot(*CROSS, "0B", ax=first, color="k") is first
    points, _, (bars,) = first.containers[0]
    assert_array_equal(points.get_ydata(), result.bandpowers(*CROSS)[0, 1])
    assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * result.errors(*CROSS)[0, 1])
    lines = result.plot_windows(*SHEAR, ax=second).lines
    assert_array_equal(lines[1].get_ydata(), result.windows(*SHEAR)[0, 0, 1, 0, 0])
    assert_allclose(np.diag(result.plot_correlation(ax=third).images[0].get_array()), 1)
    with pytest.raises(catell.InputError, match="one of '0E', '0B'"):
        result.plot(*CROSS, "EE", ax=first)
