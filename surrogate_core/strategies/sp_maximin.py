"""Sequential projection maximin distance design (Jang, Lim, Cho, Lee, Na and Lee).

A point is chosen one coordinate at a time, the most important variable first. Each coordinate keeps away from the
rows along its own axis, and in the space of the coordinates that are fixed so far (eq. 1).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.sensitivity import total_indices
from ..base.arrays import Floats
from ..base.errors import InputError, one_of
from ..goals.protocol import Goal
from ..sampling.space_filling import nearest
from ..spec.problem import Problem
from ..surrogates.fit import fit
from ..surrogates.recipe import Recipe
from .candidates import PoolStrategy, safe_pool, targets, works
from .protocol import Context, Proposal, State, check_initial

_TRIALS = 250
"""Values tried for each coordinate. The widest gaps come first, so more would seldom be chosen."""
_RIVALS = 2000
"""The latest rows that a new point keeps away from, which bounds the time in a large study."""


@dataclass
class Priorities(State):
    kriging: dict[str, Any] = field(default_factory=dict)
    """The `hyperparameters` of the models that rank the variables."""


@dataclass(frozen=True)
class SpMaximin(PoolStrategy[Priorities]):
    """`priority` is "theta" (kriging's), "sensitivity" (total Sobol indices), or variables by importance."""

    priority: tuple[str, ...] | str = "theta"
    initial: int | None = None

    state_type = Priorities

    def __post_init__(self) -> None:
        check_initial(self.initial)
        if isinstance(self.priority, str):
            one_of(self.priority, "strategy.priority", ("theta", "sensitivity"))
        elif not self.priority or len(set(self.priority)) < len(self.priority):
            raise InputError("strategy.priority", f"got {list(self.priority)}", "Name some variables, each once.")

    def check(self, goal: Goal) -> None:
        for name in () if isinstance(self.priority, str) else self.priority:
            one_of(name, "strategy.priority", (v.name for v in goal.problem.space.free))

    def propose(self, context: Context[Priorities], count: int) -> Proposal:
        problem, history = context.problem, context.history
        if context.starting(size := self.initial or 2 * problem.space.dimension + 2):
            return Proposal(context.first_design(size, count), "start")
        recipe = Recipe(targets(problem) if isinstance(self.priority, str) else ())
        posterior = fit(problem, history, recipe, context.state.kriging)
        order = self._order(problem, posterior.models)
        pool, points, values = safe_pool(context, _TRIALS, count), history.u[:0], []
        while len(points) < count and (found := _project(context, pool, points, order)):
            points = np.vstack([points, found[0]])
            values.append(found[1])
        fitted, priority = posterior.hyperparameters, [problem.space.free[i].name for i in order]
        info = {"hyperparameters": fitted, "priority": priority, "criterion": values[0] if values else None}
        return Proposal(points, "projection", Priorities(fitted), info)

    def _order(self, problem: Problem, models: Mapping[str, Any]) -> list[int]:
        """The coordinates by priority. With several outputs, a variable's greatest share of any one counts."""
        names = [v.name for v in problem.space.free]
        if not isinstance(self.priority, str):
            return [names.index(name) for name in dict.fromkeys([*self.priority, *names])]
        theta = self.priority == "theta"
        scores = np.array([m.lengthscales**-2.0 if theta else total_indices(problem, m) for m in models.values()])
        shares = scores / (scores.sum(axis=1, keepdims=True) + 1e-300)
        return [int(i) for i in np.argsort(-shares.max(axis=0), kind="stable")]


def _project(
    context: Context[Priorities], pool: Floats, batch: Floats, order: list[int]
) -> tuple[Floats, float] | None:
    """The next point and its last criterion. Every trial is a whole, valid point, so rules never leave a dead end."""
    space = context.problem.space
    taken = np.vstack([context.history.u, batch])[-_RIVALS:]
    found: tuple[Floats, float] | None = None
    fixed = np.zeros(len(taken))
    for rank, i in enumerate(order if len(pool) else []):
        trials = np.vstack([pool, np.resize(pool, (_TRIALS, space.dimension))])
        trials[len(pool) :, i] = np.resize(_middles(taken[:, i]), _TRIALS)
        if found:
            trials[:, order[:rank]] = found[0][order[:rank]]
            trials = np.vstack([found[0], trials])
        trials = space.snap(trials)
        trials = trials[context.gate.opens(trials, batch)]
        if not len(trials):
            break
        trials = trials[safe] if (safe := works(context, trials)).any() else trials
        gaps = abs(trials[:, i, None] - taken[:, i])
        gaps = np.where(gaps > 1e-9, 1.0, 0.0) if i in space.categorical else gaps
        values = gaps.min(axis=1) + bool(rank) * np.sqrt((fixed + gaps**2).min(axis=1) / space.dimension)
        best = int(np.argmax(values + 1e-9 * nearest(space, trials, taken)))
        found, fixed = (trials[best], float(values[best])), fixed + gaps[best] ** 2
    return found


def _middles(coordinates: Floats) -> Floats:
    """The ends of an axis, then the middles of its gaps, the widest first."""
    ordered = np.unique(np.clip(coordinates, 0.0, 1.0))
    return np.concatenate([[0.0, 1.0], ((ordered[1:] + ordered[:-1]) / 2)[np.argsort(-np.diff(ordered))]])
