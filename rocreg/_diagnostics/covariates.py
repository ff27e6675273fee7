"""Where the covariates leave a fit with little to rest on."""

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import is_discrete
from rocreg._groups.group import Group

FEW_ROWS = 5


def rare_levels(analysis: Analysis, group: Group) -> list[str]:
    """The factor levels that the group's fit estimates from a handful of rows."""
    return [
        f"{name} = {level} ({count})"
        for name in group.covariates
        if is_discrete(analysis.cohort, name)
        for level, count in group.sample.covariates[name].value_counts().items()
        if count < FEW_ROWS
    ]
