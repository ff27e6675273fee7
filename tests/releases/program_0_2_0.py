"""A program written against release 0.2.0. It uses public names only, and what 0.2.0 added.

Run with that release (commit 33b652c) first on the path, it writes frozen_0_2_0.json.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import rocreg
from tests.releases.freezing import freeze
from tests.releases.program_0_1_0 import facts_of, tables_of

FROZEN = Path(__file__).with_name("frozen_0_2_0.json")
SMOOTH = {"transform": "auto", "errors": "smooth"}
PROSTATE = {
    "smooth": ("psa ~ s(age)", SMOOTH),
    "natural": ("psa ~ ns(age, 2)", {"transform": 0.25, "method": "mm"}),
    "spread": ("psa ~ s(age)", {**SMOOTH, "scale_formula": "~ age"}),
    "reflected": ("I(-psa) ~ age", {**SMOOTH, "direction": "lower"}),
    "tobit": (
        "psa ~ age",
        {"transform": "log", "method": "ols", "errors": "normal", "detection_limits": (3, 40)},
    ),
    "limits": ("psa ~ age", {"transform": "log", "detection_limits": (3, None)}),
    "shifted": ("I(psa - 5) ~ age", {"transform": "auto"}),
}
# The formula, the options of the fit and of the bootstrap, and a threshold between recorded values.
NHANES = {
    "bmi": ("bmi ~ s(age) * sex", {"disease": "diabetes", "scale_formula": "~ s(age)"}, {}, 30.05),
    "hba1c": ("hba1c ~ s(age) + sex", {"disease": "diabetes"}, {}, 6.05),
    "hdl": ("hdl ~ s(age) + sex", {"disease": "diabetes", "direction": "lower"}, {}, 44.5),
    "mercury": (
        "mercury ~ s(age) + sex",
        {"disease": "tuna", "detection_limits": (0.28, None)},
        {},
        1.005,
    ),
    "survey": (
        "lead ~ s(age) + sex",
        {"disease": "smoker", "weights": "w"},
        {"cluster": "psu", "strata": "stratum"},
        1.505,
    ),
}


def decisions(res, at, people):
    yield "optimal_threshold", res.optimal_threshold(at, prevalence=0.3, cost_ratio=2)
    yield "sensitivity", res.threshold(at, sensitivity=0.7)
    yield "centiles", res.centiles(at, [10, 50, 97.5])
    yield "diseased centiles", res.centiles(at, 75, "diseased")
    yield "score", res.score(people, prevalence=0.2)
    yield "contrast", res.contrast(at, pd.DataFrame(at).iloc[:1])
    yield "band", res.auc(at, simultaneous=True)
    for name in ("nondiseased", "diseased"):
        group = getattr(res, name)
        yield name, facts_of(group).assign(**group.edf, transform=str(res.transform))


def prostate(name):
    (formula, options), at = PROSTATE[name], {"age": [57, 68]}
    men = rocreg.datasets.load_prostate()
    res = rocreg.fit(formula, men, disease="gleason7", **options).bootstrap(40, rng=1)
    yield from tables_of(res, at, {"reflected": -8, "shifted": 3}.get(name, 8))
    yield from decisions(res, at, {"psa": [2.5, 6, 14], "age": 64})
    yield "test", pd.DataFrame([vars(res.test_covariate_effect())])
    yield "cross_validate", res.cross_validate(n_folds=3, n_repeats=1, rng=1)
    for label in ("coefficients", "accuracy", "pooled"):
        yield f"summary {label}", res.summary().tables[label]


def nhanes(name):
    formula, options, design, threshold = NHANES[name]
    adults, at = rocreg.datasets.load_nhanes_markers(), {"age": [45, 70], "sex": ["Male", "Female"]}
    # The design is synthetic.
    adults = adults.assign(w=1 + adults.index % 4, stratum=adults.index % 15, psu=adults.index % 2)
    res = rocreg.fit(formula, adults, **options, **SMOOTH).bootstrap(20, rng=2, **design)
    yield from tables_of(res, at, threshold)
    yield from decisions(res, at, adults.iloc[10:14])
    yield "cross_validate", res.cross_validate(specificity=0.9, n_folds=2, n_repeats=1, rng=1)


def several_markers():
    adults = rocreg.datasets.load_nhanes_markers()
    for label, right, options in [
        ("line", "~ age", {"method": "ols"}),
        ("spline", "~ s(age) + sex", {"transform": "auto"}),
        ("mm", "~ bs(age)", {"transform": "log", "method": "mm"}),
    ]:
        table = rocreg.screen(["bmi", "lead"], right, adults, disease="diabetes", **options)
        yield f"screen {label}", table
    rng = np.random.default_rng(1)
    panel = pd.DataFrame(rng.standard_t(3, (200, 3))).assign(d=np.arange(200) % 2)
    panel["age"] = rng.normal(60 + 3 * panel["d"], 9)
    yield "screen synthetic", rocreg.screen(range(3), "~ age", panel, disease="d")
    fits = [
        rocreg.fit(f"{marker} ~ s(age)", adults, disease="diabetes", **SMOOTH)
        for marker in ("bmi", "lead")
    ]
    yield "compare", rocreg.compare(*fits, {"age": [50, 70]}, n_resamples=20, rng=3)
    yield "shipped", adults.describe()


PARTS = {f"prostate {name}": lambda name=name: prostate(name) for name in PROSTATE}
PARTS |= {f"nhanes {name}": lambda name=name: nhanes(name) for name in NHANES}
PARTS |= {"several markers": several_markers}

if __name__ == "__main__":
    freeze("0.2.0", PARTS, FROZEN)
