"""Searches in a batch of sorted rows, which take most of a bootstrap table's time."""

import numpy as np

from rocreg._support.types import Array

_REACH = 6.0  # standardised residuals beyond this share the two outer cells
_CELLS_A_VALUE = 12  # so many that few cells hold a value, and most keys need no walk
_LONGEST_WALK = 32  # values in one cell: with more, as with ties, bisection is quicker
_KEYS_A_VALUE = 3  # with fewer keys, making the cells costs more than they save
_MANY_KEYS = 4096  # in a row: from here on np.interp repays its overhead


def locate(rows: Array, keys: Array) -> Array:
    """For (batch, points, k) keys, the flat index of the last entry at most the key in its row.

    Each row must start below every key.
    """
    has_many_keys = keys[0].size >= _KEYS_A_VALUE * rows.shape[1]
    if has_many_keys and (index := _locate_by_cells(rows, keys)) is not None:
        return index
    index = np.empty(keys.shape, dtype=np.intp)
    places = np.arange(1.0, rows.shape[1])
    for entry, row in enumerate(rows[:, 1:]):
        index[entry] = _count(row, keys[entry], places)
    index += (np.arange(len(rows)) * rows.shape[1])[:, None, None]
    return index


def _count(row: Array, keys: Array, places: Array) -> Array:
    """How many entries are at most each key."""
    if keys.size < _MANY_KEYS:
        return row.searchsorted(keys, side="right")
    # The keys ascend, and np.interp, unlike searchsorted, starts each search where the last ended.
    counts = np.interp(keys, row, places, left=0).astype(np.intp)
    return counts - ((row.take(counts - 1) > keys) & (counts > 0))  # rounding may overshoot


def _locate_by_cells(rows: Array, keys: Array) -> Array | None:
    """Twice as fast as bisection for many keys: jump to the key's cell, then walk within it."""
    n_cells = _CELLS_A_VALUE * rows.shape[1]
    offsets = (np.arange(len(rows)) * n_cells)[:, None]

    def cells(values: Array) -> Array:
        scaled = values.reshape(len(rows), -1) * (n_cells / (2 * _REACH))
        scaled += n_cells / 2
        found = scaled.clip(0, n_cells - 1, out=scaled).astype(np.intp)
        found += offsets
        return found.ravel()

    # An entry serves the keys up to the following entry, so it is the start for the cells up to it.
    following = np.full(rows.shape, np.inf)
    following[:, :-1] = rows[:, 1:]
    ends = cells(following)
    if (ends[_LONGEST_WALK:] == ends[:-_LONGEST_WALK]).any() or keys.max() == np.inf:
        return None
    widths = ends + 1
    widths[1:] -= widths[:-1]
    index = np.arange(len(ends)).repeat(widths).take(cells(keys))
    walking = np.flatnonzero(following.take(index) <= keys.ravel())
    while len(walking):
        moved = index[walking] = index.take(walking) + 1
        walking = walking[following.take(moved) <= keys.take(walking)]
    return index.reshape(keys.shape)
