"""What one person's value means: reference centiles, and scores for new people."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.frames import InOwnUnit, aligned, bounds_of, frame, repeated
from rocreg._analysis.grid import as_rows, combinations, covariates_of, read_at
from rocreg._analysis.people import People, read_people
from rocreg._data.columns import Use, is_factor, read_covariate
from rocreg._data.table import Table
from rocreg._diagnostics.one_prevalence import warn_if_risk_differs
from rocreg._distributions.conditional import Conditional
from rocreg._errors import DataWarning, ExtrapolationWarning, RocregError, listed, quietly, warn
from rocreg._models.base import conditional_at, marker_at, pair_at
from rocreg._resampling.resamples import Batch
from rocreg._support.arguments import choice, numbers, proportions
from rocreg._support.parallel import run_tasks
from rocreg._support.types import GROUPS, Array, At, Quantities

PERCENTILES = (2.5, 10, 50, 90, 97.5)
_BLOCK = 2**10  # rows scored at once
_LEAST_OF_A_ROW = 0.01  # a model puts less beyond a gross error, which shows nothing


def read_percentiles(percentiles: object) -> Array:
    given = numbers("percentiles", PERCENTILES if percentiles is None else percentiles)
    if ((given <= 0) | (given >= 100)).any():
        raise RocregError(f"percentiles must lie above 0 and below 100, not {listed(given)}.")
    if (given < 1).all():
        warn(f"The percentiles {listed(given)} are all below 1%. For the median, write 50.")
    return given


def centiles(analysis: Analysis, at: At, percentiles: object, name: str) -> pd.DataFrame:
    place, given = GROUPS.index(choice("group", name, GROUPS)), read_percentiles(percentiles)
    group = analysis.groups[place]
    if at is None:
        rows = (
            analysis.rows(None)[group.covariates].drop_duplicates()
            if group.covariates
            else combinations({})
        )
    else:
        rows = read_at(analysis.cohort, [group], at)
    analysis.check_size(len(rows) * len(given))
    points = group.points(rows)

    def statistic(batch: Batch) -> Quantities:
        values = marker_at(batch.fits[place], points).quantile(given[None, None] / 100)
        return {"value": analysis.sign * values}

    estimates = analysis.estimate(statistic)
    bounds = bounds_of(analysis, statistic, estimates, {"value": analysis.quantile_kind})
    InOwnUnit(analysis.axis).convert("value", estimates, bounds)
    labels = {"percentile": np.tile(given, len(rows))}
    return frame(repeated(rows, len(given)), labels | estimates, bounds)


def score(analysis: Analysis, data: Any, prevalence: object) -> pd.DataFrame:
    table = Table(as_rows(data, "data"))
    shares = None if prevalence is None else _read_prevalence(table, prevalence)
    analysis.cohort.marker.check_row_by_row()
    people = read_people(analysis.cohort, analysis.groups, table, covariates_of(analysis.groups))
    _warn_if_outside(analysis, people.covariates)
    if analysis.axis.transform.name and (
        n := analysis.axis.range.is_impossible(people.marker).sum()
    ):
        warn(
            f"{n} of the rows have a value of {analysis.cohort.marker.text} with a sign, or a "
            "zero, that the fitted data lack. They are scored as extreme. If it is a missing-value "
            "code, make it NaN.",
            DataWarning,
        )
    if shares is not None:
        warn_if_risk_differs(analysis, shares, _covariates_of_risk(analysis, table, people))
    found = np.full((3, len(table.frame)), np.nan)
    places = np.flatnonzero(people.complete)

    def score_from(start: int) -> None:
        block = slice(start, start + _BLOCK)
        found[:, places[block]] = _scores(
            analysis, people.covariates.iloc[block], people.marker[block]
        )

    run_tasks(
        score_from, range(0, len(places), _BLOCK), label="Scoring", progress=analysis.progress
    )
    below = found[0].clip(*_reach_of_rows(analysis))
    columns = {"percentile": 100 * below, "likelihood_ratio": found[1]}
    if shares is not None:
        columns["probability"] = measures.posterior(found[1], shares)
    # The flags are numbers, so that the table stays numeric and an incomplete row can have NaN.
    columns["ratio_held"], columns["z"] = found[2], ndtri(below)
    columns["percentile_held"] = np.sign(np.abs(found[0] - below))
    return pd.DataFrame(columns, index=table.frame.index)


def _covariates_of_risk(analysis: Analysis, table: Table, people: People) -> pd.DataFrame:
    """A covariate that the selection has dropped may still tell the risk."""
    names = [name for name in analysis.cohort.covariates if name in table]
    if len(names) == people.covariates.shape[1]:
        return people.covariates
    try:
        with quietly():
            return read_people(analysis.cohort, analysis.groups, table, names).covariates
    except RocregError:  # the scores do not need it
        return people.covariates


def _scores(analysis: Analysis, rows: pd.DataFrame, marker: Array) -> Array:
    """The (3, people) shares of the nondiseased below, likelihood ratios, and which are held."""
    groups, y = analysis.groups, analysis.axis.inward(marker)
    codes = np.column_stack([np.zeros(len(rows)), *(pd.factorize(c)[0] for _, c in rows.items())])
    _, firsts, places = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    with quietly():
        points, places = analysis.points(rows.iloc[firsts]), places.ravel()
    smooth = pair_at(tuple(group.smoothed for group in groups), points)
    fitted = pair_at(tuple(group.estimate for group in groups), points)
    sizes = [group.sample.size for group in groups]
    ratios = measures.value_ratio(smooth, places, y, sizes)
    if analysis.kind.is_stepped and rows.columns.empty:
        ratios = measures.with_atoms(ratios, fitted, y, sizes)
    return np.stack([_share_below(analysis, fitted.nondiseased[:, places], y), *ratios])


def _share_below(analysis: Analysis, nondiseased: Conditional, y: Array) -> Array:
    """In the marker's own direction, for one value a point. A tie counts one half."""
    below, through = nondiseased.around(y[None, :, None])
    share = ((below + through) / 2).clip(0, 1).ravel()
    return share if analysis.sign > 0 else 1 - share


def _reach_of_rows(analysis: Analysis) -> tuple[float, float]:
    """The least and the greatest share that the nondiseased rows can show.

    It is that of their own outermost row, but from a hundredth of a row to a quarter of one.
    """
    group = analysis.groups[0]
    ends = [group.imputed.argmin(), group.imputed.argmax()]
    with quietly():
        fitted = conditional_at(group.estimate, group.points(group.sample.covariates.iloc[ends]))
    low, high = _share_below(analysis, fitted, analysis.sign * group.y[ends])
    least, most = np.array([_LEAST_OF_A_ROW, measures.LEAST_ROWS]) / group.sample.size
    return np.clip(low, least, most), 1 - np.clip(1 - high, least, most)


def _read_prevalence(table: Table, prevalence: Any) -> Array:
    """NaN where a row has none."""
    if isinstance(prevalence, str):
        prevalence = table[table.require(prevalence, "prevalence")]
    if not pd.api.types.is_list_like(prevalence):
        return proportions("prevalence", prevalence)
    values = read_covariate(
        pd.Series(aligned(prevalence, table.frame.index)), "prevalence", [Use.NUMBER]
    )
    if len(values) not in (1, len(table.frame)):
        raise RocregError(
            f"prevalence has {len(values)} values and data has {len(table.frame)} rows. "
            "Give one, one a row, or the name of a column."
        )
    proportions("prevalence", np.nan_to_num(np.r_[values, 0.5], nan=0.5, posinf=np.inf))
    return values


def _warn_if_outside(analysis: Analysis, rows: pd.DataFrame) -> None:
    outside, ranges = np.zeros(len(rows), dtype=bool), []
    for name in rows:
        columns = [g.sample.covariates[name] for g in analysis.groups if name in g.covariates]
        if columns and not is_factor(columns[0]):
            low, high = max(c.min() for c in columns), min(c.max() for c in columns)
            if (own := ~rows[name].between(low, high).to_numpy()).any():
                outside |= own
                ranges.append(f"{name} from {low:g} to {high:g}")
    if ranges:
        warn(
            f"{outside.sum()} of the rows lie outside the range that both groups were fitted on "
            f"({', '.join(ranges)}). Their scores are extrapolated.",
            ExtrapolationWarning,
        )


def prevalence(analysis: Analysis, at: At) -> pd.DataFrame:
    rows = analysis.rows(at)
    return frame(rows, {"prevalence": analysis.risk.at(rows)})
