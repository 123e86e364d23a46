"""The peak memory of each benchmark and method against its plan, as a table. Linux only."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import ours

import catell

SMALL, LARGE = {"count": 10**6, "lmax": 767}, {"count": 25 * 10**6, "lmax": 3000}
JOINT = {"count": 10**6, "lmax": 1535}
# A job of ours.py, and its arguments.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "shear": ("shear", SMALL),
    "shear, whole sky": ("shear", {**JOINT, "patch": False}),
    "shear_large": ("shear", LARGE),
    "shear_large, mask_lmax = lmax": ("shear", {**LARGE, "mask_lmax": 3000}),
    "shear_large, 128 threads": ("shear", {**LARGE, "threads": 128}),
    "des": ("shear", {**LARGE, "lmax": 10_000}),
    "666 blocks, nka": ("joint", JOINT),
    "666 blocks, auto": ("joint", {**JOINT, "method": "auto"}),
    **{f"lensing, {m}": ("lensing", {**SMALL, "method": m}) for m in ("none", "nka", "auto")},
    "lensing, exact": ("lensing", {**SMALL, "method": "exact", "tolerance": 0.02}),
    **{f"demo, {m}": ("demo", {"folder": "", "method": m}) for m in ("nka", "auto", "exact")},
    "bursts, dense": ("exact", {"survey": "chime", "data": "", "solver": "dense"}),
    "bursts, probe": ("exact", {"survey": "dsa", "data": "", "solver": "probe"}),
    "FITS, 10⁷ rows": ("from_file", {**JOINT, "count": 10**7, "mask_lmax": 3070, "folder": ""}),
    "map, nside 1024": ("polarisation", {"nside": 1024, "lmax": 2000}),
    "map, iterated": ("polarisation", {"nside": 1024, "lmax": 3071, "iterations": 3}),
    "sparse mask": ("sparse_mask", {"lmax": 2000, "folder": "", "method": "nka"}),
}


def status(key: str) -> int:
    found = re.search(rf"{key}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return 1024 * int(found[1]) if found else 0


def measure(name: str) -> None:
    """Prints the plan of a case, and how far its run raises the memory of this process."""
    run = catell.Analysis.run

    def measured(analysis: catell.Analysis, *arguments: Any, **options: Any) -> catell.Results:
        plan = analysis.plan(*arguments, **options)
        Path("/proc/self/clear_refs").write_text("5")
        before = status("VmRSS")
        results = run(analysis, *arguments, **options)
        print(json.dumps([*plan.memory, status("VmHWM") - before]))
        return results

    job, arguments = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        work = getattr(ours, job)(
            **arguments | ({"folder": folder} if "folder" in arguments else {})
        )
        catell.Analysis.run = measured  # type: ignore[method-assign]
        work()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--here", action="store_true", help="measure one case in this process")
    options = parser.parse_args()
    if options.here:
        measure(options.cases[0])
        return 0
    print("| work | plan, GB | peak, GB | of the least | of the most |\n|---|---|---|---|---|")
    is_within = True
    for name in options.cases:
        printed = subprocess.check_output([sys.executable, __file__, "--here", name])
        least, most, peak = (size / 1e9 for size in json.loads(printed))
        cells = f"{least:.2f}–{most:.2f} | {peak:.2f} | {peak / least:.2f} | {peak / most:.2f}"
        print(f"| {name} | {cells} |", flush=True)
        is_within &= least / 2 <= peak <= most
    return 0 if is_within else 1


if __name__ == "__main__":
    sys.exit(main())
