"""Censoring that leaves too little to go on."""

from collections.abc import Iterator
from itertools import islice

import pandas as pd

from rocreg._cohort.cohort import Cohort
from rocreg._data.columns import is_factor
from rocreg._support.types import Array
from rocreg._support.weighted import effective_size
from rocreg._survival.follow_up import FollowUp

# Few are still followed if they are fewer than this, or if they stand for so many times as many.
FEW_FOLLOWED, _MOST_STOOD_FOR = 20, 10
_N_PARTS = 5  # of a covariate, in each of which that is asked again
# Weights dominate a group if they leave it under this share of its size in effect, or if one row
# has both this share of them and so many times their mean.
_LEAST_EFFICIENCY, _HEAVY_SHARE, _HEAVY_TIMES = 0.5, 0.1, 5


def thin_follow_up(cohort: Cohort) -> Iterator[str]:
    if (follow_up := cohort.follow_up) is None or not follow_up.needs_weights:
        return
    if overall := few_followed(follow_up, "", FEW_FOLLOWED):
        yield overall
    else:  # the model of censoring cannot show that some kind of patient is never followed so long
        found = (few_followed(follow_up.only(rows), where) for where, rows in _parts(follow_up))
        yield from islice(filter(None, found), 1)
    weights = 1 / follow_up.chances
    for sample in filter(len, cohort.samples):  # a table of controls has no diseased
        own = weights[follow_up.places_of(sample.positions)]
        size, largest = effective_size(len(own), own), own.max()
        is_heavy = largest > max(_HEAVY_SHARE * own.sum(), _HEAVY_TIMES * own.mean())
        if is_heavy or size < _LEAST_EFFICIENCY * len(own):
            yield (
                f"A few censoring weights dominate the {sample.name} group: its {len(own)} rows "
                f"count as {size:.0f}, and one has {largest / own.sum():.0%} of the weight. Take "
                "an earlier horizon, or fewer terms in censoring_formula."
            )


def few_followed(follow_up: FollowUp, where: str, least: int = 0) -> str | None:
    """A message if those who are event-free at the horizon are too few for those they stand for.

    Fewer than `least` are too few in any case. A subgroup is expected to be small, and has none.
    """
    if not follow_up.needs_weights:
        return None
    outcomes, plain = follow_up.outcomes, follow_up.without_covariates()
    n_followed = int(outcomes.is_event_free.sum())
    # All but those who are estimated to have had an event.
    share = 1 - plain.weights[~outcomes.is_event_free].sum() / plain.sampling.sum()
    stand_for = share * len(plain.positions)
    if not n_followed:  # a last event takes all the weight, so that estimate means nothing
        stand_for = max(stand_for, outcomes.is_censored_early.sum())
    if n_followed >= least and stand_for <= _MOST_STOOD_FOR * max(n_followed, 1):
        return None
    how_many = f"Only {n_followed}" if n_followed else "No"
    return (
        f"{how_many} patients{where} are still followed at {outcomes.column} = "
        f"{outcomes.horizon:g}, where about {stand_for:.0f} might be without censoring. The "
        "results and their intervals are unreliable. Take an earlier horizon."
    )


def _parts(follow_up: FollowUp) -> Iterator[tuple[str, Array]]:
    """The positions of the patients at each level, or in each fifth, of each covariate."""
    for name, column in follow_up.covariates.items():
        has_levels = is_factor(column) or column.nunique() <= _N_PARTS
        parts = column if has_levels else pd.qcut(column, _N_PARTS, labels=False, duplicates="drop")
        for level, rows in column.groupby(parts, observed=True).indices.items():
            own = column.iloc[rows]
            values = f"= {level}" if has_levels else f"from {own.min():g} to {own.max():g}"
            yield f" with {name} {values}", follow_up.positions[rows]
