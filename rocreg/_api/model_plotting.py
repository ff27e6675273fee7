"""The plot methods here need no row of the study. The folder `_plots` does the drawing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from rocreg._api.any_model import AnyModel
from rocreg._plots import curves, decisions, zone
from rocreg._plots.profiles import Profile
from rocreg._support.types import At

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotsOfModel(AnyModel):
    """This base class gives `Model` its plots of accuracy."""

    __slots__ = ()

    def plot_roc(self, at: At = None, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw an ROC curve for each row of `at`, with its confidence band after a bootstrap.

        The bands of three or more curves would hide each other. So here, and in the plots of the
        AUC, Youden's index, a threshold and the net benefit, so many get a few bars each instead.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> len(res.plot_roc({"age": [55, 70]}).get_legend().texts)
        2
        """
        return curves.plot_roc(self._model, at, ax, style)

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
        """Draw the AUC against a covariate, with any confidence band and the pooled AUC.

        Parameters
        ----------
        at : DataFrame, dict or str, optional
            The values to draw, with a curve for each combination of the other covariates.
            A covariate's name stands for ``x``. By default the range is where both groups have
            enough rows: that which they share, without the outer 5% of each.
        x, by : str, optional
            The covariate on the axis, and the one that gets a curve for each of its levels.
        simultaneous : bool
            Draw a band that covers all the AUCs shown at once, and not each one alone.
        pooled : bool
            Draw the pooled AUC, which ignores the covariates.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.plot_auc("age", linewidth=2).get_xlabel()
        'age'
        """
        profile = Profile.of(self._model, at, x, by)
        return curves.plot_auc(self._model, profile, simultaneous, pooled, ax, style)

    def plot_youden(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the Youden index against a covariate. The arguments are those of ``plot_auc``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.plot_youden("age").get_ylabel()
        'Youden index'
        """
        return curves.plot_youden(self._model, Profile.of(self._model, at, x, by), ax, style)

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
        """Draw a threshold against a covariate. By default it is that of the Youden index.

        With `specificity` or `sensitivity` it is that of :meth:`threshold`, and with `prevalence`
        that of :meth:`optimal_threshold`. The other arguments are those of :meth:`plot_auc`.
        A transformed marker gets a logarithmic axis, or one like its transform.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.plot_threshold(specificity=0.9).get_ylabel()
        'Threshold of psa, 90% specificity'
        """
        aims = {
            "specificity": specificity,
            "sensitivity": sensitivity,
            "prevalence": prevalence,
            "cost_ratio": cost_ratio,
        }
        profile = Profile.of(self._model, at, x, by)
        return curves.plot_threshold(self._model, profile, aims, ax, style)

    def plot_net_benefit(
        self,
        at: At = None,
        risks: ArrayLike | None = None,
        *,
        prevalence: ArrayLike,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a decision curve for each row of `at`, beside those of treating all and none.

        The arguments are those of :meth:`net_benefit`.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.plot_net_benefit({"age": [58, 68]}, prevalence=0.3).get_ylabel()
        'Net benefit'
        """
        return decisions.plot_net_benefit(self._model, at, risks, prevalence, ax, style)

    def plot_grey_zone(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        sensitivity: float = 0.95,
        specificity: float = 0.95,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the two thresholds of ``grey_zone`` against a covariate, with any confidence bands.

        The other arguments are those of :meth:`plot_auc`.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.plot_grey_zone(sensitivity=0.9, specificity=0.9).get_ylabel()
        'psa'
        """
        profile = Profile.of(self._model, at, x, by)
        return zone.plot_grey_zone(self._model, profile, sensitivity, specificity, ax, style)
