"""catell's side of each benchmark."""

import itertools
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import workloads as inputs
from workloads import Answers, Floats, Work

import catell

warnings.simplefilter("ignore", catell.CatellWarning)


def shear_answers(result: catell.Results, name: str) -> Answers:
    return {
        "bandpowers": result.bandpowers(name, name)[0, 0],
        "errors": result.errors(name, name)[0, 0],
        "pseudo": result.spectrum(name, name).coupled[0, 0],
    }


def shear(
    count: int,
    lmax: int,
    mask_lmax: int | None = None,
    patch: bool = True,
    method: str = "nka",
    **options: Any,
) -> Work:
    return shear_at(inputs.positions(count, patch), inputs.edges(lmax), mask_lmax, method, options)


def scaling(count: int, lmax: int, threads: int) -> Work:
    """Seconds on one thread and on so many, in turn, so that both see the same machine."""
    sky = inputs.positions(count, patch=True)
    works = [shear_at(sky, inputs.edges(lmax), None, "nka", {"threads": n}) for n in (1, threads)]

    def seconds(work: Work) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return lambda: {"pairs": np.array([[seconds(work) for work in works] for _ in range(9)])}


def deep_field(count: int, lmax: int, corners: list[list[float]]) -> Work:
    """In bins that are wide enough for a small field."""
    edges = np.r_[2, np.geomspace(lmax / 20, lmax + 1, 13).round()].astype(np.int64)
    return shear_at(inputs.boxes(count, corners), edges, None, "nka", {})


def shear_at(sky: Floats, edges: Any, mask_lmax: int | None, method: Any, options: Any) -> Work:
    weights, values = inputs.shapes(sky.shape[1])

    def work() -> Answers:
        field = catell.Field.sampled(catell.Catalog(*sky), values, weights=weights)
        analysis = catell.Analysis({"a": field}, catell.Bins(edges), mask_lmax=mask_lmax)
        result = analysis.run(method, {("a", "a"): inputs.theory(edges[-1] - 1)}, **options)
        print({stage: round(own, 3) for stage, own in result.timings.items()}, file=sys.stderr)
        return shear_answers(result, "a")

    return work


def method_of(name: str, tolerance: float) -> Any:
    settings = {
        "exact": catell.Exact(tolerance=tolerance),
        "jackknife": catell.Jackknife(regions=64),
    }
    return settings.get(name, name)


def lensing(count: int, lmax: int, method: str, tolerance: float = 0.01) -> Work:
    """Shear with a signal, and with DES's noise power. Every setting is the default."""
    sky, weights, values, variance = inputs.lensing(count, lmax)

    def work() -> Answers:
        catalog, bins = catell.Catalog(*sky), catell.Bins.from_edges(inputs.edges(lmax))
        field = catell.Field.sampled(catalog, values, weights=weights, noise_variance=variance)
        theory = {("a", "a"): inputs.theory(lmax)}
        result = catell.Analysis({"a": field}, bins).run(method_of(method, tolerance), theory)
        print(*result.notes, *result.warnings, sep="\n", file=sys.stderr)
        return {}

    return work


def demo(folder: str, method: str) -> Work:
    catell_demo = [sys.executable, "-m", "catell", "demo", "--quiet", "--out", folder]
    if not (Path(folder) / "analysis.toml").exists():
        subprocess.run(catell_demo, check=True, stdout=2)
    return of_config(Path(folder) / "analysis.toml", method_of(method, 0.01))


def joint_fields(count: int) -> Callable[[], dict[str, catell.Field]]:
    """Four samples of shapes and four of lenses, each on a catalogue of its own."""
    skies = [inputs.positions(count, patch=True, seed=seed) for seed in range(12)]
    shapes = [inputs.shapes(count, seed) for seed in range(4)]

    def make() -> dict[str, catell.Field]:
        catalogs, fields = [catell.Catalog(*sky) for sky in skies], {}
        for i, (weights, values) in enumerate(shapes):
            about = {"quantity": "galaxy_shear", "redshifts": inputs.redshifts(f"s{i}")}
            fields[f"s{i}"] = catell.Field.sampled(catalogs[i], values, weights=weights, **about)
        for i in range(4):
            about = {
                "quantity": "galaxy_density",
                "redshifts": inputs.redshifts(f"g{i}"),
                "bias": 1.5,
            }
            fields[f"g{i}"] = catell.Field.clustering(
                catalogs[4 + i], randoms=catalogs[8 + i], **about
            )
        return fields

    return make


def super_sample(count: int, lmax: int) -> Work:
    """The seconds of pyccl's tables, from a new cosmology, and of what the term adds to a run."""
    make, seconds = joint_fields(count), []

    class TimedModel(catell.ccl.Model):
        def _tables(self, tracers: Any) -> Any:
            start, tables = time.perf_counter(), super()._tables(tracers)
            seconds.append(time.perf_counter() - start)
            return tables

    def work() -> Answers:
        analysis = catell.Analysis(make(), catell.Bins(inputs.edges(lmax)), mask_lmax=lmax)
        result = analysis.run("nka", TimedModel(inputs.cosmology(), ["ssc"]))
        print({"tables": seconds[-1]} | result.timings, file=sys.stderr)
        return {"seconds": np.array([seconds[-1] + result.timings["terms"]])}

    return work


def joint(count: int, lmax: int, method: str = "nka") -> Work:
    make = joint_fields(count)

    def work() -> Answers:
        fields = make()
        theory = {}
        for a, b in itertools.combinations_with_replacement(fields, 2):
            spins = (2 * (a[0] == "s"), 2 * (b[0] == "s"))
            share = 1 if a == b else 0.5 if a[0] == b[0] else 0.03
            theory[a, b] = share * inputs.theory(lmax, spins)
        bins = catell.Bins.from_edges(inputs.edges(lmax))
        result = catell.Analysis(fields, bins, mask_lmax=lmax).run(method, theory)
        print(*result.notes, sep="\n", file=sys.stderr)
        print({stage: round(own, 3) for stage, own in result.timings.items()}, file=sys.stderr)
        return shear_answers(result, "s0")

    return work


def transform(count: int, lmax: int, patch: bool, spin: int, synthesis: bool) -> Work:
    theta, phi = inputs.angles(count, patch)
    if synthesis:
        alm = inputs.coefficients(lmax, spin)
        return lambda: {"values": catell.sht.synthesise_points(theta, phi, alm, spin=spin)}
    values = inputs.shapes(count)[1][: 1 + spin // 2]
    return lambda: {"values": catell.sht.analyse_points(theta, phi, values, lmax, spin=spin)}


def fused(count: int, lmax: int) -> Work:
    (theta, phi), (w, e) = inputs.angles(count, patch=True), inputs.shapes(count)
    rows = [w, w * w, w * w * (e * e).mean(0), *(w * e)]
    return lambda: {"values": catell.sht.analyse_points(theta, phi, rows, lmax, spin=[0, 0, 0, 2])}


def legendre(nside: int, lmax: int, columns: int) -> Work:
    """The Legendre stage's multiply-adds a second, with an f32 one counting as half."""
    maps = np.random.default_rng(0).normal(size=(columns, 12 * nside**2))
    ring = np.arange(1, 2 * nside + 1)
    z = np.where(ring < nside, 1 - ring**2 / (3 * nside**2), (4 - 2 * ring / nside) / 3)
    # Each ring pair needs the (ℓ, m) with m < ℓ sin θ, two ℓ to a step. A step is two f64
    # multiply-adds, and four f32 ones for each column.
    operations = np.sqrt(1 - z * z).sum() * lmax**2 / 4 * (2 + 2 * columns)

    def work() -> Answers:
        timings: dict[str, float] = {}
        catell.sht.analyse_healpix(maps, lmax, iterations=0, timings=timings)
        return {"rate": np.array([operations / timings["Legendre analysis"]])}

    return work


def coupling(lmax: int) -> Work:
    masks, bins = inputs.mask_spectrum(2 * lmax), catell.Bins.from_edges(inputs.edges(lmax))
    return lambda: {"values": catell.coupling_matrix(masks, bins, (2, 2))[0, 0, :, 0, 0]}


def exact(survey: str, data: str, solver: str) -> Work:
    bursts = inputs.bursts(survey, data)

    def work() -> Answers:
        field = catell.Field.sampled(catell.Catalog(*bursts.sky), 0, noise_variance=bursts.noise**2)
        analysis = catell.Analysis({"dm": field}, catell.Bins.from_edges(bursts.edges))
        result = analysis.run(catell.Exact(solver=solver), {("dm", "dm"): bursts.theory})
        print(*result.notes, result.timings, sep="\n", file=sys.stderr)
        return {"errors": result.errors("dm", "dm")[0, 0]}

    return work


CONFIG = """
[bins]
edges = {edges}
[catalogs.sources]
path = "sources.fits"
lon = "ra"
lat = "dec"
[covariance]
method = "nka"
[fields.shear]
kind = "sampled"
catalog = "sources"
values = ["e1", "e2"]
weight = "w"
"""


def write_text(count: int, lmax: int, folder: str, suffix: str) -> Path:
    """The same as a CSV file, which is gzipped if its name says so."""
    rows = [*inputs.positions(count, patch=True), *np.vstack(inputs.shapes(count))]
    path, config = Path(folder) / f"sources.{suffix}", Path(folder) / "analysis.toml"
    np.savetxt(path, np.transpose(rows), "%.8f", ",", header="ra,dec,w,e1,e2", comments="")
    config.write_text(CONFIG.format(edges=inputs.edges(lmax).tolist()).replace("fits", suffix))
    return config


def write_sources(count: int, lmax: int, mask_lmax: int, folder: str) -> Path:
    """An analysis.toml and its FITS file, which is written a million rows at a time."""
    from astropy.io import fits

    rows = np.zeros(
        10**6, [("ra", ">f8"), ("dec", ">f8"), *((c, ">f4") for c in ("e1", "e2", "w"))]
    )
    header = fits.BinTableHDU(rows[:1]).header
    header["NAXIS2"] = count
    with open(Path(folder) / "sources.fits", "wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for seed in range(count // len(rows)):
            rows["ra"], rows["dec"] = inputs.positions(len(rows), patch=True, seed=seed)
            rows["w"], (rows["e1"], rows["e2"]) = inputs.shapes(len(rows), seed)
            rows.tofile(file)
        file.write(bytes(-file.tell() % 2880))
    config = Path(folder) / "analysis.toml"
    accuracy = f"[accuracy]\nmask_lmax = {mask_lmax}\n"
    config.write_text(CONFIG.format(edges=inputs.edges(lmax).tolist()) + accuracy)
    return config


def command(**size: Any) -> Work:
    config = write_sources(**size)

    def work() -> Answers:
        subprocess.run([sys.executable, "-m", "catell", "run", config], check=True, stdout=2)
        return {}

    return work


def of_config(config: Path, method: Any = None) -> Work:
    def work() -> Answers:
        result = catell.Analysis.from_toml(config).run(method)
        print(*result.notes, *result.warnings, result.timings, sep="\n", file=sys.stderr)
        return {}

    return work


def from_file(**size: Any) -> Work:
    return of_config(write_sources(**size))


def from_text(**size: Any) -> Work:
    return of_config(write_text(**size))


def polarisation(nside: int, lmax: int, iterations: int | None = None) -> Work:
    values, mask = inputs.polarised_map(nside)

    def work() -> Answers:
        fields = {"a": catell.Field.map(values, mask, iterations=iterations)}
        bins = catell.Bins(inputs.edges(lmax))
        result = catell.Analysis(fields, bins).run("nka", {("a", "a"): inputs.theory(lmax)})
        return shear_answers(result, "a")

    return work


SPARSE_CONFIG = """
bins.edges = {edges}
catalogs.lenses = {{ path = "lenses.npy", lon = 0, lat = 1 }}
fields.lenses = {{ kind = "clustering", catalog = "lenses", completeness = "mask.hsp" }}
"""


def sparse_mask(lmax: int, folder: str, method: str) -> Work:
    """Lenses under a HealSparse mask. Another process writes them, so its memory does not count."""
    if not (Path(folder) / "mask.hsp").exists():
        script = f"import workloads; workloads.write_sparse_survey({folder!r})"
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True)
    config = Path(folder) / "analysis.toml"
    config.write_text(SPARSE_CONFIG.format(edges=inputs.edges(lmax).tolist()))
    return of_config(config, method)


def tomography(folder: str, config: str) -> Work:
    """The tests' survey of 44 pairs, which another process writes, with the narrow kernel."""
    if not (Path(folder) / config).exists():
        script = Path(__file__).parents[1] / "python" / "tests" / "tomography.py"
        subprocess.run([sys.executable, script, folder], check=True, stdout=2)
    return of_config(Path(folder) / config, "nka")
