"""The fit of one group, from a robust regression to start with. Each round has three steps:

1. With μ and σ held, tell gross errors from real tails, and smooth the residuals to get z.
2. With z held, maximise the penalised likelihood in α(x), choosing the penalties on the way.
3. Hold the edges between recorded values to the counts, and spread tied rows over their intervals
   as the fit says. α's shift and spread go into the μ and σ that the next round holds.

A continuous marker is held to the counts once, at the end.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rocreg._distributions.conditional import Conditional
from rocreg._distributions.errors import Empirical
from rocreg._distributions.recording import Levels, Piles, Recording
from rocreg._distributions.smooth import Smoother
from rocreg._distributions.varying import Scores
from rocreg._estimators.averages import MAD_FACTOR, median
from rocreg._support.types import Array
from rocreg._varying import calibration, latent, priors, tails
from rocreg._varying.coefficients import Coefficients
from rocreg._varying.frame import Frame, Regression
from rocreg._varying.likelihood import ScoredRows
from rocreg._varying.newton import Likelihood, Maximum, maximise

_ROUNDS = 3  # a fourth changes no figure of the validation


class Rows(NamedTuple):
    """One group's, on the scale of the measures."""

    marker: Array
    counts: Array  # the sampling weights, which add up to the effective number of rows
    weight: Callable[[Array], Array]  # the method's ω* for standardised residuals


class Residuals(NamedTuple):
    """Standardised, around a frame's μ and σ."""

    values: Array  # with tied rows spread over their intervals
    least_weights: Array  # ω* of the point of each row's interval that is nearest to μ
    counts: Array

    def weights(self, fall: float = tails.REAL_FALL) -> Array:
        """A row keeps what a real tail could hold, and at least what the method gives it."""
        return np.maximum(self.least_weights, tails.kept_shares(self.values, self.counts, fall))

    def scores(self, weights: Array, *, bulk_only: bool = False) -> Scores:
        """Of the kernel estimate with these weights."""
        values, masses = self.values[None], (self.counts * weights)[None]
        smoother = Smoother.suiting(Empirical.of(values, masses), self.counts.sum())
        return Scores.of(
            smoother(values, masses * smoother.in_bulk(values) if bulk_only else masses)
        )


@dataclass(frozen=True)
class Fit:
    rows: Rows
    guess: Array  # at the latent values
    frame: Frame
    residuals: Residuals
    weights: Array  # of robustness
    maximum: Maximum


def fit(
    coefficients: Coefficients,
    rows: Rows,
    recording: Recording,
    guess: Array,
    start: tuple[Array, Array],
) -> Fit:
    """`start` is the μ and σ, at each row, of a regression of the `guess` at the latent values."""
    design, n_rows = coefficients.design(), rows.counts.sum()
    regression = Regression(coefficients, np.median(start[0]), np.exp(np.log(start[1]).mean()))
    values = regression.nearest_values(*start, design)
    precisions = priors.first_precisions(coefficients, n_rows)
    for rounds_left in reversed(range(_ROUNDS)):
        held = _held(regression, values, design, guess, rows.counts)
        location, scale = (part[0] for part in regression.location_and_scale(held[None], design))
        lower, upper = _ends(rows, recording, location, scale)
        least_weights = rows.weight(np.clip(0, lower, upper))
        residuals = Residuals((guess - location) / scale, least_weights, rows.counts)
        weights = residuals.weights()
        frame = Frame(regression, held, residuals.scores(weights), recording)

        likelihood = _likelihood(frame, design, (lower, upper), rows.counts * weights)
        first = held.copy()
        first[coefficients.of_changing_shapes] = values[coefficients.of_changing_shapes]
        maximum = maximise(likelihood, first, precisions)
        values, precisions = maximum.values, maximum.precisions
        del likelihood  # it is as large as the design, and the next round makes another

        if rounds_left and np.isfinite(recording.pile_edges).any():
            fitted = _continuous(frame, values, design)
            if isinstance(recording, Levels):
                whole = calibration.Whole(rows.marker, guess, rows.counts * weights, fitted)
                recording = calibration.with_counted_edges(recording, whole)
            guess = latent.next_guess(rows.marker, recording, fitted)
    return _with_warp(Fit(rows, guess, frame, residuals, weights, maximum), design)


def undersmoothed(fit: Fit) -> Fit:
    """The last round's maximum again, with the lighter penalties that tests need."""
    frame, counts = replace(fit.frame, warp=None), fit.rows.counts
    coefficients = frame.regression.coefficients
    design = coefficients.design()
    ends = _ends(fit.rows, frame.recording, *frame.held_at(design))
    likelihood = _likelihood(frame, design, ends, counts * fit.weights)
    lighter = priors.lightened(coefficients, fit.maximum.precisions, counts.sum())
    maximum = maximise(likelihood, fit.maximum.values, lighter, choosing=False)
    return _with_warp(replace(fit, frame=frame, maximum=maximum), design)


def _ends(rows: Rows, recording: Recording, location: Array, scale: Array) -> tuple[Array, Array]:
    """Of the interval that each row stands for, standardised."""
    lower, upper = recording.ends(rows.marker)
    return (lower - location) / scale, (upper - location) / scale


def _with_warp(fit: Fit, design: Array) -> Fit:
    """A continuous marker's fit, held to the counts."""
    frame, rows = fit.frame, fit.rows
    if not isinstance(frame.recording, Piles):
        return fit
    fitted = _continuous(frame, fit.maximum.values, design)
    whole = calibration.Whole(rows.marker, fit.guess, rows.counts * fit.weights, fitted)
    return replace(fit, frame=replace(frame, warp=calibration.counted_warp(frame.recording, whole)))


def _held(
    regression: Regression, values: Array, design: Array, guess: Array, counts: Array
) -> Array:
    """The coefficients without their shapes, and with σ such that the residuals' MAD scale is 1."""
    own, held = regression.coefficients, values.copy()
    held[own.of_spread.stop :] = 0
    location, scale = regression.location_and_scale(held[None], design)
    excess = MAD_FACTOR * median(np.abs(guess - location) / scale, counts[None]).item()
    intercept = own.of_spread.start
    held[intercept] += np.log(excess or 1) / design[own.columns[intercept], 0]
    return held


def _likelihood(
    frame: Frame, design: Array, ends: tuple[Array, Array], weights: Array
) -> Likelihood:
    """`ends` are those of each row's standardised residual."""
    rows = ScoredRows(*(np.where(np.isinf(end), end, frame.scores.at(end)) for end in ends))
    location, scale = frame.held_at(design)
    median = location + scale * frame.scores.inverse(np.zeros(1))
    low_edge, high_edge = frame.recording.pile_edges
    apart = rows.in_pile | (median < low_edge) | (median > high_edge)
    return Likelihood(frame, rows, frame.design_of_aspects(design), weights, apart)


def _continuous(frame: Frame, values: Array, design: Array) -> Conditional:
    """The fitted distribution of the latent value, at each row."""
    location, scale, errors, _ = frame.parts(values[None], design)
    return Conditional(location, scale, errors, tolerance=0 * scale)
