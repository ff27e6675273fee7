"""The package's errors and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

import numpy as np

# The one analysis that assumes nothing of the marker's distribution, ties and all.
ORDINARY_CURVE = "'marker ~ 1' with method='ols' gives the ordinary empirical ROC curve"
# The remedy for piles, ratings, bounds, real tails, and a spread or a shape that changes.
VARYING = "errors='varying'"

_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class RocregError(ValueError):
    """Input that cannot be analysed. The message gives the cause and the remedy."""


class RocregWarning(UserWarning):
    """A result that needs a second look. The base of the package's warnings."""


class ExtrapolationWarning(RocregWarning):
    """A covariate value lies outside the range that a group was fitted on."""


class ConvergenceWarning(RocregWarning):
    """A fit did not converge, or some bootstrap resamples could not be fitted."""


class DataWarning(RocregWarning):
    """The data look odd: merged labels, a reversed marker, or very many outliers."""


def warn(message: str, category: type[RocregWarning] = RocregWarning) -> None:
    """Warn at the line that called into the package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame, depth, level = inspect.currentframe(), 1, 2
    while frame is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect this thread's warnings as text, leaving the interpreter's filters alone."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def listed(values: Iterable[object], most: int = 6) -> str:
    """The first few values, quoted for a message."""
    first = [v.item() if isinstance(v, np.generic) else v for v in islice(values, most + 1)]
    return ", ".join([repr(v) for v in first[:most]] + ["..."] * (len(first) > most))


def listed_numbers(values: Iterable[float]) -> str:
    return listed(float(f"{value:.6g}") if isinstance(value, float) else value for value in values)
