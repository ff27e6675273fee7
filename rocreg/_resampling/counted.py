"""A share that is counted in the rows, with its interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from rocreg._resampling.intervals import wilson
from rocreg._support.types import Array
from rocreg._support.weighted import effective_size

# A variance from the clusters needs so many rows' worth of both outcomes. With fewer, it would be 0
# or nearly so, and the clusters are taken to be wholly alike instead.
_LEAST_OF_EACH = 1.5


class Counted(NamedTuple):
    estimate: float
    lower: float
    upper: float


def counted_share(
    hits: Array,
    weights: Array | None,
    clusters: Array | None,
    level: float = 0.95,
    *,
    inflation: float = 1,
) -> Counted:
    """Wilson's interval for the mean of `hits`, which lie from 0 to 1. NaN without any row.

    With weights or clusters it is that of p (1 − p) / variance rows, and uses Student's t, as Korn
    and Graubard (1998) propose. That size is never taken to exceed the number of rows.
    `inflation` multiplies the variance, for error that the rows themselves cannot show.
    """
    if not len(hits):
        return Counted(np.nan, np.nan, np.nan)
    share, tail = float(np.average(hits, weights=weights)), (1 + level) / 2
    size, critical = float(len(hits)), ndtri(tail)
    if weights is not None or clusters is not None:
        weights = np.ones(len(hits)) if weights is None else weights
        units = (
            np.arange(len(hits))
            if clusters is None
            else np.unique(clusters, return_inverse=True)[1]
        )
        totals, n_units = np.bincount(units, weights), units.max() + 1
        size, critical = effective_size(n_units, totals), stdtrit(max(n_units - 1, 1), tail)
        if n_units > 1 and min(hits.sum(), (1 - hits).sum()) >= _LEAST_OF_EACH:
            deviations = np.bincount(units, weights * (hits - share)) / weights.sum()
            variance = n_units / (n_units - 1) * (deviations @ deviations)
            of_one_row = np.average((hits - share) ** 2, weights=weights)  # p (1 − p) for 0 and 1
            size = min(of_one_row / (variance + 1e-300), len(hits)) or size
    lower, upper = wilson(np.array(share), size / inflation, float(critical))
    return Counted(share, float(lower), float(upper))
