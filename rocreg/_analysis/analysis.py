"""An analysis holds the fitted groups and, after a bootstrap, their resamples.

There may be any number of groups. Only the AUCs and the risk need two.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rocreg import _measures as measures
from rocreg._analysis.bootstrap import Bootstrap, obstacle_to_drawing_residuals, resolve_method
from rocreg._analysis.design_effect import independent_size
from rocreg._analysis.fitted_model import FittedModel, PooledAuc, needs_bootstrap
from rocreg._analysis.fitting import (
    check_marker_varies,
    choose_axis,
    recording_of,
    select_groups,
    with_reached_limits,
)
from rocreg._analysis.grid import combinations
from rocreg._analysis.percentiles import reach_of
from rocreg._analysis.rank_model import RankModel
from rocreg._cohort.cohort import Cohort
from rocreg._cohort.prognosis import Rereading
from rocreg._distributions.error_kinds import KINDS, ErrorKind
from rocreg._errors import RocregError
from rocreg._formula.candidates import Candidate
from rocreg._formula.scope import Scope
from rocreg._formula.terms import Terms
from rocreg._marker.axis import Axis
from rocreg._marker.recording import Recording
from rocreg._models.base import Group
from rocreg._models.fitted import pair_at
from rocreg._models.regression import is_ordinary_curve
from rocreg._models.risk import Risk, fit_risk, rows_of_risk
from rocreg._models.selection import Selection
from rocreg._regression import made_linear
from rocreg._regression.estimator import Options, Traits
from rocreg._resampling.resamples import Resamples, Settings
from rocreg._resampling.sampling import Sampling
from rocreg._resampling.schemes import ResidualScheme
from rocreg._support.progress import activity
from rocreg._support.types import NO_LIMITS, Limits

# The model of a test needs so many rows of the smaller group for each coefficient. With fewer, one
# outlier at an end could seize the curve.
_ROWS_A_COEFFICIENT = 18


@dataclass(frozen=True)
class Analysis(FittedModel):
    """An analysis holds a cohort's rows, the model fitted to each group, and any bootstrap.

    It also fits, when first asked, the other models of the same rows that some results need: the
    `pooled` one without covariates, the `unselected` one of the tests, that of the `risk`, and the
    `rank_model` of the adjusted curve.
    """

    cohort: Cohort
    options: Options
    recording: Recording
    selections: tuple[Selection, ...]  # each group's chosen fit, with the record of its candidates
    bootstrap: Bootstrap | None = None
    rereading: Rereading | None = None  # how to read a cohort with follow-up at another horizon

    @classmethod
    def fit(
        cls,
        cohort: Cohort,
        candidates: tuple[list[Candidate], ...],
        options: Options,
        axis: Axis | None = None,
        recording: Recording | None = None,
    ) -> "Analysis":
        """Fit each group of a cohort by the best of its candidate formulas.

        An `axis` from another fit fixes the marker's transform. Without one, the data choose any
        transform that the options leave open. A fit of the same rows may lend its `recording` too.
        """
        check_marker_varies(cohort)
        if axis is None:
            cohort = with_reached_limits(cohort)
        recording = recording or recording_of(cohort, options)
        if axis is None:
            axis = choose_axis(cohort, candidates, options, recording)
        selections = select_groups(cohort, candidates, options, recording, axis)
        return cls(cohort, options, recording, selections)

    # What was fitted.

    @property
    def groups(self) -> tuple[Group, ...]:
        """Return each group with its chosen model, the nondiseased first."""
        return tuple(selection.group for selection in self.selections)

    @property
    def kind(self) -> ErrorKind:
        """Return the kind of errors, which all the groups share."""
        return KINDS[self.options.errors]

    @property
    def axis(self) -> Axis:
        """Return the marker's direction, transform and range, which all the groups share."""
        return self.groups[0].axis

    @property
    def sides(self) -> list[Terms]:
        """Return the right sides of all the groups' chosen formulas."""
        return [side for group in self.groups for side in group.candidate.sides]

    @property
    def selection(self) -> list[Scope]:
        """Return a record of each candidate formula that was tried, for all the groups."""
        return [record for selection in self.selections for record in selection.records]

    @property
    def is_selected(self) -> bool:
        """Return whether the data chose some group's formula from among several."""
        return any(len(selection.records) > 1 for selection in self.selections)

    @property
    def traits(self) -> Traits:
        """Return the properties of the regression estimator, such as whether it is robust."""
        return self.groups[0].traits

    @property
    def is_the_papers(self) -> bool:
        """Return whether the model has nothing for which the paper's bootstrap was never meant."""
        return (
            self.options.transform is None
            and self.kind.is_the_papers
            and self.cohort.limits == NO_LIMITS
            and self.cohort.weights is None
            and self.cohort.follow_up is None
            and not self.is_penalised
        )

    @property
    def is_ordinary_curve(self) -> bool:
        """Return whether the fitted distributions are the empirical ones, which assume no model."""
        return all(
            is_ordinary_curve(group.sample, self.options, self.axis) for group in self.groups
        )

    @property
    def is_penalised(self) -> bool:
        """Return whether any group's coefficients are shrunk by a penalty."""
        return any(group.description.is_penalised for group in self.groups)

    @cached_property
    def percentile_reach(self) -> Limits:
        """Return the least and the greatest share below a value that the first group can show."""
        return reach_of(self.groups[0])

    @cached_property
    def risk(self) -> Risk:
        """Return the model of the prevalence at given covariates, fitted once for all copies."""
        if self.bootstrap is not None:
            return self.without_bootstrap().risk
        with activity("Fitting the prevalence"):
            return fit_risk(rows_of_risk(self.cohort), self.cohort.discrete)

    @cached_property
    def rank_model(self) -> RankModel | None:
        """Return the regression on ranks, if the adjusted curve needs it for the marker's ties."""
        return RankModel.if_needed(self.groups, self.recording)

    def with_design(self, cluster: object, strata: object = None) -> "Analysis":
        """Return the analysis that `fit` would have made with these columns of clusters and strata.

        An argument of None keeps what the analysis has. If that leaves the design as it is, the
        result is this analysis, and otherwise it has no bootstrap.
        """
        if cluster is None and strata is None:
            return self
        cohort = self.cohort.with_design(cluster, strata)
        if Sampling.of(cohort) == Sampling.of(self.cohort):
            return self
        if cohort.combination is not None and cohort.cluster != self.cohort.cluster:
            raise RocregError(
                f"The score was cross-fitted without the clusters of {cluster!r}, so a person's "
                f"other rows may have chosen their weights. Give cluster={cluster!r} to combine."
            )
        if cohort.cluster is None:  # strata alone change no estimate
            return replace(self, cohort=cohort, bootstrap=None)
        candidates = tuple(selection.candidates for selection in self.selections)
        with activity("Fitting with the clusters", self.progress):
            refit = Analysis.fit(cohort, candidates, self.options, self.axis)
        return replace(refit, rereading=self.rereading)

    # The bootstrap.

    def resampled(self, settings: Settings, method: str) -> "Analysis":
        """Return this analysis with a bootstrap, by the `method` that the user asked for."""
        sampling = Sampling.of(self.cohort)
        obstacle = obstacle_to_drawing_residuals(self.cohort, self.groups, self.kind, sampling)
        method = resolve_method(method, obstacle, is_the_papers=self.is_the_papers)
        scheme = (
            sampling.scheme(self.cohort) if method == "case" else ResidualScheme(method == "paper")
        )
        resamples = Resamples(self.groups, scheme, settings)
        return replace(self, bootstrap=Bootstrap(method, resamples, self.cohort))

    def without_bootstrap(self) -> "Analysis":
        """Return the same fit without any resamples, for results that need no intervals."""
        return self if self.bootstrap is None else self._copy_without_bootstrap

    @cached_property
    def _copy_without_bootstrap(self) -> "Analysis":
        """Return a copy without resamples. It is kept, so that its pooled model is fitted once."""
        return replace(self, bootstrap=None)

    def for_inference(self, purpose: str) -> Bootstrap:
        """Return the bootstrap that tests and bands use, or raise an error that names `purpose`."""
        if self.bootstrap is None:
            raise needs_bootstrap(purpose)
        return self._evenly_drawn if self.bootstrap.method == "paper" else self.bootstrap

    @cached_property
    def _evenly_drawn(self) -> Bootstrap:
        """Return a bootstrap that draws all residuals with equal chances, in place of the paper's.

        The paper's draws leave out the outliers' share of the variance, so tests would be liberal.
        """
        assert self.bootstrap is not None
        resamples = Resamples(self.groups, ResidualScheme(False), self.bootstrap.resamples.settings)
        return Bootstrap("calibrated", resamples, self.cohort)

    @property
    def independent_sizes(self) -> list[float]:
        """Return how many independent rows each group is worth, given weights and any clusters."""
        if self.cohort.cluster is None:
            return self.sizes
        return [independent_size(group, group.sample.cluster_numbers) for group in self.groups]

    @property
    def progress(self) -> bool | None:
        """Return whether later work shows its progress.

        It is False if the bootstrap was silenced. Otherwise it is None, which means only if slow.
        """
        is_silent = self.bootstrap and self.bootstrap.resamples.settings.progress is False
        return False if is_silent else None

    # The curve without covariates.

    @cached_property
    def ordinary_auc(self) -> float:
        """Return the empirical AUC, with no covariate and no outlier down-weighted.

        Over all pairs of a nondiseased value Y₀ and a diseased one Y₁, it is

            P(Y₁ > Y₀) + P(Y₁ = Y₀) / 2,

        or one minus that if low values mean disease. This is the statistic U of [1]_ over the
        number of pairs, except that each pair counts by the product of any sampling weights.

        References
        ----------
        .. [1] Mann and Whitney (1947), Annals of Mathematical Statistics 18, 50-60, as described in
           the documentation of `scipy.stats.mannwhitneyu`.
        """
        nondiseased, diseased = self.cohort.samples  # each is sorted by the marker
        weights = np.ones(len(nondiseased)) if nondiseased.weights is None else nondiseased.weights
        cumulative_shares = np.r_[0, weights.cumsum()] / weights.sum()
        below = cumulative_shares[nondiseased.marker.searchsorted(diseased.marker, "left")]
        at_or_below = cumulative_shares[nondiseased.marker.searchsorted(diseased.marker, "right")]
        auc_if_higher = np.average((below + at_or_below) / 2, weights=diseased.weights)
        return float(0.5 + self.sign * (auc_if_higher - 0.5))

    @property
    def pooled_kinds(self) -> list[str]:
        """Return the words, if any, that say how the pooled curve differs from the ordinary one."""
        is_trimmed = self.traits.robust and np.isfinite(self.options.cutoff)
        return self.kind.pooled_words(self.traits.robust, bool(is_trimmed))

    @property
    def pooled_auc(self) -> PooledAuc:
        """Return the AUC of the model without covariates or, if it fails, the ordinary AUC."""
        try:
            with activity("Fitting the pooled model", self.progress):
                pooled = self.without_bootstrap().pooled
        except RocregError:  # the summary says why
            return PooledAuc(self.ordinary_auc, "ordinary")
        pair = pair_at(pooled.batch().fits, pooled.points(combinations({})))
        return PooledAuc(measures.auc(pair).item(), next(iter(self.pooled_kinds), ""))

    @cached_property
    def pooled(self) -> "Analysis":
        """Return the analysis `marker ~ 1` of the same rows, with the same kind of bootstrap."""
        if not self.cohort.covariates:
            return self
        bootstrap = self.bootstrap
        if bootstrap is None:
            return self._fit_without_covariates()
        with activity("Fitting the pooled model", self.progress):
            pooled = self.without_bootstrap().pooled
        return pooled.resampled(bootstrap.resamples.settings, bootstrap.method)

    def _fit_without_covariates(self) -> "Analysis":
        """Fit `marker ~ 1` to each group's rows, with the transform that this analysis has."""
        intercept_only = Candidate(f"{self.cohort.marker.text} ~ 1", Terms("1"), None, {})
        cohort = self.cohort.without_covariates()
        candidates = ([intercept_only],) * len(cohort.samples)
        with activity("Fitting the pooled model"):
            options = made_linear(self.options)
            pooled = Analysis.fit(cohort, candidates, options, self.axis, self.recording)
        return replace(pooled, rereading=self.rereading)

    # The model of the tests.

    @cached_property
    def unselected(self) -> "Analysis":
        """Return the analysis that tests of a covariate use, with a bootstrap of its own.

        A formula or a smoothness that the data chose has been shaped by their luck, which a test
        would take for an effect. So this has the richest candidates that the rows can bear, lightly
        smoothed. The present analysis must have a bootstrap, whose settings are used again.
        """
        bootstrap = self.bootstrap
        assert bootstrap is not None
        most_coefficients = min(sample.size for sample in self.cohort.samples) / _ROWS_A_COEFFICIENT
        candidates = tuple([selection.richest(most_coefficients)] for selection in self.selections)
        with activity("Fitting the model of the test", self.progress):
            richest = self._undersmoothed(candidates)
        method = "calibrated" if bootstrap.method == "paper" else bootstrap.method
        return richest.resampled(bootstrap.resamples.settings, method)

    def _undersmoothed(self, candidates: tuple[list[Candidate], ...]) -> "Analysis":
        """Return an analysis with light penalties, given one candidate formula for each group.

        If every group has that formula already and can go on from its present fit, they do so.
        Otherwise all are fitted anew.
        """
        options = replace(self.options, undersmoothed=True)
        selections = []
        for selection, (candidate,) in zip(self.selections, candidates, strict=True):
            group = selection.group
            lighter_fit = group.undersmoothed() if candidate is group.candidate else None
            if lighter_fit is None:
                return Analysis.fit(self.cohort, candidates, options, self.axis, self.recording)
            selections.append(selection._replace(group=lighter_fit))
        return Analysis(self.cohort, options, self.recording, tuple(selections))
