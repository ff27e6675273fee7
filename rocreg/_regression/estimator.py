"""The protocol that every estimator of location and scale meets, and the inputs that it takes.

The model is y = μ(x) + σ(x) ε, and u = (y - μ) / σ is a standardised residual. In this folder:

- A *batch* is several markers on one design, such as resamples, which are fitted at once. Shapes
  are written with `batch`, `n` rows, `p` coefficients of the mean and `q` of the log scale.
- `counts`, (batch, n), says how often each row counts: its sampling weight times the number of
  times that a resample drew it. None means once each. In equations it is c.
- A length "in scales" is in units of σ.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from rocreg._support.types import NO_LIMITS, Array, JointPart, Limits


@dataclass(frozen=True)
class Options:
    """The settings of a fit: the user's arguments to `fit`, and three that the package sets."""

    direction: str
    method: str
    errors: str
    tuning: float | None  # the constant of a robust loss; None for least squares and the kernel
    cutoff: float  # in scales: a row with a larger residual is down-weighted among the errors
    transform: str | float | None = None  # as the user asked for it, before any choice from data
    bounds: Limits | None = None  # of the marker, if the user has stated them
    is_starting_fit: bool = False  # another model starts from it, so its last digits do not matter
    undersmoothed: bool = False  # for tests: the penalties are light, and fixed in resamples
    needs_scale: bool = True  # False for the ordinary empirical curve, which allows a constant


@dataclass(frozen=True)
class Traits:
    """What an estimator accepts and offers, so that no other folder needs to know it by name."""

    title: str
    criterion: str | None = None  # the name of what `select` minimises
    tuning: float | None = None  # the default of a robust loss's constant
    least_tuning: float = 0.0
    tolerates: float | None = None  # the share of outliers beyond which a fit deserves a warning
    rejects_outliers: bool = False  # far rows get no weight at all, however many they are
    most_rows: float = np.inf  # in a group
    # A smoother takes one covariate and finds its own curve and spread. Its parameters are
    # bandwidths, which resamples hold fixed.
    is_smoother: bool = False
    refuses: tuple[str, ...] = ()  # the arguments of `fit` that it cannot honour
    pooled_as: str | None = None  # the method that it comes down to without covariates

    @property
    def robust(self) -> bool:
        """Whether the method down-weights outliers, as all those with a tuning constant do."""
        return self.tuning is not None


class Points(NamedTuple):
    """Covariate values, as the design matrices of the mean, the scale and the shape."""

    mean: Array  # (points, columns)
    spread: Array | None  # (points, columns), if there is a scale formula
    shape: Array | None = None  # (points, columns), if the errors' shape may change

    @classmethod
    def of(cls, matrices: list[Array]) -> "Points":
        """Make points from one, two or three design matrices, in the order of the fields."""
        return cls(*matrices) if len(matrices) > 1 else cls(matrices[0], None)

    def at(self, places: Array | slice) -> "Points":
        """Return only the points at these places."""
        _, *others = self
        return Points(
            self.mean[places], *(None if matrix is None else matrix[places] for matrix in others)
        )


class Observed(NamedTuple):
    """One group's marker values, on the scale of the model. A value at a limit is censored."""

    y: Array  # (n,)
    weights: Array | None = None  # (n,) sampling weights, scaled so that the lightest is 1
    limits: Limits = NO_LIMITS  # the lower and upper detection limits

    @property
    def counts(self) -> Array | None:
        """The sampling weights as a (1, n) batch of counts, or None if there are no weights."""
        return None if self.weights is None else self.weights[None]


class Predictor(Protocol):
    """A function from fitted states to μ(x) and σ(x). It keeps no row of the data."""

    def __call__(self, state: Array, points: Points) -> tuple[Array, Array]:
        """Return the location and the scale, each (batch, points), for (batch, k) states."""


class Columns(NamedTuple):
    """The columns of a design: first the unpenalised ones, then those of each penalised curve."""

    names: list[str]
    smooths: dict[str, int]  # each curve's name, and its number of penalised columns
    # Those of the smooths that are parts of an s(a, b, ...), by name.
    joint_parts: dict[str, JointPart] = {}  # noqa: RUF012

    @property
    def n_parameters(self) -> int:
        """The number of parameters that the rows must determine.

        Each unpenalised column counts, and each s(x) adds one for its smoothness. The parts of an
        s(a, b, ...) add none, since their penalties may remove them altogether.
        """
        return self.n_free + len(self.smooths) - len(self.joint_parts)

    @property
    def n_free(self) -> int:
        """The number of unpenalised columns, among which is the linear part of each curve."""
        return len(self.names) - sum(self.smooths.values())


class Estimator(Protocol):
    """A method of estimating μ(x) and σ(x), bound to one group's design.

    A fit is a row of k numbers, its *state*, whose layout only the estimator knows. States stacked
    as (batch, k) are a batch of fits.
    """

    traits: ClassVar[Traits]
    n_parameters: int
    predictor: Predictor
    has_level: bool  # the mean can move by a constant, so the residuals are centred

    def __init__(
        self, points: Points, columns: list[Columns], observed: Observed, options: Options
    ) -> None: ...

    def fit(self, y: Array) -> tuple[Array, bool]:
        """Fit the (n,) observed marker, and return its (1, k) state and whether it converged."""

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        """Fit (batch, n) resamples, and return their states and a mask of those that succeeded.

        Each row counts `counts` times, and `original` is the state of the observed marker.
        """

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        """Return the (batch, points) location and scale, by default at the group's rows."""

    def weights(self, residuals: Array) -> Array:
        """Return ω*, the weight of each standardised residual in the distribution of errors."""

    def score(self, state: Array, y: Array) -> float:
        """Return the information criterion of one fit, which `select` minimises."""

    def edf(self, state: Array, y: Array) -> dict[str, float]:
        """Return the effective degrees of freedom of each penalised curve, by its name."""

    def leverages(self, rows: Array) -> Array:
        """Return how far each of the indexed rows decides its own fitted value, from 0 to 1."""

    def parameters(self, state: Array) -> dict[str, Array]:
        """Return the parameters of the mean by name, each as a (batch,) array."""

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        """Return the (batch,) coefficients of the log scale by name, if it has a formula."""

    def regression(self, state: Array, y: Any, design: Any, order: Array) -> Any:
        """Return one fit as a statsmodels results object, or None if it has no such model.

        `y` and `design` are pandas objects, whose row i is the estimator's row `order[i]`.
        """
