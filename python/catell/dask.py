"""``python -m catell.dask analysis.toml --scheduler ADDRESS``: ``catell run`` on a Dask cluster.

From Python, pass a client to `Analysis.run`.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from . import Analysis, InputError
from ._arrays import whole
from ._errors import require
from ._layout import absolute

__all__ = ["main"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m catell.dask",
        description="Run an analysis.toml on a Dask cluster whose workers can read its files.",
    )
    parser.add_argument("config", help="the analysis.toml")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--scheduler", metavar="ADDRESS", help="such as tcp://node1:8786")
    where.add_argument("--scheduler-file", metavar="FILE", help="as written by `dask scheduler`")
    add = parser.add_argument
    add("--workers", metavar="N", type=int, default=1, help="wait for this many workers first")
    add("--out", metavar="DIR", help="where to write; by default beside the analysis.toml")
    add("--threads", metavar="N", type=int, help="threads for the steps that stay in this process")
    add("--memory", metavar="GB", type=float, help="the limit; by default what is available")
    add("--cache", metavar="DIR", help="keep transforms here for later runs")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    return parser


def _run(options: argparse.Namespace) -> list[Path]:
    distributed = require("distributed", "dask")
    memory = None if options.memory is None else round(options.memory * 1e9, 0)
    analysis = Analysis.from_toml(options.config, memory=memory)
    out = absolute("--out", options.out or os.path.dirname(options.config))
    analysis._core.check_directory(out)
    workers = whole("--workers", options.workers)
    with distributed.Client(options.scheduler, scheduler_file=options.scheduler_file) as client:
        if len(client.nthreads()) < workers:
            _say(options, f"waiting for {workers} worker(s)")
            client.wait_for_workers(workers)
        result = analysis.run(
            client=client,
            threads=options.threads,
            cache=options.cache,
            progress=False if options.quiet else None,
        )
    for note in result.notes:
        _say(options, f"note: {note}")
    return result.write(out)


def _say(options: argparse.Namespace, message: str) -> None:
    if not options.quiet:
        print(message, file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command. The exit status is 0 on success, 2 for bad input, and 1 otherwise."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if not (options.scheduler or options.scheduler_file):
        parser.error("the scheduler's address is empty")  # Dask would start a cluster of its own
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"warning: {text}", file=sys.stderr)
            for path in _run(options):
                _say(options, f"wrote {path}")
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
