"""What format 3 adds opens whole."""

import numpy as np
from golden import unpickle
from make_v3 import HERE, results, sparse_map


def test_a_sparse_map_keeps_its_pixels():
    stored = unpickle(HERE / "pickles" / "sparse_map.pickle.gz")
    assert (stored.nside, stored.frame) == (4096, "galactic")
    found, expected = (results(sky).spectrum("f", "f").coupled for sky in (stored, sparse_map()))
    np.testing.assert_array_equal(found, expected)


def test_results_keep_the_columns_of_their_fields():
    stored = unpickle(HERE / "pickles" / "results.pickle.gz")
    assert stored.fields["f"].columns == {"values": ["1.0"], "mask": ["w.fits[W]"]}
