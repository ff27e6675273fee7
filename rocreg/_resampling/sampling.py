"""From the columns that say how the rows were sampled to the scheme that resamples them."""

from typing import NamedTuple

import numpy as np

from rocreg._cohort.cohort import Cohort
from rocreg._data.status import read_units
from rocreg._data.table import Table
from rocreg._errors import DataWarning, RocregError, listed, warn
from rocreg._resampling.schemes import Cases, Followed, OfRows, Stratified
from rocreg._support.types import Array

FEW_PEOPLE = 10  # or clusters, in a group; studies/few_cases_study.py starts there


class Sampling(NamedTuple):
    cluster: str | None = None
    strata: str | None = None

    @classmethod
    def read(cls, table: Table, cluster: object, strata: object) -> "Sampling":
        named = {"cluster": cluster, "strata": strata}
        return cls(*(None if v is None else table.require(v, name) for name, v in named.items()))

    def scheme(self, cohort: Cohort, rows: Array | None = None) -> OfRows:
        """`rows` labels the table's rows as units; by default they are numbered as sorted."""
        groups = [sample.positions for sample in cohort.samples]
        if (follow_up := cohort.follow_up) is None or not follow_up.needs_weights:
            return self._of_sets(cohort.table, groups, cohort.positions, rows)
        others = follow_up.positions[~np.isin(follow_up.positions, cohort.positions)]
        used = np.r_[cohort.positions, others]
        design = self._of_sets(cohort.table, [*groups, follow_up.positions], used, rows)
        return Followed(design, follow_up, [follow_up.places_of(own) for own in groups])

    def _of_sets(
        self, table: Table, sets: list[Array], used: Array, rows: Array | None
    ) -> Cases | Stratified:
        """`sets` are positions in the table, and `used` has each of those once."""
        units = np.full(len(table.frame), -1)
        units[used] = np.arange(len(used)) if rows is None else rows[used]
        if self.cluster is not None:
            units = read_units(table[self.cluster], self.cluster, used, "cluster")
        scheme: Cases | Stratified
        if self.strata is None:
            scheme = Cases([units[positions] for positions in sets])
        else:
            scheme = self._stratified(table, sets, used, units)
        if self.cluster is not None:
            self._check_clusters(scheme.fewest)
        return scheme

    def _check_clusters(self, fewest: int) -> None:
        """`fewest` is the number of clusters that hold one group's rows."""
        if fewest < 2:
            raise RocregError(
                f"All the rows of one group lie in a single cluster of {self.cluster!r}, so "
                "there is nothing to resample. cluster should name the column that identifies each "
                "patient."
            )
        if fewest < FEW_PEOPLE:
            remedy = "" if self.strata else " If they are numbered within strata, give strata= too."
            warn(
                f"A group has only {fewest} clusters of {self.cluster!r}, too few for reliable "
                f"intervals and tests.{remedy}",
                DataWarning,
            )

    def _stratified(self, table: Table, sets: list[Array], used: Array, units: Array) -> Stratified:
        """`units` labels the table's rows, with −1 for none. A label may recur in each stratum."""
        assert self.strata is not None
        strata = read_units(table[self.strata], self.strata, used, "strata")
        # A cluster is drawn even if none of its rows is used, as in the analysis of a subgroup.
        known = (units >= 0) & np.isin(strata, strata[used])
        keys = strata * (units.max() + 1) + units
        every = np.unique(keys[known])
        labels, sizes = np.unique(every // (units.max() + 1), return_counts=True)
        if (sizes < 2).any():
            lonely = table[self.strata][np.isin(strata, labels[sizes < 2])].unique()
            raise RocregError(
                f"The stratum {self.strata} = {listed(lonely)} has only one "
                f"{'cluster' if self.cluster else 'row'}, so its variance cannot be estimated. "
                "Merge it with a similar stratum, keeping their clusters apart."
            )
        return Stratified([every.searchsorted(keys[positions]) for positions in sets], sizes)
