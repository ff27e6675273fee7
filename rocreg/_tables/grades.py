"""Tables of a marker that is an ordered categorical: they name its levels, in place of ranks."""

import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._errors import RocregError
from rocreg._tables.frames import aligned


def with_grades(analysis: Analysis, table: pd.DataFrame, column: str = "threshold") -> pd.DataFrame:
    """`column` holds thresholds, or else values of the marker. Its interval is named too."""
    if (grades := analysis.cohort.marker.grades) is None:
        return table
    ranks = table.filter(regex=f"^{column}(_lower|_upper)?$")
    if column == "threshold":
        return table.assign(**{n: grades.first_positive(ranks[n], analysis.sign) for n in ranks})
    return table.assign(**{name: grades.named(ranks[name]) for name in ranks})


def as_ranks(analysis: Analysis, thresholds: object, index: pd.Index) -> object:
    """The thresholds that a user gives, for the rows with this index."""
    thresholds = aligned(thresholds, index)
    if (grades := analysis.cohort.marker.grades) is None:
        return thresholds
    if pd.isna(ranks := grades.ranks(thresholds, "threshold")).any():
        raise RocregError(
            "threshold has a missing value, which stands for calling nobody positive. "
            f"Give a level of {grades.column!r} in each row."
        )
    return ranks
