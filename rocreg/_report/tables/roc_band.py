"""The band of an ROC curve, from the resamples at fewer points."""

import numpy as np
import pandas as pd
from scipy.interpolate import pchip_interpolate

from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import quietly
from rocreg._report.tables.curve_tables import roc
from rocreg._support.types import Array

_ROC_NODES = 41  # a bound rises smoothly between them, unlike a threshold's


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
