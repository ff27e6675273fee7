"""These lines of the summary say what was studied, by which method, and with which intervals."""

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._cohort.cohort import Cohort
from rocreg._cohort.combination import Combination, Component
from rocreg._models.base import Group
from rocreg._report.follow_up_lines import follow_up_lines
from rocreg._report.recording_lines import recorded_as
from rocreg._support.types import NO_LIMITS, Limits


def study_lines(analysis: Analysis) -> dict[str, str]:
    """Return the lines that describe an analysis, by their labels: the summary's table "model"."""
    cohort = analysis.cohort
    lines = {"Marker": cohort.marker.text}
    if not analysis.is_reference:
        nondiseased, diseased = cohort.samples
        lines["Marker"] += f" ({analysis.options.direction} values mean disease)"
        lines["Diseased"] = (
            f"{cohort.disease} = {diseased.label} (nondiseased: {nondiseased.label})"
        )
    lines["Rows"] = _rows_line(cohort)
    if cohort.combination is not None:
        lines |= _score_lines(cohort.combination)
    if cohort.follow_up is not None:
        lines |= follow_up_lines(cohort, cohort.follow_up)
    lines["Method"] = _method_line(analysis)
    if analysis.options.transform is not None:
        lines["Transform"] = _transform_line(analysis)
    lines["Recorded as"] = recorded_as(analysis)
    lines |= limits_line(cohort.limits)
    if cohort.weights is not None:
        lines["Weights"] = f"{cohort.weights}, taken as known"
    if analysis.is_selected:
        lines["Selection"] = f"lowest {analysis.traits.criterion} in each group"
    return lines | _interval_lines(analysis)


def limits_line(limits: Limits) -> dict[str, str]:
    """Return the line that states the detection limits, by its label, if there are any."""
    sides = zip(("below", "above"), limits, strict=True)
    texts = [f"at or {side} {limit:g}" for side, limit in sides if np.isfinite(limit)]
    return {"Not measurable": " and ".join(texts)} if texts else {}


def _score_lines(combination: Combination) -> dict[str, str]:
    """Return the lines that give a score's formula in full, and count the rows that lack a part."""
    parts = combination.components
    lines = {"Score": combination.text}
    if ranges := [_held_text(part) for part in parts if part.scale.held != NO_LIMITS]:
        lines["Held within"] = "; ".join(ranges)
    if held := [f"{part.name} in {part.n_held}" for part in parts if part.n_held]:
        lines["Rows held in"] = ", ".join(held)
    for part in parts:
        if grades := part.marker.grades:
            ranks = (f"{label} = {rank}" for rank, label in enumerate(grades.labels, 1))
            lines[f"Levels of {part.name}"] = ", ".join(ranks)
    if gaps := [f"{part.name} in {part.n_missing}" for part in parts if part.n_missing]:
        lines["Rows that lack a marker"] = ", ".join(gaps)
    return lines | {"Accuracy": "cross-fitted: each row is scored by weights from the other folds"}


def _held_text(part: Component) -> str:
    """Say within which range one marker of a score is held, as in "bmi 15 to 62"."""
    low, high = part.scale.held
    if np.isinf(high):
        return f"{part.name} at least {low:g}"
    return f"{part.name} at most {high:g}" if np.isinf(low) else f"{part.name} {low:g} to {high:g}"


def _rows_line(cohort: Cohort) -> str:
    """Say how many of the table's rows were used, and why the others were dropped."""
    n_dropped = len(cohort.table.frame) - cohort.nobs
    line = f"{cohort.nobs} used, {n_dropped} dropped"
    if not cohort.n_weightless:
        line += " for missing values"
    counts = {
        "without a status": n_dropped - sum(sample.n_dropped for sample in cohort.samples),
        "with a zero or missing weight": cohort.n_weightless,
    }
    reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items() if count)
    return f"{line} ({reasons})" if reasons else line


def _method_line(analysis: Analysis) -> str:
    """Name the regression's estimator, with a robust one's settings, and the kind of errors."""
    options = analysis.options
    method = analysis.traits.title
    if analysis.traits.robust:
        method += f" (tuning {options.tuning:.4g}, cutoff {options.cutoff:g})"
    if not analysis.kind.has_one_shape:  # the regression is only where this model's fit starts
        method = f"conditional transformation model, started from {method}"
    return f"{method}; {options.errors} errors: {analysis.kind.meaning}"


def _transform_line(analysis: Analysis) -> str:
    """Name the marker's transform, and the ranges in which a straight line replaces it."""
    transform = analysis.axis.transform
    line = transform.describe(analysis.cohort.marker.text)
    if analysis.options.transform == "auto":
        line += " (automatic)"
    if transform.power != 1 and not transform.shift and transform.linear_up_to:
        line += f"; a straight line from {transform.linear_up_to:.3g} to 0"
    if transform.linear_beyond is not None:
        side = "above" if transform.sign > 0 else "below"
        line += (
            f"; values {side} {transform.linear_beyond:.3g} are transformed linearly, so that "
            "outliers stay visible"
        )
    return line


def _interval_lines(analysis: Analysis) -> dict[str, str]:
    """Return the labelled lines that say how the intervals were made, or that there are none."""
    bootstrap = analysis.bootstrap
    if bootstrap is None:
        return {"Intervals": "none; bootstrap() gives them"}
    settings = bootstrap.resamples.settings
    cluster, strata = analysis.cohort.cluster, analysis.cohort.strata
    if cluster:
        units = f"clusters of {cluster}"
    else:
        units = "patients" if bootstrap.method == "case" else "residuals"
    if strata:
        units += f" within {strata} (Rao-Wu, {bootstrap.calibrated.df} df)"

    kind = "bootstrap percentile" if bootstrap.method == "paper" else "bootstrap"
    intervals = f"{100 * settings.level:g}% {kind} intervals from resamples of {units}"
    reason = max(map(_widening, analysis.groups))  # any group's reason sorts after an empty one
    if reason and bootstrap.method != "paper":
        intervals += f", widened {reason}"
    return {
        "Intervals": intervals,
        "Bootstrap": f"method={bootstrap.method!r}, {settings.n_resamples} resamples, "
        f"{bootstrap.resamples.n_failed} failed",
    }


def _widening(group: Group) -> str:
    """Say what the intervals allow for beyond sampling error, in words that follow "widened"."""
    if group.refits_in_one_step:
        return "for possible bias from smoothing"
    return "" if group.alternative is group else "in case the spread changes with a covariate"
