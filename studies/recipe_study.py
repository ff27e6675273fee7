"""The recipe for a new analysis, on synthetic data: python studies/recipe_study.py

Writes recipe.csv in data/. The paper's cubic is fitted to the same data sets.
"""

import numpy as np
from inference_study import FLAT
from study_tools import N_RESAMPLES, RECIPE, covers, run_cells, save

import rocreg
from rocreg.simulation import SCENARIOS, Population, Scenario

SEED, N_DATASETS = 9102, 1000
AT, FEW = {"x": np.linspace(0.05, 0.95, 10)}, {"x": [0.1, 0.37, 0.63, 0.9]}
# The AUC is constant here too, but a line does not describe the marker.
ARCH = Scenario(
    "constant AUC, curved",
    Population(lambda d: 1.5 * np.sin(np.pi * d["x"])),
    Population(lambda d: 1.2 + 1.5 * np.sin(np.pi * d["x"])),
)


def fit(data):
    return rocreg.fit("y ~ s(x)", data, disease="disease", **RECIPE)


def cubic(data):
    return rocreg.fit("y ~ bs(x, df=3)", data, disease="disease")


def errors(prefix, res, auc, youden=None):
    found = {"auc": res.auc(AT)["auc"] - auc}
    if youden is not None:
        found |= (res.youden(FEW) - youden)[["youden", "threshold"]].to_dict("series")
    squares = {f"{prefix}{name}_rmse": error**2 for name, error in found.items()}
    return squares | {f"{prefix}{name}_bias": error for name, error in found.items()}


def accuracy(scenario):
    auc, youden = scenario.true_auc(AT)["auc"], scenario.true_youden(FEW)

    def statistic(data, rng):
        res = fit(data)
        boot = res.bootstrap(N_RESAMPLES, rng=rng, progress=False)
        best = boot.youden(FEW)
        return {
            **errors("", res, auc, youden),
            **errors("cubic_", cubic(data), auc, youden),
            "auc_covers": covers(boot.auc(AT), "auc", auc),
            "youden_covers": covers(best, "youden", youden["youden"]),
            "threshold_covers": covers(best, "threshold", youden["threshold"]),
            "left_untransformed": res.transform is None,
        }

    return statistic


def skewed(data, rng):
    """Scenario II as exp(y / 2), with 3% of the values multiplied by 100."""
    data = data.assign(y=np.exp(data["y"] / 2) * np.where(data.index % 100 < 3, 100, 1))
    auc = SCENARIOS["II"].true_auc(AT)["auc"]
    return errors("", fit(data), auc) | errors("cubic_", cubic(data), auc)


def level(data, rng):
    res = fit(data).bootstrap(N_RESAMPLES, rng=rng, progress=False)
    return {"test_rejects": res.test_covariate_effect().pvalue < 0.05}


CELLS = [
    *((s, accuracy(SCENARIOS[s]), SCENARIOS[s], c) for s in ("I", "II") for c in (0, 0.05)),
    ("II, skewed", skewed, SCENARIOS["II"], 0),
    *((s.name, level, s, c) for s, c in ((FLAT, 0), (FLAT, 0.05), (ARCH, 0), (SCENARIOS["I"], 0))),
]

if __name__ == "__main__":
    save(run_cells(CELLS, rng=SEED, n_datasets=N_DATASETS), "recipe.csv")
