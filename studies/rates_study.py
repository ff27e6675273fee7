"""Do the rates, thresholds and centiles hold? python studies/rates_study.py [folder]

Without a folder, it judges NHANES and some synthetic markers, and writes rates.csv in data/.

With one, it judges your own tables and prints the result. Each is a CSV file with the columns y
(the marker), x (a continuous covariate) and d (1 for diseased, else 0), and should have thousands
of rows. An optional index.csv has a row for each `name`, with any of `direction`, a low detection
`limit`, the `bandwidth` that blurs x, and the values `x1`, `x2`, ... at which to judge.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from blurred import CENTILE, SPECIFICITY, from_folder, shipped
from joblib import Parallel, delayed
from study_tools import covers, save

import rocreg

SEED, N_RESAMPLES = 17001, 200
SIZES = {"cohort": (3000, 1000), "small": (200, 100), "few": (200, 15)}
RATES = ["auc", "specificity", "sensitivity"]


def one_study(population, sizes, errors, rng):
    """Each figure at each value of x."""
    at, truth, limit = {"x": population.at}, population.truth, population.limit
    res = rocreg.fit(
        "y ~ s(x)",
        population.study(sizes, rng),
        disease="d",
        direction=population.direction,
        detection_limits=None if limit is None else (limit, None),
        errors=errors,
        transform="auto",
    ).bootstrap(N_RESAMPLES, rng=rng, progress=False)
    table = res.accuracy(at, threshold=truth["cut"]).join(res.auc(at).drop(columns="x"))
    found = {}
    for name in RATES:
        found[f"{name}_rmse"] = (table[name] - truth[name]) ** 2
        found[f"{name}_coverage"] = covers(table, name, truth[name])
        found[f"{name}_width"] = table[f"{name}_upper"] - table[f"{name}_lower"]
    if population.is_continuous:
        thresholds, centiles = res.threshold(at, specificity=SPECIFICITY), res.centiles(at, CENTILE)
        found["threshold_coverage"] = covers(thresholds, "threshold", truth["threshold"])
        found["centile_coverage"] = covers(centiles, "value", truth["centile"])
    return pd.DataFrame(found, dtype=float)


def judge(population, size, errors, n_studies):
    warnings.simplefilter("ignore", rocreg.RocregWarning)
    found = []
    for number in range(n_studies):
        rng = np.random.default_rng([SEED, zlib.crc32(population.name.encode()), number])
        try:
            found.append(one_study(population, SIZES[size], errors, rng))
        except rocreg.RocregError:
            continue
    row = {"population": population.name, "size": size, "errors": errors}
    means = pd.concat(found).mean() if found else {}
    figures = {n: np.sqrt(mean) if n.endswith("rmse") else mean for n, mean in means.items()}
    return row | {"refused": 1 - len(found) / n_studies} | figures


def sample():
    for place, population in enumerate(shipped()):
        judge(population, "small", "varying", 1)
        judge(population, "cohort", ("varying", "smooth")[place % 2], 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--studies", type=int, default=100, help="of each population and size")
    parser.add_argument("--errors", nargs="+", default=["varying", "smooth"])
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=["cohort", "small"])
    given = parser.parse_args()
    populations = from_folder(given.folder) if given.folder else shipped()
    cells = [
        (p, size, errors) for size in given.sizes for errors in given.errors for p in populations
    ]
    rows = Parallel(-1)(delayed(judge)(*cell, given.studies) for cell in cells)
    if given.folder:
        print(pd.DataFrame(rows).round(3).to_string(index=False))
    else:
        save(rows, "rates.csv")
    print(pd.DataFrame(rows).groupby(["size", "errors"]).mean(numeric_only=True).round(3).T)
