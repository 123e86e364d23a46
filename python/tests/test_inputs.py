"""Every way to hold numbers gives the result of plain float64, and is left as it was."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Latitude, Longitude
from astropy.table import Column, MaskedColumn, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal

import catell
from catell import Catalog, Field


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1)


KINDS = {
    "big-endian": lambda a: a.astype(">f8"),
    "float32": lambda a: a.astype("f4"),
    "big-endian int16": lambda a: a.astype(">i2"),
    "int64": lambda a: a.astype(int),
    "strided": lambda a: np.repeat(a, 2)[::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "record": lambda a: np.rec.fromarrays([a > 0, a])["f1"],
    "read-only": read_only,
    "unaligned": unaligned,
    "list": lambda a: a.tolist(),
    "tuple": tuple,
    "object": lambda a: a.astype(object),
    "pandas": lambda a: pd.Series(a, index=np.arange(len(a))[::-1]),
    "pandas nullable": lambda a: pd.Series(a).astype("Int64"),
    "astropy": Column,
    "nothing masked": MaskedColumn,
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_each_kind_of_array_is_taken_and_left_alone(kind, survey, bandpowers):
    def measure(ra, dec, e1, e2, w):
        field = Field.sampled(Catalog(ra, dec), [e1, e2], weights=w, subtract_mean=True)
        return bandpowers(field)

    s = survey
    plain = [np.round(a) + 0.0 for a in (s.ra, s.dec, 100 * s.e1, 100 * s.e2, 10 * s.w)]
    given = [kind(a.copy()) for a in plain]
    assert_array_equal(measure(*given), measure(*plain))
    for after, before in zip(given, plain, strict=True):
        assert_array_equal(np.array(after, dtype=float), before)


@pytest.mark.parametrize(
    "pack",
    [
        np.array,
        np.asfortranarray,
        lambda rows: pd.DataFrame(dict(zip("ab", rows, strict=True))),
        Table,
        lambda rows: [Column(row, unit="K_CMB") for row in rows],
        lambda rows: [rows[0] * u.K, (rows[1] * u.K).to(u.mK)],
    ],
)
def test_two_components_come_in_any_container(pack, survey, fields, bandpowers):
    s = survey
    field = Field.sampled(Catalog(s.ra, s.dec), pack([s.e1, s.e2]), weights=s.w)
    assert_allclose(bandpowers(field), bandpowers(fields["shear"]), atol=1e-10)


@pytest.mark.parametrize(
    "angles",
    [
        lambda ra, dec: (np.radians(ra) * u.rad, dec * 60 * u.arcmin),
        lambda ra, dec: (list(np.radians(ra) * u.rad), dec),
        lambda ra, dec: (Longitude(ra / 15, "hourangle"), Latitude(dec, "deg")),
        lambda ra, dec: (Column(np.radians(ra), unit="rad"), MaskedColumn(dec, unit="degree")),
        lambda ra, dec: (Column(ra, unit="DEG"), Column(dec, unit="degrees")),
    ],
)
def test_angles_follow_their_units(angles, survey):
    catalog = Catalog(*angles(survey.ra, survey.dec))
    assert_allclose([catalog.lon, catalog.lat], [survey.ra, survey.dec], rtol=1e-14)


@pytest.mark.parametrize(
    "hide",
    [
        np.ma.array,
        lambda a, mask: MaskedColumn(a, mask=mask, unit="K"),
        lambda a, mask: Masked(a * u.K, mask=mask),
        lambda a, mask: pd.Series(a, dtype="Float64").mask(mask),
        lambda a, mask: [None if m else x for x, m in zip(a, mask, strict=True)],
    ],
)
@pytest.mark.filterwarnings("ignore:.*dropped")
def test_masked_entries_are_missing(hide, survey, bandpowers):
    s, mask = survey, np.arange(3000) % 100 == 7
    values = hide(s.e1.copy(), mask=mask)
    with pytest.raises(catell.InputError, match="row 7"):
        bandpowers(Field.sampled(Catalog(s.ra, s.dec), values))
    got = bandpowers(Field.sampled(Catalog(s.ra, s.dec, drop_missing=True), values))
    want = bandpowers(Field.sampled(Catalog(s.ra[~mask], s.dec[~mask]), s.e1[~mask]))
    assert_allclose(got, want, atol=1e-9)


def test_contiguous_doubles_are_not_copied(survey):
    s, values = survey, np.array([survey.e1, survey.e2])
    catalog = Catalog(read_only(s.ra), Column(s.dec, unit="deg", copy=False))
    assert np.shares_memory(catalog.lat, s.dec)
    analysis = catell.Analysis({"a": Field.sampled(catalog, values)}, s.bins)
    before = analysis.run("none").data_vector()
    values *= 2  # seen only if the extension module reads this very memory
    assert_allclose(analysis.run("none").data_vector(), 4 * before, rtol=1e-12)


X = np.linspace(1, 2, 12)
SKY = Catalog(X, X)


@pytest.mark.parametrize(
    "call, kind, message",
    [
        (lambda: Catalog(X, X * 1j), TypeError, "lat must be real numbers.*complex128"),
        (lambda: Catalog(["a"], X), TypeError, r"lon must be real numbers.*list \['a'\]"),
        (lambda: Catalog(None, X), TypeError, "lon must be real numbers.*None"),
        (lambda: Catalog(pd.Series(["1"]), X), TypeError, "lon must be real numbers"),
        (lambda: Catalog(X.reshape(3, 4), X), ValueError, r"lon must be a 1-dim.*\(3, 4\)"),
        (lambda: Catalog([[1, 2], [3]], X), ValueError, "lon must be numbers in rows of one"),
        (lambda: Catalog(X, X[1:]), ValueError, "lon has 12 values, but lat has 11"),
        (lambda: Catalog(X * u.m, X), ValueError, "lon is in 'm'"),
        (lambda: Catalog(X, X, frame="icrs"), ValueError, "frame must be one of 'equatorial'"),
        (lambda: Field.sampled(X, X), TypeError, "sources must be a Catalog"),
        (lambda: Field.sampled(SKY, np.ones((12, 2))), ValueError, "values must be.*transpose"),
        (lambda: Field.sampled(SKY, [X, X * 1j]), TypeError, r"values\[1\] must be real"),
        (lambda: Field.sampled(SKY, X + 1j), TypeError, "values must be real"),
        (lambda: Field.sampled(SKY, X, weights=[X, X]), ValueError, "weights must be one-dim"),
        (lambda: Field.sampled(SKY, X, select=np.arange(12)), ValueError, "not indices"),
        (lambda: Field.sampled(SKY, X, spin=-1), ValueError, "spin must be a whole"),
        (lambda: Field.sampled(SKY, X, templates=X), TypeError, r"write \[template\]"),
        (lambda: Field.sampled(SKY, X, templates=list(X)), TypeError, r"write \[template\]"),
        (lambda: Field.sampled(SKY, [[[1], [1, 2]]]), ValueError, "values must be numbers in"),
        (lambda: Field.sampled(SKY, X, spin=10**400), ValueError, "spin must be a whole"),
        (lambda: Field.sampled(SKY, X, subtract_mean="no"), TypeError, "True or False"),
        (lambda: Field.clustering(SKY), ValueError, "either randoms or completeness"),
        (lambda: Field.clustering(SKY, randoms=X), TypeError, "randoms must be a Catalog"),
        (lambda: Field.map(X, X[1:]), ValueError, "mask must be a HEALPix map"),
        (lambda: catell.Bins([2, 5.5]), ValueError, r"edges\[1\] must be a whole"),
        (lambda: catell.Bins([5, 2]), ValueError, "must increase"),
        (lambda: catell.Analysis([SKY], catell.Bins([2, 4])), TypeError, "fields must be a dict"),
        (lambda: catell.Analysis({}, [2, 4]), TypeError, "bins must be a Bins"),
        (lambda: catell.Exact(solver="fast"), ValueError, "solver must be one of"),
    ],
)
def test_errors_name_the_argument(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_a_constant_may_stand_for_either_component(survey, bandpowers):
    sources, zero = Catalog(survey.ra, survey.dec), np.zeros(3000)
    want = bandpowers(Field.sampled(sources, [zero, survey.e2]))
    assert_allclose(bandpowers(Field.sampled(sources, [0, survey.e2])), want, atol=1e-12)


def test_a_short_column_is_named(survey, bandpowers):
    with pytest.raises(catell.InputError, match="2999.*3000|3000.*2999"):
        bandpowers(Field.sampled(Catalog(survey.ra, survey.dec), survey.e1[1:]))


def test_every_object_pickles(survey, fields, analysis, result):
    def twin(value):
        return pickle.loads(pickle.dumps(value))

    changed = analysis.with_values("kappa", 2 * survey.kappa)
    assert_array_equal(twin(changed).run().data_vector(), changed.run().data_vector())
    assert_array_equal(twin(result).joint_covariance(), result.joint_covariance())
    assert_array_equal(copy.deepcopy(result).data_vector(), result.data_vector())
    assert_array_equal(twin(result.fields["ksz"]).footprint, result.fields["ksz"].footprint)
    assert_array_equal(twin(result.spectrum("ksz", "ksz")).ell, result.ell)
    plain = [survey.bins, catell.Pair("a", "b", 3), catell.Exact(seed=4), analysis.plan()]
    plain += [result.covariance_summary, result.data_points()]
    assert twin(plain) == plain
    assert twin(catell.InputError("why")).args == ("why",)


def test_a_pickle_from_a_later_release_is_refused(survey, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("catell._stored.FORMAT", 99)
        stored = pickle.dumps(survey.bins)
    with pytest.raises(catell.InputError, match="format 99.*upgrade"):
        pickle.loads(stored)


def test_missing_pixels_can_be_masked():
    values, bins = np.cos(np.arange(192.0)), catell.Bins.from_edges([2, 5, 8])
    values[:3] = np.nan
    dropped = catell.Field.map(values, np.ones(192), drop_missing=True)
    with pytest.warns(catell.CatellWarning, match="masked 3 pixels"):
        got = catell.Analysis({"m": dropped}, bins).run("none")
    want = catell.Analysis({"m": catell.Field.map(values, np.isfinite(values))}, bins).run("none")
    assert np.array_equal(got.bandpowers("m", "m"), want.bandpowers("m", "m"))
