"""The ROC curve and the areas under it."""

import numpy as np

from rocreg._distributions.basic_errors import PROBABILITY_SLACK
from rocreg._distributions.pair import Pair
from rocreg._measures.tiles import in_tiles
from rocreg._support.types import Array


def auc(pair: Pair) -> Array:
    """P(diseased > nondiseased) + P(tie) / 2."""
    return partial_auc(pair, 0)


def partial_auc(pair: Pair, specificity: float) -> Array:
    """The mean height of the curve where the specificity is at least the value given."""
    area = in_tiles(pair, lambda part, _: {"area": part.curve().area(specificity)})["area"]
    return np.clip(area / (1 - specificity), 0, 1)


def roc(pair: Pair, fpf: Array) -> Array:
    """ROC(t) = 1 − F₁(F₀⁻¹(1 − t)), as (batch, points, fpf).

    Where both groups have probability on the cut itself, the curve crosses that tie diagonally.
    """
    specificity = 1 - fpf[None, None, :]
    cut = pair.nondiseased.quantile(specificity)
    below1, through1 = pair.diseased.around(cut)
    tpf = 1 - through1
    if below1 is not through1:
        below0, through0 = pair.nondiseased.around(cut)
        crossed = (through0 - specificity) / np.maximum(through0 - below0, PROBABILITY_SLACK)
        tpf += np.clip(crossed, 0, 1) * (through1 - below1)
    return np.where(fpf == 1, 1.0, np.clip(tpf, 0, 1))
