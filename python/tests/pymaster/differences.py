"""Prints the figures of docs/pymaster.md. It needs pymaster 3.0.1 and catell."""

import numpy as np
import pymaster
import pymaster_oracles as oracles
from pymaster_cases import CASES, LMAX, covariance, holed_mask, map_field, normal, theory
from test_pymaster_reference import differences

import catell.pymaster

if __name__ == "__main__":
    np.set_printoptions(precision=4, suppress=True)
    worst = {}
    for name in CASES:
        group = name if name.startswith("example") else name.split("-")[0]
        worst[group] = max([worst.get(group, 0), *dict(differences(name)).values()])
    print(*(f"{group}: {value:.1e}" for group, value in worst.items()), sep="\n")

    for nmt in pymaster, catell.pymaster:
        print(f"\n{nmt.__name__}")
        found, exact = oracles.pure_noise(nmt, 2)
        print("noise at ℓ = 2, variances of EE, EB, BE, BB:", (np.diag(found) / np.diag(exact))[:4])
        correlations = [c[0, 3] / np.sqrt(c[0, 0] * c[3, 3]) for c in (found, exact)]
        print("its corr(EE, BB), and the exact one:", np.array(correlations))
        print("rescaled weights:", oracles.rescaled_weights(nmt))
        print("swapped pair:", oracles.swapped_pair(nmt))
        print("sparse clustering:", oracles.sparse_clustering(nmt, 2000))
        (own, _), (copy, _) = oracles.field_and_copy(nmt)
        print("EE with itself, and with a copy:", own[0], copy[0])
        print("catalogue × map overlap:", oracles.smoothed_overlap(nmt))
        bias, exact, shot = oracles.noise_bias(nmt, 2)
        print("noise bias at ℓ = 2, over the shot noise:", bias[:, 2] / shot, exact[:, 2] / shot)
        bias, exact, shot = oracles.noise_bias(nmt, 0)
        print("its excess for spin 0, over the shot noise:", (bias - exact)[0] / shot)
        fine = nmt.NmtField(holed_mask(nmt, 1, 16), normal(1, 1, 3072), lmax=LMAX, lmax_mask=LMAX)
        variances = np.diag(covariance(nmt, [map_field(nmt, 0, 1), fine] * 2, [theory(1)] * 4))
        print("maps of nside 8 and 16, variances × 10⁴:", 1e4 * variances)
