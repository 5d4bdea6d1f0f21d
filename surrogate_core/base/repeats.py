"""The sampling error of an estimate, from the scatter of its independent repeats."""

import math

import numpy as np

from .arrays import Floats

REPEATS = 8
"""Independent estimates, whose scatter gives the sampling error. Fewer would widen Student's factor."""
_STUDENT = 2.365
"""The 97.5% point of Student's distribution for that many."""


def sampling_reach(estimates: Floats) -> Floats:
    """The half width of the 95% interval of the mean of `estimates` (`REPEATS`, ...)."""
    return np.asarray(_STUDENT * estimates.std(axis=0, ddof=1) / math.sqrt(REPEATS))
