"""The logarithm of the expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks 2006).

The region that no point of the front dominates is cut into n + 1 boxes for two objectives and 2n + 1 for three
(Yang, Emmerich, Deutz and Bäck 2019). For independent objectives the improvement within a box is a product of
differences of expected improvements. All of it is done in logarithms (Ament et al. 2023), so that the acquisition
still has a slope where its value would underflow.

With more objectives the boxes are too many. A hypervolume is proportional to the mean, over rays from the reference
point, of the dominated length to the power of the number of objectives (Deng and Zhang 2019; Golovin and Zhang 2020).
A point lengthens a ray if it beats the ray's end in every objective, and then by the least of its gains, for which the
least of their means stands in.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import moocore
import numpy as np

from ..base.arrays import Floats, Ints
from ..base.normal import lower_tail
from ..surrogates.posterior import Marginal
from .protocol import Acquisition

_LEAST_STD = 1e-6
"""As a share of the front's range. A model that is sure of itself would otherwise give no slope to climb."""
_STEP = 1e-3
"""For the derivatives by the mean and the standard deviation, as a share of the latter."""


@dataclass(frozen=True)
class Boxes:
    """The exact improvement.

    `levels` (objectives, n + 2) are the front's costs, the reference and the floor. `lower` and `upper`
    (objectives, boxes) are the boxes' corners, as indices into them.
    """

    levels: Floats
    lower: Ints
    upper: Ints

    @classmethod
    def over(cls, costs: Floats, reference: Floats, floor: Floats) -> Self:
        """The boxes for improving on `costs` (n, 2 or 3), between `floor` and `reference`."""
        front = costs[(costs < reference).all(axis=1)]
        front = moocore.filter_dominated(front) if len(front) else front
        front = front[np.lexsort(front.T)]
        corners = _strips(len(front)) if len(reference) == 2 else _columns(front)
        return cls(np.vstack([front, reference, floor]).T, corners[: len(reference)], corners[len(reference) :])

    def __call__(self, log_chance: Floats, gain: Floats) -> Floats:
        """The logarithm (k,), from the chance of falling below each level and the mean gain if so, (k, *levels)."""
        below = log_chance + np.log(gain)
        objective = np.arange(len(self.levels))[:, None]
        upper, lower = below[:, objective, self.upper], below[:, objective, self.lower]
        widths = upper + np.log(np.maximum(-np.expm1(np.minimum(lower - upper, 0.0)), 1e-300))
        return _log_sum(widths.sum(axis=1))


@dataclass(frozen=True)
class Rays:
    """The improvement along a fixed number of rays.

    `levels` (objectives, rays) are the costs at which the rays leave the dominated region.
    """

    levels: Floats
    directions: Floats
    lengths: Floats
    room: Floats
    """By how much each ray can grow before it meets the floor."""

    @classmethod
    def over(cls, costs: Floats, reference: Floats, floor: Floats, rng: np.random.Generator, rays: int = 64) -> Self:
        """The rays for improving on `costs` (n, objectives), which should have ranges near 1."""
        directions = np.abs(rng.standard_normal((len(reference), rays))) + 1e-9
        directions /= np.linalg.norm(directions, axis=0)
        lengths = ((reference - costs)[:, :, None] / directions).min(axis=1).max(axis=0, initial=0.0)
        room = np.maximum(((reference - floor)[:, None] / directions).min(axis=0) - lengths, 1e-12)
        return cls(reference[:, None] - lengths * directions, directions, lengths, room)

    def __call__(self, log_chance: Floats, gain: Floats) -> Floats:
        """As `Boxes`, up to a constant."""
        power, longer = len(self.levels), np.minimum((gain / self.directions).min(axis=1), self.room)
        growth = power * np.log1p(longer / np.maximum(self.lengths, 1e-12))
        added = power * np.log(self.lengths + longer) + np.log(-np.expm1(-growth))
        return _log_sum(log_chance.sum(axis=1) + added)


@dataclass(frozen=True)
class LogExpectedHypervolumeImprovement(Acquisition):
    """`formula` measures costs from `origin` in multiples of `sides`.

    `exploration` is a factor on each objective's standard deviation.
    """

    objectives: Sequence[Marginal]
    formula: Boxes | Rays
    origin: Floats
    sides: Floats
    exploration: Floats

    def values(self, u: Floats) -> Floats:
        mean, std = np.array([each.model.predict(u, return_std=True) for each in self.objectives]).transpose(1, 2, 0)
        return self.of_predictions(mean, std)

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        means, stds, dmeans, dstds = zip(*(each.differentiable.gradients(u) for each in self.objectives), strict=True)
        mean, std = np.column_stack(means), np.column_stack(stds)
        count = mean.shape[1]
        steps = _STEP * np.tile(np.hypot(std, self._least), 2)
        probes = np.hstack([mean, std])[:, None] + np.eye(2 * count + 1, 2 * count, -1) * steps[:, None]
        probes = probes.reshape(-1, 2 * count)
        values = self.of_predictions(probes[:, :count], probes[:, count:]).reshape(len(u), -1)
        slope = np.einsum("kj,jkd->kd", (values[:, 1:] - values[:, :1]) / steps, np.array(dmeans + dstds))
        return values[:, 0], slope

    def of_predictions(self, mean: Floats, std: Floats) -> Floats:
        """The log improvement for the models' predictions (k, objectives)."""
        std = np.hypot(self.exploration * std, self._least)[:, :, None]
        log_chance, gain = lower_tail((self._levels - mean[:, :, None]) / std)
        gain *= std
        for j, each in enumerate(self.objectives):
            gain[:, j] = each.transform.span(self._levels[j], gain[:, j]) / self.sides[j]
        return self.formula(log_chance, gain)

    @cached_property
    def _levels(self) -> Floats:
        costs = zip(self.objectives, self.origin[:, None] + self.sides[:, None] * self.formula.levels, strict=True)
        return np.array([each.transform.forward(each.output.sign * row) for each, row in costs])

    @cached_property
    def _least(self) -> Floats:
        return _LEAST_STD * np.minimum(self.sides / [abs(each.transform.unit) for each in self.objectives], 1.0)


def _log_sum(logs: Floats) -> Floats:
    """The logarithm of each row's sum of exponentials."""
    top = logs.max(axis=1)
    return np.asarray(top + np.log(np.exp(np.maximum(logs - top[:, None], -50.0)).sum(axis=1)))


def _strips(n: int) -> Ints:
    """Lower and upper corners (4, n + 1) for a front in ascending order of its second objective."""
    falling = np.arange(n)
    return np.array([np.r_[falling, -1], np.full(n + 1, -1), np.r_[n, falling], np.r_[falling, n]])


def _columns(front: Floats) -> Ints:
    """Lower and upper corners (6, boxes) for a front in ascending order of its third objective.

    Seen along that objective the points so far form a staircase. What the next one adds to it is free below it.
    """
    n, boxes = len(front), []
    first, second = front[:, 0].tolist(), front[:, 1].tolist()
    stairs: list[int] = []
    for point in range(n):
        start = end = bisect_left(stairs, first[point], key=first.__getitem__)
        while end < len(stairs) and second[stairs[end]] >= second[point]:
            end += 1
        edges = [point, *stairs[start:end], stairs[end] if end < len(stairs) else n]
        tops = [stairs[start - 1] if start else n, *stairs[start:end]]
        boxes += [(edges[i], point, -1, edges[i + 1], top, point) for i, top in enumerate(tops)]
        stairs[start:end] = [point]
    boxes += [
        (left, -1, -1, right, top, n)
        for left, right, top in zip([-1, *stairs], [*stairs, n], [n, *stairs], strict=True)
    ]
    return np.array(boxes).T
