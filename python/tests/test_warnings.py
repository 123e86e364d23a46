"""What cannot be put right is said, with its size and the way out; and good data hear nothing."""

import re
import warnings

import numpy as np
import pytest
from astropy.table import Table
from skies import box, centres, following, gaussian, power_law, run, with_holes

import catell
import catell.pymaster as nmt
from catell import Analysis, Bins, Catalog, Field, SkyMap

EDGES = [2, 16, 32, 48, 64]
HALF = 1.0 * (centres(32)[1] > 0)
# It ends with a zero, as the skies do.
CL = np.r_[power_law(80, -2), 0]


def said(result, words, among="warnings"):
    """The one message with these words."""
    [message] = [message for message in getattr(result, among) if words in message]
    return message


def number(message, pattern):
    return float(re.search(pattern.replace("#", r"(-?[\d.]+(?:e-?\d+)?)"), message)[1])


def good_fields(rng):
    """One field of each kind, on independent skies with the spectrum CL."""
    positions, candidates = box(rng, 20_000, lat=(0, 90)), np.array(box(rng, 60_000, lat=(0, 90)))
    lenses = candidates[:, 2.5 * rng.random(60_000) < 1 + gaussian(rng, CL, candidates)[0]]
    noisy = gaussian(rng, CL, centres(32)) + rng.normal(0, 0.5, 12288)
    shapes = gaussian(rng, CL, positions, 2) + rng.normal(0, 1, (2, 20_000))
    return {
        "shear": Field.sampled(Catalog(*positions), shapes, noise_variance=1.0),
        "density": Field.clustering(
            Catalog(*lenses), randoms=Catalog(*box(rng, 100_000, lat=(0, 90)))
        ),
        "kappa": Field.map(noisy, HALF, noise_variance=0.25),
    }


@pytest.mark.parametrize("seed", range(10))
def test_good_data_draw_no_warning(seed):
    fields = good_fields(np.random.default_rng(seed))
    theory = {(a, b): CL * (a == b) for a in fields for b in fields if a <= b}
    assert Analysis(fields, Bins(EDGES)).run(theory=theory).warnings == []


# Theories


@pytest.mark.parametrize("name", ["shear", "density", "kappa"])
@pytest.mark.parametrize("factor", [1e-6, 0.3, 3, 1e3])
def test_a_theory_in_other_units(name, factor):
    result = run(good_fields(np.random.default_rng(1))[name], EDGES, factor * CL, "none")
    ratio = number(said(result, "contradict the theory"), "are # times the windowed theory")
    bandpowers, theory = (
        getattr(result.spectrum("f", "f"), key)[0, 0] for key in ("bandpowers", "theory")
    )
    assert min(bandpowers / theory) <= ratio <= max(bandpowers / theory)
    assert 1 / 1.5 < ratio * factor < 1.5


def test_a_theory_of_a_cross_spectrum_or_of_one_bin():
    field = Field.map(gaussian(np.random.default_rng(2), CL, centres(32)), HALF)
    analysis = Analysis({"a": field, "b": field}, Bins(EDGES), pairs=[("a", "b")])
    message = said(analysis.run("none", {("a", "b"): -CL}), "contradict the theory for a × b")
    assert number(message, "are # times") == pytest.approx(-1, abs=0.1)
    said(run(field, [2, 6], 1e4 * CL), "contradict")


def test_d_ell_for_c_ell():
    ell = np.arange(len(CL))
    field = Field.map(gaussian(np.random.default_rng(3), CL, centres(32)), HALF)
    assert "`d_ell`" in said(run(field, EDGES, CL * ell * (ell + 1) / (2 * np.pi)), "contradict")


def test_the_noise_of_a_map_left_out():
    """It is a fifth of the power in the last bins."""
    rng, cl = np.random.default_rng(4), np.r_[power_law(191, -2), 0]
    noise = rng.normal(0, np.sqrt(0.25 * cl[150] * 49152 / (4 * np.pi)), 49152)
    field = Field.map(gaussian(rng, cl, centres(64)) + noise, np.ones(49152))
    message = said(run(field, Bins.linear(2, 162, 20), cl), "give its noise_variance")
    assert 0.75 < number(message, "errors there are about # times") < 0.9


@pytest.mark.parametrize("given", [0.3, 0.03])
def test_a_noise_variance_that_the_values_contradict(given):
    rng = np.random.default_rng(5)
    field = Field.sampled(
        Catalog(*box(rng, 20_000)), rng.normal(0, 0.3, (2, 20_000)), noise_variance=given
    )
    message = said(run(field, EDGES, 0 * CL), "noise_variance")
    assert number(message, "have # times") == pytest.approx(0.09 / given, rel=0.05)


def test_theories_that_do_not_fit_together():
    field = Field.map(gaussian(np.random.default_rng(6), CL, centres(32)), HALF)
    analysis = Analysis({"a": field, "b": field}, Bins(EDGES))
    partial = analysis.run(theory={("a", "a"): 0.5 * CL})
    # What is fitted gives way to the theory, so the covariance stays positive.
    said(partial, "contradict the theory for a × a")
    assert partial.covariance_summary.lowest_eigenvalue > -1e-6
    masks = Analysis(dict.fromkeys("abc", Field.map(None, HALF)), Bins(EDGES))
    given = {(name, name): CL for name in "abc"} | {("a", "b"): 0.9 * CL, ("a", "c"): 0.9 * CL}
    assert "b × c does not come from it" in said(masks.run("nka", given), "not positive definite")
    whole = analysis.run(theory={("a", "a"): CL, ("b", "b"): CL, ("a", "b"): 1.5 * CL})
    said(whole, "correlation coefficient of 1.50")


def test_two_rows_for_two_fields_with_spin():
    field = Field.map(None, HALF, spin=2, noise_variance=1.0)
    analysis = Analysis({"a": field, "b": field}, Bins(EDGES), pairs=[("a", "b")])
    said(analysis.run("none", {("a", "b"): [CL, 0.3 * CL]}), "taken as EE and EB")


@pytest.mark.parametrize(
    ("second", "header", "columns", "want"),
    [
        ("b", "EE BB", "", [1, 0, 0, 2]),
        ("a", "Cl_BB Cl_EE", "", [2, 0, 0, 1]),
        ("a", "EE EB", "", [1, 2, 2, 0]),
        ("b", "EE BB", 'columns = ["EE", "BB"]', [1, 0, 0, 2]),
        ("b", "EE BB", 'columns = ["EE", "EE", "EE", "BB"]', [1, 1, 1, 2]),
        ("b", "first second", "", [1, 2, 0, 0]),
        ("t", "TB TE", "", [2, 1]),
        ("b", "EB other", "", "disagree with their order"),
    ],
)
def test_columns_of_a_theory_mean_what_they_are_headed(second, header, columns, want, tmp_path):
    np.savetxt(tmp_path / "cl.txt", [[ell, 1, 2] for ell in range(13)], header=f"ell {header}")
    np.save(tmp_path / "sky.npy", np.ones(3072))
    spins = {"a": 2, "b": 2, "t": 0}
    text = "[bins]\nedges = [2, 12]\nweighting = 'c_ell'\n"
    text += "[accuracy]\nwindow_lmax = 12\n[covariance]\nmethod = 'none'\n"
    text += "".join(
        f"[fields.{n}]\nkind = 'map'\nmask = 'sky.npy'\nspin = {s}\n" for n, s in spins.items()
    )
    text += f"[[pairs]]\nfields = ['a', '{second}']\n"
    text += f"[[theory]]\nfields = ['a', '{second}']\npath = 'cl.txt'\n"
    (tmp_path / "a.toml").write_text(text + columns)
    if isinstance(want, str):
        with pytest.raises(catell.InputError, match=want):
            Analysis.from_toml(tmp_path / "a.toml")
        return
    result = Analysis.from_toml(tmp_path / "a.toml").run()
    np.testing.assert_allclose(result.spectrum("a", second).theory.ravel(), want, atol=0.01)
    assert result.windows("a", second, long=True).shape[-1] == 13


# Power from above


@pytest.fixture(scope="module")
def rough():
    rng, cl = np.random.default_rng(7), np.r_[np.ones(96), 0]
    return Field.map(gaussian(rng, cl, centres(32)), HALF * rng.random(12288) ** 4), cl


def test_a_leak_is_told_whatever_ends_the_windows(rough):
    field, cl = rough
    whole = run(field, EDGES, cl)
    assert whole.warnings == []
    cut = run(field, EDGES, cl, window_lmax=63)
    size = np.max(
        (whole.spectrum("f", "f").theory - cut.spectrum("f", "f").theory) / whole.errors("f", "f")
    )
    assert number(said(cut, "window_lmax = 63 cuts"), "about #σ") == pytest.approx(size, rel=0.4)
    assert number(said(run(field, EDGES), "as the data suggest"), "about #σ") > size / 2
    said(run(field, EDGES, cl[:64]), "the theory of f × f ends at ℓ = 63")
    said(run(field, EDGES, cl, mask_lmax=63), "raise mask_lmax")


def test_a_theory_that_ends_with_its_sky_gets_only_a_note():
    cl = np.ones(64)
    result = run(
        Field.map(gaussian(np.random.default_rng(8), cl, centres(32)), HALF), [2, 32, 60, 64], cl
    )
    assert result.warnings == []
    said(result, "end it with a zero", "notes")


def test_a_band_limited_map_lacks_the_aliases_of_a_longer_theory():
    cl = power_law(300, -2)
    field = Field.map(gaussian(np.random.default_rng(9), cl[:96], centres(32)), HALF)
    said(run(field, EDGES, cl), "but the data lack that power")


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_spectrum(seed):
    cl = np.r_[0, 0, np.arange(2, 62.0) ** -3, 0]
    field = Field.map(
        gaussian(np.random.default_rng(seed), cl, centres(32)), 1.0 * (np.arange(12288) < 3000)
    )
    said(run(field, Bins.linear(2, 62, 15), None, "none"), 'weighting = "d_ell"')
    assert not any(
        "steep" in w for w in run(field, Bins.linear(2, 62, 15, weighting="d_ell")).warnings
    )


# Sources


def clustering(positions, randoms):
    return Field.clustering(Catalog(*positions), randoms=Catalog(*randoms))


@pytest.mark.parametrize("arcseconds", [0, 0.1, 0.8])
def test_repeats_are_counted_and_their_bias_is_given(arcseconds):
    rng = np.random.default_rng(10)
    (lon, lat), values = box(rng, 20_000, (0, 120), (-40, 10)), rng.normal(size=(2, 20_000))
    rows = np.r_[:20_000, :4000]
    sources = Catalog(lon[rows], lat[rows] + arcseconds / 3600 * (np.arange(24_000) >= 20_000))
    result = run(Field.sampled(sources, values[:, rows]), [2, 300, 600])
    message = said(result, "repeat the position")
    assert number(message, "# of 24000 sources") == pytest.approx(4000, abs=2)
    assert number(message, "adds about #") == pytest.approx(
        result.bandpowers("f", "f")[0, 0, -1], rel=0.1
    )


@pytest.mark.parametrize("share", [1, 0.1])
@pytest.mark.parametrize("role", ["sources", "randoms"])
def test_catalogues_that_overlap(role, share):
    """They are too long to be held whole, and list their common rows in other orders."""
    rng, count = np.random.default_rng(11), 200_000
    first, second, third, fourth = (np.array(box(rng, count, lat=(0, 90))) for _ in range(4))
    second[:, : int(share * count)] = first[:, ::-1][:, : int(share * count)]
    pairs = [(first, third), (second, fourth)]
    fields = {
        name: clustering(*pair[:: 1 if role == "sources" else -1])
        for name, pair in zip("xy", pairs, strict=True)
    }
    result = Analysis(fields, Bins([2, 300, 600]), pairs=[("x", "y")]).run("none")
    message = said(result, "are also in")
    assert number(message, "about # of") == pytest.approx(share * count, rel=0.05)
    assert number(message, "adds about #") == pytest.approx(result.data_vector()[-1], rel=0.2)


def test_twins_in_two_selections_of_one_table():
    rng = np.random.default_rng(12)
    sources, values = Catalog(*np.tile(box(rng, 3000), 2)), np.tile(rng.normal(size=3000), 2)
    first = np.arange(6000) < 3000
    fields = {
        n: Field.sampled(sources, values, select=s)
        for n, s in [("a", first), ("b", ~first), ("c", first)]
    }
    result = Analysis(fields, Bins(EDGES), pairs=[("a", "b"), ("a", "c")]).run("none")
    assert "field a: 3000 of 3000" in said(result, "are also in")


def test_lenses_that_are_also_shear_sources_share_no_noise():
    rng = np.random.default_rng(13)
    positions = np.array(box(rng, 20_000))
    shear = Field.sampled(Catalog(*positions), rng.normal(size=(2, 20_000)))
    fields = {"g": clustering(positions[:, :5000], box(rng, 50_000)), "s": shear}
    result = Analysis(fields, Bins(EDGES)).run("none")
    assert result.warnings == []
    assert "5000 of 5000" in said(result, "share no noise", "notes")


@pytest.mark.parametrize(
    "region", [((0, 10), (-20, -10)), ((0, 360), (-90, -10))], ids=["patch", "scattered"]
)
def test_sources_where_there_are_no_randoms(region):
    rng = np.random.default_rng(14)
    inside, randoms = np.array(box(rng, 50_000, lat=(0, 90))), box(rng, 200_000, lat=(0, 90))
    message = said(
        run(clustering(np.c_[inside, np.array(box(rng, 400, *region))], randoms), EDGES),
        "no randoms",
    )
    assert 300 < number(message, "at least #") <= 400


def test_a_tight_cluster_among_few_randoms_is_inside_the_footprint():
    rng = np.random.default_rng(15)
    sources = np.c_[np.array(box(rng, 5000)), np.array(box(rng, 100, (10, 10.2), (10, 10.2)))]
    assert not any(
        "no randoms" in w for w in run(clustering(sources, box(rng, 5000)), EDGES).warnings
    )


def test_all_sources_outside_their_map():
    field = Field.clustering(Catalog([10, 20, 30], [-40, -50, -60]), completeness=HALF)
    with pytest.raises(catell.InputError, match="0 rows .* inside its completeness map"):
        run(field, EDGES)


# Frames and conventions


@pytest.mark.parametrize(
    ("names", "declared", "of_map", "words"),
    [
        (("RA", "DEC"), None, "galactic", 'set frame = "equatorial"'),
        (("GLON", "GLAT"), None, "equatorial", 'set frame = "galactic"'),
        (("RA", "DEC"), "galactic", "galactic", "but its `frame` is galactic"),
        (("x", "y"), None, "galactic", "taken as galactic"),
        (("x", "y"), None, "equatorial", None),
        (("GLON", "GLAT"), None, "galactic", None),
        (("RA", "DEC"), "equatorial", "galactic", None),
        (("RA", "DEC"), None, None, None),
    ],
)
def test_frames(names, declared, of_map, words, tmp_path):
    rng = np.random.default_rng(16)
    Table(dict(zip(names, box(rng, 500), strict=True))).write(tmp_path / "s.fits")
    sources = Catalog.read(tmp_path / "s.fits", *names, frame=declared)
    fields = {
        "s": Field.sampled(sources, rng.normal(size=500)),
        "m": Field.map(None, SkyMap(HALF, frame=of_map), spin=0),
    }
    told = [w for w in Analysis(fields, Bins([2, 20])).run("none").warnings if "frame" in w]
    assert [words in warning for warning in told] == ([True] if words else [])


def test_two_catalogues_whose_columns_suggest_two_frames(tmp_path):
    fields = {}
    for names in ("ra", "dec"), ("l", "b"):
        path = tmp_path / f"{names[0]}.fits"
        Table(dict(zip(names, box(np.random.default_rng(len(fields)), 500), strict=True))).write(
            path
        )
        fields[names[0]] = Field.sampled(Catalog.read(path, *names), None, spin=0)
    said(Analysis(fields, Bins([2, 20])).run("none"), "neither is rotated")


def test_sentinels_in_maps_and_templates():
    sky = np.random.default_rng(18).normal(size=12288)
    holed = np.where(np.arange(12288) % 3000 == 0, -999, sky)
    assert "3 values like −999" in said(run(Field.map(holed, HALF), EDGES), "like −999")
    assert "3 values like −999" in said(
        run(Field.map(sky, HALF, templates=[holed]), EDGES), "like −999"
    )


def test_iterations_lose_the_steps_of_a_completeness_map():
    rng = np.random.default_rng(19)
    mask = with_holes(rng)
    sources = Catalog(*following(rng, mask, 3_000_000))
    result = run(Field.clustering(sources, completeness=mask, iterations=3), EDGES, np.zeros(64))
    seen = (result.data_vector() / result.errors("f", "f").ravel()).max()
    assert 0.3 < number(said(result, "loses its steps"), "about #σ") / seen < 3


# catell.pymaster


def heard(make):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        make()
    return [str(warning.message) for warning in told]


def test_pymaster_warns_where_its_numbers_mean_little():
    rng = np.random.default_rng(20)
    mask, seeing = with_holes(rng), 0.9 + 0.1 * rng.normal(size=3072)
    inside, dense, randoms = (following(rng, mask, count) for count in (20_000, 2_000_000, 100_000))
    outside = np.c_[inside, np.array(box(rng, 200, (0, 20), (-50, -30)))]

    def sampled(positions):
        ones = np.ones(positions.shape[1])
        return nmt.NmtFieldCatalog(
            positions, ones, rng.normal(size=(1, len(ones))), 15, lonlat=True
        )

    def density(positions, randoms=None, lmax=15, **options):
        footprint = (None, None) if randoms is None else (randoms, np.ones(randoms.shape[1]))
        ones, given = np.ones(positions.shape[1]), mask if randoms is None else None
        return nmt.NmtFieldCatalogClustering(
            positions, ones, *footprint, lmax, lonlat=True, mask=given, **options
        )

    def templates(*maps):
        return dict(templates=np.array(maps), lmax_deproj=10)

    for make, words in [
        (lambda: nmt.NmtField(mask, [seeing], lmax_mask=94), "lmax_mask is 94"),
        (lambda: nmt.NmtField(mask, [seeing], lmax_mask=94, n_iter_mask=0), None),
        (lambda: density(inside), None),
        (lambda: density(inside, randoms), None),
        (lambda: density(outside), "200 of"),
        (lambda: density(outside, randoms), "no randoms"),
        (lambda: density(dense, lmax=47), "false power"),
        (lambda: density(inside, **templates(seeing)), "is its mean"),
        (lambda: density(inside, **templates(seeing - 0.9)), None),
        (lambda: density(inside, **templates(seeing, 0 * seeing + 1)), None),
        (lambda: sampled(np.c_[inside, inside[:, :50]]), "50 of"),
        (lambda: sampled(np.radians(inside)), "fit in radians"),
        (lambda: nmt.compute_coupled_cell(sampled(inside), sampled(inside)), None),
        (
            lambda: nmt.compute_coupled_cell(sampled(inside), sampled(inside[:, ::-1])),
            "also in the other",
        ),
    ]:
        assert [words in message for message in heard(make)] == ([True] if words else []), words
