"""How smooth each penalised curve should be, from the restricted likelihood of a working model.

The likelihood's maximum jumps between a line and a curve on small changes in the data. So the
degrees of freedom are averaged over it instead, which is steadier and more accurate.
"""

from typing import NamedTuple

import numpy as np

from rocreg._regression.basis import Basis
from rocreg._regression.estimator import TINY
from rocreg._support.types import Array

START = 0.03  # a penalty under which a curve has about four degrees of freedom
# For tests, the chosen penalties are divided by this: less bias of smoothing, for more variance.
UNDERSMOOTHING = 4
# The candidates for log λ, relative to the information on a curve's smoothest component. They run
# from almost no penalty to almost a line. More of them cost time in every resample.
_LOG_PENALTIES = np.linspace(-14, 7, 43)
# The prior: this chance of a line, and otherwise further degrees of freedom that are exponential
# at this rate. Raising either gives steadier curves, which miss more real curvature.
PRIOR_OF_LINE = 0.3
_PRIOR_RATE = 0.5
ROWS_A_DEGREE, _MOST_DOUBLINGS = 5, 40  # rows for each degree of freedom of an s(a, b, ...)
_SWEEPS = 2  # over several curves, since each one's penalty depends on the others'
_RIDGE = 1e-12  # of the trace: it keeps a singular information invertible
_LEAST_INFORMATION = 1e-30  # rounding can leave an eigenvalue at or below 0


class Working(NamedTuple):
    """A batch of linear models: target ~ Normal(information β, dispersion × information)."""

    information: Array  # Z'WZ, (batch, p, p)
    target: Array  # Z'W times the pseudo-values, (batch, p)
    dispersion: Array  # (batch, 1)

    @classmethod
    def of(
        cls, basis: Basis, coefficients: Array, scores: Array, slopes: Array, dispersion: Array
    ) -> "Working":
        """The equations Σ score z = 0, linearised at the (batch, p) coefficients β.

        `scores` and their expected `slopes` W are (batch, n). The target is Z'scores + Z'WZ β.
        """
        information = basis.gram(slopes)
        target = scores @ basis.rows.T + np.einsum("bij,bj->bi", information, coefficients)
        return cls(information, target, dispersion)

    def penalised(self, penalty: Array) -> Array:
        """Z'WZ + P, (batch, p, p), where P is the diagonal of the (batch, p) penalty."""
        ridge = _RIDGE * np.einsum("bii->b", self.information)[:, None] + TINY
        return self.information + (penalty + ridge)[:, None] * np.eye(penalty.shape[1])

    def edf(self, penalty: Array) -> Array:
        """Each column's effective degrees of freedom: diag((Z'WZ + P)⁻¹ Z'WZ), (batch, p)."""
        return np.einsum("bii->bi", np.linalg.solve(self.penalised(penalty), self.information))


class Components(NamedTuple):
    """One curve in k coordinates that are independent, and that λ penalises equally."""

    information: Array  # d, (batch, k), in rising order
    signal: Array  # s, (batch, k): the squared target over the dispersion


def choose(basis: Basis, model: Working, penalty: Array) -> Array:
    """New (batch, p) penalties: λ × roughness for each curve in turn, with the others held."""
    penalty = np.array(np.broadcast_to(penalty, model.target.shape))
    blocks = [block for block in basis.blocks.values() if block.stop > block.start]
    for _ in range(_SWEEPS if len(blocks) > 1 else 1):
        for block in blocks:
            components = components_of(model, penalty, block, basis.roughness[block])
            penalty[:, block] = chosen_lambda(components) * basis.roughness[block]
    return within_budget(model, penalty, basis.is_joint, basis.n_rows)


def within_budget(model: Working, penalty: Array, is_joint: Array, n_rows: float) -> Array:
    """(batch, p) penalties, with those of an s(a, b, ...) raised until the rows can bear its edf.

    Its many parts could pass through every row of a small group. The scale would then be near 0,
    and beside that scale every part would seem to be needed. `is_joint` marks their columns.
    """
    budget = n_rows / ROWS_A_DEGREE
    for _ in range(_MOST_DOUBLINGS if is_joint.sum() > budget else 0):
        if not (is_over := model.edf(penalty)[:, is_joint].sum(axis=1) > budget).any():
            break
        penalty = penalty * np.where(is_over[:, None] & is_joint, 2, 1)
    return penalty


def components_of(model: Working, penalty: Array, block: slice, roughness: Array) -> Components:
    """Eliminate the other columns, and then diagonalise the curve's information and penalty.

    With information A and target t, split into the block b and the others o, the curve is left
    with A_bb - A_bo K and t_b - K't_o, where K = (A_oo + P_o)⁻¹ A_ob.
    """
    others = np.r_[: block.start, block.stop : penalty.shape[1]]
    cross = model.information[:, others, block]
    solved = np.linalg.solve(model.penalised(penalty)[:, others[:, None], others], cross)
    information = model.information[:, block, block] - cross.transpose(0, 2, 1) @ solved
    target = model.target[:, block] - np.einsum("bi,bij->bj", model.target[:, others], solved)

    return diagonalised(information, target, roughness, model.dispersion)


def diagonalised(
    information: Array, target: Array, roughness: Array, dispersion: Array | float
) -> Components:
    """Of one curve's (batch, k, k) information and (batch, k) target."""
    unit = roughness**-0.5  # in these units the penalty is λ times the identity
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    signal = np.einsum("bi,bij->bj", target * unit, vectors) ** 2 / dispersion
    return Components(np.maximum(values, _LEAST_INFORMATION), signal)


class Penalties(NamedTuple):
    """The candidates for one block's λ, in rising order. All are (batch, candidates)."""

    lambdas: Array
    edf: Array  # Σ d / (λ + d)
    # Restricted, and relative to that of no block at all: ½ Σ [s / (λ + d) + log(λ / (λ + d))].
    log_likelihood: Array
    prior: Array  # given that the block is there, so it adds up to 1


def candidates(components: Components, lambdas: Array, prior: Array) -> Penalties:
    d, s = components.information[:, None], components.signal[:, None]  # (batch, 1, k)
    total = lambdas[..., None] + d
    log_likelihood = (s / total + np.log(lambdas[..., None] / total)).sum(axis=2) / 2
    return Penalties(lambdas, (d / total).sum(axis=2), log_likelihood, prior)


def curve_candidates(components: Components) -> Penalties:
    """A candidate's prior is the density of its edf, times the stretch of edf it stands for."""
    lambdas = components.information[:, -1:] * np.exp(_LOG_PENALTIES)
    found = candidates(components, lambdas, prior=np.empty(0))
    prior = -np.gradient(found.edf, axis=1) * np.exp(-_PRIOR_RATE * found.edf)
    return found._replace(prior=prior / prior.sum(axis=1, keepdims=True))


def chosen_lambda(components: Components) -> Array:
    """The (batch, 1) λ whose degrees of freedom equal their posterior mean."""
    edf, mean, _ = posterior_edf(components)
    return components.information[:, -1:] * np.exp(_log_penalty_at(mean, edf))[:, None]


def posterior_edf(components: Components) -> tuple[Array, Array, Array]:
    """The (batch, candidates) edf of each λ, and the edf's (batch,) posterior mean and variance."""
    _, edf, log_likelihood, prior = curve_candidates(components)
    # Likelihoods are divided by the greatest, against overflow. A line has log 0 and edf 0.
    peak = np.maximum(log_likelihood.max(axis=1, keepdims=True), 0)
    of_curves = (1 - PRIOR_OF_LINE) * prior * np.exp(log_likelihood - peak)
    of_line = PRIOR_OF_LINE * np.exp(-peak[:, 0])
    total = of_curves.sum(axis=1) + of_line
    mean, square = ((of_curves * own).sum(axis=1) / total for own in (edf, edf**2))
    return edf, mean, np.maximum(square - mean**2, 0)


def _log_penalty_at(wanted: Array, edf: Array) -> Array:
    """Interpolate the candidates linearly, at the (batch,) `wanted` value of their falling edf.

    It is `np.interp` for a batch. From the first candidate, go through each interval by the share
    of its fall that lies above the wanted value: all of the early ones, part of one, and no more.
    """
    fall = TINY - np.diff(edf, axis=1)
    shares = np.clip((edf[:, :-1] - wanted[:, None]) / fall, 0, 1)
    return _LOG_PENALTIES[0] + shares @ np.diff(_LOG_PENALTIES)
