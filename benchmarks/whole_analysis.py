"""A fit, 1,000 resamples, the summary and the overview: python benchmarks/whole_analysis.py

Release 0.2.0 is taken from git and timed in turn with the current code, each in a fresh process.
With --large, it goes on to 100,000 rows.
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
RELEASE, ROUNDS = "33b652c", 5


def steps(case):
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    import rocreg

    adults, done = rocreg.datasets.load_nhanes(), {}
    if "100,000" in case:
        adults = adults.dropna().sample(100_000, replace=True, random_state=1)
    formula, options, method = "bmi ~ bs(age, df=4) + sex", {}, "calibrated"
    if "smooth" in case:
        formula, options, method = (
            "bmi ~ s(age) + sex",
            {"transform": "auto", "errors": "smooth"},
            "auto",
        )
    plt.subplots()[0].canvas.draw()  # matplotlib's own start
    work = {
        "fit": lambda: rocreg.fit(formula, adults, disease="diabetes", **options),
        "bootstrap": lambda: done["fit"].bootstrap(1000, method=method, rng=1, progress=False),
        "summary": lambda: str(done["bootstrap"]),
        "overview": lambda: done["bootstrap"].plot().canvas.draw(),
        "again": lambda: str(done["bootstrap"]),
    }
    times = {name: seconds(lambda n=name: done.update({n: work[n]()})) for name in work}
    times["whole"] = sum(times.values()) - times["again"]
    return times | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def in_a_process(package, case):
    environment = os.environ | {"PYTHONPATH": str(package)}
    return json.loads(subprocess.check_output([sys.executable, __file__, case], env=environment))


def report(label, rounds):
    middle = {name: statistics.median(one[name] for one in rounds) for name in rounds[0]}
    print(
        f"{label}: " + ", ".join(f"{name} {value:.3g}" for name, value in middle.items()),
        flush=True,
    )
    return middle


def main():
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "rocreg"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for case in ("paper", "smooth"):
            rounds = [
                [in_a_process(package, case) for package in (old, ROOT)] for _ in range(ROUNDS)
            ]
            before, now = map(report, (f"{case}, 0.2.0", f"{case}, now"), zip(*rounds, strict=True))
            print(f"{case}: {now['whole'] / before['whole']:.2f} times the time of 0.2.0")
    if "--large" in sys.argv:
        for case in ("paper, 100,000 rows", "smooth, 100,000 rows"):
            report(case, [in_a_process(ROOT, case)])


if __name__ == "__main__":
    print(json.dumps(steps(sys.argv[1]))) if sys.argv[1:] not in ([], ["--large"]) else main()
