"""A whole analysis, beside release 0.2.0: python benchmarks/whole_analysis.py [rows ...]

It is the fit of bmi ~ s(age) + sex, 1,000 resamples, the summary, the overview and the covariate
test: now with errors="varying", and with errors="smooth" now and in 0.2.0, which is taken from git.
Each runs in a fresh process. The rows are drawn from NHANES, with synthetic noise below the last
recorded digit of age and BMI, so that no two rows are alike.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import seconds

ROOT = Path(__file__).parents[1]
RELEASE = "33b652c"
SIZES = (5_000, 100_000, 1_000_000)
MOST_ROWS_FOR_SMOOTH = 100_000  # a million would take half an hour
ROUNDS, LONG_SECONDS = 3, 30  # a case that takes longer is run once


def steps(n_rows, errors):
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt
    import numpy as np

    import rocreg

    rng, done = np.random.default_rng(1), {}
    rows = rocreg.datasets.load_nhanes().dropna().sample(n_rows, replace=True, random_state=1)
    rows["age"] += rng.random(n_rows)
    rows["bmi"] += rng.uniform(-0.05, 0.05, n_rows)
    options = {"disease": "diabetes", "transform": "auto", "errors": errors}
    plt.subplots()[0].canvas.draw()  # matplotlib's own start
    work = {
        "fit": lambda: rocreg.fit("bmi ~ s(age) + sex", rows, **options),
        "bootstrap": lambda: done["fit"].bootstrap(1000, rng=1, progress=False),
        "summary": lambda: str(done["bootstrap"]),
        "overview": lambda: done["bootstrap"].plot().canvas.draw(),
        "test": lambda: done["bootstrap"].test_covariate_effect(),
    }
    times = {name: seconds(lambda n=name: done.update({n: work[n]()})) for name in work}
    times["whole"] = sum(times.values())
    return times | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def in_a_process(package, n_rows, errors):
    command = [sys.executable, __file__, "--one", str(n_rows), errors]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": package}))


def report(label, package, n_rows, errors):
    """Print the medians, and return the whole time."""
    rounds = [in_a_process(package, n_rows, errors)]
    while len(rounds) < ROUNDS and rounds[0]["whole"] < LONG_SECONDS:
        rounds.append(in_a_process(package, n_rows, errors))
    middle = {name: statistics.median(one[name] for one in rounds) for name in rounds[0]}
    figures = ", ".join(f"{name} {value:.4g}" for name, value in middle.items())
    print(f"{n_rows:,} rows, {label}, {errors}: {figures}", flush=True)
    return middle["whole"]


def main(sizes):
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "rocreg"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for n_rows in sizes:
            now = report("now", str(ROOT), n_rows, "varying")
            if n_rows <= MOST_ROWS_FOR_SMOOTH:
                report("now", str(ROOT), n_rows, "smooth")
                before = report("0.2.0", old, n_rows, "smooth")
                print(f"{n_rows:,} rows: varying is {before / now:.1f} times as fast as 0.2.0")


if __name__ == "__main__" and sys.argv[1:2] == ["--one"]:
    print(json.dumps(steps(int(sys.argv[2]), sys.argv[3])))
elif __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or SIZES)
