"""The steps of a linear estimator that depend on whether the marker has detection limits.

`Uncensored` and `Censored` have the same methods, and an estimator chooses between them once.
Each method is given the estimator as `model`. Markers `y` and `counts` are (batch, n).
"""

from typing import TYPE_CHECKING

import numpy as np

from rocreg._errors import ORDINARY_CURVE, RocregError
from rocreg._estimators import newton
from rocreg._estimators.base import Columns
from rocreg._estimators.basis import Basis
from rocreg._estimators.censoring import Censoring, deviance
from rocreg._estimators.coefficients import Fit, Solution
from rocreg._estimators.skewness import bulk_skewness
from rocreg._support.types import Array

if TYPE_CHECKING:
    from rocreg._estimators.linear import Linear

ROWS_PER_PARAMETER = 2  # with fewer, a fit could pass through most rows and leave no scale
_LEAST_MEASURED = 5  # values, however small the model: the start takes two quantiles of them


class Uncensored:
    """Every value is measured, so the method's own start, iteration and criterion apply."""

    def start(self, model: "Linear", y: Array, counts: Array | None) -> Fit:
        return model.start(y, counts)

    def resample_start(self, model: "Linear", y: Array, counts: Array | None, original: Fit) -> Fit:
        return model.resample_start(y, counts, original)

    def solve(
        self, model: "Linear", y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> Solution:
        return model.solve(y, counts, start, tolerance)

    def is_determined(self, model: "Linear", fit: Fit, y: Array, counts: Array | None) -> Array:
        """(batch,): whether the rows that count determine every coefficient."""
        return np.ones(len(y), dtype=bool) if counts is None else model.supports(counts)

    def score(
        self, model: "Linear", state: Array, y: Array, u: Array, scale: Array, counts: Array
    ) -> float:
        """The method's criterion, for one fit. Here the rows' arrays are (n,)."""
        return model.criterion(state, y, u, scale, counts)

    def skewness(self, y: Array, u: Array, counts: Array) -> Array:
        return bulk_skewness(u, counts)


class Censored:
    """Some values may lie at a limit. Every method is then fitted by Newton's, with its own ψ."""

    def __init__(self, model: "Linear", censoring: Censoring, y: Array) -> None:
        """`y` is the (n,) observed marker. It is refused if too little of it is measured."""
        self.censoring = censoring
        # Newton's method fits the scale's level as a coefficient, so it always needs a basis.
        self.spread = model.spread or Basis(np.ones((len(y), 1)), Columns(["Intercept"], {}))
        _check_measured(model, censoring.sides(y) == 0)

    def start(self, model: "Linear", y: Array, counts: Array | None) -> Fit:
        """The method's rough fit to the measured rows, with a level and a scale from quantiles."""
        sides = self.censoring.sides(y)
        is_measured = sides == 0
        counts = np.ones(y.shape) if counts is None else counts
        rough = model.rough_fit(y, counts * is_measured)
        counts = np.where(rough.is_outlier & is_measured, 0, counts)
        normal = newton.starting_normal(y - model.basis.combine(rough.mean), counts, sides)
        constant = model.basis.rows.sum(axis=1)  # Z'1, the coefficients of the constant 1
        return model.starting_at(rough.mean + normal.location * constant, normal.scale)

    def resample_start(self, model: "Linear", y: Array, counts: Array | None, original: Fit) -> Fit:
        return original

    def solve(
        self, model: "Linear", y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> Solution:
        return newton.solve(self.censoring, model.basis, self.spread, y, counts, start, tolerance)

    def is_determined(self, model: "Linear", fit: Fit, y: Array, counts: Array | None) -> Array:
        """(batch,): whether the measured rows determine every coefficient, and leave a scale."""
        measured = (self.censoring.sides(y) == 0) * (1.0 if counts is None else counts)
        return model.supports(measured) & (fit.scale[:, 0] > model.floor)

    def score(
        self, model: "Linear", state: Array, y: Array, u: Array, scale: Array, counts: Array
    ) -> float:
        """The normal deviance plus 2 for each coefficient. Here the rows' arrays are (n,)."""
        most = model.options.cutoff if model.traits.robust else np.inf
        deviances = deviance(u, scale, self.censoring.sides(y), most)
        return float(counts @ deviances + 2 * model.effective_size(state, y))

    def skewness(self, y: Array, u: Array, counts: Array) -> Array:
        return self.censoring.skewness(u, self.censoring.sides(y), counts)


def _check_measured(model: "Linear", is_measured: Array) -> None:
    needed = max(ROWS_PER_PARAMETER * model.n_parameters, _LEAST_MEASURED)
    found = int(is_measured.sum())
    if found < needed:
        raise RocregError(
            f"only {found} of the {len(is_measured)} values lie within detection_limits, and the "
            f"model needs {needed}. Check the limits' unit, or use fewer terms. Without "
            f"limits, {ORDINARY_CURVE}."
        )
    if not model.supports(is_measured[None].astype(float))[0]:
        raise RocregError(
            "some term has no value within detection_limits, as when all the rows of a factor "
            "level are censored. Merge that level with another, or drop the term."
        )
