"""Coverage and levels of `compare`, on synthetic markers: python studies/comparison_study.py

Writes comparison.csv in data/. On the log scale, both markers are normal with a mean that rises
with x, and have a correlation of 0.6. Disease adds a gap to that mean, which also changes with x.
So each curve is binormal, and the truth is a sum over a fine grid.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from study_tools import SETTINGS, covers, rejects, save

import rocreg
from rocreg._errors import quietly
from rocreg._inference.compared_measure import ComparedMeasure
from rocreg._inference.comparison import PairedBootstrap
from rocreg._resampling.resamples import Settings

SEED = 4102
N_DATASETS = 300
N_RESAMPLES = 200
CORRELATION = 0.6
CASES_SPREAD = 1.2
AT = pd.DataFrame({"x": [0.2, 0.5, 0.8]})
MEASURES = [
    ComparedMeasure(rate, 0.9 if not is_area else 0.8, is_area)
    for is_area in (False, True)
    for rate in ("specificity", "sensitivity")
]
CUTS = np.array([0.2, 0.9, 1.6, 2.3])  # between a rating's five levels, on the normal scale


class Cell(NamedTuple):
    sizes: tuple = (200, 100)
    gaps: tuple = (1.7, 1.0)  # of each marker, in the middle of x
    has_rating: bool = False  # whether the second marker is one
    errors: str = "varying"


CELLS = {
    "equal markers": Cell(gaps=(1.3, 1.3)),
    "unequal markers": Cell(),
    "strong markers, few cases": Cell((150, 40), (2.8, 2.2)),
    "against a rating": Cell(has_rating=True),
    "empirical errors": Cell(errors="empirical"),
}


def gap_at(x, middle_gap):
    return middle_gap + 0.6 * (x - 0.5)


def draw(cell, rng):
    disease = np.repeat([0, 1], cell.sizes)
    x = rng.uniform(size=len(disease))
    covariance = [[1, CORRELATION], [CORRELATION, 1]]
    errors = rng.multivariate_normal([0, 0], covariance, len(x)).T
    a, b = (
        x + np.where(disease, gap_at(x, gap) + CASES_SPREAD * error, error)
        for gap, error in zip(cell.gaps, errors, strict=True)
    )
    b = 1 + CUTS.searchsorted(b) if cell.has_rating else np.exp(b / 2)
    return pd.DataFrame({"disease": disease, "x": x, "a": np.exp(a / 2), "b": b})


def true_values(measure, middle_gap, is_rating=False):
    """Return the measure at each row of AT, and then that of the adjusted curve."""
    fpf = (np.arange(4000) + 0.5) / 4000

    def curve(x):
        corners = np.r_[0, special.ndtr(x - CUTS[::-1]), 1] if is_rating else fpf
        heights = special.ndtr((gap_at(x, middle_gap) + special.ndtri(corners)) / CASES_SPREAD)
        return np.interp(fpf, corners, heights)

    adjusted = np.mean([curve(x) for x in (np.arange(100) + 0.5) / 100], axis=0)
    rates = measure.value + (1 - measure.value) * fpf if measure.is_area else measure.value
    return np.array(
        [
            np.mean(
                np.interp(1 - rates, fpf, tpf)
                if measure.holds_specificity
                else np.interp(rates, tpf, 1 - fpf)
            )
            for tpf in (*map(curve, AT["x"]), adjusted)
        ]
    )


def true_differences(cell):
    gap_a, gap_b = cell.gaps
    return [
        true_values(measure, gap_a) - true_values(measure, gap_b, cell.has_rating)
        for measure in MEASURES
    ]


def bootstrap_of(cell, number, seed=SEED):
    """Return the resamples of one data set. `compare` would draw them anew for each measure."""
    errors = CELLS[cell].errors
    options = {"errors": errors, "transform": "auto" if errors == "varying" else "log"}
    rng = np.random.default_rng([seed, list(CELLS).index(cell), number])
    data = draw(CELLS[cell], rng)
    a, b = (rocreg.fit(f"{name} ~ s(x)", data, disease="disease", **options) for name in "ab")
    return PairedBootstrap(
        a._analysis, b._analysis, Settings.read(N_RESAMPLES, 0.95, rng, 1, False)
    )


def one_dataset(cell, number, truths):
    paired = bootstrap_of(cell, number)
    rows = []
    for measure, truth in zip(MEASURES, truths, strict=True):
        for curve, at, points in (("specific", AT, truth[:-1]), ("adjusted", None, truth[-1:])):
            with quietly():  # by chance, a few cases may lie beyond the controls
                difference, (lower, upper), pvalue = paired.difference(measure, at)
            table = pd.DataFrame({"d": difference, "d_lower": lower, "d_upper": upper})
            figures = {
                "bias": difference - points,
                "coverage": covers(table, "d", points),
                "rejects": rejects(pvalue),
            }
            labels = {"cell": cell, "curve": curve, "measure": measure.words}
            rows.append(labels | {name: values.mean() for name, values in figures.items()})
    return rows


def run(cell, n_datasets):
    truths = true_differences(CELLS[cell])
    results = Parallel(SETTINGS["n_jobs"])(
        delayed(one_dataset)(cell, number, truths) for number in range(n_datasets)
    )
    table = pd.DataFrame([row for rows in results for row in rows])
    return table.groupby(["cell", "curve", "measure"], sort=False).mean().reset_index()


def sample():
    for cell in CELLS:
        run(cell, 1)


if __name__ == "__main__":
    save(pd.concat([run(cell, N_DATASETS) for cell in CELLS]), "comparison.csv")
