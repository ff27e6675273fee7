"""Fitting one group, and choosing among its candidates."""

from typing import Any

import numpy as np

from rocreg._errors import RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import COLLAPSED_SCALE, Options, negligible_scale
from rocreg._groups.group import Group, as_points
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
from rocreg._support.parallel import run_tasks
from rocreg._support.types import Array


def fit_group(sample: Sample, candidate: Candidate, options: Options) -> Group:
    y = sample.marker
    kind = ESTIMATORS[options.method]
    try:
        if len(y) > kind.traits.most_rows:
            raise RocregError(
                f"{len(y):,} rows are beyond the {options.method} method's limit of "
                f"{kind.traits.most_rows:,} a group. Use a spline with method='huber' or 'ols', "
                "and scale_formula."
            )
        _check_marker_varies(y, kind.traits.robust)
        designs = [Design(candidate.mean, sample.covariates)]
        if candidate.spread is not None:
            designs.append(Design(candidate.spread, sample.covariates, intercept="+ 1"))
        points = as_points([design.matrix() for design in designs])
        names = designs[0].names, [name for design in designs[1:] for name in design.names]
        estimator = kind(points, names, y, options)
        group = Group(sample, candidate, options, tuple(designs), estimator, *estimator.fit(y))
        _check_scale(group)
    except RocregError as error:
        raise RocregError(f"In the {sample.name} group, {error}") from None
    return group


def _check_marker_varies(y: Array, robust: bool) -> None:
    middle = y[len(y) // 2]  # sorted, so a value that most rows share stands here
    shared = int((y == middle).sum())
    if len(y) > 1 and shared == len(y):
        raise RocregError(
            f"the scale is zero: the marker is {middle:g} in all {len(y)} rows. No method can "
            "model a constant; check the marker column and any filter on the table."
        )
    if robust and len(y) > 1 and shared > len(y) / 2:
        raise RocregError(
            f"the robust scale is zero or meaningless: {shared} of {len(y)} marker values equal "
            f"{middle:g}, as at a detection limit. method='ols' will work, and with 'marker ~ 1' "
            "gives the ordinary empirical ROC curve."
        )


def _check_scale(group: Group) -> None:
    y = group.sample.marker
    location, scale = group.prediction
    spread = np.quantile(np.abs(y - location), 0.9)
    if not scale.min() > max(10 * negligible_scale(y), COLLAPSED_SCALE * spread):
        remedy = "Use method='ols' or fewer terms" if group.traits.robust else "Use fewer terms"
        if group.candidate.spread is not None:
            remedy = "A scale_formula can single out a few such rows, so try a simpler one"
        raise RocregError(
            f"the scale is zero or nearly so ({scale.min():.2g}): the model fits most values "
            "exactly, as when they sit at a detection limit or a covariate determines the marker. "
            f"{remedy}."
        )


def select_group(
    sample: Sample, candidates: list[Candidate], options: Options
) -> tuple[Group, list[dict[str, Any]]]:
    """The candidate with the lowest criterion (the first, if equal), and a record of each."""
    best: Group | None = None

    def attempt(candidate: Candidate) -> tuple[float, str]:
        nonlocal best
        try:
            group = fit_group(sample, candidate, options)
        except RocregError as error:
            return np.nan, str(error)
        if len(candidates) > 1 and np.isinf(group.score):
            return np.nan, "A coefficient rests on outliers alone, so the rAIC is undefined."
        if best is None or group.score < best.score - 1e-8:
            best = group
        return group.score, ""

    outcomes = run_tasks(attempt, candidates, label=f"Selecting ({sample.name})")
    if best is None:
        first = f"No candidate can be fitted. For {candidates[0].formula}: "
        raise RocregError(first * (len(candidates) > 1) + outcomes[0][1])
    return best, [
        {
            "group": sample.name,
            "formula": candidate.formula,
            **candidate.values,
            "raic": score,
            "selected": candidate is best.candidate,
            "criterion": best.traits.criterion,
            "skipped": reason,
        }
        for candidate, (score, reason) in zip(candidates, outcomes, strict=True)
    ]
