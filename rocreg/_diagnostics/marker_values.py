"""What the marker's own values say, before any model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._data.detection_limits import limits_for, tightest, written
from rocreg._data.table import spelt
from rocreg._errors import ORDINARY_CURVE, VARYING
from rocreg._marker.ladder import ceiling_of
from rocreg._marker.ties import ties_of
from rocreg._models.base import Assumption
from rocreg._regression.averages import average
from rocreg._support.types import NO_LIMITS, Array

# The least share of a group, and number of rows, for a tie at an end of the marker to be a pile.
# Lower values would catch more detection limits, and also the end of any rounded marker.
_LARGE_PILE_SHARE, _LARGE_PILE_ROWS = 0.15, 5
# A smaller tie counts if it has over _PILE_RATIO times the rows of the next value, which rounding
# alone seldom gives, and if the fit does not already treat all its rows as outliers.
_SMALL_PILE_SHARE, _SMALL_PILE_ROWS = 0.05, 8
_PILE_RATIO = 2
# An assay's censored values are alike, and seldom the greater part. Beyond these bounds, a limit
# is more likely on the wrong scale.
_MOST_FILLS = 5  # different values that stand for "censored"
_MOST_CENSORED = 0.5  # share of the rows


class _Pile(NamedTuple):
    """Rows tied at one end of a group's marker. Piles compare by their share first."""

    share: float
    group: str
    end: str  # "lowest" or "highest"
    value: float


def pile(analysis: Analysis) -> list[str]:
    """A message on the largest tie at an end of the marker, if it makes the model unsafe.

    A regression shifts such rows along with the covariates, though they cannot move.
    """
    cohort = analysis.cohort
    piles = list(_piles(analysis)) if analysis.assumes(Assumption.CONTINUOUS) else []
    # Without covariates, empirical errors keep the pile as it is.
    if not piles or (not cohort.covariates and analysis.kind.is_stepped):
        return []
    share, group, end, value = max(piles)
    suggested = [
        limits_for(sample.marker, [found.value for found in piles if found.group == sample.name])
        for sample in cohort.samples
    ]
    argument = written(tightest(cohort.limits, *suggested))
    rows = "rows, by weight," if cohort.is_weighted else "rows"
    refused = " and another method" if "detection_limits" in analysis.traits.refuses else ""
    return [
        f"{share:.0%} of the {group} {rows} share the {end} value of {cohort.marker.text}, "
        f"{value:g}, as at a detection limit. The model cannot describe such a pile, and may "
        f"invent or hide a covariate's effect. Use {VARYING}{refused}, which models it. If it is a "
        f"limit, you can also pass {argument}{refused}. "
        f"Without a model, {ORDINARY_CURVE}."
    ]


def _piles(analysis: Analysis) -> Iterator[_Pile]:
    """The piles at those ends of each group's marker that no detection limit accounts for."""
    for sample, group in zip(analysis.cohort.samples, analysis.groups, strict=True):
        sides = group.sides()
        # The rows are sorted by the marker, so its ends are the first row and the last.
        for end, row, sign in (("lowest", 0, 1), ("highest", -1, -1)):
            if sides[row] != 0:
                continue
            (share,) = pile_share(sign * sample.marker[None], group.counts, group.weights == 1)
            if share > 0:
                yield _Pile(share, sample.name, end, sample.marker[row])


def pile_share(y: Array, counts: Array | None = None, is_usual: Array | bool = True) -> Array:
    """For each marker, the share of rows tied at its lowest value if they are a pile, and else 0.

    `y` is (markers, rows), with NaN where missing; negate it for the highest value. The result is
    (markers,). `counts`, (1, rows), are sampling weights, which enter the share but not the numbers
    of rows. `is_usual`, (rows,), is False for the rows that the fit down-weights.
    """
    tied = _is_lowest(y)
    n_tied = tied.sum(axis=1)
    n_next = _is_lowest(np.where(tied, np.nan, y)).sum(axis=1)
    masses = np.isfinite(y) * (1 if counts is None else counts)
    share = average(tied, masses)[:, 0]

    stands_out = (n_tied > _PILE_RATIO * n_next) & (tied & is_usual).any(axis=1)
    is_small_pile = (share >= _SMALL_PILE_SHARE) & (n_tied >= _SMALL_PILE_ROWS)
    is_large_pile = (share >= _LARGE_PILE_SHARE) & (n_tied >= _LARGE_PILE_ROWS)
    return np.where(np.where(stands_out, is_small_pile, is_large_pile), share, 0)


def _is_lowest(y: Array) -> Array:
    """Which of the (markers, rows) values equal their marker's minimum, ignoring NaN."""
    return y == np.fmin.reduce(y, axis=1, keepdims=True)  # nanmin would warn if all are NaN


def unmodelled_range(analysis: Analysis) -> Iterator[str]:
    """A rating, or a ceiling that the values crowd towards, under errors that know of neither."""
    cohort = analysis.cohort
    is_counted = not cohort.covariates and analysis.kind.is_stepped
    if is_counted or not analysis.assumes(Assumption.CONTINUOUS):
        return
    markers, marker = [sample.marker for sample in cohort.samples], cohort.marker.text
    if (ties := ties_of(cohort)).is_rating:
        yield (
            f"{marker} takes only {len(ties.values)} values, like a rating, and this model treats "
            f"it as continuous. Use {VARYING}, which gives each value its probability."
        )
    elif (ceiling := ceiling_of(markers)) and ceiling not in cohort.limits:
        yield (
            f"{marker} seems to be bounded by 0 and {ceiling:g}, which this model does not know: "
            "thresholds and centiles may pass the bound, and their rates may be far off. "
            f"Use {VARYING} with transform='auto'."
        )


def misplaced_limits(analysis: Analysis) -> Iterator[str]:
    """Limits that seem to be in a column's unit, though the left side is a function of it."""
    cohort = analysis.cohort
    if cohort.limits == NO_LIMITS or (raw := cohort.raw_marker) is None:
        return
    (column,) = cohort.marker.uses
    sides = np.concatenate([group.sides() for group in analysis.groups])
    for side, limit in zip((-1, 1), cohort.limits, strict=True):
        censored = sides == side
        if len(np.unique(raw[censored])) <= _MOST_FILLS:
            continue
        # The share that the limit would censor, were it in the column's own unit.
        share_if_raw = np.mean(raw <= limit if side < 0 else raw >= limit)
        if 0 < share_if_raw < min(_MOST_CENSORED, censored.mean()):
            yield (
                f"{written(cohort.limits)} censors {censored.mean():.0%} of the rows, with "
                f"many different values of {column}. Limits are on the scale of "
                f"{cohort.marker.text}. If {limit:g} is a value of {column}, transform it "
                f"likewise, or write {spelt(column)} on the left and use transform=."
            )
