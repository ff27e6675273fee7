"""A group that is too small for its intervals and tests."""

from collections.abc import Iterator

from rocreg._analysis.analysis import Analysis
from rocreg._errors import DataWarning, warn
from rocreg._resampling.sampling import FEW_PEOPLE

# Ten events by a horizon are worth about this many by their censoring weights, and are enough.
_FEW_BY_WEIGHT = 8
_FEW_FOR_PERCENTILES = 30  # in a group: the paper's intervals then cover under 88%


def too_few(analysis: Analysis) -> Iterator[str]:
    """With weights, it is the effective number that counts."""
    is_percentile = analysis.bootstrap is not None and analysis.bootstrap.method == "paper"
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
        elif is_percentile and len(sample) < _FEW_FOR_PERCENTILES:
            yield (
                f"{only}, so the percentile intervals are much too short. Use "
                "bootstrap(method='calibrated')."
            )


def warn_if_too_few(analysis: Analysis) -> None:
    for message in too_few(analysis):
        warn(message, DataWarning)
