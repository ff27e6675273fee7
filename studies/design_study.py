"""Detection limits and sampling weights, on synthetic data: python studies/design_study.py

Writes limits.csv and weights.csv in data/.
"""

import numpy as np
from scipy import optimize, special, stats
from study_tools import N_RESAMPLES, RECIPE, averages, covers, save

import rocreg
from rocreg.simulation import SCENARIOS, Population, Scenario

SEED, N_DATASETS = 10202, 600
AT = {"x": np.linspace(0.1, 0.9, 5)}
USELESS = Scenario("useless", Population(0), Population(0))
MODELS = {"cubic": {"formula": "y ~ bs(x, df=3)"}, "recipe": {"formula": "y ~ s(x)", **RECIPE}}
LIMIT_CELLS = [
    *((s, c, 0.7, model) for s in ("I", "II") for c in (0, 0.05) for model in MODELS),
    *((s, 0.05, 0.3, "cubic") for s in ("I", "II")),
    ("useless", 0, 0.8, "cubic"),
]
WEIGHT_CELLS = [(s, c, model) for s, c in (("I", 0), ("II", 0.05)) for model in MODELS]


def normals(population, x):
    frame = {"x": np.asarray(x)}
    mean, scale = (f(frame) if callable(f) else f for f in (population.mean, population.scale))
    return stats.norm(np.broadcast_to(mean, len(x)), scale)


def recorded_auc(scenario, limit):
    """Values below the limit are tied."""
    nondiseased, diseased = (normals(p, AT["x"]) for p in (scenario.nondiseased, scenario.diseased))
    y = diseased.ppf((np.arange(20_000)[:, None] + 0.5) / 20_000)
    return np.where(y > limit, nondiseased.cdf(y), nondiseased.cdf(limit) / 2).mean(axis=0)


def outcome(res, truth, rng):
    table = res.bootstrap(N_RESAMPLES, method="case", rng=rng, progress=False).auc(AT)
    return {"bias": table["auc"] - truth, "coverage": covers(table, "auc", truth)}


def row(means):
    return {name: max(v, key=abs) if "bias" in name else np.mean(v) for name, v in means.items()}


def limits(name, contamination, share, model):
    scenario = SCENARIOS.get(name, USELESS)
    nondiseased = normals(scenario.nondiseased, np.linspace(0, 1, 501))
    limit = optimize.brentq(lambda y: nondiseased.cdf(y).mean() - share, -9, 9)
    truth = recorded_auc(scenario, limit)

    def statistic(data, rng):
        options = {"disease": "disease", "detection_limits": (limit, None), **MODELS[model]}
        return outcome(rocreg.fit(data=data, **options), truth, rng)

    cell = {"contamination": contamination, "rng": SEED, "n_datasets": N_DATASETS}
    labels = {"scenario": name, "contamination": contamination, "censored": share, "model": model}
    return labels | row(averages(statistic, scenario, **cell))


def verification(name, contamination, model):
    """The status is known with a chance from 0.2 to 1 that rises with the marker and with x."""
    scenario = SCENARIOS[name]
    truth = scenario.true_auc(AT)["auc"]

    def statistic(data, rng):
        whole = rocreg.fit(data=data, disease="disease", **MODELS[model]).auc(AT)["auc"]
        low, middle, high = data["y"].quantile([0.25, 0.5, 0.75])
        chance = 0.2 + 0.8 * special.expit(
            3 * (data["y"] - middle) / (high - low) + 2 * data["x"] - 1
        )
        data = data.assign(w=1 / chance)[rng.random(len(data)) < chance]
        plain = rocreg.fit(data=data, disease="disease", **MODELS[model])
        weighted = rocreg.fit(data=data, disease="disease", weights="w", **MODELS[model])
        unweighted = {f"unweighted_{k}": v for k, v in outcome(plain, truth, rng).items()}
        return outcome(weighted, truth, rng) | unweighted | {"all_verified_bias": whole - truth}

    cell = {"sizes": (600, 300), "contamination": contamination, "n_datasets": N_DATASETS}
    labels = {"scenario": name, "contamination": contamination, "model": model}
    return labels | row(averages(statistic, scenario, rng=SEED, **cell))


if __name__ == "__main__":
    save([limits(*cell) for cell in LIMIT_CELLS], "limits.csv")
    save([verification(*cell) for cell in WEIGHT_CELLS], "weights.csv")
