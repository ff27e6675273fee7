"""A marker whose gaps are scattered can take the design of all the rows, and join any batch.

Its own knots would be next to those of all the rows. That is not so if it was measured only in the
young, or not at one site. Such a marker needs a design of its own, as `fit` would give it.
"""

from collections.abc import Collection

import numpy as np

from rocreg._cohort.sample import Sample
from rocreg._data.columns import is_factor
from rocreg._support.types import Array

# Scattered gaps move a number's distribution function by no more than this, anywhere.
_SLIGHT_SHIFT = 0.04
# They cut no more than so many rows off either end of its range, where a spline's outer knots lie.
_MOST_CUT_OFF = 2
# They leave each level of a factor more than this share of its rows.
_LEAST_LEFT = 0.5


def are_scattered(
    gaps: Array, sample: Sample, discrete: Collection[str], *, has_knots: bool
) -> Array:
    """Mark the markers whose (markers, rows) `gaps` leave one group's design as it is.

    `discrete` names the numeric covariates that the formula uses as factors. The other numbers
    matter only if the design `has_knots`, or anything else that is placed by its rows.
    """
    is_scattered = np.ones(len(gaps), dtype=bool)
    for name, column in sample.covariates.items():
        codes, _ = column.factorize(sort=True)
        n_all = np.bincount(codes)  # rows at each value
        starts = n_all.cumsum() - n_all
        n_left = np.add.reduceat(~gaps[:, np.argsort(codes)], starts, axis=1, dtype=int)
        if is_factor(column) or name in discrete:
            is_scattered &= (n_left > _LEAST_LEFT * n_all).all(axis=1)
        elif has_knots:
            is_scattered &= _keeps_distribution(n_left, n_all)
    return is_scattered


def _keeps_distribution(n_left: Array, n_all: Array) -> Array:
    """Mark the markers that keep a number's centiles and its range.

    `n_all` counts the rows at each of its ascending values, and `n_left`, (markers, values), those
    that have each marker.
    """
    n_up_to = n_left.cumsum(axis=1)
    n_rows = n_up_to[:, -1:]
    shifts = np.abs(n_up_to / n_rows.clip(1) - n_all.cumsum() / n_all.sum()).max(axis=1)
    n_below, n_above = (n_up_to == 0) @ n_all, (n_up_to - n_left == n_rows) @ n_all
    return (shifts <= _SLIGHT_SHIFT) & (np.maximum(n_below, n_above) <= _MOST_CUT_OFF)
