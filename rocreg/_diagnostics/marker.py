"""What the marker's own values say, before any model."""

from collections.abc import Iterator

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._errors import ORDINARY_CURVE
from rocreg._estimators.irls import average
from rocreg._input.cohort import Cohort
from rocreg._input.columns import is_factor
from rocreg._input.limits import limits_for, tightest, written
from rocreg._input.marker import marker_columns
from rocreg._input.table import spelt
from rocreg._support.types import NO_LIMITS, Array

# A share of a group and a least number of rows. The smaller pile must also tower over the next
# value, so that the end of a rounded marker does not count, and be more than outliers.
_LARGE_PILE = 0.15, 5
_SMALL_PILE = 0.05, 8
_MOST_FILLS = 5  # different values that stand for "censored"


def pile(analysis: Analysis) -> list[str]:
    """A message on the largest tie at an end of the marker, if it makes the model unsafe.

    A regression shifts such rows along with the covariates, though they cannot move.
    """
    cohort = analysis.cohort
    found = [
        (share, sample.name, end, sample.marker[::step][0])
        for sample, group in zip(cohort.samples, analysis.groups, strict=True)
        for end, step in (("lowest", 1), ("highest", -1))
        if not group.sides()[::step][0]
        and (share := pile_share(step * sample.marker[None], group.counts, group.weights == 1)[0])
    ]
    if not found or not (cohort.covariates or not analysis.kind.is_stepped):
        return []
    share, group, end, value = max(found)
    ends = [limits_for(s.marker, [f[3] for f in found if f[1] == s.name]) for s in cohort.samples]
    argument = written(tightest(cohort.limits, *ends))
    rows = "rows" if cohort.weights is None else "rows, by weight,"
    refused = " and another method" if "detection_limits" in analysis.traits.refuses else ""
    return [
        f"{share:.0%} of the {group} {rows} share the {end} value of {cohort.marker.text}, "
        f"{value:g}, as at a detection limit. The model cannot describe such a pile, and may "
        f"invent or hide a covariate's effect. If it is a limit, pass {argument}{refused}. "
        f"Without a model, {ORDINARY_CURVE}."
    ]


def pile_share(y: Array, counts: Array | None = None, is_usual: Array | bool = True) -> Array:
    """For each row of values, the share that equal the lowest if they are too many, and else 0."""

    def at_lowest(values: Array) -> Array:
        return values == np.fmin.reduce(values, axis=1, keepdims=True)

    tied, present = at_lowest(y), np.isfinite(y) * (1 if counts is None else counts)
    count, share = tied.sum(axis=1), average(tied, present)[:, 0]
    following = at_lowest(np.where(tied, np.nan, y)).sum(axis=1)
    stands_out = (count > 2 * following) & (tied & is_usual).any(axis=1)
    least_share, least = np.where(stands_out[:, None], _SMALL_PILE, _LARGE_PILE).T
    return np.where((share >= least_share) & (count >= least), share, 0)


def misplaced_limits(analysis: Analysis) -> Iterator[str]:
    """Limits that seem to be in a column's unit, though the left side is a function of it."""
    cohort = analysis.cohort
    if cohort.limits == NO_LIMITS or (found := raw_marker(cohort)) is None:
        return
    column, raw = found
    sides = np.concatenate([group.sides() for group in analysis.groups])
    for side, limit in zip((-1, 1), cohort.limits, strict=True):
        # An assay's censored values are alike, and seldom the greater part.
        is_varied = len(np.unique(raw[sides == side])) > _MOST_FILLS
        if is_varied and 0 < np.mean(side * raw >= side * limit) < min(0.5, np.mean(sides == side)):
            yield (
                f"{written(cohort.limits)} censors {np.mean(sides == side):.0%} of the rows, with "
                f"many different values of {column}. Limits are on the scale of "
                f"{cohort.marker.text}. If {limit:g} is a value of {column}, transform it "
                f"likewise, or write {spelt(column)} on the left and use transform=."
            )


def raw_marker(cohort: Cohort) -> tuple[str, Array] | None:
    """If the left side is a function of one numeric column: its name, and its values as used."""
    column, *others = cohort.marker.uses
    if others or cohort.marker.text == spelt(column):
        return None
    values = marker_columns(cohort.table, cohort.marker.uses)[column]
    return None if is_factor(values) else (column, values[cohort.positions])
