"""From an analysis to the members of a file."""

from collections.abc import Iterator
from pathlib import Path

from rocreg._analysis.analysis import Analysis, Bootstrap
from rocreg._diagnostics.alerts import warn_if_unconverged
from rocreg._diagnostics.covariates import rare_levels
from rocreg._diagnostics.few_people import too_few
from rocreg._errors import VARYING, DataWarning, RocregError, quietly, warn
from rocreg._models.base import Group
from rocreg._models.location_scale.model import LocationScaleGroup
from rocreg._models.risk import Risk
from rocreg._models.transformation.model import TransformationGroup
from rocreg._report import tables
from rocreg._report.notes import notes_on_counts
from rocreg._report.summary import description_of
from rocreg._storage import json_file
from rocreg._storage.entry import Json
from rocreg._storage.loading import read_model
from rocreg._storage.stored_cohort import write_coding, write_covariates, write_extent
from rocreg._storage.stored_designs import write_node
from rocreg._storage.stored_location_scale import write_location_scale, write_refits
from rocreg._storage.stored_marker import write_marker
from rocreg._storage.stored_transformation import write_steps, write_transformation
from rocreg._support.progress import activity


def save_analysis(analysis: Analysis, path: Path) -> None:
    if analysis.traits.is_smoother:
        raise RocregError(
            f"A fit with method={analysis.options.method!r} cannot be saved without its rows: its "
            "curve at any covariate value is an average of them. Fit 'marker ~ s(age)' with "
            "errors='varying' instead."
        )
    with activity("Saving", analysis.progress):
        content = json_file.encoded(_write_model(analysis))
        if len(content) > json_file.MOST_BYTES:
            raise RocregError(
                f"The file would have {len(content) // 10**6} MB, and the limit is "
                f"{json_file.MOST_BYTES // 10**6}. Use fewer resamples, or errors='varying'."
            )
        try:
            read_model(content)
        except RocregError as error:
            raise RocregError(f"The file could not be loaded, and is not saved: {error}") from None
    for message in [*_telling_levels(analysis), *_telling_residuals(analysis)]:
        warn(message, DataWarning)
    json_file.write_atomically(path, content)


def _telling_levels(analysis: Analysis) -> Iterator[str]:
    for group in analysis.groups:
        on_their_own = [name for name in group.covariates if name not in group.sample.borrowing]
        if rare := rare_levels(analysis.cohort, group.sample, on_their_own):
            yield (
                f"Very few {group.sample.name} rows have {', '.join(rare)}, so the saved model "
                "all but tells their marker values. Merge such levels before you share it."
            )


def _telling_residuals(analysis: Analysis) -> Iterator[str]:
    """Few combinations of rounded values give an exact residual, and they can all be tried.

    Real measurements are all rounded, even where a change of unit or a log hides it.
    """
    if analysis.kind.is_stepped and analysis.cohort.covariates:
        yield (
            "With the default errors the file holds the sorted residuals. If your values were "
            "rounded, in any unit, most rows can be worked out from those. Guard it as you would "
            f"the data, or fit with {VARYING} to share it."
        )


def _write_model(analysis: Analysis) -> dict[str, Json]:
    cohort, bootstrap = analysis.cohort, analysis.bootstrap
    marker = write_marker(cohort.marker, analysis.axis, cohort.marker_values)
    each = zip(analysis.groups, analysis.independent_sizes, strict=True)
    groups = [_write_group(group, size) for group, size in each]  # any refusal comes early
    with quietly() as warnings:
        warn_if_unconverged(analysis)
        risk = analysis.risk
    with quietly():
        coefficients = tables.coefficients(analysis)
        pooled, notes = analysis.pooled_auc, list(notes_on_counts(analysis))
    is_papers = bootstrap is not None and bootstrap.method == "paper"
    return {
        "description": [list(line) for line in description_of(analysis)],
        "warnings": [*warnings, *too_few(analysis)],
        "notes": notes,
        "errors": analysis.options.errors,
        "status": write_coding(cohort.coding),
        "covariates": write_covariates(cohort.described),
        "pooled_auc": {"value": pooled.value, "kind": pooled.kind},
        "percentile_reach": list(analysis.percentile_reach),
        "marker": marker,
        "coefficients": coefficients.to_dict("records"),
        "prevalence": _write_risk(risk),
        "groups": groups,
        "bootstrap": bootstrap and _write_bootstrap(bootstrap),
        "bootstrap_of_tests": _write_bootstrap(analysis.for_inference("")) if is_papers else None,
    }


def _write_group(group: Group, independent_size: float) -> Json:
    if isinstance(group, TransformationGroup):
        distribution = {"family": "transformation"} | write_transformation(group)
    else:
        assert isinstance(group, LocationScaleGroup)
        distribution = {"family": "location-scale"} | write_location_scale(group)
    return {
        "name": group.sample.name,
        "formula": group.candidate.formula,
        "covariates": group.covariates,
        "has_joint_smooth": group.is_joint,
        "mean_df": float(group.mean_edf),
        "total_df": float(group.total_edf),
        "independent_size": float(independent_size),
        "extent": write_extent(group.extent),
        "distribution": distribution,
    }


def _write_risk(risk: Risk) -> Json:
    return {
        "design": write_node(risk.design.outline.columns),
        "coefficients": risk.coefficients.tolist(),
        "chi_squared": float(risk.chi_squared),
        "extent": write_extent(risk.extent),
    }


def _write_bootstrap(bootstrap: Bootstrap) -> Json:
    resamples = bootstrap.resamples
    return {
        "method": bootstrap.method,
        "confidence_level": bootstrap.calibrated.level,
        "df": float(bootstrap.calibrated.df),
        "resamples": [
            write_steps(group, resamples.states(place))
            if isinstance(group, TransformationGroup)
            else write_refits(resamples, place, for_percentiles=bootstrap.method == "paper")
            for place, group in enumerate(resamples.groups)
        ],
    }
