"""Two markers measured on the same people."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rocreg._analysis import Analysis
from rocreg._arguments import check_table_size
from rocreg._diagnostics import warn_if_unconverged
from rocreg._errors import RocregError
from rocreg._grid import read_at
from rocreg._inference import differences
from rocreg._input.cohort import Cohort
from rocreg._resampling.intervals import Calibrated
from rocreg._resampling.resamples import Resamples, Settings
from rocreg._resampling.schemes import Cases
from rocreg._results import ROCResults
from rocreg._tables import auc_at, frame
from rocreg._types import Array, At, Seed

_REMEDY = "Fit both markers to one table that holds them both; missing values are allowed."


def compare(
    a: ROCResults,
    b: ROCResults,
    at: At = None,
    *,
    n_resamples: int = 1000,
    confidence_level: float = 0.95,
    rng: Seed = None,
    cluster: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Compare the covariate-specific AUCs of two markers measured on the same people.

    Both selected formulas are fitted again on the rows that both results have. Each resample
    draws the same subjects for both markers, which keeps their correlation.

    Parameters
    ----------
    a, b : ROCResults
        Fits to one table with one disease column. They need no bootstrap of their own.
    at : DataFrame or dict, optional
        Values of the covariates of both. By default a grid over the range that they support.
    n_resamples, confidence_level, rng, n_jobs, progress
        As in :meth:`ROCResults.bootstrap`.
    cluster : str, optional
        Resample whole clusters. By default the cluster of either result's bootstrap, if any.

    Returns
    -------
    DataFrame
        The covariates; ``difference``, the AUC of `a` minus that of `b`; ``difference_lower``,
        ``difference_upper`` and ``pvalue``, each for its own row; and ``nobs``, the rows used.

    Examples
    --------
    >>> import rocreg
    >>> adults = rocreg.datasets.load_nhanes()
    >>> waist = rocreg.fit("waist ~ age", adults, disease="diabetes")
    >>> bmi = rocreg.fit("bmi ~ age", adults, disease="diabetes")
    >>> table = rocreg.compare(waist, bmi, {"age": [50]}, n_resamples=100, rng=1)
    >>> bool(table["difference_lower"].iloc[0] > 0)
    True
    """
    if not (isinstance(a, ROCResults) and isinstance(b, ROCResults)):
        raise RocregError("a and b must both be results of rocreg.fit.")
    settings = Settings.read(n_resamples, confidence_level, rng, n_jobs, progress)
    originals = a._analysis, b._analysis
    _check_one_table(*(analysis.cohort for analysis in originals))
    shared = np.intersect1d(_positions(a._analysis.cohort), _positions(b._analysis.cohort))
    first, second = analyses = [_refitted(analysis, shared) for analysis in originals]
    rows = read_at(_merged(first.cohort, second.cohort), first.groups + second.groups, at)
    schemes = _schemes(originals, analyses, cluster)
    check_table_size(len(rows) * 2, settings.n_resamples)
    statistics = [auc_at(analysis, rows) for analysis in analyses]
    resamples = [Resamples(x.groups, s, settings) for x, s in zip(analyses, schemes, strict=True)]
    both = resamples[0].succeeded & resamples[1].succeeded
    aucs = [
        np.vstack([x.estimate(statistic)["auc"], r.map(statistic)["auc"][both[r.succeeded]]])
        for x, statistic, r in zip(analyses, statistics, resamples, strict=True)
    ]
    df = min(r.scheme.degrees_of_freedom(r.groups) for r in resamples)
    table = differences(rows, aucs[0], aucs[1], Calibrated(settings.level, df))
    return frame(table, {"nobs": np.full(len(table), len(shared))})


def _positions(cohort: Cohort) -> Array:
    return np.concatenate([sample.positions for sample in cohort.samples])


def _check_one_table(first: Cohort, second: Cohort) -> None:
    different = "a and b come from different tables"
    if not first.table.frame.index.equals(second.table.frame.index):
        sizes = " and ".join(str(len(cohort.table.frame)) for cohort in (first, second))
        raise RocregError(f"{different}: their rows ({sizes}) have different indexes. {_REMEDY}")
    used = [name for c in (first, second) for name in (c.disease, *c.marker.uses, *c.covariates)]
    if not any(all(name in cohort.table for name in used) for cohort in (first, second)):
        raise RocregError(f"{different}: neither has all the columns that both use. {_REMEDY}")
    for name in used:
        in_both = name in first.table and name in second.table
        if in_both and not first.table[name].equals(second.table[name]):
            raise RocregError(f"{different}: column {name!r} is not the same in both. {_REMEDY}")
    for own, other in zip(first.samples, reversed(second.samples), strict=True):
        if len(np.intersect1d(own.positions, other.positions)):
            raise RocregError(
                "a and b disagree on who is diseased. Fit both with the same disease= and case=."
            )


def _refitted(analysis: Analysis, shared: Array) -> Analysis:
    if len(shared) == analysis.cohort.nobs:
        return analysis.without_bootstrap()
    samples = tuple(s.only(np.isin(s.positions, shared)) for s in analysis.cohort.samples)
    for sample in samples:
        if not len(sample):
            raise RocregError(
                f"No {sample.name} row has both markers, so a and b cannot be compared in pairs."
            )
    candidates = tuple([group.candidate] for group in analysis.groups)
    refitted = Analysis.fit(replace(analysis.cohort, samples=samples), candidates, analysis.options)
    warn_if_unconverged(refitted)
    return refitted


def _merged(first: Cohort, second: Cohort) -> Cohort:
    """A cohort with the covariates of both, to make and to read `at`."""
    discrete = first.discrete | second.discrete
    return replace(first, samples=first.samples + second.samples, discrete=discrete)


def _schemes(
    originals: tuple[Analysis, ...], analyses: list[Analysis], cluster: object
) -> list[Cases]:
    """A scheme for each analysis, with the same label for the same subject in both."""
    if cluster is None:
        named = {x.bootstrap.cluster for x in originals if x.bootstrap} - {None}
        if len(named) > 1:
            raise RocregError("a and b were bootstrapped by different clusters. Give cluster=.")
        cluster = named.pop() if named else None
    if cluster is None:
        return [Cases([sample.positions for sample in x.cohort.samples]) for x in analyses]
    tables = [x.cohort.table for x in analyses]
    table = tables[1] if cluster in tables[1] else tables[0]
    name = table.require(cluster, "cluster")
    return [replace(x, cohort=replace(x.cohort, table=table)).cases(name) for x in analyses]
