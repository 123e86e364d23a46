"""The jackknife, against its formula in numpy and against simulations."""

import itertools

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from regional import QUICK, Scene
from skies import box, centres, following, gaussian, power_law

import catell
from catell import Analysis, Bins, Catalog, Field, InputError, Jackknife, sht

BINS, REGIONS = Bins([2, 12, 22, 33]), 12
NO_SIGNAL = {("*", "*"): np.zeros(33)}


def jackknife(regions=None):
    return Jackknife(regions=regions, analytic=QUICK)


@pytest.fixture(scope="module")
def sources():
    rng = np.random.default_rng(0)
    lon, lat = box(rng, 6000, lat=(-30, 30))
    cl = power_law(32, -1.5)
    values = np.r_[gaussian(rng, cl, (lon, lat)), gaussian(rng, cl, (lon, lat), 2)]
    values += rng.normal(0, 0.5, values.shape)
    columns = [lon, lat, *values, rng.uniform(0.5, 1.5, 6000), 10 * (lon // 30) - 20]
    return Table(columns, names=["ra", "dec", "t", "q", "u", "w", "patch"])


def analysis_of(sources, **options):
    catalog, w = Catalog(sources["ra"], sources["dec"]), sources["w"]
    scalar = Field.sampled(catalog, sources["t"], weights=w, **options)
    return Analysis({"t": scalar, "p": Field.sampled(catalog, sources["q", "u"], weights=w)}, BINS)


def by_formula(sources, first, second, excess=(0,) * REGIONS):
    """The samples r_kk √(K/(K−1)) and r_jk + r_kj, as [sample, bandpower]. `excess` is δ_k."""
    spins = [2 * (len(columns) - 1) for columns in (first, second)]
    measured, coupling = {}, {}
    parts = [sources[sources["patch"] == label] for label in np.unique(sources["patch"])]

    def spectra(j, k, columns, spins, lmax):
        values = [
            np.array([own["w"] * (own[c] if c else 1) for c in names])
            for own, names in zip((parts[j], parts[k]), columns, strict=True)
        ]
        alms = [
            sht.analyse_points(
                np.radians(90 - own["dec"]), np.radians(own["ra"]), rows, lmax, spin=spin
            )
            for own, rows, spin in zip((parts[j], parts[k]), values, spins, strict=True)
        ]
        cl = sht.cross_spectra(*alms)
        if j == k and spins[0] == spins[1]:
            cl -= np.eye(len(cl))[..., None] * np.sum(values[0] ** 2) / (4 * np.pi * len(cl))
        return cl

    for j, k in itertools.product(range(REGIONS), repeat=2):
        cl = spectra(j, k, (first, second), spins, 32)
        measured[j, k] = np.stack(
            [cl[..., a:b].mean(-1) for a, b in itertools.pairwise(BINS.edges)], -1
        ).ravel()
        masks = spectra(j, k, ([""], [""]), [0, 0], 64)[0, 0]
        coupling[j, k] = catell.coupling_matrix(masks, BINS, spins).reshape(len(measured[j, k]), -1)
    inverse = np.linalg.inv(sum(coupling.values()))
    bandpowers = inverse @ sum(measured.values())
    r = {
        (j, k): inverse @ (own - (1 + excess[j] + excess[k]) * coupling[j, k] @ bandpowers)
        for (j, k), own in measured.items()
    }
    own = [r[k, k] * np.sqrt(REGIONS / (REGIONS - 1)) for k in range(REGIONS)]
    return np.array(own + [r[j, k] + r[k, j] for j, k in itertools.combinations(range(REGIONS), 2)])


@pytest.fixture(scope="module")
def high_passed(sources):
    """Noise that has lost most of its low modes has large negative bandpowers. No signal is fitted
    to those, so ρ is one."""
    sources, noise = sources.copy(), np.random.default_rng(0).normal(size=(3, len(sources)))
    angles, spin = np.radians([90 - sources["dec"], sources["ra"]]), [0, 2]
    low = sht.synthesise_points(
        *angles, sht.analyse_points(*angles, noise, 32, spin=spin), spin=spin
    )
    sources["t"], sources["q"], sources["u"] = noise - 0.5 * low * 2 * np.pi / len(sources)
    return sources


def test_it_is_the_formula_with_shrunk_correlations(high_passed):
    sources, analysis = high_passed, analysis_of(high_passed)
    result, analytic = (
        analysis.run(own, NO_SIGNAL) for own in (jackknife(sources["patch"]), QUICK)
    )
    t, p = ["t"], ["q", "u"]
    samples = np.hstack([by_formula(sources, *pair) for pair in [(t, t), (t, p), (p, p)]])
    samples = np.delete(samples, range(15, 18), axis=1)  # BE
    expected, found = samples.T @ samples, result.joint_covariance()
    # The regions are nearly equal, and the formula takes them as quite so.
    assert_allclose(np.diag(found), np.diag(expected), 0.015)

    def correlations(matrix):
        return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))

    share = result.jackknife.shrinkage
    shrunk = (1 - share) * correlations(expected) + share * correlations(
        analytic.joint_covariance()
    )
    assert 0 < share <= 1 and result.jackknife.regions == REGIONS
    assert_allclose(correlations(found), shrunk, atol=0.005)
    assert_array_equal(result.jackknife.analytic_variances, np.diag(analytic.joint_covariance()))
    assert_array_equal(result.data_vector(), analytic.data_vector())


def test_a_density_field_is_divided_by_a_mean_that_each_region_moves(high_passed):
    sources, (_, region) = high_passed.copy(), np.unique(high_passed["patch"], return_inverse=True)
    density = np.array([1.4, 0.6] * (REGIONS // 2))
    density /= np.average(density[region], weights=sources["w"])
    catalog = Catalog(sources["ra"], sources["dec"])
    field = Field.momentum(
        catalog,
        sources["t"],
        weights=3 * sources["w"] * density[region],
        randoms=catell.Sample(catalog, weights=sources["w"]),
    )
    result = Analysis({"t": field}, BINS).run(jackknife(sources["patch"]), NO_SIGNAL)
    sources["t"] *= density[region]
    right, wrong = (
        np.sum(by_formula(sources, ["t"], ["t"], excess) ** 2, axis=0)
        for excess in (density - 1, 0 * density)
    )
    assert_allclose(np.diag(result.joint_covariance()), right, 0.015)
    assert (wrong / right).max() > 1.5


@pytest.mark.parametrize(
    "kind, statistics",
    [
        ("scalar", "lognormal"),
        ("shear", "gaussian"),
        ("clustering", "lognormal"),
        ("map", "gaussian"),
    ],
)
def test_variances_are_those_of_simulations(kind, statistics):
    # The mean ratio has a standard error of 4%; regional.py measures it better.
    ratios, is_within = Scene(kind, statistics, [2, 16, 26, 36, 46, 55, 64], 4000).ratios(
        12, 25, 300
    )
    assert list(is_within) == [False] + 5 * [True]
    assert ratios[is_within].mean() == pytest.approx(1, abs=0.15)


def test_regions_have_equal_weight_and_serve_every_kind_of_field(analysis, result):
    found = analysis.run(jackknife(16))
    counts = np.bincount(found.jackknife.points[2])
    assert len(counts) == 16 and counts.min() > 0.7 * counts.max()
    assert found.covariance_summary.method == "jackknife" and list(found.covariance_terms()) == [
        "jackknife"
    ]
    assert found.covariance_summary.lowest_eigenvalue > 0
    for pair in found.pairs:
        ratios = (found.errors(*pair) / result.errors(*pair)) ** 2
        assert 0.6 < ratios.mean() < 1.5, pair


def test_a_completeness_map_in_another_frame_adds_no_edges():
    rng = np.random.default_rng(0)
    completeness = 1.0 * (centres(8)[1] > 0)
    galactic = following(rng, completeness, 2_000_000)
    equatorial = hp.Rotator(coord="GC")(*galactic, lonlat=True)
    sky = catell.SkyMap(completeness, frame="galactic")
    fields = {
        "g": Field.clustering(Catalog(*equatorial, frame="equatorial"), completeness=sky),
        "k": Field.map(rng.normal(size=3072), catell.SkyMap(np.ones(3072), frame="equatorial")),
    }
    # A border through a pixel would add far more than this shot noise.
    result = Analysis(fields, BINS).run(jackknife(16))
    assert (
        0.6
        < np.mean(np.diag(result.joint_covariance())[:3] / result.jackknife.analytic_variances[:3])
        < 1.5
    )


def test_it_sees_what_the_model_misses(sources):
    wrong = {("*", "*"): np.zeros(33), ("t", "t"): power_law(32, -1.5, 0.01)}
    result = analysis_of(sources, noise_variance=0.01).run(jackknife(), wrong)
    assert np.all(
        np.diag(result.joint_covariance())[:3] > 30 * result.jackknife.analytic_variances[:3]
    )


def test_the_order_of_rows_and_the_scale_of_weights_change_nothing(sources):
    changed = sources[::-1].copy()
    changed["w"] *= 1e3
    first, second = (analysis_of(own).run(jackknife(), NO_SIGNAL) for own in (sources, changed))
    assert first.jackknife.regions == 32
    assert_allclose(first.errors("t", "p"), second.errors("t", "p"), 1e-4)


def test_labels_come_from_a_file_and_spread_to_other_fields(sources, tmp_path):
    sources.write(tmp_path / "c.fits")
    noise = np.random.default_rng(0).normal(size=3072)
    hp.write_map(tmp_path / "k.fits", [noise, np.abs(centres(16)[1]) < 30], dtype=float)
    np.save(tmp_path / "m.npy", np.eye(9) * 1e-9)
    (tmp_path / "analysis.toml").write_text(
        """
        bins.edges = [2, 12, 22, 33]
        catalogs.c = { path = "c.fits", lon = "ra", lat = "dec" }
        fields.k = { kind = "map", map = "k.fits", mask = { path = "k.fits", column = 1 } }
        covariance = { method = "jackknife", regions = "patch", budget = 1e-9, added.m = "m.npy" }
        [fields.t]
        kind = "sampled"
        catalog = "c"
        values = "t"
        weight = "w"
        calibration_error = 0.01
        """
    )
    analysis = Analysis.from_toml(tmp_path / "analysis.toml")
    result = analysis.run(theory=NO_SIGNAL)
    assert list(result.covariance_terms()) == ["jackknife", "calibration", "m"]
    variances = np.diag(result.covariance_terms()["jackknife"])
    assert_allclose(
        variances[-3:],
        analysis_of(sources).run(jackknife(sources["patch"]), NO_SIGNAL).errors("t", "t")[0, 0]
        ** 2,
        1e-4,
    )
    assert analysis.run(jackknife(5)).jackknife.regions == 5
    lon, _, regions = result.jackknife.points
    assert_array_equal(regions, lon // 30)
    assert any("variances are low in the bins below" in warning for warning in result.warnings)
    result.to_d_ell().write_report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    assert "The 12 regions" in report and "larger than a region" in report
    assert any(note.endswith("jackknife") for note in analysis.simulate(10).results.notes)
    config = tmp_path / "analysis.toml"
    config.write_text(config.read_text().replace('"patch"', "6"))
    analysis = Analysis.from_toml(config)
    assert analysis.run(jackknife(None)).jackknife.regions == 6
    assert analysis.run(jackknife("patch")).jackknife.regions == 12


@pytest.mark.parametrize("amplitude", [0, 1])
def test_b_modes_under_strong_e_modes_draw_a_warning(amplitude):
    rng, cl = np.random.default_rng(1), amplitude * power_law(32, -1.5)
    sky = box(rng, 6000, lat=(-30, 30))
    values = gaussian(rng, cl, sky, 2) + rng.normal(0, 0.01, (2, 6000))
    analysis = Analysis({"p": Field.sampled(Catalog(*sky), values)}, BINS)
    warnings = analysis.run(jackknife(16), {("p", "p"): cl}).warnings
    assert any("E modes dominate p × p" in warning for warning in warnings) == (amplitude > 0)


def test_doubtful_regions_draw_warnings(sources):
    def warnings(regions):
        return " ".join(analysis_of(sources).run(jackknife(regions)).warnings)

    assert "not patches of sky" in warnings(np.arange(6000) % 10)
    assert "few regions" in warnings(4)
    assert "not patches" not in warnings(sources["patch"]) and "few regions" not in warnings(16)


@pytest.mark.parametrize(
    "regions, words",
    [
        (3, "from 4 to 256"),
        (257, "from 4 to 256"),
        (np.arange(6000) % 2, "`regions` gives 2"),
        (np.full(6000, 16), "leave out the quotes"),
        (np.arange(6000), "more than 256 distinct"),
        (np.arange(10), "none has that length"),
        (np.r_[np.arange(5999) % 8, np.nan], "row 5999.*needs a region"),
        ("patch", "no field has the labels"),
    ],
)
def test_bad_regions_are_refused(sources, regions, words):
    with pytest.raises(InputError, match=words):
        analysis_of(sources).run(jackknife(regions))


def test_fixed_differences_in_power_draw_a_warning():
    (lon, lat), rng = centres(32), np.random.default_rng(0)
    errors, mask = np.where(lon < 20, 4.0, 1.0), 1.0 * (lon < 90) * (np.abs(lat) < 30)
    noise = errors * rng.normal(size=len(lon))

    def is_doubted(**options):
        analysis = Analysis({"m": Field.map(noise, mask, **options)}, Bins.linear(8, 88, 8))
        return "far above the analytic" in " ".join(analysis.run(jackknife(16)).warnings)

    assert is_doubted() and not is_doubted(noise_variance=errors**2)


def test_what_has_no_jackknife_is_refused(sources):
    catalog = Catalog(sources["ra"], sources["dec"])
    forecast = Analysis({"f": Field.sampled(catalog, None)}, BINS)
    with pytest.raises(InputError, match="no values"):
        forecast.run("jackknife", NO_SIGNAL)
    coarse = Field.clustering(catalog, completeness=np.ones(12))
    with pytest.raises(InputError, match="finer maps"):
        Analysis({"f": coarse}, BINS).run(jackknife())
    coarse, fine = (Field.clustering(catalog, completeness=np.ones(12 * n * n)) for n in (12, 16))
    with pytest.raises(InputError, match="one nside and frame"):
        Analysis({"f": coarse, "g": fine}, BINS).run(jackknife())
    within_one = Field.sampled(catalog, sources["t"], select=sources["patch"] == 0)
    with pytest.raises(InputError, match="within about one"):
        Analysis({"f": within_one, "g": Field.sampled(catalog, sources["q"])}, BINS).run(
            jackknife(sources["patch"])
        )


def test_the_plan_counts_the_regions(sources):
    analysis = Analysis(
        {"f": Field.sampled(Catalog(sources["ra"], sources["dec"]), 1.0)}, Bins([2, 3000])
    )
    few, many = (analysis.plan(Jackknife(regions=count)) for count in (8, 128))
    # Each region has the coefficients of its values and of its mask, in single precision.
    assert many.memory[0] - few.memory[0] > 120 * 8 * 3000**2 and many.seconds > few.seconds
    with pytest.raises(InputError, match="memory limit"):
        analysis.run(Jackknife(regions=128), memory=4e9)
