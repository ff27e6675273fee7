"""The band of a curve from the resamples at fewer points."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.interpolate import pchip_interpolate

from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import quietly
from rocreg._report.tables.curve_tables import roc
from rocreg._support.types import Array

_ROC_NODES = 41
_NODE_STEP = 8  # rows: eleven of a curve's 81
_MOST_MISS = 0.1  # of the band's width; the interpolation is then off by a few hundredths of it
_DRAWN = {"auc", "youden", "threshold"}


def filled_in(
    model: FittedModel,
    rows: pd.DataFrame,
    curves: list[Array],
    x: str,
    table: Callable[[FittedModel, pd.DataFrame], pd.DataFrame],
) -> pd.DataFrame:
    """A table whose intervals are interpolated between some nodes, wherever they are smooth.

    `curves` has the places of each curve's rows.
    """
    whole, along = table(model.without_bootstrap(), rows), rows[x].to_numpy(dtype=float)
    curves = [own[np.argsort(along[own])] for own in curves]
    columns = {name: own.to_numpy() for name, own in whole.items()}

    def compute(places: Array) -> list[str]:
        with quietly():
            some = table(model, rows.iloc[places])
        ends = [name for name in some if name not in whole]
        for name in ends:
            columns.setdefault(name, np.zeros(len(rows)))[places] = some[name]
        return ends

    ends = compute(np.concatenate([own[_nodes(len(own))] for own in curves]))
    is_rough = np.zeros(len(rows), dtype=bool)
    for own in curves:
        nodes = own[_nodes(len(own))]
        for name in ends:
            columns[name][own] = pchip_interpolate(along[nodes], columns[name][nodes], along[own])
        for name in {end.rpartition("_")[0] for end in ends} & _DRAWN:
            is_rough[own] |= _is_rough(
                *(columns[name + end][own] for end in ("_lower", "", "_upper"))
            )
    if is_rough.any():
        compute(np.flatnonzero(is_rough))
    return whole.assign(**{name: columns[name] for name in ends})


def _nodes(n_rows: int) -> Array:
    return np.unique(np.r_[:n_rows:_NODE_STEP, n_rows - 1])


def _is_rough(lower: Array, estimate: Array, upper: Array) -> Array:
    """Which of a curve's rows lie between nodes where it, or its band, jumps or turns sharply."""
    places, nodes = np.arange(len(estimate)), _nodes(len(estimate))
    # By how much each row's estimate, and each node's bounds, miss the line between their nodes.
    misses = np.abs(estimate - np.interp(places, nodes, estimate[nodes]))
    for end in (lower[nodes], upper[nodes]):
        misses[nodes[1:-1]] += np.abs(end[1:-1] - (end[:-2] + end[2:]) / 2)
    is_off = (misses > _MOST_MISS * (upper - lower)) | (estimate < lower) | (estimate > upper)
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
