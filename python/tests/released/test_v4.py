"""What format 4 adds opens whole."""

import numpy as np
import pytest
from golden import unpickle
from make_v4 import HERE


def stored(name):
    return unpickle(HERE / "pickles" / f"{name}.pickle.gz")


@pytest.mark.parametrize(
    "name, terms", [("with_terms", ["gaussian", "connected"]), ("with_regions", ["jackknife"])]
)
def test_results_keep_the_terms_that_their_inputs_give(name, terms):
    method = stored("jackknife") if name == "with_regions" else "nka"
    found = stored(name).covariance_terms()
    expected = stored("analysis").run(method, stored("model")).covariance_terms()
    assert list(found) == list(expected) == [*terms, "calibration", "x"]
    for key, term in expected.items():
        # pyccl's tables may move a little between its releases.
        np.testing.assert_allclose(found[key], term, atol=0.01 * term.max())


def test_results_keep_their_regions():
    found, expected = stored("with_regions").jackknife, stored("summary")
    assert (found.regions, found.shrinkage) == (8, expected.shrinkage)
    for name in ("min_ell", "analytic_variances", "points"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
