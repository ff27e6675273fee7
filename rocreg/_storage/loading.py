"""From the bytes of a file to a model. Nothing in them is evaluated, imported or unpickled."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from rocreg._analysis.analysis import BOOTSTRAP_METHODS
from rocreg._analysis.fitted_model import PooledAuc
from rocreg._cohort.outline import Covariate
from rocreg._distributions.error_kinds import KINDS, ErrorKind
from rocreg._errors import RocregError, warn
from rocreg._marker.axis import Axis
from rocreg._models.risk import Risk
from rocreg._resampling.intervals import Calibrated
from rocreg._resampling.resamples import Batch
from rocreg._storage import json_file, stored_cohort, stored_marker
from rocreg._storage.entry import Entry, MalformedError
from rocreg._storage.stored_designs import read_design
from rocreg._storage.stored_fits import StoredFits
from rocreg._storage.stored_location_scale import read_location_scale
from rocreg._storage.stored_model import Reported, StoredGroup, StoredModel, StoredRefits
from rocreg._storage.stored_transformation import read_transformation
from rocreg._support.types import GROUPS

_READERS = {"location-scale": read_location_scale, "transformation": read_transformation}
_INTERVAL = "coefficient_lower", "coefficient_upper"


def load_model(path: Path) -> StoredModel:
    try:
        model = read_model(json_file.read_bytes(path))
    except RocregError as error:
        raise RocregError(f"{path.name!r} cannot be loaded: {error}") from None
    for message in model.reported.warnings:
        warn(f"Of the study that this model came from: {message}")
    return model


def read_model(content: bytes) -> StoredModel:
    document = Entry(json_file.decoded_document(content))
    try:
        return _read_model(document, content)
    except MalformedError as error:
        raise RocregError(f"it does not follow the format, since {error}.") from None


def _read_model(document: Entry, content: bytes) -> StoredModel:
    marker = stored_marker.read_marker(document("marker"))
    axis, kind = (
        stored_marker.read_axis(document("marker")),
        KINDS[document("errors").choice(KINDS)],
    )
    described = stored_cohort.read_covariates(document("covariates"))
    each = zip(document("groups").items(len(GROUPS)), GROUPS, strict=True)
    groups, fits = zip(*(_read_group(*own, described, axis, kind) for own in each), strict=True)
    _check_alike(document("groups"))
    cohort = stored_cohort.StoredCohort(
        marker,
        axis.limits,
        stored_cohort.read_coding(document("status")),
        described,
        tuple(group.extent for group in groups),
        stored_marker.read_values(document("marker"), marker),
    )
    bootstrap, of_tests = (
        document(key).unless_null(lambda own: _read_bootstrap(own, fits))
        for key in ("bootstrap", "bootstrap_of_tests")
    )
    risk, reported = _read_risk(document("prevalence"), described), _read_reported(document)
    # Only the paper's bootstrap has a second one for tests. Without any, there are no tests.
    of_tests = None if bootstrap is None else of_tests or bootstrap
    return StoredModel(content, cohort, list(groups), risk, reported, bootstrap, of_tests)


def _read_group(
    entry: Entry, name: str, described: Mapping[str, Covariate], axis: Axis, kind: ErrorKind
) -> tuple[StoredGroup, StoredFits]:
    entry("name").choice([name])
    extent = stored_cohort.read_extent(entry("extent"), name, described)
    known = [*extent.ranges, *extent.factors]
    covariates = list(dict.fromkeys(own.choice(known) for own in entry("covariates").items()))
    family = entry("distribution")("family").choice(_READERS)
    fits = _READERS[family](entry("distribution"), entry("formula").text(), covariates, axis)
    group = StoredGroup(
        extent,
        covariates,
        fits.designs,
        entry("has_joint_smooth").flag(),
        kind,
        refits_in_one_step=family == "transformation",
        mean_edf=entry("mean_df").positive(),
        total_edf=entry("total_df").positive(),
        estimate=fits.estimate,
        smoothed=fits.smoothed,
        of_alternative=fits.alternative,
    )
    return group, fits


def _check_alike(entry: Entry) -> None:
    """The measures compare two distributions of one kind, whose recorded values are the same."""

    def kind_of(own: Entry) -> object:
        if own("family").value == "transformation":
            return own("recording")("kind").value, own("recording").value.get("levels")
        return own("estimate")("errors")("kind").value

    first, second = (kind_of(own("distribution")) for own in entry.items())
    entry.require(first == second, "have distributions of one kind")


def _read_bootstrap(entry: Entry, fits: tuple[StoredFits, ...]) -> StoredRefits:
    each = zip(fits, entry("resamples").items(len(fits)), strict=True)
    batches = [own.read_resamples(resamples) for own, resamples in each]
    first, second = ([len(batch.state) for batch in own] for own in batches)
    entry("resamples").require(first == second and sum(first) > 1, "be equally many, and over 1")
    level = entry("confidence_level").positive()
    entry("confidence_level").require(level < 1, "be below 1")
    return StoredRefits(
        entry("method").choice(BOOTSTRAP_METHODS),
        Calibrated(level, entry("df").positive()),
        [Batch(pair) for pair in zip(*batches, strict=True)],
    )


def _read_risk(entry: Entry, described: Mapping[str, Covariate]) -> Risk:
    extent = stored_cohort.read_extent(entry("extent"), "study", described)
    design = read_design(entry("design"), "the prevalence", [*extent.ranges, *extent.factors])
    coefficients = entry("coefficients").array(design.columns.width)
    return Risk(design, coefficients, extent, entry("chi_squared").number())


def _read_reported(document: Entry) -> Reported:
    lines = [[own.text() for own in line.items(2)] for line in document("description").items()]
    document("description").require(lines, "have a line")
    numbers = ["coefficient", *(_INTERVAL if document("bootstrap").value else ())]
    coefficients = [
        [row("group").text(), row("term").text(), *(row(key).number() for key in numbers)]
        for row in document("coefficients").items()
    ]
    pooled, reach = document("pooled_auc"), document("percentile_reach").span()
    document("percentile_reach").require(reach[0] > 0 and reach[1] < 1, "lie between 0 and 1")
    return Reported(
        [(label, text) for label, text in lines],
        document("warnings").texts(),
        document("notes").texts(),
        pd.DataFrame(coefficients, columns=["group", "term", *numbers]),
        PooledAuc(pooled("value").number(), pooled("kind").text()),
        reach,
        [stored_cohort.read_size(own("independent_size")) for own in document("groups").items()],
    )
