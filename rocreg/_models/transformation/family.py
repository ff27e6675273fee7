"""These steps fit the default model to each sample, in the order that `Family` lists them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocreg._cohort.binding import columns_of, inner_ranges
from rocreg._cohort.cohort import Cohort, Sample
from rocreg._data.detection_limits import sides_of
from rocreg._errors import RocregError
from rocreg._formula.candidates import Candidate
from rocreg._formula.design import Design
from rocreg._formula.terms import Terms
from rocreg._marker.axis import Axis
from rocreg._marker.latent_scale import first_latent_scale
from rocreg._marker.named_scales import choose_named_scale
from rocreg._marker.recording import HIGH, LOW, Recording
from rocreg._marker.rounding import Rounding
from rocreg._models.base import Group
from rocreg._models.family import Family, Setting, naming_groups
from rocreg._models.refits import Draw, JointRefitter, Refitted, Sampled
from rocreg._models.regression import Regression, fit_regression
from rocreg._models.transformation import clusters, latent, rounds
from rocreg._models.transformation.baseline import Link
from rocreg._models.transformation.coefficients import Listing, TermColumns
from rocreg._models.transformation.group_fit import GroupRows, Start
from rocreg._models.transformation.model import TransformationGroup
from rocreg._models.transformation.one_step import OneStep
from rocreg._models.transformation.shared_terms import GroupTerms, share
from rocreg._models.transformation.sharing import Sharing
from rocreg._regression.basis import Basis, first_collinear
from rocreg._regression.estimator import Observed, Options
from rocreg._regression.linear import Linear, require_measured
from rocreg._support.types import NO_LIMITS, Array

# The spread and the shape are constant over so many rows at each end of a covariate. A line would
# otherwise let a few far rows set them, or run off beyond them.
_HELD_ROWS = 5


def _as_recorded(axis: Axis, cohort: Cohort, options: Options, recording: Recording) -> Axis:
    """Return the marker's axis, told which values a reported threshold or centile may take.

    Those must not pass an end of the range at which rows are piled up. A marker with a list of
    possible values is discrete. Its range ends at the last of them, unless the scale goes on past
    it, as a rounded measurement's does.
    """
    values = recording.possible_values
    piled_sides = [side for side in (LOW, HIGH) if values is None or not recording.goes_on(side)]
    return replace(axis, is_rating=recording.is_rating).with_range(
        ends=axis.range.ends_of(recording, piled_sides),
        rounding=None if values is None else Rounding.without_gaps(values),
        is_discrete=values is not None,
    )


class _StartedGroup(NamedTuple):
    """This is one group's robust regression and designs, from which its rounds have yet to run."""

    sample: Sample
    candidate: Candidate
    setting: Setting
    observed: Observed
    regression: Regression
    shape_design: Design
    start: Start

    @property
    def terms(self) -> GroupTerms:
        """Return what it takes to match the group's terms with those of the other group."""
        mean, spread, *_ = *self.regression.designs, self.shape_design
        return GroupTerms(self.start, (mean, spread), self.sample.covariates)


def _start_group(sample: Sample, candidate: Candidate, setting: Setting) -> _StartedGroup:
    """Prepare the transformation model of one candidate formula on one group's rows.

    Rounded and piled rows first get a guess at their latent values. The method's own regression of
    those, which outliers cannot lead, is the start from which the rounds maximise the penalised
    likelihood. Its median μ and geometric mean σ become the origin and unit of the coefficients.
    """
    options, recording, axis = setting
    latent_scale = first_latent_scale(recording, axis)
    if axis.limits != NO_LIMITS:
        require_measured(sides_of(sample.marker, axis.limits) == 0)
    observed = axis.observed(sample)
    marker = observed.y if axis.sign > 0 else -observed.y  # a product would always be a copy
    counts = _effective_counts(sample)
    guess = latent.first_guess(marker, latent_scale, counts)

    mean_design = _mean_design(sample, candidate)
    regression = fit_regression(
        replace(sample, marker=axis.sign * guess),
        mean_design,
        candidate.spread,
        replace(options, is_starting_fit=True),
        Axis(axis.sign),  # the guesses are transformed already, and none is censored
    )
    estimator = regression.estimator
    assert isinstance(estimator, Linear)

    # Two values show a location alone. A spread or a shape would only mimic other terms of it.
    is_binary = axis.range.is_discrete and len(recording.values) == 2
    shape_terms = Terms("1") if is_binary else candidate.mean
    shape_design, shape_columns = _shape_design_and_columns(sample, shape_terms, mean_design)
    mean_columns = TermColumns(estimator.basis, mean_design.term_columns)
    spread_columns = None if candidate.spread is None else _spread_columns(regression)
    coefficients = Listing(mean_columns, spread_columns, shape_columns).coefficients()

    rows = GroupRows(
        marker,
        counts,
        weight=np.ones_like if axis.is_rating else estimator.weights,  # a rating has no outliers
        psi=estimator.psi,
        bases=(mean_columns.basis, (spread_columns or shape_columns).basis, shape_columns.basis),
        is_rating=axis.is_rating,
    )
    location, scale = regression.predict()
    location = axis.sign * location
    typical_scale = np.exp(np.log(scale).mean())
    link = Link(coefficients, np.median(location), unit=typical_scale, scale=typical_scale)
    start = Start(link, rows, latent_scale, guess, location, scale)
    if sample.clusters is not None:
        start = clusters.allowing_for(start, sample.cluster_numbers)
    return _StartedGroup(sample, candidate, setting, observed, regression, shape_design, start)


def _finish_groups(started: Sequence[_StartedGroup]) -> list[Group]:
    """Fit two groups together if they share any effects, and otherwise fit each alone."""
    if len(started) == 2:
        starts, sharing = share(*(group.terms for group in started))
        if sharing is not None:
            return _fit_together(started, starts, sharing)
    return [fitted for group in started for fitted in _fit_together([group], [group.start], None)]


def _fit_together(
    started: Sequence[_StartedGroup], starts: Sequence[Start], sharing: Sharing | None
) -> list[Group]:
    """Run the rounds of some groups from these starts, and return each group with its fit."""
    with naming_groups(started[0].candidate, [group.sample for group in started]):
        fits, sharing = rounds.fit(starts, sharing)
    groups: list[Group] = []
    for (sample, candidate, setting, observed, regression, shape_design, _), fit in zip(
        started, fits, strict=True
    ):
        options, _, axis = setting
        group = TransformationGroup(
            sample, candidate, options, axis, observed, regression, shape_design, fit, sharing
        )
        groups.append(group.undersmoothed() if options.undersmoothed else group)
    return groups


def _effective_counts(sample: Sample) -> Array:
    """Return the (n,) sampling weights, scaled to add up to the effective number of rows.

    The likelihood is weighed against priors, so the unit of the weights must not matter.
    """
    if sample.weights is None:
        return np.ones(len(sample))
    return sample.weights * (sample.size / sample.weights.sum())


def _mean_design(sample: Sample, candidate: Candidate) -> Design:
    """Return the design of a candidate's mean, with curves as fine as the rows can use.

    The errors have a level of their own. So if the formula drops the intercept, it is put back,
    unless the other columns can make a constant.
    """
    design = Design(candidate.mean, sample.covariates, fine_curves=True)
    if "Intercept" in design.names:
        return design
    if design.names and _term_columns(design).basis.spans(np.ones(len(sample))):
        return design
    return Design(candidate.mean, sample.covariates, intercept="+ 1", fine_curves=True)


def _spread_columns(start: Regression) -> TermColumns:
    """Return the basis of a regression's scale formula, and the place of each term in it."""
    assert isinstance(start.estimator, Linear)
    scale_design = start.designs[1]
    if start.estimator.spread is None:  # the formula is "~ 1", for which it needed no basis
        return _term_columns(scale_design)
    return TermColumns(start.estimator.spread, scale_design.term_columns)


def _shape_design_and_columns(
    sample: Sample, terms: Terms, mean_design: Design
) -> tuple[Design, TermColumns]:
    """Return the design of the terms that the errors' shape may follow, and its basis.

    It has an intercept. It is constant over the last rows at each end of a covariate, unless that
    would leave some term without any variation.
    """
    plain_design = Design(terms, sample.covariates, intercept="+ 1")
    redundant = None
    if "Intercept" not in mean_design.names:
        # Columns that add up to a constant, as those of cr(x, df=4) - 1 do, have one to spare.
        redundant = first_collinear(plain_design.matrix()[:, : columns_of(plain_design).n_free])
    ranges = inner_ranges(sample, terms, min(_HELD_ROWS, len(sample)))
    flat_ended_design = Design(terms, sample.covariates, intercept="+ 1", held=ranges)
    try:
        return flat_ended_design, _term_columns(flat_ended_design, redundant)
    except RocregError:  # a term such as I(age > 90), or a knot, lies wholly within an end
        return plain_design, _term_columns(plain_design, redundant)


def _term_columns(design: Design, redundant: int | None = None) -> TermColumns:
    """Return a design's basis, and the place of each term's columns in it.

    `redundant` is the index of an unpenalised column to leave out, whose coefficient is then 0.
    """
    matrix, columns = design.matrix(), columns_of(design)
    if redundant is None:
        return TermColumns(Basis(matrix, columns), design.term_columns)
    names = columns.names[:redundant] + columns.names[redundant + 1 :]
    basis = Basis(np.delete(matrix, redundant, axis=1), columns._replace(names=names))
    basis.to_design = np.insert(basis.to_design, redundant, 0, axis=0)
    places = {}
    for term, place in design.term_columns.items():
        # The columns after the redundant one move down by one, and its own term may vanish.
        start = place.start - (place.start > redundant)
        stop = place.stop - (place.stop > redundant)
        if stop > start:
            places[term] = slice(start, stop)
    return TermColumns(basis, places)


def _refitter(groups: Sequence[TransformationGroup], sampled: Sequence[Sampled]) -> JointRefitter:
    """Return the function that takes one Newton step from the estimates for each resample.

    The step is linear in how often each row or block was drawn, so a group's resample fails only if
    it holds none of its rows.
    """
    fits = [group.fit for group in groups]
    one_step = OneStep(fits, groups[0].sharing, sampled, for_test=groups[0].options.undersmoothed)

    def refit(draws: Sequence[Draw], rngs: Sequence[np.random.Generator]) -> list[Refitted]:
        times_drawn = []
        for group, (_, counts, _), how in zip(groups, draws, sampled, strict=True):
            assert counts is not None  # whole rows are drawn
            # Counts of rows include the sampling weights, and counts of blocks do not.
            has_weights = how.blocks is None and group.counts is not None
            times_drawn.append(counts / group.counts if has_weights else counts)
        states = one_step.values(times_drawn, rngs)
        return [
            (state, times.sum(axis=1) > 0) for state, times in zip(states, times_drawn, strict=True)
        ]

    return refit


TRANSFORMATION = Family(
    default_transform="auto",
    takes_words=True,
    takes_smoother=False,
    choose_transform=choose_named_scale,
    as_recorded=_as_recorded,
    start_group=_start_group,
    finish_groups=_finish_groups,
    refitter=_refitter,
)
