"""Times catell and its peers in turn, checks that they agree, and prints a Markdown table."""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from measure import Measured, measure
from workloads import EPSILON

SIZES = [(10**4, 383), (10**6, 767), (25 * 10**6, 3000)]


def cell(measured: Measured) -> str:
    return f"{float(f'{measured.seconds:.3g}'):g} s, {measured.gigabytes:.2f} GB"


def scaling(measured: Measured) -> str:
    """The serial fraction, and the speed-up on 64 cores over one that Amdahl's law gives for it."""
    serial = max(measured.serial, 0)
    return f"{serial:.1%}; {1 / (serial + (1 - serial) / 64):.0f}×"


def disagreement(ours: Measured, peer: Measured) -> tuple[str, bool]:
    """How far the answers differ, and whether that is acceptable."""
    a, b = ours.answers, peer.answers
    if "values" in b:
        off = np.linalg.norm(np.subtract(a["values"], b["values"])) / np.linalg.norm(b["values"])
        return f"{off:.0e}", bool(off < 2 * EPSILON)
    if "bandpowers" in b:
        off = np.abs((a["bandpowers"] - b["bandpowers"]) / a["errors"]).max()
        # The first bin has ℓ < 20, where pymaster's Ξ⁻ terms differ from the exact sum.
        errors = np.abs(a["errors"] / b["errors"] - 1)[1:].max()
        return f"{off:.0e} σ; errors {errors:.0e}", bool(off < 0.01 and errors < 0.005)
    if "pseudo" in b:
        off = np.linalg.norm(a["pseudo"] - b["pseudo"]) / np.linalg.norm(b["pseudo"])
        return f"{off:.0e}", bool(off < 1e-3)
    if "errors" in b:
        off = np.abs((a["errors"] / b["errors"]) ** 2 - 1).max()
        return f"variances {off:.0%}", bool(off < 0.2)
    return "", True


class Suite:
    def __init__(self, threads: int, data: str) -> None:
        self.threads, self.data, self.agree = threads, data, True

    def time(self, job: str, **arguments: Any) -> Measured:
        return measure(job, self.threads, **arguments)

    def row(self, work: str, ours: Measured, name: str, peer: Measured, note: str = "") -> None:
        off, fine = disagreement(ours, peer)
        self.agree &= fine
        ratio = peer.seconds / ours.seconds
        speed = f"{ratio:,.{2 if ratio < 10 else 0}f}×" if ratio > 0.5 else f"1/{1 / ratio:.1f}"
        cells = [work, cell(ours), name, cell(peer), speed + note]
        cells += [off if fine else f"DISAGREE: {off}", scaling(ours)]
        print("|", " | ".join(cells), "|", flush=True)

    def both(self, work: str, job: str, name: str, **arguments: Any) -> None:
        ours = self.time(f"ours.{job}", **arguments)
        self.row(work, ours, name, self.time(f"peers.{job}", **arguments))

    def shear_rows(self, work: str, methods: list[str], **size: int) -> None:
        peer = self.time("peers.shear", **size)
        for method in methods:
            ours = self.time("ours.shear", method=method, **size)
            # pymaster has only the narrow kernel.
            other = peer if method == "nka" else replace(peer, answers={})
            self.row(f"{work}, `{method}`", ours, "pymaster", other)
        ours = self.time("ours.shear", mask_lmax=size["lmax"], **size)
        self.row(f"{work}, `nka`, `mask_lmax = lmax`", ours, "pymaster", peer)

    def shear(self) -> None:
        self.shear_rows("shear, 10⁶ sources, lmax 767", ["auto", "nka"], count=10**6, lmax=767)

    def shear_large(self) -> None:
        size = {"count": 25 * 10**6, "lmax": 3000}
        self.shear_rows("shear, 2.5×10⁷ sources, lmax 3000", ["auto", "nka"], **size)

    def des(self) -> None:
        size = {"count": 25 * 10**6, "lmax": 10_000}
        ours = self.time("ours.shear", method="auto", **size)
        peer = self.time("peers.shear_transforms", **size)
        work = "shear, 2.5×10⁷ sources, lmax 10,000, `auto`"
        self.row(work, ours, "ducc0, transforms only", peer)

    def footprints(self) -> None:
        size = {"count": 5 * 10**6, "lmax": 5000}
        whole = self.time("ours.deep_field", corners=[[0, 360, -90, 90]], **size)
        whole.answers.clear()
        for name, corners in {
            "a square of 100 deg²": [[30, 41.55, -35, -25]],
            "a stripe of 100° × 5°": [[0, 100, 10, 15]],
            "two squares of 50 deg², 90° apart": [[0, 7.07, -3.5, 3.5], [90, 99.2, 36.5, 43.5]],
        }.items():
            ours = self.time("ours.deep_field", corners=corners, **size)
            self.row(f"{name}, 5×10⁶ sources, lmax 5000", ours, "the whole sky", whole)
        corners = [[30, 33.65, -31.58, -28.42]]
        ours = self.time("ours.deep_field", count=10**6, lmax=30_000, corners=corners)
        self.row("10 deg², 10⁶ sources, lmax 30,000", ours, "the whole sky at lmax 5000", whole)

    def maps(self) -> None:
        peer = self.time("peers.polarisation", module="pymaster", nside=1024)
        ours = self.time("peers.polarisation", module="catell.pymaster", nside=1024)
        self.row("a spin-2 map, nside 1024, `catell.pymaster`", ours, "pymaster", peer)
        # pymaster iterates, and catell's own interface does not.
        ours = self.time("ours.polarisation", nside=1024, lmax=3071)
        self.row("a spin-2 map, nside 1024, `nka`", ours, "pymaster", replace(peer, answers={}))

    def joint(self) -> None:
        size, work = {"count": 10**6, "lmax": 1535}, "4 shear + 4 clustering, lmax 1535, 666 blocks"
        ours = self.time("ours.joint", **size)
        self.row(work, ours, "pymaster, extrapolated", self.time("peers.blocks", **size))

    def transforms(self) -> None:
        for (count, lmax), patch, spin, synthesis in itertools.product(
            SIZES, (True, False), (0, 2), (False, True)
        ):
            case = dict(count=count, lmax=lmax, patch=patch, spin=spin, synthesis=synthesis)
            ours, peer = self.time("ours.transform", **case), self.time("peers.transform", **case)
            single = self.time("peers.transform", single=True, **case).seconds / ours.seconds
            work = "synthesis" if synthesis else "analysis"
            work += f", spin {spin}, {count:,} points, lmax {lmax}, {'patch' if patch else 'sky'}"
            self.row(work, ours, "ducc0", peer, f" ({single:.2f}× its f32)")

    def fused(self) -> None:
        for count, lmax in SIZES[1:]:
            work = f"four fused transforms, {count:,} points, lmax {lmax}"
            self.both(work, "fused", "ducc0, one by one", count=count, lmax=lmax)

    def coupling(self) -> None:
        self.both("binned spin-2 coupling, lmax 10,000", "coupling", "pywiggle", lmax=10_000)

    def exact(self) -> None:
        ours = self.time("ours.exact", survey="chime", data=self.data, solver="dense")
        peer = self.time("peers.products", size=3615, count=12)
        self.row("dense solver, 3,615 bursts", ours, "numpy, 12 products", peer)
        ours = self.time("ours.exact", survey="dsa", data=self.data, solver="probe")
        peer = self.time("peers.simulations", survey="dsa", data=self.data, count=1000)
        self.row("probe solver to 1%, 50,000 bursts", ours, "ducc0, 1,000 simulations", peer)

    def covariances(self) -> None:
        size = {"count": 10**6, "lmax": 767}
        peer = self.time("peers.shear", has_signal=True, **size)
        peer.answers.clear()
        for method, name in [("auto", "`auto`"), ("exact", "`exact` to 2%")]:
            ours = self.time("ours.lensing", method=method, tolerance=0.02, **size)
            self.row(f"{name}, 10⁶ sources with DES's noise, lmax 767", ours, "pymaster", peer)
        size = {"count": 10**6, "lmax": 1535}
        ours, narrow = (self.time("ours.joint", method=m, **size) for m in ("auto", "nka"))
        narrow.answers.clear()
        self.row("`auto`, 666 blocks", ours, "catell's narrow kernel", narrow)
        with tempfile.TemporaryDirectory() as folder:
            narrow = self.time("ours.demo", folder=folder, method="nka")
            for method, name in [("auto", "`auto`"), ("exact", "`exact` to 1%")]:
                ours = self.time("ours.demo", folder=folder, method=method)
                self.row(f"{name}, the demo", ours, "catell's narrow kernel", narrow)

    def terms(self) -> None:
        ours = self.time("ours.super_sample", count=10**6, lmax=1535)
        peer = self.time("peers.super_sample", lmax=1535)
        self.row("super-sample term, 666 blocks", ours, "pyccl, block by block", peer)
        size = {"count": 10**6, "lmax": 767}
        ours, narrow = (self.time("ours.lensing", method=m, **size) for m in ("jackknife", "nka"))
        self.row(
            "jackknife, 64 regions, 10⁶ sources, lmax 767", ours, "catell's narrow kernel", narrow
        )

    def script(self) -> None:
        ours, peer = (self.time("peers.script", module=m) for m in ("catell.pymaster", "pymaster"))
        self.row("an unchanged pymaster script, 10⁶ sources, lmax 767", ours, "pymaster", peer)

    def variants(self) -> None:
        size = {"count": 25 * 10**6, "lmax": 3000}
        plain = self.time("ours.shear", **size)
        plain.answers.pop("bandpowers"), plain.answers.pop("errors")
        for name, options in {
            "AVX2": {"instructions": "avx2"},
            "128 threads": {"threads": 128},
        }.items():
            changed = self.time("ours.shear", **size, **options)
            self.row(f"shear, 2.5×10⁷, lmax 3000, {name}", changed, "catell as above", plain)
        for name, own in {"as above": plain, "no serial part": self.time("peers.hashes")}.items():
            print(f"| {name} | {cell(own)} | | | | | {scaling(own)} |", flush=True)

    def threads_over_one(self) -> None:
        size = {"count": 25 * 10**6, "lmax": 3000}
        one, many = self.time("ours.scaling", threads=self.threads, **size).answers["pairs"].T
        least, median, most = np.percentile(one / many, [0, 50, 100])
        cells = f"{np.median(many):.2f} s | 1 thread | {np.median(one):.2f} s"
        cells += f" | {median:.2f}× ({least:.2f}–{most:.2f})"
        print(f"| shear, 2.5×10⁷, lmax 3000, {self.threads} threads | {cells} | | |", flush=True)

    def files(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            whole, tenth = (
                self.time("ours.command", count=count, lmax=1535, mask_lmax=3070, folder=folder)
                for count in (10**8, 10**7)
            )
            self.row("`catell run`, 10⁸ FITS rows, lmax 1535", whole, "the same, 10⁷ rows", tenth)
            size = {"count": 10**6, "lmax": 767}
            ours = self.time("ours.command", mask_lmax=1534, folder=folder, **size)
        arrays = self.time("ours.shear", **size)
        arrays.answers.clear()
        self.row("`catell run`, 10⁶ FITS rows, lmax 767", ours, "catell from arrays", arrays)

    def text(self) -> None:
        size = {"count": 2 * 10**6, "lmax": 383}
        with tempfile.TemporaryDirectory() as folder:
            fits = self.time("ours.from_file", mask_lmax=766, folder=folder, **size)
            for suffix in ("csv", "csv.gz"):
                ours = self.time("ours.from_text", folder=folder, suffix=suffix, **size)
                self.row(f"2×10⁶ rows of {suffix}, lmax 383", ours, "the same of FITS", fits)

    def sparse(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            auto, narrow = (
                self.time("ours.sparse_mask", lmax=2000, folder=folder, method=method)
                for method in ("auto", "nka")
            )
        work = "`auto`, a HealSparse mask of 5,000 deg² at nside 16,384, lmax 2000"
        self.row(work, auto, "catell's narrow kernel", narrow)

    def expressions(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            raw, prepared = (
                self.time("ours.tomography", folder=folder, config=name)
                for name in ("analysis.toml", "prepared.toml")
            )
        self.row("44 pairs, with expressions", raw, "columns prepared beforehand", prepared)

    def roofline(self) -> None:
        command = "cargo run --quiet --release -p catell-sht --example peak_fma --".split()
        root = Path(__file__).parents[1]
        peak = float(subprocess.check_output([*command, str(self.threads)], cwd=root))
        for columns in (1, 5):
            rate = self.time("ours.legendre", nside=1024, lmax=3000, columns=columns).answers[
                "rate"
            ]
            cells = f"{rate[0] / 1e9:.0f} G FMA/s | the peak | {peak / 1e9:.0f} G FMA/s"
            print(f"| Legendre stage, {columns} column(s) | {cells} | {rate[0] / peak:.0%} | | |")


def main() -> int:
    names = "shear shear_large des joint maps footprints transforms fused coupling exact"
    names += " covariances terms script variants threads_over_one files text sparse expressions"
    names += " roofline"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=names.split())
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--data", default="", help="a folder with the paper's burst catalogues")
    options = parser.parse_args()
    suite = Suite(options.threads, options.data)
    print("| work | catell | peer | its time, memory | speed-up | answers differ by |", end="")
    print(" serial; 64 cores |\n|---|---|---|---|---|---|---|", flush=True)
    for name in options.cases:
        case: Callable[[], None] = getattr(suite, name)
        case()
    return 0 if suite.agree else 1


if __name__ == "__main__":
    sys.exit(main())
