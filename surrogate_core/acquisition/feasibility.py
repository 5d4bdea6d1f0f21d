"""The probability that an output keeps its limits (Schonlau 1997), in logarithms."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from ..base.arrays import Floats
from .improvement import hazard
from .protocol import Derivatives


@dataclass(frozen=True)
class LogWithin:
    """log P(lower <= Y <= upper). It stays finite and sloped however far outside the mean lies."""

    lower: float = -math.inf
    upper: float = math.inf

    def __call__(self, mean: Floats, std: Floats) -> Derivatives:
        if math.isinf(self.lower) or math.isinf(self.upper):
            side, limit = (1.0, self.upper) if math.isinf(self.lower) else (-1.0, self.lower)
            z = side * (limit - mean) / std
            slope = hazard(z) / std
            return log_ndtr(z), -side * slope, -z * slope
        # By symmetry the band can lie below the mean, where the normal distribution function is accurate.
        off, half = mean - (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        middle, width = -abs(off) / std, np.maximum(half / std, 1e-7)
        near, far = middle + width, middle - width
        log_near, steep_near, steep_far = log_ndtr(near), hazard(near), hazard(far)
        drop = np.where(near < -1e3, -width * (steep_near + steep_far), log_ndtr(far) - log_near)
        share = -np.expm1(drop)
        by_near, by_far = steep_near / (share * std), steep_far * np.exp(drop) / (share * std)
        value = log_near + np.log(share * half / (std * width))
        return value, np.sign(off) * (by_far - by_near), far * by_far - near * by_near
