"""One block of markers: reading them, fitting those that share a design together, and refusals."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._diagnostics.marker import pile_share
from rocreg._distributions.transform import Transform
from rocreg._errors import RocregError, quietly
from rocreg._estimators.base import Observed, Options, Points
from rocreg._estimators.irls import median
from rocreg._groups.binding import bind_linear, points_of
from rocreg._groups.ladder import given_transform
from rocreg._groups.power import MOST_PROBED, Probe, best_transforms, probe_of
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Cohort, Sample, incomplete
from rocreg._input.columns import Use, read_covariate, without_sas_zeros
from rocreg._input.design import Design
from rocreg._input.formula import Terms
from rocreg._input.marker import Marker
from rocreg._input.table import tidy_name
from rocreg._screening.precision import Adjusted, Fits, adjusted, area
from rocreg._support.types import NO_LIMITS, Array

_TOLERANCE = 1e-9  # scales: near enough to `fit` that no row changes its rank
# A fitted scale below either of these is left to `fit` to judge: the first is relative to the
# marker's spread, and the second to its distance from zero.
_DOUBTFUL_SCALE, _DOUBTFUL_DIGITS = 1e-4, 1e-9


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
        markers = [values[:, sample.positions] for sample in self.cohort.samples]
        found = np.full((len(values), len(Adjusted._fields) + 1), np.nan)
        is_read = np.array([not reason for reason in reasons])
        with quietly():
            transforms: dict[int, Transform] = {}
            for which in self._batches(markers, is_read & self._look_sound(markers)):
                with suppress(RocregError):
                    found[which, :-1], own = self._adjusted([y[which] for y in markers])
                    transforms |= dict(zip(which.tolist(), own, strict=True))
            if len(done := np.flatnonzero(np.isfinite(found[:, 0]))):
                own = [transforms[i] for i in done.tolist()]
                found[done, -1] = self._pooled([y[done] for y in markers], own)
            for i in np.flatnonzero(is_read & np.isnan(found[:, 0])):
                try:
                    found[i] = self._fit_alone([y[i] for y in markers], str(block.columns[i]))
                except RocregError as error:
                    reasons[i] = str(error)
        table = pd.DataFrame(found, columns=[*Adjusted._fields, "pooled_auc"])
        table["n0"], table["n1"] = (np.isfinite(y).sum(axis=1) for y in markers)
        is_piled = np.any([pile_share(side * y) for y in markers for side in (1, -1)], axis=0)
        return table.assign(piled=is_piled & np.isfinite(found[:, 0]), skipped=reasons)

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
        if not len(which := np.flatnonzero(sound)):
            return []
        if not Design(self.candidate.mean, self.cohort.samples[0].covariates).moves_with_rows:
            return [which]
        patterns = pd.Series([own.tobytes() for own in np.isnan(np.hstack(markers)[which])])
        return [which[places] for places in patterns.groupby(patterns).indices.values()]

    def _adjusted(self, markers: list[Array]) -> tuple[Array, list[Transform]]:
        """Each marker's results, NaN if it failed, and its transform."""
        present: list[Any] = [np.isfinite(y).any(axis=0) for y in markers]
        pairs = zip(self.cohort.samples, present, strict=True)
        samples = [sample if keep.all() else sample.only(keep) for sample, keep in pairs]
        markers = [y[:, keep] for y, keep in zip(markers, present, strict=True)]
        transforms = self._transforms(samples, markers)
        designs = [Design(self.candidate.mean, sample.covariates) for sample in samples]
        (nondiseased, diseased), succeeded = self._fits(designs, markers, transforms)
        found = np.full((len(succeeded), len(Adjusted._fields)), np.nan)
        if succeeded.any():
            points = points_of(designs[:1], samples[0], samples[1].covariates)
            found[succeeded] = np.column_stack(adjusted(nondiseased, diseased, points))
        return found, transforms

    def _pooled(self, markers: list[Array], transforms: list[Transform]) -> Array:
        """Without covariates there are no knots, so all markers go together."""
        designs = [Design(Terms("1"), sample.covariates) for sample in self.cohort.samples]
        (nondiseased, diseased), succeeded = self._fits(designs, markers, transforms)
        found = np.full(len(succeeded), np.nan)
        if succeeded.any():
            points = Points(np.ones((markers[1].shape[1], 1)), None)
            found[succeeded] = area(nondiseased, diseased, points)
        return found

    def _transforms(self, samples: list[Sample], markers: list[Array]) -> list[Transform]:
        if self.options.transform is None:
            return [Transform()] * len(markers[0])
        own = [[np.sort(y[~np.isnan(y)]) for y in pair] for pair in zip(*markers, strict=True)]
        if self.options.transform != "auto":
            return [given_transform(self.options.transform, values, "") for values in own]
        probes = [
            Probe(probe_of(sample, self.candidate, self.options, NO_LIMITS).estimator, *_filled(y))
            for sample, y in zip(samples, markers, strict=True)
        ]
        return best_transforms(own, probes)

    def _fits(
        self, designs: list[Design], markers: list[Array], transforms: list[Transform]
    ) -> tuple[list[Fits], Array]:
        """The fits of the markers that succeeded in both groups, and which they are."""
        ys, counts = zip(*map(_filled, markers), strict=True)
        if self.options.transform is not None:
            ys = tuple(np.array([t(row) for t, row in zip(transforms, y, strict=True)]) for y in ys)
        # Each marker gets a unit of its own, the same in both groups.
        middle = median(ys[0])
        origin = middle * ("Intercept" in designs[0].names)
        unit = median(np.abs(ys[0] - middle)) + 1e-100
        fits, succeeded = [], np.ones(len(origin), dtype=bool)
        for design, y, own in zip(designs, ys, counts, strict=True):
            y = (y - origin) / unit
            estimator = bind_linear([design], Observed(np.ones(y.shape[1])), self.options)
            state, converged = estimator.fit_many(y, own, _TOLERANCE)
            own = np.ones(y.shape) if own is None else own
            succeeded &= converged & (own.sum(axis=1) >= 2 * estimator.n_parameters)
            succeeded &= state[:, -1] > np.maximum(
                _DOUBTFUL_SCALE, _DOUBTFUL_DIGITS * np.abs(origin / unit)[:, 0]
            )
            fits.append(Fits(estimator, state, y, own))
        return [Fits(f.estimator, *(part[succeeded] for part in f[1:])) for f in fits], succeeded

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
        return np.concatenate([*found, pooled_auc])


def _filled(y: Array) -> tuple[Array, Array | None]:
    """With a marker's own median in its gaps, and counts that make those count for nothing."""
    if (present := np.isfinite(y)).all():
        return y, None
    return np.where(present, y, median(np.nan_to_num(y), 1.0 * present)), 1.0 * present


def _parts(analysis: Analysis) -> tuple[Fits, Fits, Points]:
    groups: Any = analysis.groups
    first, second = (Fits(g.estimator, g.state, g.y[None], np.ones((1, len(g.y)))) for g in groups)
    return first, second, groups[0].points(groups[1].sample.covariates)
