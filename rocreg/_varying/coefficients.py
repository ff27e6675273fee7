"""The coefficients that make each aspect a function of the covariates.

Every column has a root mean square of 1 over the group's rows. So a coefficient is the size of its
term: in scales for the location, in logs for the spread, and in standard deviations of a row's
score for a shape.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rocreg._distributions.bending import LOCATION, N_ASPECTS, N_SHAPES, SPREAD
from rocreg._estimators.base import Points
from rocreg._estimators.basis import Basis
from rocreg._support.types import Array

# The spread and the shapes follow only a curve's smoothest components: so many rows to this power,
# which is 4 up to about 4,000 rows and 8 at 100,000. Finer ones would cost time and find nothing.
_COMPONENT_POWER, _LEAST_COMPONENTS = 0.18, 4
# Their roughness is that of s() to this power. Below 1 it favours the smoothest less: a spread may
# well peak at one age, as in puberty.
_ROUGHNESS_POWER = 0.7


class Formula(NamedTuple):
    """A design's basis, with the unpenalised columns of each term apart from the intercept."""

    basis: Basis
    terms: dict[str, slice]


class Role(Enum):
    """What a block of coefficients is."""

    CURVE = auto()  # an s() that the user wrote, in the mean or in a scale formula
    SPREAD_TERM = auto()  # a line or a factor
    SPREAD_CURVE = auto()
    SHAPE_TERM = auto()
    SHAPE_CURVE = auto()


class Block(NamedTuple):
    """Coefficients that share one unknown size τ: each has the prior precision roughness / τ²."""

    role: Role
    aspect: int  # the first of those that it has
    term: str
    where: slice
    roughness: Array


class Coefficients:
    """Coefficient j belongs to aspect `aspects[j]`, and multiplies row `columns[j]` of `design`.

    In order, they are those `of_mean`, `of_spread`, `of_constant_shapes` and `of_changing_shapes`.
    Without a `spread` of the user's, the spread is shrunk along the formula of the `shape`.
    """

    def __init__(self, mean: Formula, spread: Formula | None, shape: Formula) -> None:
        self.formulas = mean, spread or shape, shape
        self._starts = np.cumsum([0, *(formula.basis.size for formula in self.formulas)])
        self._aspects: list[int] = []
        self._columns: list[int] = []
        self.blocks: list[Block] = []

        self._add_regression(LOCATION)
        self.of_mean = slice(0, self.size)
        if spread is None:
            self._add([SPREAD], slice(0, 1))
            self._add_shrunk([SPREAD], Role.SPREAD_TERM, Role.SPREAD_CURVE)
        else:
            self._add_regression(SPREAD)
        self.of_spread = slice(self.of_mean.stop, self.size)
        shapes = list(range(N_ASPECTS - N_SHAPES, N_ASPECTS))
        self.of_constant_shapes = self._add(shapes, slice(0, 1))
        self._add_shrunk(shapes, Role.SHAPE_TERM, Role.SHAPE_CURVE)
        self.of_changing_shapes = slice(self.of_constant_shapes.stop, self.size)
        self.aspects, self.columns = np.array(self._aspects), np.array(self._columns)

    @property
    def size(self) -> int:
        return len(self._aspects)

    def _place_of_formula(self, aspect: int) -> int:
        return min(aspect, SPREAD + 1)  # all the shapes share the last

    def _add(self, aspects: list[int], own: slice) -> slice:
        """For each aspect, a coefficient on each of some columns of its formula."""
        first, start = self.size, self._starts[self._place_of_formula(aspects[0])]
        for aspect in aspects:
            self._aspects += [aspect] * (own.stop - own.start)
            self._columns += range(start + own.start, start + own.stop)
        return slice(first, self.size)

    def _add_regression(self, aspect: int) -> None:
        """A formula as the user gave it: free coefficients, and penalised curves."""
        basis = self.formulas[aspect].basis
        self._add([aspect], slice(0, basis.n_free))
        for name, own in _curves(basis):
            where = self._add([aspect], own)
            self.blocks.append(Block(Role.CURVE, aspect, name, where, basis.roughness[own]))

    def _add_shrunk(self, aspects: list[int], of_terms: Role, of_curves: Role) -> None:
        """Every term is drawn towards 0, and in the k-th of the aspects k times as hard."""
        basis, terms = self.formulas[self._place_of_formula(aspects[0])]
        parts = [
            (of_terms, name, own, np.ones(own.stop - own.start)) for name, own in terms.items()
        ]
        n_components = max(round(basis.n_rows**_COMPONENT_POWER), _LEAST_COMPONENTS)
        for name, whole in _curves(basis):
            own = slice(whole.start, min(whole.stop, whole.start + n_components))
            parts.append((of_curves, name, own, basis.roughness[own] ** _ROUGHNESS_POWER))
        for role, name, own, roughness in parts:
            each = np.outer(np.arange(1, len(aspects) + 1), roughness).ravel()
            self.blocks.append(Block(role, aspects[0], name, self._add(aspects, own), each))

    def design(self, points: Points | None = None) -> Array:
        """The three formulas' columns, as (columns, points); by default at the group's rows."""
        bases = [formula.basis for formula in self.formulas]
        if points is None:
            parts = [basis.rows for basis in bases]
        else:
            parts = [(own @ basis.to_design).T for basis, own in zip(bases, points, strict=True)]
        design = np.vstack(parts)
        design *= np.sqrt(bases[0].n_rows)
        return design

    def combined(self, values: Array, design: Array) -> Array:
        """The (batch, points, aspects) sums of (batch, size) coefficients times their columns."""
        table = np.zeros((len(values), len(design), N_ASPECTS))
        table[:, self.columns, self.aspects] = values
        return design.T @ table

    def summed(self, values: Array, design: Array, where: slice) -> Array:
        """The same, as (batch, points), for some coefficients of one aspect."""
        columns = self.columns[where]
        span = slice(columns.min(), columns.max() + 1)  # a view: the design may be too big to copy
        table = np.zeros((len(values), len(design)))
        table[:, columns] = values[:, where]
        return table[:, span] @ design[span]

    def on_own_columns(self, values: Array, aspect: int) -> Array:
        """The (batch, columns) coefficients of the mean or the spread, on its formula's design."""
        basis = self.formulas[aspect].basis
        own = values[:, self.of_mean if aspect == LOCATION else self.of_spread]
        return np.sqrt(basis.n_rows) * own @ basis.to_design.T


def _curves(basis: Basis) -> Iterator[tuple[str, slice]]:
    return ((name, own) for name, own in basis.blocks.items() if own.stop > own.start)
