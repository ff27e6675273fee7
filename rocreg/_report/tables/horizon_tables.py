"""The AUC at several horizons, each from a fit of its own."""

from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.frames import frame
from rocreg._analysis.grid import combinations
from rocreg._cohort.cohort import Cohort
from rocreg._diagnostics.alerts import warn_of_trouble
from rocreg._diagnostics.few_people import warn_if_too_few
from rocreg._diagnostics.thin_follow_up import FEW_FOLLOWED, few_followed
from rocreg._errors import DataWarning, RocregError, listed_numbers, quietly, warn
from rocreg._report.tables.adjusted_tables import adjusted_auc
from rocreg._report.tables.curve_tables import auc
from rocreg._resampling.sampling import FEW_PEOPLE
from rocreg._support.arguments import numbers
from rocreg._support.parallel import run_tasks
from rocreg._support.types import At

_MOST_HORIZONS = 200  # each is a whole fit


def auc_over_time(analysis: Analysis, horizons: object, at: At) -> pd.DataFrame:
    if (time := analysis.cohort.coding.time) is None:
        raise RocregError("auc_over_time needs follow-up. Give time= and horizon= to fit.")
    given = numbers("horizons", horizons)
    if (given < 0).any() or len(given) > _MOST_HORIZONS:
        raise RocregError(
            f"horizons must be up to {_MOST_HORIZONS} times of 0 or more in {time!r}, not "
            f"{listed_numbers(given)}."
        )
    rows = combinations({}) if at is None else analysis.rows(at).reset_index(drop=True)
    empty = dict.fromkeys(
        ["auc", *(["auc_lower", "auc_upper"] if analysis.bootstrap else [])], np.nan
    )

    def at_horizon(horizon: float) -> tuple[dict[str, Any], str]:
        """Its columns of the table, and its note."""
        with quietly() as remarks:
            try:
                refit = _refit(analysis, horizon)
                table = adjusted_auc(refit) if at is None else auc(refit, rows)
            except RocregError as error:
                return empty, f"No result. {error}"
        return {name: table[name] for name in empty}, " ".join(dict.fromkeys(remarks))

    parts = []
    found = run_tasks(at_horizon, given.tolist(), label="Horizons", progress=analysis.progress)
    for horizon, (columns, note) in zip(given, found, strict=True):
        if note:
            warn(f"At {time} = {horizon:g}: {note}", DataWarning)
        columns = {"horizon": horizon} | columns | {"note": note}
        parts.append(frame(rows, {n: np.broadcast_to(v, len(rows)) for n, v in columns.items()}))
    return pd.concat(parts, ignore_index=True)


def _refit(analysis: Analysis, horizon: float) -> Analysis:
    """As `fit` would make it, with any bootstrap from the same random numbers."""
    assert analysis.rereading is not None
    cohort = analysis.rereading.at(analysis.cohort, horizon)
    _check_enough(cohort)
    if horizon == analysis.cohort.coding.horizon:
        warn_of_trouble(analysis)
        return analysis
    refit = Analysis.fit(cohort, analysis.rereading.models.candidates, analysis.options)
    if not analysis.cohort.covariates:  # it may be the `pooled()` of the formula that is reread
        refit = refit.pooled
    warn_of_trouble(refit)
    if (own := analysis.bootstrap) is not None:
        refit = refit.resampled(own.resamples.settings, own.method, own.sampling)
        warn_if_too_few(refit)
    return refit


def _check_enough(cohort: Cohort) -> None:
    assert cohort.follow_up is not None
    if (n_events := len(cohort.samples[1])) < FEW_PEOPLE:
        raise RocregError(
            f"Only {n_events} patients have the event by then, and {FEW_PEOPLE} are needed."
        )
    if (n_free := len(cohort.samples[0])) < FEW_PEOPLE:
        raise RocregError(f"Only {n_free} patients are known to be free of the event by then.")
    if message := few_followed(cohort.follow_up, "", FEW_FOLLOWED):
        raise RocregError(message)
