"""The coupling matrix on its own."""

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, floats, whole
from ._bins import Bins
from ._job import Job


def coupling_matrix(
    masks: ArrayLike, bins: Bins, spins: tuple[int, int] = (0, 0), *, threads: int | None = None
) -> Floats:
    """The binned coupling matrix B M U, with axes (component, component, bin) twice.

    Args:
        masks: The cross-spectrum of the two masks from ℓ = 0. It should reach 2 lmax.
        bins: The bins.
        spins: The spins of the two fields.
        threads: The number of threads.
    """
    checked = [whole("spins", spin) for spin in spins]
    spectrum, edges = floats("masks", masks), bins.edges.tolist()
    return _core.coupling_matrix(Job(threads), spectrum, edges, bins.weighting, checked)
