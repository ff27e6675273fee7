"""Varying errors differ from point to point: they are one smooth distribution, transformed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rocreg._distributions.smooth_errors import N_CELLS, NODES, Smooth, cells_of, grid_values
from rocreg._distributions.transformation_function import eta_at, eta_inverse, eta_with_slope
from rocreg._support.normal import UNDERFLOWING_SCORE, normal_cdf
from rocreg._support.types import Array

# Further into a tail than this, a table of probabilities has too few digits for their scores.
_LEAST_SHARE = 1e-7
# For speed, resamples merge the cells beyond this score. Even a tail that η has made twice as long
# has only 0.02% there.
_LAST_LIVE_SCORE = 7
# The scores rise by at least this from node to node, so that a gap in the rows can be inverted.
_LEAST_RISE = 1e-6

_ALL_NODES = np.arange(N_CELLS + 1)


@dataclass(frozen=True, eq=False)
class NormalScores:
    """This table holds the normal scores z = Φ⁻¹(F(u)) of a distribution F of the errors u.

    They are tabulated at u = centre + unit × `NODES`, and interpolated in between.
    """

    centre: float
    unit: float
    table: Array  # (nodes,), strictly increasing

    @classmethod
    def of(cls, smooth: Smooth) -> "NormalScores":
        """Tabulate the normal scores of a smooth distribution, which must be a batch of one.

        Past the last rows the scores go on along a line. Its slope is that from the grid's centre
        to the last known score, but at least 1.
        """
        cumulative = smooth.cumulative[0]
        table = ndtri(cumulative.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))
        is_known = (cumulative > _LEAST_SHARE) & (cumulative < 1 - _LEAST_SHARE)
        lowest_known, highest_known = np.flatnonzero(is_known)[[0, -1]]
        for end, beyond in (
            (lowest_known, slice(lowest_known)),
            (highest_known, slice(highest_known + 1, None)),
        ):
            slope = max(abs(table[end] / (NODES[end] or 1)), 1)
            table[beyond] = table[end] + slope * (NODES[beyond] - NODES[end])
        table += _LEAST_RISE * (np.arange(len(NODES)) - N_CELLS / 2)
        return cls(smooth.centre.item(), smooth.unit.item(), table)

    @cached_property
    def coarse_nodes(self) -> Array:
        """Return the indices of both end nodes, and of every third where probability may lie."""
        is_live = (np.abs(self.table) < _LAST_LIVE_SCORE) & ((_ALL_NODES - N_CELLS // 2) % 3 == 0)
        return np.union1d([0, N_CELLS], _ALL_NODES[is_live])

    def at(self, u: Array) -> Array:
        """Return the normal score of each error u."""
        return self._read(u, self.table)[0]

    def with_slope(self, u: Array) -> list[Array]:
        """Return the normal score z of each error u, and its derivative dz/du."""
        return self._read(u, self.table, self._slopes)

    @cached_property
    def _slopes(self) -> Array:
        """Return the derivative of the score with respect to the error, at each node."""
        return np.gradient(self.table, NODES) / self.unit

    def _read(self, u: Array, *tables: Array) -> list[Array]:
        """Interpolate each of some (nodes,) tables at the errors u."""
        index, across = (part[0] for part in cells_of((u[None] - self.centre) / self.unit))
        return [table.take(index) + across * np.diff(table).take(index) for table in tables]

    def inverse(self, z: Array) -> Array:
        """Return the error that has each normal score z."""
        places = np.interp(z, self.table, _ALL_NODES)
        return self.centre + self.unit * grid_values(places)

    def mirrored(self) -> "NormalScores":
        """Return the normal scores of minus the error."""
        return NormalScores(-self.centre, self.unit, -self.table[::-1])


class Recalibration(NamedTuple):
    """A recalibration moves each of the `cuts` to its place in `moved`, and is linear between.

    It serves features that stay at one value of the marker whatever the covariates, such as a
    heap, or a second mode. It is increasing, and past the outer cuts its slope is 1.
    """

    cuts: Array
    moved: Array

    def shift(self, y: Array) -> Array:
        """Return how far the recalibration moves each value y."""
        return np.interp(y, self.cuts, self.moved - self.cuts)

    def slope(self, y: Array) -> Array:
        """Return the derivative of the recalibrated value at each y."""
        slopes = np.r_[1, np.diff(self.moved) / np.diff(self.cuts), 1]
        return slopes[self.cuts.searchsorted(y)]

    def inverse(self) -> "Recalibration":
        """Return the recalibration that undoes this one."""
        return Recalibration(self.moved, self.cuts)

    def mirrored(self) -> "Recalibration":
        """Return the recalibration that acts alike on minus the marker."""
        return Recalibration(-self.cuts[::-1], -self.moved[::-1])


@dataclass(frozen=True, eq=False)
class VaryingErrors:
    """The errors have P(error <= u) = Φ(η(z(u))), with a different η at each entry and point.

    z(u) is the normal score under one baseline distribution, and η is the piecewise linear function
    of `transformation_function`. All entries have one `location` and `scale`. Any `recalibration`
    acts first, on location + scale × u. The methods take (batch, points, k) arrays.
    """

    scores: NormalScores
    heights: Array  # (batch, points, knots), of η
    location: Array  # (points, 1)
    scale: Array
    recalibration: Recalibration | None = None
    is_coarse: bool = False  # for resamples, whose spread alone counts: sums take fewer cells

    @property
    def _nodes(self) -> Array:
        """Return the indices of the grid's nodes that bound the cells of a sum."""
        return self.scores.coarse_nodes if self.is_coarse else _ALL_NODES

    @property
    def size(self) -> int:
        """Return the number of cells in a sum over the distribution."""
        return len(self._nodes) - 1

    def part(self, entries: slice, points: slice | Array) -> "VaryingErrors":
        """Return the errors of some entries of the batch, at some points."""
        if isinstance(points, slice):
            heights = np.ascontiguousarray(self.heights[entries, points])
        else:  # `take` makes one copy, where an index would need a second to be contiguous
            heights = self.heights[entries].take(points, axis=1)
        return replace(
            self, heights=heights, location=self.location[points], scale=self.scale[points]
        )

    def mirrored(self) -> "VaryingErrors":
        """Return the distribution of minus the error, whose function is −η(−z)."""
        mirrored = replace(self, heights=-self.heights[..., ::-1], location=-self.location)
        recalibration = self.recalibration and self.recalibration.mirrored()
        return replace(mirrored, scores=self.scores.mirrored(), recalibration=recalibration)

    def _recalibrated(self, recalibration: Recalibration | None, u: Array) -> Array:
        """Return the errors u after any recalibration of their values location + scale × u."""
        if recalibration is None:
            return u
        return u + recalibration.shift(self.location + self.scale * u) / self.scale

    def _eta(self, u: Array) -> Array:
        """Return η(z(u)), the normal score of each error u at its own entry and point."""
        return eta_at(self.heights, self.scores.at(self._recalibrated(self.recalibration, u)))

    @property
    def values(self) -> Array:
        """Return the (1, cells) middles of the cells, over which a sum stands for an integral."""
        middles = grid_values((self._nodes[1:] + self._nodes[:-1]) / 2)
        return (self.scores.centre + self.scores.unit * middles)[None]

    @cached_property
    def cumulative(self) -> Array:
        """Return the (batch, points, nodes) distribution function at the ends of the cells."""
        return normal_cdf(self._eta(self.scores.centre + self.scores.unit * NODES[self._nodes]))

    @property
    def probabilities(self) -> Array:
        """Return the (batch, points, cells) probabilities of the cells."""
        return np.diff(self.cumulative, axis=2)

    @property
    def below_values(self) -> Array:
        """Return the (batch, points, cells) probability below the middle of each cell."""
        return (self.cumulative[..., 1:] + self.cumulative[..., :-1]) / 2

    def cdf_around(self, u: Array, slack: Array) -> tuple[Array, Array]:
        """Return P(error < u) and P(error <= u), which are one array, Φ(η(z(u)))."""
        return (normal_cdf(self._eta(u)),) * 2

    def density(self, u: Array) -> Array:
        """Return the density φ(η) η'(z) z'(u) at each error u, times any recalibration's slope."""
        z, score_slope = self.scores.with_slope(self._recalibrated(self.recalibration, u))
        eta, eta_slope = eta_with_slope(self.heights, z)
        eta = eta.clip(-UNDERFLOWING_SCORE, UNDERFLOWING_SCORE)
        jacobian = eta_slope * score_slope
        if self.recalibration is not None:
            jacobian *= self.recalibration.slope(self.location + self.scale * u)
        return jacobian * np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def quantile(self, p: Array) -> Array:
        """Return the errors' quantiles z⁻¹(η⁻¹(Φ⁻¹(p))), with any recalibration undone."""
        eta = ndtri(p).clip(-UNDERFLOWING_SCORE, UNDERFLOWING_SCORE)
        moved = self.scores.inverse(eta_inverse(self.heights, eta))
        return self._recalibrated(self.recalibration and self.recalibration.inverse(), moved)
