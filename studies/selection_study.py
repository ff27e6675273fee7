"""The covariate test after a selection, on synthetic data: python studies/selection_study.py

Writes selection.csv in data/.
"""

from inference_study import FLAT, ONE
from study_tools import N_RESAMPLES, averages, save

import rocreg

SEED = 8104
CELLS = [(FLAT, (185, 95), 0), (FLAT, (185, 95), 0.05), (FLAT, (660, 340), 0), (ONE, (185, 95), 0)]


def rejects(data, rng):
    res = rocreg.fit("y ~ bs(x, df=k)", data, disease="disease", select={"k": range(3, 8)})
    res = res.bootstrap(N_RESAMPLES, method="calibrated", rng=rng, progress=False)
    return {"test_rejects": res.test_covariate_effect().pvalue < 0.05}


if __name__ == "__main__":
    save(
        [
            {"scenario": scenario.name, "rows": sum(sizes), "contamination": c}
            | averages(rejects, scenario, sizes=sizes, contamination=c, rng=SEED)
            for scenario, sizes, c in CELLS
        ],
        "selection.csv",
    )
