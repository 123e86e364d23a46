"""Simulations and the validation, from Python."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import catell


@pytest.fixture(scope="module")
def noise(survey):
    field = catell.Field.sampled(catell.Catalog(survey.ra, survey.dec), survey.e1, noise_variance=4)
    return catell.Analysis({"a": field}, survey.bins), {("a", "a"): np.full(24, 1e-2)}


@pytest.fixture(scope="module")
def simulated(noise):
    return noise[0].simulate(1000, theory=noise[1])


def test_statistics_equal_numpy_and_scipy(simulated):
    stats = pytest.importorskip("scipy.stats")
    (check,) = simulated.checks()
    sample, analytic = np.cov(simulated.bandpowers.T), simulated.results.joint_covariance()
    assert_allclose(simulated.covariance(), sample, rtol=1e-10)
    assert_allclose(check.neighbours.sample, np.diag(sample, 1), rtol=1e-10)
    x = (simulated.bandpowers - simulated.bandpowers.mean(0)) * np.sqrt(1000 / 999)
    assert_allclose(check.variance.error, stats.sem(x**2), rtol=1e-10)
    ours, theirs = (np.sum(x @ np.linalg.inv(c) * x, axis=1) for c in (analytic, sample))
    assert_allclose(check.chi2, ours, rtol=1e-8)
    assert check.tail == np.mean(stats.chi2.sf(ours, 3) < 0.05)
    assert check.sample_tail == np.mean(stats.chi2.sf(theirs, 3) < 0.05)
    gap = stats.ks_2samp(ours, theirs).statistic
    assert check.ks == pytest.approx(stats.kstwo.sf(gap, 1000), abs=0.01)


def test_a_wrong_covariance_is_flagged(simulated):
    assert simulated.checks()[0].faults == []
    assert "DISAGREES" in simulated.checks(1.2 * simulated.results.joint_covariance())[0].verdict
    with pytest.raises(catell.InputError, match="3 × 3"):
        simulated.checks(np.eye(4))


def test_it_pickles_writes_and_resumes(noise, simulated, tmp_path):
    assert_array_equal(pickle.loads(pickle.dumps(simulated)).bandpowers, simulated.bandpowers)
    assert all(path.stat().st_size > 0 for path in simulated.write(tmp_path))
    for sims in (10, 40):
        some = noise[0].simulate(sims, theory=noise[1], archive=tmp_path / "kept")
        assert_array_equal(some.bandpowers, simulated.bandpowers[:sims])
    assert len(list((tmp_path / "kept").iterdir())) == 1


def test_validate_takes_inputs_and_writes_its_table(survey, tmp_path):
    positions = catell.Catalog(survey.ra, survey.dec)
    (outcome,) = catell.validate("dsa-nka", sims=200, size="quick", dsa=positions, out=tmp_path)
    assert "given positions" in outcome.sizes
    assert outcome.check.chi2_per_dof == pytest.approx(1, abs=0.15)
    assert "| dsa-nka |" in (tmp_path / "validation.md").read_text(encoding="utf-8")
    with pytest.raises(catell.InputError, match="no case named"):
        catell.validate(["table2"])
