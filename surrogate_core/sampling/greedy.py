"""Choose a batch from a pool of candidates, one point after the other."""

from typing import Protocol

import numpy as np

from ..base.arrays import Floats


class PoolCriterion(Protocol):
    """What each point of a fixed pool is worth, given the points picked so far. It needs no results."""

    def values(self) -> Floats:
        """The worth (k,) of each point. More is better."""

    def pick(self, i: int) -> None:
        """Count point i as evaluated."""


def greedy(criterion: PoolCriterion, count: int) -> tuple[list[int], float | None]:
    """The indices of up to `count` different points, each the best after those before it, and the first one's worth."""
    picked: list[int] = []
    first = None
    while len(picked) < count and len(values := criterion.values().copy()) > len(picked):
        values[picked] = -np.inf
        picked.append(i := int(values.argmax()))
        first = float(values[i]) if first is None else first
        criterion.pick(i)
    return picked, first
