"""Fitting one candidate to one group, and refusing a fit that has no scale."""

from dataclasses import replace

import numpy as np

from rocreg._distributions.axis import Axis
from rocreg._distributions.kinds import KINDS
from rocreg._errors import ORDINARY_CURVE, VARYING, RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import COLLAPSED_SCALE, Options, negligible_scale
from rocreg._groups.binding import bind, inner_ranges, observed
from rocreg._groups.fitting_varying import fit_varying, mean_design
from rocreg._groups.group import Group
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
from rocreg._input.limits import limits_for, sides_of, tightest, written
from rocreg._support.progress import tick
from rocreg._support.types import NO_LIMITS, Array, Limits

_AT_LARGE = 0.9  # the quantile of the absolute residuals beside which a scale may count as zero
_ABOVE_ROUNDING = 10  # times: a scale nearer to the marker's rounding error counts as zero too
# A scale formula is held constant over so many rows at each end of a covariate, and then over more,
# if the scale falls there to less than a share of its least value elsewhere. A line rests on all
# the rows, so a steep one may well be right.
_END_ROWS, _COLLAPSING_CURVE, _COLLAPSING_LINE = (5, 15), 0.5, 0.02
_LEAST_ROWS_TO_HOLD = 4  # times those rows, so that at least half of the group is left as it is
_DOMINANT_WEIGHT = 0.2  # of a group's: a row with more is the likely cause of a zero scale


def fit_group(sample: Sample, candidate: Candidate, options: Options, axis: Axis) -> Group:
    tick()
    traits = ESTIMATORS[options.method].traits
    try:
        if len(sample) > traits.most_rows:
            raise RocregError(
                f"{len(sample):,} rows are beyond the {options.method} method's limit of "
                f"{traits.most_rows:,} a group. Use a spline with method='huber' or 'ols', "
                "and scale_formula."
            )
        if KINDS[options.errors].varies:
            return fit_varying(sample, candidate, options, axis, _regression)
        return _regression(sample, candidate, options, axis)
    except RocregError as error:
        raise RocregError(f"For {candidate.marker} in the {sample.name} group, {error}") from None


def _regression(sample: Sample, candidate: Candidate, options: Options, axis: Axis) -> Group:
    if not _is_ordinary_curve(sample, options, axis):
        _check_marker_varies(sample.marker, axis.limits, ESTIMATORS[options.method].traits.robust)
    group = _fitted(sample, candidate, options, axis, _designs(sample, candidate, options))
    for n_rows in _END_ROWS:
        if held := _ends_to_hold(group, n_rows):
            designs = _designs(sample, candidate, options, held)
            group = _fitted(sample, candidate, options, axis, designs)
    _check_scale(group)
    return group


def _fitted(
    sample: Sample, candidate: Candidate, options: Options, axis: Axis, designs: tuple[Design, ...]
) -> Group:
    seen = observed(sample, axis)
    options = replace(options, needs_scale=not _is_ordinary_curve(sample, options, axis))
    estimator = bind(designs, seen, options)
    return Group(
        sample, candidate, options, axis, seen.y, designs, estimator, *estimator.fit(seen.y)
    )


def _is_ordinary_curve(sample: Sample, options: Options, axis: Axis) -> bool:
    """Whether the fitted distribution is that of the rows themselves, whatever their scale."""
    has_model = sample.covariates.shape[1] > 0 or axis.limits != NO_LIMITS
    is_robust = ESTIMATORS[options.method].traits.robust
    return KINDS[options.errors].is_stepped and not (has_model or is_robust)


def _designs(
    sample: Sample, candidate: Candidate, options: Options, held: dict[str, Limits] | None = None
) -> tuple[Design, ...]:
    """Of the mean and of any scale formula, which is constant beyond the ranges in `held`."""
    if KINDS[options.errors].varies:
        mean = mean_design(sample, candidate)
    else:
        mean = Design(candidate.mean, sample.covariates)
    if candidate.spread is None:
        return (mean,)
    return mean, Design(candidate.spread, sample.covariates, intercept="+ 1", held=held)


def _ends_to_hold(group: Group, n_rows: int) -> dict[str, Limits]:
    """If the scale collapses in a covariate's outermost rows: the ranges without so many rows.

    A flexible mean passes near a lone row. A flexible scale then shrinks there, which draws the
    mean nearer still, until the scale is zero. Holding it constant over the last rows stops that.
    """
    if group.candidate.spread is None or len(group.sample) < _LEAST_ROWS_TO_HOLD * n_rows:
        return {}
    held = inner_ranges(group.sample, group.candidate.spread, n_rows)
    scale, is_inner = group.prediction[1], np.ones(len(group.sample), dtype=bool)
    for name, (low, high) in held.items():
        is_inner &= group.sample.covariates[name].between(low, high).to_numpy()
    is_curved = group.designs[1].smooths or group.designs[1].knots
    least = (_COLLAPSING_CURVE if is_curved else _COLLAPSING_LINE) * scale[is_inner].min()
    return held if scale.min() < least else {}


def _check_marker_varies(marker: Array, limits: Limits, robust: bool) -> None:
    if len(y := marker[sides_of(marker, limits) == 0]) < 2:
        return  # the estimator says that they are too few
    middle = y[len(y) // 2]  # sorted, so a value that most rows share stands here
    shared, kind = int((y == middle).sum()), "marker" if len(y) == len(marker) else "measured"
    if shared == len(marker):
        raise RocregError(
            f"the scale is zero: the marker is {middle:g} in all {len(y)} rows. Check the column "
            f"and any filter on the table. Without a model, {ORDINARY_CURVE}."
        )
    if shared == len(y) or (robust and shared > len(y) / 2):
        remedy = ""
        if middle in marker[[0, -1]] and len(np.unique(y)) > 2:
            argument = written(tightest(limits, limits_for(y, [middle])))
            remedy = f"If it is a limit, you can also pass {argument} to fit. "
        scale = "robust scale" if robust else "scale"
        without = "a model" if limits == NO_LIMITS else "a model or limits"
        raise RocregError(
            f"the {scale} is zero or meaningless: {shared} of {len(y)} {kind} values equal "
            f"{middle:g}, as at a detection limit or in a rating. Use {VARYING}, which models such "
            f"a marker. {remedy}Without {without}, {ORDINARY_CURVE}."
        )


def _check_scale(group: Group) -> None:
    if not group.options.needs_scale:
        return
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
        for_ties = "" if group.kind.varies else f" or, for a rating or a pile, {VARYING}"
        remedy = f"Use fewer terms{for_ties}; {ORDINARY_CURVE}"
        if group.candidate.spread is not None:
            remedy = "A scale_formula can single out a few such rows, so try a simpler one"
        raise RocregError(
            f"the scale is zero or nearly so ({scale.min():.2g}): the model fits most values "
            "exactly, as when they sit at a detection limit or a covariate determines the marker. "
            f"{remedy}."
        )
