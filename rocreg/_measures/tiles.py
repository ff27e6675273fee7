"""A measure is computed a few resamples and points at a time, to keep its memory small."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocreg._distributions.pair import Pair
from rocreg._support.types import Quantities

# For speed, a (batch, points, values) array has about so many numbers, which stay in the cache.
_TILE = 2**16
# For speed, a tile has at least so many curves (entries × points). Fewer would waste calls.
_LEAST_CURVES = 3


class Tile(NamedTuple):
    """A tile is a rectangular index into (batch, points) arrays."""

    entries: slice
    points: slice


def in_tiles(pair: Pair, measure: Callable[[Pair, Tile], Quantities]) -> Quantities:
    """Return a measure's (batch, points, ...) arrays, from a few entries and points at a time.

    It serves measures that make an array with every diseased value at every point. `measure` gets a
    part of the pair, and the tile that says where that part lies in the whole.
    """
    n_batch, n_points = pair.diseased.location.shape
    n_curves = max(_LEAST_CURVES, _TILE // pair.diseased.size)
    height, width = max(1, n_curves // n_points), min(n_curves, n_points)
    if pair.diseased.has_one_baseline:  # then the entries share most of the work at a point
        height, width = min(n_curves, n_batch), max(1, n_curves // n_batch)
    results: Quantities = {}
    for top in range(0, n_batch, height):
        for left in range(0, n_points, width):
            tile = Tile(slice(top, top + height), slice(left, left + width))
            for name, values in measure(pair.part(*tile), tile).items():
                if name not in results:
                    results[name] = np.empty((n_batch, n_points, *values.shape[2:]))
                results[name][tile] = values
    return results
