"""Shifted logarithms for outputs that span decades (Box and Cox 1964; Jones et al. 1998), and logarithms of sizes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.arrays import Floats
from ..kriging import KrigingModel
from ..kriging.refit import standard_errors
from ..spec.outputs import Output
from ..spec.space import Space
from ..spec.variables import Integer, Real
from .protocol import Surrogate

SHIFTS = 10.0 ** np.arange(-5.0, 0.6, 0.5)
"""Distances from the data to the logarithm's pole, as shares of the range: from five decades to all but linear."""
COST = 1.5
"""The log probability that a logarithm must gain, since the best of so many often fits a little better by chance."""
TAIL = 3.0
"""A logarithm is tried only if the farthest value is this many times as far off as the median. It mends a long tail."""
LEAST_GROWTH, MOST_GROWTH = 1.0, 100.0
"""Logarithms of the variables are tried if one can double. A lower bound near 0 is no size, so the ratio is capped."""


@dataclass(frozen=True)
class Transform:
    """The map from an output y to the values z that its model sees, by way of x = (y - pole) / unit.

    With `side` 0, z = x. With `side` 1 or -1, z = side * log(side * x), which compresses high or low values of x.
    Where that logarithm leaves the range `knees`, it goes on as a straight line. A negative unit turns y around.
    """

    pole: float = 0.0
    unit: float = 1.0
    side: int = 0
    knees: tuple[float, float] = (-700.0, 200.0)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        low, high = map(float, data["knees"])
        return cls(float(data["pole"]), float(data["unit"]), int(data["side"]), (low, high))

    def forward(self, y: Floats | float) -> Floats:
        x: Floats = np.asarray((y - self.pole) / self.unit)
        if not self.side:
            return x
        held = np.clip(self.side * x, math.exp(self.knees[0]), math.exp(self.knees[1]))
        return np.asarray(self.side * (np.log(held) + (self.side * x - held) / held))

    def backward(self, z: Floats | float) -> Floats:
        if not self.side:
            return np.asarray(self.pole + self.unit * z)
        held = np.clip(self.side * z, *self.knees)
        return np.asarray(self.pole + self.unit * self.side * np.exp(held) * (1 + (self.side * z - held)))

    def slope(self, z: Floats) -> Floats:
        """|dy/dz|."""
        return np.asarray(abs(self.unit) * np.exp(np.clip(self.side * z, *self.knees)))

    def bend(self, z: Floats) -> Floats:
        """The derivative of the logarithm of `slope`."""
        return np.asarray(self.side * ((self.knees[0] < self.side * z) & (self.side * z < self.knees[1])), dtype=float)

    def span(self, top: Floats, drop: Floats) -> Floats:
        """The distance between the outputs at z = `top` and at z = `top - drop`, without cancellation."""
        if not self.side:
            return abs(self.unit) * drop
        (low, high), upper = self.knees, top if self.side > 0 else drop - top
        above, held = np.clip(upper - high, 0.0, drop), np.clip(upper, low, high)
        curved = np.minimum(drop - above, held - low)
        straight = above * math.exp(high) + (drop - above - curved) * math.exp(low)
        return np.asarray(abs(self.unit) * (straight - np.exp(held) * np.expm1(-curved)))


def linear(y: Floats, sign: float = 1.0) -> Transform:
    """The map of `sign` * y to [0, 1]."""
    return Transform(sign * float((sign * y).min()), sign * (float(np.ptp(y)) or float(abs(y[0])) or 1.0))


def choose_transform(model: KrigingModel, y: Floats, output: Output) -> Transform:
    """The transform under which the correlations of `model` best predict each y from the others."""
    limits = np.array([limit for limit in (output.lower, output.upper) if math.isfinite(limit)])
    transforms = [linear(y, output.sign), *_logarithms(y, limits, output.sign)]
    costs = output.sign * y
    # Rows that share the best value do not count: they would reward any pole that lies close beside them.
    weights = (costs > costs.min() + 1e-9 * np.ptp(y)) + 1e-9
    values = np.column_stack([transform.forward(y) for transform in transforms])
    stretch = -values * [transform.side for transform in transforms]  # the logarithm of each one's slope
    variance = weights @ standard_errors(model, values) ** 2 / weights.sum() + 1e-300
    merit = weights @ stretch - weights.sum() / 2 * np.log(variance)
    merit[0] += COST
    return transforms[int(merit.argmax())]


def log_growth(space: Space) -> Floats | None:
    """For each positive variable its range over its lower bound, and all but 0 for the others. None if all are small.

    Stresses, masses and deflections are mostly products of powers of sizes, and so simple in their logarithms.
    """
    sizes = [isinstance(v, Real | Integer) and not v.log and v.lower > 0 and v.upper / v.lower - 1 for v in space.free]
    growth: Floats = np.clip(np.array(sizes, dtype=float), 1e-6, MOST_GROWTH)
    return growth if growth.max() >= LEAST_GROWTH else None


def log_density(model: Surrogate, transform: Transform) -> float:
    """How well a model predicts each of its rows from the others, in the output's own units, but for a constant."""
    mean, std = model.leave_one_out()
    variance = np.mean(((mean - model.y) / std) ** 2) + 1e-300
    return float(-np.log(std * transform.slope(model.y)).sum() - len(std) / 2 * np.log(variance))


def _logarithms(y: Floats, limits: Floats, sign: float) -> Iterator[Transform]:
    """Logarithms with a pole on either side of the values and the limits. Beyond these they go on straight."""
    ends = sign * np.append(y, limits)
    low, high, unit = float(ends.min()), float(ends.max()), float(np.ptp(y))
    if unit <= 1e-9 * max(abs(low), abs(high)):
        return
    for side, edge in ((1, low), (-1, high)):
        gaps = side * (sign * y - edge)
        if gaps.max() < TAIL * np.median(gaps[gaps > 1e-9 * unit]):
            continue
        shifts = ((high - low) * SHIFTS).tolist()
        unshifted = [side * edge] if side * edge > shifts[0] / 10 else []
        for shift in shifts + unshifted:
            knees = (math.log(shift / unit), math.log((shift + high - low) / unit))
            yield Transform(sign * (edge - side * shift), sign * unit, side, knees)
