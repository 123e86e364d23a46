"""An ordinary pymaster script, timed: shear bandpowers and their covariance from a catalogue.

    python benchmarks/pymaster_script.py pymaster
    python benchmarks/pymaster_script.py catell.pymaster

It prints the seconds of each step as JSON. The import and the mock catalogue are not timed.
"""

import argparse
import importlib
import json
import time

import numpy as np

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("module", choices=["pymaster", "catell.pymaster"])
parser.add_argument("--sources", type=int, default=1_000_000)
parser.add_argument("--lmax", type=int, default=767)
parser.add_argument("--save", metavar="NPZ", help="keep the bandpowers and the covariance")
args = parser.parse_args()
nmt = importlib.import_module(args.module)

rng = np.random.default_rng(1)
ra = rng.uniform(0, 90, args.sources)
dec = np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians([-62, -6])), args.sources)))
positions = np.array([ra, dec])
weights = rng.uniform(0.5, 1.5, args.sources)
shear = rng.normal(0, 0.27, (2, args.sources))
theory = np.zeros((4, args.lmax + 1))
theory[0, 2:] = 1e-6 / (np.arange(2, args.lmax + 1) + 10)

clock = [time.perf_counter()]
field = nmt.NmtFieldCatalog(positions, weights, shear, args.lmax, lonlat=True, retain_catalog=True)
clock.append(time.perf_counter())

bins = nmt.NmtBin.from_lmax_linear(args.lmax, 20)
workspace = nmt.NmtWorkspace.from_fields(field, field, bins)
clock.append(time.perf_counter())

bandpowers = workspace.decouple_cell(nmt.compute_coupled_cell(field, field))
clock.append(time.perf_counter())

signal = nmt.get_iNKA_cell(field, field, cl_guess=theory, w=workspace)
legs = nmt.NmtCovarianceWorkspace.from_fields(field, field)
covariance = legs.gaussian_covariance(signal, signal, signal, signal, workspace)
clock.append(time.perf_counter())

steps = dict(zip(["field", "workspace", "bandpowers", "covariance"], np.diff(clock), strict=True))
print(json.dumps({"module": args.module, **steps, "total": clock[-1] - clock[0]}))
if args.save:
    np.savez(args.save, bandpowers=bandpowers, covariance=covariance)
