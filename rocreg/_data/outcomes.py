"""How and when each patient's follow-up ended, and what that makes them at the horizon."""

import itertools
import re
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from rocreg._data.columns import Use, cell, distinct, fold, labels, read_covariate
from rocreg._data.status import (
    IF_CONTROLS_ONLY,
    NO_GROUP,
    Status,
    check_no_missing_word,
    of_one_group,
    warn_of_misspellings,
)
from rocreg._data.table import Table
from rocreg._errors import DataWarning, RocregError, listed, warn
from rocreg._support.arguments import as_number
from rocreg._support.types import Array

_UNLIKELY, _PLAINLY_NOT_CHANCE = 0.05, 1e-4  # p-values
# A word of a column's name, such as CDISC's CNSR, that says that 1 means no event.
_MARKS_CENSORING = re.compile(
    r"(?<![a-z])(?<!not.)(is)?(os|[pdre]fs|tte)?(cnsr|cens|censor\w*|alive|event.?free)(?![a-z])"
)
_MOST_SLIPS = 2  # rows: a status value in no more is rare, and may be a slip


class Ending(IntEnum):
    """Of a patient's follow-up."""

    UNKNOWN = -1
    EVENT = 0
    COMPETING = 1
    CENSORED = 2


class Outcomes(NamedTuple):
    """The arrays have a value for each of some rows of the table."""

    column: str  # of the times
    horizon: float
    times: Array  # NaN where missing
    endings: Array
    competing: str  # the status values that are competing events

    def only(self, rows: Array) -> "Outcomes":
        return self._replace(times=self.times[rows], endings=self.endings[rows])

    @property
    def is_known(self) -> Array:
        return ~np.isnan(self.times) & (self.endings != Ending.UNKNOWN)

    def by_horizon(self, ending: Ending) -> Array:
        """Who had this event by the horizon. One exactly at it counts."""
        return (self.endings == ending) & (self.times <= self.horizon)

    @property
    def is_censored_early(self) -> Array:
        """Someone who was last seen exactly at the horizon is known to have had no event by it."""
        return (self.endings == Ending.CENSORED) & (self.times < self.horizon)

    @property
    def is_event_free(self) -> Array:
        has_ended = self.by_horizon(Ending.EVENT) | self.by_horizon(Ending.COMPETING)
        return self.is_known & ~has_ended & ~self.is_censored_early


def read_outcomes(
    table: Table,
    disease: str,
    case: Any,
    time: object,
    horizon: object,
    censored: Any,
    *,
    needs_events: bool,
) -> tuple[Outcomes, Status]:
    """The outcomes of all the table's rows, and their status at the horizon."""
    name = table.require(time, "time")
    if name == disease:
        raise RocregError(
            f"time and disease both name {name!r}. time is the column of follow-up times, and "
            "disease the one that says how follow-up ended."
        )
    times = _read_times(table[name], name)
    factor = labels(table[disease], disease)
    endings, event, competing = _read_endings(factor, disease, case, censored, needs_events)
    _check_times_are_given(times, endings, name)
    outcomes = Outcomes(name, _read_horizon(horizon, name), times, endings, competing)
    codes = outcomes.by_horizon(Ending.EVENT).astype(np.int8)
    codes[~outcomes.is_known | outcomes.is_censored_early] = NO_GROUP
    by = f"by {name} = {outcomes.horizon:g}"
    return outcomes, Status(disease, codes, (f"not {by}", f"{event} {by}"))


def _read_horizon(horizon: object, name: str) -> float:
    if horizon is None:
        raise RocregError(
            f"time={name!r} needs a horizon: the time by which the event counts, in the unit of "
            "that column. For five years in days, give horizon=1825."
        )
    if (number := as_number(horizon)) is None:
        raise RocregError(
            f"horizon must be one number in the unit of column {name!r}, not {horizon!r}. "
            "For several horizons, call once for each."
        )
    if not 0 <= number < np.inf:
        raise RocregError(f"horizon must be a finite time of 0 or more in {name!r}, not {horizon}.")
    return number


def _check_times_are_given(times: Array, endings: Array, name: str) -> None:
    """A row without a time is dropped, which biases the risk if that follows how follow-up ended.

    Fisher's exact test judges it. A time of 0 for all who were censored stands for none.
    """
    is_known = endings != Ending.UNKNOWN
    is_empty, endings = np.isnan(times[is_known]), endings[is_known]
    is_censored = endings == Ending.CENSORED
    if not (times[is_known][is_censored] > 0).any():
        is_empty |= is_censored
    for who, own in (
        ("without an event", is_censored),
        ("with the event", endings == Ending.EVENT),
    ):
        n_own, n_empty = own.sum(), (is_empty & own).sum()
        if not n_empty:
            continue
        chance = hypergeom.sf(n_empty - 1, len(own), is_empty.sum(), n_own)
        cause = (
            f"The time column {name!r} is empty, or 0, in {n_empty} of the {n_own} rows {who}, and "
            f"in {(is_empty & ~own).sum()} of the {(~own).sum()} others. Leaving them out would "
            "bias the risk and the rates. Give everyone a time: to the event, or else to the "
            "last contact."
        )
        if (n_empty >= n_own / 2 and chance < _UNLIKELY) or (
            n_empty == is_empty.sum() and chance < _PLAINLY_NOT_CHANCE
        ):
            raise RocregError(cause)
        if chance < _PLAINLY_NOT_CHANCE:
            warn(cause, DataWarning)


def _read_times(column: pd.Series, name: str) -> Array:
    if column.dtype.kind not in "iuf":
        words = [own for own in map(cell, distinct(column, name)[1]) if isinstance(own, str)]
        if words or column.dtype.kind in "mM":
            raise RocregError(
                f"The time column {name!r} holds dates, durations or text ({listed(words, 2)}). "
                "Give the length of follow-up as a number, such as (end - start).dt.days after "
                "pandas.to_datetime, and the horizon in the same unit. For commas in numbers, read "
                "the file with decimal=',' or thousands=','."
            )
    times = read_covariate(column, name, [Use.NUMBER])
    if (bad := (times < 0) | np.isinf(times)).any():
        raise RocregError(
            f"The time column {name!r} is negative or infinite in {bad.sum()} of the rows, such as "
            f"row {listed(column.index[bad][:1])}. Correct them, or make them NaN to drop them."
        )
    return times


def _read_endings(
    factor: pd.Categorical, name: str, case: Any, censored: Any, needs_events: bool
) -> tuple[Array, str, str]:
    """Each row's `Ending`, and the status values of the event and of the competing events."""
    levels = list(factor.categories)
    check_no_missing_word(levels, name)
    codes = None if needs_events else of_one_group(factor, name, case)
    is_controls_only = codes is not None and not (codes == 1).any()
    # Unless it is named, only one value can mean censored: the one that is not the event.
    if censored is None and len(levels) > (1 if is_controls_only else 2):
        raise RocregError(
            f"The status column {name!r} has {len(levels)} values ({listed(levels)}). Say which "
            "mean that follow-up ended without any event, with censored=. Those that are neither "
            "case nor censored are competing events."
        )
    is_event = np.zeros(len(levels), dtype=bool)
    if not is_controls_only:
        is_event = _events_among(levels, name, case, "" if needs_events else IF_CONTROLS_ONLY)
    is_censored = ~is_event
    if censored is not None:
        remedy = " If nobody was censored, give censored=[]."
        is_censored = _among(levels, censored, "censored", name, remedy)
    if (both := is_event & is_censored).any():
        raise RocregError(
            f"case and censored both name {levels[both.argmax()]!r} of column {name!r}. "
            "Leave it out of one."
        )
    of_level = np.select([is_event, is_censored], [Ending.EVENT, Ending.CENSORED], Ending.COMPETING)
    is_rare = pd.Series(factor).value_counts(sort=False).to_numpy() <= _MOST_SLIPS
    warn_of_misspellings(levels, is_event | is_censored, is_rare, name, "a competing event")
    event, competing = (
        ", ".join(map(str, itertools.compress(levels, of_level == ending)))
        for ending in (Ending.EVENT, Ending.COMPETING)
    )
    # A missing cell has the code -1, and so takes the last entry.
    return np.append(of_level, Ending.UNKNOWN)[factor.codes], event, competing


def _events_among(levels: list[Any], name: str, case: Any, remedy: str) -> Array:
    """Which of the status column's levels mean the event. `remedy` ends the error if none does."""
    if case is None and not set(map(fold, levels)) <= {0, 1}:
        raise RocregError(
            f"The status column {name!r} is coded {listed(levels)}, so it is not clear which value "
            f"is the event. Say so with case=.{remedy}"
        )
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    if case is None and _MARKS_CENSORING.search(words):
        warn(
            f"The name of column {name!r} suggests that 1 means no event, but 1 is taken for the "
            "event. If 0 is the event, give case=0. If 1 is, give case=1.",
            DataWarning,
        )
    if case is None:
        is_event = np.array([fold(level) == 1 for level in levels], dtype=bool)
    else:
        is_event = _among(levels, case, "case", name, remedy)
    if not is_event.any():
        raise RocregError(
            f"No row of the status column {name!r} has the event: its values are "
            f"{listed(levels) or 'all missing'}. Check case= and any filter on the table."
        )
    return is_event


def _among(levels: list[Any], wanted: Any, argument: str, name: str, remedy: str) -> Array:
    """Which levels an argument names, by one value or a list.

    If it names none, that is an error, whose message ends with `remedy`.
    """
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    keys = [fold(level) for level in levels]
    if absent := [value for value in wanted if fold(value) not in keys]:
        cause = (
            f"{argument} names {listed(absent)}, which no row of column {name!r} has. "
            f"Its values are {listed(levels, 20) or 'all missing'}."
        )
        if len(absent) == len(wanted):
            raise RocregError(cause + remedy)
        warn(cause, DataWarning)
    return np.array([key in map(fold, wanted) for key in keys], dtype=bool)


def check_horizon(outcomes: Outcomes, disease: str, *, needs_events: bool) -> None:
    """The patients must include someone without any event by the horizon, and someone with it.

    Where controls alone will do, events that all come later may still mean another unit of time.
    """
    name, horizon, times = outcomes.column, outcomes.horizon, outcomes.times
    if not outcomes.is_event_free.any():
        raise RocregError(
            f"horizon={horizon:g} lies beyond follow-up: nobody was followed that long without an "
            f"event. Column {name!r} runs to {times.max():g}. Check its unit, or take an earlier "
            "horizon."
        )
    if not outcomes.by_horizon(Ending.EVENT).any():
        events = times[outcomes.endings == Ending.EVENT]
        first = f"The first is at {events.min():g}" if len(events) else "No complete row has one"
        cause = (
            f"Nobody has the event of {disease!r} by horizon={horizon:g}. {first} in column "
            f"{name!r}."
        )
        if needs_events:
            raise RocregError(f"{cause} Check its unit and case=, or take a later horizon.")
        if len(events):
            warn(f"{cause} So all count as nondiseased. Check its unit and case=.", DataWarning)
