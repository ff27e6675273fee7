"""What the benchmarks share."""

import statistics
import time


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def median_seconds(function, repeats):
    return statistics.median(seconds(function) for _ in range(repeats))
