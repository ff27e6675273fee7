"""The band of a curve in a large cohort, from the resamples at fewer points."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.interpolate import pchip_interpolate

from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import quietly
from rocreg._resampling.intervals import Calibrated
from rocreg._support.types import Array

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
    # A calibrated interval follows its estimate, and a percentile one does not.
    follows = model.bootstrap is not None and isinstance(model.bootstrap.rule, Calibrated)
    for name in some.columns.difference(whole.columns):
        estimate = name.rpartition("_")[0]
        known = (some[name] - follows * some[estimate]).to_numpy()
        filled = follows * whole[estimate].to_numpy()
        for own, node, start in zip(curves, nodes, starts, strict=False):
            filled[own] += pchip_interpolate(along[node], known[start:][: len(node)], along[own])
        # An interpolated bound must still hold its estimate, and a share's stay a share.
        filled = (np.minimum if name.endswith("_lower") else np.maximum)(filled, whole[estimate])
        whole[name] = filled if estimate == "threshold" else filled.clip(0, 1)
    return whole
