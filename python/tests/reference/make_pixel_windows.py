"""Keeps every eighth multipole of HEALPix's own pixel windows, from a folder that has its files."""

import json
import sys
from pathlib import Path

from astropy.io import fits

windows = {}
for nside in (32, 64):
    table = fits.getdata(Path(sys.argv[1]) / f"pixel_window_n{nside:04}.fits")
    ell = [2, *range(8, 3 * nside + 1, 8)]
    windows[nside] = [ell, *(table.field(i).ravel()[ell].round(6).tolist() for i in (0, 1))]
Path(__file__).with_name("pixel_windows.json").write_text(json.dumps(windows) + "\n")
