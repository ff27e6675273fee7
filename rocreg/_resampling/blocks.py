"""A shortcut for a large cohort: its units are dealt at random into blocks, and those are drawn.

Random blocks of independent units are independent too, so their resamples have the same variance in
expectation. A fit that is linear in the counts can then sum its rows by block once, and each
resample costs the same however many rows there are.
"""

from collections.abc import Sequence

import numpy as np

from rocreg._models.base import Draw, Group
from rocreg._resampling.schemes import Cases
from rocreg._support.types import Array

# With K blocks, a standard error is off by a share of 1 / √(2K): here 1.1%, or half the Monte Carlo
# error of 1,000 resamples.
_N_BLOCKS = 4000
_LEAST_UNITS = 10_000  # with fewer, blocks would save little


class Blocks:
    """The scheme of `Cases`, with at most `_N_BLOCKS` units in each of its strata."""

    def __init__(self, cases: Cases, rng: np.random.Generator) -> None:
        self._cases = cases
        dealt = [rng.permutation(n) % _N_BLOCKS for n in cases.strata]
        first = np.cumsum([0, *(own.max() + 1 for own in dealt)])  # each stratum's first label
        labels = [first[stratum] + dealt[stratum][unit] for stratum, unit in cases.places]
        self._of_rows = Cases(labels)
        self._of_blocks = Cases([np.unique(own) for own in labels])
        # For each group, (rows,): numbers from 0, as `draw_blocks` orders its counts.
        self.block_of_row = [np.unique(own, return_inverse=True)[1] for own in labels]

    @staticmethod
    def save_time(cases: Cases) -> bool:
        return sum(cases.strata) > _LEAST_UNITS

    def draw_blocks(self, size: int, rng: np.random.Generator) -> list[Draw]:
        """For each group, the (size, blocks) counts, and no markers."""
        return [Draw(np.empty((size, 0)), own) for own in self._of_blocks.counts(size, rng)]

    def draw(self, groups: Sequence[Group], size: int, rng: np.random.Generator) -> list[Draw]:
        """The same resamples, from the same `rng`, row by row."""
        return self._of_rows.draw(groups, size, rng)

    def degrees_of_freedom(self, groups: Sequence[Group]) -> int:
        return self._of_blocks.degrees_of_freedom(groups)

    def units_of(self, groups: Sequence[Group]) -> Sequence[Array]:
        return self._cases.units_of(groups)
