"""What format 2 adds opens whole."""

import gzip
import pickle

import numpy as np
from make_v2 import HERE, numbers

import catell


def load(name):
    return pickle.loads(gzip.decompress((HERE / "pickles" / f"{name}.pickle.gz").read_bytes()))


def test_settings_keep_their_values():
    assert load("auto") == catell.Auto(tolerance=0.015, budget=20, seed=2, memory=2_000_000_000)
    assert load("bins").weighting == "d_ell"


def test_results_keep_their_long_windows_and_their_switch():
    results, expected = load("results"), np.load(HERE / "expected.npz")
    assert results.bins.weighting == "d_ell"
    for name, values in numbers(results).items():
        np.testing.assert_array_equal(values, expected[name])
