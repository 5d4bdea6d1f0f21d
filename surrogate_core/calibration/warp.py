"""The coordinates in which the residuals are modelled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats
from ..spec.problem import Problem
from ..spec.variables import Integer, Real
from ..surrogates.transforms import LEAST_GROWTH, MOST_GROWTH

BELOW = 10.0
"""A logarithm reaches down to a value this many times as small as the best one so far. Below, it goes on straight."""
NOUGHT = 1e-4
"""A value under this share of its range tells no size. A logarithm of it would hide the slope at the bound."""


@dataclass(frozen=True, eq=False)
class Warp:
    """Coordinates z of the unit cube that are logarithmic where `growth` (d,), the range over the start, is not 0.

    A product or a ratio of parameters leaves a curved valley in the misfit, which logarithms straighten.
    """

    growth: Floats

    @classmethod
    def options(cls, problem: Problem, rows: Floats | None = None) -> list[Self]:
        """The plain coordinates and, unless they would bend an equality, the logarithms of positive variables.

        With the `rows` (n, d) so far, the best one first, those include the variables that start at 0, whose size only
        the fit can tell.
        """
        space, plain = problem.space, cls(np.zeros(problem.space.dimension))
        if problem.equalities.any():
            return [plain]
        sized = [v if isinstance(v, Real | Integer) and not v.log and v.lower >= 0 else None for v in space.free]
        ratios = np.array([0.0 if v is None else v.upper / v.lower - 1 if v.lower else np.inf for v in sized])
        growth = np.where(np.isinf(ratios), 0.0, np.minimum(ratios, MOST_GROWTH))
        if rows is not None:
            sizes = np.where(rows >= np.maximum(rows[0], NOUGHT), rows, 1.0).min(axis=0)
            growth = np.maximum(growth, np.minimum(ratios, BELOW / sizes))
        return [plain, cls(growth)] if growth.max() >= LEAST_GROWTH else [plain]

    def forward(self, u: Floats) -> Floats:
        """Beyond the cube it goes on straight."""
        inside, growth = np.clip(u, 0.0, 1.0), self._growth
        return np.where(self.growth > 0, np.log1p(growth * inside) / np.log1p(growth) + (u - inside), u)

    def backward(self, z: Floats) -> Floats:
        return np.where((self.growth > 0) & (z < 1), np.expm1(z * np.log1p(self._growth)) / self._growth, z)

    def rate(self, z: Floats) -> Floats:
        """du/dz."""
        span = np.log1p(self._growth)
        return np.where(self.growth > 0, np.exp(z * span) * span / self._growth, 1.0)

    @property
    def _growth(self) -> Floats:
        return np.where(self.growth > 0, self.growth, 1.0)
