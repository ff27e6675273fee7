"""errors="varying" beside "smooth": python benchmarks/varying_speed.py

Each time is of the fit, 1,000 resamples and the summary, on NHANES rows.
"""

import statistics

from timing import seconds

import rocreg

ROUNDS = 3
MARKERS = {"bmi": "continuous", "hba1c": "rounded"}


def analyse(marker, rows, errors):
    res = rocreg.fit(
        f"{marker} ~ s(age)", rows, disease="diabetes", transform="auto", errors=errors
    )
    return res.bootstrap(1000, rng=1, progress=False).summary()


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
