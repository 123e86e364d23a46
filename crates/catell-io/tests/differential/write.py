"""Writes seeded files with each library, and lists in `expected.tsv` what it reads back.

Usage: write.py FOLDER [SEED]
"""

import sys
import warnings
from pathlib import Path

import by_arrow
import by_astropy
import by_h5py
import of_maps
from cases import Case

warnings.simplefilter("ignore")
folder, seed = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
lines = []
for module in (by_astropy, by_h5py, by_arrow, of_maps):
    for writer, count in module.WRITERS.items():
        for index in range(count):
            name = f"{module.__name__}-{writer.__name__}-{index}"
            case = Case(folder, name, [seed, *name.encode()])
            writer(case)
            lines += case.lines
(folder / "expected.tsv").write_text("\n".join(lines), encoding="utf-8")
