"""A marker whose values are ordered words, such as none < mild < severe.

The model sees each *grade* as its rank, from 1. Tables show the words again.
"""

from typing import Any

import numpy as np
import pandas as pd

from rocreg._data.columns import cell, distinct, is_factor, text_key
from rocreg._errors import RocregError, listed
from rocreg._support.types import Array


class Grades:
    def __init__(self, column: str, labels: list[Any]) -> None:
        self.column, self.labels = column, labels

    @classmethod
    def of(cls, column: pd.Series, name: str) -> "Grades | None":
        """None unless the column is an ordered categorical whose order numbers cannot give."""
        if not (is_factor(column) and column.cat.ordered):
            return None
        labels = list(column.cat.categories)
        read = [cell(label) for label in labels]
        are_numbers = not any(value is None or isinstance(value, str) for value in read)
        return None if are_numbers and read == sorted(read) else cls(name, labels)

    def ranks(self, values: Any, name: str) -> Array:
        """Of a column or an argument, with NaN where a value is missing."""
        given = values if pd.api.types.is_list_like(values) else [values]
        codes, found = distinct(pd.Series(given, dtype=object), name)
        # A label as written comes first, in case two differ only in their spelling.
        known: dict[Any, float] = {
            text_key(label): rank for rank, label in enumerate(self.labels, 1)
        }
        known |= {None: np.nan} | {label: rank for rank, label in enumerate(self.labels, 1)}
        ranks = [known.get(value, known.get(text_key(value))) for value in found]
        if unknown := [value for value, rank in zip(found, ranks, strict=True) if rank is None]:
            raise RocregError(
                f"{name} has {listed(unknown)}, which is not a level of {self.column!r}. "
                f"Use {listed(self.labels, 20)}."
            )
        return np.array([*ranks, np.nan], dtype=float)[codes]

    def named(self, ranks: Any) -> pd.Categorical:
        """Whole ranks as levels. NaN stays missing."""
        codes = np.nan_to_num(np.asarray(ranks, dtype=float)).astype(int) - 1
        return pd.Categorical.from_codes(codes, pd.Index(self.labels), ordered=True)
