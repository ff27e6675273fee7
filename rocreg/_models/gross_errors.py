"""Which far residuals are gross errors, and which are the marker's own tail.

A real tail thins out as it goes. Gross errors lie in a cloud beyond a gap, or are strewn evenly
over a wide range. So the distances from the centre are counted in bands that widen outward, and
band k may keep at most

    fall × (m + √m) + 0.6^(k − 1)

rows, where the band before it kept m. The root, which counts only above one row, allows for chance
in m. The last term, a real tail that starts from one row, allows for a stray in a small group.
"""

import numpy as np

from rocreg._support.types import Array

# The fall of a tail that is taken for real. Student's t with 2 degrees of freedom has 0.44.
REAL_FALL = 0.6
# A tail that falls less, but does not rise, may be either. The intervals allow for both.
POSSIBLE_FALL = 1.0
_FIRST_EDGE = 2.0  # scales: the bands on either side of it keep all their rows
_WIDENING = 1.5  # each band is this many times as far out as the one before
_LAST_BAND = 12  # it starts at about 200 scales, and holds all that lies further out


def kept_shares(residuals: Array, counts: Array, fall: float) -> Array:
    """For each standardised residual, the share of its band that such a tail could hold."""
    shares, bands = np.ones(len(residuals)), np.arange(_LAST_BAND + 1)
    for side in (-1, 1):
        rows = np.flatnonzero(side * residuals > _FIRST_EDGE / _WIDENING)
        # A row is shared between the two bands whose middles it lies between.
        places = np.log(side * residuals[rows] / _FIRST_EDGE) / np.log(_WIDENING) + 0.5
        places = np.minimum(places, _LAST_BAND)
        found = np.maximum(1 - np.abs(places - bands[:, None]), 0) @ counts[rows]
        kept = found.copy()
        for band in bands[2:]:
            before = kept[band - 1]
            by_chance = np.sqrt(before) if before > 1 else 0
            kept[band] = min(found[band], fall * (before + by_chance) + REAL_FALL ** (band - 1))
        of_band = np.divide(kept, found, out=np.ones(len(bands)), where=found > 0)
        shares[rows] = np.interp(places, bands, of_band)
    return shares
