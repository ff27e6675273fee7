"""Which rows belong to one patient, for what counts rows without resampling them."""

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._data.status import read_units
from rocreg._resampling.sampling import Sampling
from rocreg._support.types import Array


def clusters_of(analysis: Analysis, cluster: object) -> Array | None:
    """A number for each row, the nondiseased first; None if the rows are independent.

    By default they are the clusters of the bootstrap, within its strata.
    """
    cohort = analysis.cohort
    own = analysis.bootstrap.sampling if analysis.bootstrap else Sampling()
    sampling = own if cluster in (None, own.cluster) else Sampling.read(cohort.table, cluster, None)
    if sampling.cluster is None:
        return None
    used = cohort.positions
    named = [(argument, name) for argument, name in sampling._asdict().items() if name]
    keys = [read_units(cohort.table[name], name, used, argument)[used] for argument, name in named]
    return np.unique(keys, axis=1, return_inverse=True)[1].ravel()


def by_group(analysis: Analysis, values: Array | None) -> list[Array | None]:
    """Values for all rows, as those of the nondiseased and of the diseased."""
    if values is None:
        return [None, None]
    return list(np.split(values, [len(analysis.cohort.samples[0])]))
