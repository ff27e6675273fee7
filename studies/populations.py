"""Six real populations from NHANES, each with a true AUC that needs no model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import rocreg


@dataclass(frozen=True)
class RealPopulation:
    marker: str
    status: str
    ages: tuple
    bandwidth: float
    direction: str = "higher"

    @cached_property
    def groups(self):
        table = rocreg.datasets.load_nhanes_markers()[[self.marker, "age", self.status]].dropna()
        table.columns = ["y", "age", "disease"]
        return [rows for _, rows in table.groupby("disease")]

    @cached_property
    def truth(self):
        """The whole table's Mann-Whitney AUC under local linear weights in age."""
        y0, y1 = (rows["y"].to_numpy() for rows in self.groups)
        wins = (y0[:, None] < y1) + (y0[:, None] == y1) / 2
        aucs = np.array([self.weights(0, age) @ wins @ self.weights(1, age) for age in self.ages])
        return aucs if self.direction == "higher" else 1 - aucs

    def weights(self, group, age):
        distance = self.groups[group]["age"].to_numpy() - age
        kernel = np.exp(-((distance / self.bandwidth) ** 2) / 2)
        weights = kernel * (kernel @ distance**2 - distance * (kernel @ distance))
        return weights / weights.sum()

    def sample(self, rng, spoilt=0.0):
        """200 nondiseased and 100 diseased rows, a share of them multiplied by ten."""
        parts = []
        for rows, n in zip(self.groups, (200, 100), strict=True):
            part = rows.iloc[rng.integers(len(rows), size=n)]
            parts.append(part.assign(y=part["y"] * np.where(np.arange(n) < spoilt * n, 10, 1)))
        return pd.concat(parts, ignore_index=True)


OLDER, YOUNGER = (45, 55, 65, 75), (28, 40, 52, 64)
POPULATIONS = [
    RealPopulation("hba1c", "diabetes", OLDER, 5),
    RealPopulation("bmi", "diabetes", OLDER, 5),
    RealPopulation("hdl", "diabetes", OLDER, 5, "lower"),
    RealPopulation("lead", "smoker", YOUNGER, 4),
    RealPopulation("cadmium", "smoker", YOUNGER, 4),
    RealPopulation("mercury", "tuna", (28, 42, 56, 70), 5),
]
