"""Writes the golden pickles of format 2. Run it only with a commit that writes that format."""

import gzip
import pickle
from pathlib import Path

import numpy as np

import catell

HERE = Path(__file__).parent / "v2"


def numbers(results):
    summary = results.covariance_summary
    return {
        "windows": results.windows("f", "f", long=True),
        "covariance": results.joint_covariance(),
        "ratios": results.narrow_kernel_ratio("f", "f"),
        "summary": [summary.exact_lmax, summary.disagreement, summary.error],
    }


def main():
    lon, lat = np.random.default_rng(1).uniform(0, 60, (2, 3000))
    field = catell.Field.sampled(catell.Catalog(lon, lat), None, spin=2, noise_variance=0.1)
    bins, method = catell.Bins([2, 12, 24], weighting="d_ell"), catell.Auto(budget=20, seed=2)
    analysis = catell.Analysis({"f": field}, bins, window_lmax=30)
    results = analysis.run(method, {("f", "f"): 1 / (np.arange(31) + 10.0) ** 2})
    (HERE / "pickles").mkdir(parents=True, exist_ok=True)
    for name, thing in {"auto": method, "bins": bins, "results": results}.items():
        packed = gzip.compress(pickle.dumps(thing, 4), mtime=0)
        (HERE / "pickles" / f"{name}.pickle.gz").write_bytes(packed)
    np.savez_compressed(HERE / "expected.npz", **numbers(results))


if __name__ == "__main__":
    main()
