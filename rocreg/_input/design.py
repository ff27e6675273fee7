"""Design matrices: one side of a formula, evaluated by patsy on one group's rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rocreg._errors import RocregError
from rocreg._input.columns import is_factor
from rocreg._input.formula import Terms
from rocreg._input.patsy_internals import stateful_transforms
from rocreg._input.scope import PROVIDED
from rocreg._input.splines import Spline
from rocreg._support.types import Array

# Incomplete rows are gone by now. Left to itself, patsy would drop rows that a transform spoils.
_KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])


class Design:
    """Remembers a group's knots and levels, and gives the matrix at any covariate values."""

    def __init__(self, terms: Terms, rows: pd.DataFrame, *, intercept: str = "") -> None:
        """`intercept` is appended to the formula: "+ 1" forces one, and "- 1" removes it."""
        self.terms = terms
        self._rows = rows
        self._formula = f"{terms.text} {intercept}"
        self._info: Any = None

    def __getstate__(self) -> dict[str, Any]:
        # patsy's objects cannot be pickled. The same rows and variables make them again.
        return self.__dict__ | {"_info": None}

    @property
    def info(self) -> patsy.DesignInfo:
        if self._info is None:
            environment = patsy.EvalEnvironment([dict(self.terms.variables), PROVIDED])
            data = self._data(self._rows)
            with self._explained():
                self._info = patsy.incr_dbuilder(
                    self._formula, lambda: iter([data]), environment, _KEEP_ALL_ROWS
                )
        return self._info

    @property
    def names(self) -> list[str]:
        return list(self.info.column_names)

    @property
    def knots(self) -> dict[str, list[float]]:
        """The interior knots of each spline term."""
        return {
            name: transform.interior.tolist()
            for name, transform in stateful_transforms(self.info)
            if isinstance(transform, Spline)
        }

    def matrix(self) -> Array:
        """The matrix of the group's own rows."""
        matrix = self.at(self._rows)
        if self.terms.opaque:
            self._check_row_by_row(matrix)
        return matrix

    def at(self, rows: pd.DataFrame) -> Array:
        info = self.info
        if not info.factor_infos:
            return np.ones((len(rows), len(info.column_names)))
        with self._explained():
            (built,) = patsy.build_design_matrices([info], self._data(rows), _KEEP_ALL_ROWS)
        matrix = np.asarray(built)
        if len(matrix) != len(rows):
            raise RocregError(
                f"{self.terms.text!r} gives {len(matrix)} values for {len(rows)} rows. "
                "Values for each row must be columns of the table."
            )
        if not np.isfinite(matrix).all():
            bad = ~np.isfinite(matrix)
            row, column = np.argwhere(bad)[0]
            where = ", ".join(f"{name} = {rows[name].iloc[row]}" for name in self.terms.uses)
            raise RocregError(
                f"{self.names[column]} is infinite or undefined in {bad[:, column].sum()} of the "
                f"rows, such as where {where}. The log of zero or of a negative number does this. "
                "Add a constant inside the transform, or correct those rows."
            )
        return matrix

    def _data(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        data = {}
        for written, name in self.terms.spellings.items():
            column = rows[name]
            if is_factor(column) and list(map(repr, column.cat.categories)) == ["False", "True"]:
                column = column.astype(bool)  # so that ~, & and | work
            data[written] = column
        return data

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:  # a formula runs the caller's code, which may raise anything
            origin = getattr(error, "origin", None)
            term = origin.relevant_code() if origin else self.terms.text
            cause = error.__cause__ or error
            reason = str(getattr(cause, "message", cause)).rstrip(".")
            remedy = "" if isinstance(cause, RocregError) else " Check the term's arguments."
            raise RocregError(f"{term} cannot be computed: {reason}.{remedy}") from None

    def _check_row_by_row(self, matrix: Array) -> None:
        """Refuse a term like I(x - x.mean()), which would mean something else at new values."""
        extremes = np.unique([matrix.argmin(axis=0), matrix.argmax(axis=0)])
        slack = 1e-8 * np.abs(matrix).max(axis=0)
        for row in extremes:
            try:
                agrees = (np.abs(self.at(self._rows.iloc[[row]]) - matrix[row]) <= slack).all()
            except RocregError:
                agrees = False
            if not agrees:
                raise RocregError(
                    f"a row's value of {' or '.join(sorted(self.terms.opaque))} depends on the "
                    "other rows, so it cannot be computed at new covariate values. Write a fixed "
                    "number in the formula, use center(x), or add the result as a column."
                )
