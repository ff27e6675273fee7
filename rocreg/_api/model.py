"""A `Model` answers all that needs no row of the study, and `load` opens a saved one."""

from __future__ import annotations

import os
from typing import Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from rocreg._analysis.table_notes import with_level, with_notes
from rocreg._api.model_plotting import PlotsOfModel
from rocreg._api.reference import Reference
from rocreg._cohort.combination import LEVEL_OF_WEIGHTS
from rocreg._inference.covariate_tests import contrast
from rocreg._report import tables
from rocreg._storage.json_file import as_path
from rocreg._storage.loading import load_model
from rocreg._support.types import At


def load(path: str | os.PathLike[str]) -> Model | Reference:
    """Open a model that :meth:`rocreg.ROCResults.save` wrote, in this release or any earlier one.

    It is a :class:`Reference` if one was saved, and otherwise a :class:`Model`.

    The file is data only. Nothing in it is run, so a colleague's file is safe to open.

    Raises
    ------
    RocregError
        If the file is truncated, edited, too large, from a newer release, or no saved model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import rocreg
    >>> men = rocreg.datasets.load_prostate()
    >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(path := pathlib.Path(folder, "psa.json"))
    ...     model = rocreg.load(path)
    >>> model.auc({"age": 65}).round(1)
       age  auc
    0   65  0.8
    """
    stored = load_model(as_path(path))
    return Reference(stored) if stored.is_reference else Model(stored)


class Model(PlotsOfModel):
    """A model gives the accuracy of a marker at any covariate values, without the study's rows.

    :func:`rocreg.load` returns one, and the results of :func:`rocreg.fit` have all its methods. No
    method changes it.

    Every table is a DataFrame. It has the covariates, then each quantity, such as ``auc``. After a
    bootstrap it also has the ends of that quantity's interval, such as ``auc_lower`` and
    ``auc_upper``. It keeps the index of ``at``, unless it is in long form, with several rows for
    each row of ``at``. A column of yours that has a result's name gets the suffix ``_data``. A
    table of thresholds ends with ``positive_if``, such as ``psa >= threshold``, and for a rating
    with ``rating_order``. Where they are needed, ``detection_limits`` and ``interpolated`` follow.
    :func:`rocreg.evaluate` obeys these columns, and explains them.

    ``at`` gives the covariate values: a DataFrame, or a dict of lists that is read row by row, in
    which a single value holds for all rows. If you leave it out, it is a grid. That has 21 values
    of the first continuous covariate, at three values of each other one and at every level that the
    groups share. It covers the range where the groups overlap, once each group has lost 5% of its
    rows (at least four) at either end. A count or a grade with at most ten values keeps to those
    values. Beyond 500 combinations, the covariates vary one at a time.

    A threshold, a rate, a prevalence or a cost may be one value, or one for each row of ``at``. A
    Series with the labels of ``at`` is matched by label.

    Each ``plot_*`` method takes ``ax=``, returns the Axes, and hands further keywords to
    matplotlib. ``x`` names the covariate on the horizontal axis, and ``by`` the one that gets a
    curve for each level or, for a number, each quartile.
    """

    __slots__ = ()

    @property
    def markers(self) -> pd.DataFrame | None:
        """This table has a row for each marker that :func:`rocreg.combine` put into the score.

        ``scale`` is the function of the marker that its ``weight`` multiplies. The weight is a log
        odds ratio, given the other markers and the covariates. It is shrunk towards 0, but its 95%
        interval is not. ``pvalue`` tests that the marker adds nothing to them. ``auc_alone`` is its
        own adjusted AUC in the same rows, which is below 0.5 if it falls with disease.

        It is None for a model of one marker.
        """
        combination = self._model.cohort.combination
        if combination is None:
            return None
        table = with_notes(self._model.without_bootstrap(), combination.table())
        return with_level(table, LEVEL_OF_WEIGHTS)

    def mean(self, at: At = None) -> pd.DataFrame:
        """Return the marker's fitted level in each group, at given covariate values.

        The columns ``nondiseased`` and ``diseased`` are the two regression functions μ(x), in the
        marker's own unit. After a transform, which the default model chooses for a skewed marker,
        they are nearer the groups' medians than their means.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.mean({"age": 60}).round(1)
           age  nondiseased  diseased
        0   60          4.4      18.1
        """
        return with_notes(self._model, tables.mean(self._model, at))

    def auc(self, at: At = None, *, simultaneous: bool = False) -> pd.DataFrame:
        """Return the area under the ROC curve at given covariate values, in the column ``auc``.

        It is the chance that a diseased person has a more suspicious value than a nondiseased
        person with the same covariates, with a tie counted as half. Where higher values mean
        disease, that is P(diseased > nondiseased) + P(tie) / 2.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The covariate values. :class:`Model` describes their form and the default.
        simultaneous : bool
            Give a confidence band that covers the AUCs of all rows at once, in place of an
            interval for each row alone. It needs a bootstrap.

        References
        ----------
        Inácio, Lourenço, de Carvalho, Parker and Gnanapragasam (2020), "Robust and flexible
        inference for the covariate-specific ROC curve", arXiv:2007.06054, sections 2.1 to 2.3.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.auc({"age": [57, 70]}).round(2)
           age   auc
        0   57  0.87
        1   70  0.68
        """
        return with_notes(self._model, tables.auc(self._model, at, simultaneous))

    def roc(self, at: At = None, fpf: ArrayLike | None = None) -> pd.DataFrame:
        """Return the ROC curve at each set of covariate values, with a row for each of its points.

        ``fpf`` is the false positive fraction, 1 − specificity, and is by default 0, 0.01, ..., 1.
        ``tpf`` is the true positive fraction, or sensitivity. If higher values mean disease, and F₀
        and F₁ are the distribution functions of the nondiseased and the diseased at the covariates,
        then tpf = 1 − F₁(F₀⁻¹(1 − fpf)).

        References
        ----------
        Inácio, Lourenço, de Carvalho, Parker and Gnanapragasam (2020), "Robust and flexible
        inference for the covariate-specific ROC curve", arXiv:2007.06054, sections 2.1 to 2.3.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.roc({"age": 65}, fpf=[0.1, 0.5]).round(1)
           age  fpf  tpf
        0   65  0.1  0.4
        1   65  0.5  0.9

        The ordinary empirical curve, which ignores covariates:

        >>> res = rocreg.fit("psa ~ 1", men, disease="gleason7", method="ols")
        >>> res.roc(fpf=[0.3, 1]).round(2)
           fpf   tpf
        0  0.3  0.84
        1  1.0  1.00
        """
        return with_notes(self._model, tables.roc(self._model, at, fpf))

    def youden(self, at: At = None) -> pd.DataFrame:
        """Return the Youden index at given covariate values, and the threshold that attains it.

        The index is the greatest value of sensitivity + specificity − 1 over all thresholds.

        The threshold lies midway between neighbouring values of the marker. If several are equally
        good, it is the one with the highest sensitivity. Where no threshold does better than
        calling everybody positive, there is a warning, and the threshold lies below all values.

        Returns
        -------
        DataFrame
            ``youden``, ``threshold``, ``sensitivity`` and ``specificity``.

        References
        ----------
        Inácio, Lourenço, de Carvalho, Parker and Gnanapragasam (2020), "Robust and flexible
        inference for the covariate-specific ROC curve", arXiv:2007.06054, section 5.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.youden({"age": 57}).round(1)
           age  youden  threshold  sensitivity  specificity       positive_if
        0   57     0.6        8.2          0.8          0.8  psa >= threshold
        """
        table = tables.youden(self._model, at)
        tables.warn_if_useless(table)
        return with_notes(self._model, tables.labelled(self._model, table))

    def threshold(
        self,
        at: At = None,
        *,
        specificity: ArrayLike | None = None,
        sensitivity: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return the threshold that just meets a required specificity or sensitivity.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The covariate values. :class:`Model` describes their form and the default.
        specificity, sensitivity : float or one for each row
            The rate that is required. Give one of the two.

        Returns
        -------
        DataFrame
            ``threshold``, ``sensitivity`` and ``specificity``. The rate that you required has an
            interval too, which says what the reported threshold may really achieve. The other
            rate's interval allows for the error in the threshold too, unless the marker moves in
            large steps there, as a rating does. It is then that of the reported threshold.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.threshold({"age": [57, 70]}, specificity=0.9).round(1)
           age  threshold  sensitivity  specificity       positive_if
        0   57       16.6          0.6          0.9  psa >= threshold
        1   70       30.5          0.2          0.9  psa >= threshold
        """
        table = tables.threshold(self._model, at, specificity, sensitivity)
        return with_notes(self._model, tables.labelled(self._model, table))

    def partial_auc(
        self, at: At = None, *, specificity: float | None = None, sensitivity: float | None = None
    ) -> pd.DataFrame:
        """Return the area under the part of the ROC curve with a high specificity or sensitivity.

        The area is divided by the width of that part, so a perfect marker has 1. With
        ``specificity=0.8``, the column ``partial_auc`` is thus the mean sensitivity at
        specificities from 0.8 to 1. With ``sensitivity=0.8``, it is the mean specificity at
        sensitivities from 0.8 to 1.

        References
        ----------
        The normalised partial areas, as defined for the adjusted curve in the help page of R's
        ``ROCnReg::AROC.sp``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> list(res.partial_auc({"age": 60}, specificity=0.8))
        ['age', 'partial_auc']
        """
        table = tables.partial_auc(self._model, at, specificity, sensitivity)
        return with_notes(self._model, table)

    def accuracy(
        self, at: At = None, *, threshold: ArrayLike, prevalence: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Return the sensitivity, specificity and likelihood ratios of a threshold that you give.

        A result is positive if ``marker >= threshold``, or ``marker <= threshold`` for
        ``direction="lower"``.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The covariate values. :class:`Model` describes their form and the default.
        threshold : float or one for each row
            It is on the scale of the formula's left side: for ``log(psa) ~ age``, give a log.
        prevalence : float or one for each row, optional
            The prevalence where the test is to be used. It is never taken from the sample.

        Returns
        -------
        DataFrame
            ``sensitivity``, ``specificity``, and the likelihood ratios ``lr_positive`` and
            ``lr_negative``. With a prevalence, the predictive values ``ppv`` and ``npv`` follow.
            Then comes the ``threshold`` that was given. A ratio is infinite where its denominator
            is 0. Beyond all values of both groups, one ratio and its predictive value are 0/0,
            and so NaN, with a warning.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.accuracy({"age": 62}, threshold=10).round(1).loc[:, :"threshold"]
           age  sensitivity  specificity  lr_positive  lr_negative  threshold
        0   62          0.7          0.8          3.3          0.3       10.0
        """
        table = tables.accuracy(self._model, at, threshold, prevalence)
        return with_notes(self._model, tables.labelled(self._model, table, as_given=True))

    def optimal_threshold(
        self, at: At = None, *, prevalence: ArrayLike, cost_ratio: ArrayLike = 1
    ) -> pd.DataFrame:
        """Return the threshold with the least expected cost of missed cases and false alarms.

        It maximises sensitivity + r × specificity, where r = (1 − prevalence) / (cost_ratio ×
        prevalence). There is a warning where one would do as well without the test, by calling
        everybody positive or nobody.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The covariate values. :class:`Model` describes their form and the default.
        prevalence : float or one for each row
            The prevalence where the test is to be used. It is never taken from the sample.
        cost_ratio : float or one for each row
            The cost of a missed case divided by that of a false alarm.

        Returns
        -------
        DataFrame
            ``threshold``, ``sensitivity``, ``specificity``, ``ppv`` and ``npv``.

        References
        ----------
        Perkins and Schisterman (2006), American Journal of Epidemiology 163, 670–675, as described
        in the help page of R's ``pROC::coords``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.optimal_threshold({"age": 60}, prevalence=0.3, cost_ratio=2).round(1)
           age  threshold  sensitivity  specificity  ppv  npv       positive_if
        0   60        9.1          0.8          0.8  0.6  0.9  psa >= threshold
        """
        table = tables.optimal_threshold(self._model, at, prevalence, cost_ratio)
        return with_notes(self._model, tables.labelled(self._model, table))

    def net_benefit(
        self, at: At = None, risks: ArrayLike | None = None, *, prevalence: ArrayLike
    ) -> pd.DataFrame:
        """Return the decision curve, which shows whether testing beats treating everybody or
        nobody.

        For someone who would treat from the chance of disease r, at the prevalence p, the net
        benefit is p × sensitivity − (1 − p) × (1 − specificity) × r / (1 − r).

        The published curve counts the people whose predicted risk passes r. Here the two rates come
        from the model at given covariate values, for the threshold that has the greatest net
        benefit.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The covariate values. :class:`Model` describes their form and the default.
        risks : float or list of float, optional
            The chances of disease from which one would treat; by default 0.02 to 0.5.
        prevalence : float, or one for each row
            The prevalence where the test will be used.

        Returns
        -------
        DataFrame
            There is a row for each row of `at` and each ``risk``. It has the best ``threshold``,
            and its ``net_benefit`` in cases found for each person tested. ``net_benefit_all`` is
            that of treating everybody. Treating nobody has 0.

        References
        ----------
        Vickers and Elkin (2006), Medical Decision Making 26, 565–574, as cited in the help page of
        R's ``ggDCA::dca`` and described in the source of ``funcml::dca``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.net_benefit({"age": 65}, 0.2, prevalence=0.3)["net_benefit_all"].round(3).item()
        0.125
        """
        table = tables.net_benefit(self._model, at, risks, prevalence)
        return with_notes(self._model, tables.labelled(self._model, table))

    def prevalence(self, at: At = None) -> pd.DataFrame:
        """Return the study's share of diseased people at given covariates, as ``prevalence``.

        It comes from a smooth logistic regression on the model's covariates, with the study's
        weights, and has no interval. Everybody whose status and covariates are known counts, with
        or without a marker. Give it to ``score`` and ``accuracy`` when the risk follows the
        covariates. It suits a cohort, but not a study that chose its numbers of cases.

        Examples
        --------
        >>> import rocreg
        >>> adults = rocreg.datasets.load_nhanes()
        >>> res = rocreg.fit("bmi ~ s(age)", adults, disease="diabetes")
        >>> res.prevalence({"age": [40, 70]}).round(1)
           age  prevalence
        0   40         0.1
        1   70         0.3
        """
        return tables.prevalence(self._model, at)

    def score(
        self,
        data: Any,
        *,
        prevalence: ArrayLike | str | None = None,
        real: str | list[str] | None = None,
    ) -> pd.DataFrame:
        """Return each new person's percentile, z-score, likelihood ratio and chance of disease.

        Parameters
        ----------
        data : DataFrame or dict of columns
            The marker and the covariates, read as by :func:`rocreg.fit`. It needs no status.
        prevalence : float, one for each row, or the name of a column, optional
            The chance of disease before the test.
        real : str or list of str, optional
            Columns whose values are real. Without it, a table is refused if it has missing-value
            codes such as 999, or if most of its marker lies so far from the study's that it looks
            to be in another unit.

        Returns
        -------
        DataFrame
            It has the index of `data`, and no intervals. A result that a row cannot have is NaN,
            and the text in ``not_scored`` says why; it is empty for the other rows. A row that
            lacks only a covariate of `formula_diseased` still has its percentile.

            ``percentile`` is the value's place, from 0 to 100, among the nondiseased with the same
            covariates, and ``z`` is that percentile as a normal score. ``percentile_held`` is 1
            where the value lies beyond the study's nondiseased rows. Both are then only bounds.

            ``likelihood_ratio`` is the slope of the fitted ROC curve at the value. With a
            prevalence, ``probability`` is the chance of disease after the test. ``ratio_held`` is 1
            where the value is too extreme for the study to show its ratio. The ratio is then that
            of all such values together, and only a bound.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> scored = res.score({"psa": [4, 25], "age": 65}, prevalence=0.3)
        >>> scored["percentile"].round().tolist()
        [32.0, 92.0]
        >>> scored["probability"].round(1).tolist()
        [0.1, 0.6]
        """
        return tables.score(self._model, data, prevalence, real)

    def contrast(self, at: At, reference: At) -> pd.DataFrame:
        """Return the AUC at `at` minus the AUC at `reference`, with a test. It needs a bootstrap.

        Parameters
        ----------
        at : DataFrame or dict
            The covariate values of interest.
        reference : DataFrame or dict
            The values to compare them with: one row, or one for each row of `at`.

        Returns
        -------
        DataFrame
            ``difference``, its interval, and a ``pvalue`` that is not adjusted for other rows.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res = res.bootstrap(100, rng=1)
        >>> res.contrast({"age": 70}, {"age": 57})["difference"].round(1).item()
        -0.2
        """
        return with_notes(self._model, contrast(self._model, at, reference))

    def grey_zone(
        self,
        at: At = None,
        *,
        sensitivity: ArrayLike = 0.95,
        specificity: ArrayLike = 0.95,
        prevalence: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return a threshold to rule disease out, one to rule it in, and the shares between them.

        A value below ``rule_out`` is negative, and one from ``rule_in`` on is positive (the other
        way round for ``direction="lower"``). Where one threshold meets both rates, the two are
        equal. :func:`rocreg.evaluate` counts this table's results in any data.

        Coste and Pouchot set the two thresholds by the chances of disease after the test. Here they
        are set by a sensitivity and a specificity, and so need no prevalence.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The covariate values. :class:`Model` describes their form and the default.
        sensitivity : float or one for each row
            The share of the diseased who must not be ruled out.
        specificity : float or one for each row
            The share of the nondiseased who must not be ruled in.
        prevalence : float or one for each row, optional
            The prevalence where the test is to be used.

        Returns
        -------
        DataFrame
            ``rule_out`` and ``rule_in`` are the thresholds. ``between_nondiseased`` and
            ``between_diseased`` are each group's share in the zone between them. With a prevalence
            there are also ``between``, that share of all who are tested, the ``npv`` of ruling out
            and the ``ppv`` of ruling in. Last are the ``sensitivity`` and ``specificity`` met.
            The intervals of all these shares are for the two thresholds as they are shown.

        References
        ----------
        Coste and Pouchot (2003), International Journal of Epidemiology 32, 304–313, as described in
        the help page of R's ``UncertainInterval::greyzone``.

        Examples
        --------
        >>> import rocreg
        >>> men = rocreg.datasets.load_prostate()
        >>> res = rocreg.fit("psa ~ s(age)", men, disease="gleason7")
        >>> res.grey_zone({"age": 60}, sensitivity=0.9, specificity=0.9).iloc[:, :5].round(1)
           age  rule_out  rule_in  between_nondiseased  between_diseased
        0   60       5.7     17.8                  0.3               0.4
        """
        table = tables.grey_zone(self._model, at, sensitivity, specificity, prevalence)
        return with_notes(self._model, tables.labelled(self._model, table))

    def recalibrate(
        self,
        data: Any,
        *,
        disease: str | None = None,
        case: Any = None,
        control: Any = None,
        weights: str | Literal[False] | None = None,
        cluster: str | Literal[False] | None = None,
        time: str | Literal[False] | None = None,
        horizon: float | None = None,
        censored: Any = None,
        competing: Any = None,
        censoring_formula: str | None = None,
        real: str | list[str] | None = None,
        confidence_level: float = 0.95,
    ) -> Model:
        """Return a new model for another assay, unit or site, from that site's controls.

        The marker is shifted, and stretched if the controls ask for it. Both groups move together,
        since an assay reads everybody alike, so the ROC curve stays the original study's. The
        summary says what changed, and there is a warning if no shift or stretch fits.

        Parameters
        ----------
        data : DataFrame or dict of columns
            The marker and the covariates of at least 20 nondiseased people; aim for 120. Any cases
            are set aside. If all rows have one level of a factor that the model has never seen,
            such as a new centre, the result is for that level, which starts as the average one.
        disease, case, control, weights, cluster, time, horizon, censored, competing
            As in :meth:`validate`. Without a status column, all rows are taken for controls.
        censoring_formula, real
            As in :meth:`validate`, but the marker may be in any unit.
        confidence_level : float
            The level of the summary's interval for the change. Tables keep the bootstrap's.

        Returns
        -------
        Model
            It takes and gives values in the site's unit, and can be saved. If this model has a
            bootstrap, the intervals allow for both studies. A second recalibration replaces the
            first, and is again described against the original study. Share it with :meth:`save`: a
            pickle of it holds the original, with any rows that that has.

        Examples
        --------
        >>> import rocreg
        >>> adults = rocreg.datasets.load_nhanes().query("30 <= age <= 79")
        >>> res = rocreg.fit("bmi ~ s(age)", adults[::2], disease="diabetes")
        >>> controls = adults[1::2].query("diabetes == 0").eval("bmi = 1.25 * bmi")
        >>> ours = res.recalibrate(controls)
        >>> ours.summary().tables["model"].loc["Recalibrated", "value"][:20]
        'bmi reads 1.25 times'
        """
        return Model(self._recalibrated(data, locals()))
