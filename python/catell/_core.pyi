"""The extension module. It takes what the package has already checked and converted."""

from collections.abc import Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._analysis import Exact, Pair
from ._arrays import Floats
from ._columns import Column
from ._field import Field
from ._job import Job

_Names: TypeAlias = tuple[str, str]
_Spectra: TypeAlias = Sequence[tuple[_Names, Sequence[Floats]]]
_Alm: TypeAlias = NDArray[np.complex128]

__version__: str

@final
class Analysis:
    def __new__(
        cls,
        fields: Sequence[tuple[str, Field]],
        edges: Sequence[int],
        pairs: Sequence[Pair] | None,
        mask_lmax: int | None,
        epsilon: float,
    ) -> Analysis: ...
    def edges(self) -> list[int]: ...
    def with_values(self, field: str, values: Sequence[Column]) -> Analysis: ...
    def plan(self, job: Job, covariance: str | Exact, spectra: _Spectra) -> dict[str, Any]: ...
    def run(
        self, job: Job, covariance: str | Exact, spectra: _Spectra, memory: int | None
    ) -> Results: ...
    def execute(self, job: Job, task: bytes) -> bytes: ...

@final
class Results:
    @staticmethod
    def from_bytes(bytes: bytes) -> Results: ...
    def to_bytes(self) -> bytes: ...
    def to_d_ell(self) -> Results: ...
    def summary(self) -> dict[str, Any]: ...
    def fields(self) -> list[dict[str, Any]]: ...
    def spectrum(self, pair: _Names) -> dict[str, Any]: ...
    def windows(self, pair: _Names) -> Floats: ...
    def covariance(self, first: _Names, second: _Names) -> Floats: ...
    def data_vector(self) -> list[tuple[int, int, int, int, float]]: ...
    def joint_covariance(self) -> Floats: ...

def bin_edges(spacing: str, numbers: Sequence[int]) -> list[int]: ...
def merge(job: Job, first: bytes, second: bytes) -> bytes: ...
def analyse_points(
    job: Job,
    positions: tuple[Floats, Floats],
    values: Sequence[Floats],
    spins: Sequence[int],
    lmax: int,
    epsilon: float,
) -> _Alm: ...
def synthesise_points(
    job: Job,
    positions: tuple[Floats, Floats],
    alm: Sequence[Floats],
    spins: Sequence[int],
    epsilon: float,
) -> Floats: ...
def analyse_healpix(
    job: Job,
    nside: int,
    maps: Sequence[Floats],
    spins: Sequence[int],
    lmax: int,
    iterations: int,
    epsilon: float,
) -> _Alm: ...
def synthesise_healpix(
    job: Job, nside: int, alm: Sequence[Floats], spins: Sequence[int], epsilon: float
) -> Floats: ...
def spectra(job: Job, first: Sequence[Floats], second: Sequence[Floats]) -> Floats: ...
