"""Sequential projection maximin distance design (Jang, Lim, Cho, Lee, Na and Lee).

A point is chosen one coordinate at a time, the most important variable first. Each coordinate keeps away from the
rows along its own axis, and in the space of the coordinates that are fixed so far (eq. 1).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.sensitivity import total_indices
from ..base.arrays import Floats
from ..base.errors import InputError, one_of
from ..spec.problem import Problem
from ..surrogates.blended import Blended
from ..surrogates.targets import check_initial, fit_targets, hyperparameters
from .candidates import MOST_POINTS, Region, first_design
from .protocol import Context, Proposal

_TRIALS = 250
_RIVALS = 2000


@dataclass(frozen=True)
class SpMaximin(Blended):
    """`priority` is "theta" (kriging's), "sensitivity" (total Sobol indices), or variables by importance."""

    priority: tuple[str, ...] | str = "theta"
    initial: int | None = None

    def __post_init__(self) -> None:
        check_initial(self.initial)
        if isinstance(self.priority, str):
            one_of(self.priority, "strategy.priority", ("theta", "sensitivity"))
        elif not self.priority or len(set(self.priority)) < len(self.priority):
            raise InputError("strategy.priority", f"got {list(self.priority)}", "Name some variables, each once.")

    def check(self, problem: Problem) -> None:
        for name in () if isinstance(self.priority, str) else self.priority:
            one_of(name, "strategy.priority", (v.name for v in problem.space.free))

    def propose(self, context: Context, count: int) -> Proposal:
        count = min(count, MOST_POINTS)
        problem, history = context.problem, context.history
        if proposal := first_design(context, self.initial or 2 * problem.space.dimension + 2, count):
            return proposal
        starts = context.state.get("kriging", {})
        models = fit_targets(problem, history, starts) if isinstance(self.priority, str) else {}
        order, region = self._order(problem, models), Region(context)
        pool, points, values = region.pool(_TRIALS, count), history.u[:0], []
        while len(points) < count and (found := _project(region, pool, points, order)):
            points = np.vstack([points, found[0]])
            values.append(found[1])
        fitted, priority = hyperparameters(models), [problem.space.free[i].name for i in order]
        info = {"hyperparameters": fitted, "priority": priority, "criterion": values[0] if values else None}
        return Proposal(points, "projection", {"kriging": fitted}, info)

    def _order(self, problem: Problem, models: Mapping[str, Any]) -> list[int]:
        """The coordinates by priority. With several outputs, a variable's greatest share of any one counts."""
        names = [v.name for v in problem.space.free]
        if not isinstance(self.priority, str):
            return [names.index(name) for name in dict.fromkeys([*self.priority, *names])]
        theta = self.priority == "theta"
        scores = np.array([m.lengthscales**-2.0 if theta else total_indices(problem, m) for m in models.values()])
        shares = scores / (scores.sum(axis=1, keepdims=True) + 1e-300)
        return [int(i) for i in np.argsort(-shares.max(axis=0), kind="stable")]


def _project(region: Region, pool: Floats, batch: Floats, order: list[int]) -> tuple[Floats, float] | None:
    """The next point and its last criterion. Every trial is a whole, valid point, so rules never leave a dead end."""
    context, space = region.context, region.context.problem.space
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
        trials = trials[context.gate.opens(np.vstack([batch, trials]))[len(batch) :]]
        if not len(trials):
            break
        trials = trials[works] if (works := region.works(trials)).any() else trials
        gaps = abs(trials[:, i, None] - taken[:, i])
        gaps = np.where(gaps > 1e-9, 1.0, 0.0) if i in space.categorical else gaps
        values = gaps.min(axis=1) + bool(rank) * np.sqrt((fixed + gaps**2).min(axis=1) / space.dimension)
        best = int(np.argmax(values + 1e-9 * region.nearest(trials, taken)))
        found, fixed = (trials[best], float(values[best])), fixed + gaps[best] ** 2
    return found


def _middles(coordinates: Floats) -> Floats:
    """The ends of an axis, then the middles of its gaps, the widest first."""
    ordered = np.unique(np.clip(coordinates, 0.0, 1.0))
    return np.concatenate([[0.0, 1.0], ((ordered[1:] + ordered[:-1]) / 2)[np.argsort(-np.diff(ordered))]])
