"""A panel reads a block of markers, and fits each in the quickest way that is right for it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rocreg._analysis.analysis import Analysis, recording_of
from rocreg._cohort.cohort import Cohort, incomplete
from rocreg._cohort.left_side import Marker
from rocreg._data.columns import Use, read_covariate, without_sas_zeros
from rocreg._data.missing_codes import codes_error, codes_in_marker
from rocreg._data.table import spelt, tidy_name
from rocreg._errors import RocregError, quietly
from rocreg._formula.candidates import Candidate
from rocreg._formula.design import Design
from rocreg._formula.terms import Terms
from rocreg._marker.axis import Axis
from rocreg._marker.recording import Recording
from rocreg._marker.transform import Transform
from rocreg._marker.transform_choice import MOST_PROBED, choose_transform
from rocreg._models.base import Group
from rocreg._regression import made_ordinary
from rocreg._regression.estimator import Options, Points
from rocreg._regression.linear import Linear
from rocreg._screening.batches import MarkerBatch
from rocreg._screening.gaps import are_scattered
from rocreg._screening.precision import Adjusted, Fits, adjusted_auc_alone, adjusted_auc_and_error
from rocreg._support.types import NO_LIMITS, Array

# A variance that rests on fewer rows than this is too uncertain for small p-values.
_RARE_ROWS = 20


@dataclass(frozen=True)
class Panel:
    """A panel has the rows with a status and all covariates, and the model for every marker."""

    cohort: Cohort
    candidate: Candidate
    options: Options
    missing: str  # "raise" refuses the whole screen if a marker has a gap

    def __call__(self, columns: pd.DataFrame) -> pd.DataFrame:
        """Fit each of a block's columns as a marker, and return a row for each.

        A row has the fields of `Adjusted`, the groups' sizes `n0` and `n1`, the `pooled_auc`, and
        the reason if the marker was `skipped`.
        """
        names = [str(name) for name in columns.columns]
        values, reasons = self._read_markers(columns, names)
        markers = [values[:, sample.positions] for sample in self.cohort.samples]
        run = _PanelRun(self, names, markers, reasons)
        with quietly():
            run.choose_transforms()
            run.adjust_tied_markers()
            run.adjust_other_markers()
            run.find_pooled_aucs()
            run.allow_for_rare_values()
        table = pd.DataFrame(run.adjusted, columns=Adjusted._fields)
        n0, n1 = run.nobs
        return table.assign(n0=n0, n1=n1, pooled_auc=run.pooled_aucs, skipped=run.reasons)

    def needs_own_design(self, markers: list[Array]) -> Array:
        """Mark the markers whose gaps are not scattered, given each group's (markers, rows)."""
        samples, discrete = self.cohort.samples, self.cohort.discrete
        gaps = [np.isnan(values) for values in markers]
        if not any(of_group.any() for of_group in gaps):
            return np.zeros(len(markers[0]), dtype=bool)
        has_knots = Design(self.candidate.mean, samples[0].covariates).moves_with_rows
        in_groups = [
            are_scattered(of_group, sample, discrete, has_knots=has_knots)
            for of_group, sample in zip(gaps, samples, strict=True)
        ]
        return ~np.all(in_groups, axis=0)

    def _read_markers(self, columns: pd.DataFrame, names: list[str]) -> tuple[Array, list[str]]:
        """Return the columns as (markers, rows) numbers, and why each is no marker, or else ""."""
        reasons = [""] * len(names)
        if (columns.dtypes == np.float64).all():  # the usual case, which needs no loop
            values = without_sas_zeros(columns.to_numpy().T)
        else:
            values = np.full((len(names), len(columns)), np.nan)
            for i, name in enumerate(names):
                try:
                    values[i] = read_covariate(columns.iloc[:, i], name, [Use.NUMBER])
                except RocregError as error:
                    reasons[i] = str(error)
        for i, name in enumerate(map(tidy_name, names)):
            if name in (self.cohort.disease, *self.cohort.covariates):
                reasons[i] = f"Column {name!r} is the status or a covariate, and so no marker."
        analysed = values[:, self.cohort.positions]
        for i in np.flatnonzero(~np.isfinite(analysed).all(axis=1)).tolist():
            if np.isinf(analysed[i]).any():
                reasons[i] = f"Column {names[i]!r} has infinite values. Correct them, or use NaN."
            elif self.missing == "raise" and not reasons[i]:
                raise incomplete({names[i]: int(np.isnan(analysed[i]).sum())})
        for i, marker in enumerate(analysed):
            if not reasons[i] and (codes := codes_in_marker(marker)):
                if_real = "give this marker to fit, with bounds or detection_limits"
                reasons[i] = str(codes_error(names[i], marker, codes, if_real))
        return values, reasons


class _PanelRun:
    """A run takes one block of markers through the steps of a screen, and collects the results.

    Each step does many markers at once, and then what is left one at a time. A marker alone goes by
    the very steps of `fit`, which gives the reason if it is refused. A marker is known by its
    position i in the block.
    """

    def __init__(
        self, panel: Panel, names: list[str], markers: list[Array], reasons: list[str]
    ) -> None:
        """Start from each group's (markers, rows) values, and the reasons to skip some so far."""
        self.panel = panel
        self.names = names
        self.markers = markers
        self.reasons = list(reasons)
        self.nobs = [np.isfinite(values).sum(axis=1) for values in markers]
        self._has_own_design = panel.needs_own_design(markers)
        self.transforms: dict[int, Transform] = {}
        self.adjusted = np.full((len(names), len(Adjusted._fields)), np.nan)
        self.pooled_aucs = np.full(len(names), np.nan)
        self._sorted = [np.sort(values, axis=1) for values in markers]  # with the gaps last
        for sample, nobs in zip(panel.cohort.samples, self.nobs, strict=True):
            for i in np.flatnonzero(nobs == 0):
                absent = f"Column {names[i]!r} is missing in all the {sample.name} rows."
                self.reasons[i] = self.reasons[i] or absent
        # If half of a group has one value, its robust scale is zero. `fit` refuses such a marker,
        # unless the method needs no scale.
        self._has_scale = np.ones(len(names), dtype=bool)
        for values, nobs in zip(self._sorted, self.nobs, strict=True):
            middle = np.take_along_axis(values, nobs[:, None] // 2, axis=1)
            self._has_scale &= (values == middle).sum(axis=1) < nobs / 2

    def choose_transforms(self) -> None:
        """Give each marker the transform that `fit` would give it, or the reason for refusing it.

        A marker goes alone if it has no scale, more rows than the automatic choice looks at, or
        values that a stated transform may not take.
        """
        panel = self.panel
        can_batch = self._has_scale.copy()
        for values, nobs in zip(self._sorted, self.nobs, strict=True):
            if panel.options.transform == "auto":
                can_batch &= nobs <= MOST_PROBED
            elif panel.options.transform is not None:
                can_batch &= values[:, 0] > 0
        for members in self._sharing_a_design(self._is_unrefused & can_batch):
            self.transforms |= zip(members.tolist(), self._batch(members).transforms(), strict=True)
        candidates = [[panel.candidate]] * 2
        for i in np.flatnonzero(self._is_unrefused & ~can_batch).tolist():
            with self._noting_refusal(i):
                cohort = self._cohort_of(i)
                recording = recording_of(cohort, panel.options)
                self.transforms[i] = choose_transform(cohort, candidates, panel.options, recording)

    def adjust_tied_markers(self) -> None:
        """Find the adjusted AUCs of the markers with many ties, by the regression on ranks."""
        if not self.panel.cohort.covariates:
            return  # there is no slope that could break the ties
        has_repeats = np.any(
            [(np.diff(values, axis=1) == 0).any(axis=1) for values in self._sorted], axis=0
        )
        recordings = {}
        needs_ranks = np.zeros(len(self.names), dtype=bool)
        for i in np.flatnonzero(self._is_unrefused & has_repeats).tolist():
            recordings[i] = Recording(self._sorted_values_of(i))
            needs_ranks[i] = recordings[i].has_ties_that_matter

        def adjust(members: Array) -> None:
            self.adjusted[members], is_blurred = self._batch(members).adjusted_aucs_by_ranks(
                self._transforms_of(members), [recordings[i] for i in members]
            )
            needs_ranks[members[is_blurred]] = False

        for members in self._sharing_a_design(needs_ranks):
            with suppress(RocregError):  # one marker may spoil a batch, so each is retried below
                adjust(members)
        for i in np.flatnonzero(needs_ranks & self._is_unfinished).tolist():
            self._has_own_design[i] = True  # as in `fit`, whose refusal it then gets
            with self._noting_refusal(i):
                adjust(np.array([i]))

    def adjust_other_markers(self) -> None:
        """Find the adjusted AUCs of the markers that still lack one, by each group's regression."""
        for members in self._sharing_a_design(self._is_unfinished & self._has_scale):
            with suppress(RocregError):  # one marker may spoil a batch, so each is retried below
                transforms = self._transforms_of(members)
                self.adjusted[members] = self._batch(members).adjusted_aucs(transforms)
        for i in np.flatnonzero(self._is_unfinished).tolist():
            with self._noting_refusal(i):
                if self.panel.cohort.covariates:
                    analysis = self._fit_alone(i, self._cohort_of(i), self.panel.options)
                else:
                    analysis = self._fit_pooled(i)
                self.adjusted[i] = np.concatenate(adjusted_auc_and_error(*_as_batch(analysis)))

    def find_pooled_aucs(self) -> None:
        """Find the AUC without covariates of each marker that has an adjusted one."""
        is_adjusted = np.isfinite(self._column("auc"))
        # Without covariates there are no knots, so markers go together whatever their gaps.
        members = np.flatnonzero(is_adjusted & self._has_scale)
        if len(members):
            transforms = self._transforms_of(members)
            self.pooled_aucs[members] = self._batch(members).pooled_aucs(transforms)
        for i in np.flatnonzero(is_adjusted & np.isnan(self.pooled_aucs)).tolist():
            self.pooled_aucs[i] = adjusted_auc_alone(*_as_batch(self._fit_pooled(i))).item()

    def allow_for_rare_values(self) -> None:
        """Raise the standard error of a marker that has hardly any value but one in some group.

        Such a group shows next to no variance. That may be luck, as with a rare flag and few cases.
        The standard error is then at least that of Mann and Whitney's test of a useless marker,

            √((1 − Σ p³) (1 / n₀ + 1 / n₁) / 12),

        where the p are the shares of the marker's values in both groups together. The floor holds
        on the probit scale, so at z = Φ⁻¹(AUC) it is multiplied by φ(z) / φ(0).

        References
        ----------
        The variance with ties of `scipy.stats.mannwhitneyu`, less its factor n / (n − 1).
        """
        aucs, errors = self._column("auc"), self._column("error")
        for i in np.flatnonzero(~self._has_scale & np.isfinite(errors)).tolist():
            groups = self._sorted_values_of(i)
            distinct_values, counts = np.unique(np.concatenate(groups), return_counts=True)
            commonest = distinct_values[counts.argmax()]
            if min((values != commonest).sum() for values in groups) < _RARE_ROWS:
                tie_factor = 1 - ((counts / counts.sum()) ** 3).sum()
                null_error = np.sqrt(tie_factor * sum(1 / len(values) for values in groups) / 12)
                errors[i] = max(errors[i], null_error * np.exp(-(ndtri(aucs[i]) ** 2) / 2))

    def _column(self, field: str) -> Array:
        """Return one field of `Adjusted` for all the markers, as a view that can be written to."""
        return self.adjusted[:, Adjusted._fields.index(field)]

    @property
    def _is_unrefused(self) -> Array:
        """Mark the markers that there is no reason to skip so far."""
        return np.array([not reason for reason in self.reasons])

    @property
    def _is_unfinished(self) -> Array:
        """Mark the markers that have neither an adjusted AUC nor a reason to be skipped."""
        return self._is_unrefused & np.isnan(self._column("auc"))

    @contextmanager
    def _noting_refusal(self, i: int) -> Iterator[None]:
        """Turn an error about marker i into the reason to skip it, so that the rest go on."""
        try:
            yield
        except RocregError as error:
            opens_with_name = self.names[i] in str(error).partition(",")[0]
            reason = str(error) if opens_with_name else f"For {self.names[i]}: {error}"
            self.reasons[i] = self._cohort_of(i).with_gaps_first(reason)

    def _sharing_a_design(self, is_chosen: Array) -> list[Array]:
        """Split the chosen markers into sets that can be fitted together, as arrays of positions.

        Knots are placed by the rows. A marker with scattered gaps takes those of all the rows,
        which are next to its own. Any other goes only with markers that have the very same gaps.
        """
        chosen = np.flatnonzero(is_chosen)
        if not len(chosen):
            return []
        gaps = np.isnan(np.hstack([values[chosen] for values in self.markers]))
        gaps &= self._has_own_design[chosen, None]
        if not gaps.any():
            return [chosen]
        patterns = pd.Series([marker_gaps.tobytes() for marker_gaps in gaps])
        return [chosen[places] for places in patterns.groupby(patterns).indices.values()]

    def _batch(self, members: Array) -> MarkerBatch:
        """Return the markers at some positions as a batch that can be fitted at once."""
        panel = self.panel
        markers = [values[members] for values in self.markers]
        batch = MarkerBatch(list(panel.cohort.samples), markers, panel.candidate, panel.options)
        return batch.without_empty_rows() if self._has_own_design[members].all() else batch

    def _transforms_of(self, members: Array) -> list[Transform]:
        """Return the transforms that were chosen for the markers at some positions."""
        return [self.transforms[i] for i in members.tolist()]

    def _sorted_values_of(self, i: int) -> list[Array]:
        """Return marker i's values in each group, ascending and without gaps."""
        return [values[i, : nobs[i]] for values, nobs in zip(self._sorted, self.nobs, strict=True)]

    def _cohort_of(self, i: int) -> Cohort:
        """Return the cohort that `fit` would read for marker i: sorted, and without its gaps."""
        samples = tuple(
            replace(sample, marker=values[i]).only(np.isfinite(values[i])).sorted()
            for sample, values in zip(self.panel.cohort.samples, self.markers, strict=True)
        )
        marker = Marker(Terms(spelt(self.names[i])), NO_LIMITS)
        census = self.panel.cohort.census
        if n_gaps := self.panel.cohort.nobs - sum(map(len, samples)):
            census = census._replace(n_missing={self.names[i]: n_gaps} | census.n_missing)
        return replace(self.panel.cohort, samples=samples, marker=marker, census=census)

    def _fit_alone(self, i: int, cohort: Cohort, options: Options) -> Analysis:
        """Fit marker i to its cohort as `fit` would, and refuse a fit that does not converge."""
        mean = self.panel.candidate.mean if cohort.covariates else Terms("1")
        candidate = Candidate(f"{cohort.marker.text} ~ {mean.text}", mean, None, {})
        axis = Axis(1, self.transforms[i])
        analysis = Analysis.fit(cohort, ([candidate], [candidate]), options, axis)
        if not all(group.description.converged for group in analysis.groups):
            raise RocregError(f"The fit of {candidate.formula} did not converge. Use fewer terms.")
        return analysis

    def _fit_pooled(self, i: int) -> Analysis:
        """Fit marker i without covariates, or its ordinary curve if the method finds no scale."""
        cohort = self._cohort_of(i).without_covariates()
        try:
            return self._fit_alone(i, cohort, self.panel.options)
        except RocregError:
            return self._fit_alone(i, cohort, made_ordinary(self.panel.options))


def _as_batch(analysis: Analysis) -> tuple[Fits, Fits, Points]:
    """Return one marker's fits as batches of one, and the nondiseased design at the diseased."""

    def fits_of(group: Group) -> Fits:
        regression = group.regression
        assert isinstance(regression.estimator, Linear)
        y = group.y[None]
        return Fits(regression.estimator, regression.state, y, np.ones(y.shape))

    nondiseased, diseased = analysis.groups
    return fits_of(nondiseased), fits_of(diseased), nondiseased.points(diseased.sample.covariates)
