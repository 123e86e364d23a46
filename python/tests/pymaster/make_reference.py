"""Writes pymaster's results for every case, and checks that it reads catell's workspace files.

It needs pymaster 3.0.1 and catell: `python python/tests/pymaster/make_reference.py`.
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pymaster
from pymaster_cases import CASES, bins, describe_workspace, digest, map_field, saved_workspace

import catell.pymaster

HERE = Path(__file__).parent

if __name__ == "__main__":
    cases = {name: [digest(v) for _, v in run(pymaster)] for name, (run, _) in CASES.items()}
    np.savez_compressed(HERE / "reference.npz", **{k: np.concatenate(v) for k, v in cases.items()})

    with tempfile.TemporaryDirectory() as folder:
        path, nmt = f"{folder}/workspace.fits", catell.pymaster
        saved_workspace(pymaster).write_to(path)
        (HERE / "workspace.fits.gz").write_bytes(gzip.compress(Path(path).read_bytes(), mtime=0))

        a, b = map_field(nmt, 0, 1), map_field(nmt, 2, 2, purify_b=True)
        for options in {}, {"is_teb": True}, {"normalization": "FKP"}, None:
            w = (
                saved_workspace(nmt)
                if options is None
                else nmt.NmtWorkspace(a, b, bins(nmt), **options)
            )
            w.write_to(path)
            theirs = dict(describe_workspace(pymaster.NmtWorkspace.from_file(path)))
            for name, ours in describe_workspace(w):
                np.testing.assert_allclose(theirs[name], ours, atol=1e-11 * np.abs(ours).max())
    print(f"{len(cases)} cases written; pymaster reads catell's workspaces")
