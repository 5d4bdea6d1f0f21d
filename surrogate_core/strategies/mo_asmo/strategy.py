"""MO-ASMO (Lee, Corman, Ewoldt and Allison 2017): optimise the models, validate the predicted front, and update them.

Each round runs NSGA-II on the models, from the last predicted Pareto set and the stored designs. It then simulates
validation points on that set, exploitation points around it, and exploration points away from all designs. None of
them breaks a rule.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ...base.arrays import Floats, Ints
from ...base.errors import InputError, whole
from ...data.pareto import front
from ...data.ranking import observed
from ...goals.protocol import Goal
from ...optimisers.nsga2 import nsga2
from ...surrogates.fit import fit
from ...surrogates.recipe import Recipe
from ..protocol import Context, Proposal, State, Strategy, need_front
from .anchors import poll
from .force_layout import surround
from .relocation import explore

_POPULATION, _GENERATIONS = 100, 80
"""For NSGA-II on the models. It starts from the last round's set, so few generations do."""
_MOST_ROWS = 600
"""Past this many rows, a refit of every output would take seconds."""
_STORED = 15
"""Stored designs for each objective that join the first population."""
_LARGEST = 1000
"""The most that an option may be. Thinning the validation points takes the cube of their number."""


@dataclass
class Round(State):
    """The `queue` holds points that are still to be sent, and the rows from `since` on belong to this round."""

    queue: list[Any] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    since: int | None = None
    errors: list[float] = field(default_factory=list)
    """The validation errors of the latest rounds."""
    checks: list[int] = field(default_factory=list)
    """The rows of this round's validation points..."""
    expected: list[Any] | None = None
    """...and their predicted costs, until they have been compared."""
    ranges: list[float] = field(default_factory=list)
    front: list[Any] = field(default_factory=list)
    """The last predicted Pareto set."""
    searches: list[dict[str, Any]] = field(default_factory=list)
    models: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class MoAsmo(Strategy[Round]):
    """The numbers of points at the `start` and in each round, and the stopping rule.

    It stops once the validation error, as a share of the front's range, has been under `tolerance` for `patience`
    rounds in a row. `anchors` is the number of evaluations for each objective that a direct search may first spend.
    """

    start: int = 5
    validation: int = 10
    exploitation: int = 5
    exploration: int = 5
    anchors: int = 0
    tolerance: float = 1e-3
    patience: int = 3

    state_type = Round

    def __post_init__(self) -> None:
        least = {"start": 3, "validation": 1, "exploitation": 0, "exploration": 0, "anchors": 0, "patience": 1}
        for name, bound in least.items():
            if whole(getattr(self, name), f"strategy.{name}", bound) > _LARGEST:
                raise InputError(f"strategy.{name}", f"got {getattr(self, name)}", f"Give {_LARGEST} at most.")
        if self.tolerance <= 0:
            raise InputError("strategy.tolerance", f"got {self.tolerance}", "Give a positive number.")

    def check(self, goal: Goal) -> None:
        need_front(goal)

    def propose(self, context: Context[Round], count: int) -> Proposal:
        history, nothing = context.history, context.history.u[:0]
        if (state := context.state).since is None:
            self._enqueue(context, state, start=explore(context, max(self.start - len(history), 0), nothing))
        self._measure(context, state)
        errors = state.errors[-self.patience :]
        if context.stop.converged and len(errors) == self.patience and max(errors) < self.tolerance:
            return Proposal(nothing, stop=f"the predicted front has been within {self.tolerance:g} of the simulator")
        if not state.queue:
            if history.pending[state.since :].any():
                return Proposal(nothing)
            self._plan(context, state)
        points, origins = np.reshape(state.queue[:count], (-1, nothing.shape[1])), state.origins[:count]
        state.queue, state.origins = state.queue[count:], state.origins[count:]
        state.checks += [len(history) + i for i, origin in enumerate(origins) if origin == "validation"]
        return Proposal(
            points, origins, state, {"criterion": errors[-1] if errors else None, "hyperparameters": state.models}
        )

    def _enqueue(self, context: Context[Round], state: Round, **groups: Floats) -> None:
        points = context.gate.prepare(np.vstack(list(groups.values())))
        origins = np.repeat(list(groups), [len(group) for group in groups.values()])
        new = context.gate.opens(points)
        state.queue, state.origins, state.since = points[new].tolist(), origins[new].tolist(), len(context.history)

    def _plan(self, context: Context[Round], state: Round) -> None:
        """Queue the next round: more start points while too few have worked, then polls, then a round of the paper."""
        history = context.history
        if history.done.sum() < 3:
            return self._enqueue(context, state, start=explore(context, self.start, history.u[:0]))
        if self.anchors:
            points, state.searches = poll(context, state.searches, self.anchors)
            if len(points):
                return self._enqueue(context, state, anchor=points)
        return self._round(context, state)

    def _round(self, context: Context[Round], state: Round) -> None:
        """Lines 12 to 27 of algorithm 1."""
        problem, history, rng = context.problem, context.history, context.rng
        posterior = fit(problem, history, Recipe.for_search(problem, _MOST_ROWS), state.models)
        start = np.vstack([np.reshape(state.front, (-1, history.u.shape[1])), _stored(context)])
        u, costs, _ = nsga2(problem, posterior.evaluate, start, rng, max(_POPULATION, self.validation), _GENERATIONS)
        ranges = np.ptp(costs, axis=0)
        for fallback in (np.ptp(problem.costs(history.y[history.done]), axis=0), 1.0):
            ranges = np.where(ranges > 0, ranges, fallback)
        new, simulated = np.flatnonzero(context.gate.opens(u)), front(problem, history)
        known = np.hstack([history.u[simulated], problem.costs(history.y[simulated]) / ranges])
        checked = new[validation_points(np.hstack([u, costs / ranges])[new], costs[new], known, self.validation, rng)]
        around = _exploit(context, u, self.exploitation)
        away = explore(context, self.exploration, np.vstack([u[checked], around]))
        self._enqueue(context, state, validation=u[checked], exploitation=around, exploration=away)
        state.front, state.models = u.round(6).tolist(), posterior.hyperparameters
        state.expected, state.ranges, state.checks = costs[checked].tolist(), ranges.tolist(), []

    def _measure(self, context: Context[Round], state: Round) -> None:
        """Once the validation points are back, note their mean error. One that fails or is infeasible counts as 1."""
        rows, history = state.checks, context.history
        if state.expected is None or len(rows) < len(state.expected) or history.pending[rows].any():
            return
        expected, state.expected = np.reshape(state.expected, (len(rows), len(state.ranges))), None
        costs, violation = observed(context.problem, history)
        misses = np.linalg.norm((costs[rows] - expected) / state.ranges, axis=1) + np.minimum(violation[rows], 1.0)
        error = float(misses.mean()) if len(rows) else 0.0
        state.errors = [*state.errors, error if history.feasible.any() else max(error, 1.0)][-self.patience :]


def validation_points(places: Floats, costs: Floats, known: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices of `count` points: the ends of the front, and what is left when close pairs are thinned (algorithm 3).

    The paper measures distance between designs alone. Here a point's place also has its scaled objectives, and the
    `known` places of the simulated front take part, so that the reported front fills in evenly.
    """
    size = len(places)
    if size <= count:
        return np.arange(size)
    anchors = np.array(list(dict.fromkeys([*costs.argmin(axis=0), *costs.argmax(axis=0)]))[:count])
    fixed = np.append(anchors, size + np.arange(len(known)))
    apart = squareform(pdist(np.vstack([places, known])))
    np.fill_diagonal(apart, np.inf)
    apart[np.ix_(fixed, fixed)] = np.inf
    kept = np.ones(size, dtype=bool)
    for _ in range(size - count):
        dropped = rng.choice(np.setdiff1d(np.unravel_index(apart.argmin(), apart.shape), fixed))
        apart[dropped] = apart[:, dropped] = np.inf
        kept[dropped] = False
    return np.flatnonzero(kept)


def _exploit(context: Context[Round], pareto_set: Floats, count: int) -> Floats:
    """Up to `count` points around the predicted Pareto set. One that cannot be made to pass the gate is drawn again."""
    points = pareto_set[:0]
    for _ in range(3):
        if len(points) < count:
            points = context.gate.filter(np.vstack([points, surround(pareto_set, count - len(points), context.rng)]))
    return points


def _stored(context: Context[Round]) -> Floats:
    """The simulated front, and designs taken evenly from those sorted by each objective, the ends included."""
    costs = context.problem.costs(context.history.y)
    done = np.flatnonzero(context.history.done)
    evenly = np.argsort(costs[done], axis=0)[np.linspace(0, len(done) - 1, _STORED).astype(int)]
    return np.asarray(context.history.u[np.union1d(done[evenly], front(context.problem, context.history))])
