"""An event by a horizon, beside a 0/1 status: python benchmarks/prognosis_speed.py

Each time is of the fit, 1,000 resamples of rows and the summary. The rows are drawn from the pbc
table, with a little synthetic noise on the times so that few are tied. The 0/1 status is that of
the rows that are not censored early.
"""

import statistics
from functools import partial

import numpy as np
from timing import seconds

import rocreg

ROUNDS, HORIZON = 5, 1825
FOLLOW_UP = {"case": "death", "time": "days", "horizon": HORIZON, "censored": "censored"}
MODELS = {
    "varying": ("bilirubin ~ s(age)", {"transform": "auto", "errors": "varying"}),
    "cubic": ("log(bilirubin) ~ bs(age, df=3)", {}),
}


def analyse(model, rows, **status):
    formula, options = MODELS[model]
    res = rocreg.fit(formula, rows, **options, **status)
    return res.bootstrap(1000, method="case", rng=1, progress=False).summary()


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for n_rows in (400, 5000):
        rows = rocreg.datasets.load_pbc().sample(n_rows, replace=n_rows > 418, random_state=1)
        rows["days"] = rows["days"] + rng.uniform(-20, 20, n_rows)
        rows["dead"] = (rows["outcome"] == "death") & (rows["days"] <= HORIZON)
        known = rows[(rows["outcome"] != "censored") | (rows["days"] >= HORIZON)]
        for model in MODELS:
            work = [
                partial(analyse, model, known, disease="dead"),
                partial(analyse, model, rows, disease="outcome", **FOLLOW_UP),
            ]
            rounds = [list(map(seconds, work)) for _ in range(ROUNDS)]
            plain, followed = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"{model}, {n_rows:,} rows: 0/1 status {plain:.2f} s, with follow-up "
                f"{followed:.2f} s, {followed / plain:.2f} times as long"
            )
