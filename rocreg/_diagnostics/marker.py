"""What the marker's own values say, before any model."""

from rocreg._analysis.analysis import Analysis
from rocreg._errors import ORDINARY_CURVE
from rocreg._input.limits import limits_for, written
from rocreg._support.types import Array

# A share of a group and a least number of rows. The smaller pile must also tower over the next
# value, so that the end of a rounded marker does not count, and be more than outliers.
_LARGE_PILE = 0.15, 5
_SMALL_PILE = 0.05, 8


def pile(analysis: Analysis) -> list[str]:
    """A message on the largest tie at an end of the marker, if it makes the model unsafe.

    A regression shifts such rows along with the covariates, though they cannot move.
    """
    cohort = analysis.cohort
    found = [
        (count / len(group.sample), group.sample.name, end, group.sample.marker[::step][0])
        for group in analysis.groups
        for end, step in (("lowest", 1), ("highest", -1))
        if not group.sides()[::step][0]
        and (count := _piled(group.sample.marker[::step], group.weights[::step]))
    ]
    if not found or not (cohort.covariates or analysis.options.errors != "empirical"):
        return []
    share, group, end, value = max(found)
    ends = [limits_for(s.marker, [f[3] for f in found if f[1] == s.name]) for s in cohort.samples]
    lows, highs = zip(*ends, cohort.limits, strict=True)
    argument = written((max(lows), min(highs)))
    refused = " and another method" if "detection_limits" in analysis.traits.refuses else ""
    return [
        f"{share:.0%} of the {group} rows share the {end} value of {cohort.marker.text}, "
        f"{value:g}, as at a detection limit. The model cannot describe such a pile, and may "
        f"invent or hide a covariate's effect. If it is a limit, pass {argument}{refused}. "
        f"Without a model, {ORDINARY_CURVE}."
    ]


def _piled(ordered: Array, weights: Array) -> int:
    """How many rows equal the first, if they are too many."""
    n, count = len(ordered), int((ordered == ordered[0]).sum())
    following = (ordered == ordered[min(count, n - 1)]).sum()
    stands_out = count > 2 * following and (weights[:count] == 1).any()
    share, least = _SMALL_PILE if stands_out else _LARGE_PILE
    return count if count >= max(share * n, least) else 0
