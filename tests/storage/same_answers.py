"""What a loaded model must share with the fit that it was saved from."""

import numpy as np

import rocreg
from rocreg._errors import quietly
from tests.helpers import assert_close, columns_of

IN_THE_MARKERS_UNIT = ("threshold", "rule_", "value", "nondiseased", "diseased")


def reloaded(res, folder):
    with quietly():
        res.save(folder / "model.json")
        return rocreg.load(folder / "model.json")


def answers(model, at, people):
    """Every table that needs no rows."""
    with quietly():
        cut = model.threshold(at, specificity=0.7)
        return {
            "auc": model.auc(),
            "mean": model.mean(at),
            "roc": model.roc(at, [0.13, 0.51]),
            "youden": model.youden(at),
            "threshold": cut,
            "accuracy": model.accuracy(at, threshold=cut["threshold"], prevalence=0.2),
            "partial_auc": model.partial_auc(at, sensitivity=0.7),
            "optimal_threshold": model.optimal_threshold(at, prevalence=0.4),
            "net_benefit": model.net_benefit(at, 0.3, prevalence=0.4),
            "grey_zone": model.grey_zone(at, sensitivity=0.9, specificity=0.85, prevalence=0.3),
            "centiles": model.centiles(at, [10, 80]),
            "prevalence": model.prevalence(at),
            "coefficients": model.coefficients(),
            "score": model.score(people, prevalence=0.3),
            "validate": model.validate(people),
        }


def assert_same_answers(found, expected):
    """Estimates to 1e-8. The ends of intervals to 0.005 of a rate, or 2% of their width."""
    for name, table in expected.items():
        assert found[name].index.equals(table.index), name
        own, table = columns_of(found[name]), columns_of(table)
        assert list(own) == list(table), name
        ends = [n for n in table if n.endswith(("_lower", "_upper")) and table[n].dtype.kind == "f"]
        estimates = [{n: each[n] for n in table if n not in ends} for each in (own, table)]
        assert_close(*estimates, rtol=1e-8, atol=1e-8, label=name)
        for end in ends:
            stem, slack, a, b = end[: -len("_lower")], 0.005, own[end], table[end]
            with np.errstate(invalid="ignore"):  # an end may be infinite
                if end.startswith((*IN_THE_MARKERS_UNIT, "lr_")):
                    width = table[f"{stem}_upper"] - table[f"{stem}_lower"]
                    slack = 0.02 * np.where(np.isnan(width), 0, width) + 1e-8
                is_close = (a == b) | (np.isnan(a) & np.isnan(b)) | (np.abs(a - b) <= slack)
            assert is_close.all(), (name, end)
