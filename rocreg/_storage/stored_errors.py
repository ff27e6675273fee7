"""The distribution of the errors, where it is the same at all covariates."""

from collections.abc import Sequence

import numpy as np

from rocreg._distributions.basic_errors import Empirical, Normal
from rocreg._distributions.conditional import Errors
from rocreg._distributions.smooth_errors import NODES, Smooth
from rocreg._storage.entry import Entry, Json
from rocreg._support.types import Array

# A resample's residuals are thinned to so many, at even steps of arcsin √p. No step then holds more
# than 0.4% of the group, and the tails keep far smaller ones.
N_VALUES = 400
N_FOR_PERCENTILES = 1500  # such an interval ends at one resample's value, so no errors average out
_MOST_READ = 4000
_DECIMALS = 5  # of a resample's values
# A value that holds this share of the group must still tie with the other group's.
_HEAVY, _TYING_DECIMALS = 0.001, 11
_TABLE_DECIMALS = 7
# Where it is best to call everybody or nobody positive, the far tail decides the threshold.
_FAR_TAIL, _FAR_DECIMALS = 1e-6, 15


def write_errors(errors: Errors, place: int, n_values: int | None) -> Json:
    """Of one entry of a batch. A resample's are rounded, and thinned to `n_values`."""
    if isinstance(errors, Normal):
        return {"kind": "normal"}
    if isinstance(errors, Smooth):
        tables = [errors.cumulative[place], errors.densities[place]]
        if n_values:
            is_far = np.minimum(tables[0], 1 - tables[0]) < _FAR_TAIL
            tables = [
                np.where(is_far, own.round(_FAR_DECIMALS), own.round(_TABLE_DECIMALS))
                for own in tables
            ]
        return {
            "kind": "tabulated",
            "centre": errors.centre[place].item(),
            "unit": errors.unit[place].item(),
            "cumulative": _shortest(tables[0]),
            "density": _shortest(tables[1]),
        }
    assert isinstance(errors, Empirical)
    values, masses = errors.values[place], np.diff(errors.cumulative[place])
    values, masses = values[masses > 0], masses[masses > 0]
    # In units of a row that was drawn once and not down-weighted, most masses are whole numbers, so
    # equal sums stay equal. Fewer than a quarter are lighter than that, and most are no heavier.
    masses = masses / np.quantile(masses, 0.25, method="higher")
    values, places = np.unique(values, return_inverse=True)
    masses = np.bincount(places, masses)
    if n_values:
        values, masses = _shortened(values, masses, n_values)
    return {"kind": "discrete", "values": values.tolist(), "masses": _shortest(masses)}


def _shortened(values: Array, masses: Array, n_values: int) -> tuple[Array, Array]:
    total = masses.sum()
    is_heavy = masses >= _HEAVY * total
    values = np.where(is_heavy, values.round(_TYING_DECIMALS), values.round(_DECIMALS))
    if len(values) > n_values:
        cumulative = masses.cumsum()
        angles = np.arcsin(np.sqrt((cumulative - masses / 2).clip(0, total) / total))
        steps = np.unique((angles * n_values / (np.pi / 2)).astype(int), return_inverse=True)[1]
        masses = np.bincount(steps, masses)
        medians = cumulative.searchsorted(masses.cumsum() - masses / 2)
        values = values.take(medians, mode="clip")
    masses = masses.round(_TABLE_DECIMALS)
    return np.sort(values[masses > 0]), masses[masses > 0]


def _shortest(values: Array) -> list[float]:
    """Whole numbers without their decimal point."""
    return [int(own) if own.is_integer() else own for own in values.tolist()]


def read_errors(entries: Sequence[Entry], kind: str) -> Errors:
    """As one batch. All must be of this `kind`."""
    for own in entries:
        own("kind").choice([kind])
    if kind == "normal":
        return Normal()
    if kind == "tabulated":
        return Smooth.joined([_read_table(own) for own in entries])
    atoms = [_read_atoms(own) for own in entries]
    width = max(len(values) for values, _ in atoms)
    if len(entries) > 1:
        entries[0].require(width <= _MOST_READ, f"have at most {_MOST_READ} values")
    values = np.array([np.pad(own, (0, width - len(own)), mode="edge") for own, _ in atoms])
    masses = np.array([np.pad(own, (0, width - len(own))) for _, own in atoms])
    return Empirical.of_sorted(values, masses)


def _read_table(entry: Entry) -> Smooth:
    cumulative = entry("cumulative").ascending(len(NODES), strictly=False)
    entry("cumulative").require(cumulative[0] >= 0 and cumulative[-1] <= 1, "lie from 0 to 1")
    centre, unit = np.array([[entry("centre").number()]]), np.array([[entry("unit").positive()]])
    return Smooth(centre, unit, cumulative[None], entry("density").array(len(NODES))[None])


def _read_atoms(entry: Entry) -> tuple[Array, Array]:
    values = entry("values").ascending(strictly=False)
    masses = entry("masses").array(len(values))
    entry("masses").require((masses > 0).all(), "be positive")
    return values, masses
