"""`recalibrate` reads another site's table, fits its assay, and makes the model for that site."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.new_rows import read_new_rows, read_real
from rocreg._analysis.other_unit import refuse_other_unit
from rocreg._analysis.scores import warn_if_extrapolated
from rocreg._analysis.table_notes import with_notes
from rocreg._analysis.unseen_levels import unseen_levels_in
from rocreg._data.detection_limits import clipped, split_text
from rocreg._data.table import Table
from rocreg._errors import DataWarning, RocregError, listed_numbers, quietly, warn
from rocreg._inference.assay_fit import AssayFit, Controls
from rocreg._inference.looks import clear_looks
from rocreg._inference.new_people import NewPeople, several_clusters
from rocreg._inference.other_cohort import Overrides, read_clusters, read_other_cohort
from rocreg._inference.validation import Validation
from rocreg._marker.assay import Assay
from rocreg._marker.site_recording import Site, SiteRecording, strays_off_rating
from rocreg._report import tables
from rocreg._report.notes import notes_on_counts
from rocreg._report.recalibration_lines import misfit_warnings, recalibration_lines
from rocreg._report.summary import description_of
from rocreg._resampling.intervals import Calibrated
from rocreg._storage.recalibrated_model import (
    Adaptation,
    RecalibratedModel,
    recalibrated,
    recording_at,
    with_limits,
)
from rocreg._storage.stored_model import Reported, StoredModel
from rocreg._support.types import NO_LIMITS, Array, Limits

# With fewer controls than this, the level is off by over a fifth of a standard deviation, and the
# normal approximation of its error is in doubt.
FEWEST_CONTROLS = 20
# Gross errors put a few controls beyond the range that a score holds a marker within. A share
# larger than this is the assay's doing.
_MOST_HELD = 0.1


def recalibrate(
    model: FittedModel,
    table: Table,
    overrides: Overrides,
    *,
    cluster: object,
    real: object,
    level: float,
) -> RecalibratedModel:
    """Return the model for the site whose people are in a table. Only its controls are used.

    The arguments are those of `validate`. A model that has been recalibrated starts again from its
    original, since the site's assay is found against that.
    """
    original = model.original if isinstance(model, RecalibratedModel) else model
    if original.kind.is_stepped:
        raise RocregError(
            "A model with errors='empirical' consists of its patients' residuals, and cannot be "
            "recalibrated. Fit the default model, or give errors='smooth'."
        )
    reported = _reported_by(original)
    unseen_levels, text_limits = unseen_levels_in(original, table), _text_limits(original, table)
    reader = _reader(original, reported, unseen_levels, text_limits)
    real_columns = read_real(reader, real)
    rows = read_new_rows(reader, table, real_columns)
    # The marker may well be in another unit, but a covariate may not.
    refuse_other_unit(reader, table, rows, [*real_columns, *reader.cohort.marker.uses])
    cohort = read_other_cohort(reader, table, rows, _as_controls(reader, table, overrides))
    clusters = read_clusters(reader, cohort, cluster)

    sample = cohort.samples[0]
    places = rows.positions.searchsorted(sample.positions)
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    units = several_clusters(np.zeros(len(sample)) if clusters is None else clusters[: len(sample)])
    covariates = rows.covariates.iloc[places].reset_index(drop=True)
    controls = Controls(rows.marker[places], weights / (weights.sum() or 1), units)
    _require_enough(controls, sample.size if len(sample) else 0)
    _refuse_strays(original, controls.marker, real_columns)
    _refuse_held_markers(original, table, sample.positions, real_columns)
    labels = table.frame.index[sample.positions]
    warn_if_extrapolated(reader, covariates, np.zeros(len(sample), dtype=bool), labels)

    site = Site.of(controls.marker, _people_of(controls), text_limits, original.axis)
    with quietly():
        points = reader.groups[0].points(covariates)
    fit = AssayFit(original, site, controls, points)
    moves = None
    if original.bootstrap is not None:
        moves = fit.moves([batch.fits[0] for batch in original.bootstrap.all_batches()])
    n_units = units.max() + 1
    adaptation = Adaptation(
        fit.assay,
        recording_at(site, fit.assay, original),
        unseen_levels,
        fit.size,
        n_units - 1 if n_units < len(units) else np.inf,
        moves,
    )

    adapted = recalibrated(original, reported, adaptation)
    as_read = rows._replace(marker=clipped(rows.marker, adapted.cohort.marker.limits))
    people = NewPeople.of(adapted, cohort, as_read, clusters, needs_ratios=False)
    people = people.only(~people.is_diseased)
    looks = clear_looks(adapted, people, Validation(adapted, people).quick_measures())
    warnings = misfit_warnings(fit, looks)
    for message in warnings:
        warn(message, DataWarning)
    rule = Calibrated(level, n_units - 1)
    lines = recalibration_lines(original, fit, cohort, unseen_levels, rule)
    adaptation = adaptation._replace(description=lines, warnings=warnings)
    return replace(recalibrated(original, reported, adaptation), site=site)


def _reported_by(model: FittedModel) -> Reported:
    """Return what a model's fit reported of its rows, from its file or else from those rows."""
    if isinstance(model, StoredModel):
        return model.reported
    assert isinstance(model, Analysis)
    with quietly():
        coefficients = with_notes(model, tables.coefficients(model))
        notes = list(notes_on_counts(model))
    reach, sizes = model.percentile_reach, list(model.independent_sizes)
    return Reported(description_of(model), [], notes, coefficients, None, reach, sizes)


def _text_limits(model: FittedModel, table: Table) -> Limits:
    """Return the detection limits that cells such as "<0.1" state in the marker's column."""
    marker = model.cohort.marker
    name = next(iter(marker.uses))
    is_number = marker.is_a_column and not marker.grades and not model.cohort.combination
    if not is_number or name not in table:
        return NO_LIMITS
    sides, values = split_text(table[name], name).sides, marker.columns(table)[name]
    return values[sides < 0].max(initial=-np.inf), values[sides > 0].min(initial=np.inf)


def _reader(
    original: FittedModel, reported: Reported, unseen_levels: dict[str, Any], limits: Limits
) -> RecalibratedModel:
    """Return a model that can read the site's table, with its levels and its detection limits.

    The study's own limits must not clip the values, which may be in another unit.
    """
    rounding = original.axis.range.rounding
    values = None if rounding is None else rounding.values
    recording = SiteRecording(values, NO_LIMITS, NO_LIMITS, NO_LIMITS, False)
    unchanged = Adaptation(Assay(), recording, unseen_levels)
    reader = recalibrated(original.without_bootstrap(), reported, unchanged)
    marker = with_limits(original.cohort.marker, limits)
    return replace(reader, cohort=reader.cohort._replace(marker=marker))


def _as_controls(model: FittedModel, table: Table, overrides: Overrides) -> Overrides:
    """Return the user's arguments, and say that nobody is a case if the table has no status."""
    status = model.cohort.coding.disease
    if model.is_reference or status in table or overrides.disease is not None:
        return overrides
    if overrides.case is not None:
        return overrides
    warn(
        f"data lacks {status!r}, the model's status column, so all its rows are taken for "
        "controls. If some are cases, name your status with disease=. If none is, give case=[].",
        DataWarning,
    )
    return overrides._replace(case=[])


def _require_enough(controls: Controls, effective_size: float) -> None:
    """Refuse controls who are too few to show an assay, or who all have one value."""
    n_people = min(len(np.unique(_people_of(controls))), effective_size)
    if n_people < FEWEST_CONTROLS:
        raise RocregError(
            f"data has the worth of {n_people:.0f} nondiseased people with all that the model "
            f"needs, and recalibrate needs at least {FEWEST_CONTROLS}. Aim for 120."
        )
    if np.ptp(controls.marker) == 0:
        raise RocregError(
            "All the nondiseased people of data have one value of the marker, which shows no "
            "assay. Check that column."
        )


def _refuse_strays(model: FittedModel, marker: Array, real_columns: Collection[str]) -> None:
    """Refuse a few values that are off a rating's scale, unless the user has called them real."""
    left_side = model.cohort.marker
    if left_side.grades or set(left_side.uses) & set(real_columns):
        return
    if len(strays := strays_off_rating(marker, model.axis)):
        raise RocregError(
            f"A few controls have {left_side.text} = {listed_numbers(strays)}, which the study's "
            "rating does not take. Correct those cells, or replace them with NaN. If your scale "
            f"does have such values, give real={next(iter(left_side.uses))!r}."
        )


def _refuse_held_markers(
    model: FittedModel, table: Table, positions: Array, real_columns: Collection[str]
) -> None:
    """Refuse a score of several markers if many controls, at `positions`, have one of them held.

    Their values are cut off before they are summed, and no move of the score can undo that.
    """
    if not (combination := model.cohort.combination):
        return
    for part in combination.components:
        values = clipped(part.marker.columns(table)[part.name][positions], part.marker.limits)
        low, high = part.scale.held
        share = max(np.mean(values < low), np.mean(values > high))
        if share > _MOST_HELD and part.name not in real_columns:
            raise RocregError(
                f"{share:.0%} of the controls have a {part.name!r} beyond {low:g} to {high:g}, "
                "within which the score holds it, and recalibrate moves only the score as a whole. "
                "Convert that column to the study's assay first. If it is on that assay, give "
                f"real={[part.name]!r}."
            )


def _people_of(controls: Controls) -> Array:
    """Number each row's person. A cluster is one person, unless clusters are as big as centres."""
    are_centres = len(controls.clusters) >= FEWEST_CONTROLS * len(np.unique(controls.clusters))
    return np.arange(len(controls.clusters)) if are_centres else controls.clusters
