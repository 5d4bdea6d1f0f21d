"""`auto` for measurements to meet: Gauss-Newton steps on a model of the residuals, in a trust region.

A descent begins with a step along each variable. Once it gains no more, it probes the parameters' posterior where the
model is least sure, which is what the intervals need. Then another descent looks for a better fit elsewhere.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..calibration.posterior import ParameterPosterior
from ..calibration.residuals import ResidualModel, plausible, ranking
from ..calibration.warp import Warp
from ..data.history import History
from ..data.misfit import Misfit
from ..sampling.space_filling import distances, nearest
from ..spec.problem import Problem
from ..surrogates.failure import fit_failure
from .candidates import safe_pool, works
from .protocol import Context, Proposal, State, Strategy

FIRST = 0.2
"""The length of a descent's first steps and its first reach, as a share of each range."""
SHORTEST, LONGEST = 0.005, 0.5
"""The least and the greatest reach."""
WORTHWHILE, PROGRESS = 0.02, 0.1
"""The gain that a step must promise, and the one that keeps a descent going, in units of the noise's variance."""
SPREAD, FINEST = 1.3, 1e-3
"""Probes are drawn from the posterior widened by this factor, and are scattered by at least this share of a range."""
SURE = 0.01
"""The model's doubt over the posterior, in squared standard deviations, under which more probes are of no use."""
SAME = 0.03
"""A descent ends if it heads for a point this near to the end of an earlier one."""
ROUNDS = 3
"""Iterations without progress that it takes to end a descent, however many rows they have."""


@dataclass
class Descent(State):
    since: int = 0
    """The first row of the descent that is under way."""
    reach: float = FIRST
    steps: list[tuple[int, int, float]] = field(default_factory=list)
    """For each step that has no result yet: its row, the row that it left, and its length."""
    ended: list[int] = field(default_factory=list)
    """The best rows of the latest earlier descents."""
    models: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class AutoMatch(Strategy[Descent]):
    state_type = Descent
    largest_batch = 500

    def screened(self, problem: Problem, history: History) -> History:
        return plausible(problem, history)

    def propose(self, context: Context[Descent], count: int) -> Proposal:
        batch = _Batch(context, count)
        batch.fill()
        return Proposal(batch.points, batch.origins, batch.state, {"hyperparameters": batch.state.models})


class _Batch:
    def __init__(self, context: Context[Descent], count: int) -> None:
        self.context, self.problem, self.history, self.count = context, context.problem, context.history, count
        self.state, self.d = replace(context.state), context.problem.space.dimension
        self.points, self.origins = self.history.u[:0], list[str]()
        self.order, self.warp = ranking(self.problem, self.history), Warp.options(self.problem)[-1]

    def fill(self) -> None:
        self._judge_steps()
        self._begin()
        if self._room and len(self.order) >= min(self.d + 1, 3) and len(self._members) and not self._spanning:
            self._descend()
        self._add(self.context.spread(self._room, self.points), "start" if len(self.order) <= self.d else "global")

    @property
    def _room(self) -> int:
        return self.count - len(self.points)

    @property
    def _open(self) -> Floats:
        """The points that have no result yet."""
        return np.vstack([self.history.u[self.history.pending], self.points])

    @property
    def _closing(self) -> bool:
        """Whether too few runs are left for a new descent, so that they go to the best fit."""
        return self.context.remaining <= self.d + 2

    @cached_property
    def _members(self) -> Ints:
        """The done rows of this descent, best first."""
        return self.order if self._closing else self.order[self.order >= self.state.since]

    @property
    def _spanning(self) -> bool:
        """Whether most of the descent's first steps are still under way."""
        return len(self._members) <= min(self.problem.space.ordered.sum(), len(self._open)) and not self._closing

    def _add(self, points: Floats, origin: str) -> bool:
        """Take those of the points that pass the gate, as far as there is room."""
        passing = self.context.gate.filter(points, self.points)[: self._room]
        self.points, self.origins = np.vstack([self.points, passing]), self.origins + [origin] * len(passing)
        return len(passing) > 0

    def _judge_steps(self) -> None:
        """The reach grows after a step that has gained, and halves after one that has not."""
        state, places = self.state, {row: place for place, row in enumerate(self.order.tolist())}
        for row, left, length in (step for step in state.steps if not self.history.pending[step[0]]):
            gained = places.get(row, len(places)) < places.get(left, len(places))
            state.reach = float(np.clip(max(state.reach, 2 * length) if gained else state.reach / 2, SHORTEST, LONGEST))
        state.steps = [step for step in state.steps if self.history.pending[step[0]]]

    def _begin(self) -> None:
        """Step from the descent's first point in each direction that the rows near it do not span yet."""
        history, space, since = self.history, self.problem.space, self.state.since
        if not len(history):
            self._add(self.warp.backward(np.full((1, self.d), 0.5)), "start")
        live = (history.done | history.pending) & history.allowed
        own = np.vstack([history.u[since:][live[since:]], self.points])
        if not len(own) or len(self._members) > 2 * self.d + 1 or (self._closing and since):
            return
        anchor = self.warp.forward(
            history.u[self._members[0]] if history.imported.any() and len(self._members) else own[0]
        )
        lengths = np.maximum(FIRST, [1.01 / v.levels if v.levels else 0.0 for v in space.free])
        steps = np.diag(lengths * self.context.rng.choice([-1, 1], self.d))[space.ordered]
        ends = self.warp.backward(np.clip(anchor + np.vstack([steps, -steps]), 0.0, 1.0))
        pool = self.context.gate.filter(ends, self.points)
        known = self.warp.forward(np.vstack([history.u[live], self.points]))
        known = known[distances(space, anchor[None], known)[0] < 2 * FIRST * (1 if since else np.sqrt(self.d))]
        _, sizes, axes = np.linalg.svd((known[-20 * self.d :] - anchor) * space.ordered, full_matrices=False)
        new, axes = self.warp.forward(pool) - anchor, axes[sizes > FIRST / 4]
        new = new * space.ordered - new @ axes.T @ axes
        while self._room and len(pool) and (sizes := np.linalg.norm(new, axis=1).round(3)).max() > FIRST / 2:
            self._add(pool[[i := int(sizes.argmax())]], "start")
            new = new - np.outer(new @ new[i], new[i]) / (new[i] @ new[i])

    def _descend(self) -> None:
        state, centre = self.state, int(self._members[0])
        model = ResidualModel.fit(self.problem, self.history, centre, 4 * self.d + 6, state.models)
        state.models, start = model.starts, model.warp.forward(self.problem.space.snap(self.history.u[centre]))
        posterior = ParameterPosterior.around(model, self.history, centre, state.reach)
        goal = self._goal(posterior, start)
        promising = self._gain(model, start, goal) > WORTHWHILE or not self.history.feasible[centre]
        if self._exhausted(posterior, promising):
            state.ended, state.since = [*state.ended, centre][-20:], len(self.history) + len(self.points)
            state.reach, state.steps = FIRST, []
            self._add(self._elsewhere(), "global")
            return
        length, pending = float(abs(goal - start).max()), model.warp.forward(self._open)
        taken = len(pending) and abs(pending - goal).max(axis=1).min() < length / 4
        if promising and not taken and self._add(model.warp.backward(goal[None]), "local"):
            state.steps = [*state.steps, (len(self.history) + len(self.points) - 1, centre, length)]
        self._probe(replace(posterior, best=goal), length * promising)

    def _goal(self, posterior: ParameterPosterior, start: Floats) -> Floats:
        """The model's optimum, held back from failure, and from the limits by the model's doubt about them."""
        failure = fit_failure(self.problem, self.history)
        if failure is None and not self.problem.constraints:
            return posterior.best
        caution = float(posterior.model.predict(posterior.best[None])[1][0]) + posterior.model.kriging.nugget
        return posterior.model.optimum(start, self.state.reach, caution, failure)

    def _gain(self, model: ResidualModel, start: Floats, goal: Floats) -> float:
        """What a run at the goal promises. On a rough simulator the best row is lucky, so the model judges the rows.

        Otherwise the steps would crowd at the optimum, where roughness hides the slopes.
        """
        scale = self._scale(int(self._members[0]))
        weights, rows = (model.noise**2 / scale)[model.groups], model.kriging.X
        rivals = np.vstack([start, rows[abs(rows - goal).max(axis=1) <= abs(start - goal).max()]])
        residuals, _, margins = model.predict(np.vstack([goal, rivals]))
        (own, *others), kept = residuals**2 @ weights, (margins[2:] >= 0).all(axis=1)
        return float(min([others[0], *np.extract(kept, others[1:])]) - own)

    def _scale(self, row: int) -> Floats:
        """The variance (g,) of a row's residuals. Stated noise counts only as far as the fit has come down to it."""
        misfit, squares = Misfit.of(self.problem), self.history.squares[row]
        return np.asarray(
            misfit.noise(squares) ** 2 * np.clip(squares / misfit.counts, 1e-4, None) ** ~misfit.estimated
        )

    def _exhausted(self, posterior: ParameterPosterior, promising: bool) -> bool:
        """Whether the descent is over. That of the best fit goes on for as long as the model's doubt matters."""
        history, centre = self.history, int(self._members[0])
        if self.context.remaining <= 2 * self.d + 4:
            return False
        leading, goal = centre == self.order[0], posterior.model.warp.backward(posterior.best[None])
        if not leading and nearest(self.problem.space, goal, history.u[self.state.ended])[0] < SAME:
            return True
        behind = ((history.squares[self._members] - history.squares[centre]) / self._scale(centre)).sum(axis=1)
        level = self._members[(behind < PROGRESS) & (history.feasible[self._members] == history.feasible[centre])]
        idle = np.flatnonzero(~history.pending)
        idle = idle[idle > (level.min() if history.feasible[centre] else centre)]
        if len(np.unique(history.iteration[idle])) < ROUNDS:
            return False
        if not (leading and all(lack.explained for lack in posterior.lacks)):
            return len(idle) >= (2 * self.d + 4 if promising else self.d // 2)
        doubt = posterior.doubt(posterior.draws(50, self.context.rng)).mean()
        return len(idle) >= (self.d + 2 if doubt < SURE and not promising else 5 * self.d + 10)

    def _probe(self, posterior: ParameterPosterior, length: float) -> None:
        """Fill the batch with plausible points where the model is least sure. While it descends, they line its way."""
        if not self._room:
            return
        model, rng, count = posterior.model, self.context.rng, 100 + 4 * self._room
        draws = posterior.draws(count, rng, SPREAD * np.sqrt(1 + 4 * posterior.scatter))
        inside = ((draws >= 0) & (draws <= 1)).all(axis=1)
        draws = draws[inside] if inside.sum() >= 10 * self._room else np.clip(draws, 0.0, 1.0)
        draws += model.free * max(length / 4, FINEST) / np.sqrt(self.d) * rng.normal(size=draws.shape)
        pool = self.context.gate.prepare(model.warp.backward(np.clip(draws, 0.0, 1.0)))
        usable = self.context.gate.opens(pool, self.points) & works(self.context, pool)
        pool, draws = pool[usable], np.where(self.problem.space.real, draws, model.warp.forward(pool))[usable]
        kriging = model.kriging.condition(model.warp.forward(self._open[-4 * self.d - 6 :]))
        for _ in range(min(self._room, len(pool), 4 * self.d + 6)):
            z = model.warp.forward(pool)
            i = int(kriging.predict(z)[1].argmax())
            bent = model.warp.backward(posterior.bent(draws[i]))[None]
            if not (works(self.context, bent)[0] and self._add(bent, "probe")):
                self._add(pool[[i]], "probe")
            kriging = kriging.condition(model.warp.forward(self.points[-1:]))
            pool, draws = np.delete(pool, i, axis=0), np.delete(draws, i, axis=0)

    def _elsewhere(self) -> Floats:
        """Starts for a new descent: the best fit with a choice that is untried, and then points far from all rows."""
        history, space, rng = self.history, self.problem.space, self.context.rng
        best, tried = history.u[self.order[0]], history.u[self.state.ended]
        switched = [
            np.where(np.arange(self.d) == i, level, best)
            for i in space.categorical
            for level in np.unique(space.free[i].snap((np.arange(space.free[i].levels) + 0.5) / space.free[i].levels))
            if abs(tried[:, i] - level).min() > 1e-9
        ]
        inner = self.warp.backward(rng.uniform(0.1, 0.9, (30 + 2 * self._room, self.d)))
        pool = safe_pool(self.context, 0, self._room, inner)[: len(inner)]
        far = np.argsort(-nearest(space, self.warp.forward(pool), self.warp.forward(history.u)))
        return np.vstack([*switched[:1], pool[far]]) if switched else pool[far]
