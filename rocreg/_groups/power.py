"""The choice of one transform for both groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rocreg._distributions.transform import Transform
from rocreg._errors import RocregError
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import Options
from rocreg._estimators.irls import average
from rocreg._groups.group import bind
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Cohort, Sample
from rocreg._input.design import Design
from rocreg._input.formula import Terms
from rocreg._support.types import Array

POWERS = (-3, -2.5, -2, -1.5, -1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3)
# By how much a power must lower the groups' squared skewness, in standard errors.
_EVIDENCE = {1: 7.0, 0: 3.0}
_MOST_ROWS = 3000
_BULK = 2.5, 4.0  # scales: a residual counts in full up to the first, and not beyond the second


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


def ladder(markers: Sequence[Array]) -> list[Transform]:
    """A transform for each of `POWERS`, from the groups' sorted markers."""
    quantiles = np.array([np.quantile(y, [0.1, 0.25, 0.5, 0.75, 0.9]) for y in markers])
    low, high = min(y[0] for y in markers), max(y[-1] for y in markers)
    lean = (quantiles[:, 0] + quantiles[:, -1] - 2 * quantiles[:, 2]).sum()
    sign = 1.0 if low >= 0 or (high > 0 and lean >= 0) else -1.0
    if sign < 0:
        low, high, quantiles = -high, -low, -quantiles[:, ::-1]
    first, shift, least = low, 0.0, low if low >= 0 else -np.inf
    if low <= 0:
        # The origin lies below the bulk by the width of its lower half, whatever the unit.
        tenth, _, half, _, _ = quantiles[quantiles[:, 0].argmin()]
        width = (half - tenth) or (high - low) / 10
        shift, first = width - tenth, max(low, tenth - width / 2)
    _, lower, middle, upper, _ = (quantiles + shift).T
    # A strong power would squeeze outliers into the bulk, so past the bulk it goes on straight.
    top = (middle * (upper / middle) ** 3).max() - shift
    bottom = (middle - 3 * (middle - lower)).min() - shift
    return [
        _bounded(
            Transform(
                float(power),
                sign,
                shift,
                least=least,
                is_rectified=(power < 0 and top < high) or (power > 1 and bottom > first),
            ),
            middle.mean() - shift,
            max(first, bottom) if power > 1 else first,
            max(min(top, high), first) if power < 0 else np.inf,
        )
        for power in POWERS
    ]


def skewness(residuals: Array, counts: Array | None) -> Array:
    """Of the bulk of each row of standardised residuals, in standard errors."""
    counts = np.ones(residuals.shape) if counts is None else counts
    centre: Array | float = 0.0
    for _ in range(3):
        weights = np.clip((_BULK[1] - np.abs(residuals - centre)) / (_BULK[1] - _BULK[0]), 0, 1)
        centre = average(residuals, counts * weights)
    u = np.clip(residuals - centre, -_BULK[1], _BULK[1])
    squares = u * u
    variance = average(squares, counts * weights)
    parts = weights * u * (squares - 3 * variance)
    noise = np.maximum((counts * parts**2).sum(axis=1), 1e-300)
    return (counts * parts).sum(axis=1) / np.sqrt(noise)


def best_of(skews: Array) -> int:
    """The place in `POWERS` for (groups, powers) skewness. None, and then the log, are favoured."""
    loss, plain = np.nan_to_num((skews**2).sum(axis=0), nan=np.inf), POWERS.index(1)
    # Far past the right power, one tail's skew may cancel the other's. So the search stops early.
    overdone = np.flatnonzero((skews[:, :plain] < 0).all(axis=0))
    loss[: overdone.max(initial=0)] = np.inf
    overdone = plain + np.flatnonzero((skews[:, plain:] > 0).all(axis=0))
    loss[overdone.min(initial=len(loss)) + 1 :] = np.inf
    for power, margin in _EVIDENCE.items():
        if loss[POWERS.index(power)] <= loss.min() + margin:
            return POWERS.index(power)
    return int(loss.argmin())


def choose_transform(
    cohort: Cohort, candidates: Sequence[list[Candidate]], options: Options
) -> Transform:
    markers = [sample.marker for sample in cohort.samples]
    if options.transform is None:
        return Transform()
    if options.transform != "auto":
        power = 0.0 if options.transform == "log" else float(options.transform)
        return given_transform(power, markers, cohort.marker.text)
    if any(y[0] == y[-1] for y in markers):
        return Transform()  # the fit will say what is wrong
    steps = ladder(markers)
    if not ESTIMATORS[options.method].traits.robust:
        options = replace(options, method="huber", tuning=ESTIMATORS["huber"].traits.tuning)
    pairs = zip(cohort.samples, candidates, strict=True)
    return steps[best_of(np.array([_skews(s, own[0], options, steps) for s, own in pairs]))]


def _skews(sample: Sample, candidate: Candidate, options: Options, steps: list[Transform]) -> Array:
    if len(sample) > _MOST_ROWS:
        keep = np.zeros(len(sample), dtype=bool)
        keep[((np.arange(_MOST_ROWS) + 0.5) * len(sample) / _MOST_ROWS).astype(int)] = True
        sample = sample.only(keep)
    y = np.array([transform.sign * transform(sample.marker) for transform in steps])
    y -= np.median(y, axis=1, keepdims=True)
    y /= np.abs(y).mean(axis=1, keepdims=True) + 1e-300
    for mean in (candidate.mean, Terms("1")):
        try:
            estimator = bind([Design(mean, sample.covariates, intercept="+ 1")], y[0], options)
        except RocregError:
            continue
        states, succeeded = estimator.fit_many(y, None)
        location, scale = estimator.predict(states)
        return np.where(succeeded, skewness((y - location) / scale, None), np.nan)
    return np.zeros(len(steps))
