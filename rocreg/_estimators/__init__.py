"""The estimators of a group's location and scale, by the name that `method` takes."""

from rocreg._estimators.base import Estimator
from rocreg._estimators.huber import Huber
from rocreg._estimators.kernel import Kernel
from rocreg._estimators.mm import MM
from rocreg._estimators.ols import LeastSquares

ESTIMATORS: dict[str, type[Estimator]] = {
    "huber": Huber,
    "ols": LeastSquares,
    "mm": MM,
    "kernel": Kernel,
}
