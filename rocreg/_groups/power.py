"""The choice of one transform for both groups."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from rocreg._distributions.transform import Axis, Transform
from rocreg._errors import RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import Estimator, Observed, Options
from rocreg._groups.group import bind, observed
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
_MOST_ROWS = 3000


def given_transform(power: float, markers: Sequence[Array], name: str) -> Transform:
    """Box and Cox's own, over the whole range of the data."""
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
    quantiles = np.array([np.quantile(y, [0.1, 0.5, 0.75]) for y in markers])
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


def best_transform(
    markers: Sequence[Array], lean: float, skews_of: Callable[[list[Transform]], Array]
) -> Transform:
    """`skews_of` gives the (groups, transforms) skewness. None, and then the log, are favoured."""
    plain = _plain(markers)
    # The bulk's skewness levels off, and in few rows may miss what the marker's quantiles show.
    margin = np.interp(abs(lean), [0.3, 0.8], [_OVER_NONE, 0.5])
    first = np.nan_to_num(skews_of([plain]), nan=np.copysign(10, lean))
    if (first**2).sum() <= margin:
        return plain
    sign = 1.0 if first.sum() + 2 * lean > 0 else -1.0
    steps = ladder(markers, sign)
    skews = sign * skews_of(steps)
    loss = np.nan_to_num((skews**2).sum(axis=0), nan=np.inf)
    # Far past the right power, one tail's skew may cancel the other's. So the search stops early.
    loss[np.flatnonzero((skews < 0).all(axis=0)).min(initial=len(loss)) + 1 :] = np.inf
    if (first**2).sum() <= loss.min() + margin:
        return plain
    log = POWERS.index(0)
    return steps[log if loss[log] <= loss.min() + _OVER_LOG else int(loss.argmin())]


def choose_transform(
    cohort: Cohort, candidates: Sequence[list[Candidate]], options: Options
) -> Transform:
    markers = [sample.marker for sample in cohort.samples]
    if options.transform is None:
        return Transform()
    if options.transform != "auto":
        power = 0.0 if options.transform == "log" else float(options.transform)
        return given_transform(power, markers, cohort.marker.text)
    markers = [_typical(sample, cohort.limits) for sample in cohort.samples]
    if any(y[0] == y[-1] for y in markers):
        return Transform()  # the fit will say what is wrong
    if not ESTIMATORS[options.method].traits.robust:
        options = replace(options, method="huber", tuning=ESTIMATORS["huber"].traits.tuning)
    pairs = zip(cohort.samples, candidates, strict=True)
    probes = [_probe(sample, own[0], options, cohort.limits) for sample, own in pairs]
    lean = _lean(markers) if cohort.limits == NO_LIMITS else 0.0
    return best_transform(markers, lean, lambda steps: np.array([probe(steps) for probe in probes]))


def _typical(sample: Sample, limits: Limits) -> Array:
    """Sorted values that stand for the measured ones, and the two extremes."""
    y = sample.marker
    if sample.weights is None and limits == NO_LIMITS:
        return y
    typical = y[representative(len(y), sample.weights)]
    return np.r_[y[0], typical[sides_of(typical, limits) == 0], y[-1]]


def _lean(markers: Sequence[Array]) -> float:
    """The log of how much wider the markers' upper halves are than their lower ones."""
    low, middle, high = np.array([np.quantile(y, [0.2, 0.5, 0.8]) for y in markers]).T
    return float(np.log((high - middle + 1e-300) / (middle - low + 1e-300)).clip(-3, 3).mean())


def _probe(
    sample: Sample, candidate: Candidate, options: Options, limits: Limits
) -> Callable[[list[Transform]], Array]:
    """A function that gives the skewness of one group's residuals under each of some transforms."""
    if len(sample) > _MOST_ROWS:
        keep = np.zeros(len(sample), dtype=bool)
        keep[((np.arange(_MOST_ROWS) + 0.5) * len(sample) / _MOST_ROWS).astype(int)] = True
        sample = sample.only(keep)
    sides, weights = sides_of(sample.marker, limits), observed(sample, Axis(1.0)).weights
    # Each transform's values are rescaled to put its limits here, so that one estimator serves all.
    seen = Observed(
        0.5 + sides / 2, weights, (0.0 if -1 in sides else -np.inf, 1.0 if 1 in sides else np.inf)
    )
    for mean in (candidate.mean, Terms("1")):
        with suppress(RocregError):  # the fit itself will say what is wrong
            estimator = bind([Design(mean, sample.covariates, intercept="+ 1")], seen, options)
            return partial(skews_under, estimator, sample.marker, seen)
    return lambda steps: np.zeros(len(steps))


def skews_under(
    estimator: Estimator, marker: Array, seen: Observed, steps: list[Transform]
) -> Array:
    y = np.array([transform(marker) for transform in steps])
    if seen.limits == NO_LIMITS:
        y -= np.median(y, axis=1, keepdims=True)
        y /= np.quantile(np.abs(y), 0.8, axis=1, keepdims=True) + 1e-300
    else:
        y = (y - y[:, :1]) / (y[:, -1:] - y[:, :1])
    counts = None if seen.weights is None else np.tile(seen.weights, (len(y), 1))
    states, succeeded = estimator.fit_many(y, counts)
    return np.where(succeeded, estimator.skewness(states, y), np.nan)
