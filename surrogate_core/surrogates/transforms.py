"""Shifted logarithms of an output, for values that span decades (Box and Cox 1964; Jones et al. 1998)."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..kriging import KrigingModel

SHIFTS = 10.0 ** np.arange(-5.0, 0.6, 0.5)
"""Distances between the data and the logarithm's pole that are tried, as shares of the data's range."""
COST = 1.5
"""The log probability that a logarithm must gain over the plain values."""
NEAREST = 0.02


@dataclass(frozen=True)
class Warp:
    """An increasing map. With `side` 1 it compresses high values, with -1 low ones, and with 0 it is linear."""

    side: int = 0
    pole: float = 0.0
    unit: float = 1.0

    def __call__(self, y: Floats) -> Floats:
        scaled = (y - self.pole) / self.unit
        return self.side * np.log(np.maximum(self.side * scaled, 1e-300)) if self.side else scaled

    def limit(self, value: float) -> float:
        return value if math.isinf(value) else float(self(np.array(value)))

    def inverse(self, warped: float) -> float:
        return self.pole + self.unit * (self.side * math.exp(min(self.side * warped, 700)) if self.side else warped)


def linear(y: Floats) -> Warp:
    """The map of y to [0, 1]."""
    return Warp(0, float(y.min()), float(np.ptp(y)) or float(abs(y[0])) or 1.0)


def choose_warp(model: KrigingModel, y: Floats, limits: Floats, weights: Floats) -> Warp:
    """The warp under which the correlations of `model` best predict each y from the others.

    The `limits` stay inside its domain, and `weights` (n,) say how much each row matters.
    """
    low, high = min(y.min(), limits.min(initial=np.inf)), max(y.max(), limits.max(initial=-np.inf))
    plain = linear(y)
    if np.ptp(y) <= 1e-9 * max(abs(low), abs(high)):
        return plain
    warps = [plain]
    for side, edge in ((1, low), (-1, high)):
        gaps = np.sort(side * (y - edge))
        shifts = (high - low) * SHIFTS
        shifts = shifts[shifts > NEAREST * gaps[len(y) // 4]]  # any nearer, and the edge itself becomes a spike
        poles = [*(edge - side * shifts), *([0.0] if len(shifts) and side * edge > shifts[0] / 10 else [])]
        warps += [Warp(side, float(pole), plain.unit) for pole in poles]
    values = np.column_stack([warp(y) for warp in warps])
    stretch = -values * [warp.side for warp in warps]  # the logarithm of each warp's slope
    errors, diagonal = model._factor.cross_errors(values)
    squares = errors**2 * diagonal[:, None]
    variance = (weights @ squares) / weights.sum() + 1e-300
    merit = weights @ stretch - weights.sum() / 2 * np.log(variance)
    merit[0] += COST
    return warps[int(merit.argmax())]
