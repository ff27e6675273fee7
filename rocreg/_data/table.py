"""The caller's table: a private copy, and its columns by name."""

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

from rocreg._errors import RocregError, listed

_SEPARATORS = re.compile(r"[;,\t|]")
_HEADER_ROWS = 10  # searched for a misplaced header; further down, a match is more likely data


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas copy of a pandas, polars or Arrow table, or of a dict of columns."""
    if isinstance(data, str | os.PathLike):
        raise RocregError(f"{argument} must be a table, not a file name. Use pandas.read_csv.")
    if _is_polars(data) and hasattr(data, "get_columns"):
        data = {column.name: column for column in data.get_columns()}
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame({name: _for_pandas(own) for name, own in data.items()})
        except (TypeError, ValueError) as error:
            raise RocregError(
                f"The columns of {argument} ({listed(data)}) do not make a table: {error}. "
                "Give flat lists of one length."
            ) from None
    if not isinstance(data, pd.DataFrame):
        raise RocregError(
            f"{argument} must be a DataFrame or a dict of columns, not {type(data).__name__}."
        )
    frame = data.copy()
    for place, dtype in enumerate(frame.dtypes):
        if hasattr(getattr(dtype, "pyarrow_dtype", None), "ordered"):  # an Arrow dictionary
            frame.isetitem(place, _for_pandas(frame.iloc[:, place].array.__arrow_array__()))
    return frame


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def _for_pandas(column: Any) -> Any:
    """A polars or Arrow column, with its levels' order and its floats' size."""
    if type(column).__module__.startswith("pyarrow"):
        return column.to_pandas().array
    if not _is_polars(column):
        return column
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()


def decoded(value: object) -> str:
    """As text in one Unicode form, so that an é is one letter however it was typed.

    Bytes, as SAS files give them, are UTF-8 or else Latin-1, in which no two are alike.
    """
    try:
        text = value.decode() if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError as error:
        text = error.object.decode("latin-1")
    return unicodedata.normalize("NFC", text)


def tidy_name(name: object) -> str:
    """A column name without outer spaces or a byte-order mark."""
    return (name if isinstance(name, str) else decoded(name)).replace("\ufeff", "").strip()


def _key(name: object) -> str:
    # Python reads identifiers in this normal form: a micro sign in a formula arrives as a Greek mu.
    return unicodedata.normalize("NFKC", tidy_name(name))


def spelt(name: str) -> str:
    """The column as a formula must write it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({json.dumps(name, ensure_ascii=False)})"  # which escapes any quotes in it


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
