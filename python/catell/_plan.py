"""What a run will do, as plain data."""

from dataclasses import dataclass

from ._stored import Stored
from ._tables import Table


@dataclass(frozen=True)
class PlannedTransform(Stored):
    """One transform: its `quantity`, such as ``shear.weight · shear.values``, `spin` and `lmax`."""

    quantity: str
    spin: int
    lmax: int


@dataclass(frozen=True)
class PlannedRead(Stored):
    """One pass over the `rows` of a `source`, with the `transforms` that it makes together."""

    source: str
    rows: int
    transforms: tuple[PlannedTransform, ...]


@dataclass(frozen=True, repr=False)
class Plan(Stored):
    """The work of a run that starts with nothing cached. It prints as ``--dry-run`` does.

    Attributes:
        lmax, mask_lmax: The band limits of the fields and of the masks.
        reads: The passes, in order.
        spectra: The number of spectra.
        legs: Pairs of fields whose signal enters the covariance.
        blocks: Distinct blocks of the covariance.
        memory: Peak bytes beside the input arrays: for a small footprint, and at most. The second
            is for the whole sky, or a cap around the data, and for all that the data may call for.
        seconds: A rough wall time.
        text: All of this, for people.
    """

    lmax: int
    mask_lmax: int
    reads: tuple[PlannedRead, ...]
    spectra: int
    legs: int
    blocks: int
    memory: tuple[int, int]
    seconds: float
    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        rows = []
        for read in self.reads:
            transforms = (f"{t.quantity} (spin {t.spin}, lmax {t.lmax})" for t in read.transforms)
            rows.append(([read.source, f"{read.rows:,}", "; ".join(transforms) or "none"], False))
        lines = [line for line in self.text.splitlines() if not line.startswith(("read ", "  tr"))]
        return Table(lines[0], ["reads", "rows", "transforms"], rows).html(*lines[1:])
