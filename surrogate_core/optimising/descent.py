"""A step down a basin: the least predicted objective under the predicted constraints, near the basin's best row."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Mask
from ..ascent import Box, solve
from ..criteria.failure import Viability, safety
from ..criteria.score import Score
from ..problem import Problem
from ..search import ordered
from .outlook import Outlook

CAUTION = 0.5
"""Standard deviations by which a step stays inside each limit."""


@dataclass(frozen=True, eq=False)
class Descent:
    """Models of the rows around `centre`, and the box in which they are trusted."""

    problem: Problem
    outlook: Outlook
    viability: Viability | None
    centre: Floats
    box: Box

    def believing(self, points: Floats) -> "Descent":
        near = (abs(points - self.centre) <= 2 * (self.box.upper - self.box.lower)).all(axis=1)
        return replace(self, outlook=self.outlook.believing(points[near]))

    def step(self, boldness: float, rng: np.random.Generator) -> Floats:
        """The point of least mean - `boldness` std among those predicted to be feasible."""
        space, start = self.problem.space, self.centre
        if boldness > 0 and (objective := self.outlook.objective):
            lengths = 10 ** rng.uniform(-2, 0, (100, 1)) * (self.box.upper - self.box.lower) * ordered(space)
            cloud = self.box.clip(start + lengths * rng.uniform(-0.5, 0.5, lengths.shape))
            mean, std = objective.model.predict(cloud, return_std=True)
            likely = Score([*self.outlook.feasibility, *safety(self.viability)]).values(cloud) > -1
            if likely.any():
                start = cloud[likely][(mean - boldness * std)[likely].argmin()]
        point = self._solve(start, boldness, ordered(space))
        if (ordered(space) != space.real).any():
            point = self._solve(space.snap(point), boldness, space.real)
        return point

    def plausible(self, point: Floats) -> bool:
        """Whether the models give the point a fair chance of being feasible, which a failed search does not."""
        chances = [Score([term]).values(point[None])[0] for term in self.outlook.feasibility]
        safe = self.viability is None or Score([self.viability.term]).values(point[None])[0] > -3
        return bool(safe and min(chances, default=0.0) > -3)

    def promise(self, point: Floats, boldness: float) -> float:
        """What the objective may gain there, in its own units. Infinite while nothing near is feasible."""
        objective, best = self.outlook.objective, self.outlook.best
        if objective is None or math.isinf(best):
            return math.inf
        mean, std = objective.model.predict(point[None], return_std=True)
        return objective.warp.inverse(best) - objective.warp.inverse(float(mean[0] - boldness * std[0]))

    def _solve(self, start: Floats, boldness: float, free: Mask) -> Floats:
        width = self.box.upper - self.box.lower
        values, slopes = self._functions(start, boldness)
        sizes = np.linalg.norm(slopes * width * free, axis=1)
        sizes[0] = max(sizes[0], self._depth)
        sizes = np.maximum(sizes, 1e-3 * abs(values) * (np.arange(len(sizes)) > 0)) + 1e-30
        origin = np.zeros(len(values))
        origin[0] = values[0]

        def scaled(u: Floats) -> tuple[Floats, Floats]:
            values, slopes = self._functions(u, boldness)
            return (values - origin) / sizes, slopes / sizes[:, None]

        return solve(scaled, self.problem, start, self.box, free)

    @property
    def _depth(self) -> float:
        """A difference in the objective that is typical of the best rows."""
        if self.outlook.objective is None:
            return 1.0
        y = np.sort(self.outlook.objective.model.y)
        return float(y[min(len(self.centre), len(y) - 1)] - y[0])

    def _functions(self, u: Floats, boldness: float) -> tuple[Floats, Floats]:
        """The value to maximise, then margins that must not be negative, with their gradients."""
        rows = [(np.zeros(1), np.zeros((1, len(u))))]
        if objective := self.outlook.objective:
            mean, std, dmean, dstd = objective.model.gradients(u[None])
            rows[0] = boldness * std - mean, boldness * dstd - dmean
        for fitted in self.outlook.constraints:
            mean, std, dmean, dstd = fitted.model.gradients(u[None])
            margin, dmargin = CAUTION * std + 1e-10 * np.ptp(fitted.model.y), CAUTION * dstd
            if margin > (room := 0.4 * (fitted.within.upper - fitted.within.lower)):
                margin, dmargin = np.array([room]), 0 * dstd
            for side, limit in ((-1.0, fitted.within.lower), (1.0, fitted.within.upper)):
                if math.isfinite(limit):
                    rows.append((side * (limit - mean) - margin, -side * dmean - dmargin))
        if self.viability:
            mean, std, dmean, dstd = self.viability.gradients(u[None])
            rows.append((mean - self.viability.margin * std, dmean - self.viability.margin * dstd))
        return np.concatenate([value for value, _ in rows]), np.concatenate([slope for _, slope in rows])
