"""A step down a basin, on models of the rows near its best one, with the predicted limits as hard constraints.

The probability of feasibility keeps points too far from a corner where several limits meet; this reaches it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...acquisition.bound import LowerBound
from ...acquisition.improvement import Improvement, LogImprovement
from ...acquisition.protocol import Formula, Score, Term
from ...base.arrays import Floats, Ints, Mask
from ...optimisers.local import Box, solve
from ...optimisers.maximise import ordered
from ...sampling.space_filling import distances
from ...spec.problem import Problem
from ...spec.space import Space
from ...surrogates.failure import Viability
from ...surrogates.posterior import Outlook

MOST_ROWS = 300
CAUTION = 0.5
"""Standard deviations by which a step stays inside each limit."""
SLACK = 2.0
"""And the multiple of the model's own error at the rows beside that limit."""
APART = 0.1
"""A step keeps this share of its length away from points that are not answered yet."""
_MEAN = LowerBound(0.0)


def neighbourhood(space: Space, u: Floats, rows: Ints, centre: int) -> tuple[Ints, Box]:
    """The `rows` nearest to row `centre`, a few more than a quadratic needs, and a box around the nearest 2d + 2."""

    def needed(d: int) -> int:
        return min((d + 1) * (d + 2) // 2 + 2 * d + 4, MOST_ROWS)

    near = rows[np.argsort(distances(space, u[[centre]], u[rows])[0], kind="stable")][: needed(space.dimension)]
    reach = abs(u[near[: 2 * space.dimension + 2]] - u[centre]).max() + 1e-9
    alike, size = near[(u[near] == u[centre])[:, ~space.real].all(axis=1)], needed(int(space.real.sum()))
    if len(alike) < size:
        return near, Box.around(np.clip(u[centre], 0, 1), reach)
    # The discrete variables have settled, and rows with other levels would only blur the model.
    return alike[:size], Box.around(np.clip(u[centre], 0, 1), np.where(space.real, reach, 1e-9))


@dataclass(frozen=True, eq=False)
class Descent:
    """Models of the rows around `centre`, the box in which they are trusted, and the points that they believe."""

    problem: Problem
    outlook: Outlook
    viability: Viability | None
    centre: Floats
    box: Box
    believed: Floats = field(default_factory=lambda: np.empty(0))

    def believing(self, points: Floats) -> "Descent":
        near = points[(abs(points - self.centre) <= 2 * (self.box.upper - self.box.lower)).all(axis=1)]
        return replace(self, outlook=self.outlook.believing(near), believed=near)

    def step(self, rng: np.random.Generator) -> Floats:
        """The point of greatest expected improvement among those predicted to be feasible.

        The predicted optimum is found first, as the improvement is too flat to climb except near it.
        """
        space, objective, best = self.problem.space, self.outlook.objective, self.outlook.best
        free = ordered(space)
        formula: Formula = _MEAN
        point = self._solve(self.centre, formula, free)
        if objective and math.isfinite(best):
            formula = Improvement(best)
            lengths = 10 ** rng.uniform(-3, 0, (100, 1)) * (self.box.upper - self.box.lower) * free
            cloud = self.box.clip(point + lengths * rng.uniform(-0.5, 0.5, lengths.shape))
            cloud = np.vstack([point, cloud[(Score(self._limits).values(cloud) > -1) & self.problem.obeys(cloud)]])
            top = Score([(objective.model, LogImprovement(best))]).values(cloud).argmax()
            if top > 0 or not self.outlook.constraints:
                point = self._solve(cloud[top], formula, free)
        return point if (free == space.real).all() else self._solve(space.snap(point), formula, space.real)

    def around(self, point: Floats) -> Box:
        """The box in which the true optimum is likely to lie: a tenth of the step to `point` on each side of it."""
        reach = max(0.1 * abs(point - self.centre).max(), 0.003 * (self.box.upper - self.box.lower).max())
        return Box.around(point, np.where(self.problem.space.real, reach, 1e-9))

    def plausible(self, point: Floats) -> bool:
        """Whether the point is fairly likely to be feasible, as it is not after a failed search, and no near repeat."""
        length = np.linalg.norm(point - self.centre)
        if len(self.believed) and np.linalg.norm(self.believed - point, axis=1).min() <= APART * length:
            return False
        return all(Score([term]).values(point[None])[0] > -3 for term in self._limits)

    def promise(self, point: Floats) -> float:
        """The expected improvement, in the objective's own units. Infinite while the basin has no feasible row."""
        objective, best = self.outlook.objective, self.outlook.best
        if objective is None or math.isinf(best):
            return math.inf
        gain = float(Score([(objective.model, Improvement(best))]).values(point[None])[0])
        return objective.warp.inverse(best) - objective.warp.inverse(best - gain)

    @property
    def _limits(self) -> list[Term]:
        return self.outlook.feasibility + ([self.viability.term] if self.viability else [])

    def _solve(self, start: Floats, formula: Formula, free: Mask) -> Floats:
        """SLSQP, with each function scaled by how much it changes across the box."""
        values, slopes = self._functions(start, formula)
        least = np.append(self._depth if formula is _MEAN else 10 * values[0], 1e-3 * abs(values[1:]))
        sizes = np.maximum(np.linalg.norm(slopes * (self.box.upper - self.box.lower) * free, axis=1), least) + 1e-30

        def scaled(u: Floats) -> tuple[Floats, Floats]:
            values, slopes = self._functions(u, formula)
            return values / sizes, slopes / sizes[:, None]

        return solve(scaled, self.problem, start, self.box, free)

    @property
    def _depth(self) -> float:
        """A difference in the objective that is typical of the best rows."""
        y = np.sort(self.outlook.outputs[0].model.y)
        return float(y[min(len(self.centre), len(y) - 1)] - y[0])

    @cached_property
    def _slacks(self) -> list[float]:
        """For each constraint, a margin for what its model gets wrong of the rows that lie nearest to a limit.

        Near repeats are smoothed over, so without it step after step would land just outside.
        """
        slacks = []
        for fitted in self.outlook.constraints:
            model, limits = fitted.model, [fitted.within.lower, fitted.within.upper]
            nearest = np.argsort(abs(model.y[:, None] - limits).min(axis=1))[:3]
            slacks.append(SLACK * float(abs(model.predict(model.X[nearest]) - model.y[nearest]).max()))
        return slacks

    def _functions(self, u: Floats, formula: Formula) -> tuple[Floats, Floats]:
        """The value to maximise, then margins that must not be negative, with their gradients."""
        rows = [Score([(self.outlook.outputs[0].model, formula)]).gradients(u[None])]
        for fitted, slack in zip(self.outlook.constraints, self._slacks, strict=True):
            mean, std, dmean, dstd = fitted.model.gradients(u[None])
            margin, dmargin = CAUTION * std + slack, CAUTION * dstd
            if margin[0] > (room := 0.4 * (fitted.within.upper - fitted.within.lower)):
                margin, dmargin = np.array([room]), 0 * dstd
            for side, limit in ((-1.0, fitted.within.lower), (1.0, fitted.within.upper)):
                if math.isfinite(limit):
                    rows.append((side * (limit - mean) - margin - 1e-10, -side * dmean - dmargin))
        if self.viability:
            mean, std, dmean, dstd = self.viability.gradients(u[None])
            rows.append((mean - self.viability.margin * std, dmean - self.viability.margin * dstd))
        return np.concatenate([value for value, _ in rows]), np.concatenate([slope for _, slope in rows])
