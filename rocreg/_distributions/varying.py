"""Errors whose distribution differs from point to point: one smooth shape, bent by covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rocreg._distributions import bending
from rocreg._distributions.smooth import MIDDLES, N_CELLS, NODES, Smooth, cells_of, unwarped
from rocreg._support.types import Array

_LEAST_SHARE = 1e-7  # further out, a table of probabilities has too few digits for their scores
_LEAST_RISE = 1e-6  # of the scores from node to node, so that a gap in the rows can be crossed back
_FARTHEST_SCORE = 37  # the normal's tail underflows here


@dataclass(frozen=True, eq=False)
class Scores:
    """The normal scores z = Φ⁻¹(F(u)) of one distribution F, at u = centre + unit × `NODES`."""

    centre: float
    unit: float
    table: Array  # (nodes,), strictly increasing

    @classmethod
    def of(cls, smooth: Smooth) -> "Scores":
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

    def at(self, u: Array) -> Array:
        return self._read(self.table, u)

    def slope(self, u: Array) -> Array:
        """dz/du."""
        return self._read(np.gradient(self.table, NODES), u) / self.unit

    def _read(self, table: Array, u: Array) -> Array:
        index, across = (part[0] for part in cells_of((u[None] - self.centre) / self.unit))
        left = table.take(index)
        return left + across * (table.take(index + 1) - left)

    def inverse(self, z: Array) -> Array:
        return self.centre + self.unit * unwarped(np.interp(z, self.table, np.arange(len(NODES))))

    def mirrored(self) -> "Scores":
        return Scores(-self.centre, self.unit, -self.table[::-1])


class Warp(NamedTuple):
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

    def inverse(self) -> "Warp":
        return Warp(self.moved, self.cuts)

    def mirrored(self) -> "Warp":
        return Warp(-self.cuts[::-1], -self.moved[::-1])


@dataclass(frozen=True, eq=False)
class Varying:
    """P(error <= u) = Φ(η(z(u))), with an η of its own at each entry and point.

    All entries have one `location` and `scale`. Any `warp` acts first, on location + scale × u.
    """

    scores: Scores
    heights: Array  # (batch, points, knots), of η
    location: Array  # (points, 1)
    scale: Array
    warp: Warp | None = None
    has_even_density: bool = False  # for the ratio of two densities, which should not jump

    size = N_CELLS

    def part(self, entries: slice, points: slice | Array) -> "Varying":
        heights = np.ascontiguousarray(self.heights[entries, points])
        return replace(
            self, heights=heights, location=self.location[points], scale=self.scale[points]
        )

    def mirrored(self) -> "Varying":
        heights, warp = -self.heights[..., ::-1], self.warp and self.warp.mirrored()
        scores = self.scores.mirrored()
        return replace(self, scores=scores, heights=heights, location=-self.location, warp=warp)

    def _through(self, warp: Warp | None, u: Array) -> Array:
        return u if warp is None else u + warp.shift(self.location + self.scale * u) / self.scale

    def _eta(self, u: Array) -> Array:
        return bending.bent(self.heights, self.scores.at(self._through(self.warp, u)))

    @property
    def values(self) -> Array:
        """The (1, cells) middles of the cells, over which a sum stands for an integral."""
        return (self.scores.centre + self.scores.unit * MIDDLES)[None]

    @cached_property
    def cumulative(self) -> Array:
        """(batch, points, nodes)."""
        return ndtr(self._eta(self.scores.centre + self.scores.unit * NODES))

    @property
    def probabilities(self) -> Array:
        return np.diff(self.cumulative, axis=2)

    @property
    def below_values(self) -> Array:
        return (self.cumulative[..., 1:] + self.cumulative[..., :-1]) / 2

    def cdf_around(self, u: Array, slack: Array) -> tuple[Array, Array]:
        return (ndtr(self._eta(u)),) * 2

    def density(self, u: Array) -> Array:
        warped = self._through(self.warp, u)
        z = self.scores.at(warped)
        eta = bending.bent(self.heights, z).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        slopes = bending.slope(self.heights, z, evened=self.has_even_density) * self.scores.slope(
            warped
        )
        if self.warp is not None:
            slopes *= self.warp.slope(self.location + self.scale * u)
        return slopes * np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def quantile(self, p: Array) -> Array:
        eta = ndtri(p).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        warped = self.scores.inverse(bending.unbent(self.heights, eta))
        return self._through(self.warp and self.warp.inverse(), warped)
