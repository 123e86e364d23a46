"""Runs one job in a process of its own, for its time, peak memory and answers."""

import importlib
import json
import os
import pickle
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

from workloads import Answers, sample

# The best time counts. A job is repeated for 1.5 s, and up to three times while under 20 s.
BRIEF, LONG = 1.5, 20


@dataclass
class Measured:
    seconds: float
    gigabytes: float
    answers: Answers


def measure(job: str, cores: int, **arguments: Any) -> Measured:
    """`job` is a function of ours.py or peers.py, such as ``"ours.shear"``."""
    pools = ("OMP", "RAYON", "OPENBLAS", "DUCC0")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    environment.update({f"{pool}_NUM_THREADS": str(cores) for pool in pools})
    command = [sys.executable, __file__, job, json.dumps(arguments)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return Measured(*pickle.loads(done.stdout))


def main(job: str, arguments: str) -> None:
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    module, name = job.split(".")
    work = getattr(importlib.import_module(module), name)(**json.loads(arguments))
    times: list[float] = []
    while sum(times) < (LONG if len(times) < 3 else BRIEF):
        answers = None
        start = time.perf_counter()
        answers = work()
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            # A job that starts a program is judged by that program's memory.
            who = resource.RUSAGE_CHILDREN if name == "command" else resource.RUSAGE_SELF
            peak = resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    if "values" in answers:
        answers["values"] = [sample(row) for row in answers["values"]]
    seconds = answers["seconds"][0] if "seconds" in answers else min(times)
    pickle.dump((seconds, peak / 1e9, answers), out)
    out.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
