"""Tables of the fitted regressions themselves: means, coefficients, outliers and the selection."""

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._diagnostics.covariates import differing_references
from rocreg._distributions.pair import Pair
from rocreg._errors import DataWarning, warn
from rocreg._input.candidates import SELECTION_COLUMNS
from rocreg._resampling.resamples import Batch
from rocreg._support.types import GROUPS, At, Quantities
from rocreg._tables.frames import InOwnUnit, at_rows, frame, tabulate


def coefficients(analysis: Analysis) -> pd.DataFrame:
    for message in differing_references(analysis):
        warn(message, DataWarning)
    tables = []
    for place, group in enumerate(analysis.groups):
        states = group.state
        if analysis.bootstrap:
            states = np.concatenate([states, analysis.bootstrap.resamples.states(place)])
        named = group.estimator.parameters(states)
        named |= {f"log scale: {n}": v for n, v in group.estimator.scale_parameters(states).items()}
        values = np.column_stack(list(named.values()))
        bounds = {}
        if analysis.bootstrap and analysis.traits.is_smoother:
            bounds["coefficient"] = values[0], values[0]  # the bandwidths are held fixed
        elif analysis.bootstrap:
            bounds["coefficient"] = analysis.bootstrap.rule.bounds(values[0], values[1:])
        rows = pd.DataFrame({"group": group.sample.name, "term": list(named)})
        tables.append(frame(rows, {"coefficient": values[0]}, bounds))
    return pd.concat(tables, ignore_index=True)


def outliers(analysis: Analysis) -> pd.DataFrame:
    groups = analysis.groups
    positions = np.concatenate([group.sample.positions for group in groups])
    columns = {
        "group": np.repeat([g.sample.name for g in groups], [len(g.sample) for g in groups]),
        "residual": np.concatenate(
            [g.sample.marker - g.axis.transform.inverse(g.prediction[0]) for g in groups]
        ),
        "weight": np.concatenate([group.weights for group in groups]),
    }
    chosen = np.flatnonzero(columns["weight"] < 1)
    chosen = chosen[np.argsort(positions[chosen])]
    rows = analysis.cohort.table.frame.iloc[positions[chosen]]
    return frame(rows, {name: values[chosen] for name, values in columns.items()})


def selection(analysis: Analysis) -> pd.DataFrame:
    table = pd.DataFrame(analysis.selection)
    names = [name for name in table if name not in SELECTION_COLUMNS]
    gappy = {name: table[name].convert_dtypes() for name in names if table[name].isna().any()}
    return table.assign(**gappy)[[*SELECTION_COLUMNS[:2], *names, *SELECTION_COLUMNS[2:]]]


def mean(analysis: Analysis, at: At) -> pd.DataFrame:
    rows = analysis.rows(at)

    def measure(pair: Pair) -> Quantities:
        return {"nondiseased": pair.nondiseased.location, "diseased": pair.diseased.location}

    return tabulate(
        analysis,
        rows,
        at_rows(analysis, rows, measure, 2),
        dict.fromkeys(GROUPS, InOwnUnit(analysis.axis.for_means)),
    )


def group_mean(analysis: Analysis, group: int, rows: pd.DataFrame) -> pd.DataFrame:
    """One group's mean, at clean covariate values that the other group need not support."""
    points = analysis.groups[group].points(rows)

    def statistic(batch: Batch) -> Quantities:
        return {"mean": batch.fits[group].at(points).location}

    return tabulate(
        analysis.sketched(), rows, statistic, {"mean": InOwnUnit(analysis.axis.for_means)}
    )
