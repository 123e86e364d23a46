"""catell.Analysis against catell.pymaster, for every kind of field and every pair of kinds."""

import itertools

import numpy as np
import pytest
from pymaster_cases import holed_mask, normal, sources

import catell
import catell.pymaster as nmt

NSIDE, LMAX, MASK_LMAX = 16, 19, 38
EDGES = [2, 8, 14, 20]
PIXELS = 12 * NSIDE**2
# Name: kind, spin, and whether the mask is a map.
KINDS = {
    "scalar": ("sampled", 0, False),
    "shear": ("sampled", 2, False),
    "counts": ("clustering", 0, False),
    "counts in a map": ("clustering", 0, True),
    "momentum": ("momentum", 0, False),
    "momentum with spin": ("momentum", 2, True),
    "map": ("map", 0, True),
    "map with spin": ("map", 2, True),
}
PAIRS = list(itertools.combinations_with_replacement(KINDS, 2))


def catalog(positions):
    return catell.Catalog(np.degrees(positions[1]), 90 - np.degrees(positions[0]))


def both_fields(name, templates=0):
    """The same data as a catell.Field and as an NmtField. All data share one catalogue."""
    (kind, spin, has_map), seed = KINDS[name], list(KINDS).index(name)
    (positions, weights), randoms = sources(1, 1500), sources(2, 4000)
    mask = 0.2 + holed_mask(nmt, nside=NSIDE)
    values = normal(seed, 1 + spin // 2, PIXELS if kind == "map" else 1500)
    rows = PIXELS if has_map else 1500 if kind == "sampled" else 4000
    # Zero on average, and smooth enough to stand above the shot noise of the randoms.
    shapes = normal(seed + 20, templates, len(values), rows)
    if kind != "sampled" and not has_map:
        shapes = 0.1 * shapes + np.sin(np.arange(1, templates + 1)[:, None, None] * randoms[0][1])
    if kind == "clustering":
        # catell centres the templates of clustering, and pymaster leaves that to its user.
        shapes -= (
            np.average(shapes, -1, mask if has_map else randoms[1], keepdims=True)
            if templates
            else 0
        )
    ours = {"templates": list(shapes) or None}
    theirs = {"templates": shapes if templates else None, "lmax": LMAX, "lmax_mask": MASK_LMAX}
    if kind == "map":
        field = catell.Field.map(values, mask, iterations=3, **ours)
        return field, nmt.NmtField(mask, values, **theirs)
    ours["weights"], theirs["retain_catalog"] = weights, True
    if kind == "sampled":
        field = catell.Field.sampled(catalog(positions), values, **ours)
        return field, nmt.NmtFieldCatalog(positions, weights, values, **theirs)
    if has_map:
        ours |= {"completeness": mask, "iterations": 3}
        theirs |= {"mask": mask, "positions_rand": None, "weights_rand": None}
    else:
        ours["randoms"] = catell.Sample(catalog(randoms[0]), weights=randoms[1])
        theirs |= {"positions_rand": randoms[0], "weights_rand": randoms[1]}
    if kind == "clustering":
        field = catell.Field.clustering(catalog(positions), **ours)
        return field, nmt.NmtFieldCatalogClustering(positions, weights, **theirs)
    field = catell.Field.momentum(catalog(positions), values, **ours)
    return field, nmt.NmtFieldCatalogMomentum(positions, weights, values, **theirs)


def theory(first, second):
    sizes = [1 + KINDS[name][1] // 2 for name in (first, second)]
    ell = np.arange(LMAX + 1)
    return np.eye(*sizes).reshape(-1, 1) * 0.02 * (ell >= 2) / (ell + 5.0)


def run(fields, **options):
    named = {name: pair[0] for name, pair in fields.items()}
    analysis = catell.Analysis(named, catell.Bins.from_edges(EDGES), **options)
    return analysis.run("nka", {pair: theory(*pair) for pair in PAIRS if set(pair) <= set(named)})


def workspace(a, b):
    return nmt.NmtWorkspace.from_fields(a, b, nmt.NmtBin.from_edges(EDGES[:-1], EDGES[1:]))


@pytest.fixture(scope="module")
def joint():
    fields = {name: both_fields(name) for name in KINDS}
    return run(fields), {name: pair[1] for name, pair in fields.items()}


@pytest.mark.parametrize("pair", PAIRS, ids=" × ".join)
def test_spectra_windows_and_covariance(joint, pair):
    result, fields = joint
    a, b = (fields[name] for name in pair)
    w, errors = workspace(a, b), result.errors(*pair)
    bandpowers = w.decouple_cell(nmt.compute_coupled_cell(a, b)).reshape(errors.shape)
    spectrum = result.spectrum(*pair)
    assert (
        np.abs((spectrum.bandpowers + spectrum.deprojection_bias - bandpowers) / errors).max()
        < 1e-4
    )
    windows = result.windows(*pair)
    assert np.abs(w.get_bandpower_windows().reshape(windows.shape) - windows).max() < 1e-5

    legs = [(x, y) for x in pair for y in pair]
    signals = [nmt.get_iNKA_cell(fields[x], fields[y], theory(x, y)) for x, y in legs]
    covariance = nmt.NmtCovarianceWorkspace.from_fields(a, b).gaussian_covariance(*signals, w)
    m, n, bins = errors.shape
    covariance = covariance.reshape(bins, m, n, bins, m, n).transpose(1, 2, 0, 4, 5, 3)
    off = (result.covariance(pair, pair) - covariance) / np.multiply.outer(errors, errors)
    assert np.abs(off).max() < 1e-5


@pytest.mark.parametrize("name", KINDS)
def test_template_fits(name):
    fields = {name: both_fields(name, templates=2)}
    result, theirs = run(fields), fields[name][1]
    got = result.fields[name].template_amplitudes
    np.testing.assert_allclose(got, theirs.alphas, atol=1e-4 * np.abs(theirs.alphas).max())


@pytest.mark.parametrize("name", ["map", "map with spin"])
def test_the_bias_of_a_fit_to_a_map(name):
    fields = {name: both_fields(name, templates=2)}
    result, theirs = run(fields, epsilon=1e-11), fields[name][1]
    bias = nmt.deprojection_bias(theirs, theirs, theory(name, name))
    got = result.spectrum(name, name).deprojection_bias
    want = workspace(theirs, theirs).decouple_cell(bias).reshape(got.shape)
    # pymaster takes a field's two legs in the other order, which on pixels swaps EB and BE.
    np.testing.assert_allclose(got, want.swapaxes(0, 1), atol=1e-8 * np.abs(want).max())
