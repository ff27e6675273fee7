"""Smoothed errors, tabulated on one grid that covers the whole line and is finest at its centre."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from rocreg._distributions.errors import Empirical, Normal
from rocreg._support.types import Array

N_CELLS = 256
_WARP = 4.0  # the grid is even in u / (_WARP + |u|)
_BULK = 3.5  # spreads
_WIDTH = 1.6  # spreads, for one row


def _unwarped(places: Array) -> Array:
    t = np.clip(places * (2 / N_CELLS) - 1, -0.999, 0.999)
    return _WARP * t / (1 - np.abs(t))


NODES = _unwarped(np.arange(N_CELLS + 1.0))
_MIDDLES = _unwarped(np.arange(N_CELLS) + 0.5)


def _cells(values: Array) -> tuple[Array, Array]:
    """The flat index of each value's cell in a (batch, nodes) table, and its way across it."""
    values = np.clip(values, -1e9, 1e9)
    values /= np.abs(values) + _WARP
    values += 1
    values *= N_CELLS / 2
    index = values.astype(np.intp)
    values -= index
    index += (np.arange(len(index)) * len(NODES)).reshape(-1, *[1] * (index.ndim - 1))
    return index, values


@lru_cache(maxsize=8)
def _kernels(bandwidth: float) -> tuple[Array, Array]:
    """What a unit mass at each node adds to the distribution function and to the density."""
    widths = np.maximum(bandwidth, 0.75 * np.gradient(NODES))[:, None]
    distance = np.clip((NODES - NODES[:, None]) / widths, -25, 25)
    cumulative = ndtr(distance)
    cumulative[:, 0], cumulative[:, -1] = 0, 1
    return cumulative, np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * widths)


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
        low, centre, high = (
            errors.quantile(shares) - errors.mirrored().quantile(1 - shares)
        ).ravel() / 2
        return cls(centre, (high - low) / 2.563 or 1.0, _WIDTH * size**-0.25)

    def tabulated(self, errors: Empirical) -> "Smooth":
        """The distribution as it is, read off at the nodes."""
        nodes = self.centre + self.spread * NODES
        counts = np.stack([row.searchsorted(nodes, "right") for row in errors.values])
        cumulative = np.take_along_axis(errors.cumulative, counts, axis=1)
        cumulative[:, 0], cumulative[:, -1] = 0, 1
        one, densities = np.ones((len(counts), 1)), np.gradient(cumulative, NODES, axis=1)
        return Smooth(self.centre * one, self.spread * one, cumulative, densities)

    def in_bulk(self, residuals: Array) -> Array:
        return np.abs(residuals - self.centre) < _BULK * self.spread

    def __call__(self, residuals: Array, weights: Array) -> "Smooth":
        """The residuals are first drawn in, by as much as the kernel will spread them again."""
        values = (residuals - self.centre) / self.spread
        bulk = weights * self.in_bulk(residuals)
        bulk /= bulk.sum(axis=1, keepdims=True) + 1e-300
        mean = np.einsum("bi,bi->b", bulk, values)[:, None]
        values -= mean
        variance = np.einsum("bi,bi,bi->b", bulk, values, values)[:, None] + 1e-12
        index, across = _cells(values)
        size, across = len(values) * len(NODES), (across * weights).ravel()
        masses = np.bincount(index.ravel(), weights.ravel() - across, size)
        masses += np.bincount(index.ravel() + 1, across, size)
        masses = masses.reshape(len(values), -1) / weights.sum(axis=1, keepdims=True)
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
        """The standard normal, for measures that have no closed form."""
        one = np.ones((n_batch, 1))
        return cls(0 * one, one / 2, one * ndtr(NODES / 2), one * Normal().density(NODES / 2) / 2)

    @classmethod
    def joined(cls, batches: Sequence[Any]) -> "Smooth":
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in batches), strict=True)))

    @property
    def values(self) -> Array:
        """The middles of the cells, over which a sum stands for an integral."""
        return self.centre + self.unit * _MIDDLES

    @property
    def probabilities(self) -> Array:
        return np.diff(self.cumulative, axis=1)

    @property
    def below_values(self) -> Array:
        return (self.cumulative[:, 1:] + self.cumulative[:, :-1]) / 2

    def __getitem__(self, batch: slice) -> "Smooth":
        return Smooth(*(part[batch] for part in vars(self).values()))

    def mirrored(self) -> "Smooth":
        return Smooth(
            -self.centre, self.unit, 1 - self.cumulative[:, ::-1], self.densities[:, ::-1]
        )

    def _read(self, table: Array, z: Array) -> Array:
        index, across = _cells((z - self.centre[..., None]) / self.unit[..., None])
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
        return self.centre[..., None] + self.unit[..., None] * _unwarped(places)
