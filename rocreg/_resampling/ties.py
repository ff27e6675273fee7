"""A shortcut for a rounded marker without covariates, such as the pooled model of a large cohort.

A resample of its residuals holds few different values, so it is fitted as a count of each.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocreg._estimators.linear import Linear
from rocreg._groups.group import Group
from rocreg._resampling.schemes import Draw, tally
from rocreg._support.types import Array

_LEAST_ROWS = 500  # a smaller group is quick to refit as it is
_LEAST_REPEATS = 6  # of a value, on average: a median with counts is that much slower


class Ties(NamedTuple):
    group: Group  # whose estimator takes one column for each value
    values: Array  # (values,): the marker's distinct values
    codes: Array  # (n,): each row's place among them

    @classmethod
    def of(cls, group: Group) -> "Ties | None":
        """None where the shortcut does not apply, or would save no time."""
        estimator = group.estimator
        if len(group.y) < _LEAST_ROWS or group.covariates or not isinstance(estimator, Linear):
            return None
        if group.is_censored or group.kind.is_smoothed or group.unrounds:
            return None
        values, codes = np.unique(group.residuals, return_inverse=True)
        if len(codes) < _LEAST_REPEATS * len(values):
            return None
        narrow = copy.copy(estimator)
        narrow.basis = estimator.basis.first(len(values))  # all its rows are alike
        location, scale = (part[0] for part in group.prediction)
        return cls(replace(group, estimator=narrow), values * scale + location, codes)

    def counted(self, picks: Array) -> Draw:
        """The (batch, n) rows that were drawn, as (batch, values) counts."""
        counts = tally(self.codes.take(picks), len(self.values))
        return Draw(np.tile(self.values, (len(picks), 1)), counts)
