"""The summary's words on which covariates and pairs matter, which way and by how much."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.averaging import StudyRows
from rocreg._errors import quietly
from rocreg._formula.joint import PAIR
from rocreg._inference.effects import N_SETTINGS, at_each, averaged, compared
from rocreg._models.base import Group

_FIGURES = 4  # significant, of a covariate's value


def _shown(value: Any) -> str:
    return (
        np.format_float_positional(value, _FIGURES, fractional=False, trim="-")
        if isinstance(value, float)
        else str(value)
    )


def comparison_label(row: Any) -> str:
    """For a row of the table of effects."""
    return f"{row.covariate}: {_shown(row.value)} vs {_shown(row.reference)}"


def what_matters(analysis: Analysis, effects: pd.DataFrame) -> list[tuple[str, str]]:
    """Sentences, each under the name of its covariate or pair."""
    study = StudyRows(analysis.cohort)
    lines = [
        line
        for name, rows in effects.groupby("covariate", sort=False)
        for line in _of_covariate(analysis, str(name), rows)
    ]
    shown = set(effects["covariate"])
    for group in analysis.groups:
        for change in group.changes:
            if (
                change.of == "spread"
                and len(change.covariates) == 1
                and set(change.covariates) <= shown
                and not analysis.axis.is_rating
            ):
                lines.append(_of_spread(analysis, study, group, change.covariates[0]))
    changes = (change for group in analysis.groups for change in group.changes)
    pairs = dict.fromkeys(c.covariates for c in changes if len(c.covariates) == 2)
    lines += [_of_pair(analysis, study, *pair) for pair in pairs if set(pair) <= shown]
    order = {name: place for place, name in enumerate(analysis.cohort.covariates)}
    return sorted(lines, key=lambda line: order.get(line[0], len(order)))


def _of_covariate(analysis: Analysis, name: str, rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Its greatest difference whose interval leaves out 0, in the AUC and in the median."""
    if "auc_difference_lower" not in rows:
        return
    median = f"The median {analysis.cohort.marker.text} of the nondiseased"
    for column, subject, form in (
        ("auc_difference", "The AUC", ".3f"),
        ("median_difference", median, ".3g"),
    ):
        clear = rows[(rows[f"{column}_lower"] > 0) | (rows[f"{column}_upper"] < 0)]
        if len(clear):
            row = clear.loc[clear[column].abs().idxmax()]
            way = "higher" if row[column] > 0 else "lower"
            size, value, reference = (
                abs(row[column]),
                _shown(row["value"]),
                _shown(row["reference"]),
            )
            yield name, f"{subject} is {size:{form}} {way} at {value} than at {reference}."
        elif column == "auc_difference":
            yield name, "No clear difference in the AUC between the values compared."


def _of_spread(analysis: Analysis, study: StudyRows, group: Group, name: str) -> tuple[str, str]:
    """Between the values at which it is narrowest and widest, on the model's scale."""
    values, others = compared(analysis, name).values, study.others([name], N_SETTINGS)
    with quietly():
        points = group.points(at_each(others, [{name: value} for value in values]))
    logs = np.log(group.predict(points)[1]).reshape(len(values), -1) @ others.shares
    widest, narrowest = (_shown(values[place]) for place in (logs.argmax(), logs.argmin()))
    scale = " on the transformed scale" if analysis.axis.transform.name else ""
    return name, (
        f"The spread of the {group.sample.name}{scale} is {np.exp(np.ptp(logs)):.2f} times as wide "
        f"at {widest} as at {narrowest}."
    )


def _of_pair(analysis: Analysis, study: StudyRows, first: str, second: str) -> tuple[str, str]:
    """The effect of the first that differs most, at the two values of the second where it does."""
    along, across = compared(analysis, first).values, compared(analysis, second).values
    others = study.others([first, second], max(N_SETTINGS // (len(along) * len(across)), 1))
    cells = [{first: a, second: b} for a in along for b in across]
    found = analysis.without_bootstrap().estimate(
        averaged(analysis, others, at_each(others, cells))
    )
    tables = [found[name].reshape(len(along), len(across)) for name in ("auc", "median")]
    aucs, medians = (own[1:] - own[0] for own in tables)
    row = np.ptp(aucs, axis=1).argmax()
    low, high = sorted(np.argsort(aucs[row], kind="stable")[[0, -1]])
    return PAIR.join([first, second]), (
        f"They interact. From {first} {_shown(along[0])} to {_shown(along[row + 1])}, "
        "the AUC changes by "
        f"{aucs[row, low]:+.3f} at {second} {_shown(across[low])} and by {aucs[row, high]:+.3f} at "
        f"{_shown(across[high])}; the median of the nondiseased by {medians[row, low]:+.3g} and "
        f"{medians[row, high]:+.3g}."
    )
