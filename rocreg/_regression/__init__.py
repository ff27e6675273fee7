"""The estimators of a group's location and scale, by the name that `method` takes."""

from dataclasses import replace

from rocreg._regression.estimator import Estimator, Options
from rocreg._regression.huber import Huber
from rocreg._regression.kernel import Kernel
from rocreg._regression.mm import MM
from rocreg._regression.ols import LeastSquares

ESTIMATORS: dict[str, type[Estimator]] = {
    "huber": Huber,
    "ols": LeastSquares,
    "mm": MM,
    "kernel": Kernel,
}


def made_robust(options: Options) -> Options:
    """The same options or, if their method is not robust, Huber's."""
    if ESTIMATORS[options.method].traits.robust:
        return options
    return replace(options, method="huber", tuning=Huber.traits.tuning)


def made_linear(options: Options) -> Options:
    """The same options or, for a smoother, those of the method that it comes down to."""
    return replace(options, method=ESTIMATORS[options.method].traits.pooled_as or options.method)


def made_ordinary(options: Options) -> Options:
    """With least squares, which down-weights no row."""
    return replace(options, method="ols", tuning=None)
