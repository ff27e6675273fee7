"""Detection limits: the argument, text such as "<0.1", and the marker as recorded."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError, listed
from rocreg._input.columns import cell, distinct
from rocreg._support.types import NO_LIMITS, Array, Limits

_BEYOND = re.compile(r"(<=?|≤|>=?|≥)\s*(\S+)")
_SLACK = 1e-11  # relative: a limit that was typed, or computed, may differ in its last digits


def read_limits(limits: Any) -> Limits:
    if limits is None:
        return NO_LIMITS
    ends = list(limits) if isinstance(limits, tuple | list | np.ndarray) else []
    if len(ends) == 2:
        low, high = (far if end is None else end for end, far in zip(ends, NO_LIMITS, strict=True))
        if all(isinstance(e, Real) and not isinstance(e, bool) for e in (low, high)) and low < high:
            return float(low), float(high)
    raise RocregError(
        f"detection_limits must be (low, high) with low below high, not {limits!r}. "
        "Write None for a side without a limit, as in detection_limits=(0.1, None)."
    )


def written(limits: Limits) -> str:
    """The argument that gives these limits."""
    low, high = (f"{end:.12g}" if np.isfinite(end) else None for end in limits)
    return f"detection_limits=({low}, {high})"


def split_text(column: pd.Series, name: str) -> tuple[pd.Series, Array]:
    """The column with 0.1 in place of "<0.1", and each row's side: -1 below, 1 above, or 0."""
    if column.dtype.kind in "iufmM":
        return column, np.zeros(len(column))
    codes, values = distinct(column, name)
    sides = np.zeros(len(values) + 1)
    for place, value in enumerate(values):
        found = _BEYOND.fullmatch(text) if isinstance(text := cell(value), str) else None
        if found and isinstance(number := cell(found[2]), float):
            values[place], sides[place] = number, -1 if found[1][0] in "<≤" else 1
    if not sides.any():
        return column, sides[codes]
    return pd.Series(np.array([*values, None], dtype=object)[codes]), sides[codes]


def check_text(texts: pd.Series, marker: Array, sides: Array, limits: Limits) -> None:
    """Rows known only to lie on one side of their `marker` must lie beyond a limit."""
    implied = marker[sides < 0].max(initial=-np.inf), marker[sides > 0].min(initial=np.inf)
    both = tightest(limits, implied)
    remedy = f"Pass {written(both if both[0] < both[1] else implied)}, or correct those cells."
    if limits == NO_LIMITS:
        raise RocregError(
            f"Column {texts.name!r} holds the text {listed(texts.unique())}, for values beyond a "
            f"detection limit. {remedy}"
        )
    if (wrong := sides_of(clipped(marker, limits), limits) != sides).any():
        raise RocregError(
            f"Column {texts.name!r} holds the text {listed(texts[wrong].unique())}, which "
            f"contradicts {written(limits)}. {remedy}"
        )


def clipped(marker: Array, limits: Limits) -> Array:
    for limit, side in zip(limits, (-1, 1), strict=True):
        if np.isfinite(limit):
            marker = np.where(side * (marker - limit) >= -_SLACK * abs(limit), limit, marker)
    return marker


def reached(marker: Array, limits: Limits) -> Limits:
    """A limit that no value reaches is no limit."""
    return (
        limits[0] if marker.min() <= limits[0] else -np.inf,
        limits[1] if marker.max() >= limits[1] else np.inf,
    )


def tightest(*limits: Limits) -> Limits:
    lows, highs = zip(*limits, strict=True)
    return max(lows), min(highs)


def sides_of(marker: Array, limits: Limits) -> Array:
    return (marker >= limits[1]).astype(np.int8) - (marker <= limits[0])


def limits_for(marker: Array, piles: Sequence[float]) -> Limits:
    """The limits that suit piles at the ends of a marker.

    A fill value such as limit / √2 lies apart, and the limit is then next to the nearest value.
    """
    values, ends = np.unique(marker), list(NO_LIMITS)
    for side, inward in enumerate((values, values[::-1])):
        if inward[0] in piles:
            gaps = np.abs(np.diff(inward[:12]))
            ends[side] = inward[int(len(gaps) > 2 and gaps[0] > 2.5 * gaps[1:].max())]
    return ends[0], ends[1]
