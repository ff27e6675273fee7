"""Signs that thresholds do not belong to the marker that they are counted on."""

import re

import numpy as np

from rocreg._data.rules import ON_SCALE
from rocreg._data.table import Table, spelt
from rocreg._errors import DataWarning, warn
from rocreg._inference.evaluation import Classified
from rocreg._support.types import Array

_ALL_BUT_FEW = 0.97  # of a group: no test in use calls so many of both positive, or negative
_OTHER_UNIT = 3  # times: few pairs of units differ by less, and few thresholds lie so far out
# A counted rate whose whole interval is this far from those that the table states, while the other
# rate has not moved the same way, shows a cut in another place rather than a weaker marker.
_FAR_RATE, _LEVEL = 0.3, 0.99


def warn_if_misapplied(
    rules: list[Table],
    results: list[Classified],
    values: Array,
    thresholds: Array,
    marker: str,
    direction: str,
) -> None:
    """For one rule, or the two ends of a grey zone. `thresholds` is (rules, people's `values`)."""
    # One end of a zone may well call nearly everybody positive, or negative. Both do not.
    one_sided = [
        _one_sided(own, values, cuts) for own, cuts in zip(results, thresholds, strict=True)
    ]
    is_apart = (
        len(results) > 1 and results[0].is_positive.mean() > 0.5 > results[1].is_positive.mean()
    )
    hints = [
        _other_scale(rules[0], marker),
        one_sided[0] if all(one_sided) and not is_apart else None,
    ]
    # The wrong direction also takes the rates far from those stated.
    if not (is_reversed := any(own.is_worse_than_chance for own in results)):
        hints += map(_far_from_stated, rules, results)
    if hint := next(filter(None, hints), None):
        warn(f"{hint} Check that the thresholds are in the unit of {marker}.", DataWarning)
    elif is_reversed:
        other = "lower" if direction == "higher" else "higher"
        warn(
            f"The test is positive more often in the nondiseased than in the diseased. If {other} "
            f"values of {marker} mean disease, use direction={other!r}; otherwise check case=.",
            DataWarning,
        )


def _other_scale(rule: Table, marker: str) -> str | None:
    """The table says that it is for a function of this very column."""
    for scale in (n.removeprefix(ON_SCALE) for n in rule.names if n.startswith(ON_SCALE)):
        is_named = re.search(rf"(?<![\w.]){re.escape(marker)}(?![\w(])", scale)
        if is_named and scale not in (marker, spelt(marker)):
            return (
                f"The thresholds are for {scale}, but are applied to {marker} itself. Add a "
                f"column with {scale} to data, under another name, and give that as the marker."
            )
    return None


def _one_sided(results: Classified, values: Array, thresholds: Array) -> str | None:
    groups = [results.is_diseased == own for own in (False, True)]
    shares = np.array([results.is_positive[rows].mean() for rows in groups if rows.any()])
    if shares.min() < _ALL_BUT_FEW and shares.max() > 1 - _ALL_BUT_FEW:
        return None
    # In one group alone, a good test is right for nearly everybody.
    is_right = (results.is_positive == results.is_diseased).mean() > 0.5
    sizes, typical = np.abs(values), np.median(np.abs(thresholds))
    is_near = sizes.min() / _OTHER_UNIT <= typical <= _OTHER_UNIT * sizes.max()
    if len(shares) == 1 and is_right and is_near:
        return None
    who = "Everybody" if results.is_positive.std() == 0 else "Nearly everybody"
    return f"{who} is on one side of the threshold."


def _far_from_stated(rule: Table, results: Classified) -> str | None:
    gaps, words = {}, {}
    for name, rows in (("specificity", ~results.is_diseased), ("sensitivity", results.is_diseased)):
        if name in rule and rule[name].dtype.kind == "f" and rows.any():
            low, high = rule[name].min(), rule[name].max()
            found = results.share_right(rows, _LEVEL)
            gaps[name] = max(found.lower - high, 0) - max(low - found.upper, 0)
            words[name] = f"a {name} of {rule[name].median():.2f}, and {found.estimate:.2f}"
    far = [name for name, gap in gaps.items() if abs(gap) > _FAR_RATE]
    if not far or (len(gaps) == 2 and np.prod(list(gaps.values())) > 0):
        return None
    return f"The table of thresholds states {words[far[0]]} is counted."
