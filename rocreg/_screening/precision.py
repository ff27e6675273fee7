"""The adjusted AUC of a batch of markers, and its standard error from each row's influence."""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.errors import Empirical
from rocreg._estimators.base import Points
from rocreg._estimators.irls import average, median
from rocreg._estimators.linear import Linear
from rocreg._estimators.working import Influence
from rocreg._support.types import Array

_STEP = 0.5  # scales: the weights jump at the cutoff, so their slope is taken over this much


class Fits(NamedTuple):
    """One group's fits of many markers. `counts` is 0 where a marker is missing."""

    estimator: Linear
    state: Array
    y: Array
    counts: Array

    def residuals(self) -> tuple[Array, Array]:
        """Standardised, and their weights."""
        location, scale = self.estimator.predict(self.state)
        residuals = (self.y - location) / scale
        return residuals, self.counts * self.estimator.weights(residuals)


class Adjusted(NamedTuple):
    auc: Array
    error: Array
    df: Array
    n_downweighted: Array


def _placed(nondiseased: Fits, diseased: Fits, points: Points) -> tuple[Array, ...]:
    """Each group's values on the scale of the nondiseased errors, and then their weights."""
    (errors, weights0), (_, weights1) = nondiseased.residuals(), diseased.residuals()
    location, scale = nondiseased.estimator.predict(nondiseased.state, points)
    return errors, (diseased.y - location) / scale, weights0, weights1


def _share_below(errors: Empirical, values: Array) -> Array:
    """A tie counts one half."""
    below, through = errors.cdf_around(values[:, None], np.full((len(values), 1, 1), 1e-10))
    return (below + through)[:, 0] / 2


def area(nondiseased: Fits, diseased: Fits, points: Points) -> Array:
    errors, placed, weights0, weights1 = _placed(nondiseased, diseased, points)
    return np.average(
        _share_below(Empirical.of(errors, weights0), placed), axis=1, weights=weights1
    )


def _density(errors: Empirical, at: Array, size: Array) -> Array:
    quartiles = errors.quantile(np.array([[[0.25, 0.75]]]))[:, 0]
    width = np.maximum(np.diff(quartiles) / 1.349, 1e-6) * size**-0.2
    return (_share_below(errors, at + width) - _share_below(errors, at - width)) / (2 * width)


def _effects(fits: Fits, gains: Array, points: Points, pulls: tuple[Array, Array]) -> Influence:
    """Each row's influence on the AUC.

    `gains` is what a unit of each row's weight adds. A row also moves its group's regression, by
    `pulls` at the own rows and at `points`, and with it and the scale the weights of the others.
    """
    (u, weights), counts, scale = fits.residuals(), fits.counts, fits.state[:, -1:]
    n, own = counts.sum(axis=1, keepdims=True), pulls[0]
    effects = gains * weights * np.sqrt(n / (n - 1))
    if (weights < counts).any():
        above, below = (fits.estimator.weights(u + step) for step in (_STEP, -_STEP))
        slopes = counts * gains * (below - above) / (2 * _STEP)
        # The scale is about a median of |u|, which moves with the location if u is skewed.
        middle = median(np.abs(u), None if counts.all() else counts)
        sides = _density(Empirical.of(u, counts), middle * [-1, 1], n)
        gain = (slopes * u).sum(axis=1, keepdims=True) / (
            middle * sides.sum(axis=1, keepdims=True) + 1e-9
        )
        effects += gain * counts * np.sign(np.abs(u) - middle) / (2 * n)
        own = own + (slopes - gain * np.diff(sides) * counts / n) / scale
    fit = fits.estimator.unpack(fits.state)
    through = fits.estimator.equations.influence(fit, fits.y, counts, points, (own, pulls[1]))
    return through._replace(effects=effects + through.effects)


def adjusted(nondiseased: Fits, diseased: Fits, points: Points) -> Adjusted:
    """DeLong's variance, with what each row does to the regressions and to the weights."""
    errors, placed, weights0, weights1 = _placed(nondiseased, diseased, points)
    groups = (nondiseased, weights0), (diseased, weights1)
    n_downweighted = np.hstack([w < fits.counts for fits, w in groups]).sum(axis=1)
    n0, n1 = (fits.counts.sum(axis=1, keepdims=True) for fits, _ in groups)
    total0, total1 = (w.sum(axis=1, keepdims=True) for _, w in groups)
    first, second = Empirical.of(errors, weights0), Empirical.of(placed, weights1)
    beaten, beating = _share_below(first, placed), 1 - _share_below(second, errors)
    auc = (weights1 * beaten).sum(axis=1, keepdims=True) / total1

    # Raising the regression at a diseased row lowers the AUC, and at a nondiseased one raises it.
    density, basis = _density(first, placed, n0), nondiseased.estimator.basis
    # Where that regression rests on a row or two, the density beside a value may be far off.
    doubt = (basis.combine(np.eye(basis.n_free, basis.size), points.mean) ** 2).sum(axis=0)
    density += doubt.clip(max=1) * (average(density, weights1) - density)
    down = weights1 / total1 * density / nondiseased.state[:, -1:]
    up = weights0 * _density(second, errors, n1) + 1e-12 * weights0
    up *= down.sum(axis=1, keepdims=True) / up.sum(axis=1, keepdims=True)
    influence = _effects(nondiseased, (beating - auc) / total0, points, (up, -down))
    nowhere = Points(np.empty((0, len(diseased.estimator.names))), None)
    effects = _effects(diseased, (beaten - auc) / total1, nowhere, (0 * down, down[:, :0])).effects

    parts = (influence.effects**2).sum(axis=1) + influence.hidden, (effects**2).sum(axis=1)
    sizes = n0[:, 0] - nondiseased.estimator.n_parameters, n1[:, 0] - 1
    variance = parts[0] + parts[1]
    df = variance**2 / (parts[0] ** 2 / sizes[0] + parts[1] ** 2 / sizes[1] + 1e-300)
    # Where a few rows carry the regression, as in a rare level, the variance rests on those few.
    few = (influence.expected**2).sum(axis=1) / (variance**2 + 1e-300)
    df = 1 / np.minimum(1 / np.maximum(df, np.minimum(*sizes)) + few, 1)
    return Adjusted(auc[:, 0], np.sqrt(variance), df, n_downweighted)
