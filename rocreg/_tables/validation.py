"""Cross-validation: how thresholds do on rows that had no part in choosing them."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import covariates_of
from rocreg._analysis.people import People, read_people
from rocreg._errors import RocregError, quietly, warn
from rocreg._estimators.base import Options
from rocreg._groups.group import pair_at
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Cohort
from rocreg._input.columns import is_factor
from rocreg._input.status import read_units
from rocreg._input.table import Table
from rocreg._resampling.resamples import Settings
from rocreg._resampling.sampling import Sampling
from rocreg._support.arguments import one_rate, proportion
from rocreg._support.parallel import run_tasks
from rocreg._support.types import GROUPS, Array, Quantities
from rocreg._tables.thresholds import FINDERS

RULES = ("covariate-specific", "single")
_TIED = 1e-10  # scales: a value this near to a threshold equals it, but for rounding


class Rule(NamedTuple):
    """The rate to meet; with no name, Youden's threshold."""

    name: str | None
    rate: float

    def thresholds(self, analysis: Analysis, rows: pd.DataFrame) -> Array:
        """On the axis of the measures."""
        columns = covariates_of(analysis.groups)
        codes = rows.groupby(columns).ngroup().to_numpy() if columns else np.zeros(len(rows), int)
        distinct = rows.iloc[np.unique(codes, return_index=True)[1]]
        pair = pair_at(tuple(g.estimate for g in analysis.groups), analysis.points(distinct))
        if self.name is None:
            return measures.youden(pair)["threshold"][0, codes]
        return FINDERS[self.name](pair, np.array([self.rate]))[0, codes]

    def positives(self, analysis: Analysis, people: People, rows: Array) -> tuple[Array, int]:
        """Who is positive under each of `RULES`, and how many have a level that a group lacks."""
        covariates, known = people.covariates.iloc[rows], np.ones(len(rows), dtype=bool)
        for group in analysis.groups:
            for name in group.covariates:
                if is_factor(own := group.sample.covariates[name]):
                    known &= covariates[name].isin(own.cat.categories).to_numpy()
        cuts = np.tile(self.thresholds(analysis.pooled, covariates), (2, 1))
        if known.any():
            cuts[0, known] = self.thresholds(analysis, covariates[known])
        y = analysis.axis.inward(people.marker[rows])
        return y >= cuts - _TIED * analysis.groups[0].typical_scale, int((~known).sum())


def read_rule(specificity: object, sensitivity: object) -> Rule:
    if specificity is None and sensitivity is None:
        return Rule(None, np.nan)
    name, value = one_rate(specificity, sensitivity)
    return Rule(name, proportion(name, value))


def cross_validate(
    analysis: Analysis,
    rule: Rule,
    n_folds: int,
    cluster: object,
    settings: Settings,
) -> pd.DataFrame:
    """`settings.n_resamples` is the number of repeats."""
    cohort = analysis.cohort
    with quietly():  # the fit has given any warning about these rows
        # A fold may select a candidate with covariates that the whole table's lacks.
        rows = Table(cohort.table.frame.iloc[cohort.positions])
        people = read_people(cohort, analysis.groups, rows, cohort.covariates)
    if not people.complete.all():
        raise RocregError(
            f"A threshold needs the covariates of both formulas, and {(~people.complete).sum()} "
            "rows lack one. A covariate that only the diseased have cannot serve a diagnosis: "
            "leave it out of formula_diseased."
        )
    is_diseased = np.arange(cohort.nobs) >= len(cohort.samples[0])
    units = _units(analysis, cluster)
    streams = (np.random.default_rng([settings.entropy, i]) for i in range(settings.n_resamples))
    deals = (_deal(units, is_diseased, n_folds, rng) for rng in streams)
    held_out = [np.flatnonzero(folds == fold) for folds in deals for fold in range(n_folds)]
    candidates = tuple(selection.candidates for selection in analysis.selections)
    light = replace(cohort, table=Table(pd.DataFrame()))
    work = partial(_fold, light, candidates, analysis.options, rule, people)
    done = run_tasks(
        work, held_out, label="Cross-validation", n_jobs=settings.n_jobs, progress=settings.progress
    )
    if n_unknown := sum(n for _, n in done):
        warn(
            f"{n_unknown} times, a held-out row had a factor level that the other folds lacked in "
            "a group, and got the single threshold. Consider merging rare levels."
        )
    weights = np.concatenate(
        [np.ones(len(s)) if s.weights is None else s.weights for s in cohort.samples]
    )

    def rates(positive: Array, rows: Array, suffix: str = "") -> Quantities:
        cases, own = is_diseased[rows], weights[rows]
        return {
            f"sensitivity{suffix}": np.average(positive, axis=1, weights=own * cases),
            f"specificity{suffix}": np.average(~positive, axis=1, weights=own * ~cases),
        }

    everyone = np.arange(cohort.nobs)
    with quietly():
        apparent = rates(
            rule.positives(analysis.without_bootstrap(), people, everyone)[0], everyone, "_apparent"
        )
    found = rates(np.hstack([positive for positive, _ in done]), np.concatenate(held_out))
    return pd.DataFrame({"rule": RULES, **found, **apparent})


def _units(analysis: Analysis, cluster: object) -> Array:
    """Each row's cluster: by default that of the bootstrap, within its strata."""
    cohort = analysis.cohort
    own = analysis.bootstrap.sampling if analysis.bootstrap else Sampling()
    sampling = own if cluster in (None, own.cluster) else Sampling.read(cohort.table, cluster, None)
    if sampling.cluster is None:
        return np.arange(cohort.nobs)
    used = cohort.positions
    named = [(argument, name) for argument, name in sampling._asdict().items() if name]
    keys = [read_units(cohort.table[name], name, used, argument)[used] for argument, name in named]
    return np.unique(keys, axis=1, return_inverse=True)[1].ravel()


def _deal(units: Array, is_diseased: Array, n_folds: int, rng: np.random.Generator) -> Array:
    """Each row's fold. Units are dealt in turn: the diseased, the mixed, and then the rest."""
    has = np.array([np.bincount(units, own) > 0 for own in (~is_diseased, is_diseased)])
    if (fewest := has.sum(axis=1).min()) < n_folds:
        raise RocregError(
            f"n_folds={n_folds} is more than the {fewest} rows or clusters of the "
            f"{GROUPS[has.sum(axis=1).argmin()]} group, and each fold needs one. Use fewer folds."
        )
    order = np.lexsort([rng.random(has.shape[1]), has[0].astype(int) - has[1]])
    return (order.argsort() % n_folds)[units]


def _fold(
    cohort: Cohort,
    candidates: tuple[list[Candidate], ...],
    options: Options,
    rule: Rule,
    people: People,
    held_out: Array,
) -> tuple[Array, int]:
    kept = np.split(~np.isin(np.arange(cohort.nobs), held_out), [len(cohort.samples[0])])
    samples = tuple(sample.only(keep) for sample, keep in zip(cohort.samples, kept, strict=True))
    try:
        with quietly():
            fitted = Analysis.fit(replace(cohort, samples=samples), candidates, options)
            return rule.positives(fitted, people, held_out)
    except RocregError as error:
        raise RocregError(
            f"Without one fold the model cannot be fitted. {error} More folds leave more rows."
        ) from None
