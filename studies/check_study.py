"""check() and held-out intervals: python studies/check_study.py [folder]

Writes checks.csv in data/, from synthetic data. With a folder of tables, as `rates_study.py` takes,
it prints instead the power of check() in cohorts where errors="smooth" misses a rate.
"""

import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from blurred import from_folder
from joblib import Parallel, delayed
from scipy import special
from study_tools import PAPER, SMOOTH, averages, covers, in_clusters, rejects, save

import rocreg
from rocreg.simulation import SCENARIOS

SEED = 18001
MISS, N_COHORTS = 0.075, 40
MODELS = {
    "paper": ("y ~ bs(x, df=3)", PAPER),
    "smooth": ("y ~ s(x)", SMOOTH),
    "varying": ("y ~ s(x)", {}),
}


def fit(data, model, marker="y"):
    formula, options = MODELS[model]
    return rocreg.fit(formula.replace("y", marker), data, disease="disease", **options)


def alarms(data, rng):
    return {model: rejects(fit(data, model).check()["pvalue"]).any() for model in MODELS}


def alarms_with_options(data, rng):
    """Each option with a model that is true for it."""
    clustered = in_clusters(data, 3, rng)
    data = data.assign(w=rng.uniform(1, 4, len(data)), rounded=data["y"].round())
    settings = {
        "least squares, normal errors": ("y ~ x", {"method": "ols", "errors": "normal"}),
        "MM": ("y ~ x", {"method": "mm", **PAPER}),
        "kernel": ("y ~ x", {"method": "kernel"}),
        "varying, rounded": ("rounded ~ s(x)", {}),
        "varying, limit": ("y ~ s(x)", {"detection_limits": (0, None)}),
        "varying, weights": ("y ~ s(x)", {"weights": "w"}),
    }
    tables = {
        name: rocreg.fit(formula, data, disease="disease", **options).check()
        for name, (formula, options) in settings.items()
    }
    tables["varying, clusters"] = fit(clustered, "varying").check(cluster="patient")
    return {name: rejects(table["pvalue"]).any() for name, table in tables.items()}


def held_out(model, data, rng):
    """Against the real rates of the thresholds that all the rows give."""
    res, x, found = fit(data, model), (np.arange(50) + 0.5) / 50, {}
    aims = {
        "90% specificity": ({"specificity": 0.9}, res.threshold),
        "Youden": ({}, res.youden),
        "costs": ({"prevalence": 0.2, "cost_ratio": 2}, res.optimal_threshold),
    }
    for aim, (options, find) in aims.items():
        cuts = find({"x": x}, **options)["threshold"]
        table = res.cross_validate(**options, n_folds=5, n_repeats=1, rng=rng, progress=False)[:1]
        real = {
            "specificity": special.ndtr((cuts - 0.5 - x) / 1.5),
            "sensitivity": special.ndtr((2 + 4 * x - cuts) / 2),
        }
        for name, rates in real.items():
            found[f"{model}, {aim}: {name}"] = covers(table, name, rates.mean()).item()
    return found


def cohorts(population):
    """For each: how far smooth errors miss a rate, and whether check() objects."""
    warnings.simplefilter("ignore", rocreg.RocregWarning)
    truth, rates, found = population.truth, ["specificity", "sensitivity"], []
    limits = None if population.limit is None else (population.limit, None)
    for number in range(N_COHORTS):
        rng = np.random.default_rng([SEED, zlib.crc32(population.name.encode()), number])
        options = {"direction": population.direction, "detection_limits": limits, **SMOOTH}
        try:
            res = rocreg.fit(
                "y ~ s(x)", population.study((3000, 1000), rng), disease="d", **options
            )
        except rocreg.RocregError:
            continue
        stated = res.accuracy({"x": population.at}, threshold=truth["cut"])
        miss = (stated[rates] - truth[rates]).abs().max(axis=None)
        found.append((population.name, miss, rejects(res.check()["pvalue"]).any()))
    return pd.DataFrame(found, columns=["population", "miss", "objects"])


def shares(label, statistic, n_rows, contamination, n_datasets):
    cell = {"sizes": (2 * n_rows // 3, n_rows // 3), "contamination": contamination}
    means = averages(statistic, SCENARIOS["I"], **cell, rng=SEED, n_datasets=n_datasets)
    labels = {"figure": label, "rows": n_rows, "contamination": contamination}
    return [labels | {"of": name, "share": share} for name, share in means.items()]


CELLS = [
    *(("false alarms", alarms, n, c, 500) for n in (300, 2000, 10_000) for c in (0, 0.03)),
    ("false alarms with options", alarms_with_options, 900, 0, 400),
    *(("held-out coverage", partial(held_out, m), 300, 0, 400) for m in ("paper", "varying")),
]


def sample():
    for *cell, _ in CELLS:
        shares(*cell, n_datasets=1)


if __name__ == "__main__" and sys.argv[1:]:
    table = pd.concat(Parallel(-1)(map(delayed(cohorts), from_folder(Path(sys.argv[1])))))
    missed = table[table["miss"] > MISS]
    print(missed.groupby("population")["objects"].agg(["size", "mean"]))
    print(f"check() objects in {missed['objects'].mean():.1%} of {len(missed)} such cohorts.")
elif __name__ == "__main__":
    save([row for cell in CELLS for row in shares(*cell)], "checks.csv")
