"""Where one group's rows lie, and the check of other covariate values against that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._cohort.occupancy import Occupancy
from rocreg._data.columns import is_factor
from rocreg._errors import ExtrapolationWarning, RocregError, listed, listed_numbers, quietly, warn
from rocreg._formula.design import DesignOutline
from rocreg._regression.estimator import Points
from rocreg._support.types import Array, Limits


class FactorLevels(NamedTuple):
    dtype: pd.CategoricalDtype  # those that the model can answer for
    taken: list[Any]  # those that some row has; inside s(), the others borrow from them


class Extent(NamedTuple):
    """Of one group. It holds no row."""

    name: str
    size: float  # the effective number of rows
    ranges: dict[str, Limits]  # of the numbers
    factors: dict[str, FactorLevels]
    occupancy: Occupancy

    @classmethod
    def of(cls, name: str, size: float, covariates: pd.DataFrame) -> "Extent":
        ranges, factors = {}, {}
        for key, column in covariates.items():
            if is_factor(column):
                taken = column.cat.categories[np.unique(column.cat.codes)]
                factors[key] = FactorLevels(column.dtype, list(taken))
            else:
                ranges[key] = float(column.min()), float(column.max())
        return cls(name, size, ranges, factors, Occupancy.of(covariates))

    def has(self, name: str) -> bool:
        return name in self.ranges or name in self.factors

    def points(self, designs: Sequence[DesignOutline], at: pd.DataFrame) -> Points:
        """The designs at some clean values, with a warning of those that are extrapolated."""
        names = dict.fromkeys(name for design in designs for name in design.uses)
        rows = self.checked(at, list(names))
        for pair, is_empty in self.occupancy.empty(rows).items():
            first = " with ".join(f"{n} = {_shown(rows[n][is_empty].iloc[0])}" for n in pair)
            n_more = int(is_empty.sum()) - 1
            more = f", or near {n_more} more of the rows given" if n_more else ""
            warn(
                f"No {self.name} row comes near {first}{more}. Results that depend on that group "
                "are extrapolated there, and unreliable. Ask at combinations that people have.",
                ExtrapolationWarning,
            )
        return Points.of([design.at(rows) for design in designs])

    def beyond(self, at: pd.DataFrame) -> dict[str, Array]:
        """For each covariate and pair, the mask of the rows of `at` beyond the group's own."""
        with quietly():
            rows = self.checked(at, list(at))
        masks = {" with ".join(pair): mask for pair, mask in self.occupancy.empty(rows).items()}
        for name, values in rows.items():
            if name in self.factors:
                masks[name] = ~values.isin(self.factors[name].taken).to_numpy()
            else:
                masks[name] = ~values.between(*self.ranges[name]).to_numpy()
        return masks

    def checked(self, at: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """Some columns, as the group has them. A level that it lacks is refused."""
        columns = {name: self.checked_values(at[name], name) for name in names}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(at)), copy=False)

    def checked_values(self, values: pd.Series, name: str) -> Any:
        if name in self.factors:
            return self._checked_levels(values, name)
        numbers, (low, high) = values.to_numpy(dtype=float), self.ranges[name]
        if len(outside := np.unique(numbers[(numbers < low) | (numbers > high)])):
            warn(
                f"{name} = {listed_numbers(outside)} lies outside the {self.name} group's range, "
                f"{low:g} to {high:g}. Results that depend on that group are extrapolated, and "
                "unreliable.",
                ExtrapolationWarning,
            )
        return numbers

    def _checked_levels(self, values: pd.Series, name: str) -> pd.Categorical:
        dtype, taken = self.factors[name]
        codes = dtype.categories.get_indexer(pd.Index(values, dtype=object))
        if (codes < 0).any():
            raise RocregError(
                f"No {self.name} row has {name} = {listed(values[codes < 0].unique())}, so the "
                f"model says nothing there. Use {listed(dtype.categories)}, or merge levels."
            )
        if len(taken) == 1 and (codes != dtype.categories.get_loc(taken[0])).any():
            warn(
                f"All the {self.name} rows have {name} = {taken[0]!r}, so nothing shows how its "
                "other levels differ. Results there are extrapolated, and unreliable.",
                ExtrapolationWarning,
            )
        return pd.Categorical.from_codes(codes, dtype=dtype)


def far_from_rows(extents: Sequence[Extent], at: pd.DataFrame) -> Array:
    """The mask of the rows of `at` with a combination that no rows of some group come near."""
    is_far = np.zeros(len(at), dtype=bool)
    for extent in extents:
        with quietly():
            rows = extent.checked(at, [name for name in at if extent.has(name)])
        for is_empty in extent.occupancy.empty(rows).values():
            is_far |= is_empty
    return is_far


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
