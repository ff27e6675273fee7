"""Errors whose distribution differs from point to point: one smooth shape, transformed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rocreg._distributions.smooth_errors import N_CELLS, NODES, Smooth, cells_of, grid_values
from rocreg._distributions.transformation_function import eta_at, eta_inverse, eta_with_slope
from rocreg._support.normal import UNDERFLOWING_SCORE
from rocreg._support.types import Array

_LEAST_SHARE = 1e-7  # further out, a table of probabilities has too few digits for their scores
_ALL_NODES = np.arange(N_CELLS + 1)
_LAST_LIVE_SCORE = 7  # even a tail that η has made twice as long has 0.02% beyond it
_LEAST_RISE = 1e-6  # of the scores from node to node, so that a gap in the rows can be crossed back


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The normal scores z = Φ⁻¹(F(u)) of one distribution F, at u = centre + unit × `NODES`."""

    centre: float
    unit: float
    table: Array  # (nodes,), strictly increasing

    @classmethod
    def of(cls, smooth: Smooth) -> "NormalScores":
        """Of a batch of one. Past the last rows, the scores go on along a line."""
        cumulative = smooth.cumulative[0]
        table = ndtri(cumulative.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))
        is_known = (cumulative > _LEAST_SHARE) & (cumulative < 1 - _LEAST_SHARE)
        first, last = np.flatnonzero(is_known)[[0, -1]]
        for end, beyond in ((first, slice(first)), (last, slice(last + 1, None))):
            slope = max(abs(table[end] / (NODES[end] or 1)), 1)
            table[beyond] = table[end] + slope * (NODES[beyond] - NODES[end])
        table += _LEAST_RISE * (np.arange(len(NODES)) - N_CELLS / 2)
        return cls(smooth.centre.item(), smooth.unit.item(), table)

    @cached_property
    def coarse_nodes(self) -> Array:
        """Both ends, and every third node where there may be any probability."""
        is_live = (np.abs(self.table) < _LAST_LIVE_SCORE) & ((_ALL_NODES - N_CELLS // 2) % 3 == 0)
        return np.union1d([0, N_CELLS], _ALL_NODES[is_live])

    def at(self, u: Array) -> Array:
        return self._read(u, self.table)[0]

    def with_slope(self, u: Array) -> list[Array]:
        """z and dz/du."""
        return self._read(u, self.table, self._slopes)

    @cached_property
    def _slopes(self) -> Array:
        return np.gradient(self.table, NODES) / self.unit

    def _read(self, u: Array, *tables: Array) -> list[Array]:
        index, across = (part[0] for part in cells_of((u[None] - self.centre) / self.unit))
        return [table.take(index) + across * np.diff(table).take(index) for table in tables]

    def inverse(self, z: Array) -> Array:
        return self.centre + self.unit * grid_values(
            np.interp(z, self.table, np.arange(len(NODES)))
        )

    def mirrored(self) -> "NormalScores":
        return NormalScores(-self.centre, self.unit, -self.table[::-1])


class Recalibration(NamedTuple):
    """An increasing map that takes each of the `cuts` to its `moved` place, and is linear between.

    It serves features that stay at one value of the marker whatever the covariates, such as a
    heap, or a second mode. Past the outer cuts its slope is 1.
    """

    cuts: Array
    moved: Array

    def shift(self, y: Array) -> Array:
        return np.interp(y, self.cuts, self.moved - self.cuts)

    def slope(self, y: Array) -> Array:
        slopes = np.r_[1, np.diff(self.moved) / np.diff(self.cuts), 1]
        return slopes[self.cuts.searchsorted(y)]

    def inverse(self) -> "Recalibration":
        return Recalibration(self.moved, self.cuts)

    def mirrored(self) -> "Recalibration":
        return Recalibration(-self.cuts[::-1], -self.moved[::-1])


@dataclass(frozen=True, eq=False)
class VaryingErrors:
    """P(error <= u) = Φ(η(z(u))), with an η of its own at each entry and point.

    All entries have one `location` and `scale`. Any `recalibration` acts first, on
    location + scale × u.
    """

    scores: NormalScores
    heights: Array  # (batch, points, knots), of η
    location: Array  # (points, 1)
    scale: Array
    recalibration: Recalibration | None = None
    is_coarse: bool = False  # for resamples, whose spread alone counts: sums take fewer cells

    @property
    def _nodes(self) -> Array:
        """The places, along the grid, of the ends of the cells."""
        return self.scores.coarse_nodes if self.is_coarse else _ALL_NODES

    @property
    def size(self) -> int:
        return len(self._nodes) - 1

    def part(self, entries: slice, points: slice | Array) -> "VaryingErrors":
        heights = np.ascontiguousarray(self.heights[entries, points])
        return replace(
            self, heights=heights, location=self.location[points], scale=self.scale[points]
        )

    def mirrored(self) -> "VaryingErrors":
        mirrored = replace(self, heights=-self.heights[..., ::-1], location=-self.location)
        recalibration = self.recalibration and self.recalibration.mirrored()
        return replace(mirrored, scores=self.scores.mirrored(), recalibration=recalibration)

    def _through(self, recalibration: Recalibration | None, u: Array) -> Array:
        if recalibration is None:
            return u
        return u + recalibration.shift(self.location + self.scale * u) / self.scale

    def _eta(self, u: Array) -> Array:
        return eta_at(self.heights, self.scores.at(self._through(self.recalibration, u)))

    @property
    def values(self) -> Array:
        """The (1, cells) middles of the cells, over which a sum stands for an integral."""
        middles = grid_values((self._nodes[1:] + self._nodes[:-1]) / 2)
        return (self.scores.centre + self.scores.unit * middles)[None]

    @cached_property
    def cumulative(self) -> Array:
        """(batch, points, nodes)."""
        return ndtr(self._eta(self.scores.centre + self.scores.unit * NODES[self._nodes]))

    @property
    def probabilities(self) -> Array:
        return np.diff(self.cumulative, axis=2)

    @property
    def below_values(self) -> Array:
        return (self.cumulative[..., 1:] + self.cumulative[..., :-1]) / 2

    def cdf_around(self, u: Array, slack: Array) -> tuple[Array, Array]:
        return (ndtr(self._eta(u)),) * 2

    def density(self, u: Array) -> Array:
        z, of_scores = self.scores.with_slope(self._through(self.recalibration, u))
        eta, of_eta = eta_with_slope(self.heights, z)
        eta, slopes = eta.clip(-UNDERFLOWING_SCORE, UNDERFLOWING_SCORE), of_eta * of_scores
        if self.recalibration is not None:
            slopes *= self.recalibration.slope(self.location + self.scale * u)
        return slopes * np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def quantile(self, p: Array) -> Array:
        eta = ndtri(p).clip(-UNDERFLOWING_SCORE, UNDERFLOWING_SCORE)
        moved = self.scores.inverse(eta_inverse(self.heights, eta))
        return self._through(self.recalibration and self.recalibration.inverse(), moved)
