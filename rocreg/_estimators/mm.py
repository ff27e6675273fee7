"""MM-estimation (Yohai 1987): an S-estimate with 50% breakdown, then the bisquare.

statsmodels' RLMDetSMM finds its starts from robust covariances of the design, which are singular
for splines by factors. The start here draws elemental subsets instead, as robustbase does.
"""

from typing import Any

import numpy as np
from scipy.linalg import qr
from statsmodels.robust.norms import TukeyBiweight

from rocreg._estimators.base import Columns, Traits
from rocreg._estimators.basis import Basis
from rocreg._estimators.irls import (
    MAD_FACTOR,
    Fit,
    Rule,
    average,
    median,
    relative_scale,
    reweight,
    taper,
)
from rocreg._estimators.robust import Robust
from rocreg._support.types import Array

TUNING = 4.685061  # 95% efficiency at the normal
S_TUNING = 1.54764  # 50% breakdown, and consistent for the normal scale
_S_SLOPE = 0.27  # its mean ψ' over the efficient step's, so that a penalty smooths both alike
_S_TOLERANCE = 1e-4  # the scale is at its minimum, so its own error is about the square of this
_SHAPE_REACH = 3.5  # scales of the bulk: a row beyond this has no say in a scale formula
_SHAPE_ROUNDS = 2
_SHAPE_STEPS = 30
_NONE = np.empty((1, 0))
_N_SUBSETS = 500
_N_REFINED = 5
_SEARCH_ROWS = 2000


class MM(Robust):
    traits = Traits("MM-estimation (bisquare)", "rAIC", TUNING, least_tuning=S_TUNING)

    @property
    def norm(self) -> TukeyBiweight:
        return TukeyBiweight(self.options.tuning)

    def _m_scale(self, size: Array, counts: Array | None, scale: Array) -> Array:
        """Two steps towards the scale at which ρ averages one half."""
        for _ in range(2):
            inner = taper(size, S_TUNING * scale)
            rho = average(1 - inner * inner * inner, counts, less=self.basis.n_parameters)
            scale = np.maximum(scale * np.sqrt(2 * rho), self.floor)
        return scale

    def _m_weight(self, size: Array, scale: Array) -> Array:
        return taper(size, self.norm.c * scale) ** 2

    def _s_estimate(
        self, basis: Basis, y: Array, counts: Array | None, start: Fit, steps: int | None = None
    ) -> tuple[Fit, Array]:
        rule = Rule(
            lambda size, scale: taper(size, S_TUNING * scale) ** 2, self._m_scale, gradual=True
        )
        found, converged = reweight(
            basis,
            None,
            y,
            counts,
            start._replace(penalty=start.penalty * _S_SLOPE),
            rule,
            tolerance=_S_TOLERANCE,
            floor=self.floor,
            max_iterations=steps,
        )
        return found._replace(penalty=found.penalty / _S_SLOPE), converged

    def _start(self, y: Array, counts: Array | None = None, original: Fit | None = None) -> Fit:
        """A resample starts from the original fit, in place of a search of its own."""
        if original is not None:
            return original
        starts = [
            self._search(own, None if counts is None else counts[[i]]) for i, own in enumerate(y)
        ]
        return Fit(*map(np.concatenate, zip(*starts, strict=True)))

    def censored_weight(self, size: Array) -> Array:
        return self._m_weight(size, np.ones(1))

    def _rough_mean(self, y: Array, counts: Array) -> tuple[Array, Array | bool]:
        found = self._start(y, counts)
        return found.mean, np.abs(y - self.basis.combine(found.mean)) > 2.5 * found.scale

    def _search(self, y: Array, counts: Array | None) -> Fit:
        """The S-estimate. Its seed is fixed and the rows are sorted, so it is repeatable."""
        rng = np.random.default_rng(0)
        rows = np.arange(len(y)) if counts is None else np.flatnonzero(counts)
        rows = rows[y[rows].argsort(kind="stable")]
        design = self.basis.rows[columns := self._searched_columns(rows)]
        if len(rows) > _SEARCH_ROWS:
            spanning = qr(design[:, rows], mode="r", pivoting=True)[1][: len(columns)]
            rows = rows[np.union1d(rng.choice(len(rows), _SEARCH_ROWS, replace=False), spanning)]
        search = Basis(design.T[rows], Columns([self.names[i] for i in columns], {}))
        subsets = _elemental_subsets(search.rows.T, rng)
        exact = np.linalg.solve(search.rows.T[subsets], y[rows][subsets][..., None])[..., 0]
        markers = np.broadcast_to(y[rows], (_N_SUBSETS, len(rows)))
        repeats = None if counts is None else np.broadcast_to(counts[:, rows], markers.shape)
        scale = MAD_FACTOR * median(np.abs(markers - search.combine(exact)), repeats) + self.floor
        rough, _ = self._s_estimate(
            search, markers, repeats, Fit(exact, _NONE, _NONE, scale), steps=3
        )
        best = np.argsort(rough.scale[:, 0], kind="stable")[:_N_REFINED]
        mean = np.zeros((_N_REFINED, self.basis.size))
        mean[:, columns] = rough.mean[best] @ search.to_design.T
        start = Fit(mean, _NONE, self.first_penalty, rough.scale[best])
        repeats = None if counts is None else counts.repeat(_N_REFINED, axis=0)
        refined, _ = self._s_estimate(self.basis, np.tile(y, (_N_REFINED, 1)), repeats, start)
        winner = [refined.scale[:, 0].argmin()]
        shape = np.zeros((1, self.n_shape))
        return Fit(refined.mean[winner], shape, self.first_penalty, refined.scale[winner])

    def _searched_columns(self, rows: Array) -> list[int]:
        """The free columns and, where they are distinct, each curve's two gentlest bends."""
        columns = list(range(self.basis.n_free))
        for block in self.basis.blocks.values():
            more = columns + list(range(self.basis.size))[block][:2]
            if np.linalg.matrix_rank(self.basis.rows[more][:, rows], tol=1e-4) == len(more):
                columns = more
        return columns

    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        """No efficient step moves the mean and the scale together: outliers would swell both."""
        found, started = self._s_estimate(self.basis, y, counts, start._replace(shape=_NONE))
        rule = Rule(self._m_weight, lambda size, counts, scale: scale, holds_shape=True)
        found, converged = reweight(
            self.basis, None, y, counts, found, rule, tolerance=tolerance, floor=self.floor
        )
        for _ in range(0 if self.spread is None else _SHAPE_ROUNDS):
            found = self._with_shape(found, y, counts)
            found, converged = self._reweight(y, counts, found, rule, tolerance)
        return found, started & converged

    def _with_shape(self, fit: Fit, y: Array, counts: Array | None) -> Fit:
        assert self.spread is not None
        size = np.abs(y - self.basis.combine(fit.mean)) / fit.scale
        shape = _bulk_spread(self.spread, size, counts, fit.penalty[:, self.basis.size :])
        level = np.exp(np.clip(shape[:, :1] * self.spread.rows[0, 0], -30, 30))
        shape[:, 0] = 0
        return fit._replace(shape=shape, scale=fit.scale * level)

    def _last_step(self, state: Array, y: Array, **options: Any) -> Any:
        held = {"start_scale": float(state[0, -1]), "update_scale": False}
        return super()._last_step(state, y, **held | options)


def _bulk_spread(spread: Basis, size: Array, counts: Array | None, penalty: Array) -> Array:
    """Solve Σ w(u) (u² - κ) z = 0, with the bisquare weight w and κ its value at the normal.

    The level is fitted first. Outliers inflate the S-scale, and judged by that they would be near
    enough to draw the formula, and then the mean, towards them.
    """
    nodes = np.linspace(0, _SHAPE_REACH, 401)[:-1] + _SHAPE_REACH / 800
    normal = np.exp(-(nodes**2) / 2) * taper(nodes, _SHAPE_REACH) ** 2
    kappa = np.average(nodes**2, weights=normal)
    shape = np.zeros((len(size), spread.size))
    for step in range(_SHAPE_STEPS):
        u = size / relative_scale(spread, shape)
        weights = taper(u, _SHAPE_REACH) ** 2 * (1 if counts is None else counts)
        pull = weights * (u**2 / kappa - 1) / 1.5
        if step < _SHAPE_STEPS // 3:
            level = pull.sum(axis=1) / (weights.sum(axis=1) + 1e-300)
            shape[:, 0] += level / spread.rows[0, 0]
        else:
            shape += spread.solve(
                weights, pull, penalty * weights.mean(axis=1, keepdims=True), shape
            )
    return shape


def _elemental_subsets(design: Array, rng: np.random.Generator) -> Array:
    """Random sets of p rows, each row drawn from those independent of the rows before it.

    Plain random sets are nearly all singular once a factor has a rare level.
    """
    n, p = design.shape
    lengths = np.einsum("ij,ij->i", design, design)
    unexplained = np.tile(lengths, (_N_SUBSETS, 1))
    priority = rng.random((_N_SUBSETS, n))
    directions = np.zeros((_N_SUBSETS, p, p))
    subsets = np.empty((_N_SUBSETS, p), dtype=np.intp)
    for k in range(p):
        subsets[:, k] = np.where(unexplained > 1e-8 * lengths, priority, -1).argmax(axis=1)
        new = design[subsets[:, k]]
        new = new - np.einsum("bk,bkj->bj", np.einsum("bkj,bj->bk", directions, new), directions)
        directions[:, k] = new / np.linalg.norm(new, axis=1, keepdims=True)
        unexplained -= (directions[:, k] @ design.T) ** 2
    return subsets
