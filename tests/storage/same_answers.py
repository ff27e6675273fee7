"""What a loaded model must share with the fit that it was saved from."""

import numpy as np

import rocreg
from rocreg._errors import quietly
from tests.helpers import columns_of

# As shares of an interval's width, which is about four standard errors.
OF_ESTIMATE, OF_END = 0.025, 0.1
OF_END_IN_UNIT = 0.5  # the end for a centile or a threshold may reach the blurred far tail
# The net benefit can be level to 0.0001 over this share of the interval of its best threshold.
OF_FLAT_OPTIMUM = 0.05
IN_THE_MARKERS_UNIT = "threshold", "rule_", "value"
# The weight of the sensitivity in what each table's threshold maximises.
BEST_THRESHOLDS = {"youden": 0.5, "optimal_threshold": 0.4}


def reloaded(res, folder):
    with quietly():
        res.save(folder / "model.json")
        return rocreg.load(folder / "model.json")


def answers(model, at, people):
    """Every table that needs no rows."""
    with quietly():
        cut = model.threshold(at, specificity=0.7)
        seen = model._model.cohort.marker_values
        return {
            "range": (seen.lowest[0], seen.highest[0]),
            "auc": model.auc(at),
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
            "score": model.score(people, prevalence=0.3),
            "validate": model.validate(people),
        }


def assert_same_answers(found, expected):
    """Estimates agree to a tenth of a standard error, and intervals as `OF_END` says.

    A number without an interval agrees to 0.01 and 2%, and a percentile to one point. The file's
    ranges are narrower than the fit's and its far tails are blurred, so counts of people outside
    them are not compared, nor are the scores of those in the outer 10%.
    """
    for name, table in expected.items():
        if name == "range":
            continue
        assert found[name].index.equals(table.index), name
        is_compared = table["percentile"].between(10, 90) if name == "score" else slice(None)
        if name in BEST_THRESHOLDS:
            is_compared = _is_same_peak(found[name], table, BEST_THRESHOLDS[name])
        loaded, fitted = (columns_of(each.loc[is_compared]) for each in (found[name], table))
        assert list(loaded) == list(fitted), name
        for column, values in fitted.items():
            if column == "n_outside" or column.endswith("_held"):
                continue
            if values.dtype.kind != "f":
                assert list(map(str, loaded[column])) == list(map(str, values)), (name, column)
            else:
                slack = _slack(fitted, column)
                if (name, column) == ("net_benefit", "threshold"):
                    slack *= OF_FLAT_OPTIMUM / OF_ESTIMATE
                # NumPy 1.26 cannot take an array as the tolerance, if some value is not finite.
                is_close = np.vectorize(np.isclose, [bool])(loaded[column], values, 0, slack, True)
                if (
                    column.startswith(IN_THE_MARKERS_UNIT)
                    and column.endswith(("_lower", "_upper"))
                    and "range" in found
                ):
                    is_close |= _is_opened(loaded[column], values, found["range"])
                assert is_close.all(), (name, column, loaded[column][~is_close], values[~is_close])


def _is_opened(loaded, fitted, marker_range):
    """Mark the ends that only the loaded model leaves open, since its file's range is narrower."""
    (low, high), width = marker_range, np.ptp(marker_range)
    is_open = np.isinf(loaded) | (loaded == 0)
    return is_open & ((fitted < low - 0.8 * width) | (fitted > high + 0.8 * width))


def _is_same_peak(loaded, fitted, weight):
    """Mark the rows that have the same best threshold. Any other must be as good, to 0.001."""
    gaps = [loaded[rate] - fitted[rate] for rate in ("sensitivity", "specificity")]
    is_same = (gaps[0].abs() < 0.005) & (fitted["sensitivity"] * fitted["specificity"] > 0)
    assert ((weight * gaps[0] + (1 - weight) * gaps[1]).abs() < 1e-3)[~is_same].all()
    return is_same


def _slack(table, column):
    stem = column.removesuffix("_lower").removesuffix("_upper")
    sizes = np.nan_to_num(np.abs(table[column]), posinf=0)
    if f"{stem}_lower" in table:
        with np.errstate(invalid="ignore"):  # an end may be infinite
            width = np.nan_to_num(table[f"{stem}_upper"] - table[f"{stem}_lower"], posinf=1e300)
        of_end = OF_END_IN_UNIT if stem.startswith(IN_THE_MARKERS_UNIT) else OF_END
        is_estimate = stem == column != "counted"  # a count jumps if one row crosses its threshold
        return (OF_ESTIMATE if is_estimate else of_end) * width + 1e-3 * sizes + 1e-6
    if column in ("percentile", "z"):
        return 1.0 if column == "percentile" else 0.05
    return 0.01 + (0.15 if column in ("likelihood_ratio", "probability") else 0.02) * sizes
