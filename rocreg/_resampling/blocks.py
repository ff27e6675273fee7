"""A shortcut for a large cohort: its units are dealt at random into blocks, and those are drawn.

Random blocks of independent units are independent too, so their resamples have the same variance in
expectation. A fit that is linear in the counts can then sum its rows by block once, and each
resample costs the same however many rows there are.
"""

from collections.abc import Sequence

import numpy as np

from rocreg._models.base import Draw, Group
from rocreg._resampling.schemes import Cases, Stratified, all_counted
from rocreg._support.types import Array

# With K blocks, a standard error is off by a share of 1 / √(2K): here 1.6%, beside the Monte Carlo
# error of 2.2% from 1,000 resamples.
_N_BLOCKS = 2000
_LEAST_UNITS = 4500  # with fewer, blocks would save little


class Blocks:
    """A scheme of rows or clusters, with about `_N_BLOCKS` units for each group.

    Attributes
    ----------
    block_of_row : list of (rows,)
        For each group, numbers from 0, in the order of the counts of `draw_blocks`.
    """

    def __init__(self, scheme: Cases | Stratified, rng: np.random.Generator) -> None:
        self._scheme = scheme
        self._of_blocks: Cases | Stratified
        if isinstance(scheme, Cases):
            dealt = [rng.permutation(n) % _N_BLOCKS for n in scheme.strata]
            first = np.cumsum([0, *(own.max() + 1 for own in dealt)])  # each stratum's first label
            labels = [first[stratum] + dealt[stratum][unit] for stratum, unit in scheme.places]
            self._of_blocks = Cases([np.unique(own) for own in labels])
        else:  # a block stays within one stratum, which has its share of the blocks
            sizes = scheme.sizes
            n_blocks = np.ceil(2 * _N_BLOCKS * sizes / sizes.sum()).astype(int).clip(2, sizes)
            each = zip(sizes, n_blocks, n_blocks.cumsum() - n_blocks, strict=True)
            of_unit = np.concatenate([start + rng.permutation(n) % k for n, k, start in each])
            labels = [of_unit[own] for own in scheme.units]
            self._of_blocks = Stratified([np.unique(own) for own in labels], n_blocks)
        self.block_of_row = [np.unique(own, return_inverse=True)[1] for own in labels]

    @staticmethod
    def save_time(scheme: Cases | Stratified) -> bool:
        return sum(scheme.strata if isinstance(scheme, Cases) else scheme.sizes) > _LEAST_UNITS

    def draw_blocks(self, size: int, rng: np.random.Generator) -> list[Draw]:
        """For each group, the (size, blocks) counts, and no markers."""
        return [Draw(np.empty((size, 0)), own) for own in self._of_blocks.counts(size, rng)]

    def draw(self, groups: Sequence[Group], size: int, rng: np.random.Generator) -> list[Draw]:
        """The same resamples, from the same `rng`, row by row."""
        each = zip(self._of_blocks.counts(size, rng), self.block_of_row, strict=True)
        return all_counted(groups, [counts[:, blocks] for counts, blocks in each])

    def degrees_of_freedom(self, groups: Sequence[Group]) -> int:
        return self._of_blocks.degrees_of_freedom(groups)

    def units_of(self, groups: Sequence[Group]) -> Sequence[Array]:
        return self._scheme.units_of(groups)
