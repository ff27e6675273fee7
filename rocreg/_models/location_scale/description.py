"""These classes describe a fit of the paper's model, one for each kind of its errors."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rocreg._formula.smooth_terms import curve_name
from rocreg._models.description import AIC_NOISE, CLEAR_EVIDENCE, Change, Description, EffectiveDf
from rocreg._models.hat import FOLLOWED_BY_KERNEL, Hat
from rocreg._models.location_scale.hat_matrix import hat_of
from rocreg._models.regression import Regression
from rocreg._regression.linear import Linear
from rocreg._support.types import Array

# The rAIC rests on a median, which a small change of the fit moves by about n^(−3/4). A useless
# term changes it by less than this times n^(1/4) in about 19 of 20 normal samples.
_RAIC_NOISE = 5.5


@dataclass(frozen=True)
class LocationScaleDescription(Description):
    """This describes a fit of the paper's model whose errors are its residuals."""

    regression: Regression
    size: float  # the effective number of rows

    # Errors that are the residuals follow all that the rows have in common: both the orders of the
    # `Hat` that make up the shape, and those beyond them.
    followed_in_shape: ClassVar[float] = 1.0
    followed_beyond: ClassVar[float] = 1.0

    @property
    def converged(self) -> bool:
        """Say whether the regression reached its tolerance."""
        return self.regression.converged

    @property
    def is_penalised(self) -> bool:
        """Say whether the mean or the scale has an s(), the only kind of term with a penalty."""
        return any(design.smooths for design in self.regression.designs)

    @property
    def edf(self) -> dict[str, float]:
        """Add up the degrees of freedom of the penalised blocks that make up each curve."""
        by_curve: Counter[str] = Counter()
        for block, edf in self.regression.edf.items():
            by_curve.update({curve_name(block): edf})
        return dict(by_curve)

    @property
    def effective_df(self) -> EffectiveDf:
        """Return the degrees of freedom that intervals and the validation allow for.

        The total counts the regression's parameters, and 1 for its scale. `mean` divides the number
        of rows in Wilson's interval of a rate at 0 or 1, and is 1 so that all the rows count.
        """
        return EffectiveDf(mean=1.0, total=self.regression.estimator.n_parameters + 1)

    @property
    def criterion(self) -> float:
        """Return the regression's information criterion, which `select` minimises."""
        return self.regression.score

    @property
    def noise_of_criterion(self) -> float:
        """Return the lead over another formula's criterion that chance may well give."""
        is_robust = self.regression.estimator.traits.robust
        return _RAIC_NOISE * self.size**0.25 if is_robust else AIC_NOISE

    @cached_property
    def changes(self) -> list[Change]:
        """Return the covariates and interactions within an s(a, b, ...) that clearly move the mean.

        Each has a penalised term, and is listed for the summary if that term's log Bayes factor
        against being 0 is above `CLEAR_EVIDENCE`.
        """
        regression = self.regression
        design, estimator = regression.designs[0], regression.estimator
        if not design.joint_parts:
            return []
        assert isinstance(estimator, Linear)
        log_bayes_factors = estimator.equations.log_bayes_factors(
            estimator.unpack(regression.state), regression.y[None], regression.observed.counts
        )
        changes = [
            Change("mean", tuple(design.terms.columns_in(" ".join(part.covariates))))
            for name, part in design.joint_parts.items()
            if log_bayes_factors.get(name, 0) > CLEAR_EVIDENCE
        ]
        return list(dict.fromkeys(changes))

    def coefficients(self, states: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the named (batch,) coefficients of the mean, and of the scale, in some states."""
        estimator = self.regression.estimator
        return estimator.parameters(states), estimator.scale_parameters(states)

    def hat(self) -> Hat:
        """Return the hat matrices, which say how far the fit follows its own rows."""
        return hat_of(self.regression, self.followed_in_shape, self.followed_beyond)


class SmoothErrorsDescription(LocationScaleDescription):
    """Smoothed errors follow the shape of the residuals, but not all of their finest detail."""

    followed_beyond = FOLLOWED_BY_KERNEL


class NormalErrorsDescription(LocationScaleDescription):
    """Normal errors follow nothing of the shape of the residuals."""

    followed_in_shape = 0.0
    followed_beyond = 0.0

    def weightings(self, robustness: Array) -> list[Array]:
        """Return two weightings of the rows for `check`: with no outliers, and with all in full.

        An outlier is a row whose `robustness` weight is below 1. Normal errors take no notice of
        outliers, but do have a few rows as far out. So they get the benefit of the doubt: the check
        of the fit takes the weighting that fits better.
        """
        return [robustness == 1, np.ones(len(robustness))]
