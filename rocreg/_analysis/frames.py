"""A statistic becomes a table of the covariates, and then each quantity with its interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.row_statistic import RowStatistic
from rocreg._errors import RocregError
from rocreg._marker.axis import Axis
from rocreg._models.fitted import pair_at
from rocreg._regression.estimator import Points
from rocreg._resampling.intervals import Bounds, Calibrated, Quantity, Rate, Share, hull
from rocreg._resampling.resamples import Batch, Statistic
from rocreg._support.arguments import proportions
from rocreg._support.parallel import run_tasks
from rocreg._support.types import Array, Quantities

# A threshold adds little to the error of a rate if it is set in a group that is this many times as
# large as the rate's.
_AMPLE_RATIO = 2
# To bound the memory, a table holds about so many resampled values at once (32 MB).
_VALUES_AT_ONCE = 2**22


def frame(
    rows: pd.DataFrame, estimates: Mapping[str, Any], bounds: Mapping[str, Bounds] | None = None
) -> pd.DataFrame:
    """Return the covariates `rows` with a column for each estimate, and two for any bounds.

    Each array has one value a row, once flattened. The bounds' columns end in _lower and _upper.
    A covariate that has the name of a result gets the suffix _data.
    """
    columns = {}
    for name, values in estimates.items():
        columns[name] = np.ravel(values)
        if bounds and name in bounds:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = map(np.ravel, bounds[name])
    if clashing := {name: f"{name}_data" for name in rows.columns.tolist() if name in columns}:
        rows = rows.rename(columns=clashing)
    return pd.concat([rows, pd.DataFrame(columns, index=rows.index, copy=True)], axis=1)


def bounds_of(
    model: FittedModel,
    statistic: RowStatistic,
    estimates: Quantities,
    kinds: Mapping[str, Quantity],
) -> dict[str, Bounds]:
    """Return the interval of each quantity in `kinds`, or no intervals without a bootstrap.

    `estimates` are the statistic's values under the fit, and `kinds` say which rule suits each.
    """
    return bounds_in_parts(
        model, statistic, estimates, partial(bounds_from_resamples, model, kinds)
    )


def bounds_in_parts(
    model: FittedModel,
    statistic: RowStatistic,
    estimates: Quantities,
    bounds_of_part: Callable[[Statistic, Quantities, Quantities], dict[str, Bounds]],
) -> dict[str, Bounds]:
    """Return a table's intervals, holding the resamples of only a part of its rows at a time.

    `bounds_of_part` gets the statistic, the estimates and the resamples of some rows, and returns
    their intervals. Equal rows are computed once. Without a bootstrap there are no intervals.
    """
    bootstrap = model.bootstrap
    if bootstrap is None:
        return {}

    def of_rows(places: Array) -> dict[str, Bounds]:
        part = statistic.at(places)
        estimates_of_part = {name: values[places] for name, values in estimates.items()}
        return bounds_of_part(part, estimates_of_part, bootstrap.map(part))

    first_rows, set_of_row = statistic.equal_rows()
    n_at_once = max(_VALUES_AT_ONCE // (statistic.width * bootstrap.n_resamples), 1)
    places = np.split(first_rows, range(n_at_once, len(first_rows), n_at_once))
    parts = run_tasks(of_rows, places, label="Intervals", progress=model.progress)
    bounds = {}
    for name in parts[0]:
        lower, upper = np.concatenate([part[name] for part in parts], axis=1)[:, set_of_row]
        bounds[name] = lower, upper
    return bounds


def bounds_from_resamples(
    model: FittedModel,
    kinds: Mapping[str, Quantity],
    statistic: Statistic,
    estimates: Quantities,
    resamples: Quantities,
) -> dict[str, Bounds]:
    """Return the interval of each quantity in `kinds`, given a statistic's values in all resamples.

    If the model has an alternative fit, each is widened to hold the interval around that one too.
    """
    assert model.bootstrap is not None
    rule = model.bootstrap.rule
    bounds = {name: rule.bounds(estimates[name], resamples[name], kinds[name]) for name in kinds}
    if model.has_alternative:
        # Real spreads seldom are constant, and resamples of one model cannot show that it is wrong.
        alternative_estimates = model.estimate(statistic, alternative=True)
        for name, kind in kinds.items():
            alternative_bounds = rule.bounds(alternative_estimates[name], resamples[name], kind)
            bounds[name] = hull(bounds[name], alternative_bounds)
    return bounds


class InOwnUnit(NamedTuple):
    """This marks a quantity that is computed on the measures' scale, but shown in the marker's."""

    axis: Axis
    is_threshold: bool = False
    kind: Quantity = None  # says which rule of intervals suits it, on the measures' scale

    def convert(
        self, model: FittedModel, name: str, estimates: Quantities, bounds: dict[str, Bounds]
    ) -> None:
        """Put the named estimate, and any bounds, into the marker's unit. Both dicts change."""
        outward = self.axis.outward_thresholds if self.is_threshold else self.axis.outward
        estimates[name] = outward(estimates[name])
        if bounds:
            bounds[name] = self.axis.outward_interval(
                bounds[name], estimates[name], of_thresholds=self.is_threshold
            )
        bootstrap = model.bootstrap
        if bootstrap and isinstance(bootstrap.rule, Calibrated) and not bootstrap.keeps_first_rules:
            bounds[name] = self._unbounded_if_far(model, bounds[name])

    def _unbounded_if_far(self, model: FittedModel, bounds: Bounds) -> Bounds:
        """Open each end of an interval that lies further beyond the rows than their range is wide.

        Such an end comes from the model's tail and the inverse of the transform, and the data say
        nothing of it. It becomes infinite, or the end of the marker's range if that has one.
        """
        values = model.cohort.marker_values
        lowest, highest = values.lowest[0], values.highest[0]
        width = highest - lowest
        (lower, upper), (floor, ceiling) = bounds, self.axis.range.extremes
        return (
            np.where(lower < lowest - width, np.minimum(lower, floor), lower),
            np.where(upper > highest + width, np.maximum(upper, ceiling), upper),
        )


def tabulate(
    model: FittedModel,
    statistic: RowStatistic,
    kinds: Mapping[str, Quantity | InOwnUnit],
) -> pd.DataFrame:
    """Return a table of a statistic at its rows of covariates, with intervals after a bootstrap.

    `kinds` names the quantities that get an interval, and says which rule suits each.
    """
    estimates = model.estimate(statistic)
    interval_kinds = {
        name: kind.kind if isinstance(kind, InOwnUnit) else kind for name, kind in kinds.items()
    }
    bounds = bounds_of(model, statistic, estimates, interval_kinds)
    for name, kind in kinds.items():
        if isinstance(kind, InOwnUnit):
            kind.convert(model, name, estimates, bounds)
    return frame(statistic.rows, estimates, bounds)


def at_rows(
    model: FittedModel,
    rows: pd.DataFrame,
    measure: Callable[..., Quantities],
    width: int = 1,
    **arguments: Array | None,
) -> RowStatistic:
    """Return the statistic that applies a measure to both groups' distributions at some covariates.

    `measure(pair, **arguments)` gives `width` values for each of the pair's points. An argument has
    an entry for each of the `rows`, or one for all, and the measure gets those of its points.
    """
    return RowStatistic.of(partial(_of_pair, measure), rows, model.points, width, **arguments)


def given_estimates(
    model: FittedModel, first: RowStatistic, measure: Callable[..., Quantities], width: int
) -> RowStatistic:
    """Return the statistic of a measure that needs the estimates of a `first` one, at its rows.

    So a resample can give the rates of the thresholds that are reported. The measure is as in
    `at_rows`, and gets each estimate under its name, beside the arguments of the `first`.
    """
    arguments = first.arguments | model.estimate(first)
    return replace(first, measure=partial(_of_pair, measure), arguments=arguments, width=width)


def _of_pair(
    measure: Callable[..., Quantities], batch: Batch, points: Sequence[Points], **arguments: Any
) -> Quantities:
    """Apply a measure to both groups' distributions at some points, under a batch of fits."""
    return measure(pair_at(batch.fits, points), **arguments)


def auc_at(model: FittedModel, rows: pd.DataFrame) -> RowStatistic:
    """Return the statistic that gives the covariate-specific AUC at each row, under "auc"."""
    return at_rows(model, rows, lambda pair: {"auc": measures.auc(pair)})


def rate_kinds(model: FittedModel, *, at_fixed_threshold: bool) -> dict[str, Share | Rate]:
    """Describe the sensitivity and the specificity to the rule of intervals.

    They are either `at_fixed_threshold`, or at a threshold that each resample finds for itself.
    """
    nondiseased, diseased = (
        _rate_kind(model, place, at_fixed_threshold=at_fixed_threshold) for place in range(2)
    )
    return {"sensitivity": diseased, "specificity": nondiseased}


def _rate_kind(model: FittedModel, place: int, *, at_fixed_threshold: bool) -> Share | Rate:
    """Describe the rate of the group at this `place` to the rule of intervals.

    At a fixed threshold it rests on that group alone, so the other's degrees of freedom play no
    part. The paper's model takes the smaller group's for everything.
    """
    group, other = model.groups[place], model.groups[1 - place]
    size, n_coefficients = group.extent.size, group.effective_df.mean
    if model.bootstrap is None or model.bootstrap.keeps_first_rules or not group.refits_in_one_step:
        return Share(size, n_coefficients)
    cluster_df = model.bootstrap.cluster_df
    rate = Rate(size, n_coefficients, n_clusters=cluster_df[place] + 1, df=cluster_df[place])
    if at_fixed_threshold:
        return rate
    if other.extent.size < _AMPLE_RATIO * size:
        return rate._replace(df=model.bootstrap.calibrated.df, has_uncertain_threshold=True)
    other_df = max(other.extent.size - other.effective_df.mean, 1)
    return rate._replace(df=min(other_df, *cluster_df))


def read_target_rate(model: FittedModel, name: str, value: object, rows: pd.DataFrame) -> Array:
    """Read the sensitivity or specificity that a threshold is to have, as one or one for each row.

    A rate that does not move in steps reaches 1 only at an infinite threshold, so 1 is refused.
    """
    return proportions(name, aligned(value, rows.index), one=model.kind.is_stepped)


def one_a_row(rows: pd.DataFrame, **arguments: Array | None) -> pd.DataFrame:
    """Return the covariates `rows`, repeated if need be to go with the values of some arguments.

    One value serves every row, and one row serves every value. Other lengths must agree.
    """
    for name, values in arguments.items():
        n_values = 1 if values is None else len(values)
        if len(rows) == 1 < n_values:
            rows = rows.iloc[[0] * n_values].reset_index(drop=True)
        if n_values not in (1, len(rows)):
            raise RocregError(
                f"{name} has {n_values} values and at has {len(rows)} rows. Give one, or one a row."
            )
    return rows


def repeated(rows: pd.DataFrame, times: int) -> pd.DataFrame:
    """Repeat each row so many times in turn, for a table in long form."""
    return rows.iloc[np.repeat(np.arange(len(rows)), times)].reset_index(drop=True)


def aligned(values: Any, index: pd.Index) -> Any:
    """Put an argument's values in the order of the rows that have this index.

    A Series with just the rows' labels goes by label. Anything else is left to go by position.
    """
    has_same_labels = (
        isinstance(values, pd.Series)
        and len(values) == len(index)
        and values.index.is_unique
        and index.is_unique
        and index.isin(values.index).all()
    )
    return values.loc[index] if has_same_labels else values
