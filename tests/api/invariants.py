"""What must hold of any result, whatever its options and however awkward its marker."""

import numpy as np
from pytest import approx

from tests.helpers import assert_close, columns_of

RATES = ["sensitivity", "specificity"]
SHARES = ("auc", "partial_auc", "tpf", "youden", *RATES, "ppv", "npv", "between")


def assert_intervals_are_sound(table):
    """Each holds its estimate, and stays in the possible range."""
    columns = columns_of(table)
    for name in [name.removesuffix("_lower") for name in columns if name.endswith("_lower")]:
        lower, value, upper = (columns[name + end] for end in ("_lower", "", "_upper"))
        assert (np.isnan(value) | ((lower <= value) & (value <= upper))).all(), name
    for name, values in columns.items():
        assert not (name.startswith(SHARES) and ((values < 0) | (values > 1)).any()), name
        assert not ("lr_" in name and (values < 0).any()), name


def assert_invariants(res, at):
    best = res.youden(at)
    assert best["youden"].tolist() == approx((best[RATES].sum(axis=1) - 1).tolist(), abs=1e-9)
    cheapest = res.optimal_threshold(at, prevalence=0.2)
    assert (cheapest["sensitivity"] + 4 * cheapest["specificity"] >= 4 - 1e-9).all()
    asked = {name: res.threshold(at, **{name: 0.93}) for name in RATES}
    assert all((table[name] >= 0.93 - 1e-9).all() for name, table in asked.items())

    for table in (best, cheapest, *asked.values()):
        again = res.accuracy(at, threshold=table["threshold"], prevalence=0.2)
        assert_close(
            *({name: own[name].to_numpy() for name in RATES} for own in (again, table)), atol=1e-9
        )
        ratios = again["lr_positive"]
        assert not (np.isfinite(ratios) & (ratios > 1e11)).any()
        assert_intervals_are_sound(table)
        assert_intervals_are_sound(again)

    zone = res.grey_zone(at, sensitivity=0.93, specificity=0.93, prevalence=0.2)
    assert (zone[RATES] >= 0.93 - 1e-9).all(axis=None)
    assert_intervals_are_sound(zone)

    checked = res.check()
    assert checked[["expected", "pvalue"]].stack().between(0, 1).all()
    assert_intervals_are_sound(checked)

    fpf = np.linspace(0, 1, 41)
    curves = [own for _, own in res.roc(at, fpf).groupby(list(at))] + [res.adjusted_roc(fpf)]
    for curve in curves:
        heights = [own for name, own in columns_of(curve).items() if name.startswith("tpf")]
        assert (np.diff(heights) >= -1e-9).all()
    for table in (*curves, res.auc(at), res.adjusted_auc(), res.mean(at), res.centiles(at)):
        assert_intervals_are_sound(table)
