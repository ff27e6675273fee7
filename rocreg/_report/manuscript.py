"""Tables as text for a manuscript."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError
from rocreg._report import render
from rocreg._support.arguments import whole_number
from rocreg._support.types import Array

_SHARES = re.compile(
    r"(partial_|pooled_|ordinary_)?auc|(sensitivity|specificity)(_apparent)?"
    r"|youden|tpf|ppv|npv|expected|counted|probability|weight"
)
# These get one decimal more.
_SMALL = {"difference", "auc_difference", "net_benefit", "net_benefit_all"}
# These are in the marker's unit.
_MEASURED = {"threshold", "value", "nondiseased", "diseased", "residual", "median_difference"}
_LEAST_PVALUE = 0.001
_FIGURES = 3  # significant, of a number in any unit
# A threshold such as 6.15 lies between two recorded values, and 6.2 would be another test. So one
# that so many more decimals give exactly gets them.
_EXACT_DECIMALS = 2
_MOST_DIGITS = 10

Show = Callable[[float], str]


class TextTable(pd.DataFrame):
    """A DataFrame of text, whose LaTeX and HTML show every character as it is."""

    @property
    def _constructor(self) -> type["TextTable"]:
        return TextTable

    @property
    def _has_row_labels(self) -> bool:
        """Unnamed whole numbers only count the rows, and a manuscript does not want them."""
        return any(self.index.names) or self.index.dtype.kind not in "iu"

    def _section(self, index: bool) -> render.Section:
        table = self
        if index and self._has_row_labels:
            names = ["" if name is None else name for name in self.index.names]
            table = self.reset_index(names=names, allow_duplicates=True)
        rows = [list(map(str, row)) for row in table.to_numpy()]
        return render.Section("", list(map(str, table.columns)), rows, table.shape[1])

    def to_latex(self, buf: Any = None, *, index: bool = True, **options: Any) -> Any:  # type: ignore[override]
        """A tabular that needs no package. Further options go to pandas, which needs jinja2."""
        options.pop("escape", None)
        if options:
            escaped = pd.DataFrame(self).astype(str).apply(lambda own: own.map(render.latex_text))
            escaped = escaped.rename(columns=render.latex_text, index=render.latex_text)
            index = index and self._has_row_labels
            return escaped.to_latex(buf, index=index, escape=False, **options)
        text = render.latex_tabular(self._section(index)) + "\n"
        if buf is None:
            return text
        buf.write(text) if hasattr(buf, "write") else Path(buf).write_text(text, encoding="utf-8")
        return None

    def _repr_html_(self) -> str:
        return render.as_html([self._section(index=True)], [])


def format_table(table: pd.DataFrame, digits: int = 2) -> pd.DataFrame:
    """Any of rocreg's tables as text for a manuscript.

    A quantity and its interval become one column, such as ``0.87 (0.67 to 0.96)``.

    Parameters
    ----------
    table : DataFrame
    digits : int
        The decimals of rates and AUCs; differences and net benefits get one more. Thresholds and
        other numbers get what their unit needs, and p-values three.

    Returns
    -------
    DataFrame
        Of text. Its ``to_latex()`` and ``to_html()`` escape every special character.

    Examples
    --------
    >>> import pandas as pd
    >>> import rocreg
    >>> table = pd.DataFrame({"age": [57], "auc": 0.871, "auc_lower": 0.668, "auc_upper": 0.96})
    >>> rocreg.format_table(table)
      age                  auc
    0  57  0.87 (0.67 to 0.96)
    """
    if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
        raise RocregError("table must be a DataFrame whose columns have different names.")
    digits = whole_number("digits", digits, 0, _MOST_DIGITS)
    ends = {name: [f"{name}_lower", f"{name}_upper"] for name in table}
    ends = {name: own for name, own in ends.items() if set(own) <= set(table)}
    merged = {end for own in ends.values() for end in own}
    columns = {
        name: _column(str(name), table[[name, *ends.get(name, [])]], digits)
        for name in table
        if name not in merged
    }
    return TextTable(columns, index=table.index, dtype=object)


def _column(name: str, values: pd.DataFrame, digits: int) -> list[str]:
    """`values` has the estimates, and then the two ends of any intervals."""
    show: Callable[[Any], str] = _as_given
    if all(dtype.kind == "f" for dtype in values.dtypes):
        show = _number_format(name, values.to_numpy(dtype=float, na_value=np.nan), digits)

    def text(value: Any) -> str:
        if pd.isna(value):
            return "–"
        return {np.inf: "∞", -np.inf: "-∞"}.get(value) or show(value)

    cells = [list(map(text, row)) for row in values.astype(object).to_numpy()]
    return [
        own[0] if len(own) == 1 or set(own) == {"–"} else "{} ({} to {})".format(*own)
        for own in cells
    ]


def _as_given(value: Any) -> str:
    """A label, or a number among labels, such as a quartile in the table of effects."""
    if isinstance(value, float):
        return np.format_float_positional(value, _FIGURES + 1, fractional=False, trim="-")
    return str(value)


def _number_format(name: str, values: Array, digits: int) -> Show:
    if name in ("pvalue", "qvalue"):
        return lambda p: f"<{_LEAST_PVALUE}" if p < _LEAST_PVALUE else f"{p:.3f}"
    if _SHARES.fullmatch(name) and not (values > 1).any():
        return lambda share: _share(share, digits, 1)
    if name == "percentile" and _exact_decimals(values[np.isfinite(values)], 1) is None:
        return lambda share: _share(share, 1, 100)
    if name in _SMALL:
        return lambda value: _fixed(value, digits + 1)
    if name in _MEASURED:
        decimals = _decimals(values)
        return lambda value: _fixed(value, decimals)
    if values.shape[1] == 1 and _exact_decimals(values[np.isfinite(values)], _FIGURES) is not None:
        return "{:.10g}".format  # a covariate or a setting, as it was given
    # Ratios and coefficients differ in size from row to row.
    return lambda value: _fixed(value, _decimals_for(value, _FIGURES))


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"  # adding 0 turns −0 into 0


def _share(share: float, decimals: int, whole: float) -> str:
    """One that is not 0 or the whole is never shown as such."""
    step = 10.0**-decimals
    if 0 < share < step / 2:
        return f"<{_fixed(step, decimals)}"
    if whole - step / 2 <= share < whole:
        return f">{_fixed(whole - step, decimals)}"
    return _fixed(share, decimals)


def _decimals_for(size: float, figures: int) -> int:
    return max(figures - 1 - math.floor(math.log10(abs(size))), 0) if size else 0


def _exact_decimals(values: Array, most: int) -> int | None:
    """The fewest decimals that lose nothing, if there are at most so many."""
    exact = (n for n in range(most + 1) if np.allclose(values.round(n), values, rtol=1e-10, atol=0))
    return next(exact, None)


def _decimals(values: Array) -> int:
    """For a column in the marker's unit, given as (rows, 1) or with its intervals as (rows, 3)."""
    finite = values[np.isfinite(values)]
    if not finite.any():
        return 0
    sizes = np.abs(finite[finite != 0])
    decimals = _decimals_for(np.quantile(sizes, 0.25, method="lower"), _FIGURES)
    if (exact := _exact_decimals(finite, decimals + _EXACT_DECIMALS)) is not None:
        return exact
    whole = values[np.isfinite(values).all(axis=1)]
    widths = np.ptp(whole, axis=1) if values.shape[1] > 1 and len(whole) else np.ptp(finite)
    needed = _decimals_for(np.median(widths), 1)  # so that an interval's ends differ
    return max(decimals, min(needed, decimals + _EXACT_DECIMALS))
