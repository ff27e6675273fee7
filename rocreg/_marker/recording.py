"""How a continuous value becomes the recorded marker. All is on the scale of the measures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocreg._marker.ties import Ties
from rocreg._support.types import Array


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
    if (values := ties.recorded) is not None:
        middles = inward((values[1:] + values[:-1]) / 2)[::sign]
        if ties.spike is not None:
            middles = _with_room(middles, ties, inward)
        return Levels(inward(values)[::sign], np.r_[-np.inf, middles, np.inf])
    ends = np.array(ties.piles_with_edges())[::sign]
    is_finite = np.isfinite(ends)
    ends[is_finite], ends[~is_finite] = inward(ends[is_finite]), sign * ends[~is_finite]
    (low, low_edge), (high, high_edge) = ends
    return Piles(low, high, low_edge, high_edge)


def _with_room(edges: Array, ties: Ties, inward: Callable[[Array], Array]) -> Array:
    """The inner edges, moved away from a spike, whose own cell would have next to no width.

    An edge at the distance d from it goes to √(d² + room²), so those far off hardly move. The room
    is the spike's share times the other rows' median distance. Its cell is then about as wide as a
    rounded value's with that share would be.
    """
    spike, is_other = inward(np.array(ties.spike)), ties.values != ties.spike
    others = np.abs(inward(ties.values[is_other]) - spike).repeat(ties.counts[is_other])
    room = (1 - len(others) / ties.n_rows) * np.median(others)
    return spike + np.sign(edges - spike) * np.hypot(edges - spike, room)
