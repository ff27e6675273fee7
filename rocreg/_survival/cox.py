"""Each patient's chance of being followed long enough for their status to be known.

Censoring is the event here. With counts c, covariates z and r = exp(z'β), the hazard at the k-th
censoring time is Breslow's

    dH_k = Σ c over those censored then / Σ c r over those at risk then.

The chance G of getting past some of those times is exp(−r Σ dH_k). Without covariates it is Kaplan
and Meier's Π (1 − dH_k). Where times tie, events come first, so they are not at risk.

statsmodels' PHReg takes no weights, and one fit at a time. Sampling weights and a thousand
resamples need both, so the sums are ours, and the tests hold them to PHReg and to R.
"""

from typing import NamedTuple

import numpy as np

from rocreg._errors import ConvergenceWarning, warn
from rocreg._support.types import Array

# A normal prior on each standardised coefficient, worth a thousandth of a censoring. It only keeps
# β finite where a covariate decides who is censored, as when a level has nobody who was.
_PRECISION = 1e-3
_MOST_STEPS = 200  # tried ones, halvings included
_SETTLED = 1e-10  # the squared length of a step in standard errors, below which β has converged
_ROUNDING = 1e-12  # of the log likelihood: a step that loses less has not gone too far
_COLLINEAR = 1e-8  # of the largest singular value: a direction with less is left out
_MOST_LOG_RISK = 50  # keeps r finite
# Of a patient's log r in a resample. One step overshoots in a rare level, where a refit would not.
_MOST_MOVE = 1.0
_LEAST_CHANCE = 1e-12  # G falls below it only for a patient whom a resample lacks


class _Derivatives(NamedTuple):
    log_likelihood: float
    scores: Array  # (patients, columns): each one's part in the gradient, for a count of 1
    information: Array  # (columns, columns)


class CensoringModel:
    """Cox's model, or with no varying column in the `design` Kaplan and Meier's.

    The arguments have a value or a row for each patient. `counts` are the sampling weights.
    """

    def __init__(
        self, times: Array, is_censored: Array, design: Array, counts: Array, horizon: float
    ) -> None:
        # Inside, patients stand in order of time, with the censored last among equals. Those at
        # risk at a censoring time are then all from some place on.
        self._order = np.lexsort([is_censored, times])
        self._places = self._order.argsort()
        times, self._is_censored = times[self._order], is_censored[self._order]
        censorings, first = np.unique(times[self._is_censored], return_index=True)
        self._starts = np.flatnonzero(self._is_censored)[first]  # (censoring times,)
        # (patients,): the censoring times that each had to outlast for their status to be known.
        self._n_to_pass = censorings.searchsorted(np.minimum(times, horizon), "left")

        self._mean_count = counts.mean()
        self._counts = counts[self._order] / self._mean_count
        self._z = _standardised(design[self._order])
        self._beta, found = self._fit()
        self._influence = np.linalg.solve(found.information, found.scores.T).T

    def chances(self, counts: Array) -> Array:
        """G, as (batch, patients), for (batch, patients) counts in the unit of the fit's.

        It is taken just before the patient's own time, or the horizon if that comes first. For
        counts other than the fit's, β takes one Newton step, and the hazard is found anew.
        """
        # Unlike indexing, `take` keeps each resample's row together in memory, which the sums need.
        counts = counts.take(self._order, axis=1) / self._mean_count
        if self._z.shape[1]:
            moves = np.dot((counts - self._counts) @ self._influence, self._z.T)
            risks = self._risks(self._beta) * np.exp(moves.clip(-_MOST_MOVE, _MOST_MOVE))
            totals = _preceded(self._hazards(counts, risks).cumsum(axis=1), 0)
            chances = np.exp(-risks * totals.take(self._n_to_pass, axis=1))
        else:
            passed = _preceded((1 - self._hazards(counts, 1)).cumprod(axis=1), 1)
            chances = passed.take(self._n_to_pass, axis=1)
        return np.maximum(chances, _LEAST_CHANCE).take(self._places, axis=1)

    def _risks(self, beta: Array) -> Array:
        return np.exp((beta @ self._z.T).clip(-_MOST_LOG_RISK, _MOST_LOG_RISK))

    def _censored(self, values: Array, starts: Array) -> Array:
        """Sums of (..., patients) values over those censored from each start to the next."""
        return np.add.reduceat(values * self._is_censored, starts, axis=-1)

    def _hazards(self, counts: Array, risks: Array | int) -> Array:
        """dH before the horizon, as (batch, times). It is 0 where a resample has nobody left."""
        # One more start takes all the later censorings, and its hazard is not used.
        n_early = self._n_to_pass.max()
        starts = self._starts[: n_early + 1]
        censored, at_risk = self._censored(counts, starts), _at_risk(counts * risks, starts)
        hazards = np.divide(censored, at_risk, out=np.zeros(at_risk.shape), where=at_risk > 0)
        return hazards[:, :n_early]

    def _fit(self) -> tuple[Array, _Derivatives]:
        """Newton's method, with each step halved until it gains."""
        beta = np.zeros(self._z.shape[1])
        now = self._derivatives(beta)
        stride = 1.0
        for _ in range(_MOST_STEPS):
            gradient = self._counts @ now.scores - _PRECISION * beta
            step = np.linalg.solve(now.information, gradient)
            if gradient @ step < _SETTLED:
                return beta, now
            tried = self._derivatives(beta + stride * step)
            if tried.log_likelihood >= now.log_likelihood - _ROUNDING * abs(now.log_likelihood):
                beta, now, stride = beta + stride * step, tried, 1.0
            else:
                stride /= 2
        warn(
            "The Cox model of censoring did not converge, so the censoring weights may be wrong. "
            "Use fewer terms in censoring_formula; '~ 1' gives Kaplan-Meier weights.",
            ConvergenceWarning,
        )
        return beta, now

    def _derivatives(self, beta: Array) -> _Derivatives:
        """Of the penalised partial likelihood. With m_k the mean z of those at risk, weighted by
        c r, a patient's score is

            (z − m_k, if censored at k) − r Σ_k (z − m_k) dH_k, over the times k at risk.
        """
        z, counts, risks, starts = self._z, self._counts, self._risks(beta), self._starts
        censored, at_risk = self._censored(counts, starts), _at_risk(counts * risks, starts)
        hazards, means = censored / at_risk, _at_risk(z.T * counts * risks, starts) / at_risk
        n_times = starts.searchsorted(np.arange(len(z)), "right")  # at which at risk
        expected = risks * _preceded(hazards.cumsum(), 0)[n_times]
        of_means = risks * _preceded((means * hazards).cumsum(axis=1), 0)[:, n_times]
        own = self._is_censored * (z.T - _preceded(means, 0)[:, n_times])

        log_likelihood = (counts * self._is_censored) @ np.log(risks) - censored @ np.log(at_risk)
        information = (z.T * counts * expected) @ z - (means * censored) @ means.T
        return _Derivatives(
            log_likelihood - _PRECISION * beta @ beta / 2,
            (own - z.T * expected + of_means).T,
            information + _PRECISION * np.eye(len(beta)),
        )


def _at_risk(values: Array, starts: Array) -> Array:
    """Sums of (..., patients) values over all patients from each start on."""
    between = np.add.reduceat(values, starts, axis=-1)
    return between[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _preceded(values: Array, first: float) -> Array:
    """By a `first` entry along the last axis, for those who have met no censoring time."""
    return np.insert(values, 0, first, axis=-1)


def _standardised(design: Array) -> Array:
    """Uncorrelated columns with mean 0 and variance 1, which span those of the design that vary."""
    varying = design[:, np.ptp(design, axis=0) > 0]
    if not varying.shape[1]:
        return varying
    centred = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    columns, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return columns[:, sizes > _COLLINEAR * sizes[0]] * np.sqrt(len(design))
