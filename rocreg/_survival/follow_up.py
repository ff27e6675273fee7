"""The patients of a study with follow-up, and the weights that make up for its censoring."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rocreg._data.outcomes import Ending, Outcomes
from rocreg._support.types import Array
from rocreg._survival.cox import CensoringModel


@dataclass(frozen=True)
class FollowUp:
    """All patients with complete data, those censored early too. Each array has one entry each."""

    positions: Array  # in the table; their order does not depend on the table's
    outcomes: Outcomes
    formula: str  # the right side of the model of censoring
    covariates: pd.DataFrame  # those that it names
    design: Array  # (patients, columns), of that formula
    sampling: Array  # the sampling weights, or ones
    n_smooth: int = 0  # of the design's last columns, which are penalised

    def only(self, positions: Array) -> "FollowUp":
        """The patients at these positions in the table, with a model of censoring of their own."""
        keep = np.isin(self.positions, positions)
        return replace(
            self,
            positions=self.positions[keep],
            outcomes=self.outcomes.only(keep),
            covariates=self.covariates[keep],
            design=self.design[keep],
            sampling=self.sampling[keep],
        )

    def without_covariates(self) -> "FollowUp":
        """With Kaplan and Meier's weights."""
        return replace(
            self, formula="1", covariates=self.covariates[[]], design=self.design[:, :0], n_smooth=0
        )

    def places_of(self, positions: Array) -> Array:
        """Where some rows of the table stand among the patients."""
        order = self.positions.argsort()
        return order[self.positions.searchsorted(positions, sorter=order)]

    @property
    def needs_weights(self) -> bool:
        """Without early censoring, the status at the horizon is like any other."""
        return bool(self.outcomes.is_censored_early.any())

    @cached_property
    def _model(self) -> CensoringModel:
        own = self.outcomes
        is_censored = own.endings == Ending.CENSORED
        return CensoringModel(
            own.times, is_censored, self.design, self.sampling, own.horizon, self.n_smooth
        )

    @cached_property
    def chances(self) -> Array:
        """Of being followed to one's event, or else to the horizon."""
        if not self.needs_weights:
            return np.ones(len(self.positions))
        return self._model.chances(self.sampling[None])[0]

    @property
    def weights(self) -> Array:
        """The sampling weight over that chance, and 0 for those censored early."""
        return self.sampling / self.chances * ~self.outcomes.is_censored_early

    def reweighted(self, draws: Array) -> Array:
        """For (batch, patients) draws: each count, times its weight there over that in the fit."""
        return draws * self.chances / self._model.chances(draws * self.sampling)

    def through_weights(self, terms: Array) -> Array:
        """The first-order effect of `reweighted` on a sum of the patients' weighted terms."""
        return self._model.through_weights(terms)

    @property
    def risk(self) -> float:
        """Of the event by the horizon. Without covariates it is Aalen and Johansen's estimate."""
        return float(np.average(self.outcomes.by_horizon(Ending.EVENT), weights=self.weights))
