"""`ROCResults` adds to a `Model` the methods that need the rows of the study."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
from numpy.typing import ArrayLike

from rocreg._analysis.table_notes import with_notes
from rocreg._api.group_fit import GroupFit
from rocreg._api.model import Model
from rocreg._api.plotting import PlotsOfRows
from rocreg._diagnostics.alerts import warn_of_trouble
from rocreg._inference.covariate_tests import CovariateEffect, covariate_effect
from rocreg._inference.cross_validation import cross_validate, default_repeats, read_rule
from rocreg._inference.effects import effects
from rocreg._report import tables
from rocreg._resampling.resamples import Settings
from rocreg._support.arguments import whole_number
from rocreg._support.types import At, Seed


class ROCResults(Model, PlotsOfRows):
    """These results give the accuracy of a marker at any covariate values.

    :func:`rocreg.fit` makes them, and no method changes them. They have all the methods of a
    :class:`Model`, where the tables and the argument ``at`` are described. The methods below are
    those that need the rows of the study.

    Results keep a copy of the whole table, with the columns that the model does not use. A pickle
    of them holds it too, so guard it as you would the data. :meth:`save` writes no row.

    Examples
    --------
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7").bootstrap(200, rng=1)
    >>> list(res.auc({"age": [57, 70]}))
    ['age', 'auc', 'auc_lower', 'auc_upper']
    """

    __slots__ = ()

    @property
    def nondiseased(self) -> GroupFit:
        """This is the regression of the marker on the covariates in the nondiseased group."""
        return GroupFit(self._analysis.groups[0], self._analysis.cohort)

    @property
    def diseased(self) -> GroupFit:
        """This is the regression of the marker on the covariates in the diseased group."""
        return GroupFit(self._analysis.groups[1], self._analysis.cohort)

    @property
    def selection(self) -> pd.DataFrame:
        """This table shows each formula that was tried in each group, and which was selected.

        Its columns are ``group``, ``formula``, each name in ``select``, ``raic``, ``selected``,
        ``criterion`` and ``skipped``. The lowest ``raic`` wins, and ``criterion`` says whether that
        is the robust "rAIC" or the classical "AIC". ``skipped`` gives the reason if a formula could
        not be fitted.
        """
        return tables.selection(self._analysis)

    def cross_validate(
        self,
        *,
        specificity: float | None = None,
        sensitivity: float | None = None,
        prevalence: float | None = None,
        cost_ratio: float | None = None,
        n_folds: int = 10,
        n_repeats: int | None = None,
        cluster: str | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Estimate how thresholds will do in new people, by cross-validation.

        Two rules are compared: a threshold that follows the covariates, and a single one for
        everybody. Each fold chooses the formula, the smoothness, the transform and the threshold
        again, and is judged on the rows that it left out.

        Parameters
        ----------
        specificity, sensitivity : float, optional
            The rate that the thresholds aim for. With neither, and no costs, they are Youden's.
        prevalence, cost_ratio : float, optional
            For the threshold of least cost, as in :meth:`optimal_threshold`.
        n_folds : int
            The rows are split at random into so many parts.
        n_repeats : int, optional
            That is done so many times, and the results are averaged. The luck of a split matters
            less in a large study. So the default is 5 if the smaller group has up to about 100
            people, and falls to 1 from about 1,100.
        cluster : str, optional
            Keep each cluster within one fold. It is best given to ``fit``, as in `bootstrap`.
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
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.cross_validate(n_repeats=1, rng=1)["rule"].tolist()
        ['covariate-specific', 'single']
        """
        rule = read_rule(specificity, sensitivity, prevalence, cost_ratio)
        n_folds = whole_number("n_folds", n_folds, 2)
        analysis = self._analysis.with_design(cluster)
        if n_repeats is None:
            n_repeats = default_repeats(analysis)
        n_repeats = whole_number("n_repeats", n_repeats, 1, 1000)
        # A single repeat is allowed, but `Settings.read` would refuse a single resample.
        settings = replace(Settings.read(2, 0.95, rng, n_jobs, progress), n_resamples=n_repeats)
        return cross_validate(analysis, rule, n_folds, settings)

    def pooled(self) -> ROCResults:
        """Return the results that ignore the covariates: those of ``marker ~ 1`` on the same rows.

        They have the same kind of bootstrap. Any censoring weights stay as they are, and so still
        depend on their covariates.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.pooled().auc().round(1)
           auc
        0  0.8
        """
        warn_of_trouble(self._analysis.pooled)
        return ROCResults(self._analysis.pooled)

    def adjusted_roc(self, fpf: ArrayLike | None = None, *, by: str | None = None) -> pd.DataFrame:
        """Return the covariate-adjusted ROC curve, which sums up the curves at all covariate
        values.

        ``tpf`` is the overall sensitivity when each person's threshold gives the false positive
        fraction ``fpf`` at that person's covariates. If higher values mean disease, it is the share
        of the diseased with 1 − F₀(y | x) ≤ fpf. Here y is the marker, and F₀ is its distribution
        function among the nondiseased with the same covariates x.

        The estimator cited below takes F₀ from a linear regression with one spread. Here F₀ follows
        the model that you fitted, which is by default robust and more flexible.

        Parameters
        ----------
        fpf : float or list of float, optional
            The false positive fractions, 1 − specificity, at which the curve is wanted.
        by : str, optional
            Any column of the table, for one curve for the diseased at each of its levels. A number
            with more than ten values is cut at its quartiles. The column is adjusted for only
            if the formula has it.

        References
        ----------
        Janes and Pepe (2009), Biometrika 96, 371–382, as described in the help page of R's
        ``ROCnReg::AROC.sp``.

        Examples
        --------
        >>> import rocreg
        >>> adults = rocreg.datasets.load_nhanes()
        >>> res = rocreg.fit("bmi ~ s(age)", adults, disease="diabetes")
        >>> res.adjusted_roc([0.2]).round(1)
           fpf  tpf
        0  0.2  0.4
        """
        return with_notes(self._analysis, tables.adjusted_roc(self._analysis, fpf, by))

    def adjusted_auc(self, *, by: str | None = None) -> pd.DataFrame:
        """Return the area under the curve of :meth:`adjusted_roc`, in the column ``auc``.

        It is the chance that a diseased person has a more suspicious value than a nondiseased
        person with the same covariates, averaged over the diseased.

        Parameters
        ----------
        by : str, optional
            Any column of the table, for one row for the diseased at each of its levels. A number
            with more than ten values is cut at its quartiles. The column is adjusted for only
            if the formula has it.

        References
        ----------
        Janes and Pepe (2009), Biometrika 96, 371–382, as described in the help page of R's
        ``ROCnReg::AROC.sp``.

        Examples
        --------
        >>> import rocreg
        >>> adults = rocreg.datasets.load_nhanes()
        >>> res = rocreg.fit("bmi ~ s(age)", adults, disease="diabetes")
        >>> res.adjusted_auc().round(1)
           auc
        0  0.6
        """
        return with_notes(self._analysis, tables.adjusted_auc(self._analysis, by))

    def auc_over_time(self, horizons: ArrayLike, at: At = None) -> pd.DataFrame:
        """Return the AUC at each of several horizons, for a fit with follow-up times.

        At a horizon, the diseased are those who have had the event by then. The nondiseased are all
        others, also those with a competing event. Patients who were censored earlier drop out, and
        the rest are weighted by the inverse of their chance of being followed. This is the
        cumulative/dynamic AUC, but the weights enter the two groups' regressions, where the
        published estimators apply them to counts.

        Each horizon gets a fit of its own. Any bootstrap is repeated with the same seed.

        Parameters
        ----------
        horizons : float or list of float
            In the unit of the time column.
        at : DataFrame or dict, optional
            Without it, the AUC is the covariate-adjusted one.

        Returns
        -------
        DataFrame
            In long form: ``horizon``, ``auc`` and a ``note``, which has any warning of that fit.
            The AUC is NaN at a horizon with under 10 events, or too few patients still followed.

        References
        ----------
        Uno, Cai, Tian and Wei (2007), Journal of the American Statistical Association 102, 527–537,
        and Hung and Chiang (2010), Canadian Journal of Statistics 38, 8–26, as described in the
        help page of R's ``timeROC::timeROC``.

        Examples
        --------
        >>> import rocreg
        >>> options = {"case": "death", "censored": "censored", "competing": "transplant"}
        >>> options |= {"time": "days", "horizon": 1825}
        >>> pbc = rocreg.datasets.load_pbc()
        >>> res = rocreg.fit("bilirubin ~ s(age)", pbc, disease="outcome", **options)
        >>> res.auc_over_time([730, 1825])["auc"].round(1).tolist()
        [0.8, 0.9]
        """
        return with_notes(self._analysis, tables.auc_over_time(self._analysis, horizons, at))

    def effects(self) -> pd.DataFrame:
        """Return how much each covariate changes the AUC, and the marker of the nondiseased.

        There is a row for each level of a factor against its reference, which is the first level,
        and one for each number: its upper quartile against its lower one. If either lies beyond
        one group's rows, they are those of the range that both groups share. Each difference is
        averaged over the other covariates, as the study's rows have them.

        Returns
        -------
        DataFrame
            ``covariate``, ``value`` and ``reference``; ``auc_difference``; ``median_difference``,
            of the nondiseased and in the marker's unit; and the ``pvalue`` of
            :meth:`test_covariate_effect` for that covariate, which is NaN without a bootstrap.
            That test also looks for a curved or a local change of the AUC, so its p-value can be
            small even where the AUCs at the two quartiles agree. A difference of medians is NaN if
            they lie beyond a detection limit.

        Examples
        --------
        >>> import rocreg
        >>> adults = rocreg.datasets.load_nhanes()
        >>> res = rocreg.fit("bmi ~ s(age, sex)", adults, disease="diabetes")
        >>> res.effects()[["covariate", "value", "reference"]]
          covariate value reference
        0       age  65.0      36.0
        1       sex  Male    Female
        """
        return with_notes(self._analysis, effects(self._analysis))

    def test_covariate_effect(self, at: At | str = None) -> CovariateEffect:
        """Test that the AUC is the same at all rows of `at`. It needs a bootstrap.

        If `at` is the name of a covariate, the test is whether that one changes the AUC when the
        others are fixed. They are fixed at each level of a factor and at three values of a number.
        If that makes more than 12 combinations, they are fixed at their typical values only.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7").bootstrap(rng=1)
        >>> res.test_covariate_effect().pvalue < 0.01
        False
        """
        return covariate_effect(self._analysis, at)
