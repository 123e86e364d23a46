"""The peers' side of each benchmark: pymaster, ducc0, pyccl, pywiggle and numpy."""

import hashlib
import importlib
import itertools
import os
import runpy
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import ducc0
import numpy as np
import workloads as inputs
from workloads import EPSILON, Answers, Floats, Work

THREADS = int(os.environ["OMP_NUM_THREADS"])


def nmt_bins(lmax: int) -> Any:
    import pymaster as nmt

    return nmt.NmtBin.from_edges(inputs.edges(lmax)[:-1], inputs.edges(lmax)[1:])


def nmt_shear(sky: Floats, weights: Floats, values: Floats, lmax: int) -> Any:
    import pymaster as nmt

    return nmt.NmtFieldCatalog(sky, weights, values, lmax, lonlat=True, retain_catalog=True)


def shear(count: int, lmax: int, has_signal: bool = False) -> Work:
    import pymaster as nmt

    sky, (weights, values) = inputs.positions(count, patch=True), inputs.shapes(count)
    if has_signal:
        sky, weights, values, _ = inputs.lensing(count, lmax)

    def work() -> Answers:
        field = nmt_shear(sky, weights, values, lmax)
        coupling = nmt.NmtWorkspace.from_fields(field, field, nmt_bins(lmax))
        bandpowers = coupling.decouple_cell(nmt.compute_coupled_cell(field, field))
        signal = nmt.get_iNKA_cell(field, field, inputs.theory(lmax), coupling)
        workspace = nmt.NmtCovarianceWorkspace.from_fields(field, field)
        covariance = workspace.gaussian_covariance(*[signal] * 4, coupling)
        return {"bandpowers": bandpowers[0], "errors": np.sqrt(np.diag(covariance)[::4])}

    return work


def polarisation(module: str, nside: int) -> Work:
    """A spin-2 map with every default, under either import."""
    nmt, (values, mask) = importlib.import_module(module), inputs.polarised_map(nside)
    edges = inputs.edges(3 * nside - 1)

    def work() -> Answers:
        field, bins = nmt.NmtField(mask, values), nmt.NmtBin.from_edges(edges[:-1], edges[1:])
        coupling = nmt.NmtWorkspace.from_fields(field, field, bins)
        bandpowers = coupling.decouple_cell(nmt.compute_coupled_cell(field, field))
        signal = nmt.get_iNKA_cell(field, field, inputs.theory(3 * nside - 1), coupling)
        workspace = nmt.NmtCovarianceWorkspace.from_fields(field, field)
        covariance = workspace.gaussian_covariance(*[signal] * 4, coupling)
        return {"values": bandpowers, "errors": np.sqrt(np.diag(covariance)[::4])}

    return work


def script(module: str) -> Work:
    """pymaster_script.py, under either import."""
    sys.argv = ["pymaster_script.py", module]

    def work() -> Answers:
        made = runpy.run_path(str(Path(__file__).with_name(sys.argv[0])))
        return {
            "seconds": np.array([made["clock"][-1] - made["clock"][0]]),
            "bandpowers": made["bandpowers"][0],
            "errors": np.sqrt(np.diag(made["covariance"])[::4]),
        }

    return work


def blocks(count: int, lmax: int) -> Work:
    """One block of each spin type, between different fields, which is the cheapest kind. Their
    times are scaled to all 666; fields and coupling matrices are not counted."""
    import pymaster as nmt

    skies = [inputs.positions(count, patch=True, seed=seed) for seed in range(12)]
    ones, common = np.ones(count), {"lonlat": True, "retain_catalog": True}
    fields = {
        2: [nmt_shear(skies[i], *inputs.shapes(count, i), lmax) for i in range(4)],
        0: [
            nmt.NmtFieldCatalogClustering(skies[4 + i], ones, skies[8 + i], ones, lmax, **common)
            for i in range(4)
        ],
    }
    spectra = {(2, 2): 10, (2, 0): 16, (0, 0): 10}
    couplings = {
        (a, b): nmt.NmtWorkspace.from_fields(fields[a][0], fields[b][1], nmt_bins(lmax))
        for a, b in spectra
    }

    def work() -> Answers:
        total = 0.0
        for p, q in itertools.combinations_with_replacement(spectra, 2):
            start = time.perf_counter()
            four = [fields[spin][i] for i, spin in enumerate(p + q)]
            legs = [inputs.theory(lmax, spins) for spins in itertools.product(p, q)]
            workspace = nmt.NmtCovarianceWorkspace.from_fields(*four)
            workspace.gaussian_covariance(*legs, couplings[p], couplings[q])
            number = spectra[p] * (spectra[p] + 1) // 2 if p == q else spectra[p] * spectra[q]
            total += number * (time.perf_counter() - start)
        return {"seconds": np.array([total])}

    return work


def analyse(places: Floats, values: Floats, spin: int, lmax: int) -> Any:
    options = {"loc": places, "spin": spin, "lmax": lmax, "epsilon": EPSILON, "nthreads": THREADS}
    return ducc0.sht.adjoint_synthesis_general(map=np.atleast_2d(values), **options)


def synthesise(places: Floats, alm: Any, spin: int, lmax: int) -> Any:
    options = {"loc": places, "spin": spin, "lmax": lmax, "epsilon": EPSILON, "nthreads": THREADS}
    return ducc0.sht.synthesis_general(alm=alm, **options)


def transform(
    count: int, lmax: int, patch: bool, spin: int, synthesis: bool, single: bool = False
) -> Work:
    places = inputs.angles(count, patch).T.copy()
    if synthesis:
        alm = inputs.coefficients(lmax, spin).astype(np.complex64 if single else np.complex128)
        return lambda: {"values": synthesise(places, alm, spin, lmax)}
    values = inputs.shapes(count)[1][: 1 + spin // 2].astype(np.float32 if single else np.float64)
    return lambda: {"values": analyse(places, values, spin, lmax)}


def fused(count: int, lmax: int) -> Work:
    places, (w, e) = inputs.angles(count, patch=True).T.copy(), inputs.shapes(count)
    columns = [(w, 0), (w * w, 0), (w * w * (e * e).mean(0), 0), (w * e, 2)]
    return lambda: {"values": [row for c, s in columns for row in analyse(places, c, s, lmax)]}


def power(alm: Any, lmax: int) -> Floats:
    total, start = np.zeros(lmax + 1), 0
    for m in range(lmax + 1):
        total[m:] += (2 if m else 1) * np.abs(alm[start : start + lmax + 1 - m]) ** 2
        start += lmax + 1 - m
    return total / (2 * np.arange(lmax + 1) + 1)


def shear_transforms(count: int, lmax: int) -> Work:
    """Only the transforms of a shear covariance: the four of `fused`, and one map product."""
    places, (w, e) = inputs.angles(count, patch=True).T.copy(), inputs.shapes(count)
    values, variance = w * e, w * w * (e * e).mean(0)

    def work() -> Answers:
        start = time.perf_counter()
        mask = analyse(places, w, 0, lmax)
        analyse(places, w * w, 0, lmax)
        analyse(places, variance, 0, lmax)
        shear = analyse(places, values, 2, lmax)
        grid = {"spin": 0, "lmax": lmax, "geometry": "GL", "nthreads": THREADS}
        rings, pixels = 3 * lmax // 2 + 1, ducc0.fft.good_size(3 * lmax + 1, True)
        product = ducc0.sht.synthesis_2d(alm=mask, ntheta=rings, nphi=pixels, **grid)
        product *= product
        ducc0.sht.adjoint_synthesis_2d(map=product, **grid)
        seconds = time.perf_counter() - start
        pseudo = power(shear[0], lmax) - (np.arange(lmax + 1) >= 2) * variance.sum() / (4 * np.pi)
        return {"seconds": np.array([seconds]), "pseudo": pseudo}

    return work


def coupling(lmax: int) -> Work:
    import pywiggle

    masks, edges = inputs.mask_spectrum(2 * lmax), inputs.edges(lmax)
    matrix = pywiggle.core.get_coupling_matrix_from_mask_cls
    return lambda: {"values": matrix(masks, lmax, "22", edges, verbose=False).squeeze()[:38, :38]}


def hashes() -> Work:
    """Threads that share nothing, so any serial fraction that they show is the machine's."""
    block = bytes(1 << 22)

    def work() -> Answers:
        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(hashlib.sha512, [block] * 500 * THREADS))
        return {}

    return work


def products(size: int, count: int) -> Work:
    a, b = np.random.default_rng(0).random((2, size, size))

    def work() -> Answers:
        for _ in range(count):
            a @ b
        return {}

    return work


def simulations(survey: str, data: str, count: int) -> Work:
    """Simulations up to the bins' lmax, with the signal past it as white variance."""
    import catell

    bursts, random = inputs.bursts(survey, data), np.random.default_rng(3)
    lmax, places = (
        int(bursts.edges[-1] - 1),
        np.radians([90 - bursts.sky[1], bursts.sky[0] % 360]).T.copy(),
    )
    variances = (2 * np.arange(len(bursts.theory)) + 1) * bursts.theory / (4 * np.pi)
    noise = np.sqrt(bursts.noise**2 + variances[lmax + 1 :].sum())
    ells = np.concatenate([np.arange(m, lmax + 1) for m in range(lmax + 1)])
    signs = np.where(np.arange(len(ells)) > lmax, 2, 1)
    masks = power(analyse(places, np.ones(len(places)), 0, 2 * lmax)[0], 2 * lmax)
    bins = catell.Bins.from_edges(bursts.edges)
    matrix = catell.coupling_matrix(masks - len(places) / (4 * np.pi), bins)[0, 0, :, 0, 0]
    amplitudes = np.sqrt(bursts.theory[ells] / signs)

    def one() -> Floats:
        alm = amplitudes * random.normal(size=(1, 2 * len(ells))).view(np.complex128)
        values = synthesise(places, alm, 0, lmax) + random.normal(0, noise, len(places))
        squares = signs * np.abs(analyse(places, values, 0, lmax)[0]) ** 2
        pseudo = np.bincount(ells, squares) / (2 * np.arange(lmax + 1) + 1)
        pseudo -= (values**2).sum() / (4 * np.pi)
        return np.add.reduceat(pseudo, bursts.edges[:-1]) / np.diff(bursts.edges)

    return lambda: {
        "errors": np.linalg.solve(matrix, np.array([one() for _ in range(count)]).T).std(1)
    }


def super_sample(lmax: int) -> Work:
    """666 blocks at the bins' centres. All share one response and one footprint, which spares pyccl
    the table that it would need for each."""
    import pyccl as ccl

    def work() -> Answers:
        cosmo, halos, edges = inputs.cosmology(), ccl.halos, inputs.edges(lmax)
        tracers = [ccl.WeakLensingTracer(cosmo, dndz=inputs.redshifts(f"s{i}")) for i in range(4)]
        for z, nz in (inputs.redshifts(f"g{i}") for i in range(4)):
            tracers.append(
                ccl.NumberCountsTracer(cosmo, dndz=(z, nz), bias=(z, 1.5 + 0 * z), has_rsd=False)
            )
        calculator = halos.HMCalculator(
            mass_function="Tinker08", halo_bias="Tinker10", mass_def="200m"
        )
        profile = halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
        options = {
            "ell": (edges[1:] + edges[:-1] - 1) / 2,
            "t_of_kk_a": halos.halomod_Tk3D_SSC_linear_bias(cosmo, calculator, prof=profile),
            "sigma2_B": ccl.sigma2_B_disc(cosmo, fsky=0.1),
        }
        pairs = itertools.combinations_with_replacement(tracers, 2)
        for (a, b), (c, d) in itertools.combinations_with_replacement(pairs, 2):
            ccl.angular_cl_cov_SSC(cosmo, a, b, tracer3=c, tracer4=d, **options)
        return {}

    return work
