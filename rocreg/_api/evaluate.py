"""Thresholds on any table, with no model."""

from typing import Any

import numpy as np
import pandas as pd

from rocreg._cohort.cohort import Cohort, Reading
from rocreg._cohort.prognosis import Prognosis, read_study
from rocreg._data.columns import labels
from rocreg._data.detection_limits import read_limits, written
from rocreg._data.grades import Grades
from rocreg._data.rules import read_thresholds, thresholds_for, zone_ends
from rocreg._data.status import read_units
from rocreg._data.table import Table, as_frame, spelt
from rocreg._diagnostics.thin_follow_up import few_followed, thin_follow_up
from rocreg._errors import DataWarning, RocregError, listed, warn
from rocreg._formula.candidates import read_models
from rocreg._formula.scope import callers_scope
from rocreg._inference.evaluation import BETWEEN, Classified, counts_and_rates, with_zone
from rocreg._inference.misapplied import warn_if_misapplied
from rocreg._support.arguments import choice, proportion
from rocreg._support.types import Array

_EQUAL = 1e-12  # relative: interpolation may move a threshold off the value that it equals


def evaluate(
    threshold: Any,
    data: Any,
    *,
    marker: str,
    disease: str,
    case: Any = None,
    direction: str = "higher",
    by: str | None = None,
    steps: bool = False,
    prevalence: float | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    detection_limits: tuple[float | None, float | None] | None = None,
    missing: str = "drop",
    confidence_level: float = 0.95,
    time: str | None = None,
    horizon: float | None = None,
    censored: Any = None,
    censoring_formula: str | None = None,
) -> pd.DataFrame:
    """Count how a threshold does in a table of people, such as another hospital's.

    A value equal to the threshold is positive.

    Parameters
    ----------
    threshold : float, a level, DataFrame or dict of columns
        One for all, or a table of covariates and ``threshold``, such as
        :meth:`ROCResults.threshold` gives. Between its rows the threshold is linear, except in
        a code such as a stage: two values, or up to ten that span less than 10. For a marker of
        ordered levels, a missing threshold calls nobody positive. A table with ``rule_out`` and
        ``rule_in``, such as :meth:`ROCResults.grey_zone` gives, is counted in three zones.
    data : DataFrame or dict of columns
        With only nondiseased people, or only diseased ones, it gives their one rate.
    marker : str
        Its column, in the unit of the thresholds. It may be an ordered categorical.
    disease, case, direction, weights, detection_limits, missing
        As in :func:`rocreg.fit`. ``case=[]`` says that no row is a case.
    by : str, optional
        A column, each of whose levels gets a row.
    steps : bool
        Each row of the table holds up to the next, as for age bands, and the last from there on.
        To close the last band, add a row whose threshold is missing.
    prevalence : float, optional
        For the predictive values. By default they are counted in `data`, which suits a cohort but
        not a case-control study.
    cluster : str, optional
        The column that identifies a patient who has several rows.
    confidence_level : float
    time, horizon, censored, censoring_formula
        For an event by a horizon, as in :func:`rocreg.fit`. There is no formula here, so the
        censoring weights are by default Kaplan-Meier's, within each level of `by`. The intervals
        take them as known.

    Returns
    -------
    DataFrame
        The numbers of rows ``tp``, ``fp``, ``fn`` and ``tn``. Then ``sensitivity``,
        ``specificity``, ``ppv``, ``npv``, ``lr_positive`` and ``lr_negative``, which take any
        weights, each with its interval. Last ``n_uncovered``: the people left out, with a warning,
        because the table has no threshold for their covariates. With `time` there is also
        ``n_censored``: those censored before the horizon, for whom the weights make up.

        With two thresholds, ``tp``, ``fp``, ``specificity``, ``ppv`` and ``lr_positive`` are those
        of ruling in, and the others those of ruling out. The people between the two are counted in
        ``n_between``, and their shares are ``between_nondiseased``, ``between_diseased`` and
        ``between``.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> bands = {"age": [40, 60, 70], "threshold": [8, 10, 12]}
    >>> found = rocreg.evaluate(bands, men, marker="psa", disease="gleason7", steps=True)
    >>> found[["tp", "fp", "fn", "tn"]].sum(axis=1).item()
    97
    """
    sign = 1 if choice("direction", direction, ("higher", "lower")) == "higher" else -1
    if not isinstance(steps, bool | np.bool_):
        raise RocregError(f"steps must be True or False, not {steps!r}.")
    level = proportion("confidence_level", confidence_level)
    share = None if prevalence is None else proportion("prevalence", prevalence)
    table = Table(as_frame(data))
    marker = table.require(marker, "marker")
    reading = Reading(
        choice("missing", missing, ("drop", "raise")),
        read_limits(detection_limits),
        None if weights is None else table.require(weights, "weights"),
        Grades.of(table[marker], marker),
        needs_both=False,
    )
    models = read_models(table, {}, f"{spelt(marker)} ~ 1", None, None, None)
    prognosis = Prognosis(time, horizon, censored, censoring_formula, callers_scope())
    cohort = read_study(table, models, table.require(disease, "disease"), case, reading, prognosis)
    rules = zone_ends(read_thresholds(threshold, table))
    thresholds = _each_persons(rules, cohort, steps, sign, missing)
    for message in thin_follow_up(cohort):
        warn(message, DataWarning)
    results = [_results(cohort, own, sign, cluster) for own in thresholds]
    is_covered = ~np.isnan(thresholds).max(axis=0)
    values = np.concatenate([sample.marker for sample in cohort.samples])[is_covered]
    tests = [own.only(is_covered) for own in results]
    warn_if_misapplied(rules, tests, values, thresholds[:, is_covered], marker, direction)

    def row(is_member: Array, where: str = "") -> dict[str, Any]:
        """`is_member` has a value for each row of the table, and `where` says which those are."""
        members = is_member[cohort.positions]
        own = [test.only(members & is_covered) for test in results]
        if where and cohort.follow_up is not None:
            of_level = cohort.follow_up.only(np.flatnonzero(is_member))
            if message := few_followed(of_level, where):
                warn(message, DataWarning)
            if censoring_formula is None and own[0].weights is not None:
                places = of_level.places_of(cohort.positions[members & is_covered])
                own = [test._replace(weights=of_level.weights[places]) for test in own]
        counted = counts_and_rates(own[0], share, level)
        if len(own) > 1:
            counted = with_zone(counted, own[0], own[1], share, level)
        if not all(map(len, cohort.samples)):  # the rows say nothing of predictive values
            counted |= {name: np.nan for name in counted if name.startswith(("ppv", "npv"))}
            counted |= {name: np.nan for name in BETWEEN if name in counted}
        counted["n_uncovered"] = int((members & ~is_covered).sum())
        if (follow_up := cohort.follow_up) is not None:
            early = follow_up.positions[follow_up.outcomes.is_censored_early]
            counted["n_censored"] = int(is_member[early].sum())
        return counted

    if by is None:
        return pd.DataFrame([row(np.ones(len(table.frame), dtype=bool))])
    by = table.require(by, "by")
    factor = labels(table[by], by, keep_text=True)
    # People without a value get a row of their own, so that the counts add up.
    codes = sorted(np.unique(factor.codes[cohort.patients]), key=lambda code: (code < 0, code))
    levels = [factor.categories[code] if code >= 0 else None for code in codes]
    pairs = zip(codes, levels, strict=True)
    found = pd.DataFrame(
        [row(factor.codes == code, f" with {by} = {name}") for code, name in pairs]
    )
    found.insert(0, f"{by}_data" if by in found else by, levels)
    return found


def _each_persons(
    rules: list[Table], cohort: Cohort, steps: bool, sign: int, missing: str
) -> Array:
    """The (rules, rows of the cohort) thresholds, with NaN where there is none."""
    people = Table(cohort.table.frame.iloc[cohort.positions])
    found = np.array(
        [thresholds_for(own, people, cohort.marker.grades, steps, sign) for own in rules]
    )
    if (sign * found[0] > sign * found[-1]).any():
        raise RocregError(
            f"rule_out lies {'above' if sign > 0 else 'below'} rule_in, which suits a marker whose "
            f"{'lower' if sign > 0 else 'higher'} values mean disease. Check direction=."
        )
    if (is_uncovered := np.isnan(found).any(axis=0)).any():
        rows = listed(cohort.table.frame.index[np.sort(cohort.positions[is_uncovered])])
        cause = (
            f"{is_uncovered.sum()} of the {cohort.nobs} people (rows {rows}) have no threshold: a "
            "covariate is missing, outside the table's range, or a level or code that it lacks."
        )
        if is_uncovered.all() or (missing == "raise" and _has_gaps(rules[0], people)):
            raise RocregError(f"{cause} Check the covariates, or extend the table of thresholds.")
        warn(f"{cause} They are left out, and counted in n_uncovered.", DataWarning)
    low, high = cohort.limits
    if ((found < low) | (found > high)).any():
        warn(
            f"Some thresholds lie beyond {written(cohort.limits)}, where values cannot be told "
            "apart: all count as the limit."
        )
    return found


def _has_gaps(rule: Table, people: Table) -> bool:
    return any(people[name].isna().any() for name in rule.names if name in people)


def _results(cohort: Cohort, thresholds: Array, sign: int, cluster: object) -> Classified:
    table, used = cohort.table, cohort.positions
    values = np.concatenate([sample.marker for sample in cohort.samples])
    weights = [sample.weights for sample in cohort.samples if sample.weights is not None]
    clusters = None
    if cluster is not None:
        name = table.require(cluster, "cluster")
        clusters = read_units(table[name], name, used, "cluster")[used]
    return Classified(
        is_diseased=np.arange(cohort.nobs) >= len(cohort.samples[0]),
        is_positive=sign * (values - thresholds) >= -_EQUAL * np.abs(values),
        weights=np.concatenate(weights) if weights else None,
        clusters=clusters,
    )
