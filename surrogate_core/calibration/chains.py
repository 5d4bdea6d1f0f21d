"""Samples of a density that may lie along a thin, curved valley.

Markov chains move by the differences between them (ter Braak 2006), in coordinates that straighten the valley.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats

STEPS, THINNING = 300, 5
"""The chains' length, of which the first half is dropped, and every how many steps they are recorded."""
ADAPT = 15
"""Every so many steps of that first half, the coordinates are fitted to the chains again."""
_POWERS = np.array([(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (0, 1), (1, 1), (2, 1), (0, 2)])
"""The terms of the valley's floor, as powers of its two longest axes."""


@dataclass(frozen=True, eq=False)
class Shear:
    """Principal axes, each less a polynomial of the longer ones. That keeps volumes, and so the density."""

    centre: Floats
    axes: Floats
    units: Floats
    floor: Floats
    """The coefficients (terms, d) of each axis's polynomial."""

    @classmethod
    def through(cls, points: Floats) -> Self:
        _, sizes, axes = np.linalg.svd(points - (centre := points.mean(axis=0)), full_matrices=False)
        shear = cls(centre, axes, sizes[:2] / math.sqrt(len(points)) + 1e-100, np.zeros((len(_POWERS), len(axes))))
        along = (points - centre) @ axes.T
        terms, first = shear._terms(along), _POWERS[:, 1] == 0
        shear.floor[first, 1:2] = np.linalg.lstsq(terms[:, first], along[:, 1:2], rcond=1e-6)[0]
        shear.floor[:, 2:] = np.linalg.lstsq(terms, along[:, 2:], rcond=1e-6)[0]
        return shear

    def forward(self, points: Floats) -> Floats:
        along = (points - self.centre) @ self.axes.T
        return np.asarray(along - self._terms(along) @ self.floor)

    def backward(self, straight: Floats) -> Floats:
        along = straight + self._terms(straight + self._terms(straight) @ self.floor) @ self.floor
        return np.asarray(self.centre + along @ self.axes)

    def _terms(self, along: Floats) -> Floats:
        scaled = along[:, :2] / self.units
        return np.asarray(scaled[:, :1] ** _POWERS[:, 0] * scaled[:, -1:] ** _POWERS[:, 1])


def sample(cost: Callable[[Floats], Floats], starts: Floats, least: float, rng: np.random.Generator) -> Floats:
    """Points (k, d) of the density exp(-cost / 2), from chains that begin at `starts`, where the cost is finite.

    The chains begin as hot as their starts lie above the `least` cost. As they cool, they line the valley.
    """
    z, (count, d), kept = starts.copy(), starts.shape, []
    costs = cost(z)
    heat = max(float(np.median(costs) - least) / d, 1.0)
    for step in range(STEPS):
        if step == STEPS // 3:
            lost = costs > np.median(costs) + 4 * np.subtract(*np.quantile(costs, [0.75, 0.25])) + 10
            others = rng.choice(np.flatnonzero(~lost), lost.sum())
            z[lost], costs[lost] = z[others], costs[others]
        if step % ADAPT == 0 and 2 * step <= STEPS:
            shear = Shear.through(z)
        straight = shear.forward(z)
        lengths = 2.38 / math.sqrt(2 * d) * 10 ** np.minimum(rng.uniform(-2, 3, (count, 1)), 0.0)
        trial = shear.backward(straight + lengths * (rng.permutation(straight) - rng.permutation(straight)))
        new, temperature = cost(trial), heat ** max(1 - 4 * step / STEPS, 0.0)
        taken = new < costs + 2 * temperature * rng.exponential(size=count)
        z[taken], costs[taken] = trial[taken], new[taken]
        if 2 * step >= STEPS and step % THINNING == 0:
            kept.append(z.copy())
    return np.vstack(kept)
