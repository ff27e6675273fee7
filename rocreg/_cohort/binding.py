"""From a group's rows and designs to the arrays that an estimator works on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rocreg._cohort.cohort import Sample
from rocreg._data.columns import is_factor
from rocreg._formula.design import Design
from rocreg._formula.terms import Terms
from rocreg._regression import ESTIMATORS
from rocreg._regression.estimator import Columns, Estimator, Observed, Options, Points
from rocreg._regression.linear import Linear
from rocreg._support.types import Limits


def columns_of(design: Design) -> Columns:
    return Columns(design.names, design.smooths, design.joint_parts)


def bind(designs: Sequence[Design], seen: Observed, options: Options) -> Estimator:
    points = Points.of([design.matrix() for design in designs])
    columns = [columns_of(design) for design in designs]
    return ESTIMATORS[options.method](points, columns, seen, options)


def bind_linear(designs: Sequence[Design], seen: Observed, options: Options) -> Linear:
    """For work that fits many markers at once, which a smoother cannot."""
    estimator = bind(designs, seen, options)
    assert isinstance(estimator, Linear)
    return estimator


def inner_ranges(sample: Sample, terms: Terms, n_rows: int) -> dict[str, Limits]:
    """Of each numeric covariate: from its `n_rows`-th lowest value to as far from the top."""
    columns = {name: sample.covariates[name] for name in terms.uses}
    ranges = {n: np.sort(x)[[n_rows - 1, -n_rows]] for n, x in columns.items() if not is_factor(x)}
    return {name: (low, high) for name, (low, high) in ranges.items() if low < high}


def points_of(designs: Sequence[Design], sample: Sample, at: pd.DataFrame) -> Points:
    return sample.extent.points([design.outline for design in designs], at)
