"""The caller's table: a private copy, and its columns by name."""

import difflib
import keyword
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd

from rocreg._errors import RocregError, listed

_SEPARATORS = re.compile(r"[;,\t|]")
_HEADER_ROWS = 10  # searched for a misplaced header; further down, a match is more likely data


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas copy of a pandas, polars or Arrow table, or of a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data.copy()
    if isinstance(data, str | os.PathLike):
        raise RocregError(f"{argument} must be a table, not a file name. Use pandas.read_csv.")
    if hasattr(data, "to_pandas"):
        try:
            return data.to_pandas().copy()
        except ImportError:  # polars without pyarrow
            data = data.to_dict(as_series=False)
    if not isinstance(data, Mapping):
        raise RocregError(
            f"{argument} must be a DataFrame or a dict of columns, not {type(data).__name__}."
        )
    try:
        return pd.DataFrame(dict(data), copy=True)
    except (TypeError, ValueError) as error:
        raise RocregError(
            f"The columns of {argument} ({listed(data)}) do not make a table: {error}. "
            "Give flat lists of one length."
        ) from None


def decoded(value: object) -> str:
    """Bytes, as SAS files give them, are UTF-8 or else Latin-1, in which no two are alike."""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def tidy_name(name: object) -> str:
    """A column name without outer spaces or a byte-order mark."""
    return decoded(name).replace("\ufeff", "").strip()


def _key(name: object) -> str:
    # Python reads identifiers in this normal form: a micro sign in a formula arrives as a Greek mu.
    return unicodedata.normalize("NFKC", tidy_name(name))


def spelt(name: str) -> str:
    """The column as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f'Q("{name}")'


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name that a misspelt one most resembles, whatever the case; None if none does."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None


class Table:
    """A frame whose columns are found whatever padding or Unicode form their names have."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [tidy_name(name) for name in frame.columns]
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            self._places.setdefault(_key(name), []).append(place)

    def __contains__(self, name: object) -> bool:
        return _key(name) in self._places

    def place(self, name: object) -> int:
        """The position of the one column with this name."""
        places = self._places[_key(name)]
        if len(places) > 1:
            raise RocregError(f"{len(places)} columns are named {name!r}. Drop or rename one.")
        return places[0]

    def name_of(self, name: object) -> str:
        """The table's own spelling of a column's name."""
        return self.names[self.place(name)]

    def __getitem__(self, name: object) -> pd.Series:
        return self.frame[self.frame.columns[self.place(name)]]

    def require(self, name: object, argument: str) -> str:
        """The name of the column that an argument points to."""
        if not isinstance(name, str | Integral):
            raise RocregError(
                f"{argument} must be the name of a column, not a {type(name).__name__}. "
                "Put the values in the table and name them."
            )
        if name not in self:
            raise RocregError(f"{argument}={name!r} is not a column. {self.hint(str(name))}")
        return self.name_of(name)

    def hint(self, name: str, *, in_formula: bool = False) -> str:
        """The likeliest reason that a column is absent, and the remedy."""
        for header in self.names:
            separator = _SEPARATORS.search(header)
            if separator and name in _parts(header):
                return (
                    f"The table has a column {header!r}, so the file was read with the wrong "
                    f"separator. Read it with pandas.read_csv(..., sep={separator.group()!r})."
                )
        # pandas moves the cells into the index when the header is shorter than the rows.
        for label, *cells in self.frame.head(_HEADER_ROWS).itertuples(name=None):
            if any(name in _parts(cell) for cell in (*_flat(label), *cells)):
                return (
                    "That name stands in a row of the table, so a title row was read as the "
                    "header. Skip it with pandas.read_csv(..., skiprows=...)."
                )
        if close := nearest(name, self.names):
            return f"Did you mean {spelt(close) if in_formula else repr(close)}?"
        return f"The columns are {listed(self.names, 20)}."


def _parts(cell: object) -> list[str]:
    return [tidy_name(part).strip('"') for part in _SEPARATORS.split(str(cell))]


def _flat(label: object) -> tuple[object, ...]:
    return label if isinstance(label, tuple) else (label,)
