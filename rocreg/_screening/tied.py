"""The adjusted AUC of a batch of markers with many ties, and its standard error.

The AUC is Σ_j p_j G_j, the mean of the diseased rows' placement values in `_models/rank`. Its
variance is the sum of the rows' squared influences. A diseased row has DeLong's, p_j (G_j − AUC).
A nondiseased row has DeLong's and that through the regression:

    p_i (S₁,i − AUC) + w_i (G_i − ½) z_i' (H + penalty)⁻¹ g.

S₁,i is the share of the diseased above it. H = Σ_i w_i G_i' z_i z_i' is the slope of the equations,
where G' is a placement value's slope. g is the AUC's gradient in the coefficients: the diseased
rows' mean G', times the nondiseased's mean z less the diseased's, both means weighted by G'.
"""

import numpy as np

from rocreg._distributions.turnbull import Intervals
from rocreg._models.rank.model import RankFit, RankRegression, Recorded
from rocreg._regression.averages import average
from rocreg._screening.precision import Adjusted, degrees_of_freedom
from rocreg._support.types import Array

_FLAT = 1e-9  # added to every slope, for a marker whose placement values no shift would move


def adjusted_with_ties(
    regression: RankRegression, fit: RankFit, groups: tuple[Recorded, Recorded], units: Array
) -> Adjusted:
    basis = regression.basis
    own, others = regression.placements(fit, groups)
    w0, w1 = (rows.counts * weights for rows, weights in zip(groups, fit.weights, strict=True))
    p0, p1 = (w / w.sum(axis=1, keepdims=True) for w in (w0, w1))
    n0, n1 = (1 / (p**2).sum(axis=1) for p in (p0, p1))  # Kish's effective sizes
    auc = (p1 * others.middles).sum(axis=1, keepdims=True)

    of_diseased = Intervals(*regression.residuals(fit, groups[1], 1)).distribution(w1)
    above = 1 - np.add(*Intervals(*regression.residuals(fit, groups[0], 0)).around(of_diseased)) / 2

    z0, z1 = basis.rows, basis.combine(np.eye(basis.size), regression.at_diseased)
    slopes0, slopes1 = p0 * (own.slopes + _FLAT), p1 * (others.slopes + _FLAT)
    mean_z0 = slopes0 @ z0.T / slopes0.sum(axis=1, keepdims=True)
    gradient = slopes1.sum(axis=1, keepdims=True) * mean_z0 - slopes1 @ z1.T
    model = regression.working_model(fit, groups[0])
    inverse = np.linalg.inv(model.penalised(fit.penalty))
    direction = np.einsum("bij,bj->bi", inverse, gradient)
    reach, scores = w0 * (direction @ z0), own.middles - 0.5
    effects = p0 * (above - average(above, w0)) + reach * scores

    # A row's expected squared effect is its coefficient on G − ½, squared, times var G. It hides
    # the share of that which its leverage is. Smoothing adds d' penalty d times the dispersion, for
    # d = (H + penalty)⁻¹ g.
    expected = (reach - p0) ** 2 * average(scores**2, w0)
    leverage = ((inverse @ z0) * z0).sum(axis=1) * w0 * own.slopes
    hidden = (expected * leverage.clip(0, 1)).sum(axis=1)
    hidden += (fit.penalty * direction**2).sum(axis=1) * model.dispersion[:, 0]

    variances = (
        (effects**2).sum(axis=1) * n0 / (n0 - 1) + hidden,
        ((p1 * (others.middles - auc)) ** 2).sum(axis=1) * n1 / (n1 - 1),
    )
    df = degrees_of_freedom(variances, (n0 - basis.n_parameters, n1 - 1), expected)
    robustness = zip(groups, regression.robustness(fit, groups, units), strict=True)
    n_downweighted = np.add(*((rows.counts * (w < 1)).sum(axis=1) for rows, w in robustness))
    return Adjusted(auc[:, 0], np.sqrt(np.add(*variances)), df, n_downweighted)
