"""A group that is too small for its intervals and tests."""

from collections.abc import Iterator

from rocreg._analysis.analysis import Analysis
from rocreg._errors import VARYING, DataWarning, warn
from rocreg._resampling.sampling import FEW_PEOPLE

# Ten events by a horizon are worth about this many by their censoring weights, and are enough.
_FEW_BY_WEIGHT = 8
# With the paper's errors, a group under the first size has percentile intervals that cover less
# than 88%. Under the second, and with covariates, calibrated ones cover about 90%.
_FEW_FOR_PERCENTILES, _FEW_FOR_RESIDUALS = 30, 20


def too_few(analysis: Analysis) -> Iterator[str]:
    """With weights, it is the effective number that counts."""
    for sample in analysis.cohort.samples:
        only = f"The {sample.name} group has only {len(sample)} rows"
        if len(sample) < FEW_PEOPLE or sample.size < _FEW_BY_WEIGHT:
            effective = (
                "" if sample.weights is None else f", worth {sample.size:.1f} by their weights"
            )
            yield (
                f"{only}{effective}. With fewer than {FEW_PEOPLE}, intervals and tests cannot be "
                "trusted. Report the counts instead, from evaluate."
            )
        elif len(sample) < _least_for_intervals(analysis):
            yield f"{only}, so these intervals are too short. Use {VARYING}."


def _least_for_intervals(analysis: Analysis) -> int:
    if analysis.bootstrap is None or analysis.kind.is_smoothed:
        return 0
    if analysis.bootstrap.method == "paper":
        return _FEW_FOR_PERCENTILES
    return _FEW_FOR_RESIDUALS if analysis.cohort.covariates else 0


def warn_if_too_few(analysis: Analysis) -> None:
    for message in too_few(analysis):
        warn(message, DataWarning)
