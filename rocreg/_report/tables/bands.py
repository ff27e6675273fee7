"""The band of a curve from the resamples at fewer points."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.interpolate import pchip_interpolate

from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import quietly
from rocreg._report.tables.curve_tables import roc
from rocreg._resampling.intervals import Calibrated
from rocreg._support.types import Array

_ROC_NODES = 41
_NODE_STEP = 8  # rows: eleven of a curve's 81, between which a band is smooth


def filled_in(
    model: FittedModel,
    rows: pd.DataFrame,
    curves: list[Array],
    x: str,
    table: Callable[[FittedModel, pd.DataFrame], pd.DataFrame],
) -> pd.DataFrame:
    """A table whose intervals are found at some rows of each curve, and interpolated between."""
    curves = [own[np.argsort(rows[x].to_numpy()[own])] for own in curves]
    nodes = [own[np.unique(np.r_[: len(own) : _NODE_STEP, len(own) - 1])] for own in curves]
    whole = table(model.without_bootstrap(), rows)
    with quietly():
        some = table(model, rows.iloc[np.concatenate(nodes)])
    starts, along = np.cumsum([0, *map(len, nodes)]), rows[x].to_numpy(dtype=float)
    is_calibrated = model.bootstrap is not None and isinstance(model.bootstrap.rule, Calibrated)
    for name in some.columns.difference(whole.columns):
        # A calibrated interval follows its estimate, so what is smooth is their distance.
        estimate, is_lower = name.rpartition("_")[0], name.endswith("_lower")
        known = (some[name] - is_calibrated * some[estimate]).to_numpy()
        filled = is_calibrated * whole[estimate].to_numpy()
        for own, node, start in zip(curves, nodes, starts, strict=False):
            filled[own] += pchip_interpolate(along[node], known[start:][: len(node)], along[own])
        # A threshold may jump, and the same distance elsewhere could lead out of the marker's
        # range. So it goes no further than the table does, and every bound holds its estimate.
        if estimate == "threshold":
            filled = _between_recorded(model, filled).clip(some[name].min(), some[name].max())
        else:
            filled = filled.clip(0, 1)
        whole[name] = (np.minimum if is_lower else np.maximum)(filled, whole[estimate])
    return whole


def _between_recorded(model: FittedModel, thresholds: Array) -> Array:
    """For a marker that is modelled as recorded, the nearest that a table could give."""
    if (values := model.axis.range.recorded) is None:
        return thresholds
    above = values.searchsorted(thresholds).clip(1, len(values) - 1)
    is_inside = (thresholds > values[0]) & (thresholds < values[-1])
    return np.where(is_inside, (values[above - 1] + values[above]) / 2, thresholds)


def roc_filled_in(model: FittedModel, rows: pd.DataFrame, fpf: Array) -> pd.DataFrame:
    """The table of `roc`, at many evenly spaced `fpf` from 0 to 1."""
    if (quick := model.tabulated()) is model:
        return roc(model, rows, fpf)
    # The nodes are closer at the ends, where a curve is steep.
    places = (len(fpf) - 1) * np.sin(np.linspace(0, np.pi / 2, _ROC_NODES)) ** 2
    nodes, whole = np.unique(places.round().astype(int)), roc(model.without_bootstrap(), rows, fpf)
    with quietly():
        some = roc(quick, rows, fpf[nodes])
    for name, outer in (("tpf_lower", np.minimum), ("tpf_upper", np.maximum)):
        known = some[name].to_numpy().reshape(len(rows), -1)
        whole[name] = outer(pchip_interpolate(fpf[nodes], known, fpf, axis=1).ravel(), whole["tpf"])
    return whole
