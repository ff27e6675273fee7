"""A whole analysis, beside release 0.3.0: python benchmarks/whole_analysis.py [rows ...]

It is the fit of bmi ~ s(age) + sex, 1,000 resamples, the summary, the overview and the covariate
test: with errors="varying" now and in 0.3.0, and with errors="smooth" now. Each runs in a fresh
process. The rows are drawn from NHANES, with synthetic noise below the last recorded digit of age
and BMI, so that no two rows are alike.
"""

import json
import sys

from timing import ROOT, in_fresh_processes, in_turn, released

SIZES = (5_000, 100_000, 1_000_000)
MOST_ROWS_FOR_SMOOTH = 100_000  # a million would take half an hour


def steps(n_rows, errors):
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt
    import numpy as np

    import rocreg

    rng = np.random.default_rng(1)
    rows = rocreg.datasets.load_nhanes().dropna().sample(n_rows, replace=True, random_state=1)
    rows["age"] += rng.random(n_rows)
    rows["bmi"] += rng.uniform(-0.05, 0.05, n_rows)
    options = {"disease": "diabetes", "transform": "auto", "errors": errors}
    plt.subplots()[0].canvas.draw()  # matplotlib's own start
    return in_turn(
        {
            "fit": lambda done: rocreg.fit("bmi ~ s(age) + sex", rows, **options),
            "bootstrap": lambda done: done["fit"].bootstrap(1000, rng=1, progress=False),
            "summary": lambda done: str(done["bootstrap"]),
            "overview": lambda done: done["bootstrap"].plot().canvas.draw(),
            "test": lambda done: done["bootstrap"].test_covariate_effect(),
        }
    )


def main(sizes):
    with released() as old:
        for n_rows in sizes:
            now = in_fresh_processes(f"{n_rows:,} rows", ROOT, n_rows, "varying")
            before = in_fresh_processes("  in 0.3.0", old, n_rows, "varying")
            print(f"  {before['whole'] / now['whole']:.1f} times as fast")
            if n_rows <= MOST_ROWS_FOR_SMOOTH:
                in_fresh_processes("  with smooth errors", ROOT, n_rows, "smooth")


if __name__ == "__main__" and sys.argv[1:2] == ["--one"]:
    print(json.dumps(steps(int(sys.argv[2]), sys.argv[3])))
elif __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or SIZES)
