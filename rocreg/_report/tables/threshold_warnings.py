"""These checks find thresholds that are of no use, or that rest on the model more than on rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._diagnostics.unsupported_rates import warn_if_beyond_data, warn_of_trimmed_rates
from rocreg._errors import listed, quietly, warn
from rocreg._measures.thresholds import FINDERS
from rocreg._models.fitted import pair_at
from rocreg._regression.estimator import Points
from rocreg._report.guards import ROUNDING_ERROR
from rocreg._support.types import Array, Quantities

# A count with this mean is 0 in 5% of studies, since exp(−3) = 0.05. So it is the upper bound for
# what was never seen, and a study that expects fewer rows beyond a threshold may well have none.
_RULE_OF_THREE = 3
# A test that saves less than this share of the cost without one is of no use. A smooth model's far
# tail nearly always saves a trace, so the gain is seldom exactly 0.
_LEAST_GAIN = 1e-3


def is_useless(rates: Quantities | pd.DataFrame, slope: Array | float = 1.0) -> Array:
    """Return where a best threshold does no better than calling everybody, or nobody, positive.

    A test costs (1 − sensitivity) + slope × (1 − specificity), and the better of those two rules
    costs min(slope, 1). Youden's index has the slope 1.
    """
    slope = np.asarray(slope)
    rate_arrays = {name: np.asarray(rates[name]) for name in ("sensitivity", "specificity")}
    cost_without_test = np.minimum(slope, 1)
    return measures.gain_over_no_test(rate_arrays, slope) <= _LEAST_GAIN * cost_without_test


def without_useless(table: pd.DataFrame, slope: Array | float = 1.0) -> pd.DataFrame:
    """Return the table with NaN for each useless threshold and its interval, for a figure."""
    names = table.filter(regex="^threshold(_lower|_upper)?$").columns
    is_blank = is_useless(table, slope)
    return table.assign(**{name: table[name].mask(is_blank) for name in names})


def warn_if_useless(table: pd.DataFrame) -> None:
    """Warn of the rows of a table of Youden's thresholds at which the marker is of no use."""
    useless_rows = table.index[is_useless(table)]
    if len(useless_rows):
        warn(
            f"{_at_rows(useless_rows)} the marker is of no use in this direction: no threshold "
            "does better than calling everybody, or nobody, positive. The threshold shown there "
            "does just that, and the Youden index is 0."
        )


def warn_of_pile(
    model: FittedModel, table: pd.DataFrame, points: Sequence[Points], rate_name: str
) -> Array | bool:
    """Warn where a pile at the marker's end puts the rate that was asked for out of reach.

    If many people share the last value, or a detection limit, the rate jumps there. Only calling
    nobody positive then gives a higher specificity, or everybody a higher sensitivity. `table` has
    the thresholds for the rate `rate_name` at the groups' `points`, and both of their rates.
    Return the mask of the rows that were warned of, or False if there are none.
    """
    if rate_name == "specificity":
        other_rate, who, side = "sensitivity", "nobody", model.sign
    else:
        other_rate, who, side = "specificity", "everybody", -model.sign
    # Each has the two last distinct values, from the outside in.
    lowest = model.cohort.marker_values.lowest
    highest = model.cohort.marker_values.highest
    is_inside = table["threshold"].between(lowest[0], highest[0], inclusive="neither")
    is_past_pile = ((table[other_rate] == 0) & ~is_inside).to_numpy()
    if not is_past_pile.any() or len(lowest) < 2 or not model.axis.range.is_piled(side):
        return False

    piled_value, next_value = lowest if side < 0 else highest
    nearest_threshold = np.array([(piled_value + next_value) / 2])
    pair = pair_at(model.batch().fits, points)
    rates = measures.rates(pair, model.axis.cut_of(nearest_threshold))
    first_row = is_past_pile.argmax()
    grades = model.cohort.marker.grades
    value_text = grades.named([piled_value])[0] if grades else f"{piled_value:g}"
    warn(
        f"{_at_rows(table.index[is_past_pile])} no test has that {rate_name}, because many people "
        f"share the {'lowest' if side < 0 else 'highest'} value, {value_text}. The threshold shown "
        f"calls {who} positive, whatever their value. The nearest test has its threshold just "
        "inside that value. At the first row its sensitivity is "
        f"{rates['sensitivity'][0, first_row]:.3f}, and its specificity "
        f"{rates['specificity'][0, first_row]:.3f}."
    )
    return is_past_pile


def warn_if_unsupported(
    model: FittedModel, rows: pd.DataFrame, table: pd.DataFrame, is_explained: Array | bool = False
) -> None:
    """Warn of thresholds that lie beyond the data, or whose rates leave out trimmed outliers.

    `table` has a threshold and its rates for each of the `rows` of covariates. Where
    `is_explained`, another warning already says that the threshold is extreme.
    """
    thresholds = table["threshold"].to_numpy()
    with quietly():  # the table has given any warning of extrapolation
        points = model.points(rows)
    rates = {name: table[name].to_numpy() for name in FINDERS}
    warn_of_trimmed_rates(model, rows.index, points, model.axis.cut_of(thresholds), rates)
    warn_if_beyond_data(model, rows.index, np.where(is_explained, np.nan, thresholds))


def warn_of_thin_ratios(model: FittedModel, index: pd.Index, rates: Quantities) -> None:
    """Warn where a likelihood ratio rests on false results that the study is too small to show.

    If the model expects under half a false result among a group's n rows, the rows only say that
    their rate is below 3 / n (the rule of three). The warning gives the bound that follows, where
    it says anything: LR+ >= sensitivity / (3 / n₀) > 1, or LR− <= (3 / n₁) / specificity < 1.
    """
    n_nondiseased, n_diseased = model.sizes
    sensitivity, specificity = rates["sensitivity"], rates["specificity"]

    def check(name: str, result: str, n_false: Array, bounds: Array, side: str) -> None:
        """Warn of the ratio `name`, given the expected numbers of that false `result`."""
        rounds_to_none = (n_false > 0) & (n_false.round() == 0)
        is_informative = bounds > 1 if side == "at least" else bounds < 1
        is_thin = rounds_to_none & is_informative
        if is_thin.any():
            bound = float(f"{bounds[is_thin][0]:.2g}")
            warn(
                f"{_at_rows(index[is_thin])} the model expects no false {result} in a study of "
                f"this size, so {name} rests on its tail and not on rows. Report a bound instead: "
                f"at the first it is {side} {bound:g}."
            )

    lower_bounds = sensitivity / (_RULE_OF_THREE / n_nondiseased)
    check("lr_positive", "positive", n_nondiseased * (1 - specificity), lower_bounds, "at least")
    upper_bounds = (_RULE_OF_THREE / n_diseased) / np.maximum(specificity, ROUNDING_ERROR)
    check("lr_negative", "negative", n_diseased * (1 - sensitivity), upper_bounds, "at most")


def warn_if_extreme(model: FittedModel, index: pd.Index, rates: Quantities, slope: Array) -> None:
    """Warn where the threshold of least cost calls nobody, or everybody, positive, or nearly so.

    `slope` is the cost of all false alarms over that of all missed cases, at each row of `index`.
    Above 1, the rival of a test is to call nobody positive, and otherwise everybody.
    """
    n_nondiseased, n_diseased = model.sizes
    n_positive = n_nondiseased * (1 - rates["specificity"]) + n_diseased * rates["sensitivity"]
    n_negative = n_nondiseased + n_diseased - n_positive
    for who, is_rival, n_beyond in (
        ("nobody", slope > 1, n_positive),
        ("everybody", slope <= 1, n_negative),
    ):
        useless_rows = index[is_rival & is_useless(rates, slope)]
        thin_rows = index[is_rival & (n_beyond < _RULE_OF_THREE)]
        if len(useless_rows):
            warn(
                f"{_at_rows(useless_rows)} the test does not lower the expected cost: it is best "
                f"to call {who} positive, without testing. The threshold shown there does just "
                "that, or nearly."
            )
        elif len(thin_rows):
            warn(
                f"{_at_rows(thin_rows)} fewer than {_RULE_OF_THREE} people like the study's lie "
                "beyond the threshold. It and its predictive values rest on the model's tails; it "
                f"may be as good to call {who} positive."
            )


def _at_rows(labels: pd.Index) -> str:
    """Return the opening words of a warning about the rows that have these labels."""
    return f"At {len(labels)} of the rows ({listed(labels)})"
