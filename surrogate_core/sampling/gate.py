"""The gate that every proposal passes: round, clip, check the rules, reject repeats."""

import numpy as np

from ..base.arrays import Floats, Mask
from ..spec.problem import Problem
from .repair import repair

RESOLUTION = 1e-10
"""Real coordinates that round to the same multiple of this are the same. It lies above the rounding of a design."""


class Gate:
    """Knows the problem and every point so far, pending and failed ones too. All points are (k, d)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._seen: set[bytes] = set()
        self._steps = np.array([max(1 / RESOLUTION, 1e3 * v.levels) for v in problem.space.free])

    def prepare(self, u: Floats) -> Floats:
        """The points as they would be simulated: clipped, rounded and, if they break a rule, moved to keep it."""
        snapped = self.problem.space.snap(np.reshape(u, (-1, self.problem.space.dimension)))
        return repair(self.problem, snapped) if self.problem.rules else snapped

    def opens(self, u: Floats, beside: Floats | None = None) -> Mask:
        """Which prepared points pass: they keep the rules, and repeat no row, none `beside` and no earlier one."""
        passing = self.problem.obeys(u)
        batch = set() if beside is None else set(self._keys(beside))
        for i, key in enumerate(self._keys(u)):
            if key in self._seen or key in batch:
                passing[i] = False
            elif passing[i]:
                batch.add(key)
        return passing

    def filter(self, u: Floats, beside: Floats | None = None) -> Floats:
        """The points that pass, prepared and in their order."""
        prepared = self.prepare(u)
        return prepared[self.opens(prepared, beside)]

    def remember(self, u: Floats) -> None:
        """Close the gate to these points. A strategy never calls this."""
        self._seen.update(self._keys(np.atleast_2d(u)))

    def _keys(self, u: Floats) -> list[bytes]:
        return [point.tobytes() for point in np.rint(u * self._steps) + 0.0]
