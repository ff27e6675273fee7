"""s(age, bmi, sex), beside 0.4.0 and R's mgcv: python benchmarks/several_speed.py

Each time is of the fit, 1,000 resamples and the summary, in a fresh process. mgcv (it needs
Rscript) fits each group with family=shash and the same terms, and draws 1,000 sets of coefficients.
The rows are drawn from NHANES, and each number is blurred by synthetic noise.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import DEFAULT_MODEL, ROOT, in_fresh_processes, in_turn, released

import rocreg

JOINT = "hdl ~ s(age, bmi, sex)"
SIX = "hdl ~ s(age, bmi, sex, lead, cadmium, smoker)"
BLUR = 0.3  # standard deviations of a log. With far less, a cohort would be copies of a few people
SIZES, ROWS_BESIDE_R = (5_000, 100_000), 4_000


def drawn(n_rows):
    adults = rocreg.datasets.load_nhanes_markers().drop(columns="tuna").dropna()
    rows, rng = adults.sample(n_rows, replace=True, random_state=1), np.random.default_rng(1)
    for name in ("age", "bmi", "hdl", "lead", "cadmium"):
        rows[name] *= np.exp(BLUR * np.log(adults[name]).std() * rng.standard_normal(n_rows))
    return rows


def steps(n_rows, formula):
    rows = drawn(n_rows)
    options = {"direction": "lower", "progress": False, **DEFAULT_MODEL}
    return in_turn(
        {
            "fit": lambda done: rocreg.fit(formula, rows, disease="diabetes", **options),
            "bootstrap": lambda done: done["fit"].bootstrap(1000, rng=1, progress=False),
            "AUC": lambda done: done["bootstrap"].auc(rows.iloc[:12]),
            "summary": lambda done: str(done["bootstrap"]),
        }
    )


def seconds_of_mgcv():
    with tempfile.TemporaryDirectory() as folder:
        drawn(ROWS_BESIDE_R).to_csv(path := Path(folder, "rows.csv"))
        return float(subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), path]))


def main():
    with released() as old:
        for n_rows in SIZES:
            now = in_fresh_processes(f"{n_rows:,} rows, {JOINT}", ROOT, n_rows, JOINT)
            before = in_fresh_processes("  in 0.4.0", old, n_rows, JOINT)
            now, before = (own["whole"] - own["AUC"] for own in (now, before))
            print(f"  without the AUC, {now / before:.2f} times as long")
    in_fresh_processes(f"{SIZES[0]:,} rows, {SIX}", ROOT, SIZES[0], SIX)
    ours = in_fresh_processes(f"{ROWS_BESIDE_R:,} rows, {JOINT}", ROOT, ROWS_BESIDE_R, JOINT)
    ours, theirs = ours["whole"] - ours["summary"], seconds_of_mgcv()
    print(
        f"  without the summary {ours:.2f} s; mgcv {theirs:.1f} s, {theirs / ours:.1f} times that"
    )


if __name__ == "__main__" and sys.argv[1:2] == ["--one"]:
    print(json.dumps(steps(int(sys.argv[2]), sys.argv[3])))
elif __name__ == "__main__":
    main()
