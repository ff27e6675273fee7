"""The caller's table is copied, and its columns are looked up by name."""

import difflib
import json
import keyword
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd

from rocreg._data.other_tables import convert_arrow_dictionaries, converted_column, converted_table
from rocreg._errors import RocregError, listed

_SEPARATORS = re.compile(r"[;,\t|]")
# This many rows are searched for a misplaced header. Further down, a match is more likely data.
_HEADER_ROWS = 10


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Return a pandas copy of a table of any library, eager or lazy, or of a dict of columns.

    `argument` is what error messages call the table.
    """
    if isinstance(data, str | os.PathLike):
        raise RocregError(f"{argument} must be a table, not a file name. Use pandas.read_csv.")
    data = converted_table(data)
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame({name: converted_column(column) for name, column in data.items()})
        except (TypeError, ValueError) as error:
            raise RocregError(
                f"The columns of {argument} ({listed(data)}) do not make a table: {error}. "
                "Give flat lists of one length, which are read row by row. For all combinations of "
                "some covariates' values, use grid(...)."
            ) from None
    if not isinstance(data, pd.DataFrame):
        raise RocregError(
            f"{argument} must be a DataFrame or a dict of columns, not {type(data).__name__}."
        )
    frame = data.copy()
    convert_arrow_dictionaries(frame)
    return frame


def decoded(value: object, source: str = "A label") -> str:
    """Return a value as text in one Unicode form, so that é is one letter however it was typed.

    Bytes, as SAS files give them, must be UTF-8. If they are not, the error starts with `source`,
    which says where they stand.
    """
    try:
        text = value.decode("utf-8") if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError:
        raise RocregError(
            f"{source} holds bytes that are not UTF-8 text, such as {value!r}. Read the file with "
            "its encoding, as in pandas.read_sas(..., encoding='latin-1')."
        ) from None
    return unicodedata.normalize("NFC", text)


def tidy_name(name: object) -> str:
    """Return a column's name as text, without outer spaces or a byte-order mark."""
    text = name if isinstance(name, str) else decoded(name, "A column's name")
    return text.replace("\ufeff", "").strip()


def _lookup_key(name: object) -> str:
    """Return the form of a column's name under which a formula's spelling of it is equal."""
    # Python reads identifiers in this normal form: a micro sign in a formula arrives as a Greek mu.
    return unicodedata.normalize("NFKC", tidy_name(name))


def spelt(name: str) -> str:
    """Return a column's name as a formula must write it: bare, or quoted as in Q("psa level")."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({json.dumps(name, ensure_ascii=False)})"  # json escapes any quotes in the name


def nearest(name: object, known: Iterable[str]) -> str | None:
    """Return the known name that a misspelt one most resembles, ignoring case; or None."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


class Table:
    """A table finds a frame's columns whatever padding or Unicode form their names have."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [tidy_name(name) for name in frame.columns]
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            self._positions.setdefault(_lookup_key(name), []).append(position)

    def __contains__(self, name: object) -> bool:
        return _lookup_key(name) in self._positions

    def __getitem__(self, name: object) -> pd.Series:
        return self.frame[self.frame.columns[self.place(name)]]

    def place(self, name: object) -> int:
        """Return the position of the column with this name, and refuse a name that two share."""
        positions = self._positions[_lookup_key(name)]
        if len(positions) > 1:
            raise RocregError(f"{len(positions)} columns are named {name!r}. Drop or rename one.")
        return positions[0]

    def name_of(self, name: object) -> str:
        """Return a column's name as the table spells it."""
        return self.names[self.place(name)]

    def require(self, name: object, argument: str) -> str:
        """Return the name of the column that an argument points to, or explain its absence."""
        if not isinstance(name, str | Integral):
            raise RocregError(
                f"{argument} must be the name of a column, not a {type(name).__name__}. "
                "Put the values in the table and name them."
            )
        if name not in self:
            raise RocregError(f"{argument}={name!r} is not a column. {self.hint(str(name))}")
        return self.name_of(name)

    def hint(self, name: str, *, in_formula: bool = False) -> str:
        """Return a sentence with the likeliest reason that a column is absent, and the remedy."""
        for header in self.names:
            separator = _SEPARATORS.search(header)
            if separator and name in _split_at_separators(header):
                return (
                    f"The table has a column {header!r}, so the file was read with the wrong "
                    f"separator. Read it with pandas.read_csv(..., sep={separator.group()!r})."
                )
        if self._stands_in_top_rows(name):
            return (
                "That name stands in a row of the table, so a title row was read as the "
                "header. Skip it with pandas.read_csv(..., skiprows=...)."
            )
        if similar_name := nearest(name, self.names):
            return f"Did you mean {spelt(similar_name) if in_formula else repr(similar_name)}?"
        return f"The columns are {listed(self.names, 20)}."

    def _stands_in_top_rows(self, name: str) -> bool:
        """Say whether a name occurs among the cells or the index of the table's first rows."""
        for index, *cells in self.frame.head(_HEADER_ROWS).itertuples(name=None):
            # pandas moves cells into the index when the header is shorter than the rows.
            index_cells = index if isinstance(index, tuple) else (index,)
            if any(name in _split_at_separators(cell) for cell in (*index_cells, *cells)):
                return True
        return False


def _split_at_separators(cell: object) -> list[str]:
    """Return the fields that a cell would have given if its file had been split rightly."""
    return [tidy_name(field).strip('"') for field in _SEPARATORS.split(str(cell))]
