"""Each patient's chance of being followed long enough for their status to be known.

Censoring is the event here. With counts c, covariates z and r = exp(z'β), the hazard at the k-th
censoring time is Breslow's

    dH_k = Σ c over those censored then / Σ c r over those at risk then.

The chance G of getting past some of those times is exp(−r Σ dH_k). Without covariates it is Kaplan
and Meier's Π (1 − dH_k). Where times tie, events come first, so they are not at risk.

Breslow's hazard is too low where many are censored at one time. The model is then that of Prentice
and Gloeckler (1978) for grouped times, in which a patient at risk is censored at k with the chance
1 − e^(−x), where x = r dH_k. Its equations are Breslow's, with each censoring counted
x / (1 − e^(−x)) times. For β = 0 its G is Kaplan and Meier's.

statsmodels' PHReg takes no weights, and one fit at a time. Sampling weights and a thousand
resamples need both, so the sums are ours, and the tests hold them to PHReg and to R.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocreg._errors import ConvergenceWarning, warn
from rocreg._support.types import Array

# A normal prior on each standardised coefficient, worth a thousandth of a censoring. It only keeps
# β finite where a covariate decides who is censored, as when a level has nobody who was.
_PRECISION = 1e-3
# Times are grouped if Breslow's estimate would miss so much of the mean log G, for ties alone.
_MOST_MISSED = 0.005
_HAZARD_STEPS, _HAZARD_TOLERANCE = 50, 1e-12  # of Newton's method; it needs three or four
_MOST_STEPS = 200  # tried ones, halvings included
_SETTLED = 1e-10  # the squared length of a step in standard errors, below which β has converged
_ROUNDING = 1e-12  # of the log likelihood: a step that loses less has not gone too far
_COLLINEAR = 1e-8  # of the largest singular value: a direction with less is left out
_MOST_LOG_RISK = 50  # keeps r finite
# Of a patient's log r in a resample. One step overshoots in a rare level, where a refit would not.
_MOST_MOVE = 1.0
_LEAST_HAZARD = 1e-8  # keeps 0 / 0 away
_LEAST_CHANCE = 1e-12  # G falls below it only for a patient whom a resample lacks


class _Derivatives(NamedTuple):
    log_likelihood: float
    scores: Array  # (patients, columns): each one's part in the gradient, for a count of 1
    information: Array  # (columns, columns)
    hazards: Array  # (times,): dH
    of_hazards: Array  # (times,): the information in each log dH
    means: Array  # (columns, times): m
    counted: Array  # (patients,): e for the censored, and else 0


class CensoringModel:
    """Cox's model, or with no varying column in the `design` Kaplan and Meier's.

    The arguments have a value or a row for each patient. `counts` are the sampling weights. The
    design's last `n_smooth` columns are those of s() terms, with a standard normal prior each.
    """

    def __init__(
        self,
        times: Array,
        is_censored: Array,
        design: Array,
        counts: Array,
        horizon: float,
        n_smooth: int = 0,
    ) -> None:
        # Inside, patients stand in order of time, with the censored last among equals. Those at
        # risk at a censoring time are then all from some place on.
        self._order = np.lexsort([is_censored, times])
        self._places = self._order.argsort()
        times, self._is_censored = times[self._order], is_censored[self._order]
        self._is_grouped = _missed_by_breslow(times, self._is_censored) > _MOST_MISSED
        if self._is_grouped:  # if all who remain are censored, the hazard is infinite for any β
            self._is_censored &= times < times[-1]
        censorings, first = np.unique(times[self._is_censored], return_index=True)
        self._starts = np.flatnonzero(self._is_censored)[first]  # (censoring times,)
        # (patients,): the censoring times that each had to outlast for their status to be known.
        self._n_to_pass = censorings.searchsorted(np.minimum(times, horizon), "left")
        self._n_early = self._n_to_pass.max()

        self._mean_count = counts.mean()
        self._counts = counts[self._order] / self._mean_count
        free, smooth = np.hsplit(design[self._order], [design.shape[1] - n_smooth])
        self._z = np.hstack([_standardised(free), smooth])
        self._precisions = np.r_[
            np.full(self._z.shape[1] - n_smooth, _PRECISION), np.ones(n_smooth)
        ]
        self._beta, self._found = self._fit()
        self._influence = np.linalg.solve(self._found.information, self._found.scores.T).T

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
            totals = _preceded(self._hazards(counts, risks, self._n_early).cumsum(axis=1), 0)
            chances = np.exp(-risks * totals.take(self._n_to_pass, axis=1))
        else:
            shares = _ratio(*self._censored_and_at_risk(counts, counts, self._n_early))
            passed = _preceded((1 - shares).cumprod(axis=1), 1)
            chances = passed.take(self._n_to_pass, axis=1)
        return np.maximum(chances, _LEAST_CHANCE).take(self._places, axis=1)

    def through_weights(self, terms: Array) -> Array:
        """What counting each patient once more adds to Σ `terms` by changing G, to first order.

        The (patients,) terms v are in proportion to 1 / G, and log 1 / G = r Σ dH_k over the times
        to pass. So the sum has the slope A_k = dH_k Σ v r in log dH_k, over those who must pass k.
        A patient moves log dH_k by their score there over its information, less m_k times their
        move of β.
        """
        found, risks = self._found, self._risks(self._beta)
        pulls, n_times = terms[self._order] * risks, len(found.hazards)
        by_last_time = np.bincount(self._n_to_pass, pulls, minlength=n_times + 1)
        in_hazards = found.hazards * by_last_time[::-1].cumsum()[::-1][1:]  # A
        passed = _preceded(found.hazards.cumsum(), 0)[self._n_to_pass]
        in_beta = (pulls * passed) @ self._z - found.means @ in_hazards

        # A patient's score in log dH_k is e if they are censored at k, less r dH_k if at risk.
        per_score, places = _ratio(in_hazards, found.of_hazards), self._n_at_risk
        censored = found.counted * _preceded(per_score, 0)[places]
        at_risk = risks * _preceded((per_score * found.hazards).cumsum(), 0)[places]
        return (self._counts * (censored - at_risk + self._influence @ in_beta))[self._places]

    @cached_property
    def _n_at_risk(self) -> Array:
        """(patients,): at how many of the censoring times each is at risk."""
        return self._time_of(np.arange(len(self._order))) + 1

    def _risks(self, beta: Array) -> Array:
        return np.exp((beta @ self._z.T).clip(-_MOST_LOG_RISK, _MOST_LOG_RISK))

    def _censored_and_at_risk(
        self, values: Array, others: Array, n_times: int
    ) -> tuple[Array, Array]:
        """At the first censoring times: Σ `values` of the censored, and Σ `others` of all at risk.

        Both are (..., patients), and the sums are (..., times).
        """
        starts = self._starts[: n_times + 1]  # one more takes all the later censorings
        censored = np.add.reduceat(values * self._is_censored, starts, axis=-1)
        return censored[..., :n_times], _at_risk(others, starts)[..., :n_times]

    def _hazards(self, counts: Array, risks: Array, n_times: int) -> Array:
        """dH at the first times, as (batch, times). It is 0 where a resample has nobody left."""
        censored, at_risk = self._censored_and_at_risk(counts, counts * risks, n_times)
        hazards = _ratio(censored, at_risk)
        if not self._is_grouped or not n_times:
            return hazards
        # Σ c x / (1 − e^(−x)) over the censored = dH Σ c r over those at risk. The left side is
        # convex in dH, so Newton's method rises to the root from Breslow's value.
        rows = np.flatnonzero(self._is_censored)
        rows = rows[self._time_of(rows) < n_times]
        times, counts, risks = self._time_of(rows), counts.take(rows, -1), risks.take(rows, -1)
        firsts = times.searchsorted(np.arange(n_times))
        for _ in range(_HAZARD_STEPS):
            counted, slope = _times_counted(risks * hazards.take(times, -1))
            excess = np.add.reduceat(counts * counted, firsts, axis=-1) - hazards * at_risk
            fall = at_risk - np.add.reduceat(counts * risks * slope, firsts, axis=-1)
            hazards = hazards + _ratio(excess, fall * (excess > _HAZARD_TOLERANCE * censored))
            if (excess <= _HAZARD_TOLERANCE * censored).all():
                break
        return hazards

    def _time_of(self, rows: Array) -> Array:
        """The last censoring time at which each is at risk; −1 for none."""
        return self._starts.searchsorted(rows, "right") - 1

    def _fit(self) -> tuple[Array, _Derivatives]:
        """Newton's method, with each step halved until it gains."""
        beta = np.zeros(self._z.shape[1])
        now = self._derivatives(beta)
        stride = 1.0
        for _ in range(_MOST_STEPS):
            gradient = self._counts @ now.scores - self._precisions * beta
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
        """Of the penalised likelihood, at the hazards that suit β.

        With x = r dH_k, a patient at risk at k adds −x to it. One who is censored then also adds
        log x or, with grouped times, log(e^x − 1), whose slope in log x is e. With m_k the mean z
        of those at risk, weighted by their information, a patient's score is

            e (z − m_k), if censored at k, − Σ_k x (z − m_k), over the times k at risk.
        """
        z, counts, risks = self._z.T, self._counts, self._risks(beta)
        n_times, is_censored = len(self._starts), self._is_censored
        hazards, last = self._hazards(counts, risks, n_times), self._time_of(np.arange(len(risks)))
        x = np.where(is_censored, risks * np.r_[hazards, 1][last], 1)
        e, slope = _times_counted(x) if self._is_grouped else (np.ones(len(x)), np.zeros(len(x)))
        relieved = counts * is_censored * x * slope  # the information that a censored row lacks

        def informations(values: Array) -> Array:
            lacking, whole = self._censored_and_at_risk(
                values * relieved, values * counts * risks, n_times
            )
            return hazards * whole - lacking

        totals = informations(np.ones(len(x)))
        means = _ratio(informations(z), totals)  # (columns, times)
        expected = risks * _preceded(hazards.cumsum(), 0)[last + 1]
        of_means = risks * _preceded((means * hazards).cumsum(axis=1), 0)[:, last + 1]
        own = is_censored * e * (z - _preceded(means, 0)[:, last + 1])

        of_censored = np.log(x / e) + x if self._is_grouped else np.log(x)
        log_likelihood = counts @ (is_censored * of_censored - expected)
        information = (z * (counts * expected - relieved)) @ z.T - (means * totals) @ means.T
        return _Derivatives(
            log_likelihood - self._precisions @ beta**2 / 2,
            (own - z * expected + of_means).T,
            information + np.diag(self._precisions),
            hazards,
            totals,
            means,
            is_censored * e,
        )


def _missed_by_breslow(times: Array, is_censored: Array) -> float:
    """Where d of the n at risk are censored it misses d (d − 1) / 2n², for each of those n.

    The `times` are sorted. The last does not count: nobody gets past it.
    """
    values, tied = np.unique(times[is_censored & (times < times[-1])], return_counts=True)
    at_risk = len(times) - times.searchsorted(values, "right") + tied
    return float(np.sum(tied * (tied - 1.0) / (2 * at_risk)) / len(times))


def _times_counted(x: Array) -> tuple[Array, Array]:
    """e = x / (1 − e^(−x)), and its slope in x."""
    x = np.maximum(x, _LEAST_HAZARD)
    e = x / -np.expm1(-x)
    return e, e * (1 + x - e) / x


def _ratio(values: Array, totals: Array) -> Array:
    return np.divide(values, totals, out=np.zeros(values.shape), where=totals > 0)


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
