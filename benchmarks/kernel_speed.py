"""The kernel method's fit and AUC: python benchmarks/kernel_speed.py"""

from timing import median_seconds

import rocreg
from rocreg.simulation import SCENARIOS

CASES = {
    "NHANES, bmi ~ age": ("bmi ~ age", rocreg.datasets.load_nhanes(), "diabetes"),
    "279 synthetic rows": ("y ~ x", SCENARIOS["III"].sample(185, 94, rng=1), "disease"),
    "100,000 synthetic rows": ("y ~ x", SCENARIOS["III"].sample(50_000, 50_000, rng=1), "disease"),
}


def analyse(formula, data, disease):
    return rocreg.fit(formula, data, disease=disease, method="kernel").auc()


if __name__ == "__main__":
    for name, case in CASES.items():
        print(f"{name}: {median_seconds(lambda case=case: analyse(*case), 7):.3f} s")
