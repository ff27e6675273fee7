"""Which parts of an s(a, b, ...) the data ask for.

A covariate has a dozen parts: in the mean, the spread and the shapes, alone and with each other
covariate. Judged one by one, each part of a useless covariate would keep a little noise, and those
would add up. So they are judged together, as in Chipman's (1996) priors for related predictors.

Each covariate is either *broad*, and then all but certainly has each of its parts, or *narrow*, and
then has few. A pair's part is as likely as the less likely of its two covariates makes it. Both
kinds are equally probable beforehand, and all their combinations are summed over.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import logit, softmax

from rocreg._models.transformation.coefficients import PenaltyBlock
from rocreg._support.types import Array

# The prior chance of a part, for a narrow covariate and for a broad one. A greater first costs
# accuracy where a covariate is noise, and a smaller one where it has weak effects of many kinds.
_IF_NARROW, _IF_BROAD = 0.3, 0.99
# Of a shift of the mean by a line or by a factor's levels, for which a covariate is usually listed.
_OF_SHIFT = 0.7


def prior_log_odds(blocks: Sequence[PenaltyBlock], log_bayes_factors: Array) -> Array:
    """Of each part being present, given the evidence on all the others.

    `log_bayes_factors` has each part's, for being present against being absent.
    """
    log_odds = np.empty(len(blocks))
    for own in _connected(blocks):
        log_odds[own] = _log_odds([blocks[i] for i in own], log_bayes_factors[own])
    return log_odds


def _connected(blocks: Sequence[PenaltyBlock]) -> list[list[int]]:
    """The places of the blocks of each s(). The combinations of all at once would be too many."""
    places: dict[str, list[int]] = {}
    for place, block in enumerate(blocks):
        assert block.part is not None
        places.setdefault(block.part.smooth, []).append(place)
    return list(places.values())


def _log_odds(blocks: Sequence[PenaltyBlock], log_bayes_factors: Array) -> Array:
    names = list(dict.fromkeys(name for block in blocks for name in block.covariates))
    kinds = np.array(list(product([_IF_NARROW, _IF_BROAD], repeat=len(names))))
    chances = np.empty((len(kinds), len(blocks)))  # (combinations of kinds, parts)
    for place, block in enumerate(blocks):
        of_covariates = kinds[:, [names.index(name) for name in block.covariates]]
        chances[:, place] = _OF_SHIFT if block.is_shift else of_covariates.min(axis=1)
    evidence = np.logaddexp(np.log(chances) + log_bayes_factors, np.log1p(-chances))
    of_the_others = evidence.sum(axis=1, keepdims=True) - evidence
    return logit((softmax(of_the_others, axis=0) * chances).sum(axis=0))
