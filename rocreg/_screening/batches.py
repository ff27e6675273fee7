"""Markers that share a design are fitted together, as one batch of regressions."""

from dataclasses import dataclass, replace

import numpy as np

from rocreg._cohort.binding import bind_linear, points_of
from rocreg._cohort.cohort import Sample
from rocreg._errors import RocregError
from rocreg._formula.candidates import Candidate
from rocreg._formula.design import Design
from rocreg._formula.terms import Terms
from rocreg._marker.ladder import given_transform
from rocreg._marker.recording import Recording
from rocreg._marker.transform import Transform
from rocreg._marker.transform_choice import Probe, best_transforms, probe_of
from rocreg._models.rank.intervals import Recorded, intervals_of
from rocreg._models.rank.model import NOT_CONVERGED, RankRegression
from rocreg._regression.averages import median
from rocreg._regression.estimator import Observed, Options, Points
from rocreg._regression.guards import LEAST_SCALE, NEGLIGIBLE
from rocreg._regression.linear import ROWS_PER_PARAMETER
from rocreg._screening.precision import Adjusted, Fits, adjusted_auc_alone, adjusted_auc_and_error
from rocreg._screening.tied import adjusted_with_ties
from rocreg._support.types import NO_LIMITS, Array

# A fitted scale below this share of the marker's spread may be zero, and is left to `fit` to judge.
_DOUBTFUL_SCALE = 1e-4


@dataclass(frozen=True)
class MarkerBatch:
    """A batch holds some markers' values in both groups, and the model that they all get.

    Its results have a row for each marker. That row is NaN if the marker must be fitted in some
    other way, which is for the caller to try.
    """

    samples: list[Sample]
    markers: list[Array]  # each group's (markers, rows) values, with NaN for a gap
    candidate: Candidate
    options: Options

    def without_empty_rows(self) -> "MarkerBatch":
        """Return the batch without the rows that every marker lacks, so that they move no knots."""
        kept_samples, kept_markers = [], []
        for sample, values in zip(self.samples, self.markers, strict=True):
            is_used = np.isfinite(values).sum(axis=0) > 0
            kept_samples.append(sample if is_used.all() else sample.only(is_used))
            kept_markers.append(values[:, is_used])
        return replace(self, samples=kept_samples, markers=kept_markers)

    def transforms(self) -> list[Transform]:
        """Return each marker's transform: none, the one that was asked for, or the best fitting."""
        if self.options.transform is None:
            return [Transform()] * len(self.markers[0])
        sorted_values = [  # by marker, and then by group
            [np.sort(values[~np.isnan(values)]) for values in both_groups]
            for both_groups in zip(*self.markers, strict=True)
        ]
        if self.options.transform != "auto":
            return [given_transform(self.options.transform, groups, "") for groups in sorted_values]
        probes = []
        for sample, values in zip(self.samples, self.markers, strict=True):
            estimator = probe_of(sample, self.candidate, self.options, NO_LIMITS).estimator
            probes.append(Probe(estimator, *_fill_gaps(values)))
        return best_transforms(sorted_values, probes)

    def adjusted_aucs(self, transforms: list[Transform]) -> Array:
        """Return the (markers, 4) fields of `Adjusted`, from a regression in each group."""
        designs = [Design(self.candidate.mean, sample.covariates) for sample in self.samples]
        (nondiseased, diseased), succeeded = self._fit_groups(designs, transforms)
        results = self._empty_results()
        if succeeded.any():
            points = points_of(designs[:1], self.samples[0], self.samples[1].covariates)
            adjusted = adjusted_auc_and_error(nondiseased, diseased, points)
            results[succeeded] = np.column_stack(adjusted)
        return results

    def pooled_aucs(self, transforms: list[Transform]) -> Array:
        """Return each marker's AUC without covariates, with its outliers down-weighted."""
        designs = [Design(Terms("1"), sample.covariates) for sample in self.samples]
        (nondiseased, diseased), succeeded = self._fit_groups(designs, transforms)
        aucs = np.full(len(succeeded), np.nan)
        if succeeded.any():
            intercepts = Points(np.ones((len(self.samples[1]), 1)), None)
            aucs[succeeded] = adjusted_auc_alone(nondiseased, diseased, intercepts)
        return aucs

    def adjusted_aucs_by_ranks(
        self, transforms: list[Transform], recordings: list[Recording]
    ) -> tuple[Array, Array]:
        """Return the (markers, 4) fields of `Adjusted`, from the regression on ranks.

        The second result marks the markers whose ties the covariates blur so much that an ordinary
        regression serves. Their rows are NaN.
        """
        regression = RankRegression.of(self.candidate.mean, self.samples, self.options)
        filled = [_fill_gaps(values)[0] for values in self.markers]
        counts = [1.0 * np.isfinite(values) for values in self.markers]
        least_rows = ROWS_PER_PARAMETER * regression.basis.n_parameters
        can_fit = regression.basis.supports(counts[0])
        for group_counts in counts:
            can_fit &= group_counts.sum(axis=1) >= least_rows
        results = self._empty_results()
        is_blurred = np.zeros(len(recordings), dtype=bool)
        fittable = np.flatnonzero(can_fit)
        if not len(fittable):
            return results, is_blurred

        recordings = [recordings[i] for i in fittable]
        groups, units = _as_intervals(
            recordings,
            [transforms[i] for i in fittable],
            [values[fittable] for values in filled],
            [group_counts[fittable] for group_counts in counts],
        )
        fit = regression.fit(groups, units)
        is_blurred[fittable] = ~regression.is_needed(fit, groups[0], recordings)
        if fit.n_unsettled and not is_blurred[fittable].all():  # the caller then tries each alone
            raise RocregError(NOT_CONVERGED.format(where=""))
        results[fittable] = np.column_stack(adjusted_with_ties(regression, fit, groups, units))
        results[is_blurred] = np.nan
        return results, is_blurred

    def _empty_results(self) -> Array:
        """Return NaN for each marker and each field of `Adjusted`."""
        return np.full((len(self.markers[0]), len(Adjusted._fields)), np.nan)

    def _fit_groups(
        self, designs: list[Design], transforms: list[Transform]
    ) -> tuple[list[Fits], Array]:
        """Regress every transformed marker on each group's design.

        It returns each group's fits of the markers that succeeded in both, and the mask of those. A
        fit succeeds if it converges, and has enough rows and a scale that is clearly above zero.
        """
        markers, counts = zip(*map(_fill_gaps, self.markers), strict=True)
        if self.options.transform is not None:
            markers = tuple(
                np.array([transform(row) for transform, row in zip(transforms, y, strict=True)])
                for y in markers
            )
        # Each marker is standardised by its nondiseased median and MAD, the same in both groups.
        # Without an intercept, a shift would change the model.
        middle = median(markers[0], counts[0])
        origin = middle * ("Intercept" in designs[0].names)
        unit = median(np.abs(markers[0] - middle), counts[0]) + LEAST_SCALE
        # Far from zero, the values have too few digits left to show a small scale.
        least_scale = np.maximum(_DOUBTFUL_SCALE, NEGLIGIBLE * np.abs(origin / unit))[:, 0]
        group_fits = []
        succeeded = np.ones(len(origin), dtype=bool)
        for design, values, group_counts in zip(designs, markers, counts, strict=True):
            y = (values - origin) / unit
            estimator = bind_linear([design], Observed(np.ones(y.shape[1])), self.options)
            # This tolerance comes so near to `fit` that no row changes its rank.
            state, converged = estimator.fit_many(y, group_counts, NEGLIGIBLE)
            presence = np.ones(y.shape) if group_counts is None else group_counts
            fits = Fits(estimator, state, y, presence)
            succeeded &= converged & (fits.scale[:, 0] > least_scale)
            succeeded &= fits.nobs[:, 0] >= ROWS_PER_PARAMETER * estimator.n_parameters
            group_fits.append(fits)
        return [fits.only(succeeded) for fits in group_fits], succeeded


def _fill_gaps(values: Array) -> tuple[Array, Array | None]:
    """Put each marker's median in its gaps, and return counts that make those rows count as 0.

    All the arrays are (markers, rows). The counts are None if there is no gap, which fits faster.
    """
    is_present = np.isfinite(values)
    if is_present.all():
        return values, None
    counts = 1.0 * is_present
    return np.where(is_present, values, median(np.nan_to_num(values), counts)), counts


def _as_intervals(
    recordings: list[Recording],
    transforms: list[Transform],
    markers: list[Array],
    counts: list[Array],
) -> tuple[tuple[Recorded, Recorded], Array]:
    """Turn each recorded value into the interval that it stands for, on its transformed scale.

    `markers` and `counts` hold each group's (markers, rows) arrays. It returns the two groups'
    intervals, and each marker's typical distance between values, as (markers, 1).
    """
    ends_of_markers, units = [], []
    for i, (recording, transform) in enumerate(zip(recordings, transforms, strict=True)):
        ends, unit = intervals_of(recording, transform, [values[i] for values in markers])
        ends_of_markers.append(ends)
        units.append([unit])

    def intervals_in(group: int) -> Recorded:
        lower = np.array([ends[group][0] for ends in ends_of_markers])
        upper = np.array([ends[group][1] for ends in ends_of_markers])
        return Recorded(lower, upper, counts[group])

    return (intervals_in(0), intervals_in(1)), np.array(units)
