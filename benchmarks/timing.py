"""What the benchmarks share."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "79f1b4f"  # 0.4.0
# Today's default model, named in full, because that release had other defaults.
DEFAULT_MODEL = {"transform": "auto", "errors": "varying"}
ROUNDS, LONG_SECONDS = 3, 30  # a case that takes longer is run once


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def median_seconds(function, repeats):
    return statistics.median(seconds(function) for _ in range(repeats))


def in_turn(work, done=None):
    """The seconds of each step, their sum and the peak memory. A step takes the results so far."""
    done = {} if done is None else done
    times = {name: seconds(lambda n=name: done.update({n: work[n](done)})) for name in work}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return times | {"whole": sum(times.values()), "peak MB": peak}


@contextmanager
def released():
    """A folder with the package of `RELEASE`, from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "rocreg"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def in_fresh_processes(label, package, *arguments):
    """Run the script with --one and these arguments. Print and return its figures' medians."""
    command = [sys.executable, sys.argv[0], "--one", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(package)}
    rounds = []
    while not rounds or (len(rounds) < ROUNDS and rounds[0]["whole"] < LONG_SECONDS):
        rounds.append(json.loads(subprocess.check_output(command, env=environment)))
    middle = {name: statistics.median(one[name] for one in rounds) for name in rounds[0]}
    print(f"{label}:", ", ".join(f"{name} {v:.4g}" for name, v in middle.items()), flush=True)
    return middle
