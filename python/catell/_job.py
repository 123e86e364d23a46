"""The Python side of a call that runs off the GIL: its threads, progress and warnings."""

import sys
import time
from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias

from ._arrays import choice, refuse, whole
from ._errors import InputError, warn

Instructions: TypeAlias = Literal["best", "avx2", "portable"]
Progress: TypeAlias = bool | Callable[[str, int, int | None], object] | None

MAX_THREADS = 4096


class Executor(Protocol):
    """Runs tasks elsewhere."""

    def workers(self) -> int:
        """How many tasks can run at once."""

    def run(self, tasks: list[bytes], tick: Callable[[], None]) -> bytes:
        """The outputs of the tasks, merged in order. It calls `tick` while it waits."""


class Job:
    """Settings for one call. The extension module calls the methods, on the calling thread."""

    def __init__(
        self,
        threads: int | None = None,
        *,
        instructions: Instructions = "best",
        progress: Progress = False,
        timings: dict[str, float] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.threads = 0 if threads is None else whole("threads", threads)
        if threads is not None and not 1 <= self.threads <= MAX_THREADS:
            raise refuse("threads", threads, f"from 1 to {MAX_THREADS}, or None", InputError)
        self.instructions = choice("instructions", instructions, ("best", "avx2", "portable"))
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise refuse("progress", progress, "True, False, None or a function")
        self._line = _Line() if progress is True or (progress is None and _is_watched()) else None
        self._show = progress if callable(progress) else self._line
        self._stage: tuple[str, int | None] | None = None
        self._done = 0
        self.timings = {} if timings is None else timings
        self._executor = executor
        self.remote_workers = None if executor is None else executor.workers()

    def stage(self, name: str, total: int | None) -> None:
        self._stage = name, total
        self.advance(0)

    def advance(self, done: int) -> None:
        self._done = done
        if self._show is not None and self._stage is not None:
            self._show(self._stage[0], done, self._stage[1])

    def warn(self, message: str) -> None:
        if self._line is not None:
            self._line.clear()
        warn(message)

    def execute(self, tasks: list[bytes]) -> bytes:
        assert self._executor is not None
        return self._executor.run(tasks, lambda: self.advance(self._done))

    def finish(self, timings: list[tuple[str, float]]) -> None:
        if self._line is not None:
            self._line.clear()
        for stage, seconds in timings:
            self.timings[stage] = self.timings.get(stage, 0.0) + seconds


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class _Line:
    """One line on standard error, redrawn in place. Notebooks honour the carriage return too."""

    DELAY = 0.25
    WIDTH = 79

    def __init__(self) -> None:
        self._start = self._drawn = time.monotonic()
        self._visible = False

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if now - self._drawn < self.DELAY:
            return
        share = min(done / total, 1.0) if total else None
        bar = "" if share is None else f" [{'#' * int(20 * share):<20}] {share:4.0%}"
        tail = f"{bar} {now - self._start:.0f} s"
        self._write(stage[: self.WIDTH - len(tail)] + tail)
        self._drawn, self._visible = now, True

    def clear(self) -> None:
        if self._visible:
            self._write("", end="\r")
        self._visible = False

    def _write(self, text: str, end: str = "") -> None:
        print(f"\r{text:<{self.WIDTH}}", end=end, file=sys.stderr, flush=True)
