"""The results of a fit. Every method delegates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from rocreg import _tables as tables
from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._api.group_fit import GroupFit
from rocreg._diagnostics.alerts import warn_of_trouble
from rocreg._plots import curves, data, diagnostics, overview
from rocreg._resampling.resamples import Settings
from rocreg._resampling.sampling import Sampling
from rocreg._summary.summary import Summary, summarise
from rocreg._support.types import At, Seed
from rocreg._tables.inference import CovariateEffect

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ROCResults:
    """Covariate-specific accuracy of a marker. Made by :func:`rocreg.fit`, and never changed.

    Every table is a DataFrame: the covariates, then each quantity ``q`` and, after a bootstrap,
    ``q_lower`` and ``q_upper``. ``at`` is a DataFrame, or a dict read row by row with scalars
    repeated. Left out, it is a grid over the range that both groups support.

    Each ``plot_*`` method takes ``ax=``, returns the Axes, and hands further keywords to
    matplotlib. ``x`` names the covariate on the horizontal axis, and ``by`` the one that gets a
    curve for each level or for a low, a middle and a high value.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7").bootstrap(200, rng=1)
    >>> list(res.auc({"age": [57, 70]}))
    ['age', 'auc', 'auc_lower', 'auc_upper']
    """

    __slots__ = ("_analysis",)

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def nondiseased(self) -> GroupFit:
        """The regression in the nondiseased group."""
        return GroupFit(self._analysis.groups[0], self._analysis.cohort)

    @property
    def diseased(self) -> GroupFit:
        """The regression in the diseased group."""
        return GroupFit(self._analysis.groups[1], self._analysis.cohort)

    @property
    def transform(self) -> str | float | None:
        """The transform that was used: None, ``"log"`` or a Box-Cox power.

        Where ``"auto"`` had to shift or reflect the marker, it is a description in words.
        """
        return self._analysis.axis.transform.name

    @property
    def selection(self) -> pd.DataFrame:
        """One row for each group and candidate.

        ``group``, ``formula``, each name in ``select``, ``raic``, ``selected``, ``criterion``
        ("rAIC" or "AIC") and ``skipped``, the reason if the candidate could not be fitted.
        """
        return tables.selection(self._analysis)

    def grid(self, /, **values: Any) -> pd.DataFrame:
        """All combinations of the values; other covariates at their median or commonest level.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age + sex", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.grid(age=[40, 60])
           age     sex
        0   40  Female
        1   60  Female
        """
        return grid.grid(self._analysis.cohort, self._analysis.groups, values)

    def mean(self, at: At = None) -> pd.DataFrame:
        """The regression functions μ(x): ``nondiseased`` and ``diseased``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7")
        >>> res.mean({"age": 62}).round(1)
           age  nondiseased  diseased
        0   62          5.3      17.8
        """
        return tables.mean(self._analysis, at)

    def auc(self, at: At = None, *, simultaneous: bool = False) -> pd.DataFrame:
        """The area under the ROC curve, P(diseased > nondiseased) + P(tie) / 2: ``auc``.

        Parameters
        ----------
        at : DataFrame or dict, optional
        simultaneous : bool
            Give a band that holds at all rows at once. It needs a bootstrap.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7")
        >>> res.auc({"age": [55, 70]}).round(2)
           age   auc
        0   55  0.96
        1   70  0.75
        """
        return tables.auc(self._analysis, at, simultaneous)

    def roc(self, at: At = None, fpf: ArrayLike | None = None) -> pd.DataFrame:
        """The ROC curves in long form: ``fpf`` (by default 0, 0.01, ..., 1) and ``tpf``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ 1", men, disease="gleason7", method="ols")
        >>> res.roc(fpf=[0.3, 1]).round(2)
           fpf   tpf
        0  0.3  0.84
        1  1.0  1.00
        """
        return tables.roc(self._analysis, at, fpf)

    def youden(self, at: At = None) -> pd.DataFrame:
        """The greatest sensitivity + specificity - 1, and the threshold that gives it.

        The threshold lies midway between neighbouring values. Among equal maxima it is the one
        with the highest sensitivity.

        Returns
        -------
        DataFrame
            ``youden``, ``threshold``, ``sensitivity`` and ``specificity``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> rocreg.fit("psa ~ 1", men, disease="gleason7", method="ols").youden().round(2)
           youden  threshold  sensitivity  specificity
        0    0.55        7.9         0.84         0.71
        """
        return tables.youden(self._analysis, at)

    def threshold(
        self,
        at: At = None,
        *,
        specificity: ArrayLike | None = None,
        sensitivity: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The threshold that just meets a specificity or a sensitivity.

        Parameters
        ----------
        at : DataFrame or dict, optional
        specificity, sensitivity : float or one for each row
            Give one of them.

        Returns
        -------
        DataFrame
            ``threshold``, ``sensitivity`` and ``specificity``. The interval of the rate asked for
            says what the reported threshold may really achieve.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ 1", men, disease="gleason7", method="ols")
        >>> res.threshold(specificity=0.7).round(2)
           threshold  sensitivity  specificity
        0        7.9         0.84         0.71
        """
        return tables.threshold(self._analysis, at, specificity, sensitivity)

    def partial_auc(
        self, at: At = None, *, specificity: float | None = None, sensitivity: float | None = None
    ) -> pd.DataFrame:
        """The area where one rate is at least the value given, over that range's width.

        With ``specificity=0.8``, ``partial_auc`` is the mean sensitivity at specificities from
        0.8 to 1; with ``sensitivity=0.8``, the mean specificity.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("log(psa) ~ age", men, disease="gleason7")
        >>> list(res.partial_auc({"age": 60}, specificity=0.8))
        ['age', 'partial_auc']
        """
        return tables.partial_auc(self._analysis, at, specificity, sensitivity)

    def accuracy(
        self, at: At = None, *, threshold: ArrayLike, prevalence: float | None = None
    ) -> pd.DataFrame:
        """The accuracy of the test ``marker >= threshold`` (``<=`` for ``direction="lower"``).

        Parameters
        ----------
        at : DataFrame or dict, optional
        threshold : float or one for each row
            On the scale of the formula's left side.
        prevalence : float, optional
            Of the disease where the test is to be used. It is never taken from the sample.

        Returns
        -------
        DataFrame
            ``sensitivity``, ``specificity``, ``lr_positive``, ``lr_negative``; with a
            prevalence, ``ppv`` and ``npv``; and the ``threshold`` that was given.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ 1", men, disease="gleason7", method="ols")
        >>> res.accuracy(threshold=7.9).round(2)
           sensitivity  specificity  lr_positive  lr_negative  threshold
        0         0.84         0.71         2.94         0.23        7.9
        """
        return tables.accuracy(self._analysis, at, threshold, prevalence)

    def coefficients(self) -> pd.DataFrame:
        """Both groups' coefficients: ``group``, ``term`` and ``coefficient``."""
        return tables.coefficients(self._analysis)

    def outliers(self) -> pd.DataFrame:
        """The table's rows whose ω* is below 1, with ``group``, ``residual`` and ``weight``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7")
        >>> res.outliers()["group"].value_counts().to_dict()
        {'diseased': 5, 'nondiseased': 2}
        """
        return tables.outliers(self._analysis)

    def pooled(self) -> ROCResults:
        """The results of ``marker ~ 1`` on the same rows, with the same kind of bootstrap.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7")
        >>> res.pooled().auc().round(2)
            auc
        0  0.82
        """
        warn_of_trouble(self._analysis.pooled)
        return ROCResults(self._analysis.pooled)

    def adjusted_roc(self, fpf: ArrayLike | None = None) -> pd.DataFrame:
        """The covariate-adjusted ROC curve of Janes and Pepe (2009): ``fpf`` and ``tpf``.

        It is the overall sensitivity when each person's threshold gives the same false positive
        fraction at that person's covariates.
        """
        return tables.adjusted_roc(self._analysis, fpf)

    def adjusted_auc(self) -> pd.DataFrame:
        """The area under the covariate-adjusted curve: ``auc``."""
        return tables.adjusted_auc(self._analysis)

    def bootstrap(
        self,
        n_resamples: int = 1000,
        *,
        method: str = "auto",
        confidence_level: float = 0.95,
        rng: Seed = None,
        cluster: str | None = None,
        strata: str | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ROCResults:
        """New results whose every table has intervals.

        Knots, bandwidths and the transform stay as chosen. Each resample chooses the smoothness
        of ``s()`` again.

        Parameters
        ----------
        n_resamples : int
        method : {"auto", "paper", "calibrated", "case"}
            ``"auto"`` is ``"paper"`` for the paper's kind of model, and ``"case"`` for a fit with
            ``s()``, a transform, smooth errors, detection limits or weights.
            ``"paper"`` draws residuals in proportion to their weights and takes percentiles; its
            intervals are somewhat too short. ``"calibrated"`` draws residuals evenly and keeps
            close to its level. ``"case"`` draws whole rows.
        confidence_level : float
        rng : int or numpy.random.Generator, optional
            One seed gives the same numbers for any `n_jobs`.
        cluster : str, optional
            The column that identifies patients with several rows. It selects ``"case"``,
            whatever `method` says; the intervals are of the calibrated kind.
        strata : str, optional
            The column of a survey's strata. Rows, or clusters, are drawn within them by Rao and
            Wu's rescaling. Cluster numbers may repeat across strata.
        n_jobs : int, optional
            Threads, for the refits and for later tables. -1 means all cores.
        progress : bool, optional
            By default a bar appears after two seconds.

        Returns
        -------
        ROCResults

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("psa ~ 1", rocreg.datasets.load_prostate(), disease="gleason7")
        >>> res.bootstrap(1000, method="calibrated", rng=1).auc().round(1)
           auc  auc_lower  auc_upper
        0  0.8        0.7        0.9
        """
        settings = Settings.read(n_resamples, confidence_level, rng, n_jobs, progress)
        sampling = Sampling.read(self._analysis.cohort.table, cluster, strata)
        return ROCResults(self._analysis.resampled(settings, method, sampling))

    def contrast(self, at: At, reference: At) -> pd.DataFrame:
        """The AUC at `at` minus the AUC at `reference`. It needs a bootstrap.

        Parameters
        ----------
        at : DataFrame or dict
        reference : DataFrame or dict
            One row, or one for each row of `at`.

        Returns
        -------
        DataFrame
            ``difference``, its interval, and a ``pvalue`` that is not adjusted for other rows.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7")
        >>> res = res.bootstrap(100, rng=1)
        >>> res.contrast({"age": 70}, {"age": 55})["difference"].round(2).item()
        -0.21
        """
        return tables.contrast(self._analysis, at, reference)

    def test_covariate_effect(self, at: At = None) -> CovariateEffect:
        """Test that the AUC is the same at all rows of `at`. It needs a bootstrap.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.bootstrap(200, method="calibrated", rng=1).test_covariate_effect().pvalue < 0.01
        True
        """
        return tables.covariate_effect(self._analysis, at)

    def summary(self, at: At = None) -> Summary:
        """The model and its main results, by default at a low, a middle and a high value."""
        return summarise(self._analysis, at)

    def plot(self) -> Figure:
        """A one-page overview: the data, the regressions, ROC curves, AUC and threshold."""
        return overview.plot_overview(self._analysis)

    def plot_histograms(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The marker's histogram in both groups."""
        return data.plot_histograms(self._analysis, ax, style)

    def plot_regression(
        self,
        group: str | None = None,
        x: str | None = None,
        *,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The rows of one group or both, with the mean, its band and down-weighted rows marked."""
        return data.plot_regression(self._analysis, group, x, by, ax, style)

    def plot_roc(self, at: At = None, *, ax: Axes | None = None, **style: Any) -> Axes:
        """ROC curves with their bands, one for each row of `at`."""
        return curves.plot_roc(self._analysis, at, ax, style)

    def plot_adjusted_roc(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The covariate-adjusted ROC curve beside the pooled one."""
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
            A covariate's name stands for ``x``.
        x, by : str, optional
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
        return curves.plot_auc(self._analysis, at, x, by, simultaneous, pooled, ax, style)

    def plot_youden(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """The Youden index against a covariate. The arguments are those of :meth:`plot_auc`."""
        return curves.plot_youden(self._analysis, "youden", at, x, by, ax, style)

    def plot_threshold(
        self,
        at: At | str = None,
        *,
        x: str | None = None,
        by: str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Youden's threshold against a covariate. The arguments are those of :meth:`plot_auc`."""
        return curves.plot_youden(self._analysis, "threshold", at, x, by, ax, style)

    def plot_residuals(
        self,
        group: str | None = None,
        x: str | None = None,
        *,
        ax: Axes | None = None,
        **style: Any,
    ) -> Axes:
        """Standardised residuals against a covariate, with the cutoff."""
        return diagnostics.plot_residuals(self._analysis, group, x, ax, style)

    def plot_spread(self, x: str | None = None, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The scale of the standardised residuals along a covariate: flat if the model is right."""
        return diagnostics.plot_spread(self._analysis, x, ax, style)

    def plot_weights(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Each row's weight ω* against its standardised residual."""
        return diagnostics.plot_weights(self._analysis, ax, style)

    def plot_selection(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """Each candidate's rAIC above its group's lowest."""
        return diagnostics.plot_selection(self._analysis, ax, style)
