"""Design matrices: one side of a formula, evaluated by patsy on one group's rows."""

import ast
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rocreg._errors import RocregError
from rocreg._input.columns import is_factor
from rocreg._input.factors import Data, OpaqueFactor, as_given
from rocreg._input.formula import Terms, is_transparent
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
                    self._description(), lambda: iter([data]), environment, _KEEP_ALL_ROWS
                )
        return self._info

    def _description(self) -> patsy.ModelDesc:
        def own(factor: patsy.EvalFactor) -> patsy.EvalFactor:
            tree = ast.parse(factor.code.strip(), mode="eval").body
            is_plain = is_transparent(tree, self.terms.variables)
            return factor if is_plain else OpaqueFactor(factor.code, factor.origin)

        terms = patsy.ModelDesc.from_formula(self._formula).rhs_termlist
        factors = {factor: own(factor) for term in terms for factor in term.factors}
        return patsy.ModelDesc([], [patsy.Term(map(factors.get, term.factors)) for term in terms])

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

    @property
    def references(self) -> dict[str, tuple[Any, ...]]:
        """For each factor coded by contrasts: its reference level or, lacking one, all levels."""
        found = {}
        for parts in self.info.term_codings.values():
            for factor, coding in (item for p in parts for item in p.contrast_matrices.items()):
                levels, matrix = self.info.factor_infos[factor].categories, coding.matrix
                if matrix.shape[1] < len(levels):
                    unused = tuple(itertools.compress(levels, ~matrix.any(axis=1)))
                    found[factor.name()] = unused if len(unused) == 1 else levels
        return found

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

    def _data(self, rows: pd.DataFrame) -> Data:
        data = Data()
        data.given = {}
        for written, name in self.terms.spellings.items():
            column = rows[name]
            if is_factor(column) and list(map(repr, column.cat.categories)) == ["False", "True"]:
                column = column.astype(bool)  # so that ~, & and | work
            elif is_factor(column) and self.terms.opaque:
                data.given[written] = as_given(column, self.terms.categories.get(name))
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
        numeric = [c for name in self.terms.uses if not is_factor(c := self._rows[name])]
        values = np.column_stack([matrix, *numeric])
        ends = np.unique([values.argmin(axis=0), values.argmax(axis=0)])
        spread = np.linspace(0, len(matrix) - 1, 25).astype(int)
        slack = 1e-8 * np.abs(matrix).max(axis=0)
        for rows in [*ends[:, None], ends, ends[::-1], np.r_[spread[::-1], ends.repeat(2)]]:
            probe = self._rows.iloc[rows].reset_index(drop=True)
            try:
                agrees = (np.abs(self.at(probe) - matrix[rows]) <= slack).all()
            except RocregError:
                agrees = False
            if not agrees:
                raise RocregError(
                    f"a row's value of {' or '.join(sorted(self.terms.opaque))} depends on the "
                    "other rows, so it cannot be computed at new covariate values. Write a fixed "
                    "number in the formula, use center(x), or add the result as a column."
                )
