"""What format 3 adds opens whole."""

import numpy as np
import pytest
from golden import unpickle
from make_v3 import HERE, analysis, results, sparse_map, split_results


def test_a_sparse_map_keeps_its_pixels():
    stored = unpickle(HERE / "pickles" / "sparse_map.pickle.gz")
    assert (stored.nside, stored.frame) == (4096, "galactic")
    found, expected = (results(sky).spectrum("f", "f").coupled for sky in (stored, sparse_map()))
    np.testing.assert_array_equal(found, expected)


def test_results_keep_the_columns_of_their_fields():
    stored = unpickle(HERE / "pickles" / "results.pickle.gz")
    assert stored.fields["f"].columns == {"values": ["1.0"], "mask": ["w.fits[W]"]}


def test_results_keep_their_means_sizes_and_null_pairs():
    stored = unpickle(HERE / "pickles" / "split.pickle.gz")
    found, expected = stored.fields["f1"], split_results().fields["f1"]
    assert stored.spectrum("f0", "f1").is_null and found.means == pytest.approx(expected.means)
    assert [found.area, found.density] == pytest.approx([expected.area, expected.density], rel=1e-3)


def test_verdicts_are_those_of_their_results():
    (stored,) = unpickle(HERE / "pickles" / "verdicts.pickle.gz")
    (expected,) = unpickle(HERE / "pickles" / "split.pickle.gz").verdicts()
    assert (stored.name, stored.is_null, stored.fails) == (expected.name, True, expected.fails)
    assert stored.chi2 == pytest.approx(expected.chi2)


def test_an_analysis_keeps_its_splits_and_coefficients():
    stored = unpickle(HERE / "pickles" / "analysis.pickle.gz")
    found, expected = (own.run("none").data_vector() for own in (stored, analysis()))
    np.testing.assert_array_equal(found, expected)
