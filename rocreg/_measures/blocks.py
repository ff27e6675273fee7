"""Keeping the memory of a measure small."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np

from rocreg._distributions.conditional import Pair
from rocreg._support.types import Array

Arguments = ParamSpec("Arguments")
_BLOCK = 2**16  # values in one (batch, points, rows) array: small enough to stay in the cache


def in_blocks(
    measure: Callable[Concatenate[Pair, Arguments], Array],
) -> Callable[Concatenate[Pair, Arguments], Array]:
    """Run a measure that expands every diseased value on a few entries and points at a time.

    An array among its other arguments has one value a point. Its result may have further axes.
    """

    @wraps(measure)
    def blocked(pair: Pair, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Array:
        n_batch, n_points = pair.diseased.location.shape
        cells = max(3, _BLOCK // pair.diseased.errors.size)
        height, width = max(1, cells // n_points), min(cells, n_points)

        def block(top: int, left: int) -> Array:
            key = slice(top, top + height), slice(left, left + width)
            own: Any = [a[key[1]] if isinstance(a, np.ndarray) else a for a in args]
            return measure(Pair(pair.nondiseased[key], pair.diseased[key]), *own, **kwargs)

        rows = (
            np.hstack([block(top, left) for left in range(0, n_points, width)])
            for top in range(0, n_batch, height)
        )
        return np.concatenate(list(rows))

    return blocked
