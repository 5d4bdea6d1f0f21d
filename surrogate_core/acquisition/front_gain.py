"""What a design is worth to a front: its log expected hypervolume improvement, times its chance of being feasible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfcx

from ..base.arrays import Floats
from ..surrogates.estimates import Estimate
from .hypervolume import HypervolumeImprovement
from .protocol import Score
from .rays import RayImprovement

_LEAST_STD = 1e-6
_STEP = 1e-3
"""For the derivatives by the mean and the standard deviation, as a share of the latter."""


@dataclass(frozen=True)
class FrontGain:
    """`formula` measures costs from `origin` in multiples of `sides`. `limits` has the log probabilities.

    `daring` is a factor on each objective's standard deviation.
    """

    objectives: Sequence[Estimate]
    formula: HypervolumeImprovement | RayImprovement
    origin: Floats
    sides: Floats
    limits: Score
    daring: Floats

    def values(self, u: Floats) -> Floats:
        mean, std = np.array([each.model.predict(u, return_std=True) for each in self.objectives]).transpose(1, 2, 0)
        return self.of_predictions(mean, std) + self.limits.values(u)

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        means, stds, dmeans, dstds = zip(*(each.model.gradients(u) for each in self.objectives), strict=True)
        mean, std = np.column_stack(means), np.column_stack(stds)
        count = mean.shape[1]
        steps = _STEP * np.tile(np.hypot(std, self._least), 2)
        probes = np.hstack([mean, std])[:, None] + np.eye(2 * count + 1, 2 * count, -1) * steps[:, None]
        probes = probes.reshape(-1, 2 * count)
        values = self.of_predictions(probes[:, :count], probes[:, count:]).reshape(len(u), -1)
        slope = np.einsum("kj,jkd->kd", (values[:, 1:] - values[:, :1]) / steps, np.array(dmeans + dstds))
        chance, tilt = self.limits.gradients(u)
        return values[:, 0] + chance, slope + tilt

    def of_predictions(self, mean: Floats, std: Floats) -> Floats:
        """The log improvement for the models' predictions (k, objectives)."""
        std = np.hypot(self.daring * std, self._least)[:, :, None]
        log_chance, gain = _tail((self._levels - mean[:, :, None]) / std)
        gain *= std
        for j, each in enumerate(self.objectives):
            gain[:, j] = each.compression.span(self._levels[j], gain[:, j]) * (each.compression.unit / self.sides[j])
        return self.formula(log_chance, gain)

    @cached_property
    def _levels(self) -> Floats:
        costs = self.origin[:, None] + self.sides[:, None] * self.formula.levels
        return np.array([each.compression.forward(row) for each, row in zip(self.objectives, costs, strict=True)])

    @cached_property
    def _least(self) -> Floats:
        return _LEAST_STD * np.minimum(self.sides / [each.compression.unit for each in self.objectives], 1.0)


def _tail(u: Floats) -> tuple[Floats, Floats]:
    """For a standard normal Z: log P(Z < u), and the mean of u - Z if so. One special function gives both."""
    near = np.minimum(u, 8.0)
    scaled = erfcx(near * -math.sqrt(0.5))
    gain = np.where(u > -1e3, u + math.sqrt(2 / math.pi) / scaled, scaled * math.sqrt(math.pi / 2))
    return np.log(scaled / 2) - near**2 / 2, gain
