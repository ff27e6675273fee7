"""How patsy gets the columns, above all in factors that run the caller's own code."""

import re
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rocreg._data.columns import fold, is_factor
from rocreg._support.types import Array

# Incomplete rows are gone by now. Left to itself, patsy would drop rows that a transform spoils.
KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])
# C(column) or C(column, ...), which needs the group's own levels.
_BARE_FACTOR = re.compile(r"""C\((\w+|Q\(['"].*?['"]\))[,)]""")


class Data(dict[str, pd.Series]):
    """The columns for patsy, and in `given` their factors as the caller's table has them."""

    given: dict[str, pd.Series]


class OpaqueFactor(patsy.EvalFactor):
    """A factor of the formula that runs code which the package cannot see through.

    It gets copies of the columns, which it may change freely, and gets them as the caller's table
    has them, so that text is still text.
    """

    def _own(self, data: Data) -> dict[str, pd.Series]:
        columns = data if _BARE_FACTOR.match(self.code) else data | data.given
        return {name: column.copy() for name, column in columns.items()}

    def memorize_chunk(self, state: Any, which_pass: int, data: Data) -> None:
        super().memorize_chunk(state, which_pass, self._own(data))

    def eval(self, memorize_state: Any, data: Data) -> Any:
        value = super().eval(memorize_state, self._own(data))
        if not (isinstance(value, pd.Series) and is_factor(value)):
            return value
        # The group's own rows come first. A level that they lack can have no coefficient.
        if not hasattr(self, "levels"):
            self.levels = value.cat.remove_unused_categories().cat.categories
        return value.cat.set_categories(self.levels)


def as_given(column: pd.Series, categories: list[Any] | None) -> pd.Series:
    """A group's factor as plain labels, or with all the categories that the table declares."""
    if categories is None:
        return column.astype(object)
    keys = [fold(category) for category in categories]
    places = [
        categories.index(level) if level in categories else keys.index(fold(level))
        for level in column.cat.categories
    ]
    codes = np.take(places, column.cat.codes)
    return pd.Series(pd.Categorical.from_codes(codes, categories, column.cat.ordered), column.index)


def evaluate(info: patsy.DesignInfo, data: Data) -> Array:
    """The (rows, columns) matrix of a design, with no row dropped."""
    return np.asarray(patsy.build_design_matrices([info], data, KEEP_ALL_ROWS)[0])


class SmoothFactor(patsy.EvalFactor):
    """The linear part of s(x): x less the group's mean, under the name of the whole term."""

    def __init__(self, label: str, inner: patsy.EvalFactor, n_knots: int | None) -> None:
        super().__init__(label)
        self.inner, self.n_knots = inner, n_knots
        self.centre: float | None = None
        self.memorize_passes_needed = inner.memorize_passes_needed
        self.memorize_chunk, self.memorize_finish = inner.memorize_chunk, inner.memorize_finish

    def eval(self, memorize_state: Any, data: Any) -> Array:
        values = np.asarray(self.inner.eval(memorize_state, data), dtype=float)
        # The group's own rows come first. The other coefficients then hold at their mean.
        if self.centre is None:
            self.centre = values[np.isfinite(values)].mean()
        return values - self.centre
