"""Files, pickles, defaults and bad input."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymaster_cases import (
    BINS,
    LMAX,
    PIXELS,
    bins,
    describe_workspace,
    map_field,
    normal,
    saved_workspace,
    sources,
    theory,
)

import catell.pymaster as nmt

THEIR_FILE = Path(__file__).with_name("workspace.fits.gz")
ONES = np.ones(PIXELS)


def assert_same_workspace(found, expected):
    for (name, a), (_, b) in zip(*map(describe_workspace, (found, expected)), strict=True):
        assert_allclose(a, b, atol=1e-10 * np.abs(b).max(), err_msg=name)


def catalog(**options):
    return nmt.NmtFieldCatalog(*sources(1, 300), normal(2, 2, 300), LMAX, **options)


def workspace(spins=(0, 0), b=None, **options):
    fields = (map_field(nmt, spin, 1) for spin in spins)
    return nmt.NmtWorkspace(*fields, b or bins(nmt), **options)


def test_reads_a_workspace_of_pymaster():
    expected = saved_workspace(nmt)
    assert_same_workspace(nmt.NmtWorkspace.from_file(THEIR_FILE), expected)
    light = nmt.NmtWorkspace.from_file(THEIR_FILE, read_unbinned_MCM=False)
    assert_allclose(light.decouple_cell(theory(2)), expected.decouple_cell(theory(2)))
    with pytest.raises(ValueError, match="read_unbinned_MCM"):
        light.couple_cell(theory(2))


@pytest.mark.parametrize("options", [{}, {"is_teb": True}, {"normalization": "FKP"}])
def test_workspace_survives_a_file(tmp_path, options):
    w = workspace((0, 2), BINS["overlapping"](nmt), **options)
    w.write_to(tmp_path / "w.fits")
    read = nmt.NmtWorkspace.from_file(str(tmp_path / "w.fits"))
    assert_same_workspace(read, w)
    for each in read, w:
        each.update_bins(bins(nmt))
    assert_same_workspace(read, w)


def test_covariance_workspace_survives_a_file_and_a_pickle(tmp_path):
    f, path = catalog(retain_catalog=True), tmp_path / "cw.fits"
    cw, w = nmt.NmtCovarianceWorkspace(f, f), nmt.NmtWorkspace(f, f, bins(nmt))
    cw.write_to(path)
    assert path.stat().st_size == 2 * 2880
    for read in nmt.NmtCovarianceWorkspace.from_file(path), pickle.loads(pickle.dumps(cw)):
        assert (read.lmax, read.spin_b2, read.all_spins) == (LMAX, 2, False)
        assert read.has_NN.all()
        assert_array_equal(*(c.gaussian_covariance(*[theory(4)] * 4, w) for c in (read, cw)))
    path.write_bytes(
        path.read_bytes().replace(b"=                    1", b"=                    2")
    )
    with pytest.raises(ValueError, match="format 2"):
        nmt.NmtCovarianceWorkspace.from_file(path)


def test_damaged_files_are_named(tmp_path):
    path = tmp_path / "w.fits"
    workspace().write_to(path)
    whole = path.read_bytes()
    for damaged in b"", b"text", whole[:4000], whole[:-2880], whole.replace(b"BEAMS", b"OTHER"):
        path.write_bytes(damaged)
        with pytest.raises(RuntimeError, match="w.fits"):
            nmt.NmtWorkspace.from_file(path)


@pytest.mark.parametrize(
    "make",
    [
        lambda: map_field(nmt, 2, 1, templates=2, purify_b=True),
        lambda: catalog(retain_catalog=True, templates=normal(3, 2, 2, 300)),
        lambda: nmt.NmtFieldCatalogClustering(*sources(1, 300), *sources(2, 900), LMAX),
    ],
)
def test_objects_pickle(make):
    f = make()
    w = nmt.NmtWorkspace(f, f, bins(nmt))
    g, v, b = pickle.loads(pickle.dumps((f, w, bins(nmt))))
    assert_array_equal(nmt.compute_coupled_cell(f, g), nmt.compute_coupled_cell(f, f))
    assert_same_workspace(v, w)
    assert_same_workspace(nmt.NmtWorkspace(g, g, b), w)


def test_fields_keep_their_own_copy_of_any_kind_of_array():
    (positions, w), values = sources(1, 300), normal(2, 2, 300)
    f = nmt.NmtFieldCatalog(positions.tolist(), w, values.astype(">f8"), LMAX, retain_catalog=True)
    w[:] = 0
    expected = catalog(retain_catalog=True)
    assert_array_equal(f.weights, expected.weights)
    assert_array_equal(f.get_alms(), expected.get_alms())


def test_masked_pixels_may_hold_anything():
    mask, sky = np.arange(PIXELS) < 500, normal(1, 1, PIXELS)
    holed = nmt.NmtField(mask, np.where(mask, sky, np.nan))
    assert_array_equal(holed.get_alms(), nmt.NmtField(mask, sky).get_alms())


def test_defaults_apply_to_later_fields(monkeypatch):
    for name, value in nmt.get_default_params().items():
        monkeypatch.setattr(nmt.nmt_params, name, value)
    expected = map_field(nmt, 0, 1, 4, n_iter=0, n_iter_mask=1, tol_pinv=0.9)
    nmt.set_n_iter_default(0)
    nmt.set_n_iter_default(1, mask=True)
    nmt.set_tol_pinv_default(0.9)
    nmt.set_sht_calculator("healpy")
    found = map_field(nmt, 0, 1, 4)
    assert_array_equal(found.get_alms(), expected.get_alms())
    assert_array_equal(found.get_mask_alms(), expected.get_mask_alms())
    assert nmt.get_default_params()["sht_calculator"] == "healpy"


def legs(*cls, **options):
    f = map_field(nmt, 0, 1)
    return nmt.NmtCovarianceWorkspace(f, f).gaussian_covariance(*cls, workspace(), **options)


MISTAKES = [
    (NotImplementedError, "flat-sky", lambda: nmt.NmtFieldFlat(1, 1, ONES, [ONES])),
    (NotImplementedError, "flat-sky", lambda: nmt.NmtWorkspaceFlat.from_file("w.fits")),
    (NotImplementedError, "flat-sky", lambda: nmt.synfast_flat(8, 8, 1, 1, theory(1), [0])),
    (NotImplementedError, "CAR", lambda: nmt.NmtField(ONES, [ONES], wcs=object())),
    (NotImplementedError, "anisotropic", lambda: nmt.NmtField(ONES, None, mask_22=ONES)),
    (ValueError, "12 nside²", lambda: nmt.NmtField(ONES[1:], [ONES[1:]])),
    (ValueError, "maps", lambda: nmt.NmtField(ONES, [ONES] * 3)),
    (ValueError, "maps", lambda: nmt.NmtField(ONES, [ONES], spin=2)),
    (ValueError, "maps. is not finite at index 0", lambda: nmt.NmtField(ONES, [ONES * np.nan])),
    (ValueError, "spin", lambda: nmt.NmtField(ONES, None)),
    (ValueError, "spin 2", lambda: nmt.NmtField(ONES, [ONES], purify_b=True)),
    (ValueError, "beam", lambda: nmt.NmtField(ONES, [ONES], beam=[1, 1])),
    (ValueError, "templates", lambda: nmt.NmtField(ONES, [ONES], templates=[[ONES, ONES]])),
    (ValueError, "no maps", lambda: nmt.NmtField(ONES, [ONES], lite=True).get_maps()),
    (
        ValueError,
        "no alms",
        lambda: nmt.compute_coupled_cell(*[nmt.NmtField(ONES, None, spin=0)] * 2),
    ),
    (ValueError, "colatitude", lambda: nmt.NmtFieldCatalog([[4], [1]], [1], [1], 5)),
    (ValueError, "longitude", lambda: nmt.NmtFieldCatalog([[-1], [1]], [1], [1], 5, lonlat=True)),
    (ValueError, "positions", lambda: nmt.NmtFieldCatalog([[1], [1]], [1, 1], [1], 5)),
    (ValueError, "field", lambda: nmt.NmtFieldCatalog([[1], [1]], [1], [1, 2], 5)),
    (ValueError, "one source", lambda: nmt.NmtFieldCatalog([[], []], [], [], 5)),
    (
        ValueError,
        "sum to zero",
        lambda: nmt.NmtFieldCatalogClustering([[1], [1]], [0], *sources(1, 9), 5),
    ),
    (ValueError, "retain_catalog", lambda: nmt.NmtCovarianceWorkspace(catalog(), catalog())),
    (ValueError, "retain_catalog", lambda: catalog().get_noise_deprojection_bias()),
    (ValueError, "band limits", lambda: nmt.compute_coupled_cell(catalog(), catalog(lmax_mask=9))),
    (
        ValueError,
        "lightweight",
        lambda: nmt.deprojection_bias(*[map_field(nmt, 0, 1, lite=True)] * 2, theory(1)),
    ),
    (ValueError, "lmax 9", lambda: workspace(b=nmt.NmtBin.from_lmax_linear(9, 2))),
    (ValueError, "normalization", lambda: workspace(normalization="other")),
    (ValueError, "l_exact", lambda: workspace(l_toeplitz=5)),
    (ValueError, "cl_in", lambda: workspace().decouple_cell(theory(2))),
    (ValueError, "inf at ℓ = 0", lambda: workspace().couple_cell(theory(1) * np.inf)),
    (ValueError, "24 × 24", lambda: workspace().update_coupling_matrix(np.eye(3))),
    (ValueError, "cla2b2", lambda: legs(*[theory(1)] * 3, theory(2))),
    (ValueError, "all_spins", lambda: legs(*[theory(1)] * 4, spins=[0, 0, 0, 2])),
    (ValueError, "cls_in", lambda: bins(nmt).bin_cell(np.ones(3))),
    (ValueError, "apotype", lambda: nmt.mask_apodization(ONES, 10, "C3")),
    (ValueError, "parity", lambda: nmt.get_general_coupling_matrix(ONES, 0, 0, 0, 0, "both")),
    (ValueError, "n_iter", lambda: nmt.set_n_iter_default(-1)),
    (RuntimeError, "too small", lambda: nmt.mask_apodization(ONES, 0.1)),
    (RuntimeError, "negative", lambda: nmt.mask_apodization(ONES, -10)),
    (RuntimeError, "band 0", lambda: nmt.NmtBin(bpws=np.array([1]), ells=np.array([2]))),
    (RuntimeError, "no band", lambda: bins(nmt).get_ell_list(9)),
    (RuntimeError, "is_teb", lambda: workspace(is_teb=True)),
    (RuntimeError, "lmax = 23", lambda: workspace().update_bins(nmt.NmtBin.from_lmax_linear(9, 2))),
    (
        RuntimeError,
        "singular",
        lambda: workspace((2, 2), nmt.NmtBin.from_edges([0, 2], [2, 24])).decouple_cell(theory(4)),
    ),
    (RuntimeError, "no such file", lambda: nmt.NmtWorkspace.from_file("absent.fits")),
    (OSError, "absent", lambda: nmt.NmtCovarianceWorkspace.from_file("absent.fits")),
    (SyntaxError, "workspace", lambda: nmt.compute_full_master(catalog(), catalog())),
    (KeyError, "ducc", lambda: nmt.set_sht_calculator("other")),
]


@pytest.mark.parametrize(("kind", "message", "call"), MISTAKES)
def test_mistakes_are_explained(kind, message, call):
    with pytest.raises(kind, match=message):
        call()


def test_submodules_hold_the_names_of_the_package():
    from catell.pymaster import bins, covariance, field, utils, workspaces

    modules = bins, covariance, field, utils, workspaces
    held = {name: getattr(module, name) for module in modules for name in module.__all__}
    assert held.pop("NmtParams") is type(nmt.nmt_params)
    assert held == {name: getattr(nmt, name) for name in nmt.__all__}


@pytest.mark.parametrize("kind", [RuntimeError, ValueError])
def test_apodizing_a_map_of_the_wrong_size(kind):
    with pytest.raises(kind, match="12 nside"):
        nmt.mask_apodization(np.ones(100), 5.0)


def test_catalog_maps_need_a_retained_catalogue_for_a_mask():
    positions, weights = np.array([[0.5, 1.0, 2.0], [0.0, 2.0, 4.0]]), np.ones(3)
    in_map = nmt.NmtFieldCatalogClustering(positions, weights, None, None, 4, mask=np.ones(48))
    assert in_map.get_catalog_mask_map() is None and in_map.get_catalog_mask_squared_map() is None
    light = nmt.NmtFieldCatalog(positions, weights, weights, 4)
    for method in light.get_catalog_mask_map, light.get_catalog_variance_alm:
        with pytest.raises(ValueError, match="retain_catalog"):
            method()
