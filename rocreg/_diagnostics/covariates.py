"""Where the covariates leave a fit with little to rest on."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import is_discrete
from rocreg._errors import listed, listed_numbers
from rocreg._groups.group import Group
from rocreg._input.cohort import Cohort, Sample
from rocreg._input.formula import Terms
from rocreg._support.types import Array

FEW_ROWS = 5
_MOST_FAR = 0.1  # of the rows
_FAR_TAILS = 8  # times the span of the outer quarter of the other rows
_END_LEVERAGE = 0.8  # of the last two rows together
_END_SHIFT = 4, 10  # scales, without the last row and without the last two
_LEAST_BEYOND = 4  # rows
_WIDEST_GAP = 0.15  # of the range


def rare_levels(cohort: Cohort, sample: Sample, names: Sequence[str]) -> list[str]:
    """The factor levels that a group's fit estimates from a handful of rows."""
    return [
        f"{name} = {level} ({count})"
        for name in names
        if is_discrete(cohort, name)
        for level, count in sample.covariates[name].value_counts().items()
        if count < FEW_ROWS
    ]


def far_values(cohort: Cohort, sides: Sequence[Terms]) -> Iterator[str]:
    for name in cohort.covariates:
        positions, values = _far_rows(cohort, name, " ".join(side.text for side in sides))
        if len(values):
            shown = listed_numbers(pd.unique(values))
            rows = listed(cohort.table.frame.index[positions])
            yield (
                f"Column {name!r} has {shown} in "
                f"{'row' if len(values) == 1 else f'{len(values)} rows:'} {rows}, far from all its "
                f"other values. That alone can erase or invent an effect of {name}. If it is a "
                "missing-value code or a slip, replace it with NaN."
            )


def _far_rows(cohort: Cohort, name: str, formula: str) -> tuple[Array, Array]:
    """The positions and values of the rows whose covariate lies far from all the others."""
    samples = [sample for sample in cohort.samples if name in sample.covariates]
    if is_discrete(cohort, name):
        return np.empty(0, int), np.empty(0)
    values = np.concatenate([sample.covariates[name] for sample in samples])
    x = values
    if re.search(rf"log\w*\((Q\(.)?{re.escape(name)}\b", formula) and x.min() >= 0:
        x = np.log(x) if x.min() > 0 else np.log1p(x)  # as the model sees it
    ordered = np.sort(x)
    far = (x > _last_usual(ordered)) | (x < -_last_usual(-ordered[::-1]))
    positions = np.concatenate([sample.positions for sample in samples])[far]
    return np.sort(positions), values[far][positions.argsort()]


def _last_usual(x: Array) -> float:
    """Of sorted values, the highest before a gap that is wider than all below it.

    A skewed covariate has wide gaps too, so the gap must dwarf the tail, unless the sign changes.
    """
    last = np.arange(len(x) - 1 - max(1, int(_MOST_FAR * len(x))), len(x) - 1)
    gap, span, tail = x[last + 1] - x[last], x[last] - x[0], x[last] - x[3 * last // 4]
    changes_sign = (x[last] <= 0) & (x[last + 1] > 0)
    is_far = (span > 0) & (gap > span) & ((gap > _FAR_TAILS * tail) | changes_sign)
    return float(x[last[is_far.argmax()]] if is_far.any() and len(x) > 20 else np.inf)


def loose_ends(analysis: Analysis, group: Group) -> list[str]:
    """The ends of a covariate's range at which one or two rows decide the curve."""
    found = []
    for name in group.candidate.mean.uses:
        if is_discrete(analysis.cohort, name):
            continue
        x = group.sample.covariates[name].to_numpy()
        for sign in (1, -1):
            last = np.argpartition(sign * x, [0, 1])[:2]
            if group.estimator.leverages(last).sum() > _END_LEVERAGE and _moves_without(
                group, last
            ):
                found.append(f"{name} = {x[last[0]]:g}")
    return found


def _moves_without(group: Group, rows: Array) -> bool:
    """Whether the fit at the first of two rows moves far when it, or both, are left out."""
    counts = np.ones((2, len(group.sample)))
    counts[:, rows[0]] = counts[1, rows[1]] = 0
    counts *= 1 if group.counts is None else group.counts
    states, fitted = group.estimator.refit(np.tile(group.y, (2, 1)), counts, group.state)
    location, scale = (values[rows[0]] for values in group.prediction)
    shift = np.abs(group.estimator.predict(states)[0][:, rows[0]] - location)
    return bool((~fitted | (shift / scale > _END_SHIFT)).any())


def barely_reached(analysis: Analysis, group: Group, rows: pd.DataFrame) -> list[str]:
    """The covariate values in `rows` that hardly any of the group's rows reach or come near."""
    found = []
    for name in group.covariates:
        if not is_discrete(analysis.cohort, name):
            x, at = np.sort(group.sample.covariates[name]), np.unique(rows[name])
            reach = _WIDEST_GAP * (x[-1] - x[0])
            beyond = np.minimum(x.searchsorted(at, "right"), len(x) - x.searchsorted(at))
            near = x.searchsorted(at + reach, "right") - x.searchsorted(at - reach)
            if len(thin := at[(beyond < _LEAST_BEYOND) | (near == 0)]):
                found.append(f"{name} = {listed_numbers(thin)}")
    return found


def differing_references(analysis: Analysis) -> Iterator[str]:
    """Coefficients that share a name in the two groups but not a meaning."""
    for designs in zip(*(group.designs for group in analysis.groups), strict=True):
        first, second = (design.references for design in designs)
        for name in first:
            if first[name] != second.get(name, first[name]):
                yield (
                    f"The coefficients of {name} have different reference levels: "
                    f"{listed(first[name])} in the nondiseased and {listed(second[name])} in the "
                    "diseased. The AUC is not affected. To compare them, choose a level that both "
                    "groups have, with C(column, Treatment(level))."
                )
