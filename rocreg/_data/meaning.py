"""A table of thresholds says in its last columns which results are positive, and on what scale.

They are ordinary columns, so they survive a CSV file or a spreadsheet. Their text is only ever
matched against names, and never run.
"""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._data.columns import cell, distinct, is_factor, text_key
from rocreg._data.detection_limits import reached, read_limits
from rocreg._data.grades import Grades
from rocreg._data.table import Table, spelt
from rocreg._errors import RocregError, listed
from rocreg._support.types import NO_LIMITS, Array, Limits

POSITIVE_IF = "positive_if"  # holds such as "log(psa) >= threshold"
RATING_ORDER = "rating_order"  # holds a rating's levels, lowest first, as a JSON list
# If a threshold reaches a detection limit, this holds the limits as a JSON list: [0.28, null]. Such
# a threshold has its rates only if undetected values count as the limit, however they are stored.
LIMITS = "detection_limits"
# Where a number might be mistaken for a code, or a code for a number, this holds a JSON list of the
# covariates that are numbers. The others are codes.
MEASUREMENTS = "interpolated"
# For a left side such as log(psa), a column of ones is named for it, after these words. A table
# from release 0.4.0 has no other statement of its meaning.
ON_SCALE = "on the scale of "

_CONDITION = re.compile(r"(?P<scale>.+?) *(?P<side>[<>])= *(threshold|rule_in)", re.DOTALL)
_CONTENTS = {
    RATING_ORDER: 'the levels from the lowest, as in ["none", "mild", "severe"]',
    LIMITS: "the low and the high limit, as in [0.28, null]",
    MEASUREMENTS: 'covariates, as in ["age"]',
}
_DIRECTIONS = {">": "higher", "<": "lower"}


class Meaning(NamedTuple):
    """A meaning says what thresholds are compared with. None stands for what is not stated."""

    direction: str | None  # "higher" or "lower": the side that is positive
    scale: str | None  # the left side of the formula, such as psa or log(psa)
    levels: list[Any] | None  # the levels of a rating, lowest first

    def as_columns(self, threshold_column: str) -> dict[str, str]:
        """Return the text of the columns that state this meaning, by their names."""
        side = ">" if self.direction == "higher" else "<"
        columns = {POSITIVE_IF: f"{self.scale} {side}= {threshold_column}"}
        if self.levels is not None:
            columns[RATING_ORDER] = json.dumps(self.levels, ensure_ascii=False, default=str)
        return columns

    @classmethod
    def stated_in(cls, rule: Table) -> "Meaning":
        """Read what a table of thresholds says of itself, and refuse an unclear statement."""
        condition = _statement(rule, POSITIVE_IF)
        if condition is None:
            names = [name for name in rule.names if name.startswith(ON_SCALE)]
            return cls(None, names[0].removeprefix(ON_SCALE) if names else None, _levels(rule))
        if not (parts := _CONDITION.fullmatch(condition)):
            raise RocregError(
                f"Column {POSITIVE_IF!r} of the thresholds holds {condition!r}. It must read like "
                "'psa >= threshold' or 'hdl <= threshold'. Correct it, or drop it and give "
                "direction=."
            )
        # I(psa) is psa itself. It is written to state that odd values are real.
        scale = re.sub(r"^I\(\s*(\w+)\s*\)$", r"\1", parts["scale"])
        return cls(_DIRECTIONS[parts["side"]], scale, _levels(rule))

    def sign(self, direction: str | None) -> int:
        """Return 1 if higher values are positive and else −1, given any `direction` asked for."""
        if direction and self.direction and direction != self.direction:
            raise RocregError(
                f"direction={direction!r} contradicts the thresholds, whose column {POSITIVE_IF!r} "
                f"says that {self.direction} values of {self.scale} are positive. Leave direction= "
                "out."
            )
        return -1 if (direction or self.direction) == "lower" else 1

    def check_marker(self, people: Table, marker: str) -> None:
        """Refuse the column `marker` of the `people`, unless it can be on the thresholds' scale.

        A column that has the scale's name is right. Another table may have another name for it. But
        if the scale is a function such as log(psa), that column must stand beside psa and differ
        from it, since it could otherwise be psa itself.
        """
        scale = self.scale
        if scale is None or scale in (marker, spelt(marker)):
            return
        values = people[marker]
        namesakes = [name for name in people.names if scale in (name, spelt(name))]
        if namesakes and not values.equals(people[namesakes[0]]):
            name = namesakes[0]
            raise RocregError(
                f"The thresholds are for {name!r}, but marker={marker!r} is another column of "
                f"data. Pass marker={name!r}. If they do suit {marker!r}, pass "
                f"data.drop(columns={name!r})."
            )
        if namesakes or is_a_name(scale):
            return
        sources = [name for name in people.names if _uses(scale, name)]
        is_a_source = any(values.equals(people[name]) for name in sources)
        if is_a_source or (not sources and self.direction):
            raise RocregError(
                f"The thresholds are for {scale}, and nothing shows that column {marker!r} is on "
                f"that scale. Put the values of {scale} in data[{scale!r}], and pass "
                f"marker={scale!r}."
            )

    def grades(self, rule: Table, column: pd.Series, marker: str) -> Grades | None:
        """Return the order in which to read the marker's `column`, or None to read it as numbers.

        The order that the `rule` states prevails. That of the column serves if the rule states
        nothing, or if it only adds levels to the stated ones.
        """
        declared = Grades.of(column, marker)
        if self.levels is None:
            return None if self.direction else declared
        _check_none_was_kept(rule, self.levels)
        if "None" in self.levels and not is_factor(column):
            _check_people_kept_none(column, marker)
        stated_keys = [text_key(level) for level in self.levels]
        declared_keys = [text_key(level) for level in declared.labels] if declared else []
        if [key for key in declared_keys if key in stated_keys] == stated_keys:
            return declared
        return Grades(marker, self.levels)


def is_a_name(left_side: str) -> bool:
    """Say whether a formula's left side is a name, bare or in Q("..."), and not such as log(y)."""
    return bool(re.fullmatch(r"""\w+|Q\((["'])(?:(?!\1).)*\1\)""", left_side.strip()))


def _uses(scale: str, name: str) -> bool:
    """Say whether a name stands in a left side as a whole word, and is no attribute or function."""
    return bool(name and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", scale))


def _statement(rule: Table, name: str) -> str | None:
    """Return the one text in a column of the rule, or None if the column is absent or empty."""
    if name not in rule:
        return None
    cells = [cell(value) for value in distinct(rule[name], name)[1]]
    texts = sorted({str(content) for content in cells if content is not None})
    if len(texts) > 1:
        raise RocregError(
            f"The thresholds belong to several tests: column {name!r} holds {listed(texts)}. "
            "Keep the rows of one."
        )
    return texts[0] if texts else None


def _listed_in(rule: Table, name: str) -> list[Any] | None:
    """Return the JSON list that a column of the rule holds, or None if it states nothing."""
    if (text := _statement(rule, name)) is None:
        return None
    try:
        entries = json.loads(text)
    except ValueError:
        entries = None
    if not isinstance(entries, list):
        raise _not_a_list(rule, name)
    return entries


def _not_a_list(rule: Table, name: str) -> RocregError:
    """Return the error for a column of the rule that does not hold the list that it should."""
    return RocregError(
        f"Column {name!r} of the thresholds holds {_statement(rule, name)!r}. It must list "
        f"{_CONTENTS[name]}."
    )


def limits_column(limits: Limits, thresholds: Array) -> dict[str, str]:
    """Return the column that states the detection limits, if any `thresholds` reach one."""
    known = thresholds[~np.isnan(thresholds)]
    if not len(known) or reached(known, limits) == NO_LIMITS:
        return {}
    return {LIMITS: json.dumps([None if np.isinf(end) else end for end in limits])}


def limits_in(rule: Table) -> Limits:
    """Return the detection limits that a rule with a column "threshold" states.

    Tables may have been joined. Rows that state no limits are refused if the others' limits would
    change their results.
    """
    low, high = limits = read_limits(_listed_in(rule, LIMITS))
    if limits != NO_LIMITS:
        of_others = pd.to_numeric(rule["threshold"][rule[LIMITS].isna()])
        if ((of_others <= low) | (of_others >= high)).any():
            raise RocregError(
                f"The thresholds belong to several tests: some reach the {LIMITS} that only other "
                "rows state. Evaluate each test's rows apart."
            )
    return limits


def measurements_column(names: Sequence[str]) -> dict[str, str]:
    """Return the column that states which covariates are measurements, and so no codes."""
    return {MEASUREMENTS: json.dumps(list(names), ensure_ascii=False)}


def measurements_in(rule: Table) -> list[str] | None:
    """Return the covariates that a rule states to be measurements.

    The result is None if it states nothing, or names a column that has since been renamed.
    """
    names = _listed_in(rule, MEASUREMENTS)
    return names if names is not None and all(str(name) in rule for name in names) else None


def _levels(rule: Table) -> list[Any] | None:
    """Return the levels of a rating that a rule lists, or None if it lists none."""
    if (levels := _listed_in(rule, RATING_ORDER)) is None:
        return None
    if len(levels) < 2 or not all(isinstance(level, str | int | float) for level in levels):
        raise _not_a_list(rule, RATING_ORDER)
    return levels


def _check_none_was_kept(rule: Table, levels: list[Any]) -> None:
    """Refuse a missing threshold that may be the level "None", which pandas reads as missing."""
    columns = [rule[name] for name in ("threshold", "rule_out", "rule_in") if name in rule]
    if "None" in levels and any(column.isna().any() for column in columns if not is_factor(column)):
        raise RocregError(
            "A threshold is missing, which calls nobody positive, but it may have been the level "
            "'None'. Read the thresholds with pandas.read_csv(..., keep_default_na=False)."
        )


def _check_people_kept_none(column: pd.Series, marker: str) -> None:
    """Refuse a rating with gaps and no level "None", which pandas has likely read as missing."""
    if column.isna().any() and not column.eq("None").any():
        raise RocregError(
            f"Column {marker!r} is missing in {column.isna().sum()} of the rows and never 'None', "
            "which is one of its levels. pandas reads that word as missing, unless you give "
            "pandas.read_csv(..., keep_default_na=False). If the gaps are real, drop those rows."
        )
