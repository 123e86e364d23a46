"""Expressions, splits and patterns, against the same prepared in numpy."""

import json
import pickle

import numpy as np
import pytest
import sacc
from astropy.table import Table
from dask.distributed import Client
from skies import box, shift
from tomography import Survey

import catell
from catell import Field, InputError, Pair, Split

BINS = catell.Bins([2, 8, 16])


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    rng = np.random.default_rng(0)
    ra, dec = box(rng, 3000)
    table = Table({"ra": ra, "dec": dec, "a": rng.normal(size=3000), "a-b": rng.normal(size=3000)})
    table["b"], table["w"] = rng.uniform(0.5, 2, (2, 3000))
    table["flags"] = rng.integers(0, 8, 3000) + 2**62
    table["n"], table["v"] = rng.integers(-9, 9, 3000), rng.normal(size=(3000, 2))
    table["side"], table["gap"] = rng.choice(["N", "S"], 3000), table["b"].copy()
    table["gap"][::7] = np.nan
    path = tmp_path_factory.mktemp("rows") / "rows.fits"
    table.write(path)
    return path, {name: np.array(column) for name, column in table.items()}


def measure(field, method="none"):
    return catell.Analysis({"f": field}, BINS).run(method)


def read(rows, **options):
    return catell.Catalog.read(rows[0], "ra", "dec", **options)


def same(found, expected):
    np.testing.assert_allclose(found.data_vector(), expected.data_vector(), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::catell.CatellWarning")
@pytest.mark.parametrize(
    "text",
    [
        "-a ** 2 / b + k * v[1] - n % 4",
        "sqrt(b) * exp(-abs(a)) + log(b) - log10(w) + floor(a) * ceil(b)",
        "sin(a) + cos(b) * tan(b / 2) + arctan(a) + arcsin(b / 2) - arccos(w / 2)",
        "arctan2(a, b) + hypot(a, b) + minimum(a, b) * maximum(a, w) + degrees(radians(a))",
        "where(a > 0, sqrt(a), n & 3) + ((n | 1) << 2) + (n >> 1) + isfinite(gap)",
    ],
)
def test_an_expression_is_what_numpy_computes(rows, text):
    with np.errstate(invalid="ignore"):
        expected = eval(text, vars(np) | rows[1] | {"k": 0.3, "v": rows[1]["v"].T})
    found = measure(Field.sampled(read(rows), text, constants={"k": 0.3}))
    same(found, measure(Field.sampled(read(rows), expected)))


def test_an_exact_name_wins(rows):
    same(*(measure(Field.sampled(read(rows), own)) for own in ("a-b", rows[1]["a-b"])))


@pytest.mark.parametrize(
    "text, keep",
    [
        ("flags & 1 == 0", lambda c: c["flags"] & 1 == 0),
        ("not flags & (1 | 4)", lambda c: c["flags"] & 5 == 0),
        ("flags & (1 << 62) and flags != 2**62 + 1", lambda c: c["flags"] != 2**62 + 1),
        (
            "-1 < a <= b or side == 'N'",
            lambda c: (-1 < c["a"]) & (c["a"] <= c["b"]) | (c["side"] == "N"),
        ),
        ("a > 0 and log(a) < 0", lambda c: (c["a"] > 0) & (c["a"] < 1)),
    ],
)
def test_a_selection_is_exact(rows, text, keep):
    found = measure(Field.sampled(read(rows), "a", select=text))
    assert found.fields["f"].count == keep(rows[1]).sum()


@pytest.mark.filterwarnings("ignore:.*dropped")
def test_a_mean_is_over_the_rows_that_are_kept_and_counts_as_subtract_mean(rows):
    c, catalog = rows[1], read(rows, drop_missing=True)
    options = {"weights": "w", "select": "dec > 0"}
    found = measure(Field.sampled(catalog, "(a - mean(a)) / mean(gap)", **options), "nka")
    own = (c["dec"] > 0) & np.isfinite(c["gap"])
    a, gap = (np.average(c[name][own], weights=c["w"][own]) for name in ("a", "gap"))
    assert found.fields["f"].means == pytest.approx({"mean(a)": a, "mean(gap)": gap}, rel=1e-12)
    plain = Field.sampled(catalog, c["a"] / gap, weights="w", select=own, subtract_mean=True)
    assert shift(found, measure(plain, "nka")) < 1e-4
    assert json.loads(found.to_sacc().metadata["field_means"])["f"] == found.fields["f"].means
    assert pickle.loads(pickle.dumps(found)).fields["f"].means == found.fields["f"].means


@pytest.mark.parametrize(
    "options, words",
    [
        ({"values": "a / bb"}, r'"a / bb".*no column "bb"'),
        ({"values": "a ^ 2"}, r"write \*\* for a power"),
        ({"values": "erf(a)"}, "no function erf"),
        ({"values": "log(a)"}, r'rows.fits, row \d+: the expression "log\(a\)" has no finite'),
        ({"values": "a / mean(log(a))"}, r'row \d+: the expression "log\(a\)"'),
        ({"values": "(flags & 4) * a"}, "has no finite value"),
        ({"values": "a", "select": "b & 1 == 0"}, "no integer"),
        ({"values": "a", "weights": "w / mean(w)"}, "mean.. in its weight"),
        ({"values": "a * b", "constants": {"b": 2}}, "both a constant and a column"),
        ({"values": "a", "constants": {"k": [1, 2]}}, "one number"),
        ({"values": "mean(mean(a))"}, "cannot hold another"),
    ],
)
def test_a_bad_expression_is_named_even_where_missing_rows_are_dropped(rows, options, words):
    with pytest.raises(InputError, match=words):
        measure(Field.sampled(read(rows, drop_missing=True), **options))


def test_one_centred_component_draws_a_warning(rows):
    with pytest.warns(catell.CatellWarning, match="only one component"):
        measure(Field.sampled(read(rows), ["a - mean(a)", "v[0]"]))


@pytest.mark.parametrize("is_array", [False, True])
def test_a_split_is_half_open_and_has_one_pass(rows, is_array):
    c = rows[1]
    split = Split(c["n"] if is_array else "n", edges=[-9, 0, 5])
    options = {"constants": {"k": [2, 3]}, "redshifts": ([0, 1], [1, 2], [3, 4]), "split": split}
    field = Field.sampled(read(rows), "k * v[{i}]", select="dec > -50", **options)
    analysis = pickle.loads(pickle.dumps(catell.Analysis({"s": field}, BINS)))
    assert analysis.field_names == ["s0", "s1"] and len(analysis.plan("none").reads) == 1
    fields = {}
    for i, own in enumerate([c["n"] < 0, (c["n"] >= 0) & (c["n"] < 5)]):
        fields[f"s{i}"] = Field.sampled(
            read(rows), (2 + i) * c["v"][:, i], select=own & (c["dec"] > -50)
        )
    found = analysis.run("none")
    same(found, catell.Analysis(fields, BINS).run("none"))
    assert list(found.fields["s1"].redshifts[1]) == [3, 4]


def test_workers_get_the_means(rows):
    analysis = catell.Analysis({"f": Field.sampled(read(rows), "b / mean(b) - 1")}, BINS)
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, **place) as client:
        found = analysis.run("none", client=client)
    same(found, measure(Field.sampled(read(rows), "b / mean(b) - 1")))


def test_patterns_must_match(rows):
    fields = {name: Field.sampled(read(rows), "a") for name in ("s0", "s1", "k")}
    pairs = [("s*", "*"), Pair("k", "s1", max_ell=7)]
    result = catell.Analysis(fields, BINS, pairs=pairs).run("none")
    assert len(result.pairs) == 5 and len(result.spectrum("s1", "k").ell) == 1
    with pytest.raises(InputError, match="matches no field"):
        catell.Analysis(fields, BINS, pairs=[("l*", "*")])


def test_theory_comes_from_a_sacc_file(rows, tmp_path):
    ell, data = np.arange(2, 40), sacc.Sacc()
    for name in ("s", "t", "other"):
        data.add_tracer("Misc", name)
    data.add_ell_cl("galaxy_shear_cl_ee", "s", "s", ell, 1e-3 / ell)
    data.add_ell_cl("galaxy_shear_cl_bb", "s", "s", ell, 1e-4 / ell)
    data.add_ell_cl("cl_0b", "t", "s", ell, 1e-5 / ell)
    data.add_ell_cl("cl_00", "other", "t", ell, 0 * ell)
    data.save_fits(str(tmp_path / "theory.sacc"))
    theory = catell.read_theory(tmp_path / "theory.sacc", ["s", "t"])
    assert list(theory) == [("s", "s"), ("t", "s")]
    np.testing.assert_allclose(theory["s", "s"][:, 10], [1e-4, 0, 0, 1e-5])
    np.testing.assert_allclose(theory["t", "s"][:, 10], [0, 1e-6])
    (tmp_path / "a.toml").write_text(
        f"""bins.edges = [2, 8, 16]
        catalogs.c = {{ path = "{rows[0]}", lon = "ra", lat = "dec" }}
        fields.s = {{ kind = "sampled", catalog = "c", values = ["v[0]", "v[1]"] }}
        fields.t = {{ kind = "sampled", catalog = "c", values = "a" }}
        theory = [{{ fields = ["*", "*"], path = "theory.sacc" }}]"""
    )
    analysis = catell.Analysis.from_toml(tmp_path / "a.toml")
    found, expected = analysis.run("none"), analysis.run("none", theory)
    assert any("no theory for t × t" in note for note in found.notes)
    for pair in theory:
        np.testing.assert_array_equal(found.spectrum(*pair).theory, expected.spectrum(*pair).theory)
    with pytest.raises(InputError, match="no spectrum for x × x"):
        catell.read_theory(tmp_path / "theory.sacc", ["x"])


def test_a_whole_survey_in_one_page_equals_the_same_in_numpy(tmp_path):
    survey = Survey(tmp_path, 40_000, lmax=63, width=16)
    found = catell.Analysis.from_toml(tmp_path / "analysis.toml").run("nka")
    assert len(survey.text.splitlines()) < 70 and len(found.pairs) == 44
    expected = survey.prepared(found).run("nka", survey.theory)
    assert shift(found, expected) < 0.01
    variances = [np.diag(own.joint_covariance()) for own in (found, expected)]
    np.testing.assert_allclose(*variances, rtol=2e-3)
    assert not any(verdict.fails for verdict in found.verdicts())
    assert found.fields["lens0"].area == pytest.approx(41253 * survey.footprint.mean(), rel=0.05)
