"""How often ordinary data raise the covariate and pile alarms: python studies/alarm_study.py

The covariates are synthetic, but for the NHANES rows. Writes false_alarms.csv in data/.
"""

import warnings

import numpy as np
import pandas as pd
from study_tools import save

import rocreg

SEED, N_DATASETS = 8103, 300
ADULTS = rocreg.datasets.load_nhanes().dropna()
ALARMS = {
    "far value": "far from all",
    "pile": "such a pile",
    "loose end": "rests on one or two rows",
    "barely reached": "barely reach",
}
COVARIATES = {
    "uniform": lambda rng, n: rng.uniform(40, 80, n),
    "normal": lambda rng, n: rng.normal(62, 8, n).round(),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
}
FORMULAS = {"lognormal": "y ~ x"}


def draw(kind, n, rng):
    if kind in COVARIATES:
        d = np.arange(n) % 3 == 0
        return pd.DataFrame(
            {"x": COVARIATES[kind](rng, n), "y": (d + rng.normal(size=n)).round(1), "d": d}
        )
    parts = [
        ADULTS[ADULTS["diabetes"] == d].sample(k, random_state=rng)
        for d, k in enumerate((n - n // 3, n // 3))
    ]
    return pd.concat(parts).rename(columns={kind.split()[1]: "x", "hba1c": "y", "diabetes": "d"})


def rates(kind, n):
    rng, found = np.random.default_rng([SEED, n, len(kind)]), []
    for _ in range(N_DATASETS):
        res = rocreg.fit(FORMULAS.get(kind, "y ~ bs(x, df=3)"), draw(kind, n, rng), disease="d")
        notes = " ".join(res.summary().notes)
        found.append({alarm: words in notes for alarm, words in ALARMS.items()})
    return {"covariate": kind, "rows": n, **pd.DataFrame(found).mean()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", rocreg.RocregWarning)
    kinds = [*COVARIATES, "NHANES age", "NHANES bmi"]
    save([rates(kind, n) for kind in kinds for n in (100, 300, 1500)], "false_alarms.csv")
