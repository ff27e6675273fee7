"""How smooth each penalised curve should be, from the restricted likelihood of a working model.

The likelihood's maximum jumps between a line and a curve on small changes in the data. So the
degrees of freedom are averaged over it instead, which is steadier and more accurate.
"""

from typing import NamedTuple

import numpy as np

from rocreg._estimators.basis import Basis
from rocreg._support.types import Array

START = 0.03  # a penalty under which a curve has about four degrees of freedom
_LOG_PENALTIES = np.linspace(-14, 7, 43)  # relative to the information on the gentlest bend
# The prior: this chance of a line, and else degrees of freedom that are exponential at this rate.
_LINE, _RATE = 0.3, 0.5


class Working(NamedTuple):
    """A batch of linear models: information @ coefficients = target, with so much noise."""

    information: Array  # (batch, p, p)
    target: Array  # (batch, p)
    dispersion: Array  # (batch, 1)

    @classmethod
    def of(
        cls, basis: Basis, coefficients: Array, scores: Array, slopes: Array, dispersion: Array
    ) -> "Working":
        """From each row's part in the estimating equations, and that part's expected slope."""
        information = basis.gram(slopes)
        target = scores @ basis.rows.T + np.einsum("bij,bj->bi", information, coefficients)
        return cls(information, target, dispersion)

    def edf(self, penalty: Array) -> Array:
        """Each column's effective degrees of freedom."""
        return np.einsum("bii->bi", np.linalg.solve(self.penalised(penalty), self.information))

    def penalised(self, penalty: Array) -> Array:
        ridge = 1e-12 * np.einsum("bii->b", self.information)[:, None] + 1e-300
        return self.information + (penalty + ridge)[:, None] * np.eye(penalty.shape[1])


def choose(basis: Basis, model: Working, penalty: Array) -> Array:
    """New penalties for each curve in turn, with the others held."""
    penalty = np.array(np.broadcast_to(penalty, model.target.shape))
    blocks = [block for block in basis.blocks.values() if block.stop > block.start]
    for block in blocks * min(len(blocks), 2):
        others = np.r_[: block.start, block.stop : basis.size]
        across = model.information[:, others, block]
        solved = np.linalg.solve(model.penalised(penalty)[:, others[:, None], others], across)
        own = model.information[:, block, block] - across.transpose(0, 2, 1) @ solved
        target = model.target[:, block] - np.einsum("bi,bij->bj", model.target[:, others], solved)
        root = basis.roughness[block] ** -0.5
        sizes, directions = np.linalg.eigh(own * root * root[:, None])
        signals = np.einsum("bi,bij->bj", target * root, directions) ** 2 / model.dispersion
        penalty[:, block] = _penalty(np.maximum(sizes, 1e-30), signals) * basis.roughness[block]
    return penalty


def _penalty(sizes: Array, signals: Array) -> Array:
    """For independent bends with this information, and squared scores in units of their noise."""
    top = sizes[:, -1:]
    grid = (top * np.exp(_LOG_PENALTIES))[..., None]
    total = grid + sizes[:, None]
    likelihood = (signals[:, None] / total + np.log(grid / total)).sum(axis=2) / 2
    edf = (sizes[:, None] / total).sum(axis=2)
    weights = -np.gradient(edf, axis=1) * np.exp(-_RATE * edf)
    peak = np.maximum(likelihood.max(axis=1, keepdims=True), 0)
    weights *= (1 - _LINE) / weights.sum(axis=1, keepdims=True) * np.exp(likelihood - peak)
    mean = (weights * edf).sum(axis=1) / (weights.sum(axis=1) + _LINE * np.exp(-peak[:, 0]))
    # The degrees of freedom fall along the grid, so the steps above the mean add up to its place.
    steps = np.clip((edf[:, :-1] - mean[:, None]) / (1e-300 - np.diff(edf, axis=1)), 0, 1)
    return top * np.exp(_LOG_PENALTIES[0] + steps @ np.diff(_LOG_PENALTIES))[:, None]
