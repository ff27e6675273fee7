"""The choice of one transform for both groups."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocreg._distributions.transform import Axis, Transform
from rocreg._errors import RocregError
from rocreg._estimators import made_robust
from rocreg._estimators.base import Observed, Options
from rocreg._estimators.irls import median
from rocreg._estimators.linear import Linear
from rocreg._groups.binding import bind_linear, observed
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Cohort, Sample
from rocreg._input.design import Design
from rocreg._input.formula import Terms
from rocreg._input.limits import sides_of
from rocreg._support.types import NO_LIMITS, Array, Limits
from rocreg._support.weighted import representative

POWERS = (0.75, 0.5, 0.25, 0, -0.25, -0.5, -0.75, -1, -1.5, -2, -2.5, -3)
# By how much a power must lower the groups' squared skewness, in standard errors, to be taken
# in place of no transform, and in place of the log.
_OVER_NONE, _OVER_LOG = 7.0, 3.0
MOST_PROBED = 3000  # rows of a group
_LOG = POWERS.index(0)
_LADDERS_AT_ONCE, _STEPS_AT_ONCE = 32, 6


def given_transform(asked: str | float | None, markers: Sequence[Array], name: str) -> Transform:
    """Box and Cox's own, over the whole range of the data."""
    if asked is None:
        return Transform()
    power = 0.0 if asked == "log" else float(asked)
    low, high = min(y[0] for y in markers), max(y[-1] for y in markers)
    if low <= 0:
        n_bad = sum(int((y <= 0).sum()) for y in markers)
        raise RocregError(
            f"transform={Transform(power).name or 1!r} needs positive values, but {name} is zero "
            f"or negative in {n_bad} of the rows. Use transform='auto', which shifts such a marker."
        )
    return _bounded(Transform(power, least=low), _middle(markers), low, high if power else np.inf)


def _middle(markers: Sequence[Array]) -> float:
    return float(np.mean([y[len(y) // 2] + y[(len(y) - 1) // 2] for y in markers]) / 2)


def _bounded(transform: Transform, middle: float, low: float, high: float) -> Transform:
    """With knots at these values of sign × marker, and a unit in which no digits are lost."""
    size = middle + transform.shift
    unit = 1.0 if 1e-4 < size**transform.power < 1e50 else 10.0 ** round(np.log10(size))
    knots = (low + transform.shift) / unit, (high + transform.shift) / unit
    return replace(transform, unit=unit, knots=knots)


def ladder(markers: Sequence[Array], sign: float) -> list[Transform]:
    """For the groups' sorted markers: ever stronger transforms against a tail on one side."""
    plain = _plain(markers)
    markers = [sign * y[:: int(sign)] for y in markers]
    quantiles = _quantiles(markers, [0.1, 0.5, 0.75])
    low, high, shift = min(y[0] for y in markers), max(y[-1] for y in markers), 0.0
    if low <= 0:
        # The origin lies below the bulk by the width of its lower half, whatever the unit.
        tenth, half, _ = quantiles[quantiles[:, 0].argmin()]
        width = (half - tenth) or (high - low) / 10
        shift, low = width - tenth, max(low, tenth - width / 2)
    _, middle, upper = (quantiles + shift).T
    # A negative power would squeeze outliers into the bulk, so past the bulk it goes on straight.
    top = np.clip((middle * (upper / middle) ** 3).max() - shift, low, high)
    return [
        _bounded(
            replace(
                plain, power=float(p), sign=sign, shift=shift, is_rectified=p < 0 and top < high
            ),
            middle.mean() - shift,
            low,
            top if p < 0 else np.inf,
        )
        for p in POWERS
    ]


def _plain(markers: Sequence[Array]) -> Transform:
    """The marker as it is, kept to its side of zero."""
    low, high = min(y[0] for y in markers), max(y[-1] for y in markers)
    if low >= 0:
        return Transform(least=low)
    return Transform(side=-1.0, least=-high) if high <= 0 else Transform()


class Probe(NamedTuple):
    """One group's robust regression, for trying transforms of some markers on the same rows."""

    estimator: Linear | None  # None where nothing can be fitted: the fit itself will say why
    markers: Array  # (markers, rows)
    counts: Array | None

    def skews(self, which: Array, steps: Sequence[Transform]) -> Array:
        """The skewness of the residuals of these markers, each under its own transform."""
        if self.estimator is None:
            return np.zeros(len(steps))
        y = np.array([step(self.markers[i]) for i, step in zip(which, steps, strict=True)])
        if self.estimator.censoring is None:
            y -= median(y)
            size = np.partition(np.abs(y), k := 4 * y.shape[1] // 5, axis=1)
            # Where nearly all values are equal, the others must still stay finite.
            y /= np.maximum(size[:, [k]], 1e-30 * size.max(axis=1, keepdims=True)) + 1e-300
        else:
            y = (y - y[:, :1]) / (y[:, -1:] - y[:, :1])
        counts = None if self.counts is None else self.counts[which]
        states, succeeded = self.estimator.fit_many(y, counts)
        return np.where(succeeded, self.estimator.skewness(states, y, counts), np.nan)


def best_transforms(
    markers: Sequence[Sequence[Array]], probes: Sequence[Probe], *, use_lean: bool = True
) -> list[Transform]:
    """For each marker's sorted values in the two groups. None, and then the log, are favoured."""
    chosen = [_plain(own) for own in markers]
    leans = np.array([_lean(own) if use_lean else 0 for own in markers])
    first = np.array([probe.skews(np.arange(len(chosen)), chosen) for probe in probes])
    first = np.where(np.isnan(first), np.copysign(10, leans), first)
    # The bulk's skewness levels off, and in few rows may miss what the marker's quantiles show.
    bars = (first**2).sum(axis=0) - np.interp(np.abs(leans), [0.3, 0.8], [_OVER_NONE, 0.5])
    signs = np.where(first.sum(axis=0) + 2 * leans > 0, 1.0, -1.0)
    skewed = np.flatnonzero(bars > 0)
    for some in np.array_split(skewed, -(-len(skewed) // _LADDERS_AT_ONCE)) if len(skewed) else ():
        ladders = [ladder(markers[i], signs[i]) for i in some]
        for i, own, loss in zip(some, ladders, _losses(probes, some, ladders), strict=True):
            if loss.min() < bars[i]:
                chosen[i] = own[_LOG if loss[_LOG] <= loss.min() + _OVER_LOG else loss.argmin()]
    return chosen


def _losses(probes: Sequence[Probe], which: Array, ladders: list[list[Transform]]) -> Array:
    """The groups' squared skewness at each step of each marker's ladder.

    Far past the right power, one tail's skew may cancel the other's. So a ladder ends at the first
    step that turns the skew in both groups.
    """
    losses, going = np.full((len(which), len(POWERS)), np.inf), np.arange(len(which))
    signs = np.array([[own[0].sign] for own in ladders])
    for start in range(0, len(POWERS), _STEPS_AT_ONCE):
        stage = slice(start, start + _STEPS_AT_ONCE)
        steps = [step for i in going for step in ladders[i][stage]]
        skews = np.array([p.skews(which[going].repeat(_STEPS_AT_ONCE), steps) for p in probes])
        skews = signs[going] * skews.reshape(len(probes), len(going), -1)
        turned = (skews < 0).all(axis=0)
        found = np.nan_to_num((skews**2).sum(axis=0), nan=np.inf)
        losses[going, stage] = np.where(turned.cumsum(axis=1) > turned, np.inf, found)
        if not len(going := going[~turned.any(axis=1)]):
            break
    return losses


def choose_transform(
    cohort: Cohort, candidates: Sequence[list[Candidate]], options: Options
) -> Transform:
    if options.transform != "auto":
        return given_transform(
            options.transform, [s.marker for s in cohort.samples], cohort.marker.text
        )
    markers = [_typical(sample, cohort.limits) for sample in cohort.samples]
    if any(y[0] == y[-1] for y in markers):
        return Transform()  # the fit will say what is wrong
    pairs = zip(cohort.samples, candidates, strict=True)
    probes = [probe_of(_thinned(sample), own[0], options, cohort.limits) for sample, own in pairs]
    return best_transforms([markers], probes, use_lean=cohort.limits == NO_LIMITS)[0]


def _typical(sample: Sample, limits: Limits) -> Array:
    """Sorted values that stand for the measured ones, and the two extremes."""
    y = sample.marker
    if sample.weights is None and limits == NO_LIMITS:
        return y
    typical = y[representative(len(y), sample.weights)]
    return np.r_[y[0], typical[sides_of(typical, limits) == 0], y[-1]]


def _quantiles(markers: Sequence[Array], shares: list[float]) -> Array:
    """Of each group's sorted values."""
    return np.array(
        [np.interp(np.multiply(shares, len(y) - 1), np.arange(len(y)), y) for y in markers]
    )


def _lean(markers: Sequence[Array]) -> float:
    """The log of how much wider the markers' upper halves are than their lower ones."""
    low, middle, high = _quantiles(markers, [0.2, 0.5, 0.8]).T
    return float(
        (np.log(high - middle + 1e-300) - np.log(middle - low + 1e-300)).clip(-3, 3).mean()
    )


def _thinned(sample: Sample) -> Sample:
    if len(sample) <= MOST_PROBED:
        return sample
    keep = np.zeros(len(sample), dtype=bool)
    keep[((np.arange(MOST_PROBED) + 0.5) * len(sample) / MOST_PROBED).astype(int)] = True
    return sample.only(keep)


def probe_of(sample: Sample, candidate: Candidate, options: Options, limits: Limits) -> Probe:
    options = made_robust(options)
    sides, weights = sides_of(sample.marker, limits), observed(sample, Axis(1.0)).weights
    # Each transform's values are rescaled to put its limits here, so that one estimator serves all.
    ends = 0.0 if -1 in sides else -np.inf, 1.0 if 1 in sides else np.inf
    probe = Probe(None, sample.marker[None], None if weights is None else weights[None])
    for mean in (candidate.mean, Terms("1")):
        with suppress(RocregError):
            designs = [Design(mean, sample.covariates, intercept="+ 1")]
            return probe._replace(
                estimator=bind_linear(designs, Observed(0.5 + sides / 2, weights, ends), options)
            )
    return probe
