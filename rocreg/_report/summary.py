"""The summary of an analysis, or of a saved model, is put together here from tables and notes.

Results must always print. So a table that cannot be computed becomes a note, and no error, unless
the user has asked for its rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.grid import combinations, covariates_of, default_grid
from rocreg._errors import RocregError, quietly
from rocreg._inference.effects import differences
from rocreg._regression.working import SCALE_PREFIX
from rocreg._report import render, sections
from rocreg._report.effect_lines import what_matters
from rocreg._report.model_lines import group_facts
from rocreg._report.notes import notes_on_counts, notes_on_fit, notes_on_rows, notes_on_thresholds
from rocreg._report.render import Block, Notes, Section
from rocreg._report.study_lines import study_lines
from rocreg._report.tables import (
    adjusted_auc,
    auc_and_youden,
    coefficients,
    labelled,
    shown_centiles,
)
from rocreg._support.types import GROUPS, At

RECALIBRATED = "Recalibrated"  # the label of the line that says how another site reads the marker
_ACCURACY_TITLE = "Accuracy, and the threshold of the best Youden index"


class Summary:
    """This is what :meth:`rocreg.ROCResults.summary` returns. It prints as text and shows as HTML.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> summary = rocreg.fit("psa ~ s(age)", men, disease="gleason7").summary()
    >>> list(summary.tables)
    ['model', 'groups', 'coefficients', 'accuracy', 'pooled', 'adjusted', 'effects']
    """

    __slots__ = ("_blocks", "_notes", "_tables")

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        results: list[Section],
        notes: list[str],
        model: Sequence[Section] = (),
    ) -> None:
        """Keep the `tables`, and order what is shown: the `results`, the `notes`, the `model`."""
        self._tables = tables
        self._notes = notes
        self._blocks: list[Block] = [*results, Notes(notes), *model]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the unrounded tables by name.

        They are model, groups, coefficients, accuracy, pooled, adjusted and effects. A score of
        several markers also has markers. A reference has limits, model, groups and coefficients.
        """
        return {name: table.copy() for name, table in self._tables.items()}

    @property
    def notes(self) -> list[str]:
        """Return the notes, which say what the diagnostics found."""
        return list(self._notes)

    def as_text(self) -> str:
        """Return the summary as plain text.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.summary().as_text().splitlines()[0]
        'Covariate-specific ROC analysis'
        """
        return render.as_text(self._blocks)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.summary().as_html()[:5]
        '<div>'
        """
        return render.as_html(self._blocks)

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment, which needs no package.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.summary().as_latex().count("begin{tabular}")
        8
        """
        return render.as_latex(self._blocks)

    __repr__ = as_text
    _repr_html_ = as_html


@dataclass
class _Draft:
    """A draft collects the parts of a summary while its results are computed one by one."""

    tables: dict[str, pd.DataFrame]  # unrounded, by name
    results: list[Section]
    notes: list[str]


def summarise(analysis: Analysis, at: At) -> Summary:
    """Return the summary of an analysis, with its results at the covariates `at` or at a few."""
    notes = [*notes_on_counts(analysis), *notes_on_fit(analysis)]
    lines = study_lines(analysis)
    facts = pd.DataFrame({group.sample.name: group_facts(group) for group in analysis.groups})
    with quietly() as warnings:
        coefficient_table = _without_curves(analysis, coefficients(analysis))
    tables = {
        "model": pd.Series(lines).to_frame("value"),
        "groups": facts,
        "coefficients": coefficient_table,
    }
    draft = _Draft(tables, [sections.study_section(analysis, lines)], [*notes, *warnings])

    if analysis.is_reference:
        _add_limits(draft, analysis, at)
    else:
        _add_comparison_of_groups(draft, analysis, at)

    model_sections = [
        sections.model_section(lines),
        sections.groups_section(facts),
        sections.coefficient_section(analysis, coefficient_table),
    ]
    return Summary(draft.tables, draft.results, draft.notes, model_sections)


def _add_comparison_of_groups(draft: _Draft, analysis: Analysis, at: At) -> None:
    """Add to a draft all that needs two groups: each kind of accuracy, and the effects on it."""
    if combination := analysis.cohort.combination:
        draft.tables["markers"] = combination.table()
        draft.results.append(sections.markers_section(draft.tables["markers"]))
    _add_accuracy(draft, analysis, at)
    if analysis.cohort.covariates:
        _add_pooled_accuracy(draft, analysis)
    if covariates_of(analysis.groups):  # a selection may have dropped them all
        _add_adjusted_auc(draft, analysis)
        _add_effects(draft, analysis)
    for name in {"accuracy", "pooled"} & set(draft.tables):
        draft.tables[name] = labelled(analysis, draft.tables[name], is_pooled=name == "pooled")


def _add_limits(draft: _Draft, model: FittedModel, at: At) -> None:
    """Open a draft with the reference limits and the median at some covariates."""
    try:
        rows = _rows_shown(model, at)
        table = shown_centiles(model, rows, list(sections.LIMITS), GROUPS[0])
    except RocregError as error:
        if at is not None:
            raise
        draft.notes.append(f"The limits are not shown. {error}")
        return
    draft.tables = {"limits": table} | draft.tables
    draft.results.insert(0, sections.limits_section(model, rows, table))
    if isinstance(model, Analysis):
        draft.notes += notes_on_rows(model, rows)


def _without_curves(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of coefficients without the rows of penalised curves.

    Those tell a reader nothing. The summary gives each curve's degrees of freedom instead.
    """
    curve_terms = {
        (group.sample.name, prefix + name)
        for group in analysis.groups
        for prefix, design in zip(("", SCALE_PREFIX), group.designs, strict=False)
        for name in design.curve_columns
    }
    terms = zip(table["group"], table["term"], strict=True)
    return table[[term not in curve_terms for term in terms]].reset_index(drop=True)


def _rows_shown(model: FittedModel, at: At) -> pd.DataFrame:
    """Return the covariates at which a summary shows its results: the user's, or a brief grid."""
    return default_grid(model.cohort, model.groups, brief=True) if at is None else model.rows(at)


def _add_accuracy(draft: _Draft, analysis: Analysis, at: At) -> None:
    """Add the AUC and Youden's threshold at some covariates to a draft, with the notes on them."""
    try:
        rows = _rows_shown(analysis, at)
        draft.notes += notes_on_rows(analysis, rows)
        table = auc_and_youden(analysis, rows)
        draft.tables["accuracy"] = table
        draft.notes += notes_on_thresholds(analysis, rows, table)
        if not analysis.cohort.covariates:  # then this model is itself the pooled one
            table["ordinary_auc"] = analysis.ordinary_auc
            draft.tables["pooled"] = table.iloc[:1].reset_index(drop=True)
        section = sections.accuracy_section(_ACCURACY_TITLE, analysis, table, rows.shape[1])
        draft.results.append(section)
    except RocregError as error:
        if at is not None:
            raise
        draft.notes.append(f"The accuracy is not shown. {error}")


def _add_pooled_accuracy(draft: _Draft, analysis: Analysis) -> None:
    """Add the accuracy of the model without covariates to a draft, beside the ordinary AUC."""
    table, notes = _pooled_accuracy(analysis)
    table = table.assign(ordinary_auc=analysis.ordinary_auc)
    draft.tables["pooled"] = table
    draft.notes += notes
    title = "Pooled accuracy, ignoring covariates"
    draft.results.append(sections.accuracy_section(title, analysis, table, n_covariates=0))


def _pooled_accuracy(analysis: Analysis) -> tuple[pd.DataFrame, list[str]]:
    """Return the accuracy of the model without covariates, in one row, and notes on its troubles.

    If its bootstrap fails, the table has no intervals. If its fit fails, it has no columns.
    """
    no_covariates = combinations({})
    try:
        with quietly():
            table = auc_and_youden(analysis.pooled, no_covariates)
    except RocregError as error:
        if analysis.bootstrap is None:
            return no_covariates, [f"The pooled model cannot be fitted. {error}"]
        table, notes = _pooled_accuracy(analysis.without_bootstrap())
        if "auc" in table:
            notes.append(f"The pooled accuracy has no intervals. {error}")
        return table, notes
    bootstrap = analysis.pooled.bootstrap
    if bootstrap and (n_failed := bootstrap.resamples.n_failed):
        return table, [f"{n_failed} resamples of the pooled model could not be fitted."]
    return table, []


def _add_adjusted_auc(draft: _Draft, analysis: Analysis) -> None:
    """Add the covariate-adjusted AUC to a draft, or a note on why there is none."""
    try:
        with quietly():  # the notes on the rows say where the groups fail to overlap
            table = adjusted_auc(analysis)
    except RocregError as error:
        draft.notes.append(f"The adjusted AUC is not shown. {error}")
        return
    draft.tables["adjusted"] = table
    draft.results.append(sections.adjusted_section(table))


def _add_effects(draft: _Draft, analysis: Analysis) -> None:
    """Add the covariates' effects to a draft, in numbers and words, or a note on why not."""
    try:
        with quietly() as warnings:
            effects = differences(analysis)
            draft.tables["effects"] = effects
            sentences = what_matters(analysis, effects)
    except RocregError as error:
        draft.notes.append(f"The effects are not shown. {error}")
        return
    draft.notes += warnings
    draft.results.append(sections.effects_section(analysis, effects))
    if any(sentences.values()):
        draft.results.append(sections.what_matters_section(sentences))


def description_of(analysis: Analysis) -> list[tuple[str, str]]:
    """Return the (label, text) lines that are saved with a model, for its summary once loaded.

    The line on the intervals does not name the columns that identify patients or strata.
    """
    lines = study_lines(analysis)
    lines["Intervals"] = "none"
    if bootstrap := analysis.bootstrap:
        lines["Intervals"] = f"{100 * bootstrap.calibrated.level:g}%"
        if analysis.cohort.cluster:
            lines["Intervals"] += ", allowing for clusters"
    for group in analysis.groups:
        formula = group.candidate.formula
        if group.candidate.spread:
            formula += f", with the scale ~ {group.candidate.spread.text}"
        lines[f"Model of the {group.sample.name}"] = f"{formula} ({len(group.sample)} rows)"
    return list(lines.items())


def summarise_saved(
    model: FittedModel, at: At, lines: list[tuple[str, str]], notes: list[str]
) -> Summary:
    """Return a saved model's summary: the `lines` and `notes` in its file, and its results."""
    tables = {"model": pd.Series(dict(lines)).to_frame("value")}
    origin = RECALIBRATED if RECALIBRATED in dict(lines) else "Saved"
    if model.is_reference:
        draft = _Draft(tables, [Section(f"{origin} reference", None, lines, n_labels=2)], [*notes])
        _add_limits(draft, model, at)
        return Summary(draft.tables, draft.results, draft.notes)
    results = [Section(f"{origin} covariate-specific ROC model", None, lines, n_labels=2)]
    try:
        rows = _rows_shown(model, at)
        table = auc_and_youden(model, rows)
    except RocregError as error:
        if at is not None:
            raise
        return Summary(tables, results, [*notes, f"The accuracy is not shown. {error}"])
    results.append(sections.accuracy_section(_ACCURACY_TITLE, model, table, rows.shape[1]))
    tables["accuracy"] = labelled(model, table)
    return Summary(tables, results, notes)
