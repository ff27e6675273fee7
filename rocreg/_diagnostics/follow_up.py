"""Censoring that leaves too little to go on."""

from collections.abc import Iterator

from rocreg._input.cohort import Cohort
from rocreg._support.weighted import effective_size

# Few are still followed if they are fewer than this, or if they stand for so many times as many.
_FEW_FOLLOWED, _MOST_STOOD_FOR = 20, 10
# Weights dominate a group if they leave it under this share of its size in effect, or if one row
# has both this share of them and so many times their mean.
_LEAST_EFFICIENCY, _HEAVY_SHARE, _HEAVY_TIMES = 0.5, 0.1, 5


def thin_follow_up(cohort: Cohort) -> Iterator[str]:
    if (follow_up := cohort.follow_up) is None or not follow_up.needs_weights:
        return
    outcomes, weights = follow_up.outcomes, 1 / follow_up.chances
    n_followed, stand_for = outcomes.is_event_free.sum(), weights[outcomes.is_event_free].sum()
    if n_followed < _FEW_FOLLOWED or stand_for > _MOST_STOOD_FOR * n_followed:
        yield (
            f"Only {n_followed} patients are still followed at {outcomes.column} = "
            f"{outcomes.horizon:g}, and they stand for about {stand_for:.0f}. The results and "
            "their intervals are unreliable. Take an earlier horizon."
        )
    for sample in cohort.samples:
        own = weights[follow_up.places_of(sample.positions)]
        size, largest = effective_size(len(own), own), own.max()
        is_heavy = largest > max(_HEAVY_SHARE * own.sum(), _HEAVY_TIMES * own.mean())
        if is_heavy or size < _LEAST_EFFICIENCY * len(own):
            yield (
                f"A few censoring weights dominate the {sample.name} group: its {len(own)} rows "
                f"count as {size:.0f}, and one has {largest / own.sum():.0%} of the weight. Take "
                "an earlier horizon, or fewer terms in censoring_formula."
            )
