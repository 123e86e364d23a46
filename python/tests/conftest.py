"""A small seeded survey with a field of each kind."""

from types import SimpleNamespace

import numpy as np
import pytest

import catell


def cap(rng, count):
    """Points north of latitude −30°."""
    return rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-0.5, 1, count)))


@pytest.fixture(scope="session")
def survey():
    rng = np.random.default_rng(1)
    ra, dec = cap(rng, 3000)
    return SimpleNamespace(
        ra=ra,
        dec=dec,
        e1=rng.normal(0, 0.3, 3000),
        e2=rng.normal(0, 0.3, 3000),
        w=rng.uniform(0.5, 1.5, 3000),
        zbin=rng.integers(0, 2, 3000),
        lenses=cap(rng, 2000),
        randoms=cap(rng, 20000),
        velocity=rng.normal(0, 1, 2000),
        kappa=rng.normal(0, 1, 3072),
        mask=(np.arange(3072) < 2272).astype(float),
        bins=catell.Bins.from_edges([2, 8, 16, 24]),
    )


@pytest.fixture(scope="session")
def fields(survey):
    s, lenses = survey, catell.Catalog(*survey.lenses)
    return {
        "shear": catell.Field.sampled(catell.Catalog(s.ra, s.dec), [s.e1, s.e2], weights=s.w),
        "density": catell.Field.clustering(lenses, randoms=catell.Catalog(*s.randoms)),
        "ksz": catell.Field.momentum(lenses, s.velocity, completeness=s.mask),
        "kappa": catell.Field.map(s.kappa, mask=s.mask),
    }


@pytest.fixture(scope="session")
def analysis(survey, fields):
    return catell.Analysis(fields, survey.bins)


@pytest.fixture(scope="session")
def result(analysis):
    return analysis.run()


@pytest.fixture(scope="session")
def bandpowers(survey):
    """The auto-spectrum of one field."""

    def measure(field, **options):
        analysis = catell.Analysis({"a": field}, survey.bins, **options)
        return analysis.run("none").bandpowers("a", "a")

    return measure


@pytest.fixture
def config(tmp_path):
    """An analysis.toml with its files, long enough for Dask to split."""
    rng = np.random.default_rng(3)
    columns = [*cap(rng, 70_000), *rng.normal(0, 0.3, (2, 70_000))]
    np.save(tmp_path / "sources.npy", np.rec.fromarrays(columns, names="ra,dec,e1,e2"))
    np.savetxt(tmp_path / "cl.txt", np.c_[np.arange(50), np.full(50, 1e-6)])
    path = tmp_path / "analysis.toml"
    path.write_text(
        """
        bins.edges = [2, 8, 16, 24]
        catalogs.sources = { path = "sources.npy", lon = "ra", lat = "dec" }
        fields.shear = { kind = "sampled", catalog = "sources", values = ["e1", "e2"] }
        theory = [{ fields = ["shear", "shear"], path = "cl.txt" }]
        accuracy.epsilon = 1e-10
        output.d_ell = true
        """
    )
    return path
