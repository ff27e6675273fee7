"""Who is diseased, and who belongs to which cluster."""

from typing import Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError, listed
from rocreg._input.columns import MISSING_WORDS, distinct, fold, labels
from rocreg._support.types import Array


def read_status(column: pd.Series, name: str, case: Any) -> tuple[Array, tuple[Any, Any]]:
    """Each row's status (1, 0, or -1 if missing), and the nondiseased and diseased labels."""
    factor = labels(column, name)
    levels = list(factor.categories)
    keys = [fold(level) for level in levels]
    if len(levels) < 2:
        found = f"only one value, {levels[0]!r}" if levels else "no values"
        raise RocregError(
            f"The disease column {name!r} has {found}. "
            "An ROC curve needs both diseased and nondiseased rows; check any filter on the table."
        )
    if len(levels) > 2:
        raise RocregError(
            f"The disease column {name!r} has {len(levels)} values ({listed(levels)}) but needs "
            "exactly two. Recode it to diseased and nondiseased, with NaN where it is unknown."
        )
    for level, key in zip(levels, keys, strict=True):
        if key in MISSING_WORDS - {"-"}:
            raise RocregError(
                f"The disease column {name!r} has the value {level!r}, which looks like a missing "
                "status. Replace it with NaN, or rename it if it is a real group."
            )
    if case is None and set(keys) != {0, 1}:
        raise RocregError(
            f"The disease column {name!r} is coded {listed(levels)}, so it is not clear which "
            f"value means diseased. Say so with case={levels[1]!r} or case={levels[0]!r}."
        )
    wanted = 1 if case is None else fold(case)
    if wanted not in keys:
        raise RocregError(
            f"case={case!r} does not occur in column {name!r}. Use one of {listed(levels)}."
        )
    place = keys.index(wanted)
    status = np.where(factor.codes < 0, -1, factor.codes == place).astype(np.int8)
    return status, (levels[1 - place], levels[place])


def read_clusters(column: pd.Series, name: str) -> Array:
    """A number for each row's cluster, whatever the order of the rows."""
    codes, values = distinct(column, name)
    # Identifiers stay text: "007" and "7", or "a1" and "A1", may well be two patients.
    names = np.array([*(str(value).strip() for value in values), ""])
    if n_missing := int((names == "")[codes].sum()):
        raise RocregError(
            f"The cluster column {name!r} is empty in {n_missing} of the rows used. "
            "Give each row its cluster, or drop those rows and fit again."
        )
    return np.unique(names[:-1], return_inverse=True)[1][codes]
