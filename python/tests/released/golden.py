"""Reads golden files, and compares objects with what a release recorded of them."""

import dataclasses
import gzip
import io
import json
import pickle
from pathlib import Path

import numpy as np

from catell._stored import Stored

HERE = Path(__file__).parent
# Stands for the directory of input files, in pickles that hold paths.
PLACEHOLDER = b"/golden/inputs"
# Ten times the tolerance of the transforms, as a share of an array's largest value.
TOLERANCE = 1e-4
# The public attributes that are objects of the extension module.
_NATIVE = {"NmtBin": "bin", "NmtWorkspace": "wsp", "NmtCovarianceWorkspace": "wsp"}


def unzip(path):
    return gzip.decompress(path.read_bytes())


class _Unpickler(pickle.Unpickler):
    def find_class(self, module, name):
        found = super().find_class(module, name)
        self.classes.add(found)
        return found


def unpickle(path, classes=None):
    """The object in a release's `pickles` directory. Its classes are added to the set `classes`."""
    inputs = (path.parents[1] / "inputs").as_posix().encode("raw-unicode-escape")
    loader = _Unpickler(io.BytesIO(unzip(path).replace(PLACEHOLDER, inputs)))
    loader.classes = set() if classes is None else classes
    return loader.load()


def plain(value):
    """A value as JSON holds it. An object becomes its class and its public attributes."""
    if isinstance(value, np.ndarray):
        flat = value.ravel()
        numbers = flat.view(float) if np.iscomplexobj(value) else flat
        return {"dtype": value.dtype.name, "shape": list(value.shape), "values": numbers.tolist()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Stored):
        kind = type(value).__name__
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        names = [*vars(value), *(field.name for field in fields)]
        names = [name for name in names if name[0] != "_" and name != _NATIVE.get(kind)]
        public = {name: getattr(value, name) for name in names}
        return {"class": kind, **plain(public)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def assert_matches(actual, recorded, tolerance=0.0, where=""):
    """Compares two results of `plain`. Objects may have gained attributes."""
    if isinstance(recorded, dict):
        assert isinstance(actual, dict), f"{where} is {actual!r}"
        for key, item in recorded.items():
            assert key in actual, f"{where} has lost {key}"
            if key == "values" and "dtype" in recorded:
                _assert_close(actual[key], item, tolerance, where)
            else:
                assert_matches(actual[key], item, tolerance, f"{where}/{key}")
    elif isinstance(recorded, list):
        assert isinstance(actual, list) and len(actual) == len(recorded), f"{where} is {actual!r}"
        for index, (found, item) in enumerate(zip(actual, recorded, strict=True)):
            assert_matches(found, item, tolerance, f"{where}/{index}")
    elif isinstance(recorded, float) and isinstance(actual, float):
        _assert_close(actual, recorded, tolerance, where)
    else:
        same = type(actual) is type(recorded) and actual == recorded
        assert same, f"{where} is {actual!r}, but was {recorded!r}"


def _assert_close(actual, recorded, tolerance, where):
    actual, recorded = np.asarray(actual, float), np.asarray(recorded, float)
    # The floor lets rounding errors into what was computed as zero.
    scale = np.abs(recorded[np.isfinite(recorded)]).max(initial=1e-11)
    np.testing.assert_allclose(actual, recorded, rtol=0, atol=tolerance * scale, err_msg=where)


def read_record(path):
    return json.loads(unzip(path))
