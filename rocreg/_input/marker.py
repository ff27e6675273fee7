"""The left side of the formula, read from the fitted table or from a new one."""

import numpy as np

from rocreg._errors import RocregError
from rocreg._input.columns import Use, Values, read_covariate, take_rows
from rocreg._input.design import Design
from rocreg._input.formula import Terms
from rocreg._input.limits import check_text, clipped, split_text
from rocreg._input.table import Table
from rocreg._support.types import Array, Limits


def marker_columns(table: Table, uses: dict[str, set[Use]]) -> Values:
    return {n: read_covariate(split_text(table[n], n)[0], n, used) for n, used in uses.items()}


class Marker:
    """What a transform such as standardize(y) learns from the first table holds for later ones."""

    def __init__(self, terms: Terms, limits: Limits) -> None:
        self.terms, self.text, self.uses, self.limits = terms, terms.text, terms.uses, limits
        self._design: Design | None = None

    def read(self, table: Table, columns: Values, used: Array) -> Array:
        """Its values in some complete rows, clipped to the detection limits."""
        marker = self._evaluate(columns, used)
        for name in self.uses:
            sides = split_text(table[name], name)[1]
            if (beyond := sides[used] != 0).any():
                # The left side may turn "<" into ">", so each such value is moved a little to see.
                moved = columns[name] + sides * (1e-6 * np.abs(columns[name]) + 1e-100)
                turned = np.sign(self._evaluate(columns | {name: moved}, used) - marker)
                check_text(
                    table[name].iloc[used[beyond]], marker[beyond], turned[beyond], self.limits
                )
        return clipped(marker, self.limits)

    def check_row_by_row(self) -> None:
        """A left side such as I(y / y.mean()) can be fitted, but not read from other rows."""
        if self._design is not None:
            self._design.matrix()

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
