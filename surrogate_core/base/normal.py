"""The standard normal distribution, in forms that stay accurate far out in its tails."""

import math

import numpy as np
from scipy.special import erfcx

from .arrays import Floats

NORMAL_95 = 1.96
"""Standard deviations to either side that hold 95% of a normal distribution."""


def hazard(u: Floats) -> Floats:
    """phi(u) / Phi(u), the derivative of log Phi."""
    return np.asarray(math.sqrt(2 / math.pi) / erfcx(np.minimum(u, 35.0) * -math.sqrt(0.5)))


def lower_tail(u: Floats) -> tuple[Floats, Floats]:
    """For a standard normal Z: log P(Z < u), and the mean of u - Z if so. One special function gives both."""
    near = np.minimum(u, 8.0)
    scaled = erfcx(near * -math.sqrt(0.5))
    gain = np.where(u > -1e3, u + math.sqrt(2 / math.pi) / scaled, scaled * math.sqrt(math.pi / 2))
    return np.log(scaled / 2) - near**2 / 2, gain
