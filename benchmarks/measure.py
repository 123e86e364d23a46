"""Runs one job in a process of its own, for its time, peak memory and answers."""

import importlib
import json
import os
import pickle
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

from workloads import Answers, sample

# The median time counts. A job is repeated for 1.5 s, and at least three times if under a minute.
BRIEF, LONG = 1.5, 60


@dataclass
class Measured:
    seconds: float
    gigabytes: float
    answers: Answers
    # The share of its work during which only one core was busy; for two cores, 2 wall / CPU − 1.
    serial: float


def measure(job: str, cores: int, **arguments: Any) -> Measured:
    """`job` is a function of ours.py or peers.py, such as ``"ours.shear"``."""
    pools = ("OMP", "RAYON", "OPENBLAS", "DUCC0")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    environment.update({f"{pool}_NUM_THREADS": str(cores) for pool in pools})
    command = [sys.executable, __file__, job, json.dumps(arguments)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return Measured(*pickle.loads(done.stdout))


def processor_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def main(job: str, arguments: str) -> None:
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    module, name = job.split(".")
    work = getattr(importlib.import_module(module), name)(**json.loads(arguments))
    times: list[float] = []
    busy: list[float] = []
    while sum(times) < BRIEF or (len(times) < 3 and times[0] < LONG):
        answers = None
        start, used = time.perf_counter(), processor_seconds()
        answers = work()
        times.append(time.perf_counter() - start)
        busy.append((processor_seconds() - used) / times[-1])
        if len(times) == 1:
            # A job that starts a program is judged by that program's memory.
            who = resource.RUSAGE_CHILDREN if name == "command" else resource.RUSAGE_SELF
            peak = resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    if "values" in answers:
        answers["values"] = [sample(row) for row in answers["values"]]
    seconds = answers["seconds"][0] if "seconds" in answers else statistics.median(times)
    cores = int(os.environ["RAYON_NUM_THREADS"])
    serial = (cores / statistics.median(busy) - 1) / max(cores - 1, 1)
    pickle.dump((seconds, peak / 1e9, answers, serial), out)
    out.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
