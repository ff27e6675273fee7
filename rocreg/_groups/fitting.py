"""Fitting one candidate to one group, and refusing a fit that has no scale."""

import numpy as np

from rocreg._distributions.axis import Axis
from rocreg._errors import ORDINARY_CURVE, RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import COLLAPSED_SCALE, Options, negligible_scale
from rocreg._groups.binding import bind, observed
from rocreg._groups.group import Group
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
from rocreg._input.limits import limits_for, sides_of, tightest, written
from rocreg._support.types import NO_LIMITS, Array, Limits

_AT_LARGE = 0.9  # the quantile of the absolute residuals beside which a scale may count as zero
_ABOVE_ROUNDING = 10  # times: a scale nearer to the marker's rounding error counts as zero too
_DOMINANT_WEIGHT = 0.2  # of a group's: a row with more is the likely cause of a zero scale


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
        _check_marker_varies(sample.marker, axis.limits, traits.robust)
        estimator = bind(designs := designs_of(sample, candidate), seen, options)
        group = Group(sample, candidate, options, axis, y, designs, estimator, *estimator.fit(y))
        _check_scale(group)
    except RocregError as error:
        raise RocregError(f"In the {sample.name} group, {error}") from None
    return group


def designs_of(sample: Sample, candidate: Candidate) -> tuple[Design, ...]:
    mean, spread = Design(candidate.mean, sample.covariates), candidate.spread
    return (mean,) if spread is None else (mean, Design(spread, sample.covariates, intercept="+ 1"))


def _check_marker_varies(marker: Array, limits: Limits, robust: bool) -> None:
    if len(y := marker[sides_of(marker, limits) == 0]) < 2:
        return  # the estimator says that they are too few
    middle = y[len(y) // 2]  # sorted, so a value that most rows share stands here
    shared, kind = int((y == middle).sum()), "marker" if len(y) == len(marker) else "measured"
    if shared == len(marker):
        raise RocregError(
            f"the scale is zero: the marker is {middle:g} in all {len(y)} rows. No method can "
            "model a constant; check the marker column and any filter on the table."
        )
    if shared == len(y) or (robust and shared > len(y) / 2):
        remedy = ""
        if middle in marker[[0, -1]] and len(np.unique(y)) > 2:
            argument = written(tightest(limits, limits_for(y, [middle])))
            remedy = f"If it is one, pass {argument} to fit. "
        scale = "robust scale" if robust else "scale"
        without = "a model" if limits == NO_LIMITS else "a model or limits"
        raise RocregError(
            f"the {scale} is zero or meaningless: {shared} of {len(y)} {kind} values equal "
            f"{middle:g}, as at a detection limit. {remedy}Without {without}, {ORDINARY_CURVE}."
        )


def _check_scale(group: Group) -> None:
    y = group.y
    location, scale = group.prediction
    spread = np.quantile(np.abs(y - location), _AT_LARGE)
    if not scale.min() > max(_ABOVE_ROUNDING * negligible_scale(y), COLLAPSED_SCALE * spread):
        if (
            group.counts is not None
            and (share := group.counts.max() / group.counts.sum()) > _DOMINANT_WEIGHT
        ):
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
