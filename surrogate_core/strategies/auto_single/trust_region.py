"""A trust-region step, on models of the rows near a basin's best, with the predicted limits as hard constraints.

The probability of feasibility keeps points too far from a corner where several limits meet; this reaches it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...acquisition.bound import LowerConfidenceBound
from ...acquisition.feasibility import UNLIKELY, Margin, log_feasibility, log_safety, margins
from ...acquisition.improvement import ExpectedImprovement, LogExpectedImprovement
from ...acquisition.protocol import Acquisition, Sum, Term
from ...base.arrays import Floats, Ints
from ...goals.optimum import incumbent
from ...optimisers.local import Box, climb
from ...optimisers.maximise import maximise
from ...sampling.gate import Gate
from ...sampling.space_filling import distances
from ...spec.space import Space
from ...surrogates.posterior import Marginal, Posterior

MOST_ROWS = 300
"""Rows that the local models take. A quadratic needs more from about 20 variables on, and each refit would be slow."""
SLACK = 2.0
"""A step stays inside each limit by this multiple of the model's own error at the rows beside that limit."""
APART = 0.1
"""A step keeps this share of its length away from points that are not answered yet."""


def neighbourhood(space: Space, u: Floats, rows: Ints, centre: int) -> tuple[Ints, Box]:
    """The `rows` nearest to row `centre`, a few more than a quadratic needs, and a box around the nearest 2d + 2."""
    d = space.dimension
    needed = min((d + 1) * (d + 2) // 2 + 2 * d + 4, MOST_ROWS)
    near = rows[np.argsort(distances(space, u[[centre]], u[rows])[0], kind="stable")][:needed]
    return near, Box.around(np.clip(u[centre], 0, 1), abs(u[near[: 2 * d + 2]] - u[centre]).max() + 1e-9)


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """Models of the rows around `centre`, and the box in which they are trusted.

    `own` is the transformed value to beat there, and `believed` the pending points that the models are conditioned on.
    """

    posterior: Posterior
    centre: Floats
    box: Box
    own: float
    believed: Floats = field(default_factory=lambda: np.empty(0))

    def condition(self, pending: Floats) -> Self:
        near = pending[(abs(pending - self.centre) <= 2 * (self.box.upper - self.box.lower)).all(axis=1)]
        return replace(self, posterior=self.posterior.condition(near), believed=near)

    def step(self, gate: Gate, rng: np.random.Generator, beside: Floats) -> Floats | None:
        """The point of greatest expected improvement among those predicted to be feasible, if it is plausible.

        The predicted optimum is found first, as the improvement is too flat to climb except near it.
        """
        problem, box, constraints = gate.problem, self.box, self._constraints()
        model, free = self._objective.differentiable, problem.space.ordered
        depth = float(np.ptp(np.sort(model.y)[: len(self.centre) + 1]))  # a difference typical of the best rows
        mean = Term(model, LowerConfidenceBound(0.0))
        start = climb(mean, constraints, problem, self.centre, box, free, depth)[-1]
        acquisition = Term(model, LowerConfidenceBound(0.0, float(model.predict(start[None])[0]) + depth / 10))
        if math.isfinite(self._best):
            lengths = 10 ** rng.uniform(-3, 0, (100, 1)) * (box.upper - box.lower) * free
            cloud = box.clip(start + lengths * rng.uniform(-0.5, 0.5, lengths.shape))
            cloud = np.vstack([start, cloud[(Sum(*self._chances).values(cloud) > -1) & problem.obeys(cloud)]])
            top = Term(model, LogExpectedImprovement(self._best)).values(cloud).argmax()
            if top > 0 or not problem.constraints:
                start, acquisition = cloud[top], Term(model, ExpectedImprovement(self._best))
        found = maximise(acquisition, gate, rng, around=start[None], beside=beside, box=box, constraints=constraints)
        return found.point if found and self._plausible(found.point) else None

    def promise(self, point: Floats) -> float:
        """The expected improvement, in the objective's own units. Infinite while the basin has no feasible row."""
        if math.isinf(self._best):
            return math.inf
        gain = Term(self._objective.differentiable, ExpectedImprovement(self._best)).values(point[None])
        return float(self._objective.transform.span(np.array([self._best]), np.maximum(gain, 0.0))[0])

    @property
    def _objective(self) -> Marginal:
        return self.posterior.objectives[0]

    @cached_property
    def _best(self) -> float:
        return incumbent(self.posterior, self.own)

    @property
    def _chances(self) -> list[Acquisition]:
        """The log probability of keeping each limit, and of not failing."""
        failure = self.posterior.failure
        return [*log_feasibility(self.posterior).parts, *([log_safety(failure)] if failure else [])]

    def _plausible(self, point: Floats) -> bool:
        """Whether the point is no near repeat, and is fairly likely to be feasible: a search can end outside."""
        least = APART * np.linalg.norm(point - self.centre)
        if len(self.believed) and np.linalg.norm(self.believed - point, axis=1).min() <= least:
            return False
        return all(chance.values(point[None])[0] > UNLIKELY for chance in self._chances)

    def _constraints(self) -> list[Term]:
        """Margins to the limits and to failure. They allow for what each model gets wrong of the rows at its limit.

        Near repeats are smoothed over, so without that allowance step after step would land just outside.
        """
        terms, failure = [], self.posterior.failure
        for each in self.posterior.constraints:
            model = each.differentiable
            nearest = np.argsort(abs(model.y[:, None] - each.limits).min(axis=1))[:3]
            error = float(abs(model.predict(model.X[nearest]) - model.y[nearest]).max())
            terms += margins(each, 0.0, SLACK * error + 1e-10)
        return terms + ([Term(failure, Margin(-1.0, 0.0, failure.margin))] if failure else [])
