"""Redraws the figures of the README, the method and the tutorials: `make figures`.

`catell validate` draws those of validation.md.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import catell

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "python" / "tests"))
from examples import TUTORIALS, figures, script  # noqa: E402


def tutorials() -> None:
    for page in TUTORIALS:
        with tempfile.TemporaryDirectory() as folder:
            env = {**os.environ, "MPLBACKEND": "agg"}
            subprocess.run([sys.executable, "-c", script(page)], cwd=folder, env=env, check=True)
            for name in figures(page):
                shutil.copy(Path(folder) / name, HERE)


def report() -> None:
    """A figure of bandpowers from the demo's report."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "catell", "demo", "--out", folder], check=True)
        html = (Path(folder) / "report.html").read_text(encoding="utf-8")
    drawing = re.findall(r'<svg[^>]*aria-label="src × kappa".*?</svg>', html, re.DOTALL)[0]
    (HERE / "report.svg").write_text(drawing + "\n", encoding="utf-8")


def method() -> None:
    rng, count, noise = np.random.default_rng(0), 8000, 0.25
    lon, lat = rng.uniform(0, 150, count), np.degrees(np.arcsin(rng.uniform(-0.6, 0.6, count)))
    cl = 0.5 / (np.arange(201) + 10) ** 2
    m, ell = np.triu_indices(len(cl))
    real, imaginary = rng.normal(size=(2, len(m)))
    alm = np.sqrt(cl[ell]) * np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    angles = np.radians(90 - lat), np.radians(lon)
    values = catell.sht.synthesise_points(*angles, [alm])[0] + rng.normal(0, noise, count)
    fields = {"a": catell.Field.sampled(catell.Catalog(lon, lat), [values])}
    result = catell.Analysis(fields, catell.Bins.linear(2, 122, 12)).run(theory={("a", "a"): cl})

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    sky, pseudo, bands = figure.subplots(1, 3)
    sky.scatter(lon, lat, c=values, s=4, cmap="RdBu_r", vmin=-1, vmax=1, linewidths=0)
    sky.set(title="Values at sources", xlabel="longitude (°)", ylabel="latitude (°)")
    coupled = result.spectrum("a", "a").coupled[0, 0]
    pseudo.semilogy(coupled + np.sum(values**2) / (4 * np.pi), color="0.6", label="all pairs")
    pseudo.semilogy(coupled, label="without self-pairs")
    pseudo.set(title="Pseudo-spectrum", xlabel=r"$\ell$", ylabel=r"$\tilde C_\ell$")
    bands.semilogy(cl[:122], color="0.3", linewidth=1, label="true spectrum")
    powers, errors = result.bandpowers("a", "a")[0, 0], result.errors("a", "a")[0, 0]
    bands.errorbar(result.ell, powers, errors, fmt="o", label="bandpowers")
    bands.set(title="Decoupled", xlabel=r"$\ell$", ylabel=r"$C_\ell$")
    pseudo.legend(), bands.legend()
    figure.savefig(HERE / "method.png")


if __name__ == "__main__":
    for draw in (method, report, tutorials):
        draw()
