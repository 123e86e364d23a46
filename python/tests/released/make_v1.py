"""Wrote v1/, with the wheel of commit c13d0dc installed.

Users hold files like these, so they are never made again. A new format gets a directory of its
own. Only the configurations in v1/inputs were there beforehand.
"""

import contextlib
import gzip
import json
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import cases_v1 as cases
import numpy as np
from astropy.io import fits
from astropy.table import Table
from cases_v1 import INPUTS, LMAX, V1
from golden import PLACEHOLDER, plain

import catell
import catell.pymaster as nmt


def write(name, data):
    path = V1 / f"{name}.gz"
    path.parent.mkdir(exist_ok=True)
    assert str(V1).encode() not in data and tempfile.gettempdir().encode() not in data, name
    path.write_bytes(gzip.compress(data, mtime=0))


def write_text(name, columns, separator=",", decimal="."):
    cells = zip(*columns.values(), strict=True)
    rows = [columns, *([str(cell).replace(".", decimal) for cell in row] for row in cells)]
    text = "".join(separator.join(row) + "\n" for row in rows)
    (INPUTS / name).write_text(text.replace("n,d,", "n.d."))


def write_fits(name, tables, **header):
    hdus = [fits.BinTableHDU(Table(columns), name=key) for key, columns in tables.items()]
    hdus[-1].header.update(header)
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(INPUTS / name, overwrite=True)


def make_inputs():
    rng = np.random.default_rng(1)

    def normal(sigma, *shape):
        return rng.normal(0, sigma, shape).round(3)

    def uniform(low, high, count):
        return rng.uniform(low, high, count).round(3)

    def cap(count):
        return uniform(0, 360, count), np.degrees(np.arcsin(uniform(-0.7, 1, count))).round(3)

    n, ell, z = 80, np.arange(LMAX + 1), np.arange(1, 6) / 4
    ra, dec = cap(n)
    columns = dict(ra=ra, dec=dec, e1=normal(0.3, n), e2=normal(0.3, n), v=normal(1, n))
    columns.update(w=uniform(0.5, 1.5, n), variance=uniform(0.05, 0.15, n))
    columns.update(flag=(np.arange(n) % 9 == 0).astype(int), zbin=np.minimum(np.arange(n) % 5, 1))
    more = dict(
        radians=np.radians([90 - dec, ra]),
        psf=normal(0.1, 2, n),
        randoms=np.array(cap(3 * n)),
        random_w=uniform(0.5, 1.5, 3 * n),
        random_flag=(np.arange(3 * n) % 11 == 0).astype(int),
        seeing=normal(1, 2, 3 * n),
        iqu=normal(0.5, 3, 192),
        mask=np.clip((168 - np.arange(192)) / 64, 0, 1),
        depth=uniform(0.5, 1, 192),
        dust=normal(1, 192),
        pixel_variance=uniform(0.01, 0.03, 192),
        beam=np.exp(-0.002 * ell * (ell + 1)).round(4),
        pixel_window=(1 - 0.001 * ell**2).round(4),
        theory=np.outer([1, 0.3, 0.8, 0.05, 0.2], 0.03 / (ell + 4)).round(7),
        nz=np.array([z, [1, 3, 4, 2, 1]]),
    )
    np.savez_compressed(INPUTS / "arrays.npz", **columns, **more)
    a = cases.arrays()

    decoy = dict(ra=ra[:3], dec=dec[:3])
    write_fits(
        "sources.fits", dict(OTHER=decoy, SOURCES=dict(columns, psf1=a.psf[0], psf2=a.psf[1]))
    )
    write_text("plain.csv", {name: columns[name] for name in ("ra", "dec", "e1", "e2", "v", "w")})
    lon, lat = np.radians(cap(n)).round(4)
    e1, e2 = a.e1.tolist(), a.e2.tolist()
    e1[1], e2[2] = -9999, "n.d."
    write_text("awkward.txt", dict(l=lon, b=lat, e1=e1, e2=e2, w=a.w, zbin=a.zbin), ";", ",")
    lon, lat = cap(n)
    write_text("hours.tsv", dict(lon=(lon / 15).round(4), lat=lat, speed=a.v), "\t")
    lon = ["{:02}:{:02}:{:02}".format(*rng.integers(0, [24, 60, 60])) for _ in range(n)]
    lat = ["{:+03}:{:02}:{:02}".format(*rng.integers([-50, 0, 0], [80, 60, 60])) for _ in range(n)]
    write_text("sexagesimal.txt", dict(ra=lon, dec=lat, dm=normal(1, n)), " ")
    names = "ra,dec,w,flag,seeing"
    table = np.rec.fromarrays([*a.randoms, a.random_w, a.random_flag, a.seeing[0]], names=names)
    for number, part in enumerate(np.split(table, 2)):
        np.save(INPUTS / f"randoms_{number}.npy", part)

    healpix = dict(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=4, COORDSYS="C")
    holed = np.where(np.arange(192) % 50 == 7, -1.6375e30, a.dust)
    write_fits("iqu.fits", dict(MAPS=dict(zip("IQU", a.iqu, strict=True), HOLED=holed)), **healpix)
    write_fits("mask.fits", dict(MASK=dict(WEIGHT=a.mask)), **healpix)
    write_text("pixels.csv", dict(PIXEL=np.arange(192), weight=a.mask))
    for name, values in dict(depth=a.depth, dust=a.dust, variance=a.pixel_variance).items():
        np.save(INPUTS / f"{name}.npy", values)

    write_text("beam.txt", dict(ell=ell, b=a.beam), " ")
    write_text("pixel_window.csv", dict(T=a.beam, P=a.pixel_window, multipole=ell))
    spectra = dict(zip(["TT", "TE", "EE", "EB", "BB"], a.theory, strict=True))
    write_text("theory.csv", dict(ell=ell, **spectra))
    d_ell = 1e6 * a.theory[0] * ell * (ell + 1) / (2 * np.pi)
    write_fits("d_ell.fits", dict(SPECTRA=dict(L=ell[2:], TT=d_ell[2:])))
    write_text("nz.csv", dict(z=z, nz=a.nz[1]))
    write_text("nz_bins.txt", dict(z=z, bin1=["n.d.", *z[1:]], bin2=a.nz[1] / 8), ";", ",")


def rounded(tree):
    """To eight digits, which is plenty for what is compared within a tolerance."""
    return json.loads(json.dumps(tree), parse_float=lambda text: float(f"{float(text):.8g}"))


def answers(questions):
    """Without the questions that do not apply to the object."""
    found = {}
    for name, ask in questions.items():
        try:
            found[name] = plain(ask())
        except (AttributeError, ValueError, RuntimeError):
            pass
    return found


def record(thing):
    held, computed = map(answers, cases.questions(thing))
    return {"attributes": plain(thing), "held": held, "computed": rounded(computed)}


def run_in_place(name):
    """Warnings name files, so the path is kept relative, as the program keeps it."""
    with contextlib.chdir(INPUTS), mock.patch("catell._analysis.absolute", lambda _, path: path):
        return catell.Analysis.from_toml(name).run()


def outcomes():
    """Results and simulations, by name."""
    theory = {**cases.theory(), ("density", "density"): cases.arrays().theory[0]}
    pairs = [*cases.CUTS, ("density", "ksz"), catell.Pair("density", "density", 5, 7)]
    cut = cases.every_kind(pairs=pairs, mask_lmax=18, epsilon=1e-7)
    probe = catell.Exact(solver="probe", tolerance=0.2)
    densities = cases.analysis_of(density=cases.density(), ksz=cases.ksz(), kappa=cases.kappa())
    return {
        "results": cases.every_kind().run("nka", theory),
        "results_probe": cut.run(probe, theory),
        "results_d_ell": cut.run("nka", theory).to_d_ell(),
        "results_no_covariance": densities.run("none"),
        "results_forecast": run_in_place("forecast.toml"),
        "results_toml": run_in_place("tables.toml"),
        "results_likelihood": run_in_place("outputs.toml"),
        "simulated": cut.simulate(10, "nka", theory),
        "simulated_probe": cases.analysis_of(shear=cases.shear()).simulate(10, probe),
    }


def records(made):
    """The plain records that results and plans hand out."""
    results, plan = made["results_probe"], cases.every_kind().plan("nka")
    check = made["simulated"].checks()[0]
    two_spectra = "table1-01-cross"
    return {
        "field_summary": results.fields["density"],
        "pair_spectrum": results.spectrum("kappa", "shear"),
        "covariance_summary": results.covariance_summary,
        "data_point": results.data_points()[3],
        "plan": plan,
        "planned_read": plan.reads[0],
        "planned_transform": plan.reads[0].transforms[0],
        "check": check,
        "compared": check.variance,
        "outcome": catell.validate(two_spectra, sims=10, size="quick")[0],
    }


def pymaster_objects(scratch):
    things = {
        "nmt_bin_linear": nmt.NmtBin.from_nside_linear(4, 3, is_Dell=True),
        "nmt_bin_overlapping": cases.overlapping_bins(),
        "nmt_bin_weighted": cases.weighted_bins(),
        "nmt_map_info": nmt.NmtMapInfo(None, [192]),
        "nmt_alm_info": nmt.NmtAlmInfo(7),
        "nmt_workspace_empty": nmt.NmtWorkspace(),
        **{f"nmt_field_{name}": make() for name, make in cases.nmt_fields().items()},
    }
    for kind, makers in ("workspace", cases.WORKSPACES), ("covariance", cases.COVARIANCES):
        for name, make in makers.items():
            things[f"nmt_{kind}_{name}"] = make()
            things[f"nmt_{kind}_{name}"].write_to(scratch / f"{kind}_{name}.fits")
    for name, unbinned in ("read", True), ("read_binned", False):
        for source in "spin0", "fkp":
            path = scratch / f"workspace_{source}.fits"
            things[f"nmt_workspace_{source}_{name}"] = nmt.NmtWorkspace.from_file(path, unbinned)
    path = scratch / "covariance_mixed.fits"
    things["nmt_covariance_mixed_read"] = nmt.NmtCovarianceWorkspace.from_file(path)
    return things


def write_pickle(name, thing):
    data = pickle.dumps(thing, protocol=4)
    if str(INPUTS).encode() in data:
        # Protocol 0 states no lengths, so a path in it can be replaced.
        data = pickle.dumps(thing, protocol=0).replace(str(INPUTS).encode(), PLACEHOLDER)
    write(f"pickles/{name}.pickle", data)


def written(results, scratch):
    """The files that `write` makes by default, with their columns and metadata."""
    directory = Path(tempfile.mkdtemp(dir=scratch))
    names = sorted(path.name for path in results.write(directory))
    return {
        "files": names,
        "columns": cases.columns(directory / "spectra.csv"),
        "metadata": cases.metadata(directory / "spectra.sacc"),
    }


def main(scratch):
    make_inputs()
    expected = {key: {} for key in ("objects", "runs", "written", "configurations", "archives")}

    made = outcomes()
    described = {name: make() for name, make in {**cases.SETTLED, **cases.UNSETTLED}.items()}
    for name, thing in {**described, **made, **records(made), **pymaster_objects(scratch)}.items():
        write_pickle(name, thing)
        expected["objects"][name] = record(thing)
    for name in cases.SETTLED:
        expected["runs"][name] = rounded(plain(cases.numbers(cases.run(described[name]))))
    for name, thing in made.items():
        write(f"bytes/{name}.bin", thing._core.to_bytes())
        expected["written"][name] = written(getattr(thing, "results", thing), scratch)
    for path in scratch.glob("*.fits"):
        write(f"workspaces/{path.name}", path.read_bytes())

    for path in sorted(INPUTS.glob("*.toml")):
        results = catell.Analysis.from_toml(path).run()
        expected["configurations"][path.stem] = {
            "settings": plain(cases.settings(results)),
            "method": results.covariance_summary and results.covariance_summary.method,
            "numbers": rounded(plain(cases.numbers(results))),
            "written": written(results, scratch),
        }
    del expected["configurations"]["densities"]["numbers"]

    out = scratch / "out"
    for command in ["run"], ["simulate", f"--sims={cases.SIMS}", f"--seed={cases.SEED}"]:
        arguments = [
            sys.executable,
            "-m",
            "catell",
            *command,
            "outputs.toml",
            "--out",
            out,
            "--quiet",
        ]
        subprocess.run(arguments, cwd=INPUTS, check=True, capture_output=True)
    for path in out.glob("*.*"):
        if path.suffix != ".html":
            write(f"outputs/{path.name}", path.read_bytes())
    shutil.copytree(out / "realisations", V1 / "realisations" / "program")
    for name in cases.ARCHIVES:
        simulated = cases.simulate(name, archive=V1 / "realisations" / name)
        expected["archives"][name] = rounded(plain(simulated.bandpowers))

    write("expected.json", json.dumps(expected, separators=(",", ":")).encode())


if __name__ == "__main__":
    if (V1 / "pickles").exists():
        sys.exit(f"{V1} holds what a release wrote, and must stay as it is")
    warnings.simplefilter("ignore", catell.CatellWarning)
    warnings.simplefilter("ignore", DeprecationWarning)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
