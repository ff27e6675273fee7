"""The reach of the normal distribution in floats, and a way to spread values evenly over one."""

import numpy as np

LARGEST_SCORE = 8.0  # a little beyond it, Φ rounds to 1
UNDERFLOWING_SCORE = 37  # a little beyond it, Φ's tail underflows to 0
GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fall more evenly between 0 and 1 than random draws
