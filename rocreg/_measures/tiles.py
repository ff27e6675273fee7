"""Keeping the memory of a measure small."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocreg._distributions.pair import Pair
from rocreg._support.types import Quantities

_TILE = 2**16  # values in one (batch, points, values) array: small enough to stay in the cache
_LEAST_CELLS = 3  # entries × points in a tile, however many values: fewer would waste calls


class Tile(NamedTuple):
    """An index into (batch, points) arrays."""

    entries: slice
    points: slice


def in_tiles(pair: Pair, measure: Callable[[Pair, Tile], Quantities]) -> Quantities:
    """Run a measure that expands every diseased value, on a few entries and points at a time.

    It gets a part of the pair, and where that part lies in the whole.
    """
    n_batch, n_points = pair.diseased.location.shape
    cells = max(_LEAST_CELLS, _TILE // pair.diseased.size)
    height, width = max(1, cells // n_points), min(cells, n_points)
    if pair.diseased.has_one_baseline:  # then the entries share most of the work at a point
        height, width = min(cells, n_batch), max(1, cells // n_batch)
    whole: Quantities = {}
    for top in range(0, n_batch, height):
        for left in range(0, n_points, width):
            where = Tile(slice(top, top + height), slice(left, left + width))
            for name, values in measure(pair.part(*where), where).items():
                if name not in whole:
                    whole[name] = np.empty((n_batch, n_points))
                whole[name][where] = values
    return whole
