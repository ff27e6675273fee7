"""A marker with many ties gets a regression on ranks, beside the analysis's own model.

It serves only the covariate-adjusted curve. An ordinary regression would break the ties by the
rows' fitted means, however small the differences between those are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rocreg._errors import RocregError, quietly
from rocreg._marker.recording import Recording
from rocreg._models.base import Group
from rocreg._models.rank.intervals import Recorded, intervals_of
from rocreg._models.rank.model import NOT_CONVERGED, RankFit, RankRegression
from rocreg._models.rank.refits import RankRefits
from rocreg._regression import made_linear

# From so many nondiseased rows, one step mostly gives the standard error of full refits to 2%, and
# to 5% where the covariates move the marker by several of its levels.
_ROWS_FOR_ONE_STEP = 2000
# It is too small where the fit rests on fewer rows than this, as at a site with few controls.
_LEAST_LOCAL_ROWS = 50
# So many diseased rows may lie there all the same, if they are a small share of the diseased.
# Their own error then outweighs the fit's.
_MOST_THINLY_PLACED = 10
_SMALL_SHARE = 0.05


@dataclass(frozen=True)
class RankModel:
    """This is the regression on ranks of one analysis, fitted to its rows."""

    regression: RankRegression
    groups: tuple[Recorded, Recorded]  # the nondiseased and the diseased rows, as intervals
    fit: RankFit
    estimate: RankRefits  # the fit, in the form of its refits
    takes_one_step: bool  # whether one step will do for each refit
    # The refits to the analysis's own resamples are kept here, by their chunk, once they are made.
    refits: dict[int, RankRefits] = field(default_factory=dict, repr=False)

    @classmethod
    def if_needed(cls, groups: Sequence[Group], recording: Recording) -> "RankModel | None":
        """Fit the regression on ranks, and return it if the marker's ties call for it.

        The result is None where the groups' own regression blurs the ties, or there are too few to
        matter. The model of the nondiseased must be able to take every diseased row, which
        `placer_of` checks first, since it can say what to do.
        """
        if not groups[0].covariates or not recording.has_ties_that_matter:
            return None
        with quietly():  # the adjusted curve has its own warning of extrapolation
            regression = _rank_regression(groups)
        intervals, typical_distance = _rows_as_intervals(groups, recording)
        fit = regression.fit(intervals, np.array([[typical_distance]]))
        if not regression.is_needed(fit, intervals[0], [recording])[0]:
            return None
        if fit.n_unsettled:
            raise RocregError(NOT_CONVERGED.format(where=""))
        estimate = RankRefits(fit.coefficients, regression.yardstick(fit, intervals[0]))
        takes_one_step = _is_well_known(regression, fit, intervals[0], groups[0].sample.size)
        return cls(regression, intervals, fit, estimate, takes_one_step)


def _is_well_known(
    regression: RankRegression, fit: RankFit, nondiseased: Recorded, effective_size: float
) -> bool:
    """Say whether the fit rests on many nondiseased rows, in all and wherever the diseased lie.

    With H the penalised information, and h that of one row, the fit at the covariates z is as
    precise as a mean of 1 / (h z'H⁻¹z) rows. H is taken without any weights, which would make a few
    controls count as many.
    """
    if effective_size < _ROWS_FOR_ONE_STEP:
        return False
    basis, ones = regression.basis, np.ones(nondiseased.counts.shape)
    unweighted = fit._replace(weights=(ones, fit.weights[1]))
    model = regression.working_model(unweighted, nondiseased._replace(counts=ones))
    # The basis starts with a constant column, whose information is n h times its square.
    of_one_row = model.information[0, 0, 0] / basis.constant**2 / basis.n_rows
    information = model.penalised(fit.penalty / nondiseased.counts.mean())[0]
    z = regression.at_diseased @ basis.to_design
    variances = (z @ np.linalg.inv(information) * z).sum(axis=1)
    n_thinly_placed = (of_one_row * variances > 1 / _LEAST_LOCAL_ROWS).sum()
    return bool(n_thinly_placed <= min(_MOST_THINLY_PLACED, _SMALL_SHARE * len(z)))


def _rank_regression(groups: Sequence[Group]) -> RankRegression:
    """Set up a regression on ranks with the nondiseased group's formula and its fitted scale."""
    nondiseased, diseased = groups
    terms = nondiseased.candidate.mean
    if nondiseased.traits.is_smoother:  # a penalised spline stands in for the kernel's curve
        terms = replace(terms, text=f"s({terms.text})")
    _, scale_at_nondiseased = nondiseased.prediction
    _, scale_at_diseased = nondiseased.predict(nondiseased.points(diseased.sample.covariates))
    relative_scales = tuple(
        scale / nondiseased.typical_scale for scale in (scale_at_nondiseased, scale_at_diseased)
    )
    return RankRegression.of(
        terms,
        [group.sample for group in groups],
        made_linear(nondiseased.options),
        relative_scales=relative_scales,
    )


def _rows_as_intervals(
    groups: Sequence[Group], recording: Recording
) -> tuple[tuple[Recorded, Recorded], float]:
    """Return both groups' rows as the intervals that their values stand for, in a batch of one.

    The second result is the marker's typical distance. All are on the transformed scale.
    """
    markers = [group.sample.marker for group in groups]
    intervals, typical_distance = intervals_of(recording, groups[0].axis.transform, markers)
    nondiseased, diseased = (
        Recorded(
            lower[None],
            upper[None],
            np.ones((1, len(lower))) if group.counts is None else group.counts,
        )
        for group, (lower, upper) in zip(groups, intervals, strict=True)
    )
    return (nondiseased, diseased), typical_distance
