"""The normal distribution's reach in floats, its quartiles, and how to spread values over it."""

import numpy as np

LARGEST_SCORE = 8.0  # a little beyond it, Φ rounds to 1
UNDERFLOWING_SCORE = 37  # a little beyond it, Φ's tail underflows to 0
QUARTILES_APART = 1.349  # standard deviations of a normal, from its 25% point to its 75% point
GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fall more evenly between 0 and 1 than random draws
