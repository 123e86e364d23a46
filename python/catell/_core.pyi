"""The extension module. It takes what the package has already checked and converted."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._analysis import Exact, Pair
from ._arrays import Floats
from ._columns import Column
from ._field import Field
from ._job import Job
from ._layout import Layout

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
    @staticmethod
    def from_toml(job: Job, path: str, memory: int | None) -> Analysis: ...
    def output(self) -> dict[str, Any]: ...
    def check_directory(self, directory: str) -> None: ...
    def plan(
        self, job: Job, covariance: str | Exact | None, spectra: _Spectra | None
    ) -> dict[str, Any]: ...
    def run(
        self,
        job: Job,
        covariance: str | Exact | None,
        spectra: _Spectra | None,
        memory: int | None,
        cache: str | None,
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
    def write_file(self, job: Job, path: str, kind: str, config: str | None) -> None: ...
    def write(
        self,
        job: Job,
        directory: str,
        config: str | None,
        d_ell: bool,
        full_windows: bool | None,
        likelihood: bool,
    ) -> list[Path]: ...

@final
class CatalogFile:
    def __new__(
        cls, job: Job, paths: Sequence[str], lon: str, lat: str, unit: str | None, layout: Layout
    ) -> CatalogFile: ...
    def files(self) -> list[str]: ...
    def columns(self) -> list[str]: ...

def read_maps(
    job: Job,
    path: str,
    columns: Sequence[str],
    hdu: str | None,
    nside: int | None,
    ordering: str | None,
    frame: str | None,
) -> dict[str, Any]: ...
def read_spectra(
    job: Job, path: str, columns: Sequence[str], ell: str | None, d_ell: bool | None, layout: Layout
) -> Floats: ...
def read_columns(job: Job, path: str, columns: Sequence[str], layout: Layout) -> Floats: ...
def inspect(job: Job, path: str, layout: Layout) -> str: ...
def main(arguments: Sequence[str]) -> int: ...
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
def coupling_matrix(job: Job, masks: Floats, edges: list[int], spins: list[int]) -> Floats: ...
