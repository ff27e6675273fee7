"""Intervals and tests with few cases: python studies/few_cases_study.py [studies [seed]]

Writes few_cases.csv in data/. The data are synthetic. The marker is normal, rises with age and is
higher in men, and disease adds 1.2 standard deviations whatever the covariates. Coverage is that of
the AUC, and of both rates at the cut for 90% specificity, in women of 55 and men of 65. The tests
are those of no covariate effect at all, and of none of age.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from study_tools import PAPER, SMOOTH, covers, rejects, save

import rocreg

SEED, N_STUDIES, N_RESAMPLES = 27001, 400, 200
GAP, CUT = 1.2, 1.2816
AT = pd.DataFrame({"age": [55, 65], "bmi": 0.0, "sex": ["F", "M"]})
TRUTH = {
    "auc": special.ndtr(GAP / 2**0.5),
    "specificity": 0.9,
    "sensitivity": special.ndtr(GAP - CUT),
}
# The right side, the options, the nondiseased and diseased rows, and the design.
CELLS = [
    ("s(age) + sex", {}, 400, 10, ""),
    ("s(age) + sex", {}, 400, 13, ""),
    ("s(age) + sex", {}, 400, 25, ""),
    ("s(age) + sex", {}, 13, 400, ""),
    ("s(age)", {}, 400, 10, ""),
    ("s(age, bmi, sex)", {}, 400, 10, ""),
    ("s(age, bmi, sex)", {}, 400, 25, ""),
    ("s(age, sex)", {}, 400, 13, "horizon"),
    ("s(age, sex)", {}, 100, 100, "clusters"),
    ("s(age) + sex", {}, 100, 100, "clusters"),
    ("s(age) + sex", SMOOTH, 400, 13, ""),
    ("age + sex", PAPER, 400, 10, ""),
    ("s(age, sex)", {}, 40, 40, "clusters"),
]


def level(t, right):
    return t["age"] / 40 + 0.4 * (t["sex"] == "M") * ("sex" in right)


def draw(right, n0, n1, design, rng):
    """Clusters have four rows with one age and sex, whose errors have a correlation of 0.6."""
    n = n0 + n1
    t = pd.DataFrame({"age": rng.uniform(30, 80, n), "bmi": rng.normal(size=n)})
    t = t.assign(d=np.repeat([0, 1], [n0, n1]), sex=np.take(["F", "M"], np.arange(n) // 4 % 2))
    errors = rng.normal(size=n)
    if design == "clusters":
        t["patient"] = t.index // 4
        t["age"] = t["age"].groupby(t["patient"]).transform("first")
        errors = 0.4**0.5 * errors + 0.6**0.5 * rng.normal(size=n // 4).repeat(4)
    t["y"] = level(t, right) + GAP * t["d"] + errors
    if design == "horizon":
        event, leaves = np.where(t["d"], rng.uniform(0, 5, n), 99), rng.uniform(0, 15, n)
        t = t.assign(years=np.minimum(event, leaves), d=1 * (event <= leaves))
    return t


def one_study(cell, seed):
    warnings.simplefilter("ignore")
    (right, options, n0, n1, design), rng = cell, np.random.default_rng(seed)
    data = draw(right, n0, n1, design, rng)
    follow_up = {"time": "years", "horizon": 5} if design == "horizon" else {}
    cluster = "patient" if design == "clusters" else None
    try:
        res = rocreg.fit(f"y ~ {right}", data, disease="d", progress=False, **options | follow_up)
        res = res.bootstrap(N_RESAMPLES, rng=rng, cluster=cluster, progress=False)
    except rocreg.RocregError:
        return {"refused": 1}
    table = res.accuracy(AT, threshold=level(AT, right) + CUT).join(res.auc(AT).filter(like="auc"))
    found = {f"{name}_coverage": covers(table, name, own).mean() for name, own in TRUTH.items()}
    found["auc_width"] = (table["auc_upper"] - table["auc_lower"]).mean()
    try:
        found["level_of_all"] = 1 * rejects(res.test_covariate_effect().pvalue)
        found["level_of_age"] = 1 * rejects(res.test_covariate_effect("age").pvalue)
    except rocreg.RocregError:
        return found | {"refused": 1}
    return found | {"refused": 0}


def figures(cell, n_studies, seed):
    found = Parallel(n_jobs=-1)(delayed(one_study)(cell, [seed, i]) for i in range(n_studies))
    right, options, n0, n1, design = cell
    errors = options.get("errors", "varying")
    labels = {"right_side": right, "errors": errors, "nondiseased": n0, "diseased": n1}
    return labels | {"design": design} | pd.DataFrame(found).mean().to_dict()


def sample():
    for cell in CELLS:
        figures(cell, 1, SEED)


if __name__ == "__main__":
    n_studies, seed = [*map(int, sys.argv[1:]), *(N_STUDIES, SEED)[len(sys.argv) - 1 :]]
    save([figures(cell, n_studies, seed) for cell in CELLS], "few_cases.csv")
