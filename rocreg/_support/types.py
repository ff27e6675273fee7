"""Type aliases shared by the package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Quantities: TypeAlias = dict[str, Array]  # by the name of a result's column
At: TypeAlias = pd.DataFrame | Mapping[str, Any] | None  # covariate values; None for a default grid
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Limits: TypeAlias = tuple[float, float]  # detection limits (low, high), infinite where absent

NO_LIMITS = (-np.inf, np.inf)
GROUPS = ("nondiseased", "diseased")
