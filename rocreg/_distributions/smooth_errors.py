"""Smoothed errors, tabulated on one grid that covers the whole line and is finest at its centre."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from rocreg._distributions.basic_errors import Empirical, Normal
from rocreg._support.normal import QUARTILES_APART
from rocreg._support.types import Array

N_CELLS = 256  # they give areas to about 10⁻⁴
# The grid is even in u / (this + |u|), so half its cells lie within so many spreads.
_HALF_REACH = 4.0
_OUTERMOST = 0.999  # of that scale, which puts the two end nodes at 4,000 spreads
_BULK = 3.5  # spreads: residuals further out do not count towards the mean and the variance
_WIDTH = 1.6  # the kernel's width is this many spreads, times n^(−1/4)
_LEAST_WIDTH = 0.75  # cells: a narrower kernel would fall between the nodes
_KERNEL_REACH = 25  # widths: further out, the kernel's products would underflow, which is slow
_FARTHEST = 1e9  # spreads: even an infinite value must fall within the outermost cell
_LEAST_LEFT = 0.5  # of a variance, after that of rounding is taken off, as if steps were fine
_DECILES_APART = 2.563  # standard deviations of a normal, from its 10% point to its 90% point


def grid_values(places: Array) -> Array:
    """The value at each place along the grid, from 0 to `N_CELLS`."""
    t = np.clip(places * (2 / N_CELLS) - 1, -_OUTERMOST, _OUTERMOST)
    return _HALF_REACH * t / (1 - np.abs(t))


NODES = grid_values(np.arange(N_CELLS + 1.0))
MIDDLES = grid_values(np.arange(N_CELLS) + 0.5)


def cells_of(values: Array) -> tuple[Array, Array]:
    """The flat index of each value's cell in a (batch, nodes) table, and its way across it."""
    values = np.clip(values, -_FARTHEST, _FARTHEST)
    values /= np.abs(values) + _HALF_REACH
    values += 1
    values *= N_CELLS / 2
    index = values.astype(np.intp)
    values -= index
    index += (np.arange(len(index)) * len(NODES)).reshape(-1, *[1] * (index.ndim - 1))
    return index, values


def binned(values: Array, weights: Array) -> Array:
    """The (batch, nodes) weights, each value's shared between the two nodes beside it."""
    index, across = cells_of(values)
    size, to_upper = len(values) * len(NODES), (across * weights).ravel()
    masses = np.bincount(index.ravel(), weights.ravel() - to_upper, size)
    masses += np.bincount(index.ravel() + 1, to_upper, size)
    return masses.reshape(len(values), -1)


@lru_cache(maxsize=8)
def _kernels(bandwidth: float) -> tuple[Array, Array]:
    """What a unit mass at each node adds to the distribution function and to the density."""
    widths = np.maximum(bandwidth, _LEAST_WIDTH * np.gradient(NODES))[:, None]
    distance = np.clip((NODES - NODES[:, None]) / widths, -_KERNEL_REACH, _KERNEL_REACH)
    cumulative = ndtr(distance)
    cumulative[:, 0], cumulative[:, -1] = 0, 1
    return cumulative, np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * widths)


@lru_cache(maxsize=8)
def _boxes(width: float) -> Array:
    """What a unit mass, spread evenly around each node, adds to the distribution function."""
    cumulative = np.clip((NODES - NODES[:, None]) / width + 0.5, 0, 1)
    cumulative[:, 0], cumulative[:, -1] = 0, 1
    return cumulative


@dataclass(frozen=True)
class Smoother:
    """A Gaussian kernel for one group's residuals, in units of their bulk's spread."""

    centre: float
    spread: float
    bandwidth: float

    @classmethod
    def suiting(cls, errors: Empirical, size: float) -> "Smoother":
        """For so many rows. The bandwidth shrinks as fast as keeps the bias below the noise."""
        shares = np.array([[[0.1, 0.5, 0.9]]])
        # The mean of the lowest and the highest quantile, so that the direction cannot matter.
        from_below, from_above = errors.quantile(shares), -errors.mirrored().quantile(1 - shares)
        low, centre, high = (from_below + from_above).ravel() / 2
        return cls(centre, (high - low) / _DECILES_APART or 1.0, _WIDTH * size**-0.25)

    def tabulated(self, errors: Any) -> "Smooth":
        """Empirical errors as they are, read off at the nodes. Smooth ones have their table."""
        if not isinstance(errors, Empirical):
            return errors
        nodes = self.centre + self.spread * NODES
        counts = np.stack([row.searchsorted(nodes, "right") for row in errors.values])
        cumulative = np.take_along_axis(errors.cumulative, counts, axis=1)
        cumulative[:, 0], cumulative[:, -1] = 0, 1
        return self._through(cumulative)

    def unrounded(self, residuals: Array, weights: Array, step: float) -> "Smooth":
        """Each of some (batch, n) residuals spread evenly over one step of a rounded marker."""
        masses = binned((residuals - self.centre) / self.spread, weights)
        cumulative = masses @ _boxes(step / self.spread)
        cumulative = np.maximum.accumulate(cumulative / cumulative[:, -1:], axis=1).clip(max=1)
        return self._through(cumulative)

    def _through(self, cumulative: Array) -> "Smooth":
        one, densities = np.ones((len(cumulative), 1)), np.gradient(cumulative, NODES, axis=1)
        return Smooth(self.centre * one, self.spread * one, cumulative, densities)

    def _in_bulk(self, residuals: Array) -> Array:
        return np.abs(residuals - self.centre) < _BULK * self.spread

    def __call__(self, residuals: Array, weights: Array) -> "Smooth":
        """The kernel estimate of (batch, n) residuals.

        With m and s² the bulk's mean and variance and h the bandwidth, it is the distribution of

            m + (residual − m + h × standard normal) × s / √(s² + h²),

        whose variance is s² again.
        """
        values = (residuals - self.centre) / self.spread
        bulk = weights * self._in_bulk(residuals)
        bulk /= bulk.sum(axis=1, keepdims=True) + 1e-300
        mean = np.einsum("bi,bi->b", bulk, values)[:, None]
        values -= mean
        variance = np.einsum("bi,bi,bi->b", bulk, values, values)[:, None] + 1e-12
        masses = binned(values, weights) / weights.sum(axis=1, keepdims=True)
        cumulative, density = (masses @ kernel for kernel in _kernels(self.bandwidth))
        unit = self.spread * np.sqrt(variance / (variance + self.bandwidth**2))
        cumulative = np.maximum.accumulate(cumulative / cumulative[:, -1:], axis=1).clip(max=1)
        return Smooth(self.centre + self.spread * mean, unit, cumulative, density)


@dataclass(frozen=True)
class Smooth:
    """The distribution of centre + unit × U, where U is tabulated at `NODES`."""

    centre: Array  # (batch, 1)
    unit: Array
    cumulative: Array  # (batch, nodes)
    densities: Array

    size = N_CELLS

    @classmethod
    def normal(cls, n_batch: int) -> "Smooth":
        """The standard normal, on a grid of twice the fineness, for want of closed forms."""
        one = np.ones((n_batch, 1))
        return cls(0 * one, one / 2, one * ndtr(NODES / 2), one * Normal().density(NODES / 2) / 2)

    def nearest_normal(self, step: float) -> "Smooth":
        """The normal with these quartiles, less the variance that a rounded marker's step added.

        Rounding adds step² / 12, and so does spreading a value over its step.
        """
        lower, upper = np.moveaxis(self.quantile(np.array([[[0.25, 0.75]]])), 2, 0)
        variance = ((upper - lower) / QUARTILES_APART) ** 2
        deviation = np.sqrt(np.maximum(variance - step**2 / 6, _LEAST_LEFT * variance))
        standard = Smooth.normal(len(deviation))
        return replace(standard, centre=(lower + upper) / 2, unit=standard.unit * deviation)

    @classmethod
    def joined(cls, batches: Sequence[Any]) -> "Smooth":
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in batches), strict=True)))

    @property
    def values(self) -> Array:
        """The middles of the cells, over which a sum stands for an integral."""
        return self.centre + self.unit * MIDDLES

    @property
    def probabilities(self) -> Array:
        return np.diff(self.cumulative, axis=1)

    @property
    def below_values(self) -> Array:
        return (self.cumulative[:, 1:] + self.cumulative[:, :-1]) / 2

    def part(self, entries: slice, points: slice | Array) -> "Smooth":
        return Smooth(*(part[entries] for part in vars(self).values()))

    def mirrored(self) -> "Smooth":
        return Smooth(
            -self.centre, self.unit, 1 - self.cumulative[:, ::-1], self.densities[:, ::-1]
        )

    def _read(self, table: Array, z: Array) -> Array:
        index, across = cells_of((z - self.centre[..., None]) / self.unit[..., None])
        left = table.take(index)
        index += 1
        across *= table.take(index) - left
        return np.add(left, across, out=left)

    def cdf_around(self, z: Array, slack: Array) -> tuple[Array, Array]:
        return (self._read(self.cumulative, z),) * 2

    def density(self, z: Array) -> Array:
        return self._read(self.densities, z) / self.unit[..., None]

    def quantile(self, p: Array) -> Array:
        p = np.broadcast_to(p, (len(self.unit), *p.shape[1:]))
        nodes = np.arange(N_CELLS + 1.0)
        places = np.stack(
            [np.interp(own, row, nodes) for own, row in zip(p, self.cumulative, strict=True)]
        )
        places = np.where(p <= 0, 0, np.where(p >= 1, N_CELLS, places))
        return self.centre[..., None] + self.unit[..., None] * grid_values(places)
