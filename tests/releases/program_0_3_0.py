"""A program written against release 0.3.0. It uses public names only, and what 0.3.0 added.

Run with that release (commit fbb2b8e) first on the path, it writes frozen_0_3_0.json.
Each case is analysed by the paper's model and with errors="varying". The markers with a plain name
are synthetic, and so are the weights, strata and clusters.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import rocreg
from tests.releases.freezing import freeze
from tests.releases.program_0_1_0 import facts_of

FROZEN = Path(__file__).with_name("frozen_0_3_0.json")
AGES, PEOPLE = {"age": [45, 65]}, {"age": [45, 65], "sex": ["Male", "Female"]}
N_RESAMPLES = 100


def synthetic(marker, n_rows, seed):
    rng = np.random.default_rng(seed)
    t = pd.DataFrame({"d": np.arange(n_rows) % 3 // 2, "age": rng.uniform(30, 80, n_rows)})
    latent = t.age / 50 + 1.2 * t.d + rng.normal(size=n_rows) * (0.5 + t.age / 100)
    return t.assign(y=marker(latent, rng), patient=t.index // 12)


MARKERS = {
    "rating": (lambda y, rng: np.digitize(y, [0.5, 1.2, 1.9, 2.8]), 2),
    "zeros": (lambda y, rng: np.exp(y) * (rng.random(len(y)) < expit(y)), 3.3),
    "heaped": (lambda y, rng: np.round(10 * y + 120, -1) + 2 * (rng.random(len(y)) < 0.2), 135),
    "share": (lambda y, rng: expit(2 * y - 3), 0.6),
    "outliers": (lambda y, rng: y + 15 * (rng.random(len(y)) < 0.04), 2),
    "spike": (lambda y, rng: np.where(rng.random(len(y)) < 0.2, 1, y), 2),
}


def cases():
    """By name: the table, formula, options of the fit and the bootstrap, `at` and a threshold."""
    men, liver = rocreg.datasets.load_prostate(), rocreg.datasets.load_pbc()
    adults = rocreg.datasets.load_nhanes_markers().iloc[:2400]
    adults = adults.assign(w=1 + adults.index % 4, stratum=adults.index % 15, psu=adults.index % 2)
    survey, at_60 = {"cluster": "psu", "strata": "stratum"}, {"age": [57, 68]}
    follow_up = {"time": "days", "horizon": 1825, "case": "death", "censored": "censored"}
    found = {
        "PSA": (men, "psa ~ s(age)", {"disease": "gleason7"}, {}, at_60, 8),
        "PSA, MM": (men, "psa ~ age", {"disease": "gleason7", "method": "mm"}, {}, at_60, 8),
        "BMI": (adults, "bmi ~ s(age) * sex", {"disease": "diabetes"}, {}, PEOPLE, 30.05),
        "HDL": (
            adults,
            "hdl ~ age + sex",
            {"disease": "diabetes", "direction": "lower", "scale_formula": "~ s(age)"},
            {},
            PEOPLE,
            44.5,
        ),
        "Mercury": (
            adults,
            "mercury ~ s(age)",
            {"disease": "tuna", "detection_limits": (0.28, None), "method": "ols"},
            {},
            AGES,
            1.005,
        ),
        "Lead": (adults, "lead ~ s(age)", {"disease": "smoker", "weights": "w"}, survey, AGES, 1.5),
        "Bilirubin": (liver, "bilirubin ~ age", {"disease": "outcome", **follow_up}, {}, AGES, 2),
    }
    for seed, (name, (marker, threshold)) in enumerate(MARKERS.items()):
        data = synthetic(marker, 600 + 300 * (seed % 3), seed)
        design = {"cluster": "patient"} if name == "outliers" else {}
        found[name] = (data, "y ~ s(age)", {"disease": "d"}, design, AGES, threshold)
    return found


def analysis(name, errors):
    data, formula, options, design, at, threshold = cases()[name]
    res = rocreg.fit(formula, data, transform="auto", errors=errors, **options)
    res = res.bootstrap(N_RESAMPLES, rng=len(name), **design)
    yield "auc", res.auc(at)
    yield "band", res.auc(at, simultaneous=True)
    yield "partial_auc", res.partial_auc(at, specificity=0.8)
    yield "youden", res.youden(at)
    yield "threshold", res.threshold(at, specificity=0.9)
    yield "accuracy", res.accuracy(at, threshold=threshold, prevalence=0.2)
    yield "net_benefit", res.net_benefit(at, 0.2, prevalence=0.2)
    yield "centiles", res.centiles(at, 90)
    yield "mean", res.mean(at)
    yield "adjusted_auc", res.adjusted_auc()
    yield "contrast", res.contrast(pd.DataFrame(at).iloc[1:], pd.DataFrame(at).iloc[:1])
    yield "test", pd.DataFrame([vars(res.test_covariate_effect("age"))])
    yield "score", res.score(data.dropna().iloc[10:13], prevalence=0.2)
    yield "check", res.check(cluster=design.get("cluster")).iloc[::9]
    yield "coefficients", res.summary().tables["coefficients"]
    for group in ("nondiseased", "diseased"):
        yield group, facts_of(getattr(res, group)).assign(**getattr(res, group).edf)


def two_markers(errors):
    adults = rocreg.datasets.load_nhanes_markers().iloc[:900]
    options = {"disease": "diabetes", "transform": "auto", "errors": errors}
    fits = [rocreg.fit(f"{marker} ~ s(age)", adults, **options) for marker in ("bmi", "hba1c")]
    yield "compare", rocreg.compare(*fits, AGES, n_resamples=N_RESAMPLES, rng=1)
    yield "adjusted", rocreg.compare(*fits, adjusted=True, n_resamples=N_RESAMPLES, rng=2)
    yield "cross_validate", fits[0].cross_validate(specificity=0.8, n_folds=2, n_repeats=1, rng=3)
    rule = fits[0].threshold({"age": [20, 50, 80]}, specificity=0.9)
    yield "evaluate", rocreg.evaluate(rule, adults, marker="bmi", disease="diabetes")


def parts(errors):
    found = {f"{errors} {name}": lambda name=name: analysis(name, errors) for name in cases()}
    return found | {f"{errors} two markers": lambda: two_markers(errors)}


OF_THE_PAPERS_MODEL, VARYING = parts("empirical"), parts("varying")

if __name__ == "__main__":
    freeze("0.3.0", OF_THE_PAPERS_MODEL | VARYING, FROZEN)
