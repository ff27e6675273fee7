"""The band of a curve from the resamples at fewer points."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from scipy.interpolate import pchip_interpolate

from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import quietly
from rocreg._report.tables.curve_tables import roc
from rocreg._resampling.intervals import Calibrated
from rocreg._support.types import Array

_ENDS = "_lower", "_upper"
_ROC_NODES = 41
_NODE_STEP = 8  # rows: eleven of a curve's 81
# In widths of the band: how far a node's reach to a bound may miss the line between its neighbours.
# A share's is smooth except near 0 and 1. A threshold's always has some noise from the resamples.
_MOST_BEND = {"auc": 0.08, "youden": 0.08, "threshold": 0.25}
_MOST_STEP = 1 / 3  # and how far an estimate may miss the line between two nodes


def filled_in(
    model: FittedModel,
    rows: pd.DataFrame,
    curves: list[Array],
    x: str,
    table: Callable[[FittedModel, pd.DataFrame], pd.DataFrame],
    names: tuple[str, ...],
) -> pd.DataFrame:
    """A table with intervals for `names`, interpolated between some nodes wherever they are smooth.

    `curves` has the places of each curve's rows.
    """
    whole, along = table(model.without_bootstrap(), rows), rows[x].to_numpy(dtype=float)
    curves = [own[np.argsort(along[own])] for own in curves]
    bounds = {name + end: np.zeros(len(rows)) for name in names for end in _ENDS}

    def compute(places: Array) -> None:
        """Put the table's own values at these rows into `bounds`."""
        with quietly():
            some = table(model, rows.iloc[places])
        for column, values in bounds.items():
            values[places] = some[column]

    compute(np.concatenate([own[_nodes(len(own))] for own in curves]))
    # A calibrated interval follows its estimate, so what is smooth is their distance.
    follows = model.bootstrap is not None and isinstance(model.bootstrap.rule, Calibrated)
    is_rough = np.zeros(len(rows), dtype=bool)
    for own, name in product(curves, names):
        estimate = whole[name].to_numpy()[own]
        centre = estimate if follows else np.zeros(len(own))
        lower, upper = (_interpolated(along[own], bounds[name + end][own], centre) for end in _ENDS)
        bounds[f"{name}_lower"][own], bounds[f"{name}_upper"][own] = lower, upper
        # A rounded marker's thresholds move in steps, and every step must be in its place.
        is_stepped = name == "threshold" and model.axis.range.recorded is not None
        leeway = (0, 0) if is_stepped else (_MOST_BEND[name], _MOST_STEP)
        is_rough[own] |= _is_rough(lower, estimate, upper, *leeway)
        is_rough[own] |= _is_beyond_nodes(lower) | _is_beyond_nodes(upper)
    if is_rough.any():
        compute(np.flatnonzero(is_rough))
    return whole.assign(**bounds)


def _nodes(n_rows: int) -> Array:
    return np.unique(np.r_[:n_rows:_NODE_STEP, n_rows - 1])


def _interpolated(x: Array, bound: Array, centre: Array) -> Array:
    """From a `bound` that is known at the nodes."""
    nodes = _nodes(len(x))
    return centre + pchip_interpolate(x[nodes], (bound - centre)[nodes], x)


def _is_beyond_nodes(bound: Array) -> Array:
    """There only the table can tell a real peak from a value that the quantity cannot take."""
    known = bound[_nodes(len(bound))]
    return (bound < known.min()) | (bound > known.max())


def _is_rough(
    lower: Array, estimate: Array, upper: Array, most_bend: float, most_step: float
) -> Array:
    """Which of a curve's rows lie between nodes where it, or its band, jumps or turns sharply.

    The rows are taken to be evenly spaced, as those of a figure are.
    """
    places, nodes, width = np.arange(len(estimate)), _nodes(len(estimate)), upper - lower
    is_off = np.abs(estimate - np.interp(places, nodes, estimate[nodes])) > most_step * width
    is_off |= (estimate < lower) | (estimate > upper)
    for reach in ((estimate - lower)[nodes], (upper - estimate)[nodes]):
        bends = np.abs(reach[1:-1] - (reach[:-2] + reach[2:]) / 2)
        is_off[nodes[1:-1]] |= bends > most_bend * width[nodes[1:-1]]
    off = places[is_off]  # a node belongs to the stretches on both its sides
    stretches = [nodes.searchsorted(off, "left"), nodes.searchsorted(off, "right")]
    return np.isin(nodes.searchsorted(places), stretches) & ~np.isin(places, nodes)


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
