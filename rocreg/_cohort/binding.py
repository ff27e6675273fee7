"""From a group's rows and designs to the arrays that an estimator works on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rocreg._cohort.cohort import Sample
from rocreg._data.columns import is_factor
from rocreg._errors import ExtrapolationWarning, RocregError, listed, listed_numbers, quietly, warn
from rocreg._formula.design import Design
from rocreg._formula.terms import Terms
from rocreg._regression import ESTIMATORS
from rocreg._regression.estimator import Columns, Estimator, Observed, Options, Points
from rocreg._regression.linear import Linear
from rocreg._support.types import Array, Limits


def as_points(matrices: list[Array]) -> Points:
    return Points(*matrices) if len(matrices) > 1 else Points(matrices[0], None)


def columns_of(design: Design) -> Columns:
    return Columns(design.names, design.smooths, design.joint_parts)


def bind(designs: Sequence[Design], seen: Observed, options: Options) -> Estimator:
    points = as_points([design.matrix() for design in designs])
    columns = [columns_of(design) for design in designs]
    return ESTIMATORS[options.method](points, columns, seen, options)


def bind_linear(designs: Sequence[Design], seen: Observed, options: Options) -> Linear:
    """For work that fits many markers at once, which a smoother cannot."""
    estimator = bind(designs, seen, options)
    assert isinstance(estimator, Linear)
    return estimator


def inner_ranges(sample: Sample, terms: Terms, n_rows: int) -> dict[str, Limits]:
    """Of each numeric covariate: from its `n_rows`-th lowest value to as far from the top."""
    columns = {name: sample.covariates[name] for name in terms.uses}
    ranges = {n: np.sort(x)[[n_rows - 1, -n_rows]] for n, x in columns.items() if not is_factor(x)}
    return {name: (low, high) for name, (low, high) in ranges.items() if low < high}


def points_of(designs: Sequence[Design], sample: Sample, at: pd.DataFrame) -> Points:
    """The values must suit the group's own rows."""
    names = dict.fromkeys(name for design in designs for name in design.terms.uses)
    rows = checked_rows(sample, at[list(names)])
    for pair, is_empty in _empty_pairs(sample, rows).items():
        first = " with ".join(f"{n} = {_shown(rows[n][is_empty].iloc[0])}" for n in pair)
        more = f", or near {is_empty.sum() - 1} more of the rows given" * (int(is_empty.sum()) > 1)
        warn(
            f"No {sample.name} row comes near {first}{more}. Results that depend on that group "
            "are extrapolated there, and unreliable. Ask at combinations that people have.",
            ExtrapolationWarning,
        )
    return as_points([design.at(rows) for design in designs])


def far_from_rows(samples: Sequence[Sample], at: pd.DataFrame) -> Array:
    """The mask of the rows of `at` with a combination that no rows of some group come near."""
    is_far = np.zeros(len(at), dtype=bool)
    for sample in samples:
        with quietly():
            rows = checked_rows(sample, at[[name for name in at if name in sample.covariates]])
        for is_empty in _empty_pairs(sample, rows).values():
            is_far |= is_empty
    return is_far


def extrapolated(sample: Sample, at: pd.DataFrame) -> dict[str, Array]:
    """For each covariate and pair, the mask of the rows of `at` beyond a group's own rows."""
    with quietly():
        rows = checked_rows(sample, at)
    masks = {" with ".join(pair): mask for pair, mask in _empty_pairs(sample, rows).items()}
    for name, values in rows.items():
        own = sample.covariates[name]
        is_within = (
            values.isin(own.unique()) if is_factor(own) else values.between(own.min(), own.max())
        )
        masks[str(name)] = ~is_within.to_numpy()
    return masks


def _empty_pairs(sample: Sample, rows: pd.DataFrame) -> dict[tuple[str, str], Array]:
    return sample.occupancy.empty(rows) if rows.shape[1] > 1 else {}


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def checked_rows(sample: Sample, at: pd.DataFrame) -> pd.DataFrame:
    columns = {name: checked_values(sample, at[name], name) for name in at}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(at)))


def checked_values(sample: Sample, values: pd.Series, name: str) -> Any:
    own, group = sample.covariates[name], sample.name
    if is_factor(own):
        codes = own.cat.categories.get_indexer(pd.Index(values, dtype=object))
        if (codes < 0).any():
            raise RocregError(
                f"No {group} row has {name} = {listed(values[codes < 0].unique())}, so the "
                f"model says nothing there. Use {listed(own.cat.categories)}, or merge levels."
            )
        if np.ptp(own.cat.codes) == 0 and (codes != own.cat.codes[0]).any():
            warn(
                f"All the {group} rows have {name} = {own[0]!r}, so nothing shows how its other "
                "levels differ. Results there are extrapolated, and unreliable.",
                ExtrapolationWarning,
            )
        return pd.Categorical.from_codes(codes, dtype=own.dtype)
    numbers = values.to_numpy(dtype=float)
    low, high = own.to_numpy().min(), own.to_numpy().max()
    if len(outside := np.unique(numbers[(numbers < low) | (numbers > high)])):
        warn(
            f"{name} = {listed_numbers(outside)} lies outside the {group} group's range, {low:g} "
            f"to {high:g}. Results that depend on that group are extrapolated, and unreliable.",
            ExtrapolationWarning,
        )
    return numbers
