"""Two markers measured on the same people."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.adjusted import placer_of
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.frames import auc_at, frame
from rocreg._analysis.grid import combinations, read_at
from rocreg._cohort.cohort import Cohort
from rocreg._diagnostics.alerts import warn_if_unconverged
from rocreg._errors import RocregError
from rocreg._inference.covariate_tests import warn_if_separated
from rocreg._resampling.intervals import Calibrated
from rocreg._resampling.resamples import Resamples, Settings
from rocreg._resampling.sampling import Sampling
from rocreg._resampling.schemes import OfRows
from rocreg._support.arguments import check_table_size
from rocreg._support.progress import activity
from rocreg._support.types import Array, At
from rocreg._survival.follow_up import FollowUp

_REMEDY = "Fit both markers to one table that holds them both; missing values are allowed."


def paired_comparison(
    originals: tuple[Analysis, Analysis],
    at: At,
    settings: Settings,
    cluster: object,
    strata: object,
    adjusted: bool,
) -> pd.DataFrame:
    if adjusted and at is not None:
        raise RocregError("An adjusted AUC is over all covariate values. Leave out at.")
    _check_one_table(*(analysis.cohort for analysis in originals))
    shared = np.intersect1d(originals[0].cohort.positions, originals[1].cohort.positions)
    patients = np.intersect1d(originals[0].cohort.patients, originals[1].cohort.patients)
    with activity("Fitting the shared rows", False if settings.progress is False else None):
        first, second = analyses = [_refitted(own, shared, patients) for own in originals]
    if adjusted:
        rows = combinations({})
    else:
        rows = read_at(_merged(first.cohort, second.cohort), first.groups + second.groups, at)
    schemes = _schemes(originals, analyses, {"cluster": cluster, "strata": strata})
    check_table_size(len(rows) * 2, settings.n_resamples)
    resamples = [
        Resamples(own.groups, scheme, settings, paired_with=other.groups)
        for own, other, scheme in zip(analyses, analyses[::-1], schemes, strict=True)
    ]
    found = [
        _adjusted_aucs(x, own) if adjusted else _aucs(x, own, rows)
        for x, own in zip(analyses, resamples, strict=True)
    ]
    both = found[0].is_kept & found[1].is_kept
    aucs = [np.vstack([estimate, values[both[kept]]]) for estimate, values, kept in found]
    warn_if_separated(*aucs)
    df = min(s.joint_degrees_of_freedom(x.groups) for x, s in zip(analyses, schemes, strict=True))
    bounds, pvalue = Calibrated(settings.level, df).difference(aucs[0], aucs[1], first.auc_kind)
    columns = {"difference": aucs[0][0] - aucs[1][0], "pvalue": pvalue}
    return frame(rows, columns | {"nobs": np.full(len(rows), len(shared))}, {"difference": bounds})


class _Aucs(NamedTuple):
    estimates: Array  # (points,)
    resampled: Array  # (kept resamples, points)
    is_kept: Array  # (resamples,)


def _adjusted_aucs(analysis: Analysis, resamples: Resamples) -> _Aucs:
    placer, measure = placer_of(analysis), measures.adjusted_auc
    return _Aucs(placer.estimates(measure)[0], *placer.resampled(measure, resamples))


def _aucs(analysis: Analysis, resamples: Resamples, rows: pd.DataFrame) -> _Aucs:
    statistic = auc_at(analysis, rows)
    estimates = analysis.estimate(statistic)["auc"]
    return _Aucs(estimates, resamples.map(statistic)["auc"], resamples.succeeded)


def _check_one_table(first: Cohort, second: Cohort) -> None:
    different = "a and b come from different tables"
    if not first.table.frame.index.equals(second.table.frame.index):
        sizes = " and ".join(str(len(cohort.table.frame)) for cohort in (first, second))
        raise RocregError(f"{different}: their rows ({sizes}) have different indexes. {_REMEDY}")
    used = [name for c in (first, second) for name in (c.disease, *c.marker.uses, *c.covariates)]
    if not any(all(name in cohort.table for name in used) for cohort in (first, second)):
        raise RocregError(f"{different}: neither has all the columns that both use. {_REMEDY}")
    if first.weights != second.weights:
        raise RocregError(
            f"a has weights={first.weights!r} and b has weights={second.weights!r}, so they "
            "describe different populations. Fit both with the same weights."
        )
    for name in [*used, *filter(None, [first.weights])]:
        in_both = name in first.table and name in second.table
        if in_both and not first.table[name].equals(second.table[name]):
            raise RocregError(f"{different}: column {name!r} is not the same in both. {_REMEDY}")
    _check_same_follow_up(first.follow_up, second.follow_up)
    for own, other in zip(first.samples, reversed(second.samples), strict=True):
        if len(np.intersect1d(own.positions, other.positions)):
            raise RocregError(
                "a and b disagree on who is diseased. Fit both with the same disease= and case=."
            )


def _check_same_follow_up(first: FollowUp | None, second: FollowUp | None) -> None:
    is_same = first is second
    if first is not None and second is not None:
        _, *places = np.intersect1d(first.positions, second.positions, return_indices=True)
        a, b = first.outcomes.only(places[0]), second.outcomes.only(places[1])
        is_same = a.horizon == b.horizon and (a.times == b.times).all()
        is_same = is_same and (a.endings == b.endings).all()
    if not is_same:
        raise RocregError(
            "a and b predict different outcomes. Fit both with the same time, horizon, case and "
            "censored."
        )


def _refitted(analysis: Analysis, shared: Array, patients: Array) -> Analysis:
    """On the `shared` rows. With follow-up, the `patients` also have those censored early."""
    if (len(shared), len(patients)) == (analysis.cohort.nobs, len(analysis.cohort.patients)):
        return analysis.without_bootstrap()
    samples = tuple(s.only(np.isin(s.positions, shared)) for s in analysis.cohort.samples)
    for sample in samples:
        if not len(sample):
            raise RocregError(
                f"No {sample.name} row has both markers, so a and b cannot be compared in pairs."
            )
    candidates = tuple([group.candidate] for group in analysis.groups)
    cohort = replace(analysis.cohort, samples=samples)
    if cohort.follow_up is not None:
        cohort = cohort.with_follow_up(cohort.follow_up.only(patients))
    refitted = Analysis.fit(cohort, candidates, analysis.options, analysis.axis)
    warn_if_unconverged(refitted)
    return refitted


def _merged(first: Cohort, second: Cohort) -> Cohort:
    """A cohort with the covariates of both, to make and to read `at`."""
    discrete = first.discrete | second.discrete
    return replace(first, samples=first.samples + second.samples, discrete=discrete)


def _schemes(
    originals: tuple[Analysis, ...], analyses: list[Analysis], given: dict[str, object]
) -> list[OfRows]:
    """A scheme for each analysis, with the same label for the same subject in both."""
    for name in [name for name, column in given.items() if column is None]:
        named = {getattr(x.bootstrap.sampling, name) for x in originals if x.bootstrap} - {None}
        if len(named) > 1:
            raise RocregError(f"a and b were bootstrapped with different {name}=. Give {name}=.")
        given[name] = named.pop() if named else None
    first, second = (x.cohort.table for x in analyses)
    table = second if all(name in second for name in given.values() if name is not None) else first
    sampling, rows = Sampling.read(table, **given), np.arange(len(table.frame))
    return [sampling.scheme(replace(x.cohort, table=table), rows) for x in analyses]
