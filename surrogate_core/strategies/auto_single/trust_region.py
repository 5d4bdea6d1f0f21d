"""A trust-region step, on models of the rows near a basin's best, with the predicted limits as hard constraints.

The probability of feasibility keeps points too far from a corner where several limits meet; this reaches it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from ...acquisition.bound import LowerConfidenceBound
from ...acquisition.feasibility import UNLIKELY, Margin, log_feasibility, log_safety, margins
from ...acquisition.improvement import ExpectedImprovement, LogExpectedImprovement
from ...acquisition.protocol import Acquisition, Sum, Term
from ...base.arrays import Floats, Ints
from ...goals.optimum import incumbent
from ...kriging import KrigingModel
from ...kriging.enhanced import Enhanced
from ...kriging.refit import pinned
from ...optimisers.local import Box, climb
from ...optimisers.maximise import Found, maximise
from ...sampling.gate import RESOLUTION, Gate
from ...sampling.space_filling import distances
from ...spec.space import Space
from ...surrogates.failure import FailureClassifier
from ...surrogates.fused import Fused
from ...surrogates.linearised import Linearised
from ...surrogates.posterior import Marginal, Posterior
from ...surrogates.protocol import Differentiable

LOCAL_FROM = 5
"""Done rows before the first local step. A bowl and a rough slope need no more, however many variables there are."""
MOST_ROWS = 300
"""Rows that the local models take. A quadratic needs more from about 20 variables on, and each refit would be slow."""
SLACK = 2.0
"""A step stays inside each limit by this multiple of the model's own error at the rows beside that limit."""
APART = 0.1
"""A step keeps this share of its length away from points that are not answered yet."""
LONGEST = 0.2
"""The greatest reach of a trust region, as a share of each range."""
NOISY_SLACK = 0.3
"""A step stays inside a noisy limit by this share of the noise. Rows on both sides show best where the limit lies."""
EVIDENT, CURIOSITY = 0.5, 1.5
"""Under noise, the model's optimum is worth a run if it gains so many standard deviations over the centre. Otherwise
the step probes around it, as if the doubt were this many times as great, since rows farther out show slopes better."""
DARING = 0.2
"""Standard deviations by which a daring step stays on the side that works. It about halves the way to the border."""
WIDE = 25
"""Variables from which the expected improvement always peaks in a corner of the box, much too far away. A step is then
the predicted optimum, or a short probe from there."""
CYCLE, CAUTION, SHRINK = 3, 0.5, 0.7
"""There, one step in so many is the optimum of the mean plus so many standard deviations. A probe has this share of the
latest steps' length."""
_PROBES = 2e-3, 0.4
"""The least and the greatest length that a step counts with."""


def neighbourhood(space: Space, u: Floats, rows: Ints, centre: int) -> tuple[Ints, float]:
    """The `rows` nearest to row `centre`, a few more than a quadratic needs, and the reach of the nearest 2d + 2.

    Under conditions, d counts the active variables, and rows with other active ones are left out if enough remain.
    """
    d = space.dimension
    if space.conditions:
        own = space.active(u[centre])
        d, alike = int((own & space.ordered).sum()), (space.active(u[rows]) == own).all(axis=1)
        rows = rows[alike] if alike.sum() >= max(2 * d + 2, LOCAL_FROM) else rows
    needed = min((d + 1) * (d + 2) // 2 + 2 * d + 4, MOST_ROWS)
    near = rows[np.argsort(distances(space, u[[centre]], u[rows])[0], kind="stable")][:needed]
    return near, min(float(abs(u[near[: 2 * d + 2]] - u[centre]).max()) + 1e-9, LONGEST)


def _pinned(model: Differentiable | Linearised, point: Floats) -> Differentiable:
    if isinstance(model, Linearised):
        return cast(Differentiable, model.of(lambda part: _pinned(part, point)))
    if isinstance(model, Fused):
        return cast(Differentiable, model.of(lambda residual: _pinned(residual, point)))
    if isinstance(model, Enhanced):
        return cast(Differentiable, model.pinned(point, CURIOSITY))
    return pinned(cast(KrigingModel, model), point, CURIOSITY)


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """Models of the rows around `centre`, and the box in which they are trusted.

    `own` is the transformed value to beat there, and `believed` the pending points that the models are conditioned on.
    A `daring` step may well fail. Failures do not say how far off they were, so only such steps find a border quickly.
    """

    posterior: Posterior
    centre: Floats
    box: Box
    own: float
    believed: Floats = field(default_factory=lambda: np.empty(0))
    daring: bool = False

    def condition(self, pending: Floats) -> Self:
        near = pending[(abs(pending - self.centre) <= 2 * (self.box.upper - self.box.lower)).all(axis=1)]
        return replace(self, posterior=self.posterior.condition(near), believed=near)

    def step(self, gate: Gate, rng: np.random.Generator, beside: Floats) -> Floats | None:
        """The point of greatest expected improvement among those predicted to be feasible, if it is plausible.

        One that would all but repeat a row just outside a limit is taken again, a little farther inside.
        """
        found = self._search(gate, rng, beside, 0.0)
        if found is None and self.posterior.constraints:
            found = self._search(gate, rng, beside, 2 * RESOLUTION)
        return found.point if found and self._plausible(found.point) else None

    def _search(self, gate: Gate, rng: np.random.Generator, beside: Floats, inside: float) -> Found | None:
        """The predicted optimum is found first, as the improvement is too flat to climb except near it."""
        problem, box, constraints = gate.problem, self.box, self._constraints(inside)
        model, free = self._objective.differentiable, problem.space.moving(self.centre, problem.space.ordered)
        depth = float(np.ptp(np.sort(model.y)[: len(self.centre) + 1]))  # a difference typical of the best rows
        wide = len(self.centre) >= WIDE
        mean = Term(model, LowerConfidenceBound(-CAUTION * wide))
        start = climb(mean, constraints, problem, self.centre, box, free, depth)[-1]
        acquisition = Term(model, LowerConfidenceBound(0.0, float(model.predict(start[None])[0]) + depth / 10))
        if wide and math.isfinite(self._best):
            if self._due(start, beside) and len(point := gate.filter(start, beside)):
                return Found(point[0], 0.0)
            box = Box.around(start, self._probe(start) / math.sqrt(len(start)))
        if math.isfinite(best := self._best):
            if noisy := self._objective.noisy:
                model, best = self._differences(start)
            lengths = 10 ** rng.uniform(-3, 0, (100, 1)) * (box.upper - box.lower) * free
            cloud = box.clip(start + lengths * rng.uniform(-0.5, 0.5, lengths.shape))
            cloud = np.vstack([start, cloud[(Sum(*self._chances).values(cloud) > -1) & problem.obeys(cloud)]])
            top = Term(model, LogExpectedImprovement(best)).values(cloud).argmax()
            if top > 0 or noisy or not problem.constraints:
                start, acquisition = cloud[top], Term(model, ExpectedImprovement(best))
        return maximise(acquisition, gate, rng, around=start[None], beside=beside, box=box, constraints=constraints)

    def _due(self, optimum: Floats, beside: Floats) -> bool:
        """Whether it is the turn of the predicted optimum itself, which shows the curvature along the way."""
        turn = (len(self.posterior.history) + len(beside)) % CYCLE == 0 and self._plausible(optimum)
        return turn and math.dist(optimum, self.centre) > _PROBES[0] / 2 and self.promise(optimum) > 0

    def _probe(self, optimum: Floats) -> float:
        """How far from the predicted optimum a step may look for new slopes: a little less than the latest steps."""
        history = self.posterior.history
        lengths = np.linalg.norm(np.vstack([history.u[history.done][-2 * CYCLE :], optimum]) - self.centre, axis=1)
        return SHRINK * math.exp(np.log(lengths.clip(*_PROBES)[np.append(lengths[:-1] > 0, True)]).mean())

    def _differences(self, optimum: Floats) -> tuple[Differentiable, float]:
        """The model of differences from the centre or from the predicted `optimum`, and the value to beat.

        The doubt about a noisy level is shared by all points near it, and more runs at one point show no slope.
        """
        model = self._objective.differentiable
        from_centre = _pinned(model, self.centre)
        (level,), (doubt,) = from_centre.predict(optimum[None], return_std=True)
        if self._best - level >= EVIDENT * doubt / CURIOSITY:
            return from_centre, self._best
        return _pinned(model, optimum), float(level)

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
    def _failure(self) -> FailureClassifier | None:
        failure = self.posterior.failure
        return replace(failure, margin=min(failure.margin, DARING)) if failure and self.daring else failure

    @property
    def _chances(self) -> list[Acquisition]:
        """The log probability of keeping each limit, and of not failing."""
        failure = self._failure
        return [*log_feasibility(self.posterior).parts, *([log_safety(failure)] if failure else [])]

    def _plausible(self, point: Floats) -> bool:
        """Whether the point is no near repeat, and is fairly likely to be feasible: a search can end outside."""
        least = APART * np.linalg.norm(point - self.centre)
        if len(self.believed) and np.linalg.norm(self.believed - point, axis=1).min() <= least:
            return False
        return all(chance.values(point[None])[0] > UNLIKELY for chance in self._chances)

    def _constraints(self, inside: float) -> list[Term]:
        """Margins to the limits and to failure. They allow for what each model gets wrong of the rows at its limit.

        Near repeats are smoothed over, so without that allowance step after step would land just outside.
        `inside` adds what a move of that length in every variable would change.
        """
        terms, failure = [], self._failure
        for each in self.posterior.constraints:
            model = each.differentiable
            nearest = np.argsort(abs(model.y[:, None] - each.limits).min(axis=1))[:3]
            error = float(abs(model.predict(model.X[nearest]) - model.y[nearest]).max())
            slack = NOISY_SLACK * model.noise if each.noisy else SLACK * error
            slack += inside and inside * float(abs(model.gradients(self.centre[None])[2]).sum())
            terms += margins(each, 0.0, slack + 1e-10)
        return terms + ([Term(failure, Margin(-1.0, 0.0, failure.margin))] if failure else [])
