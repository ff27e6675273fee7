"""Covariate values to evaluate at: the caller's `at`, and grids made from the data."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from rocreg._cohort.extent import far_from_rows
from rocreg._cohort.outline import CohortOutline
from rocreg._data.columns import Use, distinct, fold, read_covariate, text_key
from rocreg._data.table import Table, as_frame, nearest
from rocreg._errors import RocregError, listed, warn
from rocreg._models.base import GroupModel
from rocreg._support.arguments import MAX_GRID_ROWS
from rocreg._support.types import Array, At

N_POINTS = 21  # along the main covariate of a default grid: twenty equal steps
# Beyond so many rows, a default grid varies one covariate at a time, and hides interactions.
_MOST_COMBINATIONS = 500
_MOST_BRIEF_COMBINATIONS = 12  # few enough to print in a summary
# Low, middle and high, as shares of the range: far apart, but clear of its less certain ends.
_LANDMARKS = np.array([0.15, 0.5, 0.85])
_EDGE_DIGITS = 2  # of a part's edges, counted from the first digit of the covariate's range
_ROUNDING_PARTS = 5  # landmarks are rounded to a power of ten no greater than range / this


def covariates_of(groups: Sequence[GroupModel]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group.covariates))


def read_at(
    cohort: CohortOutline, groups: Sequence[GroupModel], at: At, argument: str = "at"
) -> pd.DataFrame:
    """The covariates among the columns of `at`, as numbers and as the data's own labels."""
    if at is None:
        return default_grid(cohort, groups)
    if isinstance(at, pd.Series) and at.name in cohort.covariates:
        at = at.to_frame()  # a column, whatever its index
    table = Table(as_rows(at, argument))
    for name in covariates_of(groups):
        if name not in table:
            close = nearest(name, set(table.names) - set(cohort.covariates))
            raise RocregError(
                f"{argument} lacks the covariate {name!r}. "
                + (f"Is {close!r} a misspelling? " if close else "")
                + "Give every covariate, or use grid(...) to hold the others at typical values."
            )
    if not len(table.frame):
        raise RocregError(f"{argument} has no rows. Give at least one set of covariate values.")
    known = {table.name_of(name): name for name in cohort.covariates if name in table}
    if isinstance(at, Mapping) and (unused := [n for n in table.names if n not in known]):
        warn(
            f"{argument} gives {listed(unused)}, which the model does not use, so it is ignored. "
            "To let the results depend on it, add it to the formula."
        )
    names = [known[name] for name in table.names if name in known]
    columns = {name: _read_values(cohort, name, table[name], argument) for name in names}
    return pd.DataFrame(columns, index=table.frame.index)


def as_rows(at: Any, argument: str) -> pd.DataFrame:
    """A table from a table, a Series, a dict of columns, or a dict of one row's values."""
    if isinstance(at, pd.Series):  # a column, or else a row, of a table
        at = at.to_frame() if pd.api.types.is_integer_dtype(at.index) else at.to_dict()
    if isinstance(at, Mapping) and all(pd.api.types.is_scalar(value) for value in at.values()):
        return pd.DataFrame(dict(at), index=[0])
    return as_frame(at, argument)


def _read_values(cohort: CohortOutline, name: str, values: pd.Series, argument: str) -> Any:
    """One column of `at`, as finite numbers or as levels that the fitted rows have."""
    if (known := cohort.described[name].labels) is not None:
        codes, given = distinct(values, name)
        matches = [level_like(value, known) for value in given]
        if unknown := [value for value, level in zip(given, matches, strict=True) if level is None]:
            raise RocregError(
                f"{argument} has {name} = {listed(unknown)}, which is not a level in the rows "
                f"used. Use {listed(known, 20)}."
            )
        complete = (codes >= 0).all()
        read: Any = [matches[code] for code in codes] if complete else []
    else:
        read = read_covariate(values, name, [Use.NUMBER])
        complete = np.isfinite(read).all()
        if complete and values.dtype.kind in "iu":
            read = read.astype(np.int64)
    if not complete:
        raise RocregError(
            f"{argument} has missing or infinite values of {name!r}. Drop those rows."
        )
    return read


def level_like(value: Any, known: list[Any]) -> Any:
    """The one level that reads as the value does, or else equals it as a number."""
    for key in (text_key, fold):
        if len(found := [level for level in known if key(level) == key(value)]) == 1:
            return found[0]
    return None


def is_discrete(cohort: CohortOutline, name: str) -> bool:
    """Whether only the covariate's own values make sense: a factor, or a two-valued column."""
    return cohort.described[name].levels is not None


def levels(cohort: CohortOutline, name: str) -> list[Any]:
    """The values of a discrete covariate that every group that uses it has."""
    if not (shared := cohort.described[name].levels):
        raise _no_overlap(name)
    return shared


def support(cohort: CohortOutline, name: str) -> tuple[float, float]:
    """The overlap of the groups' ranges without their tails or, failing that, with them."""
    if (overlap := cohort.described[name].support) is None:
        raise _no_overlap(name)
    return overlap


def _steps(cohort: CohortOutline, name: str) -> Array:
    """The values of a grade or a count, between which nobody lies. Empty for other covariates."""
    return np.array(cohort.described[name].steps)


def _nearest(steps: Array, values: Array) -> list[Any]:
    """The distinct steps that are nearest to some values; as integers if all steps are whole."""
    found = np.unique(steps[np.abs(steps - values[:, None]).argmin(axis=1)])
    return (found.astype(int) if (steps % 1 == 0).all() else found).tolist()


def _no_overlap(name: str) -> RocregError:
    return RocregError(
        f"The two groups share no values of {name!r}, so there is no default grid. "
        "Give at= to a table or to plot_auc, knowing that one group's model is then extrapolated."
    )


def typical(cohort: CohortOutline, name: str) -> Any:
    """The value at which a covariate is held: its median or commonest level over both groups."""
    if (value := cohort.described[name].typical) is None:
        raise _no_overlap(name)
    return value


def sweep(cohort: CohortOutline, name: str, n_points: int) -> list[Any]:
    """Every shared level, every step of a grade, or evenly spaced values over `support`."""
    if is_discrete(cohort, name):
        return levels(cohort, name)
    return _steps(cohort, name).tolist() or np.linspace(*support(cohort, name), n_points).tolist()


def landmarks(cohort: CohortOutline, name: str) -> list[Any]:
    """Every shared level, or a low, a middle and a high value, rounded to read well."""
    if is_discrete(cohort, name):
        return levels(cohort, name)
    if len(steps := _steps(cohort, name)):
        wanted = steps if len(steps) <= len(_LANDMARKS) else np.quantile(steps, _LANDMARKS)
        return _nearest(steps, wanted)
    low, high = support(cohort, name)
    digits = -math.floor(math.log10((high - low) / _ROUNDING_PARTS))
    values = np.round(low + (high - low) * _LANDMARKS, digits)
    return [int(value) if digits <= 0 else float(value) for value in values]


def quartiles(cohort: CohortOutline, name: str) -> Array:
    """A number's three, over both groups' rows and with their sampling weights."""
    return np.array(cohort.described[name].quartiles)


def curve_values(cohort: CohortOutline, name: str) -> list[Any]:
    """Those that get a curve each: the levels, the steps of a grade, or the rounded quartiles."""
    if is_discrete(cohort, name) or len(_steps(cohort, name)):
        return landmarks(cohort, name)
    low, high = support(cohort, name)
    values = quartiles(cohort, name).clip(low, high)
    if not (gap := np.diff(values).min()):
        return landmarks(cohort, name)
    return values.round(-math.floor(math.log10(gap / _ROUNDING_PARTS))).tolist()


def near_rows(groups: Sequence[GroupModel], rows: pd.DataFrame) -> pd.DataFrame:
    """A grid for an s(a, b, ...), without the combinations that no rows come near."""
    if not any(group.is_joint for group in groups):
        return rows
    is_far = far_from_rows([group.extent for group in groups], rows)
    return rows if is_far.all() else rows[~is_far].reset_index(drop=True)


def main_covariate(cohort: CohortOutline, names: Sequence[str]) -> str | None:
    """The first continuous covariate, or else the first of any kind."""
    return next((name for name in names if not is_discrete(cohort, name)), next(iter(names), None))


def combinations(values: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """A row for each combination, the last covariate varying fastest; one row for no covariate."""
    if not values:
        return pd.DataFrame(index=pd.RangeIndex(1))
    return pd.MultiIndex.from_product(list(values.values()), names=list(values)).to_frame(False)


def grid(
    cohort: CohortOutline, groups: Sequence[GroupModel], values: Mapping[str, Any]
) -> pd.DataFrame:
    """All combinations of the given values, with the other covariates at their typical ones."""
    given = Table(pd.DataFrame(columns=cohort.covariates))
    lists: dict[str, Any] = {}
    for name, value in values.items():
        if name not in given:
            raise RocregError(
                f"{name!r} is not a covariate of the model, which has "
                f"{listed(cohort.covariates) or 'none'}. Check the spelling."
            )
        value = value.ravel() if isinstance(value, np.ndarray) else value
        lists[given.name_of(name)] = value if pd.api.types.is_list_like(value) else [value]
    lists = {name: v if isinstance(v, range) else list(v) for name, v in lists.items()}
    if (size := math.prod(len(value) for value in lists.values())) > MAX_GRID_ROWS:
        raise RocregError(
            f"The grid has {size:,} rows, beyond the limit of {MAX_GRID_ROWS:,}. Use fewer values."
        )
    others = {name: [typical(cohort, name)] for name in cohort.covariates if name not in lists}
    return read_at(cohort, groups, combinations(lists | others))


def default_grid(
    cohort: CohortOutline, groups: Sequence[GroupModel], *, brief: bool = False
) -> pd.DataFrame:
    """The main covariate swept, at the landmarks of the others; with `brief`, landmarks alone.

    Where the combinations are too many, each covariate is varied in turn.
    """
    names = cohort.covariates
    main = None if brief else main_covariate(cohort, names)
    values = {n: sweep(cohort, n, N_POINTS) if n == main else landmarks(cohort, n) for n in names}
    most = _MOST_BRIEF_COMBINATIONS if brief else _MOST_COMBINATIONS
    if math.prod(len(v) for v in values.values()) <= most:
        return near_rows(groups, combinations(values))
    profiles = [grid(cohort, groups, {name: values[name]})[names] for name in names]
    return near_rows(groups, pd.concat(profiles).drop_duplicates(ignore_index=True))


def ranges_of(x: Array, n_parts: int) -> tuple[Array, list[str]]:
    """Each row's part, between rounded quantiles. A part holds its lower edge."""
    decimals = (
        _EDGE_DIGITS - 1 - int(np.floor(np.log10(np.ptp(np.quantile(x, [0.1, 0.9])) or np.ptp(x))))
    )
    edges = np.unique(np.quantile(x, np.arange(1, n_parts) / n_parts).round(decimals))
    edges = edges[(edges > x.min()) & (edges <= x.max())]
    if not len(edges):  # most rows share the lowest value
        edges = np.unique(x)[1:2]
    texts = [f"{edge:.10g}" for edge in edges]
    inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    return edges.searchsorted(x, "right"), [f"under {texts[0]}", *inner, f"{texts[-1]} and over"]
