"""How a marker's values are tied: by rounding, or in a pile at an end of its range.

The share of the pairs of rows that are tied says how much the rounding matters:

    `cells` is not None    it could bias an adjusted AUC of this many rows
    `is_rounded`           it moves the rates of a threshold visibly
    `is_coarse`            no rate between two recorded values means anything
"""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr, ndtri

from rocreg._cohort.cohort import Cohort
from rocreg._marker.cells import COMMON_ROWS, Cells
from rocreg._marker.ladder import ceiling_of
from rocreg._marker.value_range import HIGH, LOW, End, Range
from rocreg._support.types import Array, Limits

# Shares of the pairs of rows that are tied. A normal marker in steps of s standard deviations has
# s / 3.5. From the first, a threshold's rates depend visibly on the rows that equal it. From the
# second, one value holds a tenth of the rows, and no rate between two values means anything.
_ROUNDED, _COARSE = 0.01, 0.075
_MOST_DISTINCT = 0.8  # of the rows: a small table may have a few ties without any rounding
# Rounded values are evenly spaced: over the second of these shares of neighbouring gaps differ by
# less than the first factor. Among unrounded values one in nine do. Few values cannot show it.
_ALIKE_GAPS, _EVEN_SHARE, _FEW_VALUES = 1.25, 0.25, 15
MOST_RATING_LEVELS = 15
_WIDEST_GAP = 3  # of a rating, in its usual gaps: a code such as 99 is wider
# Of the rows, at the lowest or the highest value of a marker that is not rounded.
_LEAST_PILE = 0.025
_LEAST_SPIKE = 0.05  # of the rows, at one value in the midst of the others
# A tail needs so many values to show, and its last has at most this share of the rows.
_FEW_FOR_A_TAIL, _MOST_IN_TAIL = 5, 0.05
_FIRST_OF_RATING = 3  # steps from 0, as in the Glasgow Coma Scale
_N_BEYOND, _SPANS_BEYOND = 24, 2  # values past the last, out to so many times the range
_MOST_RECORDED = 600  # values: more would cost time, and change no rate by over a quarter percent
# Ties that are broken in the order of a covariate move an AUC by up to half their share. They
# matter from this many of its standard errors, or from `_ROUNDED` if that is less.
_MATTERING_ERRORS = 0.5
# A regression leaves the ties of a rounded marker unblurred if the first of these shares of the
# pairs of rows have fitted values within half a step: those then span fewer than three steps. It
# does so too if the second share is much closer than the rest, as within the levels of a factor.
_STAY_TIED, _STAY_TIED_IN_LEVELS = 1 / 3, 0.05
# Where laboratories record to different precisions, the coarsest one's values have this many times
# the rows of their neighbours. They set the cells if they hold this share of all rows.
_HEAP, _IN_HEAPS = 8, 0.3
_NEIGHBOURS = 7  # values, whose median count a heap is held against


def _tied_pairs(counts: Array) -> float:
    """The share of the pairs of rows that have one value, given the rows at each value."""
    counts, n = counts.astype(float), float(counts.sum())
    return float(counts @ (counts - 1) / max(n * (n - 1), 1))


def _are_evenly_spaced(values: Array) -> bool:
    gaps = np.diff(values)
    are_alike = np.abs(np.log(gaps[1:] / gaps[:-1])) < np.log(_ALIKE_GAPS)
    return len(values) < _FEW_VALUES or bool(are_alike.mean() > _EVEN_SHARE)


class Ties:
    """Of both groups' values together. Ties at a detection limit are the limit's business."""

    def __init__(self, nondiseased: Array, diseased: Array, limits: Limits) -> None:
        self.limits = limits
        self.values, self.counts = np.unique(np.r_[nondiseased, diseased], return_counts=True)
        self.n_rows = len(nondiseased) + len(diseased)
        error_of_auc = np.sqrt((1 / len(nondiseased) + 1 / len(diseased)) / 12)
        self._least_that_matters = min(_ROUNDED, _MATTERING_ERRORS * error_of_auc)
        # The two end values may be piles, so rounding shows in the others, if there are others.
        inner = self.counts[1:-1] if len(self.counts) > 3 else self.counts
        has_repeats = len(self.counts) > 1 and len(inner) <= _MOST_DISTINCT * inner.sum()
        self._share = _tied_pairs(inner) if has_repeats else 0.0
        if 0 < self._share < _COARSE and not _are_evenly_spaced(self.values):
            self._share = 0.0  # copies of rows, and no rounding

    @property
    def is_rounded(self) -> bool:
        return self._share >= _ROUNDED

    @property
    def is_coarse(self) -> bool:
        return self._share >= _COARSE

    @property
    def is_rating(self) -> bool:
        """Whether it has few values, and skips none: no gross error can then lie among them."""
        gaps = np.diff(self.values)
        return (
            self.is_coarse
            and len(self.values) <= MOST_RATING_LEVELS
            and gaps.max() <= _WIDEST_GAP * np.median(gaps)
        )

    @property
    def spike(self) -> float | None:
        """A value with far more rows than its neighbours, as 0 has in a change from baseline."""
        place, most = self.counts.argmax(), self.counts.max()
        if not 0 < place < len(self.values) - 1:
            return None
        beside = self.counts[[place - 1, place + 1]].max()
        is_spike = most >= max(_LEAST_SPIKE * self.n_rows, _HEAP * beside)
        return float(self.values[place]) + 0.0 if is_spike else None

    @cached_property
    def recorded(self) -> Array | None:
        """The values that a model of the marker as recorded takes; None if it is continuous.

        Of very many, it takes the common ones with their neighbours, and a selection of the rest.
        """
        if not self.is_rounded and self.spike is None:
            return None
        taken = self.values if len(self.values) <= _MOST_RECORDED else self._selection()
        return np.r_[self._beyond(LOW)[::-1], taken, self._beyond(HIGH)] + 0.0  # turns −0 into 0

    def _selection(self) -> Array:
        is_common = self.counts > self.n_rows / _MOST_RECORDED
        is_kept = is_common | np.roll(is_common, 1) | np.roll(is_common, -1)
        # Evenly spaced normal scores give the tails more than their share of the values.
        shares = ndtr(np.linspace(-1, 1, _MOST_RECORDED) * ndtri(0.5 / self.n_rows))
        is_kept[self.counts.cumsum().searchsorted(shares * self.n_rows)] = True
        return self.values[is_kept]

    def is_open(self, side: int) -> bool:
        """Whether the scale goes on past the last value seen, as a measurement's does.

        It does not at a limit, nor at a value with more rows than a tail would have. Nor does a
        rating's, which is known by its few values, the first of which is near 0.
        """
        if len(self.values) < _FEW_FOR_A_TAIL or np.isfinite(self.limits[side == HIGH]):
            return False
        step = np.median(np.diff(self.values))
        if self.is_rating and np.abs(self.values).min() <= _FIRST_OF_RATING * step:
            return False
        last, before = self.counts[:2] if side == LOW else self.counts[:-3:-1]
        is_heaped = last >= COMMON_ROWS and last - before > np.sqrt(last + before)
        return not (is_heaped or last > max(_MOST_IN_TAIL * self.n_rows, 1))

    def _beyond(self, side: int) -> Array:
        """Values that no row has, outward from the last, in whole steps that soon widen."""
        if not self.is_open(side):
            return np.empty(0)
        step, span = np.median(np.diff(self.values)), np.ptp(self.values)
        n_steps = np.unique(np.geomspace(1, _SPANS_BEYOND * span / step, _N_BEYOND).round())
        last = self.values[0 if side == LOW else -1]
        values = np.array([float(f"{v:.12g}") for v in last + side * step * n_steps])
        lowest, highest = self.values[[0, -1]]
        floor = 0 if lowest >= 0 else -np.inf
        ceiling = 0 if highest <= 0 else ceiling_of([self.values.repeat(self.counts)]) or np.inf
        return values[(values > floor + step / 2) & (values < ceiling - step / 2)]

    @cached_property
    def cells(self) -> Cells | None:
        """Unless the rounding is too fine to matter to any result."""
        if self._share < self._least_that_matters:
            return None
        is_kept = self._on_coarsest_scale() | np.isin(self.values, self.limits)
        return Cells.of(self.values[is_kept], self.counts[is_kept], self.limits)

    def _on_coarsest_scale(self) -> Array:
        """Which values the coarsest rounding gives: all, unless finer ones lie strewn between."""
        usual = median_filter(self.counts, _NEIGHBOURS, mode="mirror")
        is_heap = self.counts >= _HEAP * usual
        if is_heap[1:-1].sum() < 3 or self.counts[1:-1] @ is_heap[1:-1] < _IN_HEAPS * self.n_rows:
            return np.ones(len(self.values), dtype=bool)
        heaps = self.values[is_heap]
        steps = (self.values - heaps[1]) / np.median(np.diff(heaps))
        return is_heap | np.isclose(steps, steps.round(), rtol=0)

    @property
    def may_need_ranks(self) -> bool:
        """Whether a regression might break the ties by noise. Heavy ones it surely would."""
        return len(self.values) > 1 and (self.are_heavy or self.cells is not None)

    def _pile_share(self, side: int) -> float:
        """Of the rows at the lowest or the highest value; 0 unless they are a pile."""
        place = 0 if side == LOW else -1
        share = self.counts[place] / self.n_rows
        is_pile = self.counts[place] >= COMMON_ROWS and (self.is_rounded or share >= _LEAST_PILE)
        return float(share) if is_pile and self.values[place] not in self.limits else 0.0

    def _end_at(self, side: int) -> End:
        value, following = self.values[:2] if side == LOW else self.values[:-3:-1]
        return End(side, value, following)

    def ends(self, known: Range, piles: Collection[int] = (LOW, HIGH)) -> tuple[End, ...]:
        """The piles on the sides named and, where there is no pile or limit, any `known` bound."""
        if len(self.values) < 2:
            return ()
        bounds, found = {bound.side: bound for bound in known.bounds}, []
        for side, limit in zip((LOW, HIGH), self.limits, strict=True):
            bound = bounds.get(side) if np.isinf(limit) else None
            if (self._pile_share(side) and side in piles) or (bound and not bound.is_open):
                found.append(self._end_at(side))
            elif bound:
                found.append(End(side, bound.value, bound.nearest, is_taken=False))
        return tuple(found)

    def piles_with_edges(self) -> list[tuple[float, float]]:
        """At the low end and at the high one: the pile or limit, and where the other values start.

        Both are infinite where there is neither.
        """
        found = []
        for side, limit in zip((LOW, HIGH), self.limits, strict=True):
            if not self._pile_share(side):
                found.append((limit, limit))
                continue
            value, *others = self.values[:3] if side == LOW else self.values[:-4:-1]
            half_a_gap = np.abs(np.diff([value, *others])).min() / 2
            found.append((value, others[0] + side * half_a_gap))
        return found

    @property
    def are_heavy(self) -> bool:
        """Whether no regression could blur the ties: they are coarse, or in a large pile."""
        largest_pile = max(self._pile_share(LOW), self._pile_share(HIGH))
        return self.is_coarse or largest_pile**2 >= self._least_that_matters

    def intervals(self, marker: Array) -> tuple[Array, Array]:
        """Between what each of the marker's values lay, before it was recorded."""
        lower, upper = marker, marker
        if self.cells is not None:
            lower, value, upper = self.cells.around(marker)
            lower, upper = (np.where(marker == value, end, marker) for end in (lower, upper))
        low, high = self.limits
        if self._pile_share(LOW):
            low = self._end_at(LOW).just_inside
        if self._pile_share(HIGH):
            high = self._end_at(HIGH).just_inside
        is_low, is_high = marker <= low, marker >= high
        return (
            np.where(is_low, -np.inf, np.where(is_high, high, lower)),
            np.where(is_high, np.inf, np.where(is_low, low, upper)),
        )


def typical_step(lower: Array, upper: Array) -> float:
    """The median width of the rows' cells, among those that have a finite one."""
    widths = upper - lower
    widths = widths[np.isfinite(widths) & (widths > 0)]
    return float(np.median(widths)) if len(widths) else 0.0


def stay_tied(fitted: Array, step: float) -> bool:
    """Whether these fitted values differ too little to blur the ties of a marker in such steps."""
    fitted = np.sort(fitted)

    def share_within(distance: float) -> float:
        n_close = fitted.searchsorted(fitted + distance) - fitted.searchsorted(fitted - distance)
        return float((n_close.mean() - 1) / len(fitted))

    # Fitted values that are spread smoothly have half as many pairs within half the distance.
    within_half = share_within(step / 2)
    return within_half > _STAY_TIED or 2 * share_within(
        step / 4
    ) - within_half > _STAY_TIED_IN_LEVELS + 1 / len(fitted)


def ties_of(cohort: Cohort) -> Ties:
    return Ties(cohort.samples[0].marker, cohort.samples[1].marker, cohort.limits)
