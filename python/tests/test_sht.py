"""The transforms, against direct sums and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import sph_harm_y

import catell
from catell import sht

LMAX = 12
M, ELL = np.triu_indices(LMAX + 1)
rng = np.random.default_rng(2)
THETA, PHI = np.arccos(rng.uniform(-1, 1, 200)), rng.uniform(0, 2 * np.pi, 200)
VALUES = rng.normal(size=(3, 200))
ALM = rng.normal(size=(3, len(M))) + 1j * rng.normal(size=(3, len(M))) * (M > 0)
Y = sph_harm_y(ELL[:, None], M[:, None], THETA, PHI)
TWICE = np.where(M > 0, 2, 1)


@pytest.mark.parametrize("instructions", ["best", "avx2", "portable"])
def test_points_match_direct_sums(instructions):
    options = {"epsilon": 1e-10, "instructions": instructions}
    alm = sht.analyse_points(THETA, PHI, VALUES, LMAX, **options)
    assert_allclose(alm, VALUES @ Y.conj().T, atol=1e-8)
    values = sht.synthesise_points(THETA, PHI, ALM[0], **options)
    assert_allclose(values, ((TWICE * ALM[0]) @ Y).real, atol=1e-8)


def test_spin_two_has_the_healpix_sign():
    alm = np.zeros((2, len(M)))
    alm[0, 2] = 1
    q, u = sht.synthesise_points(THETA, PHI, alm, spin=2, epsilon=1e-10)
    assert_allclose(q, -np.sqrt(15 / (32 * np.pi)) * np.sin(THETA) ** 2, atol=1e-9)
    assert_allclose(u, 0, atol=1e-9)


def test_fields_in_one_call_equal_fields_alone():
    timings = {}
    both = sht.analyse_points(THETA, PHI, list(VALUES), LMAX, spin=[0, 2], timings=timings)
    assert_allclose(both[1:], sht.analyse_points(THETA, PHI, VALUES[1:], LMAX, spin=2), atol=1e-4)
    assert timings and all(seconds >= 0 for seconds in timings.values())


def test_healpix_analysis_undoes_synthesis():
    alm = ALM * (ELL >= 2)
    maps = sht.synthesise_healpix(alm, 16, spin=[0, 2], epsilon=1e-10)
    back = sht.analyse_healpix(maps, LMAX, spin=[0, 2], iterations=5, epsilon=1e-10)
    assert maps.shape == (3, 3072)
    assert_allclose(back, alm, atol=1e-8)


def test_cross_spectra_follow_their_formula():
    want = np.bincount(ELL, TWICE * (ALM[0] * ALM[2].conj()).real) / (2 * np.arange(LMAX + 1) + 1)
    assert_allclose(sht.cross_spectra(ALM[0], ALM[2]), want, atol=1e-12)
    assert_allclose(sht.cross_spectra(ALM[:2], ALM)[0, 2], want, atol=1e-12)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: sht.analyse_points(THETA, PHI[1:], VALUES, 4), "200 longitudes"),
        (lambda: sht.analyse_points(THETA + 4, PHI, VALUES, 4), "θ must lie"),
        (lambda: sht.analyse_points(THETA, PHI, VALUES, 4, spin=2), "components"),
        (lambda: sht.analyse_points(THETA, PHI, VALUES * np.nan, 4), "not finite"),
        (lambda: sht.analyse_points(THETA, PHI, VALUES, -1), "lmax must be"),
        (lambda: sht.analyse_points(THETA, PHI, VALUES, 10**6), "past the limit"),
        (lambda: sht.analyse_points(THETA, PHI, VALUES, 4, epsilon=0), "out of reach"),
        (lambda: sht.synthesise_points(THETA, PHI, ALM[0, 1:]), "90 coefficients"),
        (lambda: sht.synthesise_points(THETA, PHI, []), "0 coefficients"),
        (lambda: sht.synthesise_points(THETA, PHI, ALM * np.nan), "not finite"),
        (lambda: sht.synthesise_healpix(ALM, 0), "nside"),
        (lambda: sht.synthesise_healpix(ALM, 2**20), "GB are available"),
        (lambda: sht.analyse_healpix(catell.SkyMap(np.ones(12)), 4, spin=2), "components"),
        (lambda: sht.analyse_healpix(VALUES, 4), "12 nside² pixels, but has 200"),
        (lambda: sht.analyse_healpix(np.full(12, np.nan), 2), "not finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(catell.InputError, match=message):
        call()
