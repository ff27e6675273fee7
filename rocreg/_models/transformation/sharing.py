"""The two groups share the effects of their covariates, as far as the data say that they do.

A centre's assay reads everybody high, and age raises a marker in cases and controls alike. Fitted
apart, the group with fewer rows in a centre would shrink its shift the more, and the difference
would pass for a change in accuracy. So the coefficients of group g are

    β_g = A_g s + δ_g,

where s are the *shared* effects and δ_g the group's *own*. Both have the priors of `priors.py`,
with sizes that are chosen from the data. `shared_terms.py` says what s holds, and makes the A_g.

The shared effects are never fitted by themselves. Each group hands on its rows' evidence on them,
and borrows what the other's evidence says, as a part of its prior (see `normal_prior.py`).

References
----------
A global curve with a penalised departure for each group is the model GI of Pedersen, Miller,
Simpson and Ross (2019), Hierarchical generalized additive models in ecology, PeerJ 7, e6876.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rocreg._models.transformation import priors
from rocreg._models.transformation.coefficients import PenaltyBlock
from rocreg._models.transformation.normal_prior import Borrowed, Evidence
from rocreg._models.transformation.posterior import Posterior
from rocreg._support.matrices import plus_diagonal, symmetric_inverse
from rocreg._support.types import Array


@dataclass(frozen=True, eq=False)
class Sharing:
    """These are the k shared effects: their priors, and what each group's rows have said so far.

    A group is known by its `place`: 0 for the nondiseased, and 1 for the diseased.
    """

    to_groups: tuple[Array, ...]  # each group's A_g, (its coefficients, k)
    blocks: list[PenaltyBlock]  # with their places among the k
    precisions: Array  # (k,), of the priors
    evidence: tuple[Evidence, ...]  # each group's, with its own effects integrated out

    def with_evidence(self, place: int, evidence: Evidence, precisions: Array) -> "Sharing":
        """Return the shared effects with new evidence from one group, in place of its last.

        `evidence` is on the group's coefficients, and `precisions` are those of its own effects.
        """
        information, target = evidence.on_the_rest(0, 1 / precisions)
        pieces = self._pieces(place)

        def from_group(matrix: Array) -> Array:
            return np.concatenate([piece.T @ matrix[rows] for rows, _, piece in pieces])

        of_groups = list(self.evidence)
        of_groups[place] = Evidence(from_group(from_group(information).T), from_group(target))
        return replace(self, evidence=tuple(of_groups))

    def posterior(self) -> Posterior:
        """Return the posterior of the shared effects, given the rows of both groups."""
        nondiseased, diseased = self.evidence
        information = nondiseased.information + diseased.information
        return Posterior(information, nondiseased.target + diseased.target, self.precisions)

    def with_chosen_precisions(self) -> "Sharing":
        """Return the shared effects with priors that are chosen from both groups' evidence.

        Where a level of a factor has only one group, the rows cannot tell its effect on both from
        that on their difference. If the difference took its shift, that would move the absent group
        the opposite way. So the difference waits, at nothing, until both groups have given
        evidence. And the effect on both is taken to vary at least as much as it does.
        """
        has_both = all(of_group.information.any() for of_group in self.evidence)
        blocks = [block for block in self.blocks if has_both or not block.is_difference]
        precisions = priors.chosen_precisions(blocks, self.posterior())
        for on_both, block in pairwise(self.blocks):
            if block.is_difference:  # it follows its factor's effect on both
                both = precisions[on_both.where]
                precisions[on_both.where] = np.minimum(both, precisions[block.where])
        return replace(self, precisions=precisions)

    def borrowed(self, place: int) -> Borrowed:
        """Return the distribution of A_g s for one group, given the rows of the other."""
        information, target = self.evidence[1 - place]
        covariance = symmetric_inverse(plus_diagonal(information, self.precisions))
        pieces = self._pieces(place)
        size = len(self.to_groups[place])

        def to_group(matrix: Array) -> Array:
            product = np.zeros((size, *matrix.shape[1:]))
            for rows, columns, piece in pieces:
                product[rows] += piece @ matrix[columns]
            return product

        return Borrowed(to_group(covariance @ target), to_group(to_group(covariance).T))

    def _pieces(self, place: int) -> list[tuple[slice, slice, Array]]:
        """Return A_g as pieces, each with its rows and columns. It is 0 outside them.

        With many centres, products with the pieces take a fraction of the time of the whole.
        """
        pieces = []
        for block in self.blocks:
            of_block = self.to_groups[place][:, block.where]
            places = np.flatnonzero(of_block.any(axis=1))
            rows = slice(places[0], places[-1] + 1) if len(places) else slice(0)
            pieces.append((rows, block.where, of_block[rows]))
        return pieces
