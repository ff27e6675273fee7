"""Tables as text for a manuscript."""

import math
import re
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal, localcontext
from typing import Any

import numpy as np
import pandas as pd

from rocreg._data.columns import Use, is_factor, read_covariate
from rocreg._data.rules import ON_SCALE
from rocreg._errors import RocregError
from rocreg._report.text_table import TextTable
from rocreg._support.arguments import as_number, whole_number
from rocreg._support.types import Array

_SHARES = re.compile(
    r"(partial_|pooled_|ordinary_)?auc|(sensitivity|specificity)(_apparent)?"
    r"|youden|tpf|ppv|npv|expected|counted|probability|weight|between(_diseased|_nondiseased)?"
)
# These get one decimal more.
_SMALL = {"difference", "auc_difference", "net_benefit", "net_benefit_all"}
# These are in the marker's unit.
_MEASURED = {"threshold", "value", "nondiseased", "diseased", "residual", "median_difference"}
_MEASURED |= {"rule_out", "rule_in"}
_PVALUES = {"pvalue", "qvalue"}
_SMALL_FIGURES, _NEGLIGIBLE = 2, 1e-9  # significant, of any value above the second
_HALVES_UP = Context(prec=400, rounding=ROUND_HALF_UP)  # with room for any float's digits
_LEAST_PVALUE = 0.001
_FIGURES = 3  # significant, of a number in any unit
# A threshold such as 6.15 lies between two recorded values, and 6.2 would be another test. So one
# that so many more decimals give exactly gets them.
_EXACT_DECIMALS = 2
_MOST_DIGITS = 10
_LABEL_FIGURES = 4  # significant, of a number among labels. Its whole part is never rounded

Show = Callable[[float], str]


def format_table(table: pd.DataFrame, digits: int = 2) -> pd.DataFrame:
    """Any of rocreg's tables as text for a manuscript.

    A quantity and its interval become one column, such as ``0.87 (0.67 to 0.96)``.

    Parameters
    ----------
    table : DataFrame
    digits : int
        The decimals of rates and AUCs; differences and net benefits get one more. Thresholds and
        other numbers get what their unit needs, and p-values three. A small value keeps two
        significant digits. Halves are rounded away from zero.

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
    ends = {name: [_ending(name, "_lower"), _ending(name, "_upper")] for name in table}
    ends = {name: own for name, own in ends.items() if set(own) <= set(table)}
    merged = {end for own in ends.values() for end in own}
    names = [name for name in table if name not in merged]
    cells = [_column(_last(name), table[[name, *ends.get(name, [])]], digits) for name in names]
    text = TextTable(dict(enumerate(cells)), index=table.index, dtype=object)
    text.columns = table.columns[[name not in merged for name in table]]
    return text


def value_label(value: Any) -> str:
    """A label, or a number among labels, such as a quartile in the table of effects."""
    if not isinstance(value, float | np.floating):
        return str(value)
    text = _fixed(float(value), _decimals_for(float(value), _LABEL_FIGURES))
    return text.rstrip("0").rstrip(".") if "." in text else text


def significant(value: float) -> str:
    """To the usual figures, and never with an exponent."""
    return _fixed(value, _decimals_for(value, _FIGURES))


def _last(name: Any) -> str:
    """Under a header of several levels, the last says what a column holds."""
    return str(name[-1] if isinstance(name, tuple) else name)


def _ending(name: Any, ending: str) -> Any:
    return (*name[:-1], _last(name) + ending) if isinstance(name, tuple) else f"{name}{ending}"


def _column(name: str, values: pd.DataFrame, digits: int) -> list[str]:
    """`values` has the estimates, and then the two ends of any intervals."""
    if name.startswith(ON_SCALE):
        return ["yes"] * len(values)
    show: Callable[[Any], str] = value_label
    given = values.astype(object).to_numpy()
    if (floats := _as_floats(name, values)) is not None:
        given, show = floats, _number_format(name, floats, digits)

    def text(value: Any) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return "–"
        if isinstance(value, float) and np.isinf(value):
            return "-∞" if value < 0 else "∞"
        return show(value)

    cells = [list(map(text, row)) for row in given]
    return [
        own[0] if len(own) == 1 or set(own) == {"–"} else "{} ({} to {})".format(*own)
        for own in cells
    ]


def _as_floats(name: str, values: pd.DataFrame) -> Array | None:
    """Numbers of any type. None for labels, and for counts and other columns of whole numbers."""
    is_result = values.shape[1] > 1 or name in _SMALL | _PVALUES or _SHARES.fullmatch(name)
    if not (is_result or values.dtypes.iloc[0].kind == "f"):
        return None
    columns = [column for _, column in values.items()]
    if any(is_factor(own) or None in map(as_number, own.dropna()) for own in columns):
        return None
    return np.column_stack([read_covariate(own, name, [Use.NUMBER]) for own in columns])


def _number_format(name: str, values: Array, digits: int) -> Show:
    if name in _PVALUES:
        return lambda p: f"<{_LEAST_PVALUE}" if p < _LEAST_PVALUE else _fixed(p, 3)
    figures = min(digits, _SMALL_FIGURES)
    if _SHARES.fullmatch(name) and not (values > 1).any():
        return lambda share: _share(share, _enough(share, digits, figures), 1)
    if name == "percentile" and _exact_decimals(values[np.isfinite(values)], 1) is None:
        return lambda share: _share(share, 1, 100)
    if name in _SMALL:
        return lambda value: _fixed(value, _enough(value, digits + 1, figures))
    if name in _MEASURED:
        decimals = _decimals(values)
        return lambda value: _fixed(value, _enough(value, decimals, figures))
    if values.shape[1] == 1 and _exact_decimals(values[np.isfinite(values)], _FIGURES) is not None:
        return "{:.10g}".format  # a covariate or a setting, as it was given
    # Ratios and coefficients differ in size from row to row.
    return significant


def _fixed(value: float, decimals: int) -> str:
    """Halves go away from zero, as the number is written: 0.615 gives 0.62, whatever its bits."""
    with localcontext(_HALVES_UP):
        return f"{round(Decimal(f'{value:.15g}'), decimals) + 0:f}"  # adding 0 turns −0 into 0


def _enough(value: float, decimals: int, figures: int) -> int:
    """The decimals, or more if a small value would otherwise keep fewer significant `figures`."""
    if abs(value) < _NEGLIGIBLE or float(_fixed(value, decimals)) == value:
        return decimals
    needed = _decimals_for(value, figures)
    return max(decimals, _decimals_for(float(_fixed(value, needed)), figures))  # 0.0996 is 0.10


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
