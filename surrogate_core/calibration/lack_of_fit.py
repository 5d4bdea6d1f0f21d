"""Whether noise explains what is left between a simulation and the data."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..base.arrays import Floats
from ..data.misfit import FINEST, Group

CHANCE = 0.002
"""The probability with which each of the three tests takes pure noise for a lack of fit."""
WIDEN_FROM = 2.0
"""Real noise is never quite independent. Under this factor the intervals stay those that other tools give."""


@dataclass(frozen=True)
class LackOfFit:
    """Each factor is 1 unless chance is ruled out."""

    excess: float = 1.0
    """The residuals' size over the stated noise."""
    pattern: float = 1.0
    """How much more the means of neighbouring residuals scatter than independent noise would let them."""
    waves: bool = False
    """Whether the residuals oscillate, as when a fit has the wrong frequency."""

    @classmethod
    def of(cls, group: Group, residuals: Floats, fitted: float) -> Self:
        """Judge a group's residuals (N,), of whose degrees of freedom the parameters have used `fitted`."""
        squares, freedom = float(residuals @ residuals), max(len(group) - fitted, 1.0)
        if is_exact(group, squares):
            return cls()
        too_large = group.noise != "estimated" and chdtrc(freedom, squares) < CHANCE
        hidden = group.noise != "estimated" and squares < freedom / 4
        curve = next(iter(group.data.values())).abscissae is not None
        excess = math.sqrt(squares / freedom) if too_large else 1.0
        return cls(excess, _pattern(residuals, fitted), _oscillates(residuals)) if curve and not hidden else cls(excess)

    @property
    def explained(self) -> bool:
        return self.excess == self.pattern == 1 and not self.waves

    @property
    def widening(self) -> float:
        """The factor on the noise with which the intervals allow for all this."""
        return self.excess * (self.pattern if self.pattern >= WIDEN_FROM else 1.0)


def is_exact(group: Group, squares: float) -> bool:
    """Whether data without noise is met as closely as designs can be told apart."""
    return group.noise == "estimated" and squares <= len(group) * (10 * FINEST) ** 2


def _oscillates(residuals: Floats) -> bool:
    """The test of Fisher (1929) for one frequency that stands out."""
    powers = abs(np.fft.rfft(residuals)[1 : (len(residuals) + 1) // 2]) ** 2
    return bool(powers.any() and len(powers) * (1 - powers.max() / powers.sum()) ** (len(powers) - 1) < CHANCE)


def _pattern(residuals: Floats, fitted: float) -> float:
    """An analysis of variance between and within blocks of neighbours, for blocks of every size."""
    count, total, factors = len(residuals), float(residuals @ residuals), [1.0]
    numbers = [n for k in range(1, 20) if (n := count >> k) >= 1.5 * fitted + 2]
    for blocks in numbers:
        block = np.arange(count) * blocks // count
        between = float((np.bincount(block, residuals) ** 2 / np.bincount(block)).sum())
        mean_square, within = between / (blocks - fitted), max(total - between, 1e-12 * total) / (count - blocks)
        if fdtrc(blocks - fitted, count - blocks, mean_square / within) < CHANCE / len(numbers):
            factors.append(math.sqrt(mean_square / (total / (count - fitted))))
    return max(factors)
