"""How much of a proposed step an iteration takes.

A step is a change of the coefficients, (batch, k). In an orthonormal basis its *length*,
‖step‖ / √n, is the root mean square change of the fitted values: in scales for the mean, and as a
log for the scale. The *stride*, (batch, 1), is the multiple of the step that is taken.
"""

import numpy as np

from rocreg._regression.estimator import TINY
from rocreg._support.types import Array

# A step shorter than this is near a solution, and may be lengthened. Further away, a long stride
# could pass over the solution that plain steps reach.
NEAR = 0.03
# Wider bounds would speed up slow or swinging iterations more, but risk overshooting or stalling.
_LEAST_STRIDE = 0.1
_MOST_STRIDE = 2
_MOST_RATIO = 0.9  # keeps 1 / (1 - r) finite and positive where the steps do not shrink
# A step from a linearised equation is trusted up to this length. Less is safer but slower.
_MOST_LENGTH = 0.5


def length(step: Array, n: int) -> Array:
    """‖step‖ / √n, (batch, 1)."""
    return np.linalg.norm(step, axis=1, keepdims=True) / np.sqrt(n)


def shortened(step: Array, step_length: Array) -> Array:
    """The step, cut back to the greatest length that is trusted."""
    return step / np.maximum(step_length / _MOST_LENGTH, 1)


def next_stride(stride: Array, step: Array, previous: Array, is_near: Array) -> Array:
    """The secant rule: lengthen steps that keep their direction, and shorten ones that swing.

    If each step is r times the previous one, all that remain add up to 1 / (1 - r) times this
    one. The stride may exceed 1 only where `is_near`, (batch, 1).
    """
    overlap = np.einsum("bi,bi->b", step, previous)[:, None]
    squared_norm = np.einsum("bi,bi->b", previous, previous)[:, None]
    ratio = np.minimum(overlap / (squared_norm + TINY), _MOST_RATIO)
    return np.clip(stride / (1 - ratio), _LEAST_STRIDE, np.where(is_near, _MOST_STRIDE, 1))
