"""What the summary says."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rocreg import _tables
from rocreg._analysis.analysis import BOOTSTRAP_METHODS, Analysis
from rocreg._analysis.grid import default_grid
from rocreg._diagnostics.covariates import rare_levels
from rocreg._diagnostics.residuals import has_trimmed_tail, spread
from rocreg._errors import RocregError
from rocreg._groups.group import Group
from rocreg._input.table import spelt
from rocreg._summary import render
from rocreg._summary.render import Section
from rocreg._support.types import GROUPS, At


class Summary:
    """The result of :meth:`ROCResults.summary`. It prints as text and shows as HTML.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> summary = rocreg.fit("psa ~ age", men, disease="gleason7").summary()
    >>> list(summary.tables)
    ['model', 'groups', 'coefficients', 'accuracy', 'pooled']
    """

    __slots__ = ("_notes", "_sections", "_tables")

    def __init__(
        self, tables: dict[str, pd.DataFrame], sections: list[Section], notes: list[str]
    ) -> None:
        self._tables, self._sections, self._notes = tables, sections, notes

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables, unrounded: model, groups, coefficients, accuracy and pooled."""
        return {name: table.copy() for name, table in self._tables.items()}

    @property
    def notes(self) -> list[str]:
        """What the diagnostics found."""
        return list(self._notes)

    def as_text(self) -> str:
        """Plain text."""
        return render.as_text(self._sections, self._notes)

    def as_html(self) -> str:
        """An HTML fragment."""
        return render.as_html(self._sections, self._notes)

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs no package."""
        return render.as_latex(self._sections, self._notes)

    __repr__ = as_text
    _repr_html_ = as_html


def summarise(analysis: Analysis, at: At) -> Summary:
    notes = list(_notes(analysis))
    model = _model(analysis)
    groups = pd.DataFrame({group.sample.name: _group(group) for group in analysis.groups})
    coefficients = _tables.coefficients(analysis)
    tables = {
        "model": pd.Series(model).to_frame("value"),
        "groups": groups,
        "coefficients": coefficients,
    }
    by_group = [
        [name, *(f"{value:.2f}" if name.endswith("AIC") else label(value) for value in row)]
        for name, row in groups.iterrows()
    ]
    sections = [
        Section("Covariate-specific ROC analysis", None, list(model.items()), 2),
        Section("Groups", ["", *GROUPS], by_group, 3),
        _coefficient_section(coefficients, fixed=analysis.traits.is_smoother),
    ]
    try:
        tables["accuracy"], section = _accuracy("Accuracy", analysis, at)
        sections.append(section)
    except RocregError as error:
        if at is not None:
            raise
        notes.append(f"The accuracy is not shown. {error}")  # results must always print
    if analysis.cohort.covariates:
        title = "Pooled accuracy, ignoring covariates"
        tables["pooled"], section = _accuracy(title, analysis.pooled, None)
        sections.append(section)
    elif "accuracy" in tables:
        tables["pooled"] = tables["accuracy"].iloc[:1].reset_index(drop=True)
    return Summary(tables, sections, notes)


def _model(analysis: Analysis) -> dict[str, str]:
    cohort, options, traits = analysis.cohort, analysis.options, analysis.traits
    nondiseased, diseased = cohort.samples
    dropped = len(cohort.table.frame) - cohort.nobs
    no_status = dropped - nondiseased.n_dropped - diseased.n_dropped
    method = traits.title
    if traits.robust:
        method += f", tuning {options.tuning:.4g}, cutoff {options.cutoff:g}"
    model = {
        "Marker": f"{cohort.marker.text} ({options.direction} values mean disease)",
        "Diseased": f"{cohort.disease} = {diseased.label} (nondiseased: {nondiseased.label})",
        "Rows": f"{cohort.nobs} used, {dropped} dropped for missing values"
        + f" ({no_status} without a status)" * bool(no_status),
        "Method": f"{method}; {options.errors} errors",
    }
    if len(analysis.selection) > 2:
        model["Selection"] = f"lowest {traits.criterion} in each group"
    if (bootstrap := analysis.bootstrap) is None:
        return model | {"Intervals": "none; bootstrap() gives them"}
    how, settings = BOOTSTRAP_METHODS[bootstrap.method], bootstrap.resamples.settings
    if bootstrap.cluster:
        how = how.replace("rows", f"clusters of {bootstrap.cluster}")
    return model | {
        "Intervals": f"{100 * settings.level:g}% {how}",
        "Bootstrap": f"method {bootstrap.method}, {settings.n_resamples} resamples, "
        f"{bootstrap.resamples.n_failed} failed",
    }


def _group(group: Group) -> dict[str, Any]:
    facts: dict[str, Any] = {"Formula": group.candidate.formula}
    if group.candidate.spread is not None:
        facts["Scale formula"] = f"~ {group.candidate.spread.text}"
    knots = [", ".join(map(label, knots)) or "none" for knots in group.designs[0].knots.values()]
    facts |= {
        "Rows used": len(group.sample),
        "Rows dropped": group.sample.n_dropped,
        "Interior knots": "; ".join(knots) or "no bs term",
        "Scale (geometric mean)" if np.ptp(group.prediction[1]) else "Scale": group.typical_scale,
    }
    if group.traits.criterion:
        facts[group.traits.criterion] = group.score
    return facts | {"Down-weighted rows": int((group.weights < 1).sum())}


def _notes(analysis: Analysis) -> Iterator[str]:
    if analysis.bootstrap and analysis.bootstrap.method == "paper":
        yield "The paper's intervals tend to be too short. For publication use method='calibrated'."
    if skipped := sum(bool(record["skipped"]) for record in analysis.selection):
        yield f"{skipped} of the candidate fits were skipped; selection gives the reasons."
    if skewed := [group.sample.name for group in analysis.groups if has_trimmed_tail(group)]:
        yield (
            f"The residuals of the {' and the '.join(skewed)} are skewed or heavy-tailed. The "
            "down-weighted rows may be the marker's own tail, which would bias the AUC. Consider "
            + ("its log, or " if "log" not in analysis.cohort.marker.text else "")
            + "cutoff=np.inf."
        )
    for group in analysis.groups:
        where = f"In the {group.sample.name} group"
        if not group.converged:
            yield f"{where} the fit did not converge."
        if rare := rare_levels(analysis, group):
            yield (
                f"{where} very few rows have {', '.join(rare)}. Results and intervals there "
                "are unreliable; consider merging levels."
            )
        if analysis.traits.is_smoother:
            continue
        for name in group.sample.covariates:
            if (found := spread(analysis, group, name)).is_changing:
                remedy = f"scale_formula='~ {spelt(name)}'"
                if group.candidate.spread and name in group.candidate.spread.uses:
                    remedy = "a more flexible scale_formula"
                yield (
                    f"{where} the spread of the residuals changes {found.ratio:.1f}-fold with "
                    f"{name} ({found.evidence}, taking rows as independent). Consider {remedy}."
                )


def _accuracy(title: str, analysis: Analysis, at: At) -> tuple[pd.DataFrame, Section]:
    cohort, groups = analysis.cohort, analysis.groups
    rows = default_grid(cohort, groups, brief=True) if at is None else analysis.rows(at)
    width = rows.shape[1]
    youden = _tables.youden(analysis, rows).iloc[:, width:]
    table = pd.concat([_tables.auc(analysis, rows), youden], axis=1)
    results = table.iloc[:, width:]
    # Enough decimals to tell thresholds a hundredth of a scale apart.
    decimals = max(0, 2 - math.floor(math.log10(analysis.groups[0].typical_scale)))
    columns = {
        "AUC": _with_interval(results, "auc", "{:.3f}".format),
        "Youden index": _with_interval(results, "youden", "{:.3f}".format),
        "Threshold": _with_interval(results, "threshold", lambda value: f"{value:.{decimals}f}"),
        "Sens.": [f"{value:.3f}" for value in results["sensitivity"]],
        "Spec.": [f"{value:.3f}" for value in results["specificity"]],
    }
    cells = [[label(value) for value in rows[name]] for name in rows] + list(columns.values())
    return table, Section(title, [*rows, *columns], list(zip(*cells, strict=True)), width)


def _coefficient_section(table: pd.DataFrame, fixed: bool) -> Section:
    shown = table[["coefficient"]] if fixed else table
    values = _with_interval(shown, "coefficient", "{:.4g}".format)
    groups = table["group"].mask(table["group"].duplicated(), "")
    rows = list(zip(groups, table["term"], values, strict=True))
    return Section(
        "Bandwidths" if fixed else "Coefficients", ["Group", "Term", "Estimate"], rows, 2
    )


def _with_interval(table: pd.DataFrame, name: str, show: Callable[[float], str]) -> list[str]:
    if f"{name}_lower" not in table:
        return [show(value) for value in table[name]]
    rows = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
    return [f"{show(value)} ({show(lower)}, {show(upper)})" for value, lower, upper in rows]


def label(value: object) -> str:
    """A covariate value or a fact, for a reader."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
