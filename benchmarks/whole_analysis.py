"""A whole analysis, beside release 0.4.0: python benchmarks/whole_analysis.py [rows ...]

It is the default fit of bmi ~ s(age) + sex, with 1,000 resamples, the summary, the
overview and the covariate test. The adjusted curve's interval is timed after it. At 100,000 rows it
is also run with strata, and with follow-up in which a third are censored early. Each runs in a
fresh process. The rows are drawn from NHANES, with synthetic noise below the last recorded digit
of age and BMI, so that no two rows are alike. The strata and the times are synthetic.
"""

import json
import sys

from timing import DEFAULT_MODEL, ROOT, in_fresh_processes, in_turn, released, seconds

SIZES = (5_000, 100_000, 1_000_000)
ROWS_FOR_DESIGNS, N_STRATA, HORIZON = 100_000, 30, 5


def steps(n_rows, design):
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt
    import numpy as np

    import rocreg

    rng = np.random.default_rng(1)
    rows = rocreg.datasets.load_nhanes().dropna().sample(n_rows, replace=True, random_state=1)
    rows["age"] += rng.random(n_rows)
    rows["bmi"] += rng.uniform(-0.05, 0.05, n_rows)
    options = {"disease": "diabetes", **DEFAULT_MODEL}
    sampling = {"rng": 1, "progress": False}
    if design == "strata":
        rows["site"], sampling["strata"] = rng.integers(N_STRATA, size=n_rows), "site"
    if design == "time":
        event = np.where(rows["diabetes"], rng.uniform(0, HORIZON, n_rows), np.inf)
        leaves = rng.uniform(0, 3 * HORIZON, n_rows)
        rows["years"], rows["diabetes"] = np.minimum(event, leaves), event < leaves
        options |= {"time": "years", "horizon": HORIZON}
    plt.subplots()[0].canvas.draw()  # matplotlib's own start
    done = {}
    times = in_turn(
        {
            "fit": lambda done: rocreg.fit("bmi ~ s(age) + sex", rows, **options),
            "bootstrap": lambda done: done["fit"].bootstrap(1000, **sampling),
            "summary": lambda done: str(done["bootstrap"]),
            "overview": lambda done: done["bootstrap"].plot().canvas.draw(),
            "test": lambda done: done["bootstrap"].test_covariate_effect(),
        },
        done,
    )
    return times | {"adjusted curve": seconds(done["bootstrap"].adjusted_roc)}


def main(sizes):
    with released() as old:
        for n_rows in sizes:
            now = in_fresh_processes(f"{n_rows:,} rows", ROOT, n_rows, "plain")
            before = in_fresh_processes("  in 0.4.0", old, n_rows, "plain")
            print(f"  {before['whole'] / now['whole']:.1f} times as fast")
            for design in ("strata", "time") if n_rows == ROWS_FOR_DESIGNS else ():
                found = in_fresh_processes(f"  with {design}", ROOT, n_rows, design)
                print(f"  {found['whole'] / now['whole']:.1f} times as long as without")


if __name__ == "__main__" and sys.argv[1:2] == ["--one"]:
    print(json.dumps(steps(int(sys.argv[2]), sys.argv[3])))
elif __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or SIZES)
