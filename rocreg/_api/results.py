"""The results of a fit. Every method delegates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from rocreg._analysis import grid
from rocreg._api.group_fit import GroupFit
from rocreg._api.plotting import Plots
from rocreg._diagnostics.alerts import warn_of_trouble
from rocreg._diagnostics.few_people import warn_if_too_few
from rocreg._inference.check import check
from rocreg._inference.covariate_tests import CovariateEffect, contrast, covariate_effect
from rocreg._inference.cross_validation import cross_validate, read_rule
from rocreg._inference.effects import effects
from rocreg._report import tables
from rocreg._report.summary import Summary, summarise
from rocreg._resampling.resamples import Settings
from rocreg._resampling.sampling import Sampling
from rocreg._support.arguments import whole_number
from rocreg._support.types import At, Seed


class ROCResults(Plots):
    """Covariate-specific accuracy of a marker. Made by :func:`rocreg.fit`, and never changed.

    Every table is a DataFrame: the covariates, then each quantity ``q`` and, after a bootstrap,
    ``q_lower`` and ``q_upper``. It keeps the index of ``at``, unless it has several rows for each
    of those. A column of yours that has a result's name gets the suffix ``_data``.

    ``at`` gives the covariate values: a DataFrame, or a dict read row by row with scalars repeated.
    Left out, it has 21 values of the first continuous covariate, at three values of each other one
    and at every level that the groups share. The range is where the groups overlap, each less 5% of
    its rows (at least four) at either end. A count or a grade with at most ten values keeps to
    them. Beyond 500 combinations, the covariates vary one at a time.

    A threshold, a rate, a prevalence or a cost may be one value, or one for each row of ``at``. A
    Series with the labels of ``at`` is matched by label.

    Each ``plot_*`` method takes ``ax=``, returns the Axes, and hands further keywords to
    matplotlib. ``x`` names the covariate on the horizontal axis, and ``by`` the one that gets a
    curve for each level or, for a number, each quartile.

    Results keep a copy of the whole table, with the columns that the model does not use. A pickle
    of them holds it too, so guard it as you would the data.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> res = rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7").bootstrap(200, rng=1)
    >>> list(res.auc({"age": [57, 70]}))
    ['age', 'auc', 'auc_lower', 'auc_upper']
    """

    __slots__ = ("_summary",)
    _summary: Summary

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
        An automatic negative power goes on as a line past the bulk, as the summary says, so giving
        that power to ``fit`` is nearly the same model but not quite. Even where it chooses None,
        ``"auto"`` keeps the means, centiles and thresholds of a positive marker above zero.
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
        with the highest sensitivity. Where no threshold does better than calling everybody
        positive, it warns, and the threshold lies below all values.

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
        table = tables.youden(self._analysis, at)
        tables.warn_if_useless(table)
        return tables.labelled(self._analysis, table)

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
        table = tables.threshold(self._analysis, at, specificity, sensitivity)
        return tables.labelled(self._analysis, table)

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
        self, at: At = None, *, threshold: ArrayLike, prevalence: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The accuracy of the test ``marker >= threshold`` (``<=`` for ``direction="lower"``).

        Parameters
        ----------
        at : DataFrame or dict, optional
        threshold : float or one for each row
            On the scale of the formula's left side.
        prevalence : float or one for each row, optional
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
        table = tables.accuracy(self._analysis, at, threshold, prevalence)
        return tables.labelled(self._analysis, table, as_given=True)

    def optimal_threshold(
        self, at: At = None, *, prevalence: ArrayLike, cost_ratio: ArrayLike = 1
    ) -> pd.DataFrame:
        """The threshold with the least expected cost. It warns where no test does as well.

        Parameters
        ----------
        at : DataFrame or dict, optional
        prevalence : float or one for each row
            Of the disease where the test is to be used. It is never taken from the sample.
        cost_ratio : float or one for each row
            The cost of a missed case over that of a false alarm.

        Returns
        -------
        DataFrame
            ``threshold``, ``sensitivity``, ``specificity``, ``ppv`` and ``npv``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ 1", men, disease="gleason7", method="ols")
        >>> res.optimal_threshold(prevalence=0.3, cost_ratio=5).round(2)
           threshold  sensitivity  specificity   ppv   npv
        0        7.9         0.84         0.71  0.56  0.91
        """
        table = tables.optimal_threshold(self._analysis, at, prevalence, cost_ratio)
        return tables.labelled(self._analysis, table)

    def net_benefit(
        self, at: At = None, risks: ArrayLike | None = None, *, prevalence: ArrayLike
    ) -> pd.DataFrame:
        """Vickers and Elkin's decision curve: is testing better than treating all, or none?

        Parameters
        ----------
        at : DataFrame or dict, optional
        risks : float or list of float, optional
            The chances of disease from which one would treat; by default 0.02 to 0.5.
        prevalence : float, or one for each row
            The prevalence where the test will be used.

        Returns
        -------
        DataFrame
            In long form: ``risk``, the best ``threshold`` for it, its ``net_benefit`` in cases
            found for each person, and ``net_benefit_all`` of treating all. Treating none has 0.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.net_benefit({"age": 65}, 0.2, prevalence=0.3)["net_benefit_all"].round(3).item()
        0.125
        """
        table = tables.net_benefit(self._analysis, at, risks, prevalence)
        return tables.labelled(self._analysis, table)

    def check(self, *, cluster: str | None = None) -> pd.DataFrame:
        """The model's rates beside those counted in its own rows. It needs no bootstrap.

        Each group is divided into bands of each covariate, such as age bands, and into the cells
        of each pair, such as ``"age × sex"``. In each, the positive results are counted at a few
        thresholds.

        Parameters
        ----------
        cluster : str, optional
            The column that identifies a patient. By default the cluster of the bootstrap, if any.

        Returns
        -------
        DataFrame
            ``group``, ``covariate``, ``part``, ``threshold`` and the name of the ``rate``; the
            part's ``nobs`` and ``n_outliers``; the model's ``expected`` rate; the ``counted`` one
            with its 95% interval; and a ``pvalue`` that is adjusted for all rows. Outliers are
            counted in full, but weigh in the p-value only as they do in the model.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> bool(res.check()["pvalue"].min() < 0.05)
        True
        """
        return tables.with_grades(self._analysis, check(self._analysis, cluster))

    def centiles(
        self, at: At = None, percentiles: ArrayLike | None = None, group: str = "nondiseased"
    ) -> pd.DataFrame:
        """Reference ranges in long form: each ``percentile`` and its ``value`` of the marker.

        Parameters
        ----------
        at : DataFrame or dict, optional
        percentiles : float or list of float, optional
            Between 0 and 100; by default 2.5, 10, 50, 90 and 97.5.
        group : {"nondiseased", "diseased"}

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.centiles({"age": 60}, [50, 90]).round(1)
           age  percentile  value
        0   60        50.0    5.3
        1   60        90.0   22.3
        """
        table = tables.centiles(self._analysis, at, percentiles, group)
        return tables.with_grades(self._analysis, table, "value", as_given=True)

    def prevalence(self, at: At = None) -> pd.DataFrame:
        """The study's own share of diseased at given covariates: ``prevalence``.

        It comes from a smooth logistic regression on the model's covariates, with the study's
        weights, and has no interval. Give it to ``score`` and ``accuracy`` when the risk follows
        the covariates. It suits a cohort, but not a study that chose its numbers of cases.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.prevalence({"age": [40, 70]}).round(1)
           age  prevalence
        0   40         0.1
        1   70         0.3
        """
        return tables.prevalence(self._analysis, at)

    def score(self, data: Any, *, prevalence: ArrayLike | str | None = None) -> pd.DataFrame:
        """What the marker's value means for each of some new people.

        Parameters
        ----------
        data : DataFrame or dict of columns
            The marker and the covariates, read as by :func:`rocreg.fit`. It needs no status.
        prevalence : float, one for each row, or the name of a column, optional
            The chance of disease before the test.

        Returns
        -------
        DataFrame
            On the index of `data`, with NaN for incomplete rows, and without intervals.
            ``percentile`` is the value's place, from 0 to 100, among the nondiseased with the same
            covariates. ``likelihood_ratio`` is the slope of the fitted ROC curve there. With a
            prevalence there is ``probability``. ``ratio_held`` is 1 where the value lies beyond
            what the rows can show: the ratio is then that of all such values, and only a bound.
            ``z`` is the percentile as a normal score. ``percentile_held`` is 1 where the value lies
            beyond the nondiseased rows, and those two are only bounds.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> scored = res.score({"psa": [4, 25], "age": 65}, prevalence=0.3)
        >>> scored.iloc[:, :3].round(1)
           percentile  likelihood_ratio  probability
        0        28.6               0.3          0.1
        1        88.6               2.7          0.5
        """
        return tables.score(self._analysis, data, prevalence)

    def cross_validate(
        self,
        *,
        specificity: float | None = None,
        sensitivity: float | None = None,
        prevalence: float | None = None,
        cost_ratio: float | None = None,
        n_folds: int = 10,
        n_repeats: int = 5,
        cluster: str | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How a covariate-specific threshold, and a single one, do on held-out rows.

        Each fold chooses the formula, the smoothness, the transform and the threshold again.

        Parameters
        ----------
        specificity, sensitivity : float, optional
            The rate that the thresholds aim for. With neither, and no costs, they are Youden's.
        prevalence, cost_ratio : float, optional
            For the threshold of least cost, as in :meth:`optimal_threshold`.
        n_folds, n_repeats : int
            The rows are dealt into folds so many times, and the results averaged.
        cluster : str, optional
            Keep each cluster within one fold. By default the cluster of the bootstrap, if any.
        rng, n_jobs, progress
            As in :meth:`bootstrap`, but the workers are joblib's processes.

        Returns
        -------
        DataFrame
            For each ``rule``: the held-out ``sensitivity`` and ``specificity``, and
            ``sensitivity_apparent`` and ``specificity_apparent`` on the rows of the fit itself.
            Then the held-out rates' intervals, as ``sensitivity_lower`` and so on.
            Every row counts, outliers too, with its sampling weight.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.cross_validate(n_repeats=1, rng=1)["rule"].tolist()
        ['covariate-specific', 'single']
        """
        rule = read_rule(specificity, sensitivity, prevalence, cost_ratio)
        n_folds = whole_number("n_folds", n_folds, 2)
        repeats = whole_number("n_repeats", n_repeats, 1, 1000)
        settings = replace(Settings.read(2, 0.95, rng, n_jobs, progress), n_resamples=repeats)
        return cross_validate(self._analysis, rule, n_folds, cluster, settings)

    def coefficients(self) -> pd.DataFrame:
        """Both groups' coefficients: ``group``, ``term`` and ``coefficient``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.coefficients()["term"].tolist()
        ['Intercept', 'age', 'Intercept', 'age']
        """
        return tables.coefficients(self._analysis)

    def outliers(self) -> pd.DataFrame:
        """The rows down-weighted as outliers, with ``group``, ``residual`` and ``weight``.

        The residual is in the marker's unit. The weight is under 1, which an ordinary row has.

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

        Any censoring weights stay as they are, with their covariates.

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

    def adjusted_roc(self, fpf: ArrayLike | None = None, *, by: str | None = None) -> pd.DataFrame:
        """The covariate-adjusted ROC curve of Janes and Pepe (2009): ``fpf`` and ``tpf``.

        It is the overall sensitivity when each person's threshold gives the same false positive
        fraction at that person's covariates.

        Parameters
        ----------
        fpf : float or list of float, optional
        by : str, optional
            Any column of the table, for one curve for the diseased at each of its levels. A number
            with more than ten values is cut at its quartiles. The column is adjusted for only
            if the formula has it.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.adjusted_roc([0.2]).round(1)
           fpf  tpf
        0  0.2  0.4
        """
        return tables.adjusted_roc(self._analysis, fpf, by)

    def adjusted_auc(self, *, by: str | None = None) -> pd.DataFrame:
        """The area under the covariate-adjusted curve: ``auc``.

        Parameters
        ----------
        by : str, optional
            Any column of the table, for one row for the diseased at each of its levels. A number
            with more than ten values is cut at its quartiles. The column is adjusted for only
            if the formula has it.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.adjusted_auc().round(2)
            auc
        0  0.63
        """
        return tables.adjusted_auc(self._analysis, by)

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
            ``"auto"`` is ``"case"`` for a fit with ``s()``, a transform, smooth or varying errors,
            detection limits, weights or follow-up, and otherwise ``"paper"``.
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
            Wu's rescaling. Cluster numbers may repeat across strata. It selects ``"case"`` too, as
            does a formula without an intercept.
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
        resampled = self._analysis.resampled(settings, method, sampling)
        warn_if_too_few(resampled)
        return ROCResults(resampled)

    def effects(self) -> pd.DataFrame:
        """How much each covariate changes the AUC, and the marker of the nondiseased.

        There is a row for each level of a factor against its reference, which is the first level,
        and one for each number: its upper quartile against its lower one. Each difference is
        averaged over the other covariates, as the study's rows have them.

        Returns
        -------
        DataFrame
            ``covariate``, ``value`` and ``reference``; ``auc_difference``; ``median_difference``,
            of the nondiseased and in the marker's unit; and the ``pvalue`` of
            :meth:`test_covariate_effect` for that covariate, which is NaN without a bootstrap.
            That also looks for a curved or a local change of the AUC, so it can be small where two
            quartiles agree. A difference of medians is NaN if they lie beyond a detection limit.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age + sex", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.effects()[["covariate", "value", "reference"]]
          covariate value reference
        0       age  65.0      36.0
        1       sex  Male    Female
        """
        return effects(self._analysis)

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
        return contrast(self._analysis, at, reference)

    def test_covariate_effect(self, at: At | str = None) -> CovariateEffect:
        """Test that the AUC is the same at all rows of `at`. It needs a bootstrap.

        If `at` is the name of a covariate, the test is of that one, given the others: at
        their levels and three of their values or, beyond 12 combinations, at their typical ones.

        Examples
        --------
        >>> import rocreg
        >>> res = rocreg.fit("bmi ~ age", rocreg.datasets.load_nhanes(), disease="diabetes")
        >>> res.bootstrap(200, method="calibrated", rng=1).test_covariate_effect().pvalue < 0.01
        True
        """
        return covariate_effect(self._analysis, at)

    def summary(self, at: At = None) -> Summary:
        """The model and its main results, by default at a low, a middle and a high value.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ age", men, disease="gleason7", transform="log")
        >>> res.summary({"age": [55, 70]}).tables["accuracy"]["age"].tolist()
        [55, 70]
        """
        if at is not None:
            return summarise(self._analysis, at)
        if not hasattr(self, "_summary"):  # a notebook asks for it twice each time it is shown
            self._summary = summarise(self._analysis, None)
        return self._summary
