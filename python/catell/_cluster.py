"""The tasks of an analysis, on a `dask.distributed` cluster."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from . import _core
from ._arrays import instance
from ._errors import require
from ._job import Instructions, Job

if TYPE_CHECKING:
    from ._analysis import Analysis
    from ._validate import Settings

    # Whatever has tasks to give out.
    Owner: TypeAlias = Analysis | Settings


class Cluster:
    """An executor that gives each worker process one task at a time, on all of its threads.

    Every input is part of the task graph, never scattered, so Dask can redo whatever a dead
    worker held.
    """

    def __init__(self, client: Any, analysis: Owner, instructions: Instructions) -> None:
        self._distributed = require("distributed", "dask")
        self._client = instance("client", client, self._distributed.Client)
        self._instructions = instructions
        stored = pickle.dumps(analysis, pickle.HIGHEST_PROTOCOL)
        self._analysis = self._submit(load, stored, _core.__version__)

    def workers(self) -> int:
        self._client.wait_for_workers(1)
        return len(self._client.nthreads())

    def run(self, tasks: list[bytes], tick: Callable[[], None]) -> bytes:
        # Left alone, Dask would stack tasks on the threads of the worker that holds the analysis.
        places = [{"workers": [w], "allow_other_workers": True} for w in self._client.nthreads()]
        level = [
            self._submit(
                execute,
                self._analysis,
                task,
                self._instructions,
                **(places[i % len(places)] if places else {}),
            )
            for i, task in enumerate(tasks)
        ]
        # A fixed tree keeps the order, and so the rounding, whichever task ends first.
        while len(level) > 1:
            level = [
                self._submit(merge, *level[i : i + 2]) if i + 1 < len(level) else level[i]
                for i in range(0, len(level), 2)
            ]
        try:
            while not level[0].done():
                try:
                    self._distributed.wait(level[0], timeout=0.25)
                except self._distributed.TimeoutError:
                    tick()
            output: bytes = level[0].result()
            return output
        finally:
            level[0].release()  # after Ctrl-C, this drops the tasks that have not begun

    def close(self) -> None:
        """Frees the workers' copies of the analysis."""
        self._analysis.release()

    def _submit(self, function: Callable[..., object], *arguments: Any, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, **options)


@contextmanager
def cluster(client: Any, analysis: Owner, instructions: Instructions) -> Iterator[Cluster | None]:
    """An executor for as long as a call lasts, or None if there is no client."""
    executor = None if client is None else Cluster(client, analysis, instructions)
    try:
        yield executor
    finally:
        if executor is not None:
            executor.close()


# The rest runs on the workers. Dask names tasks after these functions.


def load(stored: bytes, version: str) -> Owner:
    if version != _core.__version__:
        raise RuntimeError(
            f"the client has catell {version}, but a worker has {_core.__version__}: "
            "install the same release on both"
        )
    analysis: Owner = pickle.loads(stored)
    return analysis


def execute(analysis: Owner, task: bytes, instructions: Instructions) -> bytes:
    threads = require("distributed", "dask").get_worker().state.nthreads
    return analysis._core.execute(Job(threads, instructions=instructions), task)


def merge(first: bytes, second: bytes) -> bytes:
    return _core.merge(Job(1), first, second)
