"""A crowd gives round numbers that stand in a file for values that too few people have."""

import math
from functools import cached_property

import numpy as np

from rocreg._marker.recording import HIGH, LOW
from rocreg._support.types import Array, Limits

# A value that fewer people share is never written. Five is the usual threshold for a table's cell.
FEWEST_PEOPLE = 5
# A relative difference this small is rounding error, as when a value comes back from a transform.
ROUNDING_ERROR = 1e-9
# A number that must differ from a person's value lies at least this share of its window from it.
_OFF_THE_END = 1e-6
# A float has so many significant digits, so no finer step is tried.
_MOST_DIGITS = 15


def roundest(low: float, high: float, target: float) -> float:
    """Return the number from `low` to `high` that is a multiple of the largest round step.

    The steps are 5, 2 and 1 times a power of ten. Of several such numbers, the nearest to `target`
    is taken.
    """
    if low <= 0 <= high:
        return 0.0
    top_power = math.floor(math.log10(max(abs(low), abs(high))))
    for power in range(top_power, top_power - _MOST_DIGITS, -1):
        for digit in (5, 2, 1):
            step = digit * 10.0**power
            fewest_steps, most_steps = math.ceil(low / step), math.floor(high / step)
            if fewest_steps <= most_steps:
                n_steps = min(max(round(target / step), fewest_steps), most_steps)
                return float(f"{n_steps * digit}e{power}")  # a product could miss the last digit
    return float(target)


def rounded_within(value: float, tolerance: float) -> float:
    """Return the roundest number that differs from `value` by at most `tolerance`."""
    return roundest(value - tolerance, value + tolerance, value)


class Crowd:
    """A crowd holds one variable's values, with the number of people who have each.

    In the methods, a `side` is LOW (−1) for the low end of the range and HIGH (1) for the high one.

    Parameters
    ----------
    values, people : (rows,) arrays
        Rows with the same whole number in `people` are one person's, or one cluster's.

    Attributes
    ----------
    distinct, n_people : (distinct values,) arrays
        The values that occur, ascending, and the number of people at each.
    """

    def __init__(self, values: Array, people: Array) -> None:
        self._values = np.asarray(values, dtype=float)
        self._people = people
        self.distinct, places = np.unique(self._values, return_inverse=True)
        # One code for each pair of a value and a person, so that repeated rows count once.
        n_codes = int(people.max()) + 1
        pairs = np.unique(places * n_codes + people)
        self.n_people = np.bincount(pairs // n_codes)
        self._in_order = self.distinct.repeat(self.n_people)

    def people_at(self, values: Array | float) -> Array:
        """Count the people who have each of these values."""
        middles = (self.distinct[1:] + self.distinct[:-1]) / 2
        nearest = middles.searchsorted(values)
        is_taken = np.isclose(self.distinct[nearest], values, rtol=ROUNDING_ERROR, atol=0)
        return np.where(is_taken, self.n_people[nearest], 0)

    def is_shared(self, value: float) -> bool:
        """Return whether five or more people have this value."""
        return bool(self.people_at(value) >= FEWEST_PEOPLE)

    def is_rare(self, value: float) -> bool:
        """Return whether somebody has this value, but fewer than five people do."""
        return bool(0 < self.people_at(value) < FEWEST_PEOPLE)

    def outermost(self, side: int, rank: int = FEWEST_PEOPLE) -> float:
        """Return the value of the person with this rank from one end, or of the last person.

        A person with several rows counts once, at their outermost value.
        """
        outer_values = np.full(int(self._people.max()) + 1, -np.inf)  # each person's, times `side`
        np.maximum.at(outer_values, self._people, side * self._values)
        ranked = np.sort(outer_values[outer_values > -np.inf])
        return float(side * ranked[-rank:][0])

    @cached_property
    def inner_range(self) -> Limits:
        """Return the exact values of the fifth-lowest and the fifth-highest person, in order."""
        low, high = sorted(self.outermost(side) for side in (LOW, HIGH))
        return low, high

    def near(self, value: float) -> float:
        """Round a quantile within the stretch that its five nearest people cover."""
        if self.is_shared(value):
            return float(value)
        reach = FEWEST_PEOPLE // 2
        place = int(self._in_order.searchsorted(value))
        low, high = self._in_order.take([place - reach - 1, place + reach], mode="clip")
        return roundest(min(low, value), max(high, value), value)

    def ends(self) -> Limits:
        """Return a range that holds nearly everybody, but ignores the outermost four at each end.

        The last four people usually reach one or two times as far beyond the fifth as the tenth
        lies within. So each end is the roundest number in that stretch, unless five people share
        the fifth's value, as at the end of an eligible range of ages. No end crosses zero.
        """
        ends = []
        for side, fifth in zip((LOW, HIGH), self.inner_range, strict=True):
            if self.is_shared(fifth):
                ends.append(fifth)
                continue
            gap = self._fifth_to_tenth(side)
            start = fifth + side * _width_short_of(0.0, fifth, side, gap)
            ends.append(_round_past(start, side, gap))
        return ends[0], ends[1]

    def just_past(self, value: float, side: int, share: float) -> float:
        """Round a value near one end outward, unless five people share it.

        It moves by at most a `share` of the distance from that end's fifth person to the tenth.
        """
        if self.is_shared(value):
            return value
        return _round_past(value, side, share * self._fifth_to_tenth(side))

    def outside(self, value: float, side: int, barrier: float = 0.0) -> float:
        """Round a value outward, by at most its distance from the fifth person further in.

        The result is less than halfway to a `barrier` on that side, such as zero or a pile. A value
        that five people share is returned as it is.
        """
        if self.is_shared(value):
            return float(value)
        return _round_past(value, side, self._to_fifth_within(value, side), barrier)

    def inside(self, value: float, side: int) -> float:
        """Round a value near one end inward, by at most half the way to the fifth person there."""
        return _round_past(value, -side, self._to_fifth_within(value, side) / 2)

    def _fifth_to_tenth(self, side: int) -> float:
        """Return the distance from the fifth-outermost person to the tenth, at one end."""
        return abs(self.outermost(side) - self.outermost(side, 2 * FEWEST_PEOPLE))

    def _to_fifth_within(self, value: float, side: int) -> float:
        """Return the distance from a value near one end to the fifth person further in, or 0."""
        distances = np.sort(side * (value - self._in_order))
        return float(distances[distances > 0][:FEWEST_PEOPLE].max(initial=0))


def _width_short_of(barrier: float, value: float, side: int, width: float) -> float:
    """Return `width`, or half the way from a value to a barrier on that side if that is less."""
    room = side * (barrier - value)
    return min(width, room / 2) if room > 0 else width


def _round_past(value: float, side: int, width: float, barrier: float = 0.0) -> float:
    """Return the roundest number within `width` of a value on one side, but not the value itself.

    It is at most halfway to a `barrier` on that side. A width of 0 stands for the value's own size.
    """
    width = _width_short_of(barrier, value, side, width or abs(value) or 1.0)
    low, high = sorted([value + side * width * _OFF_THE_END, value + side * width])
    return roundest(low, high, value)
