"""Fitting one candidate to one group, and refusing a fit that has no scale."""

import numpy as np

from rocreg._errors import ORDINARY_CURVE, RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import COLLAPSED_SCALE, Options, negligible_scale
from rocreg._groups.group import Group, as_points
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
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
            f"{middle:g}, as at a detection limit. {ORDINARY_CURVE}; fit it within bands of a "
            "covariate to see that covariate's effect."
        )


def _check_scale(group: Group) -> None:
    y = group.sample.marker
    location, scale = group.prediction
    spread = np.quantile(np.abs(y - location), 0.9)
    if not scale.min() > max(10 * negligible_scale(y), COLLAPSED_SCALE * spread):
        remedy = f"Use fewer terms; {ORDINARY_CURVE}"
        if group.candidate.spread is not None:
            remedy = "A scale_formula can single out a few such rows, so try a simpler one"
        raise RocregError(
            f"the scale is zero or nearly so ({scale.min():.2g}): the model fits most values "
            "exactly, as when they sit at a detection limit or a covariate determines the marker. "
            f"{remedy}."
        )
