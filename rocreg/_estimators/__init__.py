"""The estimators of a group's location and scale, by the name that `method` takes."""

from rocreg._estimators import huber, mm
from rocreg._estimators.base import Estimator
from rocreg._estimators.kernel import Kernel
from rocreg._estimators.ols import LeastSquares

ESTIMATORS: dict[str, type[Estimator]] = {
    "huber": huber.Huber,
    "ols": LeastSquares,
    "mm": mm.MM,
    "kernel": Kernel,
}
DEFAULT_TUNING = {"huber": huber.TUNING, "mm": mm.TUNING}
