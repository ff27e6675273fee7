"""One block of markers: reading them, fitting those that share a design together, and refusals."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._errors import RocregError, quietly
from rocreg._estimators.base import Observed, Options, Points
from rocreg._estimators.irls import median
from rocreg._groups.binding import bind_linear, points_of
from rocreg._groups.power import MOST_PROBED, best_transforms, given_transform, probe_of
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Cohort, Sample, incomplete
from rocreg._input.columns import Use, read_covariate, without_sas_zeros
from rocreg._input.design import Design
from rocreg._input.formula import Terms
from rocreg._input.marker import Marker
from rocreg._input.table import tidy_name
from rocreg._screening.precision import Fits, adjusted, area
from rocreg._support.types import NO_LIMITS, Array

COLUMNS = ("n0", "n1", "auc", "error", "df", "pooled_auc", "n_downweighted", "piled")
_TOLERANCE = 1e-9
_PILE = 0.15  # of a group, at one end


@dataclass(frozen=True)
class Panel:
    """The rows with a status and all covariates, and the model that every marker gets."""

    cohort: Cohort
    candidate: Candidate
    options: Options
    missing: str

    def __call__(self, block: pd.DataFrame) -> pd.DataFrame:
        """A row for each column of the block."""
        values, reasons = self._read(block)
        found = np.full((len(values), len(COLUMNS)), np.nan)
        markers = [values[:, sample.positions] for sample in self.cohort.samples]
        found[:, :2] = np.column_stack([np.isfinite(y).sum(axis=1) for y in markers])
        with quietly():
            doubtful = np.array([not reason for reason in reasons])
            for which in self._batches(markers, doubtful & self._look_sound(markers)):
                with suppress(RocregError):
                    results, succeeded = self._fit([y[which] for y in markers])
                    found[which[succeeded], 2:], doubtful[which[succeeded]] = results, False
            for i in np.flatnonzero(doubtful):
                try:
                    found[i, 2:] = self._fit_alone([y[i] for y in markers], str(block.columns[i]))
                except RocregError as error:
                    reasons[i] = str(error)
        return pd.DataFrame(found, columns=COLUMNS).assign(skipped=reasons)

    def _read(self, block: pd.DataFrame) -> tuple[Array, list[str]]:
        reasons, names = [""] * block.shape[1], list(map(str, block.columns))
        if (block.dtypes == np.float64).all():
            values = without_sas_zeros(block.to_numpy().T)
        else:
            values = np.full(block.shape[::-1], np.nan)
            for i, name in enumerate(names):
                try:
                    values[i] = read_covariate(block.iloc[:, i], name, [Use.NUMBER])
                except RocregError as error:
                    reasons[i] = str(error)
        for i, name in enumerate(map(tidy_name, names)):
            if name in (self.cohort.disease, *self.cohort.covariates):
                reasons[i] = f"Column {name!r} is the status or a covariate, and so no marker."
        used = values[:, self.cohort.positions]
        for i in np.flatnonzero(~np.isfinite(used).all(axis=1)).tolist():
            if np.isinf(used[i]).any():
                reasons[i] = f"Column {names[i]!r} has infinite values. Correct them, or use NaN."
            elif self.missing == "raise" and not reasons[i]:
                raise incomplete({names[i]: int(np.isnan(used[i]).sum())})
        return values, reasons

    def _look_sound(self, markers: list[Array]) -> Array:
        """Markers that `fit` might refuse, or treat in a way of its own, are left to it."""
        sound = np.ones(len(markers[0]), dtype=bool)
        for y in markers:
            ordered, n = np.sort(y, axis=1), np.isfinite(y).sum(axis=1)
            middle = np.take_along_axis(ordered, (n // 2)[:, None].clip(0, y.shape[1] - 1), axis=1)
            sound &= (y == middle).sum(axis=1) < n / 2
            if self.options.transform == "auto":
                sound &= n <= MOST_PROBED
            elif self.options.transform is not None:
                sound &= ordered[:, 0] > 0
        return sound

    def _batches(self, markers: list[Array], sound: Array) -> list[Array]:
        """Knots move with the rows, so with knots only markers with equal gaps go together."""
        which = np.flatnonzero(sound)
        if (
            not len(which)
            or not Design(self.candidate.mean, self.cohort.samples[0].covariates).moves_with_rows
        ):
            return [which] if len(which) else []
        patterns = pd.Series([own.tobytes() for own in np.isnan(np.hstack(markers)[which])])
        return [which[places] for places in patterns.groupby(patterns).indices.values()]

    def _fit(self, markers: list[Array]) -> tuple[Array, Array]:
        """The results of those markers that succeeded, and which they are."""
        present: list[Any] = [np.isfinite(y).any(axis=0) for y in markers]
        samples = [
            s if keep.all() else s.only(keep)
            for s, keep in zip(self.cohort.samples, present, strict=True)
        ]
        markers = [y[:, keep] for y, keep in zip(markers, present, strict=True)]
        counts = [np.isfinite(y) * 1.0 for y in markers]
        piled = _piled(markers)
        ys = self._transformed(samples, markers, counts)
        designs = [Design(self.candidate.mean, sample.covariates) for sample in samples]
        fits, succeeded = self._fits(designs, ys, counts)
        if not succeeded.any():
            return np.empty((0, len(COLUMNS) - 2)), succeeded
        fits = [Fits(own.estimator, *(part[succeeded] for part in own[1:])) for own in fits]
        found = adjusted(
            fits[0], fits[1], points_of(designs[:1], samples[0], samples[1].covariates)
        )
        level = [Design(Terms("1"), sample.covariates) for sample in samples]
        pooled, is_pooled = self._fits(level, [own.y for own in fits], [own.counts for own in fits])
        with np.errstate(all="ignore"):
            pooled_auc = area(pooled[0], pooled[1], Points(np.ones((len(samples[1]), 1)), None))
        columns = *found[:3], np.where(is_pooled, pooled_auc, np.nan), found[3], piled[succeeded]
        return np.column_stack(columns), succeeded

    def _transformed(
        self, samples: list[Sample], markers: list[Array], counts: list[Array]
    ) -> list[Array]:
        """With a marker's own median in its gaps, where it counts for nothing."""
        filled = [
            np.where(c, y, median(np.nan_to_num(y), c)) if not c.all() else y
            for y, c in zip(markers, counts, strict=True)
        ]
        if self.options.transform is None:
            return filled
        ordered = [np.sort(y, axis=1) for y in markers]
        own = [
            [y[i, : int(c[i].sum())] for y, c in zip(ordered, counts, strict=True)]
            for i in range(len(markers[0]))
        ]
        if self.options.transform == "auto":
            probes = [
                probe_of(sample, self.candidate, self.options, NO_LIMITS)._replace(
                    markers=y, counts=None if c.all() else c
                )
                for sample, y, c in zip(samples, filled, counts, strict=True)
            ]
            transforms = best_transforms(own, probes)
        else:
            transforms = [given_transform(self.options.transform, values, "") for values in own]
        return [np.array([t(row) for t, row in zip(transforms, y, strict=True)]) for y in filled]

    def _fits(
        self, designs: list[Design], ys: list[Array], counts: list[Array]
    ) -> tuple[list[Fits], Array]:
        """Each marker in a unit of its own, the same in both groups."""
        origin = median(ys[0]) * ("Intercept" in designs[0].names)
        unit = median(np.abs(ys[0] - median(ys[0]))) + 1e-100
        fits, succeeded = [], np.ones(len(origin), dtype=bool)
        for design, y, own in zip(designs, ys, counts, strict=True):
            y = (y - origin) / unit
            estimator = bind_linear([design], Observed(np.ones(y.shape[1])), self.options)
            state, converged = estimator.fit_many(y, None if own.all() else own, _TOLERANCE)
            succeeded &= converged & (own.sum(axis=1) >= 2 * estimator.n_parameters)
            succeeded &= state[:, -1] > np.maximum(1e-4, 1e-9 * np.abs(origin / unit)[:, 0])
            fits.append(Fits(estimator, state, y, own))
        return fits, succeeded

    def _fit_alone(self, markers: list[Array], name: str) -> Array:
        """By the very steps of `fit`, which gives the reason if there is no result."""
        samples = []
        for sample, y in zip(self.cohort.samples, markers, strict=True):
            if not np.isfinite(y).any():
                raise RocregError(f"Column {name!r} is missing in all the {sample.name} rows.")
            samples.append(replace(sample, marker=y).only(np.isfinite(y)).sorted())
        cohort = replace(self.cohort, samples=tuple(samples), marker=Marker(Terms(name), NO_LIMITS))
        analysis = Analysis.fit(cohort, ([self.candidate],) * 2, self.options)
        if not all(group.converged for group in analysis.groups):
            raise RocregError("The fit did not converge. Use fewer terms or another method.")
        found, pooled_auc = adjusted(*_parts(analysis)), np.full(1, np.nan)
        with suppress(RocregError):
            pooled_auc = area(*_parts(analysis.pooled))
        return np.concatenate(
            [*found[:3], pooled_auc, found[3], _piled([y[None] for y in markers])]
        )


def _parts(analysis: Analysis) -> tuple[Fits, Fits, Points]:
    groups: Any = analysis.groups
    first, second = (Fits(g.estimator, g.state, g.y[None], np.ones((1, len(g.y)))) for g in groups)
    return first, second, groups[0].points(groups[1].sample.covariates)


def _piled(markers: list[Array]) -> Array:
    """Whether many of a group's values are tied at an end."""
    ends = [(y, end(y, axis=1, keepdims=True)) for y in markers for end in (np.nanmin, np.nanmax)]
    counts = [((y == end).sum(axis=1), np.isfinite(y).sum(axis=1)) for y, end in ends]
    return np.any([tied >= np.maximum(_PILE * n, 5) for tied, n in counts], axis=0)
