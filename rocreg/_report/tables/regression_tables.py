"""Tables of the fitted regressions themselves: means, coefficients, outliers and the selection."""

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import InOwnUnit, frame, tabulate
from rocreg._diagnostics.covariates import differing_references
from rocreg._errors import DataWarning, warn
from rocreg._formula.candidates import SELECTION_COLUMNS
from rocreg._resampling.resamples import Batch
from rocreg._support.types import GROUPS, At, Quantities


def coefficients(analysis: Analysis) -> pd.DataFrame:
    for message in differing_references(analysis):
        warn(message, DataWarning)
    tables = []
    for place, group in enumerate(analysis.groups):
        states = group.estimate.state
        if analysis.bootstrap:
            states = np.concatenate([states, analysis.bootstrap.resamples.states(place)])
        named, of_scale = group.coefficients(states)
        named |= {f"log scale: {name}": values for name, values in of_scale.items()}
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


def mean(model: FittedModel, at: At) -> pd.DataFrame:
    rows = model.rows(at)

    model.check_size(2 * len(rows))
    points = model.points(rows)

    def statistic(batch: Batch) -> Quantities:
        groups = zip(GROUPS, batch.fits, points, strict=True)
        return {name: fit.location(own) for name, fit, own in groups}

    kinds = dict.fromkeys(GROUPS, InOwnUnit(model.axis.for_means))
    return tabulate(model, rows, statistic, kinds)


def group_mean(model: FittedModel, group: int, rows: pd.DataFrame) -> pd.DataFrame:
    """One group's mean, at clean covariate values that the other group need not support."""
    points = model.groups[group].points(rows)

    def statistic(batch: Batch) -> Quantities:
        return {"mean": batch.fits[group].location(points)}

    return tabulate(model.tabulated(), rows, statistic, {"mean": InOwnUnit(model.axis.for_means)})
