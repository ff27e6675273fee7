"""This table holds a model against another cohort, and says in plain words what it finds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis.by_levels import read_levels
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.new_rows import NewRows, read_new_rows, read_real
from rocreg._analysis.other_unit import OTHER_UNIT_FACTOR, refuse_other_unit
from rocreg._analysis.scores import warn_if_extrapolated, warn_if_impossible
from rocreg._cohort.cohort import Cohort
from rocreg._data.table import Table
from rocreg._errors import DataWarning, RocregError, warn
from rocreg._inference.looks import Look, clear_looks
from rocreg._inference.other_cohort import (
    Overrides,
    count_left_out,
    read_clusters,
    read_other_cohort,
)
from rocreg._inference.validation import (
    CHANCE_OF_ALARM,
    MEASURES,
    SPECIFICITY,
    TOO_FAR,
    Measured,
    NewPeople,
    Validation,
)
from rocreg._resampling.sampling import FEW_PEOPLE
from rocreg._support.types import Array

# A rule calls almost nobody positive if it does so for less than this share of each group. That is
# half of what it was meant to call positive among the nondiseased alone.
_ALMOST_NOBODY = (1 - SPECIFICITY) / 2
# Values in another unit are this many standard deviations off. A median near 0 doubles by chance.
_OTHER_UNIT_SHIFT = 1.0

# This measure alone needs the model of the diseased at the covariates of the controls.
_NEEDS_RATIO = "calibration_slope"
_OF_REFERENCE = ("z_mean", "z_sd", "specificity")  # these need no model of the diseased
_RATES = ("specificity", "sensitivity")
_AS_EXPECTED = "As expected."
_CONVERT = "Convert the column, and validate again, or use recalibrate."
_NUMBER_COLUMNS = ["expected", "counted", "counted_lower", "counted_upper", "nobs", "n_outside"]


class _Study(NamedTuple):
    """This is the other study, as the model has read it."""

    cohort: Cohort
    rows: NewRows
    people: NewPeople
    is_outside: Array  # (people,): whether the covariates lie outside the model's


def validate(
    model: FittedModel,
    table: Table,
    overrides: Overrides,
    *,
    by: object,
    cluster: object,
    real: object,
    level: float,
) -> pd.DataFrame:
    """Return what the model expects in another cohort, and what is counted there, by measure.

    Each row has an interval of the confidence `level` around the counted value, and a finding in
    words. Clear differences also give a warning. `overrides` says where the new `table` is coded
    otherwise than the study's, and `cluster` may name its column of related rows. `real` names the
    columns whose odd values are neither missing-value codes nor in another unit. With `by`, each
    level of that column has its own rows.
    """
    real_columns = read_real(model, real)
    new_rows = read_new_rows(model, table, real_columns)
    refuse_other_unit(model, table, new_rows, real_columns)
    cohort = read_other_cohort(model, table, new_rows, overrides)
    people = NewPeople.of(model, cohort, new_rows, read_clusters(model, cohort, cluster))
    study = _Study(cohort, new_rows, people, _warn_of_people(model, cohort, people))
    if by is None:
        report, alarms = _report_on_all(model, study, level)
    else:
        report, alarms = _report_by_level(model, study, table, table.require(by, "by"), level)
    if alarms:
        is_of_unit = any(_CONVERT in alarm for alarm in alarms)
        findings = " ".join(alarms) + ("" if is_of_unit else _advice_on_model(model))
        warn(f"The model does not carry over in full. {findings}", DataWarning)
    if finding := _nobody_finding(people):
        warn(finding, DataWarning)
    return report


def _report_on_all(
    model: FittedModel, study: _Study, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of all the people, and its clear findings, with those of the looks."""
    results = Validation(model, study.people).measured()
    everybody = np.ones(len(study.cohort.table.frame), dtype=bool)
    report, alarms = _report(model, study, everybody, results, level, n_levels=1)
    if not any(_CONVERT in alarm for alarm in alarms):
        for look in clear_looks(model, study.people, results):
            alarms.append(look_in_words(look))
            _add_finding(report, [look.measure], alarms[-1])
    return report, alarms


def _report_by_level(
    model: FittedModel, study: _Study, table: Table, name: str, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table with rows for each level of a column, and its clear findings.

    The rows in which the column is empty come last, as a level of their own.
    """
    if name in model.cohort.marker.uses:
        raise RocregError(
            f"by={name!r} would choose people by their marker, and no model fits such a part. "
            "Name another column, such as a covariate or a centre."
        )
    codes, labels = read_levels(model.cohort, table, name, np.arange(len(table.frame)))
    present = sorted(set(codes), key=lambda code: (code < 0, code))
    follows_covariate = name in model.cohort.covariates
    reports, alarms = [], []
    for code in present:
        is_member = (codes == code)[study.cohort.positions]
        results = Validation.of_part(
            model, study.people, is_member, follows_covariate=follows_covariate
        ).measured()
        part = study._replace(
            people=study.people.only(is_member), is_outside=study.is_outside[is_member]
        )
        report, findings = _report(model, part, codes == code, results, level, len(present))
        label = labels[code] if code >= 0 else None
        report.insert(0, f"{name}_data" if name in report else name, label)
        reports.append(report)
        if findings:
            where = f"Where {name} is {label if code >= 0 else 'empty'}:"
            alarms.append(" ".join([where, *findings]))
    return pd.concat(reports, ignore_index=True), alarms


def _report(
    model: FittedModel,
    study: _Study,
    among: Array,
    results: dict[str, Measured],
    level: float,
    n_levels: int,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of the `results` of a study's people, and the findings that are clear.

    `among` marks the table's rows that they come from. The measures of all `n_levels` such tables
    share one chance of a false alarm, by Bonferroni's rule.
    """
    cohort, new_rows, people, is_outside = study
    names = _OF_REFERENCE if model.is_reference else MEASURES
    clear_level = 1 - CHANCE_OF_ALARM / (len(names) * n_levels)
    # With most people outside the model's range, it is rather a covariate that has another unit.
    is_inside = 2 * is_outside.sum() < len(is_outside)
    unit_finding = _unit_finding(model, people, results) if is_inside else ""
    rows, alarms = [], []
    for name in names:
        result = results.get(name)
        if result is None:
            reason = _why_absent(cohort, people, results, is_part=n_levels > 1)
            rows.append({"nobs": 0, "n_outside": 0, "finding": reason})
            continue
        if result.differs(clear_level):
            is_of_unit = unit_finding and name == "z_mean"
            finding = unit_finding if is_of_unit else _clear_finding(name, result)
            alarms.append(finding)
        elif result.differs(level):
            side = "Higher" if result.counted > result.expected else "Lower"
            finding = f"{side} than expected, but that may be chance."
        else:
            finding = _AS_EXPECTED
        is_counted = np.isin(people.is_diseased, result.groups)
        if name == _NEEDS_RATIO:
            is_counted &= people.suits_both
        rows.append(_numbers(result, level, is_counted, is_outside) | {"finding": finding})

    report = pd.DataFrame(rows, columns=[*_NUMBER_COLUMNS, "finding"])
    left_out = pd.DataFrame(
        count_left_out(cohort, new_rows, among, needs_ratio=name == _NEEDS_RATIO) for name in names
    )
    report.insert(len(_NUMBER_COLUMNS), "n_left_out", left_out.sum(axis=1))
    report.insert(0, "measure", names)
    if (follow_up := cohort.follow_up) is not None:
        left_early = follow_up.outcomes.is_censored_early & among[follow_up.positions]
        report["n_censored"] = int(left_early.sum())
    if finding := _nobody_finding(people):
        _add_finding(report, [name for name in _RATES if name in results], finding)
    return report.join(left_out), [unit_finding] if unit_finding and alarms else alarms


def _add_finding(report: pd.DataFrame, measures: list[str], finding: str) -> None:
    """Add a sentence to the findings of some measures. It takes the place of "As expected."."""
    is_chosen = report["measure"].isin(measures)
    report.loc[is_chosen, "finding"] = [
        finding if earlier == _AS_EXPECTED else f"{earlier} {finding}"
        for earlier in report.loc[is_chosen, "finding"]
    ]


def look_in_words(look: Look) -> str:
    """Return a sentence that says where a look found a misfit, and what it is."""
    finding = _clear_finding(look.measure, look.result, is_local=True)
    return f"{look.where[0].upper()}{look.where[1:]}, {finding[0].lower()}{finding[1:]}"


def _nobody_finding(people: NewPeople) -> str:
    """Return a finding if the validated rule calls almost nobody positive, or else "".

    A few controls may all be negative by chance. So if there are no cases, the model must expect
    it too.
    """
    groups = [members for members in (~people.is_diseased, people.is_diseased) if members.any()]
    chances = [(people.is_positive, members) for members in groups]
    if len(groups) == 1 and not people.is_diseased.any():
        chances.append((1 - people.specificity, groups[0]))
    shares = [np.average(of[members], weights=people.weights[members]) for of, members in chances]
    if not shares or max(shares) >= _ALMOST_NOBODY:
        return ""
    return (
        f"The threshold for {SPECIFICITY:.0%} specificity calls almost nobody positive "
        f"({people.is_positive.sum():.0f} of {len(people.marker)} people), so a high specificity "
        "says nothing in its favour."
    )


def _numbers(
    result: Measured, level: float, is_counted: Array, is_outside: Array
) -> dict[str, object]:
    """Return one measure's numbers by column: its values, its interval, and whom it counts.

    The masks mark the people that it counts, and those with covariates outside the model's.
    """
    lower, upper = result.bounds(level)
    return {
        "expected": result.expected,
        "counted": result.counted,
        "counted_lower": lower,
        "counted_upper": upper,
        "nobs": int(is_counted.sum()),
        "n_outside": int(is_outside[is_counted].sum()),
    }


def _advice_on_model(model: FittedModel) -> str:
    """Return a sentence that advises the default model, if this one's errors have one shape."""
    if not model.kind.has_one_shape:
        return ""
    return (
        " The cause may also be the model, if the marker is skewed or its spread changes: "
        "see whether the default model, without errors and method, carries over."
    )


def _warn_of_people(model: FittedModel, cohort: Cohort, people: NewPeople) -> Array:
    """Warn of a new cohort's small groups, impossible values, and covariates outside the model's.

    Return the mask of the people whose covariates lie outside the range of the fit.
    """
    for sample in cohort.samples:
        if 0 < len(sample) < FEW_PEOPLE:
            warn(
                f"data has only {len(sample)} {sample.name} people. With fewer than {FEW_PEOPLE}, "
                "the intervals that rest on them cannot be trusted.",
                DataWarning,
            )
    warn_if_impossible(model, people.marker)
    in_order = np.argsort(cohort.positions)  # so that the warning lists the rows as the table does
    labels = cohort.table.frame.index[cohort.positions[in_order]]
    is_outside = np.empty(len(in_order), dtype=bool)
    is_outside[in_order] = warn_if_extrapolated(
        model, people.covariates.iloc[in_order], people.suits_both[in_order], labels
    )
    return is_outside


def _why_absent(
    cohort: Cohort, people: NewPeople, results: dict[str, Measured], *, is_part: bool
) -> str:
    """Return the reason why some measure is missing from the `results` of a cohort, or a part."""
    if "z_mean" in results and abs(results["z_mean"].counted) > TOO_FAR:
        return "Not counted: most values lie beyond the model's. Remove the shift first."
    for place, sample in enumerate(cohort.samples):
        if not (people.is_diseased == place).any():
            condition = " with all that the model needs" if sample.n_dropped else ""
            place_name = "this level" if is_part else "data"
            return f"Not counted: {place_name} has no {sample.name} people{condition}."
    if not people.most_controls_have_ratios:
        return "Not counted: most nondiseased people lack a covariate of formula_diseased."
    return "Not counted: the likelihood ratios are all alike, or separate the groups completely."


def _unit_finding(model: FittedModel, people: NewPeople, results: dict[str, Measured]) -> str:
    """Return a finding if the new cohort's marker looks to be in another unit, or else "".

    The nondiseased must be far off both in their mean z-score and in the ratio of their median to
    the model's. A ratio means nothing for words, a function of a column, or a median of 0 or less.
    """
    marker = model.cohort.marker
    if marker.grades or not marker.is_a_column:
        return ""
    if "z_mean" not in results or abs(results["z_mean"].counted) < _OTHER_UNIT_SHIFT:
        return ""
    is_nondiseased = ~people.is_diseased
    counted_median = np.median(people.marker[is_nondiseased])
    expected_median = np.median(people.median[is_nondiseased])
    smaller, larger = sorted([counted_median, expected_median])
    if smaller <= 0 or larger / smaller < OTHER_UNIT_FACTOR:
        return ""
    return (
        f"The nondiseased have a median {marker.text} of {counted_median:.3g}, and the model "
        f"expects {expected_median:.3g}. That looks like another unit. {_CONVERT}"
    )


def _clear_finding(name: str, result: Measured, *, is_local: bool = False) -> str:
    """Say what it means that the measure `name` clearly differs from what the model expects.

    If the difference `is_local`, to some values of a covariate, no assay explains it.
    """
    expected, counted = result.expected, result.counted
    is_higher = counted > expected
    if name == "adjusted_auc":
        advice = " That is under one half, so check case=." if counted < 0.5 else ""
        return (
            f"The marker is {'stronger' if is_higher else 'weaker'} here: its adjusted AUC is "
            f"{counted:.2f}, and the model expects {expected:.2f}.{advice}"
        )
    if name == "z_mean":
        cause = "" if is_local else " as with another assay or unit,"
        return (
            f"The nondiseased are {abs(counted):.2f} standard deviations "
            f"{'higher' if is_higher else 'lower'} than the model expects,{cause} "
            "so its centiles and thresholds are shifted."
        )
    if name == "z_sd":
        return (
            f"The spread of the nondiseased is {counted:.2f} times the model's, so its reference "
            f"ranges are too {'narrow' if is_higher else 'wide'}."
        )
    if name == "calibration_slope":
        return (
            f"The likelihood ratios are too {'cautious' if is_higher else 'extreme'} here: their "
            f"calibration slope is {counted:.2f}, not 1."
        )
    return (  # the measure is the sensitivity or the specificity
        f"The threshold for {SPECIFICITY:.0%} specificity has a {name} of {counted:.0%} here, "
        f"not {expected:.0%}."
    )
