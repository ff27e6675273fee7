"""The marker is the left side of the formula, read from the fitted table or from a new one."""

import numpy as np

from rocreg._data.columns import Use, Values, read_covariate, take_rows
from rocreg._data.detection_limits import check_text, clipped, split_text
from rocreg._data.grades import Grades
from rocreg._data.meaning import is_a_name, limits_column
from rocreg._data.table import Table
from rocreg._errors import RocregError
from rocreg._formula.design import Design, DesignOutline
from rocreg._formula.nodes import Column, Node
from rocreg._formula.terms import Terms
from rocreg._support.types import Array, Limits

# The step that shows whether the left side rises or falls with a column: large enough to survive
# rounding, and small enough to stay where a log or a root is defined.
_RELATIVE_STEP = 1e-6


class Marker:
    """A marker evaluates the left side of the formula, such as y or log(y), in a table's rows.

    What a transform such as standardize(y) learns from the first table holds for later ones.
    """

    def __init__(
        self,
        terms: Terms,
        limits: Limits,
        grades: Grades | None = None,
        design: DesignOutline | None = None,
    ) -> None:
        """Keep the left side, its detection limits, and its grades if it is ordered words.

        A saved model passes its `design`. A fit builds one from the first rows that it reads.
        """
        self.terms = terms
        self.text = terms.text
        self.uses = terms.uses
        self.limits = limits
        self.grades = grades
        self._design: Design | DesignOutline | None = design

    @property
    def is_a_column(self) -> bool:
        """Return whether the left side is a name, bare or in Q("..."), and not such as log(y)."""
        return is_a_name(self.text)

    def stated_limits(self, thresholds: Array) -> dict[str, str]:
        """Return the column by which a table states the limits, if its thresholds reach one."""
        return limits_column(self.limits, thresholds)

    def columns(self, table: Table, uses: dict[str, set[Use]] | None = None) -> Values:
        """Read the columns that the left side uses, with text such as "<0.1" as its number.

        `uses` says what else is done with them, if they also stand on a right side. Ordered words
        are read as their ranks.
        """
        if self.grades is not None:
            name = self.grades.column
            return {name: self.grades.ranks(table[name], f"Column {name!r}")}
        uses = uses or self.uses
        return {
            name: read_covariate(split_text(table[name], name).values, name, uses[name])
            for name in self.uses
        }

    def read(self, table: Table, columns: Values, used: Array) -> Array:
        """Return the marker in the complete rows at places `used`, clipped to the detection limits.

        `columns` come from the method of that name, and have all the table's rows.
        """
        if self.grades is not None:
            return columns[self.grades.column][used]
        marker = self._evaluate(columns, used)
        for name in self.uses:
            self._check_censored_cells(table, name, columns, used, marker)
        return clipped(marker, self.limits)

    def _check_censored_cells(
        self, table: Table, name: str, columns: Values, used: Array, marker: Array
    ) -> None:
        """Refuse cells such as "<0.1" in one column, unless the detection limits allow for them.

        `marker` is the left side in the rows `used`. One such as I(-y) turns "<" into ">". So each
        cell's number is moved a little to its side, to see which way the marker then goes.
        """
        sides = split_text(table[name], name).sides  # −1 for "<", 1 for ">", else 0
        is_censored = sides[used] != 0
        if not is_censored.any():
            return
        numbers = columns[name]
        steps = _RELATIVE_STEP * np.where(numbers == 0, 1, np.abs(numbers))
        moved_marker = self._evaluate(columns | {name: numbers + sides * steps}, used)
        marker_sides = np.sign(moved_marker - marker)
        texts = table[name].iloc[used[is_censored]]
        check_text(texts, marker[is_censored], marker_sides[is_censored], self.limits)

    def check_row_by_row(self) -> None:
        """Refuse a left side whose value in one row depends on the other rows.

        One such as I(y / y.mean()) can be fitted, but not read from another table.
        """
        if isinstance(self._design, Design):
            self._design.matrix()  # this raises the error

    @property
    def node(self) -> Node:
        """Return the left side as a tree of plain operations, which a saved model can hold."""
        if self._design is None:
            return Column(next(iter(self.uses)))
        return self._design.outline.columns

    def _evaluate(self, columns: Values, used: Array) -> Array:
        """Compute the left side in the rows at places `used`, without regard to detection limits.

        The first call builds the design, and so fixes what a transform learns from the data.
        """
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
