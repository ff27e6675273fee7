"""A group that is too small for its intervals and tests."""

from collections.abc import Iterator

from rocreg._cohort.cohort import Cohort
from rocreg._errors import DataWarning, warn

FEW_PEOPLE, _FEW_BY_WEIGHT = 10, 8  # in a group; studies/few_cases_study.py starts there


def too_few(cohort: Cohort) -> Iterator[str]:
    """With weights, it is the effective number that counts."""
    for sample in cohort.samples:
        if len(sample) < FEW_PEOPLE or sample.size < _FEW_BY_WEIGHT:
            effective = (
                "" if sample.weights is None else f", worth {sample.size:.1f} by their weights"
            )
            yield (
                f"The {sample.name} group has only {len(sample)} rows{effective}. With fewer than "
                f"{FEW_PEOPLE}, intervals and tests cannot be trusted. Report the counts instead, "
                "from evaluate."
            )


def warn_if_too_few(cohort: Cohort) -> None:
    for message in too_few(cohort):
        warn(message, DataWarning)
