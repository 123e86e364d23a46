"""The default covariance is right, and says how it knows."""

import pickle

import numpy as np
import pytest
import sacc
from skies import box, gaussian, power_law, run

import catell
from catell import Analysis, Auto, Bins, Catalog, Exact, Field

PATCH = {"lon": (0, 90), "lat": (-65, 0)}  # 11% of the sky
EDGES = [2, 12, 24, 45, 65, 90, 130, 180, 250, 340]


def variances(result):
    return np.diag(result.joint_covariance())


def chi2_per_dof(result, truth):
    scale = np.sqrt(np.outer(variances(truth), variances(truth)))
    ratio = np.linalg.solve(result.joint_covariance() / scale, truth.joint_covariance() / scale)
    return np.trace(ratio) / len(ratio)


def shear(count, noise_power, seed=1):
    """A mask whose noise has this fraction of the power of (ℓ + 10)^−1.3 at ℓ = 100."""
    catalog = Catalog(*box(np.random.default_rng(seed), count, **PATCH))
    variance = noise_power * 110**-1.3 * count / 1.42
    return Field.sampled(catalog, None, spin=2, noise_variance=variance)


@pytest.fixture(scope="module")
def switched():
    return run(shear(100_000, 3), EDGES, power_law(400, -1.3), covariance=None)


@pytest.mark.filterwarnings("ignore:.*is sparse")
def test_e_modes_alone_get_the_dense_covariance():
    case = (shear(900, 0), [2, 10, 25, 50], power_law(60, -2))
    dense, got, narrow = (run(*case, method) for method in (Exact(solver="dense"), None, "nka"))
    assert (got.covariance_summary.method, got.covariance_summary.exact_lmax) == ("auto", 49)
    assert variances(got) == pytest.approx(variances(dense), rel=0.05)
    assert chi2_per_dof(got, dense) == pytest.approx(1, abs=0.02)
    assert (variances(narrow) / variances(dense)).max() > 1.5
    want = (narrow.errors("f", "f") / got.errors("f", "f")) ** 2
    assert got.narrow_kernel_ratio("f", "f") == pytest.approx(want, rel=1e-6)


def test_it_switches_where_noise_makes_the_narrow_kernel_right(switched):
    summary = switched.covariance_summary
    assert 80 <= summary.exact_lmax < 339 and summary.error <= 0.012
    assert summary.lowest_eigenvalue > 0 and not switched.warnings
    exact = run(shear(100_000, 3), EDGES, power_law(400, -1.3), Exact(seed=1))
    assert variances(switched) == pytest.approx(variances(exact), rel=0.05)
    assert chi2_per_dof(switched, exact) == pytest.approx(1, abs=0.02)
    is_exact = np.isfinite(switched.narrow_kernel_ratio("f", "f")[0, 0])
    assert list(is_exact) == [edge <= summary.exact_lmax for edge in EDGES[:-1]]


def test_the_switch_is_stored_and_reported(switched, tmp_path):
    summary, again = switched.covariance_summary, pickle.loads(pickle.dumps(switched))
    assert again.covariance_summary == summary
    ratios = [own.narrow_kernel_ratio("f", "f") for own in (switched, again, switched.to_d_ell())]
    np.testing.assert_array_equal(ratios[1:], [ratios[0]] * 2)
    switched.write(tmp_path)
    metadata = sacc.Sacc.load_fits(str(tmp_path / "spectra.sacc")).metadata
    assert metadata["covariance_exact_lmax"] == summary.exact_lmax
    assert metadata["covariance_disagreement"] == pytest.approx(summary.disagreement)
    report = (tmp_path / "report.html").read_text()
    assert f"exact up to ℓ = {summary.exact_lmax}" in report
    assert "Narrow kernel over exact" in report


def test_a_budget_that_runs_out_gives_the_disagreement_and_the_cost():
    with pytest.warns(catell.CatellWarning, match=r"budget of 1.00 .* off by \d.* Finishing needs"):
        got = run(shear(100_000, 0), EDGES, power_law(400, -2), Auto(budget=1, tolerance=0.1))
    assert 0 < got.covariance_summary.exact_lmax < 339
    assert got.covariance_summary.disagreement > 0.03


def test_no_budget_leaves_the_narrow_kernel_and_says_so():
    case = (shear(20_000, 1), [2, 30, 60], power_law(60, -1))
    with pytest.warns(catell.CatellWarning, match="narrow kernel's throughout, unchecked"):
        got = run(*case, Auto(budget=1e-6))
    assert got.joint_covariance() == pytest.approx(run(*case, "nka").joint_covariance())
    assert (got.covariance_summary.exact_lmax, got.covariance_summary.disagreement) == (0, None)


def test_toml_takes_the_same_settings(tmp_path):
    np.save(tmp_path / "sky.npy", np.random.default_rng(2).normal(size=3072))
    np.save(tmp_path / "mask.npy", 1.0 * (np.arange(3072) < 2000))
    text = "[bins]\nedges = [2, 20, 30]\n[fields.f]\nkind = 'map'\nmap = 'sky.npy'\n"
    text += "mask = 'mask.npy'\n[accuracy]\nwindow_lmax = 29\n[covariance]\n"

    def read(settings):
        (tmp_path / "a.toml").write_text(text + settings)
        return Analysis.from_toml(tmp_path / "a.toml")

    analysis = read("tolerance = 0.1\nseed = 3\nbudget = 50\nmemory_gb = 0.5")
    with pytest.warns(catell.CatellWarning, match="no theory"):
        got = [analysis.run(), analysis.run(Auto(tolerance=0.1, seed=3)), analysis.run("auto")]
    assert np.array_equal(variances(got[0]), variances(got[1]))
    assert not np.array_equal(variances(got[0]), variances(got[2]))
    for settings, message in [
        ("max_probes = 5", "for the exact covariance"),
        ("method = 'exact'\nbudget = 5", "has a budget"),
    ]:
        with pytest.raises(catell.InputError, match=message):
            read(settings)
    with pytest.raises(catell.InputError, match="budget is -1"):
        analysis.run(Auto(budget=-1))
    with pytest.raises(catell.InputError, match='only the method "auto"'):
        run(shear(20_000, 1), [2, 30], power_law(60, -1)).narrow_kernel_ratio("f", "f")


def test_a_scale_cut_keeps_each_ratio_with_its_bin():
    fields, bins = {"f": shear(20_000, 1)}, Bins([2, 10, 20, 30])
    whole, cut = (
        Analysis(fields, bins, pairs=[catell.Pair("f", "f", min_ell=first)])
        .run(theory={("f", "f"): power_law(40, -1)})
        .narrow_kernel_ratio("f", "f")
        for first in (2, 10)
    )
    assert cut == pytest.approx(whole[..., 1:])


def test_too_few_randoms_for_a_strong_signal_draw_a_warning():
    rng = np.random.default_rng(3)
    data, randoms = Catalog(*box(rng, 3000)), Catalog(*box(rng, 1000))
    field = Field.momentum(data, None, randoms=randoms, noise_variance=0)
    with pytest.warns(catell.CatellWarning, match="use 3 times as many randoms"):
        run(field, [2, 10, 20], power_law(20, -1), Exact(tolerance=0.1))


@pytest.mark.filterwarnings("ignore::catell.CatellWarning")
def test_an_amplitude_is_not_pulled_low_by_a_covariance_from_the_data():
    rng, cl, shifts = np.random.default_rng(4), power_law(300, -1.3), []
    positions, sigma = box(rng, 40_000, **PATCH), np.sqrt(cl[200] * 40_000 / 1.42)
    field = Field.sampled(Catalog(*positions), None, spin=2, noise_variance=sigma**2)
    analysis = Analysis({"f": field}, Bins.linear(2, 301, 20))
    with_theory = analysis.run("nka", {("f", "f"): cl})
    model = with_theory.bandpowers("f", "f")[0, 0]

    def fit(data, result):
        weights = np.linalg.solve(result.covariance(("f", "f"), ("f", "f"))[0, 0, :, 0, 0], model)
        return weights @ data / (weights @ model), (weights @ model) ** -0.5

    for _ in range(40):
        values = gaussian(rng, cl, positions, 2) + rng.normal(0, sigma, (2, 40_000))
        result = analysis.with_values("f", values).run("nka")
        data = result.bandpowers("f", "f")[0, 0]
        (free, _), (fixed, error) = fit(data, result), fit(data, with_theory)
        shifts.append((free - fixed) / error)
    print(f"mean shift: {np.mean(shifts):.3f} ± {np.std(shifts) / 40**0.5:.3f} σ")
    assert abs(np.mean(shifts)) < 0.2


def test_values_of_zero_have_the_covariance_of_a_forecast():
    catalog, cl = Catalog(*box(np.random.default_rng(0), 5000, lat=(0, 90))), power_law(900, -1.5)
    zeros, forecast = (
        run(
            Field.sampled(catalog, values, noise_variance=1), [2, 10, 30], cl, Exact(solver="probe")
        )
        for values in (0, None)
    )
    np.testing.assert_array_equal(zeros.joint_covariance(), forecast.joint_covariance())
    assert not any("inf" in message for message in zeros.notes + zeros.warnings)


def test_few_randoms_under_the_b_modes_of_a_momentum_field():
    def warnings_with(count):
        rng = np.random.default_rng(0)
        sources, randoms = (Catalog(*box(rng, n, lat=(0, 90))) for n in (3000, count))
        field = Field.momentum(sources, None, spin=2, randoms=randoms, noise_variance=0)
        return " ".join(run(field, [2, 20, 40], power_law(39, -2), Auto(tolerance=0.1)).warnings)

    assert "depend on where those randoms lie" in warnings_with(3000)
    assert "randoms" not in warnings_with(30_000)
