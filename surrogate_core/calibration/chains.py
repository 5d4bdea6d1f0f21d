"""Samples of a density that may lie along a thin, curved valley.

Markov chains move by the differences between them (ter Braak 2006), in coordinates that straighten the valley.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.arrays import Floats

STEPS, THINNING = 360, 5
"""The chains' length, of which the first half is dropped, and every how many steps they are recorded."""
SETTLING = 80
"""In so many first steps the chains keep their places along the longest axis, so that they come to line the valley."""
ADAPT = 5
"""Every so many steps of that first half, the coordinates are fitted to the chains again."""
_POWERS = np.array([(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (0, 1), (1, 1), (2, 1), (0, 2)])
"""The terms of the valley's floor, as powers of its two longest axes."""


@dataclass(frozen=True, eq=False)
class Shear:
    """Orthogonal axes, each less a polynomial of the longer ones. That keeps volumes, and so the density."""

    centre: Floats
    axes: Floats
    units: Floats
    floor: Floats
    """The coefficients (terms, d) of each axis's polynomial."""

    @classmethod
    def through(cls, points: Floats, axes: Floats) -> Self:
        along = (points - (centre := points.mean(axis=0))) @ axes.T
        shear = cls(centre, axes, along[:, :2].std(axis=0) + 1e-100, np.zeros((len(_POWERS), len(axes))))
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


def sample(cost: Callable[[Floats], Floats], starts: Floats, rng: np.random.Generator) -> Floats:
    """Points (k, d) of the density exp(-cost / 2), from chains that begin at `starts`, where the cost is finite."""
    z, count, kept = starts.copy(), len(starts), []
    costs, axes = cost(z), np.linalg.svd(z - z.mean(axis=0), full_matrices=False)[2]
    for step in range(STEPS):
        if step == STEPS // 2:
            lost = costs > np.median(costs) + 4 * np.subtract(*np.quantile(costs, [0.75, 0.25])) + 10
            others = rng.choice(np.flatnonzero(~lost), lost.sum())
            z[lost], costs[lost] = z[others], costs[others]
        if step % ADAPT == 0 and 2 * step <= STEPS:
            shear = Shear.through(z, axes)
        straight = shear.forward(z)
        trial = shear.backward(straight + _moves(straight, step < SETTLING, rng))
        new = cost(trial)
        taken = new < costs + 2 * rng.exponential(size=count)
        z[taken], costs[taken] = trial[taken], new[taken]
        if 2 * step >= STEPS and step % THINNING == 0:
            kept.append(z.copy())
    return np.vstack(kept)


def _moves(points: Floats, settling: bool, rng: np.random.Generator) -> Floats:
    """Differences of two points, each along some of the axes (Vrugt et al. 2009), and of several sizes.

    They favour the long axes, which mix slowly, but at first the short ones, which lead down to the valley.
    """
    count, d = points.shape
    moving = rng.random(points.shape) < rng.choice([0.0, 0.3, 1.0], (count, 1))
    rank = np.minimum(rng.geometric(0.4, count) - 1, d - 1)
    moving[np.arange(count), np.maximum(d - 1 - rank, d > 1) if settling else rank] = True
    moving[:, 0] &= not settling or d == 1
    powers = rng.uniform(-1.5, 1.5, (count, 1)) if settling else np.minimum(rng.uniform(-2, 4, (count, 1)), 0.0)
    lengths = 2.38 / np.sqrt(2 * moving.sum(axis=1, keepdims=True)) * 10**powers
    return np.asarray(moving * lengths * (rng.permutation(points) - rng.permutation(points)))
