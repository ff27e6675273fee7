"""Cross-validation shows how thresholds do on rows that had no part in choosing them.

Arrays over rows list the nondiseased first, and then the diseased.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.clusters import by_group, clusters_of
from rocreg._analysis.grid import covariates_of
from rocreg._analysis.people import People, read_people
from rocreg._analysis.row_statistic import equal_rows
from rocreg._analysis.table_notes import with_level
from rocreg._cohort.cohort import Cohort
from rocreg._data.columns import is_factor
from rocreg._data.table import Table
from rocreg._errors import ConvergenceWarning, RocregError, quietly, warn
from rocreg._formula.candidates import Candidate
from rocreg._inference.evaluation import counted_df
from rocreg._measures.thresholds import FINDERS
from rocreg._models.fitted import pair_at
from rocreg._regression.estimator import Options
from rocreg._regression.guards import NEGLIGIBLE
from rocreg._resampling.counted import counted_share
from rocreg._resampling.resamples import Settings
from rocreg._support.arguments import one_rate, proportion
from rocreg._support.arguments import positive as positive_number
from rocreg._support.parallel import run_tasks
from rocreg._support.types import GROUPS, Array, Quantities

# A person gets the threshold for their covariates, or else everybody gets that of the pooled fit.
RULES = ("covariate-specific", "single")
# Intervals have this level, unless the results have a bootstrap with another.
_DEFAULT_LEVEL = 0.95
# An optimal threshold moves from fold to fold, so the rates of the one from all the rows differ
# from the folds' mean. In simulations, that multiplied a held-out rate's variance by about this.
_INFLATION_OF_OPTIMUM = 1.15
# By default the folds are dealt so many times, in a study whose smaller group has so many people.
_REPEATS, _PEOPLE_FOR_REPEATS = 5, 100


class ThresholdRule(NamedTuple):
    """A threshold is chosen either to meet a rate, or else for the least expected cost."""

    rate: tuple[str, float] | None = None  # "specificity" or "sensitivity", and the value to meet
    slope: float = 1.0  # the cost is least where the ROC curve has it; 1 gives Youden's threshold

    def thresholds(self, analysis: Analysis, rows: pd.DataFrame) -> Array:
        """Return the threshold at each row of covariates, on the scale of the measures."""
        # Rows with equal covariates share one search.
        first_rows, codes = equal_rows(rows[covariates_of(analysis.groups)])
        distinct_rows = rows.iloc[first_rows]
        fits = tuple(group.estimate for group in analysis.groups)
        pair = pair_at(fits, analysis.points(distinct_rows))
        if self.rate is None:
            slopes = np.full(len(distinct_rows), self.slope)
            thresholds = measures.least_cost(pair, slopes)["threshold"]
        else:
            name, target = self.rate
            thresholds = FINDERS[name](pair, np.array([target]))
        return thresholds[0, codes]

    def classify(self, analysis: Analysis, people: People, rows: Array) -> tuple[Array, int]:
        """Return who is positive under each of the `RULES`, as (rules, rows), for some people.

        A person with a factor level that a fitted group lacks gets the single threshold under both
        rules. The number of such people is returned too.
        """
        covariates = people.covariates.iloc[rows]
        has_known_levels = np.ones(len(rows), dtype=bool)
        for group in analysis.groups:
            for name in group.covariates:
                if is_factor(column := group.sample.covariates[name]):
                    has_known_levels &= covariates[name].isin(column.cat.categories).to_numpy()
        single = self.thresholds(analysis.pooled, covariates)
        specific = single.copy()
        if has_known_levels.any():
            specific[has_known_levels] = self.thresholds(analysis, covariates[has_known_levels])
        # A value that equals its threshold is positive, even if rounding puts it just below.
        slack = NEGLIGIBLE * analysis.groups[0].typical_scale
        marker = analysis.axis.inward(people.marker[rows])
        return marker >= np.array([specific, single]) - slack, int((~has_known_levels).sum())


class _FoldResult(NamedTuple):
    """A fit without one fold gives these results for that fold's rows."""

    is_positive: Array  # (rules, held-out rows)
    n_unknown_levels: int  # the rows with a level that the fit lacks
    converged: bool


def read_rule(
    specificity: object, sensitivity: object, prevalence: object, cost_ratio: object
) -> ThresholdRule:
    """Turn the arguments of `cross_validate` into a way to choose thresholds, or refuse them.

    With the prevalence π, and a missed case costing c false alarms, the expected cost is least
    where the ROC curve has the slope (1 − π) / (π c). With no argument, the rule is Youden's.
    """
    has_rate = specificity is not None or sensitivity is not None
    if has_rate and (prevalence is not None or cost_ratio is not None):
        raise RocregError("A rate and costs ask for different thresholds. Give one of them.")
    if has_rate:
        name, target = one_rate(specificity, sensitivity)
        return ThresholdRule(rate=(name, proportion(name, target)))
    if prevalence is None and cost_ratio is not None:
        raise RocregError("cost_ratio needs prevalence: that where the test will be used.")
    if prevalence is None:
        return ThresholdRule()
    share_diseased = proportion("prevalence", prevalence)
    cost_of_a_miss = 1.0 if cost_ratio is None else positive_number("cost_ratio", cost_ratio)
    return ThresholdRule(slope=(1 - share_diseased) / (share_diseased * cost_of_a_miss))


def default_repeats(analysis: Analysis) -> int:
    """Return how often to deal the folds, so that their luck matters no more in a large study.

    A fold's threshold is off by O(n^(−1/2)), which reclassifies O(√n) of n people at random. Beside
    the sampling variance of a rate, the variance from one dealing so falls as 1 / √n, and the
    number of repeats may do the same.
    """
    n_people = max(min(analysis.independent_sizes), _PEOPLE_FOR_REPEATS)
    return max(round(_REPEATS * np.sqrt(_PEOPLE_FOR_REPEATS / n_people)), 1)


def cross_validate(
    analysis: Analysis,
    rule: ThresholdRule,
    n_folds: int,
    settings: Settings,
) -> pd.DataFrame:
    """Return the held-out sensitivity and specificity of specific thresholds, and of a single one.

    Each fold is classified by a fit to the other folds, and the held-out rows are pooled. That is
    repeated `settings.n_resamples` times. The apparent rates come from the fit to all the rows.
    """
    cohort, n_repeats = analysis.cohort, settings.n_resamples
    people = _people_to_classify(analysis)
    clusters = clusters_of(analysis)
    folds = _rows_of_folds(cohort, clusters, n_folds, settings)
    candidates = tuple(selection.candidates for selection in analysis.selections)
    bare_cohort = replace(cohort, table=Table(pd.DataFrame()))  # workers need no copy of the table
    classify_fold = partial(_classify_fold, bare_cohort, candidates, analysis.options, rule, people)
    results = run_tasks(
        classify_fold,
        folds,
        label="Cross-validation",
        n_jobs=settings.n_jobs,
        progress=settings.progress,
    )
    _warn_of_folds(results)

    # Each row is held out once in each repeat, and counts by the share in which it was positive.
    held_out_rows = np.concatenate(folds)
    is_positive = np.hstack([result.is_positive for result in results])
    times_positive = np.array(
        [np.bincount(held_out_rows, under_rule) for under_rule in is_positive]
    )
    held_out = _rates(analysis, rule, times_positive / n_repeats, clusters)
    with quietly():
        all_rows = np.arange(cohort.nobs)
        is_apparently_positive, _ = rule.classify(analysis.without_bootstrap(), people, all_rows)
    apparent = _rates(analysis, rule, 1.0 * is_apparently_positive, clusters)

    columns = {name: estimate for name, (estimate, _, _) in held_out.items()}
    columns |= {f"{name}_apparent": estimate for name, (estimate, _, _) in apparent.items()}
    for name, (_, lower, upper) in held_out.items():
        columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
    df = counted_df(np.arange(cohort.nobs) >= len(cohort.samples[0]), clusters)
    return with_level(pd.DataFrame({"rule": RULES, **columns}), _level(analysis), df)


def _level(analysis: Analysis) -> float:
    """Return the confidence level of the analysis's bootstrap, or the usual one if it has none."""
    return analysis.bootstrap.calibrated.level if analysis.bootstrap else _DEFAULT_LEVEL


def _people_to_classify(analysis: Analysis) -> People:
    """Read the analysed rows as new people would be read, and refuse if any lacks a covariate."""
    cohort = analysis.cohort
    with quietly():  # the fit has given any warning about these rows
        rows = Table(cohort.table.frame.iloc[cohort.positions])
        # A fold may select a candidate with covariates that the whole table's lacks.
        people = read_people(cohort, analysis.groups, rows, cohort.covariates)
    if not people.complete.all():
        raise RocregError(
            f"A threshold needs the covariates of both formulas, and {(~people.complete).sum()} "
            "rows lack one. A covariate that only the diseased have cannot serve a diagnosis: "
            "leave it out of formula_diseased."
        )
    return people


def _rows_of_folds(
    cohort: Cohort, clusters: Array | None, n_folds: int, settings: Settings
) -> list[Array]:
    """Return the rows of each fold of each repeat. Each repeat has a separate random stream."""
    is_diseased = np.arange(cohort.nobs) >= len(cohort.samples[0])
    units = np.arange(cohort.nobs) if clusters is None else clusters
    folds = []
    for repeat in range(settings.n_resamples):
        rng = np.random.default_rng([settings.entropy, repeat])
        fold_of_row = deal_into_folds(units, is_diseased, n_folds, rng)
        folds += [np.flatnonzero(fold_of_row == fold) for fold in range(n_folds)]
    return folds


def deal_into_folds(
    units: Array, is_diseased: Array, n_folds: int, rng: np.random.Generator
) -> Array:
    """Return a random fold for each row, keeping units whole and giving each fold both groups.

    `units` numbers each row's cluster from 0. They are dealt in turn, like cards: first those with
    only diseased rows, then the mixed ones, and then the rest, each kind in a random order.
    """
    has_nondiseased = np.bincount(units, ~is_diseased) > 0
    has_diseased = np.bincount(units, is_diseased) > 0
    units_in_group = np.array([has_nondiseased.sum(), has_diseased.sum()])
    if units_in_group.min() < n_folds:
        raise RocregError(
            f"n_folds={n_folds} is more than the {units_in_group.min()} rows or clusters of the "
            f"{GROUPS[units_in_group.argmin()]} group, and each fold needs one. Use fewer folds."
        )
    kinds = has_nondiseased.astype(int) - has_diseased  # −1 diseased, 0 mixed, 1 nondiseased
    dealing_order = np.lexsort([rng.random(len(kinds)), kinds])
    fold_of_unit = dealing_order.argsort() % n_folds
    return fold_of_unit[units]


def _classify_fold(
    cohort: Cohort,
    candidates: tuple[list[Candidate], ...],
    options: Options,
    rule: ThresholdRule,
    people: People,
    held_out: Array,
) -> _FoldResult:
    """Fit the model afresh without the `held_out` rows, and classify them by its thresholds."""
    is_training = ~np.isin(np.arange(cohort.nobs), held_out)
    masks = np.split(is_training, [len(cohort.samples[0])])
    samples = tuple(sample.only(mask) for sample, mask in zip(cohort.samples, masks, strict=True))
    try:
        with quietly():
            fitted = Analysis.fit(replace(cohort, samples=samples), candidates, options)
            converged = all(
                group.description.converged for group in (*fitted.groups, *fitted.pooled.groups)
            )
            is_positive, n_unknown_levels = rule.classify(fitted, people, held_out)
    except RocregError as error:
        raise RocregError(
            f"Without one fold the model cannot be fitted. {error} More folds leave more rows."
        ) from None
    return _FoldResult(is_positive, n_unknown_levels, converged)


def _warn_of_folds(results: list[_FoldResult]) -> None:
    """Warn of folds whose fit did not converge, and of held-out rows with an unknown level."""
    if n_unconverged := sum(not result.converged for result in results):
        warn(
            f"The fit did not converge in {n_unconverged} of the {len(results)} folds, so "
            "the held-out rates may be wrong. Use fewer terms.",
            ConvergenceWarning,
        )
    if n_unknown := sum(result.n_unknown_levels for result in results):
        warn(
            f"{n_unknown} times, a held-out row had a factor level that the other folds lacked in "
            "a group, and got the single threshold. Consider merging rare levels."
        )


def _rates(
    analysis: Analysis, rule: ThresholdRule, positive_shares: Array, clusters: Array | None
) -> Quantities:
    """Count the sensitivity and the specificity from how often each row was positive.

    `positive_shares` is (rules, rows). Each rate is returned as (3, rules): the estimate, and the
    lower and upper bounds of Wilson's interval.
    """
    nondiseased, diseased = analysis.cohort.samples
    nondiseased_clusters, diseased_clusters = by_group(analysis, clusters)
    false_alarms, hits = np.split(positive_shares, [len(nondiseased)], axis=1)
    count = partial(
        counted_share,
        level=_level(analysis),
        inflation=1 if rule.rate else _INFLATION_OF_OPTIMUM,
    )
    sensitivities = [count(shares, diseased.weights, diseased_clusters) for shares in hits]
    specificities = [
        count(1 - shares, nondiseased.weights, nondiseased_clusters) for shares in false_alarms
    ]
    return {"sensitivity": np.transpose(sensitivities), "specificity": np.transpose(specificities)}
