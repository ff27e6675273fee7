"""These sentences of the summary say which covariates matter, which way and by how much."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.averaging import N_SETTINGS, StudyRows, at_each
from rocreg._errors import quietly
from rocreg._formula.joint import PAIR
from rocreg._inference.effects import MOST_UNKNOWN, averaged, compared
from rocreg._models.base import Group
from rocreg._report.rounded_numbers import significant, value_label


def comparison_label(row: Any) -> str:
    """Return the name of one row of the table of effects, such as "sex: Male vs Female"."""
    return f"{row.covariate}: {value_label(row.value)} vs {value_label(row.reference)}"


def what_matters(analysis: Analysis, effects: pd.DataFrame) -> dict[str, list[str]]:
    """Return sentences on each covariate, and on each pair of them that clearly interacts.

    `effects` is the table of effects, with a row for each comparison of two values of a covariate.
    The keys of the result are the names of the covariates and of the pairs.
    """
    study_rows = StudyRows(analysis.cohort)
    unit = " levels" if analysis.cohort.marker.grades else ""
    sentences = {}
    for name in effects["covariate"].unique():
        comparisons = effects[effects["covariate"] == name]
        sentences[name] = list(_difference_sentences(comparisons, unit))
        if analysis.axis.is_rating:
            continue
        for group in analysis.groups:
            if ("spread", (name,)) in group.description.changes:
                sentences[name].append(_spread_sentence(analysis, study_rows, group, name))

    changes = [change for group in analysis.groups for change in group.description.changes]
    for names in dict.fromkeys(change.covariates for change in changes):
        if len(names) == 2 and set(names) <= set(effects["covariate"]):
            sentences[PAIR.join(names)] = _interaction_lines(analysis, study_rows, *names)
    return sentences


def _difference_sentences(comparisons: pd.DataFrame, unit: str) -> Iterator[str]:
    """Yield sentences on one covariate's greatest clear differences in the AUC and in the median.

    `comparisons` are its rows of the table of effects, and `unit` follows a difference of medians.
    Without intervals no difference can be called clear, so nothing is said.
    """
    if "auc_difference_lower" not in comparisons:
        return
    row = _greatest_clear_difference(comparisons, "auc_difference")
    if row is None:
        yield "The AUC does not clearly differ between the values compared."
    else:
        difference = row["auc_difference"]
        yield f"The AUC is {abs(difference):.3f} {_higher_or_lower(row, difference)}."

    row = _greatest_clear_difference(comparisons, "median_difference")
    if row is not None:
        difference = row["median_difference"]
        amount = significant(abs(difference)) + unit
        yield f"The median of the nondiseased is {amount} {_higher_or_lower(row, difference)}."


def _greatest_clear_difference(comparisons: pd.DataFrame, column: str) -> pd.Series | None:
    """Return the row with the greatest |difference| among those whose interval leaves out 0."""
    is_clear = (comparisons[f"{column}_lower"] > 0) | (comparisons[f"{column}_upper"] < 0)
    if not is_clear.any():
        return None
    return comparisons.loc[comparisons.loc[is_clear, column].abs().idxmax()]


def _higher_or_lower(comparison: pd.Series, difference: float) -> str:
    """Return the words for a comparison's direction, such as "higher at 70 than at 50"."""
    direction = "higher" if difference > 0 else "lower"
    return f"{direction} {_at(comparison['value'])} than {_at(comparison['reference'])}"


def _at(value: Any) -> str:
    """Return a covariate's value with its preposition: "at 60" for a number, else "for Male"."""
    preposition = "at" if isinstance(value, float) else "for"
    return f"{preposition} {value_label(value)}"


def _spread_sentence(analysis: Analysis, study_rows: StudyRows, group: Group, name: str) -> str:
    """Say how many times wider a group's spread is at one value of a covariate than at another.

    The spread at a value is the geometric mean of the model's scale over the other covariates. The
    sentence sets the widest against the narrowest, among the values that the effects compare.
    """
    values = compared(analysis, name).values
    other_covariates = study_rows.others([name], N_SETTINGS)
    with quietly():
        points = group.points(at_each(other_covariates, [{name: value} for value in values]))
    _, scales = group.predict(points)
    log_spreads = np.log(scales).reshape(len(values), -1) @ other_covariates.shares
    ratio = np.exp(np.ptp(log_spreads))
    subject = (
        "On the transformed scale, the spread" if analysis.axis.transform.name else "The spread"
    )
    return (
        f"{subject} of the {group.sample.name} is {ratio:.2f} times as wide "
        f"{_at(values[log_spreads.argmax()])} as {_at(values[log_spreads.argmin()])}."
    )


def _interaction_lines(
    analysis: Analysis, study_rows: StudyRows, covariate: str, modifier: str
) -> list[str]:
    """Say how the effect of a `covariate` depends on the value of a second one, the `modifier`.

    An effect is the change from the covariate's reference value to another value. We report the
    one whose change of the AUC varies most with the modifier, where it is least and greatest.
    """
    values = compared(analysis, covariate).values  # the reference comes first
    modifier_values = compared(analysis, modifier).values
    cells = [{covariate: a, modifier: b} for a in values for b in modifier_values]
    other_covariates = study_rows.others([covariate, modifier], max(N_SETTINGS // len(cells), 1))
    statistic = averaged(analysis, other_covariates, at_each(other_covariates, cells))
    averages = analysis.estimate(statistic)

    aucs = averages["auc"].reshape(len(values), len(modifier_values))
    medians = averages["median"].reshape(aucs.shape)
    value_place = 1 + np.ptp(aucs[1:] - aucs[0], axis=1).argmax()
    auc_effects = aucs[value_place] - aucs[0]  # one for each value of the modifier
    median_effects = medians[value_place] - medians[0]
    # A median that lies beyond a detection limit is unknown.
    are_medians_known = averages["undetected"].max() <= MOST_UNKNOWN

    change = f"{value_label(values[0])} to {value_label(values[value_place])}"
    lines = [f"They interact. From {covariate} {change},"]
    for place in sorted(np.argsort(auc_effects, kind="stable")[[0, -1]]):
        line = f"where {modifier} is {value_label(modifier_values[place])}: "
        line += f"AUC {auc_effects[place]:+.3f}"
        if are_medians_known:
            plus = "+" if median_effects[place] > 0 else ""
            line += f", median of the nondiseased {plus}{significant(median_effects[place])}"
        lines.append(line + ".")
    return lines
