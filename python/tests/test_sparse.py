"""Fine maps that list only some pixels stay sparse, and give what the whole map gives."""

import pickle

import healpy as hp
import numpy as np
import pytest
from healsparse import HealSparseMap
from mocpy import MOC
from numpy.testing import assert_allclose
from skies import following, power_law, run, shift

import catell
from catell import Catalog, Field, SkyMap

COARSE, EDGES = 16, [2, 30, 60]
# Sixteen neighbours at the coarse nside, with one hole and two levels.
WEIGHTS = np.zeros(12 * COARSE**2)
WEIGHTS[1088:1104] = [1, 1, 0.5, 1, 0, 1, 1, 1, 0.5, 0.5, 1, 1, 1, 1, 1, 1]
WHOLE = hp.reorder(WEIGHTS, n2r=True)


def written(path, nside, values):
    """A HealSparse map under the coarse pixels that have weight, from a function of fine pixels."""
    size = (nside // COARSE) ** 2
    pixels = (size * np.flatnonzero(WEIGHTS)[:, None] + np.arange(size)).ravel()
    sky = HealSparseMap.make_empty(32, nside, np.float32)
    sky[pixels] = values(pixels, size).astype(np.float32)
    sky.write(str(path), nocompress=True)
    return SkyMap.read(path)


@pytest.fixture(scope="module")
def mask(tmp_path_factory):
    return written(tmp_path_factory.mktemp("m") / "mask.hsp", 4096, lambda p, n: WEIGHTS[p // n])


@pytest.fixture(scope="module")
def lenses():
    return Catalog(*following(np.random.default_rng(0), WHOLE, 1_000_000))


@pytest.mark.parametrize("method", ["nka", "exact"])
def test_a_completeness_equals_the_same_steps_at_a_lower_nside(mask, lenses, method):
    cl = power_law(60, -1, 1e-4)
    sparse, whole = (
        run(Field.clustering(lenses, completeness=sky), EDGES, cl, method) for sky in (mask, WHOLE)
    )
    assert "values" not in vars(mask)
    assert shift(sparse, whole) < 0.01
    assert_allclose(sparse.errors("f", "f"), whole.errors("f", "f"), rtol=0.02)


def test_a_map_equals_the_sum_over_its_pixels(mask, tmp_path):
    values = written(tmp_path / "v.hsp", 4096, lambda p, n: np.sin(p / 30_000))
    pixels = HealSparseMap.read(str(tmp_path / "v.hsp")).valid_pixels
    masked = WEIGHTS[pixels // 256**2] * np.sin(pixels / 30_000) * hp.nside2pixarea(4096)
    alm = catell.sht.analyse_points(*hp.pix2ang(4096, pixels, nest=True), [masked], 59)
    found = run(Field.map(values, mask), EDGES, covariance="none").spectrum("f", "f").coupled
    assert_allclose(found[0, 0], hp.alm2cl(alm[0]), rtol=1e-3)


def test_a_moc_is_a_footprint(lenses, tmp_path):
    cells = np.flatnonzero(WEIGHTS).astype(np.uint64)
    MOC.from_healpix_cells(cells, np.full(len(cells), 4, np.uint8), 14).save(tmp_path / "moc.fits")
    moc = SkyMap.read(tmp_path / "moc.fits")
    assert moc.nside == 16384
    fine, coarse = (run(Field.clustering(lenses, completeness=m), EDGES) for m in (moc, WHOLE > 0))
    assert shift(fine, coarse) < 0.01


def test_a_pickle_holds_the_pixels_and_no_more(mask, lenses):
    stored = pickle.dumps(mask)
    assert len(stored) < 1e6
    maps = (mask, pickle.loads(stored))
    assert shift(*(run(Field.clustering(lenses, completeness=sky), EDGES) for sky in maps)) == 0


def test_what_needs_the_whole_sky_is_refused_where_that_cannot_fit(mask, lenses):
    field = Field.clustering(lenses, completeness=mask)
    with pytest.raises(catell.InputError, match="whole skies of 1.61 GB"):
        catell.Analysis({"f": field}, catell.Bins(EDGES)).simulate(2, memory=1e9)
