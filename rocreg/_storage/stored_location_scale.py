"""One group under the paper's model: value = x'β + σ exp(w'γ) × error.

The file's β is that of the marker times its direction, and a fit's is that of the marker itself.
"""

from collections.abc import Sequence

import numpy as np

from rocreg._marker.axis import Axis
from rocreg._models.base import Fitted
from rocreg._models.location_scale.model import LocationScaleFits, LocationScaleGroup
from rocreg._regression.linear_fit import LinearFit, LinearPredictor
from rocreg._resampling.resamples import Resamples
from rocreg._storage.entry import Entry, Json
from rocreg._storage.stored_designs import read_design, write_node
from rocreg._storage.stored_errors import N_FOR_PERCENTILES, N_VALUES, read_errors, write_errors
from rocreg._storage.stored_fits import RESAMPLES_AT_ONCE, StoredFits


def write_location_scale(group: LocationScaleGroup) -> Json:
    mean, *spread = (write_node(design.outline.columns) for design in group.alternative_designs)
    alternative = group.alternative
    return {
        "mean_design": mean,
        "spread_design": spread[0] if spread else None,
        "estimate": _write_fits(group.estimate)[0],
        "alternative": None if alternative is group else _write_fits(alternative.estimate)[0],
        "for_ratios": _write_fits(group.smoothed)[0],
    }


def write_refits(resamples: Resamples, place: int, *, for_percentiles: bool) -> Json:
    n_values = N_FOR_PERCENTILES if for_percentiles else N_VALUES
    chunks = resamples.map_fits(lambda fits: _write_fits(fits[place], n_values))
    return [own for chunk in chunks for own in chunk]


def _write_fits(fits: Fitted, n_values: int | None = None) -> list[Json]:
    assert isinstance(fits, LocationScaleFits) and isinstance(fits.predictor, LinearPredictor)
    of_mean, of_spread = fits.predictor
    of_spread = np.empty((0, 0)) if of_spread is None else of_spread
    own = LinearFit.unpacked(fits.state, of_mean.shape[1], of_spread.shape[1])
    means, slopes = fits.axis.sign * own.mean @ of_mean.T, own.scale_slopes @ of_spread.T
    return [
        {
            "mean": means[place].tolist(),
            "scale": own.scale[place].item(),
            "log_scale": slopes[place].tolist(),
            "errors": write_errors(fits.errors, place, n_values),
        }
        for place in range(len(means))
    ]


def read_location_scale(entry: Entry, formula: str, columns: list[str], axis: Axis) -> StoredFits:
    mean = read_design(entry("mean_design"), formula, columns)
    spread = entry("spread_design").unless_null(lambda own: read_design(own, formula, columns))
    kind = entry("estimate")("errors")("kind").choice(("normal", "tabulated", "discrete"))

    def read_fits(entries: Sequence[Entry], kind: str) -> Fitted:
        p = mean.columns.width
        q = spread.columns.width if spread and entries[0]("log_scale").items() else 0
        states = [
            np.r_[axis.sign * e("mean").array(p), e("log_scale").array(q), e("scale").positive()]
            for e in entries
        ]
        predictor = LinearPredictor(np.eye(p), np.eye(q) if q else None)
        errors = read_errors([own("errors") for own in entries], kind)
        return LocationScaleFits(predictor, np.array(states), errors, axis)

    def read_resamples(resamples: Entry) -> list[Fitted]:
        entries, step = resamples.items(), RESAMPLES_AT_ONCE
        return [read_fits(entries[i : i + step], kind) for i in range(0, len(entries), step)]

    return StoredFits(
        [mean, spread] if spread else [mean],
        read_fits([entry("estimate")], kind),
        entry("alternative").unless_null(lambda own: read_fits([own], kind)),
        read_fits([entry("for_ratios")], "normal" if kind == "normal" else "tabulated"),
        read_resamples,
    )
