"""What `recalibrate` achieves: python studies/recalibration_study.py [studies [seed]]

Writes recalibration.csv in data/. A model is fitted and bootstrapped in one study, and recalibrated
with 120 controls of a site whose assay differs. The threshold for 90% specificity is then held
against the truth. In a synthetic population that is known at each age and sex. In NHANES, whose
rows are real, it is counted over all the controls that neither study drew.

Where nothing differs, the study also notes the error without recalibration, and whether `validate`
gives a false alarm.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from study_tools import covers, save

import rocreg
from rocreg._errors import quietly

SEED, N_STUDIES = 42002, 150
N_CONTROLS, N_RESAMPLES, SPECIFICITY = 120, 200, 0.9
AT = pd.DataFrame({"age": [40, 55, 70], "sex": ["F", "M", "F"]})
NHANES = rocreg.datasets.load_nhanes_markers().rename(columns={"diabetes": "d"})
SMALL, LARGE = (300, 150), (2000, 400)
# The site reads offset + factor × y. A change of unit alone gives the same results as a factor.
ASSAYS = {"none": (0, 1), "factor": (0, 1.25), "offset": (1.5, 1), "unit": (-23.5, 10.93)}
# The population, the nondiseased and the diseased of the first study, and the assays.
CELLS = [
    ("lognormal", SMALL, list(ASSAYS)),
    ("lognormal", LARGE, list(ASSAYS)),
    ("normal", SMALL, ["none", "offset", "unit"]),
    ("bmi", (1000, 200), ["none", "factor"]),
    ("hba1c", (1000, 200), ["none", "factor", "unit"]),
]
SPREAD, SEPARATION = 0.3, 0.4  # of the synthetic populations, on their normal scale
TO_MARKER = {"lognormal": np.exp, "normal": lambda values: 4 * values}
FROM_MARKER = {"lognormal": np.log, "normal": lambda marker: marker / 4}


def location(people):
    return 1.2 + 0.01 * people["age"] + 0.2 * (people["sex"] == "M")


def synthetic(kind, sizes, rng):
    d = np.repeat([0, 1], sizes)
    t = pd.DataFrame({"d": d, "age": rng.uniform(30, 80, len(d))})
    t["sex"] = rng.choice(["F", "M"], len(d))
    values = location(t) + SEPARATION * d + SPREAD * rng.normal(size=len(d))
    return t.assign(y=TO_MARKER[kind](values))


def studies_of(kind, sizes, rng):
    """Return the first study, the site's controls, and other people of both groups."""
    if kind in TO_MARKER:
        return [synthetic(kind, of, rng) for of in (sizes, (N_CONTROLS, 0), (600, 300))]
    rows = NHANES.assign(y=NHANES[kind]).dropna(subset=["y", "d"]).sample(frac=1, random_state=rng)
    places = rows.groupby("d").cumcount() - np.take(sizes, rows["d"].astype(int))
    is_site = (rows["d"] == 0) & places.between(0, N_CONTROLS - 1)
    return rows[places < 0], rows[is_site], rows[(places >= 0) & ~is_site]


def read_by(assay, kind, people):
    """Return people as the site reads them. It records HbA1c in whole mmol/mol, or to 0.1%."""
    offset, factor = ASSAYS[assay]
    marker = offset + factor * people["y"]
    if kind == "hba1c" and assay != "none":
        # The study's rounding is undone evenly, so that the site rounds a continuous value.
        marker += factor * np.random.default_rng(0).uniform(-0.05, 0.05, len(people))
        marker = marker.round(0 if assay == "unit" else 1)
    return people.assign(y=marker)


def judged(model, assay, kind, others):
    """Return the squared error of the stated specificity, and whether each interval covers."""
    if kind not in TO_MARKER:
        controls = read_by(assay, kind, others.query("d == 0"))
        row = model.validate(controls, real="y").set_index("measure").loc["specificity"]
        return {"squared_error": (row["counted"] - row["expected"]) ** 2}
    offset, factor = ASSAYS[assay]
    table = model.threshold(AT, specificity=SPECIFICITY)
    scores = (FROM_MARKER[kind]((table["threshold"] - offset) / factor) - location(AT)) / SPREAD
    truths = {
        "threshold": offset
        + factor * TO_MARKER[kind](location(AT) + SPREAD * special.ndtri(SPECIFICITY)),
        "specificity": special.ndtr(scores),
        "sensitivity": special.ndtr(SEPARATION / SPREAD - special.ndtri(SPECIFICITY)),
    }
    results = {f"{name}_covers": covers(table, name, of).mean() for name, of in truths.items()}
    return {"squared_error": np.mean((special.ndtr(scores) - SPECIFICITY) ** 2)} | results


def one_study(kind, sizes, assays, seed):
    rng = np.random.default_rng(seed)
    first, controls, others = studies_of(kind, sizes, rng)
    rows = []
    with quietly() as warnings:
        res = rocreg.fit("y ~ s(age, sex)", first, disease="d", progress=False)
        if kind in TO_MARKER:
            res = res.bootstrap(N_RESAMPLES, rng=rng, progress=False)
        res.validate(others[:900])
        row = {"assay": "not recalibrated", "warns": any("carry over" in of for of in warnings)}
        rows.append(row | judged(res, "none", kind, others))
        for assay in assays:
            warnings.clear()
            model = res.recalibrate(read_by(assay, kind, controls))
            row = {"assay": assay, "warns": any("No shift" in of for of in warnings)}
            rows.append(row | judged(model, assay, kind, others))
    return rows


def figures(cell, n_studies, seed):
    studies = Parallel(-1)(delayed(one_study)(*cell, [seed, i]) for i in range(n_studies))
    table = pd.DataFrame(row for rows in studies for row in rows)
    means = table.groupby("assay", sort=False).mean().reset_index()
    means.insert(1, "rmse", means.pop("squared_error") ** 0.5)
    means.insert(0, "first_controls", cell[1][0])
    means.insert(0, "population", cell[0])
    return means


def sample():
    figures(("lognormal", SMALL, ["factor", "unit"]), 1, SEED)


if __name__ == "__main__":
    n_studies, seed = [*map(int, sys.argv[1:]), *(N_STUDIES, SEED)[len(sys.argv) - 1 :]]
    save(pd.concat(figures(cell, n_studies, seed) for cell in CELLS), "recalibration.csv")
