"""For `validate`, each person of another study is placed under the fitted model."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.new_rows import NewRows
from rocreg._analysis.scores import Scored, for_each_person
from rocreg._cohort.cohort import Cohort
from rocreg._support.types import Array

# The threshold that is tried on the new people has this specificity under the model.
SPECIFICITY = 0.9


class NewPeople(NamedTuple):
    """These are the people of another cohort, nondiseased first, with what the model says of them.

    Each array has a value for each person.
    """

    is_diseased: Array
    weights: Array
    clusters: Array
    covariates: pd.DataFrame
    marker: Array
    suits_both: Array  # whether both groups' models can take the person, as they can every case
    # On the scale of the measures: the model's shares of the nondiseased below and up to the value.
    below: Array
    through: Array
    residual: Array  # standardised, among the nondiseased
    median: Array  # of the nondiseased, in the marker's unit
    log_ratio: Array  # the log likelihood ratio of the person's value, if `suits_both`
    is_positive: Array  # at the threshold for the person's covariates
    specificity: Array  # the model's, of that threshold
    sensitivity: Array  # it means something only if `suits_both`

    @classmethod
    def of(
        cls,
        model: FittedModel,
        cohort: Cohort,
        rows: NewRows,
        clusters: Array | None,
        *,
        needs_ratios: bool = True,
    ) -> "NewPeople":
        """Place a cohort's people, who are among some `rows`, under a model.

        `clusters` has a number for each person. Without it, they are independent. The likelihood
        ratios take most of the time, and are NaN unless it `needs_ratios`.
        """
        samples = [sample for sample in cohort.samples if len(sample)]
        places = rows.positions.searchsorted(cohort.positions)
        covariates = rows.covariates.iloc[places].reset_index(drop=True)
        marker, suits_both = rows.marker[places], rows.suits_both[places]
        weights = [
            np.ones(len(sample)) if sample.weights is None else sample.weights for sample in samples
        ]
        return cls(
            np.arange(cohort.nobs) >= len(cohort.samples[0]),
            np.concatenate(weights),
            several_clusters(np.zeros(cohort.nobs) if clusters is None else clusters),
            covariates,
            marker,
            suits_both,
            *for_each_person(
                model,
                covariates,
                marker,
                suits_both,
                partial(_under_model, needs_ratios=needs_ratios),
            ),
        )

    @property
    def most_controls_have_ratios(self) -> bool:
        """Return whether over half of the nondiseased have what the diseased's model needs.

        If not, those that do are unlike the rest, such as controls who fell ill later and so have a
        stage. They could not show whether the likelihood ratios are calibrated.
        """
        is_control = ~self.is_diseased
        return bool(self.suits_both[is_control].sum() > is_control.sum() / 2)

    def only(self, is_kept: Array) -> "NewPeople":
        """Return the people whom a mask marks."""
        kept = NewPeople._make(field[is_kept] for field in self)
        return kept._replace(clusters=several_clusters(kept.clusters))


def several_clusters(clusters: Array) -> Array:
    """Number people's clusters from 0. If all share one, as in one centre, each person is one."""
    labels, numbers = np.unique(clusters, return_inverse=True)
    return numbers if len(labels) > 1 else np.arange(len(clusters))


def _under_model(people: Scored, *, needs_ratios: bool) -> list[Array]:
    """Return what the model says of some people: the fields of `NewPeople` from `below` on."""
    pair, axis = people.pair, people.model.axis
    values = people.y[None, :, None]
    below, through = pair.nondiseased.around(values)
    median = pair.nondiseased.quantile(np.full((1, 1, 1), 0.5)).ravel()
    thresholds = measures.threshold_for_specificity(pair, np.full(len(people.y), SPECIFICITY))
    is_positive = axis.sign * (people.marker - axis.outward_thresholds(thresholds).ravel()) >= 0
    rates = measures.real_rates(pair, thresholds)
    return [
        below.ravel().clip(0, 1),
        through.ravel().clip(0, 1),
        pair.nondiseased.to_errors(values).ravel(),
        axis.outward(median),
        np.log(people.ratios().ratio) if needs_ratios else np.full(len(people.y), np.nan),
        is_positive,
        rates["specificity"].ravel(),
        rates["sensitivity"].ravel(),
    ]
