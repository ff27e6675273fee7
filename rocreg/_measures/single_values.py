"""The likelihood ratio of a single value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rocreg._distributions.conditional import Conditional
from rocreg._distributions.pair import Pair
from rocreg._support.types import Array

_MOST_LOG_RATIO = np.log(1e4)  # no study is large enough to show a greater ratio
# A density is trusted as far out as so many rows lie beyond, but within these shares of a group.
_TRUSTED_ROWS = 2.5
_TRUSTED_SHARES = 0.002, 0.1
_LEAST_ROWS = 0.5  # that a pile is taken to hold, so that no ratio is infinite
_SPOILT = 0.5  # a high pile whose ratio is under this share of the densities' keeps theirs
_TAIL_STEPS = 16  # at which the ratio is found along a tail, and between which its log is linear
_AHEAD = 2  # scales: wide enough to hold a few stray rows, and too narrow to reach gross errors


class Ratios(NamedTuple):
    """Both are (1, points)."""

    ratio: Array
    is_held: Array  # at the last value that the rows support, which makes it a bound


def value_ratio(
    fitted: Pair, bulks: Pair, counted: Pair, y: Array, sizes: Sequence[float]
) -> Ratios:
    """The ratio of the densities at one value a point or, for a pile, of the probabilities.

    `bulks` has smooth errors without outliers, and `counted` the residuals with outliers in full.
    `sizes` are the groups' effective numbers of rows.
    """
    nondiseased, diseased = _densities(bulks, sizes)
    edges = _trusted_range(nondiseased, diseased)
    inside = y.clip(*edges)[..., None]
    log_ratio, is_held = (
        (diseased.log(inside) - nondiseased.log(inside))[..., 0],
        y != inside[..., 0],
    )
    for side, edge in zip((-1, 1), edges, strict=True):
        if len(beyond := np.flatnonzero(side * (y - edge) > 0)):
            where = slice(None), beyond
            log_ratio[where], is_held[where] = _in_tail(
                counted.part(*where), bulks.part(*where), sizes, edge[where], y[where], side
            )
    is_held |= np.abs(log_ratio) > _MOST_LOG_RATIO
    ratio = np.exp(log_ratio.clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO))

    is_pile = fitted.nondiseased.is_pile(y) | fitted.diseased.is_pile(y)
    if is_pile.any():
        masses = np.array([fitted.nondiseased.mass_at(y), fitted.diseased.mass_at(y)])
        least = _LEAST_ROWS / np.array(sizes)[:, None, None]
        mass0, mass1 = np.maximum(masses, least)
        # Outliers of the nondiseased that are cut off at a high limit look like other rows there.
        is_spoilt = (y > diseased.median) & (mass1 / mass0 < _SPOILT * ratio) & (ratio > 1)
        ratio = np.where(is_pile & ~is_spoilt, mass1 / mass0, ratio)
        is_held = np.where(is_pile, is_spoilt | (masses < least).any(axis=0), is_held)
    return Ratios(ratio, is_held)


def _densities(bulks: Pair, sizes: Sequence[float]) -> tuple["_Density", "_Density"]:
    return _Density(bulks.nondiseased, sizes[0]), _Density(bulks.diseased, sizes[1])


def _in_tail(
    counted: Pair, bulks: Pair, sizes: Sequence[float], edge: Array, y: Array, side: int
) -> tuple[Array, Array]:
    """The log ratio, and whether it is held, past the `edge` where one group's rows give out.

    As far as the other group reaches, the ratio moves on in that group's favour, and never back. So
    outliers can stop its rise, but cannot turn it. Towards high values it never falls at all.

    With r the log ratio, and `towards` 1 where it may rise, −1 where it may fall and else 0, it is

        r(edge) + towards × max over t from edge to y of max(towards × (r(t) − r(edge)), 0).

    It is held where that maximum has stopped growing.
    """
    nondiseased, diseased = _densities(bulks, sizes)
    reach0, reach1 = (side * density.end(side) for density in (nondiseased, diseased))
    towards = np.where(reach1 >= reach0, 1, 0 if side > 0 else -1)[..., None]  # of the ratio
    length = np.maximum(np.maximum(reach0, reach1) - side * edge, 1e-300)
    steps = edge[..., None] + side * length[..., None] * np.linspace(0, 1, _TAIL_STEPS + 1)

    # The group that has given out may still have stray rows further on, which its bulk leaves out.
    log0, log1 = nondiseased.log(steps), diseased.log(steps)
    at_edge = (log1 - log0)[..., :1]
    log0 = np.where(
        towards > 0, np.maximum(log0, _log_ahead(counted.nondiseased, steps, side)), log0
    )
    log1 = np.where(towards < 0, np.maximum(log1, _log_ahead(counted.diseased, steps, side)), log1)
    progress = np.maximum.accumulate(np.maximum(towards * (log1 - log0 - at_edge), 0), axis=2)

    place = _TAIL_STEPS * np.minimum(side * (y - edge), length) / length
    before = np.minimum(place.astype(int), _TAIL_STEPS - 1)
    start, stop = (
        np.take_along_axis(progress, i[..., None], 2)[..., 0] for i in (before, before + 1)
    )
    moved = start + (place - before) * (stop - start)
    return at_edge[..., 0] + towards[..., 0] * moved, (place == _TAIL_STEPS) | (stop == start)


def _log_ahead(group: Conditional, y: Array, side: int) -> Array:
    """The log of the mean density over a stretch that starts at y and leads further out."""
    width = _AHEAD * group.scale[..., None]
    return np.log(np.abs(group.below(y + side * width) - group.below(y)) / width + 1e-300)


class _Density:
    """One group's density, which is trusted from `low` to `high`. All are (batch, points)."""

    def __init__(self, bulk: Conditional, size: float) -> None:
        tail = float(np.clip(_TRUSTED_ROWS / size, *_TRUSTED_SHARES))
        self.bulk = bulk
        quantiles = bulk.quantile(np.array([[[tail, 0.5, 1 - tail]]]))
        self.low, self.median, self.high = np.moveaxis(quantiles, 2, 0)
        # A normal log density falls by z / σ a unit at its quantile z, and high − low is 2 z σ.
        self.decay = 2 * ndtri(tail) ** 2 / np.maximum(self.high - self.low, bulk.tolerance)

    def log(self, y: Array) -> Array:
        """At (batch, points, k) values. Past its ends it falls on as steeply as a normal's."""
        inside = y.clip(self.low[..., None], self.high[..., None])
        return np.log(self.bulk.density(inside) + 1e-300) - self.decay[..., None] * np.abs(
            y - inside
        )

    def end(self, side: int) -> Array:
        return self.high if side > 0 else self.low


def _trusted_range(nondiseased: _Density, diseased: _Density) -> tuple[Array, Array]:
    """Where both densities are trusted, widened to reach both medians if the groups lie apart."""
    low = np.maximum(nondiseased.low, diseased.low)
    high = np.minimum(nondiseased.high, diseased.high)
    medians = nondiseased.median, diseased.median
    return np.minimum(low, np.minimum(*medians)), np.maximum(high, np.maximum(*medians))
