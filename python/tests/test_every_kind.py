"""Each kind of field and each mixed pair against pymaster's stored results."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from reference.mock_survey import BEAM, EDGES, LMAX, SPINS, draw, theory

import catell

WANT = np.load(Path(__file__).parent / "reference" / "every_kind.npz")
PAIRS = list(itertools.combinations_with_replacement(SPINS, 2))


def catalog(theta, phi):
    return catell.Catalog(np.degrees(phi), 90 - np.degrees(theta))


def field(name, arrays, deproject):
    options = {"templates": list(arrays["templates"]) if deproject else None}
    if "mask" in arrays:
        options["iterations"] = 3
    if name[0] == "m":
        return catell.Field.map(arrays["values"], mask=arrays["mask"], beam=BEAM, **options)
    sources = catalog(*arrays["sources"])
    if deproject and "values" in arrays:
        options["noise_variance"] = 0.09
    if name[0] == "s":
        return catell.Field.sampled(sources, arrays["values"], **options)
    options["randoms"] = catalog(*arrays["randoms"]) if "randoms" in arrays else None
    options["completeness"] = arrays.get("mask")
    if name[0] == "p":
        return catell.Field.momentum(sources, arrays["values"], **options)
    return catell.Field.clustering(sources, **options)


@pytest.fixture(scope="module")
def results():
    survey = draw()

    def run(deproject, has_signal):
        fields = {name: field(name, arrays, deproject) for name, arrays in survey.items()}
        analysis = catell.Analysis(fields, catell.Bins.from_edges(EDGES), mask_lmax=LMAX)
        return analysis.run("nka", {pair: theory(*pair) * has_signal(pair) for pair in PAIRS})

    # pymaster restores the signal that a fit takes only for maps.
    return run(False, lambda _: True), run(True, lambda pair: pair[0][0] == pair[1][0] == "m")


def sigmas(result, pair, got, want):
    errors = result.errors(*pair)
    return np.abs((got - want.reshape(errors.shape)) / errors).max()


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_bandpowers(results, pair):
    plain = results[0]
    # pymaster does not restore what α takes from clustering.
    got = plain.bandpowers(*pair) + plain.spectrum(*pair).deprojection_bias
    off = sigmas(plain, pair, got, WANT["bandpowers {} {}".format(*pair)])
    print(f"bandpowers {pair}: {off:.1e}")
    assert off < 1e-4


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_covariance(results, pair):
    plain, (a, b) = results[0], pair
    # With spin, pymaster's terms in Ξ⁻ differ from the exact sum, and they matter below ℓ = 20.
    kept = slice(2 if SPINS[a] + SPINS[b] else 0, None)
    for other in {pair, (a, a)}:
        got = plain.covariance(pair, other)[0, 0, :, 0, 0]
        want = WANT["covariance {} {} {} {}".format(*pair, *other)]
        scale = np.outer(plain.errors(*pair)[0, 0], plain.errors(*other)[0, 0])
        off = np.abs((got - want) / scale)[kept, kept].max()
        print(f"covariance {pair} {other}: {off:.1e}")
        assert off < ({"s0": 2e-7, "s2": 1e-3}[a] if a == b and a[0] == "s" else 0.01)


@pytest.mark.parametrize("name", SPINS)
def test_deprojection(results, name):
    (plain, clean), pair = results, (name, name)
    bias = clean.spectrum(*pair).deprojection_bias
    off = sigmas(plain, pair, clean.bandpowers(*pair) + bias, WANT[f"deprojected {name}"])
    print(f"deprojected {name}: {off:.1e}")
    assert off < 0.02
    # pymaster has no bias for momentum with spin, and none for α: see test_unbiased.
    if name not in ("p2", "g", "h"):
        bias_off, size = (
            sigmas(plain, pair, bias, want) for want in (WANT[f"bias {name}"], 0 * bias)
        )
        print(f"bias of {size:.1e} off by {bias_off:.1e}")
        assert bias_off < min(3e-4, 0.05 * size)
