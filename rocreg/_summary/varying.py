"""What the summary says of a model with errors="varying"."""

import numpy as np

from rocreg._analysis.analysis import Analysis, ties_of
from rocreg._groups.group import Group
from rocreg._groups.varying import VaryingGroup

_MOST_LISTED = 7  # levels of a rating
_CENTRAL = [0.025, 0.975]  # of the rows, over which the spread's change is given


def recorded_as(analysis: Analysis) -> str:
    """What the model takes the marker's values to be."""
    grades, ties, known = (
        analysis.cohort.marker.grades,
        ties_of(analysis.cohort),
        analysis.axis.range,
    )
    if grades is not None:
        return f"a rating: {' < '.join(map(str, grades.labels))}"
    if (values := known.recorded) is not None and (ties.spike is None or ties.is_rating):
        listed = ", ".join(f"{value:g}" for value in values)
        span = f"{len(ties.values)} values from {values[0]:g} to {values[-1]:g}"
        kind = "a rating" if ties.is_rating else "rounded"
        return f"{kind}: {listed if len(values) <= _MOST_LISTED else span}"
    found = ["continuous"]
    if len(known.bounds) == 2:
        found.append("bounded by {:g} and {:g}".format(*(bound.value for bound in known.bounds)))
    piles = [value for value, _ in ties.piles_with_edges() if value not in ties.limits]
    if piles := piles + ([] if ties.spike is None else [ties.spike]):
        found.append(f"with a pile at {' and '.join(f'{value:g}' for value in sorted(piles))}")
    return ", ".join(found)


def what_varies(group: Group) -> dict[str, str]:
    """Two lines for the table of the groups; none for other errors, or without covariates."""
    if not isinstance(group, VaryingGroup) or not group.covariates:
        return {}
    spread, shape = (_changes_with(terms) for terms in group.changes)
    if group.candidate.spread is not None:
        spread = "as in the scale formula"
    elif group.changes.spread and not group.axis.is_rating:
        least, most = np.quantile(group.prediction[1], _CENTRAL)
        spread += f" ({most / least:.1f}-fold)"
    return {"Spread": spread, "Shape (skew, tails)": shape}


def _changes_with(terms: list[str]) -> str:
    return f"changes with {', '.join(dict.fromkeys(terms))}" if terms else "no clear change"
