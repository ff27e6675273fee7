"""Frozen numbers, and brute-force versions of the measures."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
AGES = {"age": [55, 62, 70]}


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def atoms(group, at):
    """The fitted distribution at one row: its values, with ties restored, and probabilities."""
    values = group.predict(at).iloc[0] + group.predict_scale(at).iloc[0] * group.std_resid
    return values.round(8).to_numpy(), (group.weights / group.weights.sum()).to_numpy()


def brute_auc(y0, w0, y1, w1):
    return w0 @ ((y0[:, None] < y1) + (y0[:, None] == y1) / 2) @ w1


def brute_rates(y0, w0, y1, w1, threshold):
    return w1[y1 >= threshold].sum(), w0[y0 < threshold].sum()


def brute_vertices(y0, w0, y1, w1):
    """The corners (fpf, tpf) of the empirical curve, from (0, 0) to (1, 1)."""
    cuts = np.r_[np.inf, np.unique(np.r_[y0, y1])[::-1]]
    tpf, specificity = np.array([brute_rates(y0, w0, y1, w1, cut) for cut in cuts]).T
    return 1 - specificity, tpf


def area_up_to(x, y, end):
    """The exact area under a polyline, from 0 to `end`."""
    width = np.clip(np.minimum(x[1:], end) - x[:-1], 0, None)
    slope = np.diff(y) / np.maximum(np.diff(x), 1e-300)
    return (width * (y[:-1] + slope * width / 2)).sum()
