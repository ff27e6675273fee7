"""A group's coefficients have a normal prior, part of which may be borrowed from the other group.

The coefficients are β = δ + b. The group's *own* effects δ are independent, with the mean 0 and
the diagonal precision P. The *borrowed* effects b are what the other group's rows say of the
effects that the two share (see `sharing.py`). They are normal with the mean m and covariance C.
So β has the mean m and the precision Λ = (P⁻¹ + C)⁻¹, which is P if nothing is borrowed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocreg._support.matrices import plus_diagonal, symmetric_inverse
from rocreg._support.types import Array


class Evidence(NamedTuple):
    """Near a fit, rows say as much of some coefficients β as a `target` that is Normal(Hβ, H).

    H is the `information`.
    """

    information: Array  # (size, size)
    target: Array  # (size,)

    def on_the_rest(self, mean: Array | float, covariance: Array) -> "Evidence":
        """Return the evidence on β − u, for a part u that is normal with this mean and covariance.

        Integrating u out leaves the information (I + H C)⁻¹ H and the target (I + H C)⁻¹ (t − H m).
        A `covariance` of shape (size,) is the diagonal of C.
        """
        information, target = self
        product = information * covariance if covariance.ndim == 1 else information @ covariance
        discount = plus_diagonal(product, 1)
        centred = target - information @ np.broadcast_to(mean, target.shape)
        solved = np.linalg.solve(discount, np.column_stack([information, centred]))
        return Evidence(solved[:, :-1], solved[:, -1])


class Borrowed(NamedTuple):
    """This is the normal distribution of the shared effects, given the other group's rows."""

    mean: Array  # m, (size,)
    covariance: Array  # C, (size, size)


@dataclass(frozen=True, eq=False)
class Prior:
    """This is the prior of one group's coefficients. The module's docstring has its equation."""

    precisions: Array  # the diagonal of P, (size,)
    borrowed: Borrowed | None = None

    @property
    def mean(self) -> Array:
        """Return the (size,) mean m, towards which the coefficients are shrunk."""
        return np.zeros(len(self.precisions)) if self.borrowed is None else self.borrowed.mean

    @cached_property
    def matrix(self) -> Array:
        """Return the (size, size) precision Λ."""
        if self.borrowed is None:
            return np.diag(self.precisions)
        return symmetric_inverse(plus_diagonal(self.borrowed.covariance, 1 / self.precisions))

    @property
    def variances(self) -> Array:
        """Return each coefficient's variance, (size,): the diagonal of P⁻¹ + C."""
        of_borrowed = 0 if self.borrowed is None else self.borrowed.covariance.diagonal()
        return 1 / self.precisions + of_borrowed

    def pull(self, values: Array) -> Array:
        """Return Λ (β − m), the gradient of the penalty at some (size,) values of β."""
        return self.matrix @ (values - self.mean)

    def penalty(self, values: Array) -> float:
        """Return the penalty ½ (β − m)' Λ (β − m) at some (size,) values of β."""
        return float((values - self.mean) @ self.pull(values) / 2)

    def posterior_covariance(self, information: Array) -> Array:
        """Return (H + Λ)⁻¹, the coefficients' covariance given rows with the information H."""
        return symmetric_inverse(information + self.matrix)

    def edf(self, information: Array) -> Array:
        """Return each coefficient's effective degrees of freedom: the diagonal of (H + Λ)⁻¹H."""
        return (self.posterior_covariance(information) * information).sum(axis=1)

    def on_own_effects(self, evidence: Evidence) -> Evidence:
        """Return what the group's evidence on β says of its own effects δ."""
        return evidence if self.borrowed is None else evidence.on_the_rest(*self.borrowed)
