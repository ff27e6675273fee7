"""The left side of the formula, read from the fitted table or from a new one."""

import re

import numpy as np

from rocreg._data.columns import Use, Values, read_covariate, take_rows
from rocreg._data.detection_limits import check_text, clipped, split_text
from rocreg._data.grades import Grades
from rocreg._data.table import Table
from rocreg._errors import RocregError
from rocreg._formula.design import Design, DesignOutline
from rocreg._formula.nodes import Column, Node
from rocreg._formula.terms import Terms
from rocreg._support.types import Array, Limits

# The step that shows whether the left side rises or falls with a column: large enough to survive
# rounding, and small enough to stay where a log or a root is defined.
_RELATIVE_STEP = 1e-6
_STEP_AT_ZERO = 1e-100


class Marker:
    """Evaluates the left side of the formula.

    What a transform such as standardize(y) learns from the first table holds for later ones.
    """

    def __init__(
        self,
        terms: Terms,
        limits: Limits,
        grades: Grades | None = None,
        design: DesignOutline | None = None,
    ) -> None:
        """A saved model has its `design`. A fit builds one from the first rows that it reads."""
        self.terms, self.text, self.uses, self.limits = terms, terms.text, terms.uses, limits
        self.grades = grades
        self._design: Design | DesignOutline | None = design

    @property
    def is_a_column(self) -> bool:
        """As against a function of some, such as log(y)."""
        return bool(re.fullmatch(r"""\w+|Q\((["'])(?:(?!\1).)*\1\)""", self.text.strip()))

    def columns(self, table: Table, uses: dict[str, set[Use]] | None = None) -> Values:
        """Those that the left side uses, with text such as "<0.1" read as its number.

        `uses` says what else is done with them, if they also stand on a right side.
        """
        if self.grades is not None:
            name = self.grades.column
            return {name: self.grades.ranks(table[name], f"Column {name!r}")}
        return {
            name: read_covariate(
                split_text(table[name], name).values, name, (uses or self.uses)[name]
            )
            for name in self.uses
        }

    def read(self, table: Table, columns: Values, used: Array) -> Array:
        """The marker, clipped to the detection limits, in the complete rows at positions `used`.

        `columns` have all the table's rows.
        """
        if self.grades is not None:
            return columns[self.grades.column][used]
        marker = self._evaluate(columns, used)
        for name in self.uses:
            sides = split_text(table[name], name).sides
            beyond = sides[used] != 0
            if not beyond.any():
                continue
            # A left side such as I(-y) turns "<" into ">". A step to the cell's side shows that.
            step = _RELATIVE_STEP * np.abs(columns[name]) + _STEP_AT_ZERO
            moved = self._evaluate(columns | {name: columns[name] + sides * step}, used)
            marker_sides = np.sign(moved - marker)
            texts = table[name].iloc[used[beyond]]
            check_text(texts, marker[beyond], marker_sides[beyond], self.limits)
        return clipped(marker, self.limits)

    def check_row_by_row(self) -> None:
        """A left side such as I(y / y.mean()) can be fitted, but not read from other rows."""
        if isinstance(self._design, Design):
            self._design.matrix()

    @property
    def node(self) -> Node:
        if self._design is None:
            return Column(next(iter(self.uses)))
        return self._design.outline.columns

    def _evaluate(self, columns: Values, used: Array) -> Array:
        if self.text in columns:
            return columns[self.text][used]
        rows = take_rows(columns, used)
        self._design = self._design or Design(self.terms, rows, intercept="- 1")
        matrix = self._design.at(rows)
        if matrix.shape[1] != 1:
            raise RocregError(
                f"The left side {self.text!r} gives {matrix.shape[1]} columns. "
                "The marker must be one numeric column."
            )
        return matrix[:, 0]
