"""A program written against release 0.1.0. It uses public names only.

Run with that release (commit 4c7a28c) first on the path, it writes frozen_0_1_0.json.
"""

from pathlib import Path

import pandas as pd

import rocreg
from rocreg import simulation
from tests.releases.freezing import freeze

FROZEN = Path(__file__).with_name("frozen_0_1_0.json")
AGES = {"age": [57, 68]}
MODELS = {
    "paper": ("psa ~ bs(age, df=k)", {"select": {"k": range(3, 8)}}),
    "pooled": ("psa ~ 1", {"method": "ols"}),
    "binormal": ("log(psa) ~ age", {"method": "ols", "errors": "normal"}),
    "mm": ("log(psa) ~ age", {"method": "mm", "tuning": 4.0}),
    "kernel": ("log(psa) ~ age", {"method": "kernel"}),
    "spread": ("log(psa) ~ age", {"scale_formula": "~ age", "cutoff": 2.5}),
    "lower": ("I(-log(psa)) ~ age", {"direction": "lower", "formula_diseased": "~ bs(age)"}),
}


def tables_of(res, at, threshold):
    yield "mean", res.mean(at)
    yield "auc", res.auc(at)
    yield "roc", res.roc(at, [0.1, 0.5])
    yield "youden", res.youden(at)
    yield "threshold", res.threshold(at, specificity=0.8)
    yield "partial_auc", res.partial_auc(at, sensitivity=0.8)
    yield "accuracy", res.accuracy(at, threshold=threshold, prevalence=0.3)
    yield "coefficients", res.coefficients()
    yield "adjusted_auc", res.adjusted_auc()
    yield "adjusted_roc", res.adjusted_roc([0.2])
    yield "pooled", res.pooled().auc()


def facts_of(group):
    facts = {name: getattr(group, name) for name in ("formula", "nobs", "converged", "scale")}
    facts |= {"raic": group.raic, "knots": str(group.knots), **group.params}
    facts |= {f"scale {name}": value for name, value in group.scale_params.items()}
    for series in (group.resid, group.std_resid, group.weights, group.predict_scale()):
        facts[series.name] = series.iloc[-1]
    if group.regression is not None:
        facts["bse"] = group.regression.bse.iloc[0]
    return pd.DataFrame([facts])


def prostate(name):
    formula, options = MODELS[name]
    men = rocreg.datasets.load_prostate()
    res = rocreg.fit(formula, men, disease="gleason7", **options)
    at = None if name == "pooled" else AGES
    threshold = {"paper": 8, "pooled": 8, "lower": -2.1}.get(name, 2.1)
    yield "selection", res.selection.drop(columns="skipped")
    yield "outliers", res.outliers()
    yield "nondiseased", facts_of(res.nondiseased)
    yield "diseased", facts_of(res.diseased)
    yield "default grid", res.auc().iloc[::10]
    for method in ("default", "calibrated", "case"):
        boot = res.bootstrap(60, rng=1, **({} if method == "default" else {"method": method}))
        for label, table in tables_of(boot, at, threshold):
            yield f"{method} {label}", table
    for label in ("coefficients", "accuracy", "pooled"):
        yield f"summary {label}", boot.summary().tables[label]


def nhanes():
    adults = rocreg.datasets.load_nhanes().assign(home=lambda table: table.index // 3)
    res = rocreg.fit("bmi ~ bs(age, df=4) + sex", adults, disease="diabetes")
    at = res.grid(age=[45, 70], sex=["Female", "Male"])
    for name, options in {"paper": {}, "cluster": {"cluster": "home"}}.items():
        boot = res.bootstrap(40, confidence_level=0.9, rng=2, **options)
        for label, table in tables_of(boot, at, 30.05):
            yield f"{name} {label}", table
        yield f"{name} band", boot.auc(at, simultaneous=True)
        yield f"{name} contrast", boot.contrast(at, {"age": 60, "sex": "Male"})
        yield f"{name} test", pd.DataFrame([vars(boot.test_covariate_effect(at))])
    yield "summary groups", boot.summary().tables["groups"].T
    waist = rocreg.fit("waist ~ age + sex", adults, disease="diabetes")
    yield "compare", rocreg.compare(waist, res, at, n_resamples=40, rng=3)
    binormal = [
        rocreg.fit(f"{m} ~ age", adults, disease="diabetes", method="ols", errors="normal")
        for m in ("waist", "bmi")
    ]
    yield "compare binormal", rocreg.compare(*binormal, AGES, n_resamples=40, rng=3)


def simulated():
    options = {"sizes": (60, 40), "contamination": 0.05, "n_datasets": 5, "rng": 1}
    estimators = ["robust", "ols-linear", "ols-spline", "kernel", "mm"]
    yield "run", simulation.run("II", estimators, at={"x": [0.3]}, **options)
    yield "sample", simulation.SCENARIOS["IV"].sample(3, 2, contamination=0.4, rng=1)
    yield "truth", simulation.SCENARIOS["III"].true_youden({"x": [0.3]})


def shipped():
    for name in ("nhanes", "phi_synthetic", "prostate"):
        yield name, getattr(rocreg.datasets, f"load_{name}")().describe()


PARTS = {name: lambda name=name: prostate(name) for name in MODELS}
PARTS |= {"nhanes": nhanes, "simulated": simulated, "shipped": shipped}


if __name__ == "__main__":
    freeze("0.1.0", PARTS, FROZEN)
