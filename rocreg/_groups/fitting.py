"""Fitting one candidate to one group, and refusing a fit that has no scale."""

import numpy as np

from rocreg._distributions.transform import Axis
from rocreg._errors import ORDINARY_CURVE, RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import COLLAPSED_SCALE, Options, negligible_scale
from rocreg._groups.binding import bind, observed
from rocreg._groups.group import Group
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
from rocreg._input.limits import limits_for, sides_of, written
from rocreg._support.types import Array


def fit_group(sample: Sample, candidate: Candidate, options: Options, axis: Axis) -> Group:
    seen, traits = observed(sample, axis), ESTIMATORS[options.method].traits
    y = seen.y
    try:
        if len(y) > traits.most_rows:
            raise RocregError(
                f"{len(y):,} rows are beyond the {options.method} method's limit of "
                f"{traits.most_rows:,} a group. Use a spline with method='huber' or 'ols', "
                "and scale_formula."
            )
        if len(measured := sample.marker[sides_of(y, seen.limits) == 0]):
            _check_marker_varies(measured, traits.robust, sample.marker[[0, -1]])
        estimator = bind(designs := designs_of(sample, candidate), seen, options)
        group = Group(sample, candidate, options, axis, y, designs, estimator, *estimator.fit(y))
        _check_scale(group)
    except RocregError as error:
        raise RocregError(f"In the {sample.name} group, {error}") from None
    return group


def designs_of(sample: Sample, candidate: Candidate) -> tuple[Design, ...]:
    mean, spread = Design(candidate.mean, sample.covariates), candidate.spread
    return (mean,) if spread is None else (mean, Design(spread, sample.covariates, intercept="+ 1"))


def _check_marker_varies(y: Array, robust: bool, ends: Array) -> None:
    middle = y[len(y) // 2]  # sorted, so a value that most rows share stands here
    shared = int((y == middle).sum())
    if len(y) > 1 and shared == len(y):
        raise RocregError(
            f"the scale is zero: the marker is {middle:g} in all {len(y)} rows. No method can "
            "model a constant; check the marker column and any filter on the table."
        )
    if robust and len(y) > 1 and shared > len(y) / 2:
        remedy = (
            f"If it is one, pass {written(limits_for(y, [middle]))}. " if middle in ends else ""
        )
        raise RocregError(
            f"the robust scale is zero or meaningless: {shared} of {len(y)} marker values equal "
            f"{middle:g}, as at a detection limit. {remedy}Without a model, {ORDINARY_CURVE}."
        )


def _check_scale(group: Group) -> None:
    y = group.y
    location, scale = group.prediction
    spread = np.quantile(np.abs(y - location), 0.9)
    if not scale.min() > max(10 * negligible_scale(y), COLLAPSED_SCALE * spread):
        if group.counts is not None and (share := group.counts.max() / group.counts.sum()) > 0.2:
            raise RocregError(
                f"one row, whose marker is {group.sample.marker[group.counts.argmax()]:g}, carries "
                f"{share:.0%} of the weights and has become the fit. Check it, or trim the weights."
            )
        remedy = f"Use fewer terms; {ORDINARY_CURVE}"
        if group.candidate.spread is not None:
            remedy = "A scale_formula can single out a few such rows, so try a simpler one"
        raise RocregError(
            f"the scale is zero or nearly so ({scale.min():.2g}): the model fits most values "
            "exactly, as when they sit at a detection limit or a covariate determines the marker. "
            f"{remedy}."
        )
