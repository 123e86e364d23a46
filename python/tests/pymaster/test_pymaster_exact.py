"""Results that pymaster cannot vouch for, against direct sums, symmetries and simulations."""

import numpy as np
import pymaster_oracles as oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymaster_cases import LMAX, POINTS, bins, covariance, map_field, normal, sources, theory

import catell.pymaster as nmt


def assert_close(found, expected, tolerance):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("spin", [0, 2])
def test_noise_covariance_equals_the_direct_sum(spin):
    assert_close(*oracles.pure_noise(nmt, spin), POINTS)


def test_units_of_weights_do_not_matter():
    assert_allclose(oracles.rescaled_weights(nmt), 1, rtol=POINTS)


def test_order_of_a_pair_does_not_matter():
    assert_allclose(oracles.swapped_pair(nmt), 1, rtol=1e-10)


def test_a_copy_of_a_field_is_that_field():
    for own, copy in zip(*oracles.field_and_copy(nmt), strict=True):
        assert_close(copy, own, POINTS)


def test_two_fields_on_one_catalogue_lose_their_self_pairs():
    (positions, w), x, y = sources(1, 40), normal(2, 2, 40), normal(3, 2, 40)
    a, b = nmt.NmtFieldCatalog(positions, w, x, 7), nmt.NmtFieldCatalog(positions, w[::-1], y, 7)
    kernels = oracles.pair_kernels(nmt, positions, 2, 7)
    direct = kernels @ (w[::-1] * y).ravel() @ (w * x).ravel()
    assert_close(nmt.compute_coupled_cell(a, b)[:, 2:], direct[:, 2:], POINTS)


def test_sparse_clustering_matches_simulations():
    assert_allclose(oracles.sparse_clustering(nmt, 400), 1, atol=4 * np.sqrt(2 / 400))


def test_catalogue_is_smoothed_against_a_map():
    assert oracles.smoothed_overlap(nmt) == pytest.approx(1, abs=1e-9)


def test_noise_bias_in_eb_equals_the_direct_sum():
    bias, exact, _ = oracles.noise_bias(nmt, 2)
    assert_close(bias[1:3, 2:], exact[1:3, 2:], POINTS)


def test_momentum_noise_bias_with_spin_equals_the_direct_sum():
    (positions, w), randoms, lmax = sources(1, 30), sources(2, 400), 7
    options = {"templates": normal(3, 2, 2, 400) + 3, "lmax_deproj": 4, "retain_catalog": True}
    fields = [
        nmt.NmtFieldCatalogMomentum(positions, w, unit, *randoms, lmax, noise_variance=1, **options)
        for unit in np.eye(60).reshape(60, 2, 30)
    ]
    # The field is linear in the values, so its mean spectrum is a sum over unit vectors.
    mean = sum(nmt.compute_coupled_cell(f, f) for f in fields)
    assert_close(fields[0].get_noise_deprojection_bias()[:, 2:], mean[:, 2:], 1e-3)


def test_binned_covariance_of_four_spins_is_the_coupled_one_decoupled():
    fields = [map_field(nmt, 2, seed) for seed in range(4)]
    matrix = covariance(nmt, fields, coupled=True)
    for pair in fields[:2], fields[2:]:
        w = nmt.NmtWorkspace(*pair, bins(nmt))
        matrix = np.array([w.decouple_cell(c.reshape(LMAX + 1, 4).T).T.ravel() for c in matrix.T])
    assert_close(covariance(nmt, fields), matrix, 1e-10)


def test_toeplitz_arguments_give_the_exact_result():
    f, toeplitz = map_field(nmt, 0, 1), {"l_toeplitz": 12, "l_exact": 4, "dl_band": 2}
    exact, asked = (nmt.NmtWorkspace(f, f, bins(nmt), **options) for options in ({}, toeplitz))
    assert_array_equal(asked.get_coupling_matrix(), exact.get_coupling_matrix())


def test_synfast_honours_its_seed():
    first, again, other = (nmt.synfast_spherical(4, theory(1), [0], seed=s) for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)
