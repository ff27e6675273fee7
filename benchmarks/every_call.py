"""The time and memory of every public call: python benchmarks/every_call.py [part of a name ...]

Each call is made on synthetic studies of 500, 5,000 and 50,000 rows, with a skewed marker, the same
marker rounded, and a rating. The model is `marker ~ s(age, sex)`, with 1,000 resamples. Each call
gets fresh results, so that it pays for any further model that it needs. A call that takes new
people gets as many as the study has, and a plot is drawn.

The table has CPU seconds, and the growth of the time and of the peak memory from 5,000 rows to
50,000. Ten times the rows must not take more than twelve times of either.
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache, cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rocreg

SIZES = (500, 5_000, 50_000)
MARKERS = ("skewed", "rounded", "rating")
MOST_GROWTH = 12
RIGHT_SIDE = "~ s(age, sex)"
PANEL = [f"other_{number}" for number in range(10)]
QUIET = {"progress": False}
SEEDED = {"rng": 1, **QUIET}


@cache
def table(n_rows, seed):
    rng = np.random.default_rng([n_rows, seed])
    age, is_male = rng.uniform(20, 85, n_rows), rng.random(n_rows) < 0.5
    ill = rng.random(n_rows) < 0.15 + age / 300
    score = (age - 50) / 60 + 0.3 * is_male + ill + rng.gamma(5, 0.45, n_rows) - 2.25
    skewed = 10 * np.exp(score / 2)
    others = np.exp(0.2 * ill + 0.5 * rng.normal(size=(len(PANEL), n_rows)))
    event, leaves = rng.exponential(np.where(ill, 3, 30)), rng.uniform(0, 20, n_rows)
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(is_male, "male", "female"),
            "site": rng.integers(6, size=n_rows),
            "ill": ill,
            "years": np.minimum(event, leaves),
            "died": event < leaves,
            "skewed": skewed,
            "rounded": skewed.round(),
            "rating": (score + 2.5).round().clip(1, 5),
        }
        | dict(zip(PANEL, others, strict=True))
    )


class Study:
    """A study makes the inputs of one call, each when it is first asked for."""

    def __init__(self, marker, n_rows, folder):
        self.marker, self.formula = marker, f"{marker} {RIGHT_SIDE}"
        self.data, self.new = table(n_rows, 0), table(n_rows, 1)
        self.controls, self.path = self.data[~self.data["ill"]], Path(folder) / "model.json"
        self.cutoff = self.data[marker].quantile(0.7)

    def fit(self, formula=None, **options):
        return rocreg.fit(
            formula or self.formula, self.data, **{"disease": "ill"} | options | QUIET
        )

    def screen(self):
        return rocreg.screen([self.marker, *PANEL], RIGHT_SIDE, self.data, disease="ill", **QUIET)

    @cached_property
    def fitted(self):
        return self.fit()

    @cached_property
    def res(self):
        return self.fitted.bootstrap(**SEEDED)

    @cached_property
    def followed(self):
        return self.fit(disease="died", time="years", horizon=5).bootstrap(**SEEDED)

    @cached_property
    def selected(self):
        return self.fit(f"{self.marker} ~ bs(age, df=k) + sex", select={"k": [3, 4, 5]})

    @cached_property
    def pair(self):
        return self.fitted, self.fit(f"{PANEL[0]} {RIGHT_SIDE}")

    @cached_property
    def saved(self):
        self.res.save(self.path)
        return self.path

    @cached_property
    def reference(self):
        return rocreg.fit_reference(self.formula, self.controls, **QUIET).bootstrap(**SEEDED)


def method(name, *arguments, of="res", **options):
    """Return a call of a method. An argument that is a function is first applied to the study."""

    def prepare(study):
        def resolved(value):
            return value(study) if callable(value) else value

        function, given = getattr(getattr(study, of), name), list(map(resolved, arguments))
        named = {option: resolved(value) for option, value in options.items()}
        return lambda: function(*given, **named)

    return prepare


def function(work, needs=None):
    """Return a call of `work(study)`, or of `work(needs(study))`, of which `needs` is not timed."""

    def prepare(study):
        given = needs(study) if needs else study
        return lambda: work(given)

    return prepare


def new(study):
    return study.new


def new_controls(study):
    return study.new[~study.new["ill"]]


# These methods of the results need no argument.
PLAIN = (
    *("adjusted_auc", "adjusted_roc", "auc", "bands", "centiles", "check", "coefficients"),
    *("effects", "grey_zone", "grid", "mean", "outliers", "pooled", "prevalence", "roc", "summary"),
    *("test_covariate_effect", "youden", "plot", "plot_adjusted_roc", "plot_auc", "plot_centiles"),
    *("plot_check", "plot_effects", "plot_grey_zone", "plot_histograms", "plot_regression"),
    *("plot_residuals", "plot_roc", "plot_spread", "plot_threshold", "plot_weights", "plot_youden"),
)
CALLS = {
    "fit": function(Study.fit),
    "fit, the paper's": function(lambda study: study.fit(errors="empirical")),
    "fit, with select": function(lambda study: study.selected),
    "fit, with time": function(lambda study: study.fit(disease="died", time="years", horizon=5)),
    "bootstrap": method("bootstrap", of="fitted", **SEEDED),
    **{name: method(name) for name in PLAIN},
    "auc, simultaneous": method("auc", simultaneous=True),
    "adjusted_auc, by site": method("adjusted_auc", by="site"),
    "accuracy": method("accuracy", threshold=lambda study: study.cutoff, prevalence=0.2),
    "contrast": method("contrast", {"age": 70, "sex": "male"}, {"age": 40, "sex": "male"}),
    "cross_validate": method("cross_validate", **SEEDED),
    "net_benefit": method("net_benefit", prevalence=0.2),
    "optimal_threshold": method("optimal_threshold", prevalence=0.2),
    "partial_auc": method("partial_auc", specificity=0.8),
    "threshold": method("threshold", specificity=0.9),
    "threshold, for everybody": method("threshold", new, specificity=0.9),
    "score": method("score", new, prevalence=0.2),
    "validate": method("validate", new),
    "validate, by site": method("validate", new, by="site"),
    "recalibrate": method("recalibrate", new),
    "auc_over_time": method("auc_over_time", [3, 5, 8], of="followed"),
    "plot_auc_over_time": method("plot_auc_over_time", [3, 5, 8], of="followed"),
    "plot_net_benefit": method("plot_net_benefit", prevalence=0.2),
    "plot_selection": method("plot_selection", of="selected"),
    "plot_validation": method("plot_validation", new),
    "save": method("save", lambda study: study.path),
    "load": function(rocreg.load, needs=lambda study: study.saved),
    "fit_reference": function(lambda study: study.reference),
    "reference: summary": method("summary", of="reference"),
    "reference: bands": method("bands", of="reference"),
    "reference: score": method("score", new, of="reference"),
    "reference: validate": method("validate", new_controls, of="reference"),
    "reference: recalibrate": method("recalibrate", new_controls, of="reference"),
    "compare": function(lambda pair: rocreg.compare(*pair, **SEEDED), lambda study: study.pair),
    "compare, adjusted": function(
        lambda pair: rocreg.compare(*pair, adjusted=True, **SEEDED), lambda study: study.pair
    ),
    "plot_comparison": function(
        rocreg.plot_comparison, needs=lambda study: rocreg.compare(*study.pair, **SEEDED)
    ),
    "combine": function(
        lambda study: rocreg.combine(
            [study.marker, *PANEL[:3]], RIGHT_SIDE, study.data, disease="ill", **SEEDED
        )
    ),
    "screen": function(Study.screen),
    "plot_screen": function(rocreg.plot_screen, needs=Study.screen),
    "evaluate": function(
        lambda study: rocreg.evaluate(study.cutoff, study.data, marker=study.marker, disease="ill")
    ),
    "pool": function(rocreg.pool, needs=lambda study: [study.res.auc()] * 5),
    "format_table": function(rocreg.format_table, needs=lambda study: study.res.youden()),
}


def run(call):
    """Make a call, with the drawing of any figure and the text of any summary."""
    result = call()
    if isinstance(result, rocreg.Summary):
        str(result)
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def seconds(call):
    start = time.process_time()
    run(call)
    return time.process_time() - start


def peak_bytes(call):
    tracemalloc.start()
    try:
        run(call)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measured(name, marker, folder):
    """Return one row of the table. A call may refuse a marker, as `bands` does a rating."""
    prepare, row = CALLS[name], {"call": name, "marker": marker}
    try:
        times = [seconds(prepare(Study(marker, n_rows, folder))) for n_rows in SIZES]
        peaks = [peak_bytes(prepare(Study(marker, n_rows, folder))) for n_rows in SIZES[-2:]]
    except rocreg.RocregError as error:
        print(f"{name} refuses the {marker} marker: {error}", flush=True)
        return row
    row |= {f"{n_rows:,} rows": value for n_rows, value in zip(SIZES, times, strict=True)}
    growth = {"time grows": times[-1] / times[-2], "memory grows": peaks[1] / peaks[0]}
    return row | {"peak MB": peaks[1] / 1e6} | growth


def main(parts_of_names):
    warnings.simplefilter("ignore", rocreg.RocregWarning)
    plt.switch_backend("Agg")
    run(plt.subplots)  # matplotlib's own start
    names = [name for name in CALLS if any(part in name for part in parts_of_names or [""])]
    with tempfile.TemporaryDirectory() as folder:
        rows = pd.DataFrame(measured(name, marker, folder) for name in names for marker in MARKERS)
    print(rows.to_string(index=False, float_format="{:.2f}".format))
    too_steep = rows[(rows[["time grows", "memory grows"]] > MOST_GROWTH).any(axis=1)]
    print(
        f"\nGrowing more than {MOST_GROWTH} times:", too_steep[["call", "marker"]].values.tolist()
    )


if __name__ == "__main__":
    main(sys.argv[1:])
