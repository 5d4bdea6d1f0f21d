"""An output's changes along a path, set against those that its gradients foretell.

The gradients are integrated by the trapezoidal rule. If they are wrong, what remains of the output grows steadily along
the path, while roughness and rounding only scatter it. A line or a parabola through the remainders tells them apart.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from surrogate_core.base.arrays import Floats

TOLERANCE = 0.05
"""The error, as a share of the gradient's size, up to which it counts as right. Adjoints are often off by less."""
ROUGHLY = 0.3
"""An agreement that is not known to be closer than this says nothing."""
_FALSE_ALARMS = 5e-4


@dataclass(frozen=True)
class Path:
    """At each of n rising `lengths` from 0: the point `u` (n, d), the output's value, and its `slopes` (n, d)."""

    lengths: Floats
    u: Floats
    values: Floats
    slopes: Floats

    @cached_property
    def foretold(self) -> Floats:
        """The changes since the first point, by the gradients."""
        steps = (np.diff(self.u, axis=0) * (self.slopes[1:] + self.slopes[:-1]) / 2).sum(axis=1)
        return np.concatenate([[0.0], np.cumsum(steps)])

    @cached_property
    def remainders(self) -> Floats:
        return np.asarray(self.values - self.values[0] - self.foretold)

    @property
    def drift(self) -> float:
        """How fast the remainders grow with the length, on average."""
        return self._trend.drift

    @cached_property
    def size(self) -> float:
        """The rate of change that is typical of such a direction, though along this one the variables' parts cancel."""
        parts = self.slopes * (self.u[-1] - self.u[0])
        typical = math.sqrt(np.mean((parts**2).sum(axis=1)))
        return float(max(typical, abs(self.values[-1] - self.values[0]), 1e-300) / self.lengths[-1])

    @property
    def error(self) -> float:
        """The drift as a share of the size."""
        return abs(self.drift) / self.size

    @property
    def scatter(self) -> float:
        """The standard deviation of the remainders about their trend. It takes three points to tell."""
        return self._trend.scatter

    @cached_property
    def resolution(self) -> float:
        """The last digit that the values seem to be printed with or, if they rise in stairs, the first stair."""
        printed = [Decimal(repr(value)).normalize() for value in self.values.tolist() if value]
        digits = max((len(each.as_tuple().digits) for each in printed), default=1)
        last = 10.0 ** (max((each.adjusted() for each in printed), default=0) + 1 - digits)
        first = int((self.values != self.values[0]).argmax())
        return max(last, float(abs(self.values[first] - self.values[0])) * (first > 1))

    @cached_property
    def bending(self) -> float:
        """Twice the drift that the trapezoidal rule itself causes, by the second differences of the rate of change."""
        if len(self.lengths) < 3:
            return math.inf
        rates, steps = self.slopes @ (self.u[-1] - self.u[0]) / self.lengths[-1], np.diff(self.lengths)
        second = abs(2 * np.diff(np.diff(rates) / steps) / (steps[1:] + steps[:-1]))
        nearby = np.maximum(np.append(second, second[-1]), np.append(second[0], second))
        return float(2 * (nearby * steps**3 / 12).sum() / self.lengths[-1])

    @property
    def close(self) -> bool:
        """Whether the output has changed, and by as much as the gradients say."""
        return bool(np.ptp(self.values) > 0 and self.error <= TOLERANCE)

    @property
    def wrong(self) -> bool:
        """Whether the drift is more than scatter, rounding and curvature can explain."""
        if len(self.lengths) < 4:
            return False
        doubt = self._trend.chance + self.bending + self.resolution / self.lengths[-1]
        return bool(abs(self.drift) > max(doubt + TOLERANCE * self.size / 2, TOLERANCE * self.size))

    @property
    def bound(self) -> float:
        """The share of its size within which the gradient is known to be right."""
        return (abs(self.drift) + 2 * self._trend.error) / self.size

    @cached_property
    def _trend(self) -> "_Trend":
        degrees = (1, 2) if len(self.lengths) > 4 else (1,)
        return min((_Trend.fit(self.lengths, self.remainders, each) for each in degrees), key=lambda fit: fit.chance)


class _Trend(NamedTuple):
    """A polynomial's mean slope with its standard `error`, and the slope that `chance` seldom exceeds."""

    drift: float
    error: float = math.inf
    chance: float = math.inf
    scatter: float = math.inf

    @classmethod
    def fit(cls, lengths: Floats, values: Floats, degree: int) -> Self:
        powers = np.vander(lengths / lengths[-1], degree + 1)
        solver = np.linalg.pinv(powers)
        weights = (powers[-1] - powers[0]) @ solver / lengths[-1]
        if not (freedom := len(lengths) - degree - 1):
            return cls(float(weights @ values))
        scatter = math.hypot(*(values - powers @ solver @ values)) / math.sqrt(freedom)
        error = scatter * math.hypot(*weights)
        return cls(float(weights @ values), error, float(stdtrit(freedom, 1 - _FALSE_ALARMS / 2)) * error, scatter)
