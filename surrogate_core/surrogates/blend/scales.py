"""Monotone scales on which an output may be simpler than it is in its own units (Box and Cox 1964)."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats

_GAPS = (0.02, 0.2, 1.0)
"""Distances of a logarithm's pole from the nearest value, as shares of the range."""
_HEADROOM = 0.5
"""How far the exponential may rise over the data before it goes on as a straight line."""


@dataclass(frozen=True)
class Scale:
    """z = log(sign * (y - pole)), or z = y if `sign` is 0. `top` is the greatest z in the data."""

    sign: float = 0.0
    pole: float = 0.0
    top: float = 0.0

    def forward(self, y: Floats) -> Floats:
        return np.log(self.sign * (y - self.pole)) if self.sign else y

    def back(self, z: Floats) -> Floats:
        if not self.sign:
            return z
        return np.asarray(self.pole + self.sign * self.slope(z) * (1 + np.maximum(z - self.top - _HEADROOM, 0.0)))

    def slope(self, z: Floats) -> Floats:
        """|dy/dz|."""
        return np.exp(np.minimum(z, self.top + _HEADROOM)) if self.sign else np.ones_like(z)


def scales_for(y: Floats) -> list[Scale]:
    """The identity, then shifted logarithms of y and -y, and the plain one if y keeps its sign."""
    low, high = float(y.min()), float(y.max())
    span = high - low or 1.0
    poles = [(1.0, low - gap * span) for gap in _GAPS] + [(-1.0, high + gap * span) for gap in _GAPS]
    if low > 0 or high < 0:
        poles.append((float(np.sign(low)), 0.0))
    return [Scale(), *(Scale(sign, pole, float(np.log(sign * (y - pole)).max())) for sign, pole in poles)]
