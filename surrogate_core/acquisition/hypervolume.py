"""The logarithm of the expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks 2006).

The region that no point of the front dominates is cut into n + 1 boxes for two objectives and 2n + 1 for three
(Yang, Emmerich, Deutz and Bäck 2019). For independent objectives the improvement within a box is a product of
differences of expected improvements. All of it is done in logarithms (Ament et al. 2023), so that the criterion
still has a slope where its value would underflow.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Self

import moocore
import numpy as np

from ..base.arrays import Floats, Ints


@dataclass(frozen=True)
class HypervolumeImprovement:
    """`levels` (objectives, n + 2) are the front's costs, the reference and the floor.

    `lower` and `upper` (objectives, boxes) are the boxes' corners, as indices into them.
    """

    levels: Floats
    lower: Ints
    upper: Ints

    @classmethod
    def over(cls, costs: Floats, reference: Floats, floor: Floats) -> Self:
        """The criterion for improving on `costs` (n, 2 or 3), between `floor` and `reference`."""
        front = costs[(costs < reference).all(axis=1)]
        front = moocore.filter_dominated(front) if len(front) else front
        front = front[np.lexsort(front.T)]
        corners = _strips(len(front)) if len(reference) == 2 else _columns(front)
        return cls(np.vstack([front, reference, floor]).T, corners[: len(reference)], corners[len(reference) :])

    def __call__(self, log_chance: Floats, gain: Floats) -> Floats:
        """The criterion (k,), from the chance of falling below each level and the mean gain if so, (k, *levels)."""
        below = log_chance + np.log(gain)
        objective = np.arange(len(self.levels))[:, None]
        upper, lower = below[:, objective, self.upper], below[:, objective, self.lower]
        widths = upper + np.log(np.maximum(-np.expm1(np.minimum(lower - upper, 0.0)), 1e-300))
        return log_sum(widths.sum(axis=1))


def log_sum(logs: Floats) -> Floats:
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
