"""What every writer shares: random choices, random columns, and the list of expected values."""

import numpy as np

NUMBERS = ["f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]


class Case:
    """One file. `expect` records what its library reads back from it."""

    def __init__(self, folder, name, seed):
        self.path, self.rng, self.lines = folder / name, np.random.default_rng(seed), []
        self.rows = self.pick(1, 7, 60, 333)
        # A word of the refusal, for a file that catell says it does not read.
        self.refusal = ""
        self.hdu = ""

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, share=0.5):
        return bool(self.rng.random() < share)

    def values(self, dtype, shape=None):
        """Numbers over the whole range of their type."""
        dtype, shape = np.dtype(dtype), self.rows if shape is None else shape
        native = dtype.newbyteorder("=")
        if dtype.kind == "b":
            return self.rng.random(shape) < 0.5
        if dtype.kind == "f":
            return (self.rng.normal(size=shape) * 10.0 ** self.pick(-3, 0, 3)).astype(dtype)
        ends = np.iinfo(native)
        return self.rng.integers(ends.min, ends.max, shape, native, endpoint=True).astype(dtype)

    def gaps(self, shape=None):
        return self.rng.random(self.rows if shape is None else shape) < 0.2

    def columns(self, dtypes=NUMBERS):
        return {f"c{i}": self.values(self.pick(*dtypes)) for i in range(self.pick(1, 3, 12))}

    def expect(self, what, column, values):
        """`what` is number, longitude, latitude or map. Masked entries and None are missing."""
        filled = np.ma.filled(np.ma.asanyarray(values).astype(float), np.nan)
        self.line(what, column, " ".join(map(repr, np.asarray(filled).tolist())))

    def line(self, what, column, text):
        self.lines.append("\t".join([self.path.name, self.hdu, what, column, self.refusal, text]))
