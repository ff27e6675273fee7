"""The coefficients that make each parameter a function of the covariates.

Every column has a root mean square of 1 over the group's rows. So a coefficient is the size of its
term: in scales for the location, in logs for the spread, and in standard deviations of a row's
score for a shape.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from rocreg._distributions.transformation_function import LOCATION, N_PARAMETERS, N_SHAPES, SPREAD
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._regression.basis import Basis, combined
from rocreg._regression.estimator import Points
from rocreg._support.types import Array, JointPart

# The spread and the shapes follow only so many of a curve's smoothest components. Finer ones would
# cost time and find nothing. A factor's components are contrasts of its levels. Where levels are
# equally large their eigenvalues tie, and which of them are kept depends on rounding error.
# Only the spread's term for a factor alone keeps them all.
_N_COMPONENTS = 5
# Their roughness is that of s() to this power. Below 1 it favours the smoothest less: a spread may
# well peak at one age, as in puberty.
_ROUGHNESS_POWER = 0.7


class TermColumns(NamedTuple):
    """A design's basis, with the unpenalised columns of each term but the intercept."""

    basis: Basis
    terms: dict[str, slice]


class PenaltyBlock(NamedTuple):
    """Coefficients that share one unknown size τ: each has the prior precision roughness / τ²."""

    is_in_formula: (
        bool  # an s() of the mean or of a scale formula; or else a change that we allow for
    )
    parameter: int  # the first of those that it has
    term: str
    where: slice
    roughness: Array
    part: JointPart | None  # if it belongs to an s(a, b, ...)

    @property
    def is_curve(self) -> bool:
        """Whether it has the prior of `smoothness`, and not one of a typical size."""
        return self.is_in_formula and (self.part is None or self.part.is_curve)

    @property
    def is_trend(self) -> bool:
        """Whether it is a covariate's line or levels, in the mean or spread of an s(a, b, ...)."""
        is_straight = self.part is not None and not self.part.is_curve
        return is_straight and len(self.covariates) == 1 and self.parameter <= SPREAD

    @property
    def is_shift(self) -> bool:
        return self.is_trend and self.parameter == LOCATION

    @property
    def covariates(self) -> tuple[str, ...]:
        """Of a part of an s(a, b, ...)."""
        return self.part.covariates if self.part else ()


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Coefficient j belongs to parameter `parameters[j]`, and has row `columns[j]` of `design`.

    In order, they are those `of_mean`, `of_spread` and `of_shapes`. The last start with those
    `of_constant_shapes`, which are the same at all covariates.
    """

    from_designs: list[Array]  # for each formula, (columns of its design, columns here)
    used: list[Array]  # for each formula, those of the latter that have a coefficient
    parameters: Array
    columns: Array
    of_mean: slice
    of_spread: slice
    of_constant_shapes: slice
    blocks: list[PenaltyBlock]

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def of_shapes(self) -> slice:
        return slice(self.of_spread.stop, self.size)

    def design(self, points: Points) -> ModelMatrix:
        each = zip(cast(Sequence[Array], points), self.from_designs, self.used, strict=True)
        mean, *others = (to[:, used].T @ own.T for own, to, used in each)
        return ModelMatrix(mean, np.vstack(others), np.ones(mean.shape[1]))

    def own_design(self, bases: tuple[Basis, ...]) -> ModelMatrix:
        """The same at the group's own rows, from the three formulas' bases."""
        each, n_rows = zip(bases[1:], self.used[1:], strict=True), bases[0].n_rows
        others = np.array([own.rows[place] for own, used in each for place in used])
        others *= np.sqrt(n_rows)
        return ModelMatrix(bases[0].rows, others, np.full(n_rows, np.sqrt(n_rows)))

    def mean(self, values: Array, design: ModelMatrix) -> Array:
        """The mean's (batch, points) sums of terms, for (batch, size) coefficients."""
        return combined(values[:, self.of_mean], design.mean) * design.factors

    def spread(self, values: Array, design: ModelMatrix) -> Array:
        """Those of the log spread."""
        return combined(self._of_others(values, design)[:, 0], design.others)

    def combined(self, values: Array, design: ModelMatrix) -> Array:
        """Those of all the parameters, as (parameters, batch, points)."""
        found = np.empty((N_PARAMETERS, len(values), len(design.factors)))
        found[LOCATION] = self.mean(values, design)
        table = self._of_others(values, design).swapaxes(0, 1).reshape(-1, len(design.others))
        np.dot(table, design.others, out=found[SPREAD:].reshape(len(table), -1))
        return found

    def _of_others(self, values: Array, design: ModelMatrix) -> Array:
        """(batch, the parameters after the location, their columns); 0 where there is none."""
        table = np.zeros((len(values), N_PARAMETERS - 1, len(design.others)))
        parameters, columns = self._places_among_others
        table[:, parameters, columns] = values[:, self.of_mean.stop :]
        return table

    @property
    def _places_among_others(self) -> tuple[Array, Array]:
        n_mean = self.of_mean.stop
        return self.parameters[n_mean:] - 1, self.columns[n_mean:] - n_mean

    def gradient(self, in_parameters: Array, design: ModelMatrix) -> Array:
        """Of a sum over points, (size,), from the (parameters, points) gradients of its terms."""
        of_mean = design.mean @ (in_parameters[LOCATION] * design.factors)
        of_others = in_parameters[SPREAD:] @ design.others.T
        return np.concatenate([of_mean, of_others[self._places_among_others]])

    def on_own_columns(self, values: Array, parameter: int) -> Array:
        """The (batch, columns) coefficients of the mean or the spread, on its formula's design."""
        own = values[:, self.of_mean if parameter == LOCATION else self.of_spread]
        return own @ self.from_designs[parameter].T


class Listing:
    """Lists the coefficients of the three formulas, and the blocks that they are penalised in.

    Without a `spread` of the user's, the spread is shrunk along the formula of the `shape`.
    """

    def __init__(self, mean: TermColumns, spread: TermColumns | None, shape: TermColumns) -> None:
        bases = mean.basis, (spread or shape).basis, shape.basis
        self.from_designs = [np.sqrt(basis.n_rows) * basis.to_design for basis in bases]
        # Where each formula's columns start. Without one of its own, the spread has the shape's.
        self._starts = np.cumsum([0, mean.basis.size, spread.basis.size if spread else 0])
        self._parameters: list[int] = []
        self._columns: list[int] = []
        self.blocks: list[PenaltyBlock] = []

        self._add_regression(LOCATION, mean.basis)
        self.of_mean = slice(0, self.size)
        if spread is None:
            self._add([SPREAD], slice(0, 1))
            self._add_shrunk([SPREAD], shape)
        else:
            self._add_regression(SPREAD, spread.basis)
        self.of_spread = slice(self.of_mean.stop, self.size)
        shapes = list(range(N_PARAMETERS - N_SHAPES, N_PARAMETERS))
        self.of_constant_shapes = self._add(shapes, slice(0, 1))
        self._add_shrunk(shapes, shape)
        used, self.columns = np.unique(self._columns, return_inverse=True)
        ends = [*self._starts[1:], np.inf]
        self.used = [
            used[(used >= a) & (used < b)] - a for a, b in zip(self._starts, ends, strict=True)
        ]

    def coefficients(self) -> Coefficients:
        return Coefficients(
            self.from_designs,
            self.used,
            np.array(self._parameters),
            self.columns,
            self.of_mean,
            self.of_spread,
            self.of_constant_shapes,
            self.blocks,
        )

    @property
    def size(self) -> int:
        return len(self._parameters)

    def _place_of_formula(self, parameter: int) -> int:
        return min(parameter, SPREAD + 1)  # all the shapes share the last

    def _add(self, parameters: list[int], own: slice) -> slice:
        """For each parameter, a coefficient on each of some columns of its formula."""
        first, start = self.size, self._starts[self._place_of_formula(parameters[0])]
        for parameter in parameters:
            self._parameters += [parameter] * (own.stop - own.start)
            self._columns += range(start + own.start, start + own.stop)
        return slice(first, self.size)

    def _add_regression(self, parameter: int, basis: Basis) -> None:
        """A formula as the user gave it: free coefficients, and penalised curves."""
        self._add([parameter], slice(0, basis.n_free))
        for name, own in _curves(basis):
            where = self._add([parameter], own)
            self.blocks.append(
                PenaltyBlock(
                    True, parameter, name, where, basis.roughness[own], basis.joint_parts.get(name)
                )
            )

    def _add_shrunk(self, parameters: list[int], formula: TermColumns) -> None:
        """Every term is drawn towards 0, and in the k-th of the parameters k times as hard."""
        basis, terms = formula
        parts = [(name, own, np.ones(own.stop - own.start)) for name, own in terms.items()]
        for name, whole in _curves(basis):
            own = slice(whole.start, min(whole.stop, whole.start + _N_COMPONENTS))
            part = basis.joint_parts.get(name)
            if part and part.has_factor and len(part.covariates) == 1 and parameters == [SPREAD]:
                own = whole  # no level is smoother than another, and each may have its own spread
            parts.append((name, own, basis.roughness[own] ** _ROUGHNESS_POWER))
        for name, own, roughness in parts:
            where = self._add(parameters, own)
            each = np.outer(np.arange(1, len(parameters) + 1), roughness).ravel()
            self.blocks.append(
                PenaltyBlock(False, parameters[0], name, where, each, basis.joint_parts.get(name))
            )


def _curves(basis: Basis) -> Iterator[tuple[str, slice]]:
    return ((name, own) for name, own in basis.blocks.items() if own.stop > own.start)
