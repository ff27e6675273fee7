"""Each person's value is scored under the model at that person's covariates."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.row_statistic import equal_rows
from rocreg._cohort.extent import Extent
from rocreg._distributions.pair import Pair
from rocreg._errors import DataWarning, ExtrapolationWarning, listed, quietly, warn
from rocreg._measures.single_values import Ratios
from rocreg._models.fitted import conditional_at, pair_at
from rocreg._support.parallel import run_tasks
from rocreg._support.types import Array

# So many people are scored together. This sets only speed and memory.
_PEOPLE_AT_ONCE = 2**10


class Scored:
    """This holds some people's values, with the model's distributions at their covariates.

    The model is computed once for all the people who have the same covariates. Unless they
    suit both groups' models, the nondiseased stand in for the diseased in `pair`, so that only
    what it says of the nondiseased means anything.

    Attributes
    ----------
    marker : (people,) array
        Their values, in the marker's unit.
    y : (people,) array
        The same values on the scale of the measures: transformed, with high meaning disease.
    """

    def __init__(
        self, model: FittedModel, rows: pd.DataFrame, marker: Array, *, suits_both: bool
    ) -> None:
        self.model = model
        self.suits_both = suits_both
        self.marker = marker
        self.y = model.axis.inward(marker)
        first_people, self._point_of_person = equal_rows(rows)
        distinct_rows = rows.iloc[first_people]
        with quietly():  # the callers warn of extrapolation once, for all the people
            self._points = (
                model.points(distinct_rows)
                if suits_both
                else (model.groups[0].points(distinct_rows),) * 2
            )
        self._has_covariates = not rows.columns.empty

    @cached_property
    def _pair_at_points(self) -> Pair:
        """Return both groups' estimated distributions at each distinct set of covariates."""
        fits = self.model.batch().fits
        return pair_at(fits if self.suits_both else (fits[0],) * 2, self._points)

    @cached_property
    def pair(self) -> Pair:
        """Return both groups' estimated distributions, with one point for each person."""
        return self._pair_at_points.part(slice(None), self._point_of_person)

    def shares_below(self) -> Array:
        """Return the (people,) share of the first group, the nondiseased, below each value."""
        distribution = conditional_at(self.model.groups[0].estimate, self._points[0])
        return measures.share_below(distribution[:, self._point_of_person], self.y, self.model.sign)

    def ratios(self) -> Ratios:
        """Return the likelihood ratio f₁(y | x) / f₀(y | x) of each person's value y.

        It needs densities, so it uses the groups' smoothed fits. But with empirical distributions
        and no covariates, a value that many rows share gets the ratio that was counted there.
        It is NaN for people whom the model of the diseased cannot take.
        """
        model = self.model
        if not self.suits_both:
            return Ratios(*np.full((2, len(self.y)), np.nan))
        smooth_pair = pair_at(tuple(group.smoothed for group in model.groups), self._points)
        ratios = measures.value_ratio(smooth_pair, self._point_of_person, self.y, model.sizes)
        if model.kind.is_stepped and not self._has_covariates:
            return measures.with_atoms(ratios, self._pair_at_points, self.y, model.sizes)
        return ratios


def for_each_person(
    model: FittedModel,
    rows: pd.DataFrame,
    marker: Array,
    suits_both: Array,
    measure: Callable[[Scored], list[Array]],
) -> Array:
    """Score people in chunks, given their covariates `rows` and their (people,) `marker`.

    `suits_both` marks those whom the model of the diseased can take too. `measure` returns a list
    of (people,) arrays for a chunk. The result is (quantities, people).
    """
    order = np.argsort(equal_rows(rows)[1], kind="stable")  # equal covariates then share a chunk
    chunks = [
        people[start : start + _PEOPLE_AT_ONCE]
        for people in (order[suits_both[order]], order[~suits_both[order]])
        for start in range(0, len(people), _PEOPLE_AT_ONCE)
    ]

    def score_chunk(chunk: Array) -> Array:
        people = Scored(model, rows.iloc[chunk], marker[chunk], suits_both=suits_both[chunk[0]])
        return np.stack(measure(people))

    results = np.hstack(run_tasks(score_chunk, chunks, label="Scoring", progress=model.progress))
    return results[:, np.argsort(np.concatenate(chunks))]


def warn_if_extrapolated(
    model: FittedModel, rows: pd.DataFrame, suits_both: Array, labels: pd.Index
) -> Array:
    """Warn once of the people at whose covariates `rows` a group's model is extrapolated.

    The warning repeats those that any other table gives there, and names the people by their
    `labels`. Only those that `suits_both` marks are held against the diseased. Return their mask.
    """
    is_outside = np.zeros(len(rows), dtype=bool)
    with quietly() as causes:
        for group, is_asked in zip(
            model.groups, (np.ones_like(suits_both), suits_both), strict=False
        ):
            people = np.flatnonzero(is_asked)
            is_beyond = _is_extrapolated(group.extent, rows[group.covariates].iloc[people])
            if is_beyond.any():
                is_outside[people[is_beyond]] = True
                group.points(rows.iloc[people[is_beyond][:_PEOPLE_AT_ONCE]])  # this warns
    if is_outside.any():
        warn(
            f"{is_outside.sum()} people (rows {listed(labels[is_outside])}) lie outside the "
            f"covariates that the model was fitted on. {' '.join(causes)}",
            ExtrapolationWarning,
        )
    return is_outside


def _is_extrapolated(extent: Extent, rows: pd.DataFrame) -> Array:
    """Mark the rows of covariates that lie where one group has nobody.

    A level that the group lacks is not marked, as long as it can borrow from two or more others.
    """
    is_beyond = np.zeros(len(rows), dtype=bool)
    for name, mask in extent.beyond(rows).items():
        if name not in extent.factors or len(extent.factors[name].taken) == 1:
            is_beyond |= mask
    return is_beyond


def warn_if_impossible(model: FittedModel, marker: Array) -> None:
    """Warn of new people's values that the fitted marker cannot take, such as a negative level."""
    if n_impossible := model.axis.range.is_impossible(marker).sum():
        warn(
            f"{n_impossible} of the rows have a value of {model.cohort.marker.text} at or beyond "
            "a bound, such as zero, that the fitted data never reach. They are scored as extreme. "
            "If it is a missing-value code, make it NaN.",
            DataWarning,
        )
