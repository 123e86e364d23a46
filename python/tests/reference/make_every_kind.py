"""Writes every_kind.npz: pymaster 3.0.1's results for mock_survey. Needs pymaster and catell."""

import itertools
from pathlib import Path

import numpy as np
import pymaster as nmt
from mock_survey import BEAM, EDGES, LMAX, draw, theory


def field(name, arrays, deproject):
    common = {"lmax_mask": LMAX, "templates": arrays["templates"] if deproject else None}
    if name[0] == "m":
        return nmt.NmtField(arrays["mask"], arrays["values"], beam=BEAM, lmax=LMAX, **common)
    sources = (arrays["sources"], np.ones(len(arrays["sources"][0])))
    common.update(lmax=LMAX, retain_catalog=True)
    if name[0] == "s":
        return nmt.NmtFieldCatalog(*sources, arrays["values"], noise_variance=0.09, **common)
    randoms = (None, None)
    if "randoms" in arrays:
        randoms = (arrays["randoms"], np.ones(len(arrays["randoms"][0])))
    common.update(mask=arrays.get("mask"))
    if name[0] == "p":
        return nmt.NmtFieldCatalogMomentum(
            *sources, arrays["values"], *randoms, noise_variance=0.09, **common
        )
    return nmt.NmtFieldCatalogClustering(*sources, *randoms, **common)


def main():
    survey, bins, out = draw(), nmt.NmtBin.from_edges(EDGES[:-1], EDGES[1:]), {}
    fields = {name: field(name, arrays, False) for name, arrays in survey.items()}
    pairs = list(itertools.combinations_with_replacement(fields, 2))
    couplings, signals = {}, {}
    for a, b in itertools.product(fields, repeat=2):
        couplings[a, b] = nmt.NmtWorkspace.from_fields(fields[a], fields[b], bins)
        signals[a, b] = nmt.get_iNKA_cell(fields[a], fields[b], theory(a, b), couplings[a, b])
    for a, b in pairs:
        coupled = nmt.compute_coupled_cell(fields[a], fields[b])
        out[f"bandpowers {a} {b}"] = couplings[a, b].decouple_cell(coupled)
        for c, d in {(a, b), (a, a)}:
            legs = signals[a, c], signals[a, d], signals[b, c], signals[b, d]
            workspace = nmt.NmtCovarianceWorkspace.from_fields(*(fields[x] for x in (a, b, c, d)))
            block = workspace.gaussian_covariance(*legs, couplings[a, b], couplings[c, d])
            count = bins.get_n_bands()
            out[f"covariance {a} {b} {c} {d}"] = block.reshape(count, len(coupled), count, -1)[
                :, 0, :, 0
            ]
    for name, arrays in survey.items():
        clean = field(name, arrays, True)
        if name[0] == "m":
            bias = nmt.deprojection_bias(clean, clean, theory(name, name) * BEAM**2)
        elif name != "p2":
            bias = clean.get_noise_deprojection_bias()
        else:
            # pymaster evaluates a momentum field's templates as scalars, so it has none for spin 2.
            bias = 0 * theory(name, name)
        decouple = couplings[name, name].decouple_cell
        out[f"deprojected {name}"] = decouple(nmt.compute_coupled_cell(clean, clean))
        out[f"bias {name}"] = decouple(bias)
    np.savez_compressed(Path(__file__).with_name("every_kind.npz"), **out)


if __name__ == "__main__":
    main()
