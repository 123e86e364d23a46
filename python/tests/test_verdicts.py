"""Signal to noise, χ² and null tests, and how notebooks show them."""

import numpy as np
import pytest
from scipy import stats
from skies import box, gaussian, power_law

import catell

CL = np.r_[power_law(47, -2, 3e-2), 0]


@pytest.fixture(scope="module")
def setting():
    positions = box(np.random.default_rng(0), 4000, lat=(0, 90))
    catalog = catell.Catalog(*positions)
    field = catell.Field.sampled(catalog, np.zeros((2, 4000)), noise_variance=0.01)
    pairs = [("s", "s"), catell.Pair("s", "<psf>", null=True)]
    bins = catell.Bins([8, 18, 28, 38, 48])
    return positions, catell.Analysis({"s": field, "<psf>": field}, bins, pairs=pairs)


def observe(setting, seed, b_modes=0.0):
    (positions, analysis), rng = setting, np.random.default_rng(seed)
    (q, u), noise = gaussian(rng, b_modes * CL, positions, 2), rng.normal(0, 0.1, (2, 2, 4000))
    shear = gaussian(rng, CL, positions, 2) + [-u, q] + noise[0]
    return analysis.with_values("s", shear).with_values("<psf>", noise[1])


THEORY = {("s", "s"): CL, ("<psf>", "*"): 0 * CL}


def test_verdicts_are_the_usual_quadratic_forms(setting):
    result = observe(setting, 0).run("nka", THEORY)
    verdicts = {verdict.name: verdict for verdict in result.verdicts()}
    data, inverse = result.data_vector()[:4], np.linalg.inv(result.joint_covariance()[:4, :4])
    residual, ee = data - result.spectrum("s", "s").theory[0, 0], verdicts["s × s EE"]
    assert ee.chi2 == pytest.approx(residual @ inverse @ residual)
    assert ee.probability == pytest.approx(stats.chi2.sf(ee.chi2, 4))
    assert ee.signal_to_noise == pytest.approx(np.sqrt(data @ inverse @ data - 4))
    assert verdicts["s × <psf> EE"].is_null and verdicts["all null tests"].dof == 24


def test_null_probabilities_are_uniform_and_a_planted_b_mode_fails(setting):
    runs = [observe(setting, seed).run("nka", THEORY).verdicts() for seed in range(500)]
    for verdicts in zip(*runs, strict=True):
        if verdicts[0].is_null:
            uniform = stats.kstest([verdict.probability for verdict in verdicts], "uniform").pvalue
            assert uniform > 0.01 / 7
    failures = sum(any(verdict.fails for verdict in verdicts) for verdicts in runs)
    assert failures <= stats.binom.isf(1e-3, 500, 0.01)
    with pytest.warns(catell.CatellWarning, match="contradict"):
        planted = observe(setting, 0, b_modes=1.0).run("nka", THEORY)
    assert "s × s BB" in [verdict.name for verdict in planted.verdicts() if verdict.fails]
    assert "FAILS BB" in planted._repr_html_()


def test_notebooks_show_tables_and_names_stay_text(setting, tmp_path):
    analysis = observe(setting, 0)
    (tmp_path / "c.csv").write_text("ra,dec,<psf>\n" + "".join(f"{i},{i},{i}\n" for i in range(50)))
    result, simulated = analysis.run("nka", THEORY), analysis.simulate(20, "nka", THEORY)
    for thing in (result, analysis.plan(), simulated, catell.inspect(tmp_path / "c.csv")):
        page = thing._repr_html_()
        assert "<table>" in page and "&lt;psf&gt;" in page and "<psf>" not in page
    ax = result.plot("s", "s")
    assert ax.get_title() == "s × s" and len(ax.get_legend().get_texts()) == 2


@pytest.mark.parametrize(
    "extra, words", [("R11,R22", "metacalibration"), ("m,x", "multiplicative"), ("m,e_rms", "HSC")]
)
def test_what_inspect_suggests_runs(tmp_path, extra, words):
    rng = np.random.default_rng(0)
    columns = [*box(rng, 900), *rng.normal(0, 0.3, (2, 900)), rng.integers(0, 3, 900)]
    table = np.c_[(*columns, *rng.uniform(0.2, 0.5, (2, 900)))]
    np.savetxt(
        tmp_path / "c.csv", table, "%g", ",", header=f"ra,dec,e1,e2,zbin,{extra}", comments=""
    )
    text = catell.inspect(tmp_path / "c.csv")
    assert words in text
    lines = [line for line in text.splitlines() if not line.startswith("values")]
    text = "\n".join(lines).replace("# values", "values").replace("# split", "split")
    (tmp_path / "a.toml").write_text(text)
    fields = catell.Analysis.from_toml(tmp_path / "a.toml").run("none").fields
    assert list(fields) == ["signal0", "signal1", "signal2"] and fields["signal0"].means
