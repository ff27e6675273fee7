"""Populations whose true rates need no model, and studies drawn from them.

A population is a table of a marker y, a covariate x and a 0/1 status d. A study draws its rows with
replacement, and adds normal noise to x. The marker's distribution at a value of x is then exactly
the table's under Gaussian weights, with all its ties, tails and bounds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

import rocreg

SPECIFICITY, CENTILE = 0.9, 97.5
BLUR = 0.35  # the noise's standard deviation, in those of x, unless a table states its own
QUANTILES = [0.15, 0.4, 0.6, 0.85]  # of x, at which a table is judged unless it states its own
MOST_TIED = 0.01  # of the pairs of rows, in a marker that counts as continuous
SYNTHETIC_ROWS = 200_000  # so many that the table is as smooth as its formula


@dataclass(frozen=True)
class Blurred:
    name: str
    table: pd.DataFrame
    at: tuple
    bandwidth: float
    direction: str = "higher"
    limit: float | None = None  # a low detection limit

    @property
    def sign(self):
        return 1 if self.direction == "higher" else -1

    @cached_property
    def is_continuous(self):
        return (self.table["y"].value_counts(normalize=True) ** 2).sum() < MOST_TIED

    def truth_at(self, x):
        """The AUC, and the rates of the cut between two values whose specificity is nearest 90%."""
        weights = np.exp(-(((self.table["x"] - x) / self.bandwidth) ** 2) / 2)
        masses = weights.groupby([self.sign * self.table["y"], self.table["d"]]).sum()
        masses = masses.unstack(fill_value=0)
        masses /= masses.sum()
        values, through = masses.index.to_numpy(), masses.cumsum().to_numpy()
        last_negative = np.abs(through[:-1, 0] - SPECIFICITY).argmin()
        share = CENTILE / 100 if self.sign > 0 else 1 - CENTILE / 100
        return {
            "auc": masses[1].to_numpy() @ (through[:, 0] - masses[0].to_numpy() / 2),
            "cut": self.sign * values[last_negative : last_negative + 2].mean(),
            "specificity": through[last_negative, 0],
            "sensitivity": 1 - through[last_negative, 1],
            "threshold": self.sign * values[through[:, 0].searchsorted(SPECIFICITY)],
            "centile": self.sign * values[through[:, 0].searchsorted(share)],
        }

    @cached_property
    def truth(self):
        truth = pd.DataFrame([self.truth_at(x) for x in self.at])
        if self.limit is not None:  # a cut between a fill value and the limit lies just above it
            truth["cut"] = truth["cut"].clip(lower=self.limit + 1e-4 * abs(self.limit))
        return truth

    def study(self, sizes, rng):
        groups = (self.table[self.table["d"] == status] for status in (0, 1))
        rows = [g.iloc[rng.integers(len(g), size=n)] for g, n in zip(groups, sizes, strict=True)]
        study = pd.concat(rows, ignore_index=True)
        return study.assign(x=rng.normal(study["x"], self.bandwidth))


def with_defaults(name, table, **stated):
    defaults = {"at": tuple(table["x"].quantile(QUANTILES)), "bandwidth": BLUR * table["x"].std()}
    return Blurred(name, table, **defaults | stated)


def nhanes(marker, status, **stated):
    table = rocreg.datasets.load_nhanes_markers()[[marker, "age", status]].dropna()
    table = table.set_axis(["y", "x", "d"], axis=1).astype(float)
    return with_defaults(f"NHANES {marker}", table, **stated)


def synthetic(name, marker, **stated):
    """`marker` is a function of x, which is uniform from 0 to 1, the status, and a generator."""
    rng = np.random.default_rng(0)
    x, d = rng.random(SYNTHETIC_ROWS), np.arange(SYNTHETIC_ROWS) % 2
    table = pd.DataFrame({"y": marker(x, d, rng), "x": x, "d": d})
    return with_defaults(f"synthetic {name}", table, bandwidth=0.01, **stated)


def rating(x, d, rng):
    return np.digitize(rng.normal(x + 1.2 * d, 1 + 0.3 * d), [0, 1.1, 1.6, 2.6]) + 1


def score(x, d, rng):
    """From 0 to 30, with many of the nondiseased at its ceiling."""
    return rng.binomial(30, expit(rng.normal(4 - 2 * x - 1.3 * d, 0.8)))


def probability(x, d, rng):
    return expit(rng.normal(-3 + 2 * x + 3 * d, 2))


def growing_skew(x, d, rng):
    skew = 0.05 + 0.8 * x
    return 10 + 1.3 * d + np.expm1(skew * rng.normal(size=len(x))) / skew


def second_mode(x, d, rng):
    """A growing share has passed to a higher level, as in puberty."""
    has_passed = rng.random(len(x)) < expit(8 * (x - 0.55))
    return np.exp(rng.normal(2 * has_passed + 0.7 * d, 0.5))


def shipped():
    older = {"at": (45, 55, 65, 75)}
    return [
        nhanes("hba1c", "diabetes", **older),
        nhanes("bmi", "diabetes", **older),
        nhanes("hdl", "diabetes", direction="lower", **older),
        nhanes("lead", "smoker"),
        nhanes("cadmium", "smoker"),
        nhanes("mercury", "tuna"),
        synthetic("rating", rating),
        synthetic("score", score, direction="lower"),
        synthetic("probability", probability),
        synthetic("growing skew", growing_skew),
        synthetic("second mode", second_mode),
    ]


def from_folder(folder):
    """Each CSV file is a table. An index.csv may state, by name, what differs from the defaults."""
    index = folder / "index.csv"
    facts = pd.read_csv(index, index_col="name") if index.exists() else pd.DataFrame()
    found = []
    for path in sorted(set(folder.glob("*.csv")) - {index}):
        table = pd.read_csv(path)
        if not {"y", "x", "d"} <= set(table):
            raise SystemExit(f"{path} needs the columns y (marker), x (covariate) and d (0 or 1).")
        own = facts.loc[path.stem].dropna() if path.stem in facts.index else pd.Series()
        stated = {name: own[name] for name in ("direction", "bandwidth", "limit") if name in own}
        if at := tuple(
            value for name, value in own.items() if name[0] == "x" and name[1:].isdigit()
        ):
            stated["at"] = at
        found.append(with_defaults(path.stem, table[["y", "x", "d"]].dropna(), **stated))
    if not found:
        raise SystemExit(f"{folder} holds no CSV file.")
    return found
