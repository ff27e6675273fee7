"""How a continuous value becomes the recorded marker. All is on the scale of the measures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocreg._distributions.ties import Ties
from rocreg._support.types import Array

_SPIKE = 0.1  # of the rows: a value with more may need a wider cell than its neighbours leave it


class Levels(NamedTuple):
    """The marker is `levels[k]` if the value lies between `edges[k]` and `edges[k + 1]`.

    Both ascend, and the two outer edges are infinite.
    """

    levels: Array
    edges: Array

    @property
    def pile_edges(self) -> tuple[float, float]:
        return self.edges[1], self.edges[-2]

    def places(self, marker: Array) -> Array:
        """Of recorded values, among the levels."""
        return ((self.levels[1:] + self.levels[:-1]) / 2).searchsorted(marker)

    def ends(self, marker: Array) -> tuple[Array, Array]:
        """Between what each value lay, before it was recorded."""
        places = self.places(marker)
        return self.edges[places], self.edges[places + 1]


class Piles(NamedTuple):
    """The marker is `low` below `low_edge`, `high` above `high_edge`, and else the value itself.

    A detection limit is its own edge. At an end without a pile, both are infinite.
    """

    low: float
    high: float
    low_edge: float
    high_edge: float

    @property
    def pile_edges(self) -> tuple[float, float]:
        return self.low_edge, self.high_edge

    def ends(self, marker: Array) -> tuple[Array, Array]:
        """Between what each value lay, before it was recorded."""
        inside = marker.clip(self.low_edge, self.high_edge)
        return (
            np.where(marker <= self.low_edge, -np.inf, inside),
            np.where(marker >= self.high_edge, np.inf, inside),
        )


Recording = Levels | Piles
EXACT = Piles(-np.inf, np.inf, -np.inf, np.inf)


def recording_of(ties: Ties, inward: Callable[[Array], Array], sign: int) -> Recording:
    """For both groups alike. `inward` takes a marker to the scale of the measures."""
    if ties.is_rounded:
        levels, counts = inward(ties.values)[::sign], ties.counts[::sign]
        middles = inward((ties.values[1:] + ties.values[:-1]) / 2)[::sign]
        return Levels(levels, np.r_[-np.inf, _with_room(middles, levels, counts), np.inf])
    ends = np.array(ties.piles_with_edges())[::sign]
    is_finite = np.isfinite(ends)
    ends[is_finite], ends[~is_finite] = inward(ends[is_finite]), sign * ends[~is_finite]
    (low, low_edge), (high, high_edge) = ends
    return Piles(low, high, low_edge, high_edge)


def _with_room(edges: Array, levels: Array, counts: Array) -> Array:
    """The inner edges, moved away from a spike: many rows at one value among finely measured ones.

    A change from baseline has one at zero. Its cell becomes about as wide as a rounded value's with
    that share would be, and the edges far from it hardly move.
    """
    spike = counts.argmax()
    share = counts[spike] / counts.sum()
    if share < _SPIKE or not 0 < spike < len(levels) - 1:
        return edges
    others = np.delete(np.abs(levels - levels[spike]), spike).repeat(np.delete(counts, spike))
    room = max(share * np.median(others) - (edges[spike] - edges[spike - 1]) / 2, 0)
    distances = edges - levels[spike]
    return levels[spike] + np.sign(distances) * np.hypot(distances, room) if room else edges
