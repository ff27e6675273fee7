"""The fits behind format_1/ and release_*/, and the questions whose answers are frozen there.

Those files are never written again: every later release must open them as they are. A release that
writes other files gets a folder of its own, from python -m tests.releases.saved_models
"""

import json
from pathlib import Path

import pandas as pd

import rocreg
from rocreg._errors import quietly
from tests.releases.freezing import run

HERE = Path(__file__).parent
PAPER = {"errors": "empirical"}
FIVE_YEARS = {"case": "death", "censored": "censored", "time": "days", "horizon": 1825}
# The frozen file lacks this argument, so `validate` must be given it.
COMPETING = {"competing": "transplant"}
LIMITS = {"detection_limits": (0.07, None)}
# The table, the formula and the options. All but the first have a bootstrap. `save` now refuses
# empirical errors, so a new folder has no such file.
MODELS = {
    "paper_without_intervals": ("prostate", "log(psa) ~ ns(age, df=2)", PAPER | {"method": "mm"}),
    "paper": ("prostate", "psa ~ bs(age, df=k)", PAPER | {"select": {"k": [3, 4]}}),
    "normal": ("markers", "hdl ~ age + sex", {"errors": "normal", "direction": "lower"}),
    "normal_scale": ("prostate", "psa ~ age", {"errors": "normal", "scale_formula": "~ age"}),
    "smooth_limits": ("markers", "cadmium ~ s(age)", {"errors": "smooth", "transform": 0} | LIMITS),
    "varying": ("markers", "bmi ~ s(age, sex)", {}),
    "varying_rounded": ("markers", "hba1c ~ s(age)", {}),
    "varying_limits": ("markers", "cadmium ~ s(age)", LIMITS | {"weights": "w"}),
    "varying_logit": ("markers", "share ~ s(age)", {"direction": "lower"}),
    "varying_words": ("markers", "grade ~ age", {}),
    "varying_horizon": ("pbc", "bilirubin ~ s(age)", FIVE_YEARS | COMPETING),
}


def table_of(name):
    """With its status column. `w`, `share` and `grade` are made up from the real columns."""
    if name == "prostate":
        return rocreg.datasets.load_prostate(), "gleason7"
    if name == "pbc":
        return rocreg.datasets.load_pbc(), "outcome"
    t = rocreg.datasets.load_nhanes_markers().dropna(subset=["bmi", "hba1c", "hdl"])[:2400]
    grade = pd.cut(t["hba1c"], [0, 5.6, 6.4, 99], labels=["normal", "raised", "high"])
    share = 1 / (1 + ((t["hdl"] + t["bmi"] / 100) / 30) ** -3)
    return t.assign(w=1 + t.index % 3, share=share, grade=grade), "diabetes"


def answers(model, name):
    data, _ = table_of(MODELS[name][0])
    codes = COMPETING if "time" in MODELS[name][2] else {}

    def tables():
        at = model.grid(age=[58, 68])
        yield "auc", model.auc(at)
        yield "mean", model.mean(at)
        yield "youden", model.youden(at)
        yield "roc", model.roc(at, [0.1])
        yield "centiles", model.centiles(at, [10, 90])
        yield "grey_zone", model.grey_zone(at, sensitivity=0.8, specificity=0.9, prevalence=0.2)
        yield "prevalence", model.prevalence(at)
        yield "score", model.score(data[:4], prevalence=0.2)
        yield "validate", model.validate(data[::3], **codes).iloc[:, :5]

    return run(tables)


if __name__ == "__main__":
    folder = HERE / f"release_{rocreg.__version__.replace('.', '_')}"
    folder.mkdir()  # it fails if the folder exists
    frozen = {}
    for place, (name, (table, formula, options)) in enumerate(MODELS.items()):
        if options.get("errors") == "empirical":
            continue
        data, status = table_of(table)
        with quietly():
            res = rocreg.fit(formula, data, disease=status, **options)
            (res.bootstrap(8, rng=1) if place else res).save(folder / f"{name}.json")
            frozen[name] = answers(rocreg.load(folder / f"{name}.json"), name)
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in frozen.items())
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
