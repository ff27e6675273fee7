"""Scores and cross-validation: python studies/decision_study.py

Writes decisions.csv in data/. The NHANES rows are real, and the scenarios synthetic.
"""

import warnings

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from scipy import stats
from study_tools import RECIPE, averages, save

import rocreg
from rocreg.simulation import SCENARIOS, Population, Scenario

SEED, N_SPLITS = 11101, 20
MARKERS = [("hba1c", "diabetes"), ("bmi", "diabetes"), ("cadmium", "smoker")]


def probability_error(data, rng):
    new = SCENARIOS["I"].sample(1000, 1000, rng=rng)
    x, y = new["x"], new["y"]
    ratio = stats.norm.pdf(y, 2 + 4 * x, 2) / stats.norm.pdf(y, 0.5 + x, 1.5)
    found = rocreg.fit("y ~ s(x)", data, disease="disease", **RECIPE).score(new, prevalence=0.5)
    return {"mean absolute error": np.abs(found["probability"] - ratio / (1 + ratio)).mean()}


def sums_of_rates(data, rng):
    res = rocreg.fit("y ~ s(x)", data, disease="disease", **RECIPE)
    row = res.cross_validate(n_repeats=1, rng=rng, progress=False).iloc[0]
    return {
        "held-out sum": row["sensitivity"] + row["specificity"],
        "apparent sum": row["sensitivity_apparent"] + row["specificity_apparent"],
    }


def logistic(right, train, test):
    x = patsy.dmatrix(right, train)
    fit = sm.GLM(train["d"].to_numpy(), np.asarray(x), sm.families.Binomial()).fit()
    return fit.predict(np.asarray(patsy.build_design_matrices([x.design_info], test)[0]))


def quality(status, probability):
    """The Brier score, the calibration slope, and the mean gap over ten bins of risk."""
    probability = np.clip(probability, 1e-6, 1 - 1e-6)
    logits = sm.add_constant(np.log(probability / (1 - probability)))
    gaps = pd.Series(status - probability).groupby(pd.qcut(probability, 10, labels=False)).mean()
    return {
        "Brier score": np.mean((status - probability) ** 2),
        "calibration slope": sm.GLM(status, logits, sm.families.Binomial()).fit().params[1],
        "calibration gap": gaps.abs().mean(),
    }


def held_out(marker, status):
    """Half the rows fit each model, and the other half judge it."""
    table = rocreg.datasets.load_nhanes_markers()[[marker, "age", status]].dropna()
    table.columns = ["y", "age", "d"]
    rng, age, found = np.random.default_rng(SEED), "cr(age, df=3, constraints='center')", []
    for _ in range(N_SPLITS):
        is_train = rng.permutation(len(table)) % 2 == 0
        train, test = table[is_train], table[~is_train]
        res = rocreg.fit("y ~ s(age)", train, disease="d", **RECIPE)
        models = {
            "score": res.score(test, prevalence=logistic(age, train, test))["probability"],
            "logistic": logistic(f"{age} + np.log(y)", train, test),
        }
        found += [
            {"model": m, **quality(test["d"].to_numpy(), np.asarray(p))} for m, p in models.items()
        ]
    means = pd.DataFrame(found).groupby("model", sort=False).mean()
    return {f"{marker}, {model}": row.to_dict() for model, row in means.iterrows()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", rocreg.RocregWarning)
    large = {"sizes": (2000, 2000), "contamination": 0.03, "n_datasets": 100, "rng": SEED}
    small = {"sizes": (40, 40), "n_datasets": 400, "rng": SEED}
    results = {
        "scenario I": averages(probability_error, "I", **large),
        "useless marker": averages(
            sums_of_rates, Scenario("useless", Population(0), Population(0)), **small
        ),
    }
    for pair in MARKERS:
        results |= held_out(*pair)
    rows = [(setting, *entry) for setting, found in results.items() for entry in found.items()]
    save(pd.DataFrame(rows, columns=["setting", "measure", "value"]), "decisions.csv")
