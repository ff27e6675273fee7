"""What the summary says of a marker that is modelled as it was recorded."""

from rocreg._analysis.analysis import Analysis
from rocreg._marker.ties import ties_of

_MOST_LISTED = 7  # levels of a rating


def recorded_as(analysis: Analysis) -> str:
    """What the model takes the marker's values to be."""
    grades, ties, known = (
        analysis.cohort.marker.grades,
        ties_of(analysis.cohort),
        analysis.axis.range,
    )
    if grades is not None:
        return f"a rating: {' < '.join(map(str, grades.labels))}"
    if known.recorded is not None and (ties.spike is None or ties.is_rating):
        values = ties.values + 0.0
        listed = ", ".join(f"{value:g}" for value in values)
        span = f"{len(ties.values)} values from {values[0]:g} to {values[-1]:g}"
        kind = "a rating" if ties.is_rating and len(known.recorded) == len(values) else "rounded"
        return f"{kind}: {listed if len(values) <= _MOST_LISTED else span}"
    found = ["continuous"]
    if len(known.bounds) == 2:
        found.append("bounded by {:g} and {:g}".format(*(bound.value for bound in known.bounds)))
    piles = [value for value, _ in ties.piles_with_edges() if value not in ties.limits]
    if piles := piles + ([] if ties.spike is None else [ties.spike]):
        found.append(f"with a pile at {' and '.join(f'{value:g}' for value in sorted(piles))}")
    return ", ".join(found)
