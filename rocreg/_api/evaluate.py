"""`evaluate` counts the true and false results of thresholds in any table, with no model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.table_notes import with_level
from rocreg._cohort.cohort import Cohort, Reading
from rocreg._cohort.prognosis import Prognosis, read_study
from rocreg._data.columns import cell, distinct, labels
from rocreg._data.detection_limits import clipped, read_limits, tightest, written
from rocreg._data.meaning import Meaning, limits_in
from rocreg._data.missing_codes import codes_error, codes_in_marker
from rocreg._data.rules import (
    covariate_names,
    read_thresholds,
    thresholds_for,
    with_names_of,
    zone_ends,
)
from rocreg._data.status import read_units, read_weights
from rocreg._data.table import Table, as_frame, spelt
from rocreg._diagnostics.thin_follow_up import few_followed, thin_follow_up
from rocreg._errors import DataWarning, RocregError, listed, quietly, warn
from rocreg._formula.candidates import read_models
from rocreg._formula.scope import callers_scope
from rocreg._inference.evaluation import (
    BETWEEN,
    Classified,
    counted_df,
    counts_and_rates,
    with_zone,
)
from rocreg._inference.misapplied import warn_if_misapplied
from rocreg._support.arguments import choice, proportion
from rocreg._support.types import Array

# A value equals its threshold within this relative distance. Interpolating in a table of thresholds
# can move one off the value that it should equal, by rounding error.
_EQUAL = 1e-12


def evaluate(
    threshold: Any,
    data: Any,
    *,
    marker: str,
    disease: str,
    case: Any = None,
    control: Any = None,
    direction: str | None = None,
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
    competing: Any = None,
    censoring_formula: str | None = None,
) -> pd.DataFrame:
    """Count the true and false results of a threshold in a table of people.

    The table may be another hospital's, since no model is needed. A value equal to the threshold is
    positive.

    A counted rate has Wilson's interval. With weights or clusters, that is taken for the effective
    number of rows, and with Student's t in place of the normal quantile.

    Parameters
    ----------
    threshold : float, a level, DataFrame or dict of columns
        It is one value for everybody, or a table of covariates and ``threshold``, such as
        :meth:`ROCResults.threshold` gives. Between the table's rows the threshold is interpolated
        linearly, except along a covariate that looks like a code, such as a stage. That is one
        with two values, or with up to ten that span less than 10. For a marker of
        ordered levels, a missing threshold calls nobody positive. A table with ``rule_out`` and
        ``rule_in``, such as :meth:`ROCResults.grey_zone` gives, is counted in three zones.
        The package's tables say in ``positive_if`` which side is positive and on what scale, and
        in ``rating_order`` how a rating's levels rise. That is obeyed, or the call is refused.
        If a threshold reaches a detection limit, they state it in ``detection_limits``, which holds
        unless you give that argument. If a measurement such as gestational week might pass for a
        code, or site numbers for a measurement, they list the measurements in ``interpolated``.
    data : DataFrame or dict of columns
        The people. If all are nondiseased, only the specificity is counted, and if all are
        diseased, only the sensitivity.
    marker : str
        The marker's column, in the unit of the thresholds. It may be an ordered categorical. For
        thresholds of ``log(psa)``, put the logs in a column named ``"log(psa)"``, and give that.
    disease, case, control, weights, detection_limits, missing
        As in :func:`rocreg.fit`. ``case=[]`` says that no row is a case.
    direction : {"higher", "lower"}, optional
        The side that is positive. By default it is the one that the table of thresholds states,
        and otherwise "higher".
    by : str, optional
        A column, each of whose levels gets a row, even if none of its people can be counted.
    steps : bool
        Do not interpolate. Each row's threshold applies up to the next row's covariate value, as
        for age bands, and the last applies from there on.
        To close the last band, add a row whose threshold is missing.
    prevalence : float, optional
        The prevalence for the predictive values. By default they are counted in `data`, which
        suits a cohort but not a case-control study.
    cluster : str, optional
        The column that identifies a patient who has several rows.
    confidence_level : float
        The level of the intervals.
    time, horizon, censored, competing, censoring_formula
        For an event by a horizon, as in :func:`rocreg.fit`. There is no formula here, so the
        censoring weights are by default Kaplan-Meier's, within each level of `by`. The intervals
        take them as known.

    Returns
    -------
    DataFrame
        The numbers of rows ``tp``, ``fp``, ``fn`` and ``tn``. Then ``sensitivity``,
        ``specificity``, ``ppv``, ``npv``, ``lr_positive`` and ``lr_negative``, which take any
        weights, each with its interval. Then ``n_uncovered``: the people left out, with a warning,
        because the table has no threshold for their covariates. With `time` there is also
        ``n_censored``: those censored before the horizon, for whom the weights make up.

        Last is ``n_dropped``, the other rows that were not counted, and then its parts. Each row is
        put down to its first cause: ``n_no_marker``; with `weights`, ``n_no_weight`` (missing or
        0); with `time`, ``n_no_follow_up`` (no time, or no covariate of censoring); and
        ``n_no_status``. So the counts add up to the rows of `data`.

        With two thresholds, ``tp``, ``fp``, ``specificity``, ``ppv`` and ``lr_positive`` are those
        of ruling in, and the others those of ruling out. The people between the two are counted in
        ``n_between``, and their shares are ``between_nondiseased``, ``between_diseased`` and
        ``between``.

    References
    ----------
    Wilson (1927), Journal of the American Statistical Association 22, 209–212, as cited in the
    documentation of ``proportion_ci`` for ``scipy.stats.binomtest``.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> bands = {"age": [40, 60, 70], "threshold": [8, 10, 12]}
    >>> counts = rocreg.evaluate(bands, men, marker="psa", disease="gleason7", steps=True)
    >>> counts[["tp", "fp", "fn", "tn"]].sum(axis=1).item()
    97
    """
    if direction is not None:
        direction = choice("direction", direction, ("higher", "lower"))
    if not isinstance(steps, bool | np.bool_):
        raise RocregError(f"steps must be True or False, not {steps!r}.")
    level = proportion("confidence_level", confidence_level)
    prevalence = None if prevalence is None else proportion("prevalence", prevalence)

    table = Table(as_frame(data))
    marker = table.require(marker, "marker")
    rule = read_thresholds(threshold, table)
    meaning = Meaning.stated_in(rule)
    sign = meaning.sign(direction)
    meaning.check_marker(table, marker)
    reading = Reading(
        choice("missing", missing, ("drop", "raise")),
        read_limits(detection_limits),
        None if weights is None else table.require(weights, "weights"),
        meaning.grades(rule, table[marker], marker),
        needs_both=False,
    )
    models = read_models(table, {}, f"{spelt(marker)} ~ 1", None, None, None)
    prognosis = Prognosis(time, horizon, censored, censoring_formula, callers_scope(), competing)
    disease = table.require(disease, "disease")
    cohort = read_study(table, models, disease, case, reading, prognosis, control=control)

    # There is one rule, or one that rules out and one that rules in.
    rules = zone_ends(rule)
    thresholds = _personal_thresholds(rules, cohort, steps, sign)
    _check_coverage(thresholds, rules[0], cohort, missing)
    _warn_if_beyond_limits(thresholds, cohort)
    for message in thin_follow_up(cohort):
        warn(message, DataWarning)

    values = np.concatenate([sample.marker for sample in cohort.samples])
    _refuse_codes(values, marker, cohort)
    if detection_limits is None:
        values = clipped(values, tightest(*map(limits_in, rules)))
    results = [_classify(cohort, values, of_rule, sign, cluster) for of_rule in thresholds]
    is_covered = np.isnan(thresholds).sum(axis=0) == 0
    covered_results = [result.only(is_covered) for result in results]
    warn_if_misapplied(covered_results, marker, None if meaning.direction else sign)

    tally = _Tally(
        cohort,
        results,
        is_covered,
        _dropped_rows(cohort),
        prevalence,
        level,
        censoring_formula is None,
    )
    if by is None:
        counts = pd.DataFrame([tally.row(np.ones(len(table.frame), dtype=bool))])
    else:
        counts = _count_by_level(tally, table, table.require(by, "by"))
    return with_level(counts, level, counted_df(results[0].is_diseased, results[0].clusters))


@dataclass(frozen=True)
class _Tally:
    """A tally holds everybody's test results, and counts them in any subgroup of the table."""

    cohort: Cohort
    results: list[Classified]  # for each rule, of all the cohort's rows
    is_covered: Array  # (cohort's rows,): the person has a threshold under every rule
    dropped: dict[str, Array]  # for each cause, a mask of the user's rows that it dropped
    prevalence: float | None
    confidence_level: float
    reweights_subgroups: bool  # each subgroup gets Kaplan-Meier censoring weights of its own

    def row(self, in_subgroup: Array, where: str = "") -> dict[str, Any]:
        """Return the counts, rates and intervals of a subgroup, as one row of `evaluate`'s table.

        `in_subgroup` marks rows of the user's table. `where` names them for a warning, as in
        " with sex = Male", and is empty for the whole table.
        """
        cohort, follow_up = self.cohort, self.cohort.follow_up
        is_member = in_subgroup[cohort.positions]
        is_counted = is_member & self.is_covered
        results = [result.only(is_counted) for result in self.results]
        if where and follow_up is not None and in_subgroup[cohort.patients].any():
            subgroup_follow_up = follow_up.only(np.flatnonzero(in_subgroup))
            if message := few_followed(subgroup_follow_up, where):
                warn(message, DataWarning)
            if self.reweights_subgroups and results[0].weights is not None:
                places = subgroup_follow_up.places_of(cohort.positions[is_counted])
                weights = subgroup_follow_up.weights[places]
                results = [result._replace(weights=weights) for result in results]

        row = self._counts_and_rates(results)
        row["n_uncovered"] = int((is_member & ~self.is_covered).sum())
        if follow_up is not None:
            censored_positions = follow_up.positions[follow_up.outcomes.is_censored_early]
            row["n_censored"] = int(in_subgroup[censored_positions].sum())
        n_dropped = {cause: int(mask[in_subgroup].sum()) for cause, mask in self.dropped.items()}
        return row | {"n_dropped": sum(n_dropped.values())} | n_dropped

    def _counts_and_rates(self, results: list[Classified]) -> dict[str, Any]:
        """Return the counts and rates of one rule's results, or of two with the zone between."""
        row = counts_and_rates(results[0], self.prevalence, self.confidence_level)
        if len(results) > 1:
            ruling_out, ruling_in = results
            row = with_zone(row, ruling_out, ruling_in, self.prevalence, self.confidence_level)
        if not all(map(len, self.cohort.samples)):
            # One group alone says nothing of predictive values, or of a share of everybody.
            row |= {name: np.nan for name in row if name.startswith(("ppv", "npv"))}
            row |= {name: np.nan for name in BETWEEN if name in row}
        return row


def _count_by_level(tally: _Tally, table: Table, by: str) -> pd.DataFrame:
    """Return the table of `evaluate` with a row for each level of the column `by`.

    People without a value get a last row of their own, so that the counts add up.
    """
    factor = labels(table[by], by, keep_text=True)
    present_codes = np.unique(factor.codes)
    levels, rows = [], []
    for code in sorted(present_codes, key=lambda code: (code < 0, code)):  # −1 is a missing value
        level = factor.categories[code] if code >= 0 else None
        levels.append(level)
        rows.append(tally.row(factor.codes == code, f" with {by} = {level}"))
    counts = pd.DataFrame(rows)
    counts.insert(0, f"{by}_data" if by in counts else by, levels)
    return counts


def _dropped_rows(cohort: Cohort) -> dict[str, Array]:
    """Return a mask of the user's rows for each cause of dropping one, by its column's name.

    A row with several causes has only the first. A row that lacks nothing else lacks its status.
    """
    table, coding = cohort.table, cohort.coding
    with quietly():  # the cohort has given any warning about the marker
        (marker,) = cohort.marker.columns(table).values()
    causes = {"n_no_marker": np.isnan(marker)}
    if coding.weights is not None:
        causes["n_no_weight"] = ~(read_weights(table[coding.weights], coding.weights) > 0)
    if coding.time is not None:
        gaps = [_is_empty(table[name], name) for name in (coding.time, *coding.of_censoring)]
        causes["n_no_follow_up"] = np.any(gaps, axis=0)
    causes["n_no_status"] = np.ones(len(marker), dtype=bool)

    is_unexplained = ~np.isin(np.arange(len(marker)), cohort.patients)
    dropped = {}
    for cause, has_cause in causes.items():
        dropped[cause] = is_unexplained & has_cause
        is_unexplained = is_unexplained & ~has_cause
    return dropped


def _is_empty(column: pd.Series, name: str) -> Array:
    """Mark the cells of a column that are missing or blank."""
    codes, values = distinct(column, name)
    return np.array([*(cell(value) is None for value in values), True])[codes]


def _people(cohort: Cohort) -> Table:
    """Return the rows of the user's table that are in the cohort, in the cohort's order."""
    return Table(cohort.table.frame.iloc[cohort.positions])


def _personal_thresholds(rules: list[Table], cohort: Cohort, steps: bool, sign: int) -> Array:
    """Return each person's threshold under each rule, or NaN where the rule has none for them.

    The shape is (rules, cohort's rows). `sign` is 1 if higher values mean disease, and else −1.
    """
    people = _people(cohort)
    thresholds = np.array(
        [thresholds_for(rule, people, cohort.marker.grades, steps, sign) for rule in rules]
    )
    rule_out, rule_in = thresholds[0], thresholds[-1]
    if (sign * rule_out > sign * rule_in).any():
        raise RocregError(
            f"rule_out lies {'above' if sign > 0 else 'below'} rule_in, which suits a marker whose "
            f"{'lower' if sign > 0 else 'higher'} values mean disease. Check direction=."
        )
    return thresholds


def _check_coverage(thresholds: Array, rule: Table, cohort: Cohort, missing: str) -> None:
    """Warn of people whose thresholds, of shape (rules, cohort's rows), are NaN.

    It is an error if nobody has a threshold, or if a covariate of the `rule` has missing values and
    `missing` is "raise".
    """
    is_uncovered = np.isnan(thresholds).any(axis=0)
    if not is_uncovered.any():
        return
    rows = listed(cohort.table.frame.index[np.sort(cohort.positions[is_uncovered])])
    cause = (
        f"{is_uncovered.sum()} of the {cohort.nobs} people (rows {rows}) have no threshold: a "
        "covariate is missing, outside the table's range, or a level or code that it lacks. A "
        "number with few values, close together, is taken for a code, unless the thresholds list "
        """all their measurements in a column "interpolated", as in '["age"]'."""
    )
    people = with_names_of(rule, _people(cohort))
    names = covariate_names(rule, people)
    lacks_covariate = any(people[name].isna().any() for name in names)
    if is_uncovered.all() or (missing == "raise" and lacks_covariate):
        raise RocregError(f"{cause} Check the covariates, or extend the table of thresholds.")
    warn(f"{cause} They are left out, and counted in n_uncovered.", DataWarning)


def _refuse_codes(values: Array, marker: str, cohort: Cohort) -> None:
    """Refuse codes such as 999 among the marker's `values`, unless at a detection limit."""
    low, high = cohort.limits
    codes = [code for code in codes_in_marker(values) if low < code < high]
    if codes and cohort.marker.grades is None:
        middle = np.median(values[~np.isin(values, codes)])
        low = values.min() if codes[0] < middle else low
        high = values.max() if codes[-1] > middle else high
        limits = tuple(float(limit) if np.isfinite(limit) else None for limit in (low, high))
        raise codes_error(marker, values, codes, f"pass detection_limits={limits}")


def _warn_if_beyond_limits(thresholds: Array, cohort: Cohort) -> None:
    """Warn of thresholds beyond a detection limit, where all values are recorded alike."""
    low, high = cohort.limits
    if ((thresholds < low) | (thresholds > high)).any():
        warn(
            f"Some thresholds lie beyond {written(cohort.limits)}, where values cannot be told "
            "apart: all count as the limit."
        )


def _classify(
    cohort: Cohort, values: Array, thresholds: Array, sign: int, cluster: object
) -> Classified:
    """Return each person's true status and test result, with any weight and cluster.

    The marker's `values` and the `thresholds` are (cohort's rows,), with the nondiseased first.
    """
    weights = [sample.weights for sample in cohort.samples if sample.weights is not None]
    clusters = None
    if cluster is not None:
        name = cohort.table.require(cluster, "cluster")
        units = read_units(cohort.table[name], name, cohort.positions, "cluster")
        clusters = units[cohort.positions]
    return Classified(
        is_diseased=np.arange(cohort.nobs) >= len(cohort.samples[0]),
        is_positive=sign * (values - thresholds) >= -_EQUAL * np.abs(values),
        weights=np.concatenate(weights) if weights else None,
        clusters=clusters,
    )
