"""errors="varying" beside "smooth": python benchmarks/varying_speed.py

Each time is of the fit, 1,000 resamples and the summary, on NHANES rows. It also prints the
share that the check against the counts adds to the rest of the summary.
"""

import statistics

from timing import median_seconds, seconds

import rocreg
from rocreg._inference.check import objection

ROUNDS, COHORT = 3, 100_000
MARKERS = {"bmi": "continuous", "hba1c": "rounded"}


def analyse(marker, rows, errors):
    res = rocreg.fit(
        f"{marker} ~ s(age)", rows, disease="diabetes", transform="auto", errors=errors
    )
    res = res.bootstrap(1000, rng=1, progress=False)
    return res, seconds(res.summary)


def added_by_check(marker, rows, errors):
    res, whole = analyse(marker, rows, errors)
    check = median_seconds(lambda: objection(res._analysis), ROUNDS)
    return check / (whole - check)


if __name__ == "__main__":
    adults = rocreg.datasets.load_nhanes_markers()
    for marker, kind in MARKERS.items():
        for n_rows in (300, 5000):
            rows = (
                adults[[marker, "age", "diabetes"]]
                .dropna()
                .sample(n_rows, replace=True, random_state=1)
            )
            rounds = [
                [
                    seconds(lambda m=marker, r=rows, e=e: analyse(m, r, e))
                    for e in ("smooth", "varying")
                ]
                for _ in range(ROUNDS)
            ]
            smooth, varying = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"{marker} ({kind}), {n_rows:,} rows: smooth {smooth:.2f} s, "
                f"varying {varying:.2f} s, {varying / smooth:.2f} times as long"
            )
            shares = [added_by_check(marker, rows, errors) for errors in ("smooth", "varying")]
            print("  The check adds {:.0%} and {:.0%} to their summaries".format(*shares))
    rows = adults.dropna(subset=["bmi", "diabetes"]).sample(COHORT, replace=True, random_state=1)
    share = added_by_check("bmi", rows, "varying")
    print(f"At {COHORT:,} rows, the check adds {share:.0%} to the summary of varying errors")
