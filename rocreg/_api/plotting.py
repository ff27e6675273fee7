"""The plot methods of the results. Every one delegates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from rocreg._analysis.analysis import Analysis
from rocreg._plots import (
    centiles,
    curves,
    data,
    decisions,
    diagnostics,
    forest,
    histograms,
    overview,
)
from rocreg._plots.profiles import Profile
from rocreg._support.types import At

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots:
    __slots__ = ("_analysis",)

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def plot(self) -> Figure:
        """A one-page overview: the data, the regressions, ROC curves, AUC and threshold.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> len(res.plot().axes)
        6
        """
        return overview.plot_overview(self._analysis)

    def plot_histograms(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The marker's histogram in both groups.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_histograms().get_xlabel()
        'psa'
        """
        return histograms.plot_histograms(self._analysis, ax, style)

    def plot_regression(
        self,
        group: str | None = None,
        x: str | None = None,
        *,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The rows of one group or both, with the mean, its band and down-weighted rows marked.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_regression("diseased").get_ylabel()
        'psa'
        """
        return data.plot_regression(self._analysis, group, x, by, ax, style)

    def plot_roc(self, at: At = None, *, ax: Axes | None = None, **style: Any) -> Axes:
        """ROC curves with their bands, one for each row of `at`.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> len(res.plot_roc({"age": [55, 70]}).get_legend().texts)
        2
        """
        return curves.plot_roc(self._analysis, at, ax, style)

    def plot_adjusted_roc(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The covariate-adjusted ROC curve beside the pooled one.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> len(res.plot_adjusted_roc().get_legend().texts)
        2
        """
        return curves.plot_adjusted_roc(self._analysis, ax, style)

    def plot_auc(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        simultaneous: bool = False,
        pooled: bool = True,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The AUC against a covariate, with its band and the pooled AUC.

        Parameters
        ----------
        at : DataFrame, dict or str, optional
            The values to draw, with a curve for each combination of the other covariates.
            A covariate's name stands for ``x``. By default the range is where both groups have
            enough rows: that which they share, without the outer 5% of each.
        x, by : str, optional
            The covariate on the axis, and the one that gets a curve for each of its levels.
        simultaneous : bool
            Draw the band that holds over everything shown.
        pooled : bool
            Draw the pooled AUC.
        ax : matplotlib.axes.Axes, optional

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("log(psa) ~ age", men, disease="gleason7")
        >>> res.plot_auc("age", linewidth=2).get_xlabel()
        'age'
        """
        profile = Profile.of(self._analysis, at, x, by)
        return curves.plot_auc(self._analysis, profile, simultaneous, pooled, ax, style)

    def plot_effects(self, quantity: str = "auc", *, ax: Axes | None = None, **style: Any) -> Axes:
        """The rows of ``effects`` as a forest plot, for the ``"auc"`` or the ``"median"``.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age + sex", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.plot_effects().get_xlabel()
        'Difference in AUC'
        """
        return forest.plot_effects(self._analysis, quantity, ax, style)

    def plot_youden(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The Youden index against a covariate. The arguments are those of ``plot_auc``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_youden("age").get_ylabel()
        'Youden index'
        """
        return curves.plot_youden(self._analysis, Profile.of(self._analysis, at, x, by), ax, style)

    def plot_threshold(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        specificity: ArrayLike | None = None,
        sensitivity: ArrayLike | None = None,
        prevalence: ArrayLike | None = None,
        cost_ratio: ArrayLike | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """A threshold against a covariate: by default Youden's.

        With `specificity` or `sensitivity` it is that of :meth:`threshold`, and with `prevalence`
        that of :meth:`optimal_threshold`. The other arguments are those of :meth:`plot_auc`.
        A band whose edges would be ragged is widened a little, to an even curve. A transformed
        marker gets a logarithmic axis, or one like its transform.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_threshold(specificity=0.9).get_ylabel()
        'Threshold of psa, 90% specificity'
        """
        aims = {"specificity": specificity, "sensitivity": sensitivity}
        aims |= {"prevalence": prevalence, "cost_ratio": cost_ratio}
        profile = Profile.of(self._analysis, at, x, by)
        return curves.plot_threshold(self._analysis, profile, aims, ax, style)

    def plot_centiles(
        self,
        at: At | str = None,
        percentiles: ArrayLike | None = None,
        group: str = "nondiseased",
        *,
        x: str | None = None,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The ``centiles`` of one group along a covariate, over the rows of both.

        Each level of `by`, by default the first factor, gets a panel. The first is returned, and
        its ``figure`` has them all. With `ax`, or for a number, `by` gives sets of curves instead.
        Other covariates are held at typical values, unless `at` sets them. Where a factor is held,
        only its level's rows are drawn; where a number is, the quarter of the rows nearest to it.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_centiles(percentiles=[5, 50, 95]).get_xlabel()
        'age'
        """
        return centiles.plot_centiles(self._analysis, at, percentiles, group, x, by, ax, style)

    def plot_residuals(
        self,
        group: str | None = None,
        x: str | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Standardised residuals against a covariate, with the cutoff.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_residuals().get_ylabel()
        'Standardised residual'
        """
        return diagnostics.plot_residuals(self._analysis, group, x, ax, style)

    def plot_spread(self, x: str | None = None, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The scale of the standardised residuals along a covariate: flat if the model is right.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_spread("age").get_xlabel()
        'age'
        """
        return diagnostics.plot_spread(self._analysis, x, ax, style)

    def plot_check(
        self,
        x: str | None = None,
        *,
        cluster: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The counted rates of ``check`` less the model's, along the covariate `x`.

        By default that is the covariate, or the pair such as ``"age × sex"``, that fits worst.
        Each part of its range has a bar for each threshold, from low to high. Rings mark those that
        differ by more than chance.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.plot_check().get_xlabel()
        'age'
        """
        return decisions.plot_check(self._analysis, x, cluster, ax, style)

    def plot_net_benefit(
        self,
        at: At = None,
        risks: ArrayLike | None = None,
        *,
        prevalence: ArrayLike,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The decision curve of ``net_benefit`` at each row, beside treating all and none.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_net_benefit({"age": [58, 68]}, prevalence=0.3).get_ylabel()
        'Net benefit'
        """
        return decisions.plot_net_benefit(self._analysis, at, risks, prevalence, ax, style)

    def plot_weights(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Each row's robustness weight against its standardised residual.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.plot_weights().get_xlabel()
        'Standardised residual'
        """
        return diagnostics.plot_weights(self._analysis, ax, style)

    def plot_selection(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Each candidate's rAIC above its group's lowest.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit(["psa ~ 1", "psa ~ age"], men, disease="gleason7")
        >>> [tick.get_text() for tick in res.plot_selection().get_yticklabels()]
        ['1', 'age']
        """
        return diagnostics.plot_selection(self._analysis, ax, style)
